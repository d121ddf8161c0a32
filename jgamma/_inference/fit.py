"""`Fit`: the inference that returns to the data, for profiles, sandwich errors and posteriors."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jgamma._inference.bayes.posterior import Posterior, sample_posterior
from jgamma._inference.calibration import Calibration, are_frequencies, weight_unit
from jgamma._inference.covariance import Covariance, delta_method
from jgamma._inference.fitted_model import FittedModel
from jgamma._inference.problem import Problem
from jgamma._inference.profile import parameter_limit, warn_of_failed_profile
from jgamma._inference.progress import with_progress
from jgamma._inference.sandwich import read_clusters
from jgamma._inference.search import search
from jgamma._inference.standard_errors import delta, with_sandwich
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._optimize import Optimum
from jgamma._wording import brief

_WEIGHTED = "sandwich, as the weights are not whole numbers"


class Fit(FittedModel):
    """Estimates, their uncertainty and how the search went.

    Attributes
    ----------
    model : str
        What was fitted.
    params : pandas.Series
        The estimates on their natural scale, fixed parameters included.
    cov : pandas.DataFrame
        Their covariance. It is 0 for a fixed parameter, and NaN for the others if the search did
        not converge.
    cov_type : str
        "model" for the inverse of the information, times any dispersion. After `robust`, or with
        weights that are not whole, "sandwich" or such as "sandwich, 12 clusters".
    log_likelihood : float
        At the estimates.
    nobs : float
        The number of observations, which is the sum of the weights.
    converged : bool
        Whether the estimates are a strict local maximum.
    message : str
        How the search ended, and the remedy if it failed.
    fixed, positive : tuple of str
        The parameters that were fixed, and those that can only be positive.
    candidates : pandas.DataFrame or None
        If the model was chosen from several, a row for each.
    """

    def confint(
        self, level: float = 0.95, method: str = "wald", names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Intervals, `lower` and `upper`, for the parameters with these names or for all.

        Wald's intervals are symmetric in the log of a positive parameter, and in the logit of a
        proportion. Those of `method="profile"` contain the values that a likelihood-ratio test
        would accept, and are better in small samples. A limit that the data do not bound is the end
        of the parameter's range. A limit that could not be found is NaN, with a
        `ConvergenceWarning`.
        """
        check_choice("method", method, ("wald", "profile"))
        index = self.params.index
        wanted = [names] if isinstance(names, str) else list(index if names is None else names)
        if unknown := [name for name in wanted if name not in index]:
            raise ValueError(
                f"names holds {brief(unknown)}, but the parameters are {brief(list(index))}"
            )
        table = self._wald_intervals(level)
        if method == "profile":
            self._profile(table, [name for name in wanted if self.stderr[name] > 0], level)
        return table.loc[wanted]

    def robust(self, cluster: Any = None) -> Self:
        """The fit with sandwich errors, which are valid even if the family is not the true one.

        Its intervals, p-values and predictions all use them. They are corrected for leverage, and
        are used with Student's t, whose degrees of freedom allow for few or unequal clusters. An
        error that rests on a single row or cluster is NaN.

        Parameters
        ----------
        cluster : list, array or column, optional
            A label for each fitted row. Rows with the same label may then be dependent.

        Warns
        -----
        DataWarning
            If some errors cannot be estimated.
        """
        if not self._has_errors:
            raise ValueError(f"robust errors need a fit that converged. {self.message}")
        index = None if cluster is None else self._cluster_index()
        problem, theta, bread = self._model_covariance()
        clusters = None if cluster is None else read_clusters(cluster, problem, index)
        kind = "sandwich" if clusters is None else f"sandwich, {clusters.max() + 1} clusters"
        return with_sandwich(self, problem, theta, bread, kind, clusters)

    def delta(self, function: Callable[[dict[str, Any]], Any], level: float = 0.95) -> pd.DataFrame:
        """A function of the parameters: `estimate`, `stderr`, `lower` and `upper`.

        By the delta method, so the interval is symmetric on the function's own scale.

        Parameters
        ----------
        function : callable
            Takes a dict from each parameter's name to its value, and uses `jax.numpy`. It returns a
            number, a vector or a dict of numbers, and the table has a row for each.
        """
        return delta(self, function, level)

    def posterior(
        self,
        priors: Mapping[str, Any] | None = None,
        draws: int = 1000,
        warmup: int = 500,
        chains: int = 4,
        seed: int = 0,
        *,
        target_accept: float | None = None,
    ) -> Posterior[Self]:
        """Draws from the posterior by NumPyro's NUTS, with this fit's predictions.

        The fit need not have found a maximum. Its fixed parameters stay fixed.

        Parameters
        ----------
        priors : dict, optional
            Distributions from NumPyro or `jgamma.distributions`, by the names and on the scales of
            `params`. Each is restricted to its parameter's range. The others get weak defaults,
            which the result prints.
        draws, warmup, chains : int
            The draws that each chain keeps, its steps of adaptation, and the number of chains.
        seed : int
            Fixes the draws.
        target_accept : float, optional
            The mean probability of acceptance. By default it is 0.8, and if any transition
            diverges, the chains are run again at 0.95 and then at 0.99. Without a maximum they
            begin at 0.95.

        Warns
        -----
        ConvergenceWarning
            Of divergences, an R-hat above 1.01, or under 100 effective draws for each chain.
        DataWarning
            If a regression's residuals contradict its family, which a posterior assumes.
        """
        if self._is_robust:
            raise ValueError(
                "a posterior trusts the likelihood, and so would ignore the robust errors; "
                "take that of the original fit"
            )
        return sample_posterior(self, priors, draws, warmup, chains, seed, target_accept)

    @property
    def _has_errors(self) -> bool:
        """Whether any standard errors are known."""
        return self.converged

    @property
    def _is_robust(self) -> bool:
        """Whether the user asked for sandwich errors, rather than got them for survey weights."""
        return self.cov_type not in ("model", _WEIGHTED)

    def _model_covariance(self) -> tuple[Problem, Floats, Covariance]:
        """The problem that was maximized, its theta, and the inverse of the information there."""
        problem, optimum = self._maximized
        return problem, optimum.theta, Covariance.of(optimum.cov)

    def _adjusted_for_weights(self, problem: Problem, theta: Floats, bread: Covariance) -> Self:
        """The fit with sandwich errors if its weights are survey weights, not frequencies."""
        weights = problem.likelihood.weights
        if are_frequencies(weights):
            return self
        calibration = replace(self._calibration, weight_unit=weight_unit(weights))
        fit = replace(self, _calibration=calibration)
        return with_sandwich(fit, problem, theta, bread, _WEIGHTED) if self._has_errors else fit

    def _profile(self, table: pd.DataFrame, names: list[str], level: float) -> None:
        """Put the profile intervals of these parameters into the table."""
        for name in with_progress(names, "profiles", "parameter"):
            problem, optimum = self._problem_to_profile([name])
            scale = self._likelihood_scale(problem, optimum, [name])
            df = self._likelihood_df(self.params.index == name)
            critical = Calibration().critical_value(level, df)
            table.loc[name] = [
                parameter_limit(problem, optimum, name, c, scale) for c in (-critical, critical)
            ]
        if failed := [name for name in names if table.loc[name].isna().any()]:
            warn_of_failed_profile(brief(failed))

    def _problem_to_profile(self, names: Sequence[str] = ()) -> tuple[Problem, Optimum]:
        """The problem in which to profile these parameters, and its optimum."""
        self._check_not_robust()
        return self._maximized

    def _check_not_robust(self) -> None:
        if self._is_robust:
            raise ValueError(
                "profile intervals trust the likelihood, and so would ignore the robust errors; "
                "use method='wald', or profile the original fit"
            )

    @functools.cached_property
    def _maximized(self) -> tuple[Problem, Optimum]:
        """The problem and its optimum, found again from the estimates: a fit does not keep them."""
        problem = self._problem_at_estimates()
        optimum = search(problem)
        if not optimum.converged:
            raise ValueError("the estimates are not a maximum for the fit's data; fit them again")
        return problem, optimum

    def _likelihood_scale(self, problem: Problem, optimum: Optimum, names: Sequence[str]) -> float:
        """The divisor that makes a likelihood ratio in these parameters agree with their errors.

        It is the mean ratio of their reported variance to the model-based one (Rao and Scott 1981).
        """
        if self._calibration.df is None or self._calibration.widening != 1:
            return self._calibration.widening**2 * self._calibration.weight_unit
        jacobian = problem.likelihood.transform.linearize(optimum.theta)[1]
        model_cov = delta_method(jacobian[list(map(problem.names.index, names))], optimum.cov)
        reported = self.cov.loc[list(names), list(names)]
        return float(np.linalg.solve(model_cov, reported).diagonal().mean())

    def _likelihood_df(self, parameters: Any) -> float:
        """The degrees of freedom of that divisor. A widening acts as a known Bartlett factor."""
        if self._calibration.widening != 1:
            return math.inf
        return self._calibration.typical_df(parameters)

    def _cluster_index(self) -> pd.Index | None:
        """The labels of the fitted rows, or an error if the rows cannot be clustered."""
        return None

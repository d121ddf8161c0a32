"""The result of a maximum-likelihood fit, with all the inference that every model shares."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from jgamma._data import read_flag
from jgamma._inference.bayes.priors import DefaultPrior, coordinate_priors
from jgamma._inference.calibration import Calibration, count_rows, weight_unit
from jgamma._inference.covariance import Covariance, delta_method, wald_interval
from jgamma._inference.errors import delta, with_sandwich
from jgamma._inference.problem import Problem
from jgamma._inference.profile import profile_end, warn_of_profile
from jgamma._inference.progress import with_progress
from jgamma._inference.report import Summary
from jgamma._inference.sandwich import read_clusters
from jgamma._inference.saved import decode_fit, encode_fit
from jgamma._inference.search import search
from jgamma._io import Document, file
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._optimize import Optimum
from jgamma._wording import brief

if TYPE_CHECKING:
    from jgamma._inference.bayes.posterior import Posterior

_WEIGHTED = "sandwich, as the weights are not whole numbers"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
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
        The parameters that were held fixed, and those that can only be positive.
    candidates : pandas.DataFrame or None
        If the model was chosen from several, a row for each.
    """

    model: str
    params: pd.Series
    cov: pd.DataFrame
    log_likelihood: float
    nobs: float
    converged: bool
    message: str
    fixed: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    candidates: pd.DataFrame | None = None
    cov_type: str = "model"
    _calibration: Calibration = field(default_factory=Calibration)
    # The name of a subclass in a saved file, and the subclasses by that name.
    _kind: ClassVar[str]
    _kinds: ClassVar[dict[str, type["Fit"]]] = {}
    _prints_pvalues: ClassVar[bool] = True
    _shares: ClassVar[tuple[str, ...]] = ()  # the parameters that lie between 0 and 1

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            cls._kinds[cls._kind] = cls

    @property
    def stderr(self) -> pd.Series:
        """The standard errors."""
        with np.errstate(invalid="ignore"):
            return pd.Series(np.sqrt(np.diag(self.cov)), self.params.index, name="stderr")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of Wald's test that each parameter is 0.

        They are NaN for a fixed parameter, and where 0 is no hypothesis, as for a scale.
        """
        tested = ~self.params.index.isin([*self.fixed, *self._never_zero])
        pvalues = self._calibration.pvalues((self.params / self.stderr).to_numpy())
        return pd.Series(pvalues, self.params.index, name="pvalue").where(tested)

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 k - 2 log_likelihood`` for k free parameters.

        Weights that are not whole are first scaled to add up to their effective size.
        """
        return 2 * self._free_count - 2 * self.log_likelihood / self._calibration.weight_unit

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``k log(nobs) - 2 log_likelihood``, with weights as in `aic`."""
        unit = self._calibration.weight_unit
        return self._free_count * math.log(self.nobs / unit) - 2 * self.log_likelihood / unit

    def confint(
        self, level: float = 0.95, method: str = "wald", names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Intervals, `lower` and `upper`, for the parameters with these names or for all.

        Wald's are taken on the log scale for positive parameters, and on the logit for a share.
        Those of `method="profile"` hold the values that a likelihood-ratio test would accept, and
        are better in small samples. An end that the data do not bound is that of the parameter's
        range. One that could not be found is NaN, with a `ConvergenceWarning`.
        """
        check_choice("method", method, ("wald", "profile"))
        index, estimate = self.params.index, self.params.to_numpy()
        wanted = [names] if isinstance(names, str) else list(index if names is None else names)
        if unknown := [name for name in wanted if name not in index]:
            raise ValueError(
                f"names holds {brief(unknown)}, but the parameters are {brief(list(index))}"
            )
        logged, is_share = index.isin(self.positive), index.isin(self._shares)

        def moved(step: Floats) -> Floats:
            odds = (1 - estimate) / estimate * np.exp(-step / (estimate * (1 - estimate)))
            plain = np.where(logged, estimate * np.exp(step / estimate), estimate + step)
            return np.where(
                is_share & (step != 0), 1 / (1 + odds), np.where(step == 0, estimate, plain)
            )

        critical = self._calibration.critical_value(level, self._calibration.df)
        table = pd.DataFrame(wald_interval(0, critical * self.stderr.to_numpy(), moved), index)
        if method == "profile":
            self._profile(table, [name for name in wanted if self.stderr[name] > 0], level)
        return table.loc[wanted]

    def robust(self, cluster: Any = None) -> Self:
        """The fit with sandwich errors, which hold even if the distribution is not the true one.

        Its intervals, p-values and predictions all use them. They are corrected for leverage, and
        go with Student's t, whose degrees of freedom allow for few or unequal clusters. An error
        that rests on a single row or cluster is NaN.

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
    ) -> "Posterior[Self]":
        """Draws from the posterior by NumPyro's NUTS, with this fit's predictions.

        The fit need not have found a maximum. Its fixed parameters stay fixed.

        Parameters
        ----------
        priors : dict, optional
            Distributions from NumPyro or `jgamma.distributions`, by the names and on the scales of
            `params`. Each is restricted to its parameter's range. The others get weak defaults,
            which the result prints.
        draws, warmup, chains : int
            The draws that each chain keeps, its steps of adaptation before them, and how many.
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
            If a regression's residuals contradict its family, which a posterior trusts.
        """
        from jgamma._inference.bayes.posterior import sample_posterior  # which imports this module

        if self._is_robust:
            raise ValueError(
                "a posterior trusts the likelihood, and so would ignore the robust errors; "
                "take that of the original fit"
            )
        return sample_posterior(
            self, self._given_priors(priors), draws, warmup, chains, seed, target_accept
        )

    def summary(self, level: float = 0.95) -> Summary:
        """A row for each parameter: `estimate`, `stderr`, and `confint`'s `lower` and `upper`."""
        table = Summary({"estimate": self.params, "stderr": self.stderr, **self.confint(level)})
        table._above, table._fixed, table._level = self._heading(), self.fixed, level
        table._pvalues = dict(self.pvalues.dropna()) if self._prints_pvalues else {}
        table._below = [
            *[f"Standard errors: {self.cov_type}."] * (self.cov_type != "model"),
            *self._calibration.notes,
            *self._effective_size(),
            *self._checks(),
            f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
            self.message if self.converged else f"NOT CONVERGED. {self.message}",
        ]
        return table

    def save(self, path: file.PathLike, data: bool = False) -> None:
        """Write the fit as JSON, atomically, for `jgamma.load`.

        Parameters
        ----------
        data : bool
            Whether to keep the fitted rows and their labels, for residuals, profiles, `robust` and
            the like. Otherwise a regression keeps only what it learnt, which predicts for new
            rows. A column or a series always keeps its values.

        Raises
        ------
        ValueError
            If `jgamma.load` would refuse the file. Any old file is then left as it was.
        """
        content = self._to_save(read_flag("data", data))._content()
        with file.refusing("cannot save this fit"):
            self._check_loadable(content)
        file.write(path, self._kind, content)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _problem(self) -> Problem:
        """The model's problem on the fitted data, with no parameter held."""
        raise NotImplementedError

    def _at_estimates(self) -> Problem:
        """The problem that was maximized, starting from the estimates."""
        whole = self._problem()
        found = {
            str(name): x for name, x in self.params.items() if name not in whole.fixed_by_model
        }
        return self._held(whole.at(whole.with_fixed(found).start))

    def _held(self, problem: Problem) -> Problem:
        return problem.with_fixed(
            {n: self.params[n] for n in self.fixed if n not in problem.fixed_by_model}
        )

    def _to_sample(self) -> Problem:
        """The problem from the estimates, or from its own start if they ran off to an edge."""
        return self._at_estimates() if self.converged else self._held(self._problem())

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        """A prior for each parameter of `_problem`, in place of any penalty."""
        return coordinate_priors(problem)

    def _given_priors(self, priors: Any) -> Any:
        """The user's priors, with any defaults that `_default_priors` cannot express."""
        return priors

    def _scored_rows(self, problem: Problem) -> np.ndarray:
        """Which rows of the data have a term in the log-likelihood."""
        return problem.used

    def _search_again(self, problem: Problem) -> Optimum:
        """The optimum in theta, with the model's own covariance."""
        optimum = search(problem)
        if not optimum.converged:
            raise ValueError("the estimates are not a maximum for the fit's data; fit them again")
        return optimum

    @property
    def _has_errors(self) -> bool:
        """Whether any standard errors are known."""
        return self.converged

    @property
    def _is_robust(self) -> bool:
        """Whether the user has asked for errors that do not trust the likelihood."""
        return self.cov_type not in ("model", _WEIGHTED)

    def _model_covariance(self) -> tuple[Problem, Floats, Covariance]:
        """The problem that was maximized, its theta, and the inverse of the information there."""
        problem, optimum = self._maximized
        return problem, optimum.z, Covariance.of(optimum.cov)

    def _for_weights(self, problem: Problem, theta: Floats, bread: Covariance) -> Self:
        """The fit, with errors that are free of the weights' scale if those cannot count rows."""
        if count_rows(weights := problem.likelihood.weights):
            return self
        fit = replace(
            self, _calibration=replace(self._calibration, weight_unit=weight_unit(weights))
        )
        return with_sandwich(fit, problem, theta, bread, _WEIGHTED) if self._has_errors else fit

    def _profile(self, table: pd.DataFrame, names: list[str], level: float) -> None:
        """Put the profile intervals of these parameters into the table."""
        for name in with_progress(names, "profiles", "parameter"):
            problem, optimum = self._to_profile([name])
            scale = self._likelihood_scale(problem, optimum, [name])
            deviate = self._profile_deviate(level, self.params.index == name)
            table.loc[name] = [
                profile_end(problem, optimum, name, d, scale) for d in (-deviate, deviate)
            ]
        if failed := [name for name in names if table.loc[name].isna().any()]:
            warn_of_profile(brief(failed))

    def _to_profile(self, names: Sequence[str] = ()) -> tuple[Problem, Optimum]:
        """The problem in which to hold these parameters, and its optimum."""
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
        problem = self._at_estimates()
        return problem, self._search_again(problem)

    def _likelihood_scale(self, problem: Problem, optimum: Optimum, names: Sequence[str]) -> float:
        """What divides a likelihood ratio in these parameters, to agree with their errors.

        It is the mean ratio of their variance to the likelihood's own (Rao and Scott 1981).
        """
        if self._calibration.df is None or self._calibration.widening != 1:
            return self._calibration.widening**2 * self._calibration.weight_unit
        jacobian = problem.likelihood.transform.linearize(optimum.z)[1]
        own = delta_method(jacobian[list(map(problem.names.index, names))], optimum.cov)
        return float(np.linalg.solve(own, self.cov.loc[list(names), list(names)]).diagonal().mean())

    def _likelihood_df(self, parameters: Any) -> float:
        """The degrees of freedom of that scale. A widening, as Bartlett's correction, has none."""
        return (
            math.inf
            if self._calibration.widening != 1
            else self._calibration.typical_df(parameters)
        )

    def _profile_deviate(self, level: float, parameters: Any = slice(None)) -> float:
        return Calibration().critical_value(level, self._likelihood_df(parameters))

    def _cluster_index(self) -> pd.Index | None:
        """The labels of the fitted rows, or an error if the rows cannot be clustered."""
        return None

    def _fields_from_cov(self, cov: Covariance) -> dict[str, Any]:
        """The subclass's own fields that change with the covariance of theta."""
        return {}

    @property
    def _never_zero(self) -> tuple[str, ...]:
        return self.positive

    def _to_save(self, data: bool) -> Self:
        return self if data else self._without_rows()

    def _without_rows(self) -> Self:
        """The fit with no more of its data than its predictions need."""
        return self

    @property
    def _coordinate_count(self) -> int:
        return len(self._problem().start)

    def _content(self) -> Document:
        return encode_fit(self)

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        return decode_fit(content)

    @classmethod
    def _check_loadable(cls, content: Document) -> None:
        """Raise if `load` would refuse this content."""
        cls._fields_from(content)

    def _effective_size(self) -> list[str]:
        size = self.nobs / (unit := self._calibration.weight_unit)
        return [f"AIC and BIC take the weights as {size:.4g} observations."] if unit != 1 else []

    def _checks(self) -> list[str]:
        """Lines for the summary on how well the model fits."""
        return []

    def _heading(self) -> list[str]:
        return [f"{self.model}, {self.nobs:.10g} observations"]

    @property
    def _free_count(self) -> int:
        return len(self._free_names)

    @property
    def _free_names(self) -> list[str]:
        return [name for name in self.params.index if name not in self.fixed]


@np.errstate(all="ignore")
def estimates(problem: Problem, optimum: Optimum, kept: Any = slice(None)) -> dict[str, Any]:
    """The fields of a `Fit` that a search settles, for the parameters that are `kept`."""
    likelihood, subspace = problem.likelihood, problem.subspace
    params, jacobian = map(np.array, likelihood.transform.linearize(optimum.z))
    params[subspace.held] = subspace.values
    names = pd.Index(problem.names)[kept]
    free = np.array([name not in problem.fixed for name in names])
    cov = delta_method(jacobian[kept], optimum.cov)
    return {
        "params": pd.Series(params[kept], names, name="estimate"),
        "cov": pd.DataFrame(np.where(np.outer(free, free), cov, 0), names, names),
        "log_likelihood": float(likelihood.penalty(optimum.z) - optimum.loss),
        "converged": bool(optimum.converged),
        "fixed": problem.fixed,
        "positive": tuple(name for name in problem.positive if name in names.tolist()),
    }

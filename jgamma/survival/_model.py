"""The model, and its fit to a table."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._inputs import Floats, Table
from jgamma._numerics.arrays import check_choice
from jgamma.mle._peak import Peak
from jgamma.mle._result import estimates, warned
from jgamma.survival._climb import Summit
from jgamma.survival._design import Design
from jgamma.survival._formula import parse
from jgamma.survival._layout import FAMILIES, ROLES, Layout
from jgamma.survival._problem import Problem
from jgamma.survival._result import Fit
from jgamma.survival._search import search
from jgamma.survival._times import read_times


@dataclass(frozen=True)
class Model:
    """Regression for times to an event: ``log T = mu + sigma W``, as in `stats.prentice`.

    Parameters
    ----------
    family : {"gengamma", "weibull", "gamma", "lognormal", "exponential"}
        The last four have q = 1, q = sigma, q = 0 and q = sigma = 1.
    mu, sigma, q : str
        Right-hand sides of formulas, for mu, for log sigma and for q, such as
        ``"arm * log(age) + C(centre)"``. A formula can run code, so take none from a stranger.

    Examples
    --------
    >>> from jgamma import datasets
    >>> fit = Model(mu="horTh").fit(datasets.gbsg2(), time="time", event="cens")
    >>> print(fit.time_ratios().round(2))
                  estimate  lower  upper
    horTh[T.yes]      1.36   1.11   1.66
    """

    family: str = "gengamma"
    mu: str = "1"
    sigma: str = "1"
    q: str = "1"

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILIES)
        for role in ROLES:
            formula = parse(role, getattr(self, role))
            if role not in FAMILIES[self.family].roles and str(formula) != "1":
                raise ValueError(
                    f"family {self.family!r} sets {role}, which therefore takes no formula; "
                    "leave it out, or use 'gengamma'"
                )

    def fit(
        self,
        data: Any,
        time: Hashable,
        event: Hashable = None,
        upper: Hashable = None,
        entry: Hashable = None,
        weights: Hashable = None,
    ) -> Fit:
        """Fit by maximum likelihood, in float64. Every argument but `data` names a column.

        Parameters
        ----------
        data : DataFrame or dict of columns
            From pandas or polars. Columns of text or categories are categorical covariates.
        time : str
            When the event or the censoring came. With `upper`, the lower bound; 0 or NaN is open.
        event : str, optional
            1 or True for an event, and 0 or False for a right-censored time.
        upper : str, optional
            Instead of `event`: the upper bound. It equals `time` for an exact time, and infinity
            or NaN is open. With neither, every time is exact.
        entry : str, optional
            When the unit came under observation, if units with earlier events were never seen.
        weights : str, optional
            How often each row occurs. They need not be whole numbers.

        Raises
        ------
        ValueError
            For data that cannot be fitted, naming the column and the first bad row.

        Warns
        -----
        ConvergenceWarning
            If no maximum was found. The fit is returned with `converged` false.
        """
        table = Table(data)
        times = read_times(table, time, event, upper, entry, weights)
        learnt = [Design.learn(role, getattr(self, role), table, times.weights) for role in ROLES]
        general, matrices = Layout("gengamma", tuple(d for d, _ in learnt)), [m for _, m in learnt]
        roles = FAMILIES[self.family].roles
        problem = Problem.of(general, matrices, times).as_family(self.family, len(roles))
        summit, message = search(problem)

        layout, cov = problem.layout, np.full_like(summit.loss.hessian, np.nan)
        if summit.converged:
            cov = np.linalg.inv(summit.loss.hessian) / problem.unit
        formulas = [
            f"{role} ~ {getattr(self, role)}" for role in roles if getattr(self, role) != "1"
        ]
        return warned(
            Fit(
                model=", ".join([f"{self.family} survival", *formulas]),
                **estimates(_reported(problem, summit, cov), [*layout.names, *layout.fixed]),
                nobs=float(times.weights.sum()),
                message=message,
                fixed=tuple(layout.fixed),
                positive=("sigma",),
                family=self.family,
                _general=general,
                _matrices=matrices,
                _times=times,
                _index=table.labels,
                _z=summit.loss.z,
                _z_cov=cov,
            )
        )


def _reported(problem: Problem, summit: Summit, cov: Floats) -> Peak:
    """The parameters on their natural scale, followed by those that the family sets."""
    layout, z = problem.layout, summit.loss.z
    params, is_sigma = layout.coefficients @ z, np.equal(layout.names, "sigma")
    with np.errstate(all="ignore"):
        params = np.where(is_sigma, np.exp(params), params)
        jacobian = np.where(is_sigma, params, 1)[:, None] * layout.coefficients
        cov = np.pad(jacobian @ cov @ jacobian.T, (0, len(layout.fixed)))
    params = np.append(params, list(layout.fixed.values()))
    return Peak(z, params, cov, -summit.loss.value * problem.unit, summit.status)

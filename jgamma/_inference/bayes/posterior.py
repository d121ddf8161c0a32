"""`Posterior`: the draws, their summary and export, and how they are sampled, saved and loaded."""

import functools
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from jgamma._data import interval_ends, read_count, read_flag, read_number, warn_of_data
from jgamma._inference.bayes import diagnostics, export
from jgamma._inference.bayes.sampler import STATISTICS, Sampler
from jgamma._inference.bayes.target import Target
from jgamma._inference.bayes.user_priors import describe, landmarks_of, read_priors
from jgamma._inference.convergence import ConvergenceWarning
from jgamma._inference.fitted_model import FittedModel
from jgamma._io import Document, as_html, decode_floats, encode_floats, fields, file, require
from jgamma._numerics.arrays import Floats

_F = TypeVar("_F", bound=FittedModel)
# The target acceptance rates that are tried in turn, for as long as transitions diverge.
_TARGET_ACCEPTS = (0.8, 0.95, 0.99)
_MIN_DRAWS = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Generic[_F]):
    """Draws of a fit's parameters, from `Fit.posterior`. Print it for a summary.

    Attributes
    ----------
    fit : Fit
        The fit whose data and model these are.
    draws : pandas.DataFrame
        Indexed by (chain, draw), with a column for each of the fit's `params`.
    sample_stats : pandas.DataFrame
        On the same index: `diverging`, `energy`, `lp` (the log-density in the sampler's own
        coordinates), `n_steps`, `acceptance_rate` and `step_size`.
    priors : dict
        The prior of each free parameter, in words.
    """

    fit: _F
    draws: pd.DataFrame
    sample_stats: pd.DataFrame
    priors: dict[str, str]
    _theta: Floats  # the likelihood's coordinates, a row for each draw
    _kind: ClassVar[str] = "Posterior"
    # The subclasses, by the type of fit that they make predictions for.
    _types: ClassVar[dict[type, type["Posterior[Any]"]]] = {}

    def __init_subclass__(cls, of: type) -> None:
        cls._types[of] = cls

    @property
    def divergences(self) -> int:
        """How many transitions diverged after the warm-up."""
        return int(self.sample_stats["diverging"].sum())

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: `mean`, `sd`, `lower`, `upper`, `ess` and `r_hat`.

        The interval is equal-tailed. The last two are from split chains and ranks, as in Stan, and
        are NaN for a fixed parameter.
        """
        lower, upper = self.draws.quantile(interval_ends(level)).to_numpy()
        mean, sd = self.draws.mean(), self.draws.std()
        for name in self.fit.fixed:
            mean[name], sd[name] = self.fit.params[name], 0
        table = pd.DataFrame({"mean": mean, "sd": sd, "lower": lower, "upper": upper})
        return table.join(self._mixing)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """The free parameters, `sample_stats` and the pointwise log-likelihood, for ArviZ.

        The log-likelihood has a term for each observation, labelled by the position of its row. A
        row of weight w is w observations, and if any weight is above 1 they are numbered instead.
        In a time series, each term is conditional on the values before it.

        Parameters
        ----------
        log_likelihood : bool
            Whether to include it. `arviz.loo` needs it, and it needs whole weights.
        """
        terms = None
        if log_likelihood:
            problem = self.fit._problem_to_score()
            values, rows = export.pointwise_at(problem, self._theta, self.fit._scored_rows(problem))
            terms = self._by_chain(values), rows
        return export.as_arviz(
            {name: self._by_chain(self.draws[name]) for name in self.priors},
            {str(name): self._by_chain(column) for name, column in self.sample_stats.items()},
            terms,
        )

    def save(self, path: file.PathLike, data: bool = False) -> None:
        """Write the posterior as JSON, atomically, for `jgamma.load`. See `Fit.save` for `data`."""
        fit = self.fit._to_save(read_flag("data", data))
        arrays = {
            "draws": self.draws,
            "sample_stats": self.sample_stats,
            "coordinates": self._theta,
        }
        content = {name: encode_floats(self._by_chain(array)) for name, array in arrays.items()}
        content |= {"kind": fit._kind, "fit": fit._content(), "priors": self.priors}
        with file.refusing("cannot save this posterior"):
            self.fit._check_loadable(content["fit"])
        file.write(path, self._kind, content)

    def __repr__(self) -> str:
        parts = (p if isinstance(p, str) else p.to_string() for p in self._parts())
        return "\n".join(parts)

    def _repr_html_(self) -> str:
        return as_html(*self._parts())

    def _parts(self) -> list[str | pd.DataFrame]:
        chains, draws = self._by_chain(self._theta).shape[:2]
        formats = dict.fromkeys(["mean", "sd", "lower", "upper"], "{:.4g}")
        formats |= {"ess": "{:.0f}", "r_hat": "{:.3f}"}
        table = self.summary().apply(lambda column: column.map(formats[column.name].format))
        messages = self._convergence_warnings() + self._misfit_warnings()
        table.loc[list(self.fit.fixed), "sd":] = ["fixed", "", "", "", ""]
        return [
            f"Posterior of {self.fit._heading()[0]}",
            f"{chains} chains of {draws} draws by NUTS, with {self.divergences} divergences",
            table.rename(columns={end: f"{end} 95%" for end in ("lower", "upper")}),
            "Priors:",
            *(f"  {words}" for words in (*self.priors.values(), *self.fit._other_priors())),
            *(textwrap.fill(f"Warning: {message}", 96) for message in messages),
        ]

    def _convergence_warnings(self) -> list[str]:
        chains, draws = self._by_chain(self._theta).shape[:2]
        return diagnostics.warning_messages(self._mixing, self.divergences, chains, draws)

    def _misfit_warnings(self) -> list[str]:
        if (ratio := self.fit._calibration.misfit) == 1:
            return []
        return [
            f"The residuals vary {ratio:.2g} times as much as the family allows. A posterior "
            f"trusts its family, so its intervals are too {'narrow' if ratio > 1 else 'wide'}. Use "
            "the fit's own intervals, or a family that fits them, such as 'gengamma' or 'negbinom'."
        ]

    @functools.cached_property
    def _mixing(self) -> pd.DataFrame:
        free = list(self.priors)
        return pd.DataFrame(diagnostics.mixing(self._by_chain(self.draws[free])), free)

    def _by_chain(self, values: Any) -> Any:
        chains = len(self.draws.index.unique("chain"))
        return np.reshape(np.asarray(values), (chains, -1, *np.shape(values)[1:]))

    def _fits(self, count: int) -> Iterator[_F]:
        """A copy of the fit for each of up to `count` evenly spaced draws, with its parameters."""
        rows = np.linspace(0, len(self.draws) - 1, min(count, len(self.draws))).astype(int)
        for params in self.draws.to_numpy()[rows]:
            yield replace(self.fit, params=pd.Series(params, self.draws.columns))


def credible_interval(values: Floats, level: float) -> dict[str, Floats]:
    """The median as `estimate`, with `lower` and `upper`, of draws along the last axis."""
    # Without interpolation, which would turn an infinite draw into NaN.
    found = np.quantile(values, [0.5, *interval_ends(level)], axis=-1, method="inverted_cdf")
    return dict(zip(("estimate", "lower", "upper"), found, strict=True))


def sample_posterior(
    fit: _F,
    priors: Mapping[str, Any] | None,
    draws: int,
    warmup: int,
    chains: int,
    seed: int,
    target_accept: float | None,
) -> Posterior[_F]:
    """Check the arguments of `Fit.posterior`, run the sampler, and warn of any trouble."""
    priors = fit._extend_priors(priors)
    draws, warmup = read_count("draws", draws, _MIN_DRAWS), read_count("warmup", warmup, 0)
    chains, seed = read_count("chains", chains, 1), read_count("seed", seed, 0)
    acceptances: Any = _TARGET_ACCEPTS if fit.converged else _TARGET_ACCEPTS[1:]
    if target_accept is not None:
        acceptances = [read_number("target_accept", target_accept, above=0, below=1)]
    defaults, problem = fit._default_priors(fit._problem()), fit._problem_to_sample()
    if not problem.size:
        raise ValueError("every parameter is fixed, so there is nothing to sample; free some")
    given = read_priors(priors, problem)
    target, start = Target.of(problem, defaults, given, fit._calibration.weight_unit)
    landmarks = zip(target.positions, map(landmarks_of, given.values()), strict=True)
    mixtures = [(position, points) for position, points in landmarks if points is not None]
    run = Sampler(target, start, chains, seed, mixtures).run(warmup, draws, acceptances)
    descriptions = {
        name: f"{name} ~ {describe(given[name])}" if name in given else str(defaults[name])
        for name in fit.params.index
        if name not in fit.fixed
    }
    posterior = _assemble(
        fit, run.params, run.statistics, fit._completed(run.theta, seed), descriptions
    )
    if messages := posterior._convergence_warnings():
        warnings.warn(" ".join(messages), ConvergenceWarning, stacklevel=3)
    for misfit in posterior._misfit_warnings():
        warn_of_data(misfit)
    return posterior


def load_posterior(content: Document) -> Posterior[Any]:
    """The posterior in a saved file."""
    kind = FittedModel._kinds[fields.choice(content, "kind", FittedModel._kinds)]
    fit = kind(**kind._fields_from(fields.field(content, "fit", dict)))
    draws = fields.items(content, "draws", list)
    require(draws and len(draws[0]) >= _MIN_DRAWS, "it has too few draws")
    widths = {"draws": len(fit.params), "sample_stats": len(STATISTICS)}
    widths["coordinates"] = fit._coordinate_count
    params, statistics, theta = (
        decode_floats(content[name], len(draws), len(draws[0]), n) for name, n in widths.items()
    )
    require(np.isfinite(theta).all() and np.isfinite(statistics).all(), "a draw is not finite")
    require(not (params[..., fit.params.index.isin(fit.positive)] < 0).any(), "a draw is negative")
    words, free = fields.field(content, "priors", dict), fit.params.index.drop(list(fit.fixed))
    require(words and list(words) == list(free), "its priors are not those of its parameters")
    priors = {name: fields.field(words, name, str) for name in words}
    return _assemble(fit, params, statistics, theta, priors)


def _assemble(
    fit: _F, params: Floats, statistics: Floats, theta: Floats, priors: dict[str, str]
) -> Posterior[_F]:
    index = pd.MultiIndex.from_product([range(n) for n in theta.shape[:2]], names=["chain", "draw"])
    table = pd.DataFrame(statistics.reshape(len(index), -1), index, list(STATISTICS))
    types = (Posterior._types[kind] for kind in type(fit).__mro__ if kind in Posterior._types)
    return next(types, Posterior)(
        fit=fit,
        draws=pd.DataFrame(params.reshape(len(index), -1), index, fit.params.index),
        sample_stats=table.astype({"diverging": bool, "n_steps": int}),
        priors=priors,
        _theta=theta.reshape(len(index), -1),
    )

"""A river's likelihood, at the coordinates of `BaselineModel.natural` and those of its GARMA.

It has a normal penalty on the former. That keeps a parameter that the data say nothing about,
such as the shape of a window without gain, from running off.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._arma import (
    dynamics_priors,
    from_free,
    gamma_response,
    gaps_to_use,
    log_terms,
    scoring_parameters,
    with_stand_ins,
)
from jgamma._compile import compile_quickly, padded
from jgamma._inference import DefaultPrior, Likelihood, Problem, Transform, pytree, static
from jgamma._numerics.arrays import Floats
from jgamma.dkr._baseline import BaselineModel, Scales
from jgamma.dkr._classic import Classic, support_of
from jgamma.dkr._convolve import convolve_at_once
from jgamma.dkr._layout import Layout, Params
from jgamma.dkr._river import River
from jgamma.dkr._snow import SNOW

# How many lags of a classic kernel a search computes, until it is known to need more.
_CLASSIC_LAGS = 1024
DYNAMICS = ("ar", "ma", "shape")

_support = compile_quickly(support_of)


@pytree
class _Params(Transform):
    scales: Scales
    model: BaselineModel = static()
    layout: Layout = static()

    def split(self, point: Array) -> Params:
        """The parameters as a dict."""
        free = self.layout.split(point)
        ar, ma = from_free(jnp.append(free["ar"], free["ma"]), self.layout.order[0])
        dynamics = {"ar": ar, "ma": ma, "shape": jnp.exp(free["shape"])}
        return self.model.natural(free, self.scales) | dynamics

    def __call__(self, z: Any) -> Array:
        return self.layout.join(self.split(z))


@pytree
class RiverLikelihood(Likelihood):
    """The series, padded, with what turns a point into a baseline."""

    transform: _Params
    y: Floats
    scored: Floats  # y, but NaN in the warm-up
    limit: Any
    x: Floats
    z: Floats
    model: BaselineModel = static()
    gaps: str = static()
    support: Floats | None = None  # where the classic kernels are cut, if not where the point says
    given: Any = None  # a baseline to use in place of the point's own
    method = "quasi-newton"

    @classmethod
    def of(
        cls,
        model: BaselineModel,
        layout: Layout,
        river: River,
        warmup: int,
        gaps: str = "marginalize",
    ) -> Self:
        """The likelihood of the flows after the warm-up."""
        y, x, z, *_ = river
        scored = np.where(np.arange(len(x)) < warmup, np.nan, y.values)
        scales = Scales(float(np.nanmean(scored)), x.mean(axis=0), z.mean(axis=0), z.std(axis=0))
        flows = padded(y.values, np.nan), padded(scored, np.nan), y.limit_or_none
        gaps = gaps_to_use(gaps, y.values, layout.order)
        return cls(_Params(scales, model, layout), *flows, padded(x), padded(z), model, gaps)

    @property
    def layout(self) -> Layout:
        """The order of the coordinates."""
        return self.transform.layout

    def problem(self, river: River, point: Floats, fixed: dict[str, float]) -> Problem:
        """The problem from this point. Without snow, the snow's coordinates are frozen."""
        layout, labels = self.layout, np.array(self.layout.labels(*river.column_labels))
        unused = layout.mask(*([] if self.transform.scales.snowy else SNOW))
        fixed_by_model = layout.mask("link_scale")
        return Problem.of(
            self,
            labels.tolist(),
            point,
            rows=len(river.x),
            scale=1.0 * ~(unused | fixed_by_model),
            positive=labels[layout.positive].tolist(),
            fixed_by_model=labels[fixed_by_model].tolist(),
            fixed={name: value for name, value in fixed.items() if name not in labels[unused]},
        )

    def pointwise(self, z: Array) -> Array:
        """See `Likelihood`."""
        y, params = with_stand_ins(jnp.asarray(self.y), self.limit), self.transform.split(z)
        link = self.model.link(params)
        baseline = link.forward(self.baseline(z) if self.given is None else self.given)
        dynamics = params["ar"], params["ma"], link, params["shape"][None]
        mean, spread = scoring_parameters(y, baseline, *dynamics, self.gaps)
        if isinstance(self.model, Classic):
            mean = _kept_above(mean, jnp.where(jnp.isnan(y), 1, y) / 1000)
        scored = jnp.asarray(self.scored)
        return log_terms(scored, mean, gamma_response, spread, self.limit)

    def penalty(self, z: Any) -> Any:
        """See `Likelihood`."""
        centres, widths = self.layout.prior
        return (((z[: len(centres)] - centres) / widths) ** 2).sum() / 2

    def scores(self, z: Floats) -> Floats:
        """The scores, and rows for the penalty's share, without which it would count as exact."""
        prior = np.eye(self.layout.baseline_size, len(z)) / self.layout.prior.widths[:, None]
        return np.vstack([super().scores(z), prior])

    def baseline(self, point: Array) -> Array:
        """The baseline at a point."""
        params, x, z = self.transform.split(point), jnp.asarray(self.x), jnp.asarray(self.z)
        kernels = self.model.kernels(self._with_cuts(params), len(x))
        return self.model.respond(params, kernels, x, z, convolve_at_once).baseline

    def with_snow(self, snowy: bool) -> Self:
        """The likelihood with the snow pack on or off."""
        scales = self.transform.scales._replace(snowy=snowy)
        return replace(self, transform=replace(self.transform, scales=scales))

    def without(self, rows: np.ndarray) -> Self:
        """The likelihood with no terms for these rows."""
        scored = self.scored.copy()
        scored[rows] = np.nan
        return replace(self, scored=scored)

    def cut_at(self, point: Floats | None) -> Self:
        """The likelihood with classic kernels cut as at this point, or without one uncut.

        Cuts that do not move make a search smooth.
        """
        if not isinstance(self.model, Classic):
            return self
        support = np.tile([0.0, _CLASSIC_LAGS], (self.layout.windows, 1))
        if point is not None:
            support = _support(self._params_at(point))
        lags = max(_CLASSIC_LAGS, 1 << int(support.max() - 1).bit_length())
        return replace(self, model=replace(self.model, lags=lags), support=support)

    def in_order_of_lag(self, point: Floats) -> Floats:
        """The same point, with each input's windows from the quickest to the slowest."""
        kernels = self.cut_at(point).prepare_kernels(self._params_at(point))()
        return self.layout.in_order_of(kernels @ np.arange(kernels.shape[1]), point)

    def prepare_kernels(self, params: Params) -> Callable[[], Floats]:
        """The call that gives the kernels in NumPy."""
        return self.model.prepare_kernels(self._with_cuts(params), len(self.x))

    def _params_at(self, point: Floats) -> Params:
        return self.layout.split(self.transform.linearize(point)[0])

    def _with_cuts(self, params: Params) -> dict[str, Any]:
        return params | ({} if self.support is None else {"support": self.support})


def default_priors(
    problem: Problem, model: BaselineModel, layout: Layout
) -> dict[str, DefaultPrior]:
    """The penalty's own normal distributions for the baseline, and a GARMA's priors."""
    order = np.arange(layout.size)
    if getattr(model, "kernel", "gamma") != "gamma":
        # These kernels' delta is their lag, which has the coordinate that is a gamma's sigma.
        delta, sigma = (layout.places[name] for name in ("delta", "sigma"))
        order[delta], order[sigma] = sigma, delta
    own = order[: layout.baseline_size]
    rows, (centres, widths) = np.eye(len(order))[own], np.array(layout.prior)[:, own]
    return dynamics_priors(problem, layout.order) | {
        name: DefaultPrior(f"the coordinate of {name}", row, centre, width)
        for name, row, centre, width in zip(problem.names, rows, centres, widths, strict=False)
    }


def _kept_above(mean: Array, floor: Array) -> Array:
    """The mean itself above the floor, and below it a positive value with the same two derivatives.

    A search can then start from a negative mean, and is driven away from it.
    """
    depth = jnp.where(mean < floor, 1 - mean / floor, 0)
    return jnp.where(mean < floor, floor / (1 + depth + depth**2), mean)

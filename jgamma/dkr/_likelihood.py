"""A river's penalized likelihood, and its default priors.

Its coordinates theta are those of `BaselineModel.constrain`, then the GARMA's. The baseline's have
a normal penalty, which keeps a parameter finite if the data say nothing about it, as with the shape
of a window that has no gain.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._arma import (
    constrain_arma,
    dynamics_priors,
    gaps_to_use,
    impute_censored,
    likelihood_parameters,
    log_likelihood_terms,
)
from jgamma._compile import compile_quickly, padded
from jgamma._inference import DefaultPrior, Likelihood, Problem, Transform, pytree, static
from jgamma._numerics.arrays import Floats
from jgamma.dkr._baseline import BaselineModel, DataScales
from jgamma.dkr._classic import Classic, support_of
from jgamma.dkr._convolve import fft_convolve
from jgamma.dkr._layout import Params, RiverLayout
from jgamma.dkr._river import River
from jgamma.dkr._snow import SNOW_PARAMS

# How many lags of a classic kernel a search computes, until it is known to need more.
_CLASSIC_LAGS = 1024
DYNAMICS = ("ar", "ma", "shape")
_KERNEL_PARAMS = ("delta", "sigma")

_support = compile_quickly(support_of)


@pytree
class _RiverTransform(Transform):
    scales: DataScales
    model: BaselineModel = static()
    layout: RiverLayout = static()

    def split(self, theta: Array) -> Params:
        """The parameters as a dict."""
        by_key = self.layout.split(theta)
        ar, ma = constrain_arma(jnp.append(by_key["ar"], by_key["ma"]), self.layout.order[0])
        dynamics = {"ar": ar, "ma": ma, "shape": jnp.exp(by_key["shape"])}
        return self.model.constrain(by_key, self.scales) | dynamics

    def __call__(self, theta: Any) -> Array:
        return self.layout.join(self.split(theta))


@pytree
class RiverLikelihood(Likelihood):
    """The likelihood of a padded record, with rain x and modulators z."""

    transform: _RiverTransform
    y: Floats
    scored: Floats  # y, but NaN in the warm-up
    limit: Any
    x: Floats
    z: Floats
    model: BaselineModel = static()
    gaps: str = static()
    support: Floats | None = None  # a fixed range of lags for each classic kernel
    fixed_baseline: Any = None  # if given, the baseline does not depend on theta
    method = "quasi-newton"

    @classmethod
    def of(
        cls,
        model: BaselineModel,
        layout: RiverLayout,
        river: River,
        warmup: int,
        gaps: str = "marginalize",
    ) -> Self:
        """The likelihood of the flows after the warm-up."""
        y, x, z, *_ = river
        scored = np.where(np.arange(len(x)) < warmup, np.nan, y.values)
        scales = DataScales(
            float(np.nanmean(scored)), x.mean(axis=0), z.mean(axis=0), z.std(axis=0)
        )
        flows = padded(y.values, np.nan), padded(scored, np.nan), y.limit_or_none
        gaps = gaps_to_use(gaps, y.values, layout.order)
        transform = _RiverTransform(scales, model, layout)
        return cls(transform, *flows, padded(x), padded(z), model, gaps)

    @property
    def layout(self) -> RiverLayout:
        """The order of the coordinates."""
        return self.transform.layout

    def problem(self, river: River, theta: Floats, fixed: dict[str, float]) -> Problem:
        """The problem that starts at theta. Without snow, the snow's coordinates are fixed."""
        layout, labels = self.layout, np.array(self.layout.labels(*river.column_labels))
        unused = layout.mask() if self.transform.scales.has_snow else layout.mask(*SNOW_PARAMS)
        fixed_by_model = layout.mask("link_scale")
        return Problem.of(
            self,
            labels.tolist(),
            theta,
            rows=len(river.x),
            scale=1.0 * ~(unused | fixed_by_model),
            positive=labels[layout.positive].tolist(),
            fixed_by_model=labels[fixed_by_model].tolist(),
            fixed={name: value for name, value in fixed.items() if name not in labels[unused]},
        )

    def pointwise(self, theta: Array) -> Array:
        """Each time's term of the log-likelihood, which is 0 in the warm-up."""
        y, params = impute_censored(jnp.asarray(self.y), self.limit), self.transform.split(theta)
        link = self.model.link(params)
        baseline = self.baseline(theta) if self.fixed_baseline is None else self.fixed_baseline
        linked = link.forward(baseline)
        dynamics = params["ar"], params["ma"], link, params["shape"][None]
        mean, family_params = likelihood_parameters(y, linked, *dynamics, self.gaps)
        if isinstance(self.model, Classic):
            mean = _smooth_floor(mean, jnp.where(jnp.isnan(y), 1, y) / 1000)
        return log_likelihood_terms(jnp.asarray(self.scored), mean, family_params, self.limit)

    def penalty(self, theta: Any) -> Any:
        """Minus the log-density of the normal penalty, up to a constant."""
        means, sds = (part.astype(theta.dtype) for part in self.layout.penalty)
        return (((theta[: len(means)] - means) / sds) ** 2).sum() / 2

    def scores(self, theta: Floats) -> Floats:
        """Each time's score, then rows that add the penalty's variance to a sandwich's."""
        rows = np.eye(self.layout.baseline_size, len(theta)) / self.layout.penalty.sds[:, None]
        return np.vstack([super().scores(theta), rows])

    def baseline(self, theta: Array, linear_kernels: Array | None = None) -> Array:
        """The baseline at theta, in units of flow. It may be given `linear_kernels(theta)`."""
        params, x, z = self.transform.split(theta), jnp.asarray(self.x), jnp.asarray(self.z)
        if linear_kernels is None:
            kernels = self.model.kernels(self._add_support(params), len(x))
        else:
            kernels, *partials = linear_kernels
            for name, partial in zip(_KERNEL_PARAMS, partials, strict=True):
                kernels += partial * (params[name] - lax.stop_gradient(params[name]))[:, None]
        return self.model.evaluate(params, kernels, x, z, fft_convolve).baseline

    def linear_kernels(self, theta: Floats) -> Floats:
        """The kernels at theta, and their derivatives in each window's delta and sigma.

        These are central differences, since exact derivatives take over a second to compile.
        """
        params = self._params_at(theta)
        # Delta is a shape, or a centre that may pass through 0.
        sizes = np.maximum(np.abs(params["delta"]), 0.1), params["sigma"]
        rows = [self.prepare_kernels(params)()]
        for name, step in zip(_KERNEL_PARAMS, 1e-5 * np.array(sizes), strict=True):
            above, below = (
                self.prepare_kernels(params | {name: params[name] + change})()
                for change in (step, -step)
            )
            rows.append((above - below) / (2 * step[:, None]))
        return np.stack(rows)

    def with_snow(self, has_snow: bool) -> Self:
        """The likelihood with the snow pack on or off."""
        scales = self.transform.scales._replace(has_snow=has_snow)
        return replace(self, transform=replace(self.transform, scales=scales))

    def without_rows(self, rows: np.ndarray) -> Self:
        """The likelihood with no terms for these rows."""
        scored = self.scored.copy()
        scored[rows] = np.nan
        return replace(self, scored=scored)

    def with_support(self, theta: Floats | None) -> Self:
        """The likelihood with each classic kernel's support fixed as it is at theta.

        For None the kernels are not cut. A fixed support makes the likelihood smooth for a search.
        """
        if not isinstance(self.model, Classic):
            return self
        support = np.tile([0.0, _CLASSIC_LAGS], (self.layout.windows, 1))
        if theta is not None:
            support = _support(self._params_at(theta))
        lags = max(_CLASSIC_LAGS, 1 << int(support.max() - 1).bit_length())
        return replace(self, model=replace(self.model, lags=lags), support=support)

    def sort_windows_by_lag(self, theta: Floats) -> Floats:
        """The equivalent theta in which each input's windows are in order of mean lag."""
        kernels = self.with_support(theta).prepare_kernels(self._params_at(theta))()
        return self.layout.sort_windows(kernels @ np.arange(kernels.shape[1]), theta)

    def prepare_kernels(self, params: Params) -> Callable[[], Floats]:
        """Start compiling the kernels, and return the call that gives them."""
        return self.model.prepare_kernels(self._add_support(params), len(self.x))

    def _params_at(self, theta: Floats) -> Params:
        return self.layout.split(self.transform.linearize(theta)[0])

    def _add_support(self, params: Params) -> dict[str, Any]:
        return params | ({} if self.support is None else {"support": self.support})


def default_priors(
    problem: Problem, model: BaselineModel, layout: RiverLayout
) -> dict[str, DefaultPrior]:
    """The penalty's normal distributions for the baseline, and a GARMA's priors for the rest."""
    coordinate = np.arange(layout.size)  # the one that stands for each parameter
    if getattr(model, "kernel", "gamma") != "gamma":
        # In the other kernels, delta is the centre, which the lag's coordinate "sigma" sets.
        delta, sigma = (layout.positions[name] for name in ("delta", "sigma"))
        coordinate[delta], coordinate[sigma] = sigma, delta
    unit_vectors, (means, sds) = np.eye(layout.size), layout.penalty
    return dynamics_priors(problem, layout.order) | {
        name: DefaultPrior(f"the coordinate of {name}", unit_vectors[i], means[i], sds[i])
        for name, i in zip(problem.names, coordinate[: layout.baseline_size], strict=False)
    }


def _smooth_floor(mean: Array, floor: Array) -> Array:
    """The mean if it is above the floor, or else a positive value that joins it smoothly.

    The first two derivatives are continuous. A search can then start from a negative mean, and is
    driven away from it.
    """
    depth = jnp.where(mean < floor, 1 - mean / floor, 0)
    return jnp.where(mean < floor, floor / (1 + depth + depth**2), mean)

"""One river and one model, as the stages of a fit see them.

Every stage adds a weak normal penalty on the coordinates of `Form.natural`. It keeps a parameter
that the data say nothing about, such as the shape of a window without gain, from running off.
"""

import dataclasses
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._inputs import Floats
from jgamma._series import Outcome
from jgamma.dkr._catchment import SNOW
from jgamma.dkr._classic import Classic, support_of
from jgamma.dkr._convolve import convolve_at_once
from jgamma.dkr._form import Form, Scales
from jgamma.dkr._layout import Layout, Params
from jgamma.garma._stationary import from_free
from jgamma.mle._peak import padded

# How many lags of a classic kernel are computed, until it is known to need more.
_CLASSIC_LAGS = 1024


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """The series, padded, with what turns a search's coordinates into a baseline."""

    form: Form = field(metadata={"static": True})
    layout: Layout = field(metadata={"static": True})
    y: Floats
    scored: Floats  # y, but NaN in the warm-up
    limit: float  # 0 if no flow is censored
    x: Floats
    z: Floats
    scales: Scales
    support: Floats | None  # where the classic kernels are cut, for now

    @classmethod
    def of(
        cls, form: Form, layout: Layout, y: Outcome, x: Floats, z: Floats, warmup: int
    ) -> "Problem":
        """The classic kernels start uncut, which makes the search smooth."""
        support = None
        if isinstance(form, Classic):
            form = dataclasses.replace(form, lags=_CLASSIC_LAGS)
            support = np.tile([0.0, _CLASSIC_LAGS], (layout.windows, 1))
        scored = np.where(np.arange(len(x)) < warmup, np.nan, y.values)
        scales = Scales(float(np.nanmean(scored)), float(x.mean()), z.mean(axis=0), z.std(axis=0))
        flows = padded(y.values, np.nan), padded(scored, np.nan), y.limit_or_none or 0.0
        return cls(form, layout, *flows, padded(x), padded(z), scales, support)

    def params(self, point: Array) -> Params:
        """The parameters at a point of the search."""
        free = self.layout.split(point)
        ar, ma = from_free(jnp.append(free["ar"], free["ma"]), self.layout.order[0])
        dynamics = {"ar": ar, "ma": ma, "shape": jnp.exp(free["shape"])}
        return self.form.natural(free, self.scales) | dynamics

    @jax.jit
    def vector(self, point: Array) -> Array:
        """The same, flat."""
        return self.layout.join(self.params(point))

    def kernels(self, params: Params) -> Array:
        """The weights, with the cuts as they stand."""
        cuts = {} if self.support is None else {"support": jnp.asarray(self.support)}
        return self.form.kernels(params | cuts, len(self.x))

    def baseline(self, point: Array) -> Array:
        """The baseline at a point of the search."""
        params, x, z = self.params(point), jnp.asarray(self.x), jnp.asarray(self.z)
        return self.form.baseline(params, self.kernels(params), x, z, convolve_at_once)[0]

    @property
    def free_baseline(self) -> np.ndarray:
        """Which coordinates move the baseline."""
        held = self.layout.mask("link_scale", *([] if self.scales.snowy else SNOW))
        return ~held & (np.arange(self.layout.size) < self.layout.baseline_size)

    def with_snow(self, snowy: bool) -> "Problem":
        """With the snow pack on or off."""
        return dataclasses.replace(self, scales=self.scales._replace(snowy=snowy))

    def cut_at(self, point: Floats) -> "Problem":
        """With classic kernels cut where the model cuts them at this point."""
        if not isinstance(self.form, Classic):
            return self
        support = np.asarray(support_of(self.layout.split(np.asarray(self.vector(point)))))
        lags = max(_CLASSIC_LAGS, 1 << int(support.max() - 1).bit_length())
        form = dataclasses.replace(self.form, lags=lags)
        return dataclasses.replace(self, form=form, support=support)

    def in_order_of_lag(self, point: Floats) -> Floats:
        """The same point, with its windows from the quickest to the slowest."""
        params = self.layout.split(np.asarray(self.vector(point)))
        kernels = np.asarray(self.cut_at(point).kernels(params))
        lags = kernels @ np.arange(kernels.shape[1])
        return self.layout.reordered(point, np.argsort(lags, kind="stable"))


def placed(values: Floats, free: np.ndarray, point: Floats) -> Floats:
    """The point with these values at its free coordinates."""
    result = point.copy()
    result[free] = values
    return result

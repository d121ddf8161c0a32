"""The generalized inverse normal as NumPyro distributions."""

from typing import Self

import jax
from jax import Array
from numpyro.distributions import constraints

from jgamma import stats
from jgamma._numerics.arrays import Real, as_floats
from jgamma.distributions._constraints import HalfLine
from jgamma.distributions._family import ContinuousStatsDistribution, is_known_not_finite
from jgamma.stats._inverse_normal.distribution import InverseNormal

_CONTINUOUS = {
    "alpha": constraints.greater_than(1.0),
    "mu": constraints.real,
    "tau": constraints.positive,
}


class InverseNormalKind(ContinuousStatsDistribution):
    """What the whole and the truncated generalized inverse normal share."""

    reparametrized_params = list(_CONTINUOUS)

    def posterior(self, y: Real, delta: Real) -> Self:
        """The distribution of theta with this prior, given ``y ~ Normal(theta delta, theta^2)``.

        The observations lie along the last axis of y, and share one delta.
        See `stats.gin.posterior`.
        """
        if self._validate_args:
            for name, value in zip(("y", "delta"), as_floats(y, delta), strict=True):
                if is_known_not_finite(value):
                    raise ValueError(f"{name} must be finite, but holds NaN or infinity")
        alpha, mu, tau, *side = self._params
        updated = stats.gin.posterior(y, delta, alpha, mu, tau)
        return type(self)(*updated, *side, validate_args=self._validate_args)


class GeneralizedInverseNormal(InverseNormalKind):
    """The generalized inverse normal of `stats.gin`.

    Its density is 0 between its two modes, and NUTS stays on the side of 0 where it starts. Use
    `gin_gibbs_step`, or `TruncatedGeneralizedInverseNormal` if you know the sign.

    Examples
    --------
    >>> print(GeneralizedInverseNormal(3, 0, 1).posterior([1, 2, 2], delta=1.5).alpha)
    6.0
    """

    arg_constraints = _CONTINUOUS
    support = constraints.real
    _family = stats.gin

    def __init__(
        self, alpha: Real, mu: Real, tau: Real, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(alpha, mu, tau, validate_args=validate_args)

    def _halves(self) -> list[tuple[Array, "TruncatedGeneralizedInverseNormal"]]:
        """The negative side and the positive, each with the log of its probability."""
        alpha, mu, tau = self._params
        log_probs = InverseNormal.whole(alpha, mu, tau).log_weights
        return [
            (
                log_probs[s],
                TruncatedGeneralizedInverseNormal(alpha, mu, tau, s, validate_args=False),
            )
            for s in (0, 1)
        ]


class TruncatedGeneralizedInverseNormal(InverseNormalKind):
    """The generalized inverse normal on one side of 0, of `stats.truncgin`.

    Examples
    --------
    >>> print(TruncatedGeneralizedInverseNormal(4, 0, 1, positive=False).mode)
    -0.5
    """

    arg_constraints = _CONTINUOUS | {"positive": constraints.boolean}
    _family = stats.truncgin

    def __init__(
        self,
        alpha: Real,
        mu: Real,
        tau: Real,
        positive: Real = True,
        *,
        validate_args: bool | None = None,
    ) -> None:
        # A side that is known stays known under jit, so that `Truncated` can tell the open end.
        with jax.ensure_compile_time_eval():
            super().__init__(alpha, mu, tau, positive, validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        """The chosen side of 0."""
        return HalfLine(self.positive)

    @property
    def has_rsample(self) -> bool:
        """Draws carry gradients in every parameter but the side."""
        return True

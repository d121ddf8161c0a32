"""The layout of a survival model."""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._formula_fit import RegressionLayout
from jgamma._inference import DefaultPrior, Problem
from jgamma._io import (
    Document,
    decode_floats,
    decode_label,
    encode_floats,
    encode_label,
    fields,
    require,
)
from jgamma._numerics.arrays import Floats
from jgamma._regression import Family, GeneralizedGamma
from jgamma.survival._cohort import SurvivalCohort
from jgamma.survival._families import (
    BACKGROUND,
    CURE,
    LIFETIMES,
    MOST_KNOTS,
    SCALES,
    AllCauses,
    Excess,
    Gompertz,
    LifeTable,
    Spline,
    with_cure,
)
from jgamma.survival._quadrature import cohort_type

FAMILY_NAMES = (*LIFETIMES, "spline")


@dataclass(frozen=True, eq=False)
class SurvivalLayout(RegressionLayout):
    """A layout whose first predictor is mu, perhaps with a cure and a background hazard."""

    has_cure: bool = False
    background: Hashable = None  # the name of its column
    # These two are set only for a prediction.
    life_table: LifeTable | None = None
    discount: float = 0.0
    extra_columns = (BACKGROUND,)

    @functools.cached_property
    def row_family(self) -> Family:
        family = with_cure(self.base) if self.has_cure else self.base
        if self.life_table is not None:
            return AllCauses.around(family, table=self.life_table)
        return family if self.background is None else Excess.around(family)

    @property
    def cohort_type(self) -> Callable[..., SurvivalCohort]:
        return functools.partial(cohort_type(self.family, self.discount), discount=self.discount)

    @property
    def rivals(self) -> Mapping[str, Family]:
        return LIFETIMES

    @property
    def remedies(self) -> tuple[str, str]:
        causes = ["If a group has no events, merge or drop it."]
        if self.has_cure:
            causes.append("If a group's events do not die out, its cured share runs to 0.")
        elif self.background is not None:
            causes.append(
                "If the background explains a group's events, its excess runs to 0; "
                "check that it is in the unit of the times."
            )
        elif "sigma" in self.base.parameters:
            causes.append("If all events lie in one or two intervals, they cannot determine sigma.")
        fewer = "terms or knots" if isinstance(self.base, Spline) else "terms"
        return " ".join(causes), f"Use fewer {fewer}, or a simpler family such as 'exponential'."

    @property
    def stretches_time(self) -> bool:
        """Whether mu is added to the log of the time. Otherwise a higher mu is a higher risk."""
        return not isinstance(self.base, Gompertz | Spline)

    def may_be_infinite(self, what: str | None) -> bool:
        """Whether this prediction is infinite at some values of the parameters, but not at all."""
        if what == "quantile":
            return self.has_cure or isinstance(self.base, Gompertz)
        is_light = isinstance(self.base, GeneralizedGamma) and "q" not in self.base.parameters
        return what == "mean" and not self.has_cure and (self.blocks.has_frailty or not is_light)

    @functools.cached_property
    def basis(self) -> Floats:
        """A spline's coefficients are reported as flexsurv's."""
        if not isinstance(self.base, Spline):
            return super().basis
        columns = [(j, column) for j, d in enumerate(self.designs) for column in d.names]
        places, mixing = {key: i for i, key in enumerate(columns)}, np.eye(len(columns))
        for (k, column), place in places.items():
            for j in range(k + 1) if 0 < k < len(self.base.parameters) else ():
                if (j, column) not in places:
                    raise ValueError(
                        f"a spline needs the column {column} in {self.designs[j].parameter}, or "
                        "its fit would depend on the unit of time; add it to that formula"
                    )
                mixing[places[j, column], place] = self.base.to_gammas[j, k]
        return mixing @ super().basis

    def priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        priors = super().priors(problem)
        for name in self.base.parameters[1:] if isinstance(self.base, Spline) else ():
            for own in self.names[self.slices[name]]:
                quantity = f"{priors[own].quantity}, in an orthonormal basis"
                priors[own] = priors[own]._replace(quantity=quantity)
        return priors

    def encode(self) -> Document:
        """The JSON of a spline's knots and of the background's name, if it has them."""
        item: Document = {}
        if isinstance(self.base, Spline):
            item |= {"knots": encode_floats(np.array(self.base.knots)), "scale": self.base.scale}
        return (
            item if self.background is None else item | {BACKGROUND: encode_label(self.background)}
        )

    @classmethod
    def decode(cls, content: Document) -> "SurvivalLayout":
        """The layout of a saved fit, without its designs."""
        base: Any = LIFETIMES.get(fields.choice(content, "family", FAMILY_NAMES))
        if base is None:
            knots = decode_floats(content["knots"], len(fields.field(content, "knots", list)))
            are_valid = (np.abs(knots) < 710).all() and (np.diff(knots) > 1e-6).all()
            require(are_valid and 2 <= len(knots) <= MOST_KNOTS + 2, "its knots are not in order")
            base = Spline.of(knots.tolist(), fields.choice(content, "scale", SCALES))
        background = decode_label(content[BACKGROUND]) if BACKGROUND in content else None
        return cls(base, (), CURE in fields.field(content, "designs", dict), background)

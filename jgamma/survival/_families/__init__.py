"""The families of times to an event: those of the engine, and those that only survival has."""

from jgamma._regression import FAMILIES, Family
from jgamma.survival._families.background import (
    BACKGROUND,
    AllCauses,
    Excess,
    LifeTable,
    read_background,
    refuse_rows_as_table,
)
from jgamma.survival._families.cure import CURE, with_cure
from jgamma.survival._families.spline import MOST_KNOTS, SCALES, Spline, place_knots
from jgamma.survival._families.transformation import Gompertz, LogLogistic

# The seven standard ones. The first contains the next four.
LIFETIMES: dict[str, Family] = {
    **{
        name: FAMILIES[name]
        for name in ("gengamma", "weibull", "gamma", "lognormal", "exponential")
    },
    "loglogistic": LogLogistic(
        parameters=("mu", "sigma"),
        links=("identity", "log"),
        support="positive",
        spread=("sigma", 0.5),
    ),
    "gompertz": Gompertz(
        parameters=("mu", "shape"), links=("identity", "identity"), support="positive", heavier=-1
    ),
}

__all__ = [
    "BACKGROUND",
    "CURE",
    "LIFETIMES",
    "MOST_KNOTS",
    "SCALES",
    "AllCauses",
    "Excess",
    "Gompertz",
    "LifeTable",
    "Spline",
    "place_knots",
    "read_background",
    "refuse_rows_as_table",
    "with_cure",
]

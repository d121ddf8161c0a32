"""What the regressions on formulas share: their parameters, their fits and their posteriors."""

from jgamma._formula_fit.curves import Curve, Linked, quantile
from jgamma._formula_fit.fit import RegressionFit, crossed
from jgamma._formula_fit.layout import Layout, Rows, check_formulas, learn_designs
from jgamma._formula_fit.posterior import RegressionPosterior

__all__ = [
    "Curve",
    "Layout",
    "Linked",
    "RegressionFit",
    "RegressionPosterior",
    "Rows",
    "check_formulas",
    "crossed",
    "learn_designs",
    "quantile",
]

"""Bayesian comparisons of rates: counts, conversions, amounts and waiting times.

`compare` analyses one experiment from its data, and `exposure_needed` plans one. The rest are pure
functions of `Arm`s or `BetaArm`s, which broadcast over experiments and are differentiable.
"""

from jgamma.abtest._arm import Arm, BetaArm
from jgamma.abtest._compare import compare
from jgamma.abtest._difference import difference_interval
from jgamma.abtest._many_arms import expected_loss_vs_best, prob_best, relative_loss_vs_best
from jgamma.abtest._pair import expected_loss, prob_greater
from jgamma.abtest._plan import exposure_needed
from jgamma.abtest._relative import relative_loss, relative_loss_interval, relative_loss_var
from jgamma.abtest._report import OverdispersionWarning, Report

__all__ = [
    "Arm",
    "BetaArm",
    "OverdispersionWarning",
    "Report",
    "compare",
    "difference_interval",
    "expected_loss",
    "expected_loss_vs_best",
    "exposure_needed",
    "prob_best",
    "prob_greater",
    "relative_loss",
    "relative_loss_interval",
    "relative_loss_var",
    "relative_loss_vs_best",
]

"""Pictures of fits and reports, in matplotlib. Each takes `ax=` and returns its axes."""

from jgamma.plot._column import density, qq, return_level
from jgamma.plot._curves import centiles, smooth
from jgamma.plot._experiment import lift, posteriors
from jgamma.plot._history import history
from jgamma.plot._probability import probability
from jgamma.plot._residuals import autocorrelation, calibration, residuals
from jgamma.plot._river import hydrograph, kernels
from jgamma.plot._survival import hazard, survival

__all__ = [
    "autocorrelation",
    "calibration",
    "centiles",
    "density",
    "hazard",
    "history",
    "hydrograph",
    "kernels",
    "lift",
    "posteriors",
    "probability",
    "qq",
    "residuals",
    "return_level",
    "smooth",
    "survival",
]

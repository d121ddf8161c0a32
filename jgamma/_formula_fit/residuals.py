"""Quantile residuals, which are standard normal if the model is right (Dunn and Smyth 1996)."""

import numpy as np
import scipy

from jgamma._data import Response, floor_of
from jgamma._numerics.arrays import Floats
from jgamma._regression import Eta, Family, log1mexp


@np.errstate(all="ignore")
def quantile_residuals(family: Family, eta: Eta, response: Response, seed: int) -> Floats:
    """The normal score of each row, given its entry.

    For a count, a zero or a censored value it is drawn at random between the row's two ends.
    """
    lower, upper, entry, _ = response
    is_mass = (lower == upper) & ((lower == 0) & family.has_zeros | (family.support == "count"))
    # An open end holds any share that never fails.
    ends = [np.where(upper == np.inf, np.array([[0], [-np.inf]]), family.log_tails(upper, eta))] * 2
    if is_mass.any() or (lower < upper).any():
        ends[0] = np.array(family.log_tails(lower - is_mass, eta)) + np.zeros(len(upper))
    log_share = -np.random.default_rng(seed).standard_exponential(len(lower))
    log_cdf, log_sf = np.logaddexp(ends[0] + log1mexp(log_share), ends[1] + log_share)
    if (is_late := entry > floor_of(family.support)).any():
        log_sf = np.where(is_late, np.minimum(log_sf - family.log_tails(entry, eta)[1], 0), log_sf)
        log_cdf = np.where(is_late, log1mexp(log_sf), log_cdf)
    return np.where(log_sf < log_cdf, -1, 1) * scipy.special.ndtri_exp(np.minimum(log_cdf, log_sf))

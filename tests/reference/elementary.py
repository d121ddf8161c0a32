"""The GEV, generalized Pareto, log-logistic and Gompertz in mpmath, and their tables' points."""

import itertools
import math

import mpmath as mp

SHAPES = [0.0, 1e-12, 1e-7, 1e-3, 0.1, 0.3, 0.9, 1.0, 1.5, 6.0]


def from_hazard(log_hazard, cumulative):
    """Log-density, log-CDF, log-survival and log-hazard."""
    log_cdf = mp.log1p(-mp.exp(-cumulative)) if cumulative > 1 else mp.log(-mp.expm1(-cumulative))
    return mp.matrix([log_hazard - cumulative, log_cdf, -cumulative, log_hazard])


def reduced(shape, z):
    return mp.log1p(shape * z) / shape if shape else z


def gev(x, shape, loc, scale):
    y = reduced(shape, (x - loc) / scale)
    logpdf, log_sf, log_cdf, _ = from_hazard(-(1 + shape) * y - mp.log(scale), mp.exp(-y))
    return mp.matrix([logpdf, log_cdf, log_sf, logpdf - log_sf])


def gpd(x, shape, scale):
    return from_hazard(-mp.log(scale + shape * x), reduced(shape, x / scale))


def loglogistic(x, shape, scale):
    odds = (x / scale) ** shape
    return from_hazard(mp.log(shape / x) - mp.log1p(1 / odds), mp.log1p(odds))


def gompertz(x, shape, rate):
    cumulative = rate * (mp.expm1(shape * x) / shape if shape else x)
    return from_hazard(mp.log(rate) + shape * x, cumulative)


def signed_shapes(rng):
    """Each shape, with a scale and with a depth in the bulk, in a tail and in a far tail."""
    for size, sign, depth in itertools.product(SHAPES, (-1, 1), (1, 20, 600)):
        yield sign * size, 10 ** rng.uniform(-3, 3), depth * rng.uniform(0.05, 1)


def expanded(shape, y):
    """The inverse of `reduced`, short of overflow and of an end that x could not resolve."""
    return math.expm1(min(max(shape * y, -8 - y % 1), 300)) / shape if shape else y


def gev_points(rng):
    for shape, scale, depth in signed_shapes(rng):
        y, loc = rng.choice([depth, -math.log1p(depth)]), scale * rng.uniform(-1, 1)
        yield [loc + scale * expanded(shape, y), shape, loc, scale]


def gpd_points(rng):
    for shape, scale, depth in signed_shapes(rng):
        yield [scale * expanded(shape, rng.choice([depth, math.exp(-depth / 3)])), shape, scale]


def loglogistic_points(rng):
    for shape, sign, depth in itertools.product([0.05, 0.7, 1, 3, 50, 1e6], (-1, 1), (1, 20, 900)):
        scale, logit = 10 ** rng.uniform(-3, 3), depth * rng.uniform(0.05, 1)
        yield [scale * math.exp(sign * min(logit / shape, 300)), shape, scale]


def gompertz_points(rng):
    for shape, rate, depth in signed_shapes(rng):
        z = rng.choice([depth, math.exp(-depth / 3)]) / (rate := rate / 100)
        # Where a falling hazard has all but gone, no tail would fix x.
        x = math.log1p(shape * z) / shape if shape > 0 else min(z, -4 / shape) if shape else z
        yield [x, shape, rate]
    yield [360.0, 1.0, 1e-140]

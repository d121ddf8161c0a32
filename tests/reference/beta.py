"""The incomplete beta and the families on it in mpmath, and the points of their tables.

With a shape below 1000 a tail is a hypergeometric series of positive terms (DLMF 8.17.8), summed at
a precision that survives taking the complement. Otherwise it is a quadrature of the density.
"""

import itertools
import math

import mpmath as mp


def log_density(a, b, v):
    """Of V = logit X."""
    log_beta = mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)
    return a * v - (a + b) * (max(v, 0) + mp.log1p(mp.exp(-abs(v)))) - log_beta


def log_lower_by_series(a, b, v):
    x, term, total, n = 1 / (1 + mp.exp(-v)), mp.mpf(1), 0, 0
    while term > total * mp.eps:
        total, term, n = total + term, term * (a + b + n) * x / (a + 1 + n), n + 1
    return log_density(a, b, v) + mp.log(total / a)


def log_lower_by_quadrature(a, b, v):
    """For v below the peak, and a density that falls at least as fast as exp(a v) beyond it."""
    x = 1 / (1 + mp.exp(-v))
    step = 1 / (abs(a - (a + b) * x) + mp.sqrt((a + b) * x / (1 + mp.exp(v))))

    def relative_density(s):
        return mp.exp(-a * s * step - (a + b) * mp.log1p(x * mp.expm1(-s * step)))

    area = mp.quad(relative_density, [0, 2, 6, 16, 40, 90, 200], method="gauss-legendre")
    return log_density(a, b, v) + mp.log(area * step)


def log_tails(a, b, v):
    with mp.extradps(30):
        if v > 0:
            return log_tails(b, a, -v)[::-1]
        beyond = (a + b) / (1 + mp.exp(-v)) - a  # how far past the peak, in the fall of the density
        if beyond > 100 or (beyond > 0 and min(a, b) > 1000):
            small = log_lower_by_quadrature(b, a, -v)
            return [mp.log1p(-mp.exp(small)), small]
        with mp.extradps(60 if beyond > 0 else 0):
            lower = (log_lower_by_quadrature if min(a, b) > 1000 else log_lower_by_series)(a, b, v)
            return [lower, mp.log(-mp.expm1(lower)) if lower > -1 else mp.log1p(-mp.exp(lower))]


def incomplete(x, a, b):
    return mp.matrix(log_tails(a, b, mp.log(x / (1 - x))))


def gammaratio(x, shape_a, rate_a, shape_b, rate_b):
    v = mp.log(x * rate_a / rate_b)
    with mp.extradps(30):
        density = log_density(shape_a, shape_b, v) - mp.log(x)
    return mp.matrix([density, *log_tails(shape_a, shape_b, v)])


def beta(x, a, b):
    with mp.extradps(30):
        v = mp.log(x / (1 - x))
        logpdf, (log_cdf, log_sf) = log_density(a, b, v) - mp.log(x * (1 - x)), log_tails(a, b, v)
    return mp.matrix([logpdf, log_cdf, log_sf, logpdf - log_sf])


def t(x, df, loc, scale):
    with mp.extradps(40):
        z, half = (x - loc) / scale, mp.mpf(1) / 2
        peak = mp.loggamma((df + 1) / 2) - mp.loggamma(df / 2) - mp.log(mp.pi * df) / 2
        logpdf = peak - (df + 1) / 2 * mp.log1p(z * z / df) - mp.log(scale)
        small = (log_tails(half, df / 2, mp.log(z * z / df))[1] if z else 0) + mp.log(half)
        log_cdf, log_sf = [small, mp.log1p(-mp.exp(small))][:: 1 if z < 0 else -1]
    return mp.matrix([logpdf, log_cdf, log_sf, logpdf - log_sf])


def negbinom(x, mean, shape):
    with mp.extradps(40):
        k = mp.nint(x)  # so that the slope in a count is 0
        ways = mp.loggamma(k + shape) - mp.loggamma(shape) - mp.loggamma(k + 1)
        logpmf = ways - k * mp.log1p(shape / mean) - shape * mp.log1p(mean / shape)
        return mp.matrix([logpmf, *log_tails(shape, k + 1, mp.log(shape / mean))])


def shapes_and_logit(rng):
    """In the bulk, in either far tail, and on both sides of each border between our methods."""
    a = 10 ** rng.uniform(*rng.choice([(-8, 0), (-1, 0.5), (0, 2), (1.3, 2), (2, 15)]))
    b = a * 10 ** rng.uniform(0, rng.choice([0.5, 2, 12]))
    deviation = math.sqrt(1 / a + 1 / b)
    z = rng.choice([-1, 1]) * rng.choice([rng.uniform(2.9, 3.1), 10 ** rng.uniform(-2, 1.6)])
    near = math.log(a / b) + z * deviation
    corner = math.log(2 / (b + 6)) + rng.uniform(-0.1, 0.1)
    v = rng.choice([near, near, near if a > 3 else corner, rng.uniform(-60, 20)])
    v = v if -600 < v < 25 else rng.uniform(-600, 25)
    return (b, a, -v) if v > -25 and rng.random() < 0.5 else (a, b, v)


def incomplete_points(rng):
    for _ in range(200):
        a, b, v = shapes_and_logit(rng)
        yield [1 / (1 + math.exp(-v)), a, b]
    yield from ([0.25, 1.0, 3.0], [0.5, 1e-3, 1e-3], [0.5, 1e17, 1e17], [0.25, 100.0, 300.0])


def gammaratio_points(rng):
    for _ in range(50):
        (a, b, v), rates = shapes_and_logit(rng), [10 ** rng.uniform(-4, 8) for _ in range(2)]
        yield [math.exp(v) * rates[1] / rates[0], a, rates[0], b, rates[1]]


def beta_points(rng):
    yield from itertools.islice(incomplete_points(rng), 70)
    yield from ([x, 1.0, b] for x in (1e-200, 0.3) for b in (1.0, 2.0))


def narrow_points(rng):
    """Shapes so large that a rounding of x is a visible part of the spread."""
    for _ in range(60):
        a, b = (10 ** rng.uniform(7, 18) for _ in range(2))
        z = rng.choice([-1, 1]) * rng.choice([rng.uniform(0, 4), rng.uniform(4, 36)])
        yield [1 / (1 + b / a * math.exp(-z * math.sqrt(1 / a + 1 / b))), a, b]


def t_points(rng):
    for _ in range(80):
        df = 10 ** rng.uniform(*rng.choice([(-3, 0), (0, 1), (1, 3), (3, 20)]))
        z = 10 ** rng.uniform(*rng.choice([(-12, -1), (-1, 0.7), (0, 1.6), (1, 6), (6, 200)]))
        scale = 10 ** rng.uniform(-3, 3)
        loc = scale * rng.uniform(-1, 1) * min(z, 1)
        yield [loc + rng.choice([-1, 1]) * scale * z, df, loc, scale]
    yield from ([2.0, df, 2.0, 3.0] for df in (0.1, 1.0, 2.0, 1e9))


def negbinom_points(rng):
    for _ in range(90):
        k = math.floor(10 ** rng.uniform(*rng.choice([(0, 0.7), (0, 2), (2, 15)]))) - 1
        shape = 10 ** rng.uniform(*rng.choice([(-6, 0), (-1, 2), (2, 8), (8, 20)]))
        z = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 1.6)
        u = z * math.sqrt(1 / (k + 1) + 1 / max(shape, 1))
        yield [k, (k + 1) * math.exp(u), shape]

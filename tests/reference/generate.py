"""Write the tables beside this file: python -m tests.reference.generate [table ...] (slow).

Values come from mpmath: its own incomplete gamma up to shape 1000, and quadrature of the density
above that, where its series are too slow. Derivatives are central differences at 60 digits.
"""

import functools
import itertools
import json
import math
import random
import sys
from pathlib import Path

import mpmath as mp

from tests.reference import beta, elementary, inverse_normal, scores, tweedie
from tests.reference.tables import NOT_SCALES

STEP = mp.mpf(2) ** -60
TAILS = ("logpdf", "logcdf", "logsf")
HAZARD = (*TAILS, "log_hazard")
MASSES = ("logpmf", "logcdf", "logsf")
MOMENTS = [
    f"{law}.{name}" for law in ("truncgin", "gin") for name in ("log_normalizer", "mean", "var")
]


def remainder(u):
    """(exp(u) - 1 - u)/u^2."""
    if u == 0:
        return mp.mpf(1) / 2
    with mp.extraprec(max(0, -mp.mag(u))):
        return (mp.expm1(u) - u) / u**2


@functools.cache
def standard(q, w):
    """Log-density, log-CDF and log-survival at w of W = log(q^2 G)/q, G ~ Gamma(1/q^2)."""
    if q == 0:
        return normal(w)
    with mp.extradps(60):
        a = 1 / q**2
        y = a * mp.exp(q * w)
        log_density = mp.log(abs(q)) + a * mp.log(y) - y - mp.loggamma(a)
        fall = mp.expm1(q * w) / q
    upper = w > 0
    if a <= 1000:
        with mp.extradps(20):
            limits = (y, mp.inf) if upper == (q > 0) else (0, y)
            log_tail = mp.log(mp.gammainc(a, *limits, regularized=True))
    else:
        growth = mp.exp(q * w)
        step = (1 if upper else -1) / (abs(fall) + mp.sqrt(growth))

        def relative_density(s):
            t = s * step
            return mp.exp(-fall * t - growth * t * t * remainder(q * t))

        pieces = [0, 2, 6, 16, 40, 90, 200]
        area = mp.quad(relative_density, pieces, method="gauss-legendre")
        log_tail = log_density + mp.log(area * abs(step))
    log_other = mp.log1p(-mp.exp(log_tail))
    return (log_density, log_other, log_tail) if upper else (log_density, log_tail, log_other)


def normal(w):
    small = mp.ncdf(-abs(w))
    tails = (mp.log1p(-small), mp.log(small))
    return (mp.log(mp.npdf(w)), *(tails if w > 0 else tails[::-1]))


def prentice(x, mu, sigma, q):
    log_density, log_cdf, log_sf = standard(q, (mp.log(x) - mu) / sigma)
    logpdf = log_density - mp.log(sigma * x)
    return mp.matrix([logpdf, log_cdf, log_sf, logpdf - log_sf])


def gengamma(x, scale, power, shape):
    q = mp.sign(power) / mp.sqrt(shape)
    return prentice(x, mp.log(scale) + mp.log(shape) / power, q / power, q)


def gamma(x, shape, rate=1):
    return gengamma(x, mp.mpf(1) / rate, 1, shape)


def meangamma(x, shape, mu):
    return gamma(x, shape, shape / mu)


def pearson3(x, skew, loc, scale):
    q, z = skew / 2, (x - loc) / scale
    w = mp.log1p(q * z) / q if q else z
    log_density, log_cdf, log_sf = standard(q, w)
    logpdf = log_density - q * w - mp.log(scale)
    return mp.matrix([logpdf, log_cdf, log_sf, logpdf - log_sf])


def poisson(x, rate):
    k = mp.nint(x)  # so that the slope in a count is 0
    _, log_sf, log_cdf, _ = gamma(rate, k + 1)
    with mp.extradps(30):
        return mp.matrix([k * mp.log(rate) - rate - mp.loggamma(k + 1), log_cdf, log_sf])


def row(function, names, args, second_order):
    """Each of the function's named results as [value, gradient], and the Hessian too if asked."""
    steps = [STEP * (abs(a) or 1) for a in args]
    for position in NOT_SCALES.get(function.__name__, ()):
        steps[position] = STEP

    def at(*moves):
        point = [mp.mpf(a) for a in args]
        for index, sign in moves:
            point[index] += sign * steps[index]
        return function(*point)

    indices = range(len(args))
    value = at()
    gradient = [(at((i, 1)) - at((i, -1))) / (2 * steps[i]) for i in indices]
    result = {"args": args}
    for k, name in enumerate(names):
        result[name] = [float(value[k]), [float(g[k]) for g in gradient]]
    if second_order:
        hessian = {}
        for i, j in itertools.combinations_with_replacement(indices, 2):
            corners = sum(s * t * at((i, s), (j, t)) for s in (1, -1) for t in (1, -1))
            hessian[i, j] = hessian[j, i] = corners / (4 * steps[i] * steps[j])
        for k, name in enumerate(names):
            result[name].append([[float(hessian[i, j][k]) for j in indices] for i in indices])
    return result


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def standard_point(rng, q):
    """A w in the bulk or in either far tail of W(q), with log-density down to about -1000."""
    depth = rng.choice([log_uniform(rng, 1e-3, 5), log_uniform(rng, 5, 1000)])
    w = rng.choice([-1, 1]) * math.sqrt(2 * depth)
    if q * w > 1:
        return math.log(1 + q * w + q * q * depth) / q
    return w if q * w > -1 else w - q * depth * rng.random()


def standard_gamma_point(rng, low, high):
    shape = log_uniform(rng, low, high)
    u = standard_point(rng, shape**-0.5) * shape**-0.5
    return shape * math.exp(max(u, -250 * rng.random())), shape


def incomplete_gamma_points(rng):
    # Both sides of every border between our methods.
    for shape in (1e-3, 0.3, 0.999, 1.0, 1.001, 1.5, 2.0, 9.99):
        yield from ([x, shape] for x in (1.999, 2.0, 2.001, shape))
    for shape in (0.01, 0.5):
        yield from ([0.5 ** (1 / shape) * nudge, shape] for nudge in (0.999, 1.001))
    for shape in (9.99, 10.01, 300.0):
        yield from ([shape * math.exp(u), shape] for u in (-0.801, -0.799, 0.799, 0.801))
    for w in (-16.01, -15.99, 15.99, 16.01):
        yield [1e6 * math.exp(w / 1e3), 1e6]
    yield from ([x, shape] for x in (1e-100, 1e4, 1e9) for shape in (1e-3, 3.0, 1e3))
    for low, high in [(1e-3, 1), (1, 10), (10, 1e4), (1e4, 1e15)]:
        yield from (list(standard_gamma_point(rng, low, high)) for _ in range(40))


def gamma_points(rng):
    for _ in range(40):
        (y, shape), rate = standard_gamma_point(rng, 1e-3, 1e12), log_uniform(rng, 1e-6, 1e6)
        yield [y / rate, shape, rate]
    yield [1e-250, 0.001, 1e-100]  # rate * x underflows


def meangamma_points(rng):
    yield from ([x, shape, shape / rate] for x, shape, rate in gamma_points(rng))


def gengamma_points(rng):
    for _ in range(60):
        y, shape = standard_gamma_point(rng, 1e-3, 1e8)
        scale, power = log_uniform(rng, 1e-3, 1e3), rng.choice([-1, 1]) * log_uniform(rng, 0.5, 50)
        yield [scale * y ** (1 / power), scale, power, shape]
    yield [1e-20, 1.0, 40.0, 0.001]  # (x/scale)^power underflows


def prentice_points(rng):
    sizes = [0.0, 1e-12, 1e-8, 1e-5, 1e-3, 0.03, 0.316, 0.317, 0.7, 1.0, 1.5, 5.0, 20.0, 50.0]
    for size, sign, _ in itertools.product(sizes, (-1, 1), range(3)):
        w = standard_point(rng, sign * size)
        mu, sigma = rng.uniform(-5, 5), min(log_uniform(rng, 0.05, 3), 60 / abs(w))
        yield [math.exp(mu + sigma * w), mu, sigma, sign * size]


def pearson3_points(rng):
    sizes = [0.0, 1e-12, 1e-8, 1e-5, 1e-3, 0.06, 0.3, 0.632, 0.633, 1.4, 2.0, 3.0, 10.0, 100.0]
    for size, sign, _ in itertools.product(sizes, (-1, 1), range(3)):
        q, scale = sign * size / 2, log_uniform(rng, 1e-3, 1e3)
        w = standard_point(rng, q)
        # Nearer to the end of the support, x itself would round away the distance.
        z = math.expm1(max(q * w, -8 * rng.random())) / q if q else w
        loc = scale * rng.uniform(-1, 1)
        yield [loc + scale * z, 2 * q, loc, scale]


def poisson_points(rng):
    for low, high in [(1, 4), (1, 30), (10, 1e4), (1e4, 1e15)]:
        for _ in range(20):
            rate, shape = standard_gamma_point(rng, low, high)
            yield [math.floor(shape - 1), rate]
    yield from ([k, rate] for k in (0, 1, 7, 1e12) for rate in (1e-100, 1e-8, 1.0, 1e12))


TABLES = {
    "incomplete_gamma": (gamma, HAZARD, incomplete_gamma_points, True),
    "gamma": (gamma, HAZARD, gamma_points, False),
    "meangamma": (meangamma, HAZARD, meangamma_points, False),
    "gengamma": (gengamma, HAZARD, gengamma_points, False),
    "prentice": (prentice, HAZARD, prentice_points, True),
    "incomplete_beta": (beta.incomplete, ["logcdf", "logsf"], beta.incomplete_points, True),
    "narrow_beta": (beta.incomplete, ["logcdf", "logsf"], beta.narrow_points, False),
    "gammaratio": (beta.gammaratio, TAILS, beta.gammaratio_points, False),
    "beta": (beta.beta, HAZARD, beta.beta_points, True),
    "t": (beta.t, HAZARD, beta.t_points, True),
    "pearson3": (pearson3, HAZARD, pearson3_points, True),
    "poisson": (poisson, MASSES, poisson_points, True),
    "negbinom": (beta.negbinom, MASSES, beta.negbinom_points, True),
    "log_pbdv": (inverse_normal.log_pbdv, ["log_pbdv"], inverse_normal.log_pbdv_points, True),
    "truncgin": (inverse_normal.truncgin, TAILS, inverse_normal.truncgin_points, False),
    "gin": (inverse_normal.gin, TAILS, inverse_normal.gin_points, True),
    "gin_moments": (inverse_normal.moments, MOMENTS, inverse_normal.moments_points, False),
    "gev": (elementary.gev, HAZARD, elementary.gev_points, True),
    "gpd": (elementary.gpd, HAZARD, elementary.gpd_points, True),
    "loglogistic": (elementary.loglogistic, HAZARD, elementary.loglogistic_points, True),
    "gompertz": (elementary.gompertz, HAZARD, elementary.gompertz_points, True),
    "tweedie": (tweedie.tweedie, ["logpdf"], tweedie.tweedie_points, True),
    "tweedie_tails": (tweedie.tweedie_tails, TAILS[1:], tweedie.tails_points, False),
    **scores.TABLES,
}

if __name__ == "__main__":
    mp.mp.dps = 60
    for table in sys.argv[1:] or TABLES:
        function, names, points, second_order = TABLES[table]
        rows = [row(function, names, args, second_order) for args in points(random.Random(table))]
        lines = "".join(json.dumps(entry) + "\n" for entry in rows)
        Path(__file__).with_name(f"{table}.jsonl").write_text(lines)

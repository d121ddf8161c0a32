"""The CRPS and the limited mean in mpmath, as integrals of the tails over x, and their points."""

import functools
import itertools

import mpmath as mp

from tests.reference import beta, elementary, inverse_normal, tweedie
from tests.reference.tweedie import gamma_tail

NAMES = ("crps", "limited_mean")


@functools.cache
def rule():
    return list(zip(*mp.mp.gauss_quadrature(14, "legendre"), strict=True))


def panel(function, low, high):
    half = (high - low) / 2
    return half * sum(w * function(low + half * (1 + u)) for u, w in rule())


def adaptive(function, low, high, whole, tolerance):
    middle = (low + high) / 2
    left, right = panel(function, low, middle), panel(function, middle, high)
    if mp.norm(left + right - whole) < tolerance:
        return left + right
    return adaptive(function, low, middle, left, tolerance) + adaptive(
        function, middle, high, right, tolerance
    )


def integral(function, start, stop):
    """From a finite start to any stop, in log |t - start| if that is infinite."""
    if mp.isfinite(stop):

        def mapped(v):  # the logit of the way there, so that an end may be singular
            share = 1 / (1 + mp.exp(-(u := mp.sinh(v))))
            return function(start + (stop - start) * share) * (
                abs(stop - start) * share / (1 + mp.exp(u)) * mp.cosh(v)
            )

        edges = [-5.2, -2, 0, 2, 4.6]
    else:

        def mapped(v):
            gap = mp.exp(mp.sinh(v))
            return function(start + mp.sign(stop) * gap) * (gap * mp.cosh(v))

        edges = [-5, -2, 0, 2, 4, 6.5]
    pairs = [(mp.mpf(a), mp.mpf(b)) for a, b in itertools.pairwise(edges)]
    rough = [panel(mapped, *pair) for pair in pairs]
    tolerance = mp.norm(sum(rough)) * 1e-16 + 1e-25
    return sum(
        adaptive(mapped, *pair, whole, tolerance) for pair, whole in zip(pairs, rough, strict=True)
    )


def scores(name, tails, ends=lambda *_: (0, mp.inf)):
    """The function of x and the parameters, given ``tails(t, *params)`` inside the support."""

    def function(x, *params):
        low, high = ends(*params)

        def below(t):
            cdf, sf = tails(t, *params)
            return mp.matrix([cdf**2, sf if low == 0 else -cdf])

        at = min(max(x, low), high)
        squares, partial = integral(below, at, low) if low < -1e300 else integral(below, low, at)
        squares += integral(lambda t: mp.matrix([tails(t, *params)[1] ** 2]), at, high)[0]
        return mp.matrix([squares + abs(x - at), partial + min(x - at, 0) + (at if low else 0)])

    function.__name__ = name
    return function


def from_logs(function):
    return lambda *args: [mp.exp(x) for x in list(function(*args))[1:3]]


def both(cdf_or_sf, upper):
    return (1 - cdf_or_sf, cdf_or_sf) if upper else (cdf_or_sf, 1 - cdf_or_sf)


def gamma(t, shape, rate=1):
    if rate * t > 1e4 + 2 * shape:
        return 1, 0
    return both(gamma_tail(shape, rate * t, upper := rate * t > shape), upper)


def gengamma(t, scale, power, shape):
    return gamma((t / scale) ** power, shape)[:: 1 if power > 0 else -1]


def prentice(t, mu, sigma, q):
    return gamma(mp.exp(q * (mp.log(t) - mu) / sigma) / q**2, 1 / q**2)[:: 1 if q > 0 else -1]


def pearson3(t, skew, loc, scale):
    return gamma(4 / skew**2 + 2 * (t - loc) / scale / skew, 4 / skew**2)[:: 1 if skew > 0 else -1]


def student(t, df, loc, scale):
    small = mp.betainc(df / 2, 0.5, 0, df / (df + ((t - loc) / scale) ** 2), regularized=True)
    return both(small / 2, t > loc)


def gev(t, shape, loc, scale):
    cumulative = mp.exp(min(-elementary.reduced(shape, (t - loc) / scale), 20))
    return mp.exp(-cumulative), -mp.expm1(-cumulative)


def gompertz(t, shape, rate):
    return (1, 0) if shape * t > 100 else from_logs(elementary.gompertz)(t, shape, rate)


def gin(t, *params):
    return from_logs(inverse_normal.gin)(mp.sign(t) * max(abs(t), 1e-3), *params)


def compound(t, mean, dispersion, power):
    if t > 300 * (mean + dispersion * mean ** (power - 1)):
        return 1, 0
    return [mp.exp(x) for x in tweedie.tweedie_tails(t, mean, dispersion, power)]


def half_line(shape, end):
    return (end, mp.inf) if shape > 0 else (-mp.inf, end)


def line(*_):
    return -mp.inf, mp.inf


FAMILIES = {
    "gamma": (
        gamma,
        [[1, 2, 3], [1e-3, 0.05, 1], [4, 0.5, 2], [1e-9, 1e-5, 1], [410, 400, 1], [-1, 3, 1]],
    ),
    "gengamma": (gengamma, [[4, 2, 1.5, 3], [0.3, 1, 0.5, 1], [1e4, 2, -0.4, 2], [3, 1, -1, 1]]),
    "prentice": (
        prentice,
        [[2, 1, 0.4, 0.5], [9, 0, 2, 0.1], [0.5, 0, 0.3, 3], [50, 1, 0.8, -1.3]],
    ),
    "gammaratio": (from_logs(beta.gammaratio), [[1, 2, 1, 3, 4], [300, 0.5, 1, 0.9, 1]]),
    "beta": (
        lambda t, a, b: both(mp.betainc(a, b, 0, t, regularized=True), False),
        [[0.4, 2, 3], [0.01, 0.3, 8], [0.9, 60, 4]],
        lambda *_: (0, 1),
    ),
    "t": (student, [[1, 3, 0.5, 2], [-9, 1.5, 1, 1], [0.3, 60, 0.1, 1]], line),
    "pearson3": (
        pearson3,
        [[1, 1, 0.5, 1], [0.2, -0.3, 1, 2], [-3, 2.5, 1, 1]],
        lambda skew, loc, scale: half_line(skew, loc - 2 * scale / skew),
    ),
    "gev": (
        gev,
        [[1, 0.2, 0.5, 1], [-1, 1e-9, 0.5, 2], [9, -0.4, 1, 1], [1e6, 1.2, 1, 1], [-9, 0.5, 1, 1]],
        lambda shape, loc, scale: half_line(shape, loc - scale / shape),
    ),
    "gpd": (
        from_logs(elementary.gpd),
        [[1, 0.2, 1], [3, -1e-9, 2], [9, -0.4, 1], [1e6, 1, 1]],
        lambda shape, scale: (0, -scale / shape if shape < 0 else mp.inf),
    ),
    "loglogistic": (
        from_logs(elementary.loglogistic),
        [[1, 3, 2], [1e12, 0.8, 1], [0.01, 1, 1], [1.1, 40, 1]],
    ),
    "gompertz": (gompertz, [[50, 0.1, 1e-3], [95, 0.1, 1e-6], [2, 1e-9, 1], [0.01, 3, 40]]),
    "gin": (gin, [[0.5, 4.5, 0.3, 0.7]], line),
    "tweedie": (compound, [[1, 2, 3, 1.5], [9, 5, 1, 1.1], [0.01, 0.1, 30, 1.7]]),
}
TABLES = {
    f"{name}_scores": (scores(name, tails, *ends), NAMES, lambda _, rows=rows: rows, False)
    for name, (tails, rows, *ends) in FAMILIES.items()
}

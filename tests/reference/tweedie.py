"""The Tweedie in mpmath, as the Poisson mixture of gammas, and the points of its tables.

Every whole number of claims is summed, unless their spread given x exceeds 8. Then only every h-th
is, for a whole h of at most a half of the spread. That errs by under exp(-2 pi^2 4) = 1e-34.
"""

import itertools

import mpmath as mp


def claims(mean, dispersion, power):
    """Their expected number, the shape of one, and its scale."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    return rate, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def mixture(x, mean, dispersion, power, of_gamma):
    """The sum over j >= 1 of P[j claims] of_gamma(shape, x/scale), outwards from its peak."""
    (rate, alpha, scale), peak = claims(mean, dispersion, power), claims(x, dispersion, power)[0]
    spread, total = mp.sqrt(peak * (power - 1)), 0
    step, centre = int(spread / 2.1) if spread > 8 and peak > 200 else 1, max(int(peak), 1)
    for direction in (step, -step):
        for j in itertools.count(centre + min(direction, 0), direction):
            if j < 1:
                break
            term = mp.exp(j * mp.log(rate) - rate - mp.loggamma(j + 1)) * of_gamma(
                j * alpha, x / scale
            )
            total += term
            if term < total * mp.mpf(10) ** -32:
                break
    return step * total


def log_gamma_term(a, y):
    return a * mp.log(y) - y - mp.loggamma(a)


def gamma_tail(a, y, upper):
    """By its series or its continued fraction (DLMF 8.7.1, 8.9.2), which never give up."""
    front = mp.exp(log_gamma_term(a, y))
    if y < a + 20:
        term = total = 1 / a
        for n in itertools.count(1):
            if (term := term * y / (a + n)) < total * mp.eps:
                return 1 - front * total if upper else front * total
            total += term
    top, bottom, value = mp.inf, 1 / (y + 1 - a), 1 / (y + 1 - a)
    for n in itertools.count(1):
        bottom, top = (
            1 / (y + 2 * n + 1 - a - n * (n - a) * bottom),
            y + 2 * n + 1 - a - n * (n - a) / top,
        )
        value *= top * bottom
        if abs(top * bottom - 1) < 1e3 * mp.eps:
            return front * value if upper else 1 - front * value
    return None


def tweedie(x, *params):
    return mp.matrix([mp.log(mixture(x, *params, lambda a, y: mp.exp(log_gamma_term(a, y))) / x)])


def tweedie_tails(x, mean, *params):
    small = mixture(x, mean, *params, lambda a, y: gamma_tail(a, y, x > mean))
    small += 0 if x > mean else mp.exp(-claims(mean, *params)[0])
    logs = [mp.log(small), mp.log1p(-small)]
    return mp.matrix(logs[::-1] if x > mean else logs)


def points(rng, powers, peaks):
    """For each power and number of claims: a point in the bulk or in either far tail."""
    for power, peak in itertools.product(powers, peaks):
        x, peak = 10 ** rng.uniform(-2, 3), peak * rng.uniform(0.8, 1.25)
        precision = peak * (2 - power)
        u = rng.choice([-1, 1]) * rng.choice([1, 5, 30]) * rng.uniform(0.1, 1) / precision**0.5
        mean = x * float(mp.exp(mp.asinh(u)))
        yield [x, mean, x ** (2 - power) / precision, power]


def tweedie_points(rng):
    powers = [1 + 1e-6, 1.001, 1.03, 1.2, 1.5, 1.8, 1.97, 1.999]
    yield from points(rng, powers, [1e-6, 0.3, 1, 3, 9, 18, 30, 42, 100, 3e3, 1e6, 1e12])
    for gap, dispersion, x in itertools.product([1e-5, 1e-9], [0.01, 1, 50], [1e-4, 0.9, 30]):
        yield [x, 1.1, dispersion, 2 - gap]
    yield from ([x, 2.0, 3.0, power] for x in (1e-200, 1e-20, 1e20) for power in (1.1, 1.9))


def tails_points(rng):
    powers = [1.0001, 1.01, 1.2, 1.5, 1.8, 1.999]
    yield from points(rng, powers, [1e-6, 0.5, 3, 15, 40, 60, 400])
    yield from points(rng, [1.01, 1.5, 1.9], [4e3])
    for gap, dispersion, x in itertools.product([1e-5, 1e-9], [0.1, 50], [1e-4, 0.9, 30]):
        yield [x, 1.1, dispersion, 2 - gap]
    yield from ([x, 2.0, 3.0, power] for x in (1e-200, 1e3) for power in (1.1, 1.9))

"""The generalized inverse normal in mpmath, and the points of its tables.

Every integral is of the density itself over log t, by 24-point Gauss-Legendre panels. mpmath's
`pcfd` does not converge for the largest parameters; the tests compare with it where it does.
"""

import functools
import math

import mpmath as mp


@functools.cache
def rule():
    return list(zip(*mp.mp.gauss_quadrature(24, "legendre"), strict=True))


def peak(a, m):
    return (m + mp.sqrt(m * m + 4 * a)) / 2


def log_height(a, m, s):
    return a * s - (mp.exp(s) - m) ** 2 / 2


def log_outer_integral(a, m, s, direction):
    """Log of the integral of t^(a-1) exp(-(t - m)^2/2) from exp(s), away from its peak."""
    top, total = log_height(a, m, s), 0
    while log_height(a, m, s) - top > min(0, mp.log(a)) - 80:
        t = mp.exp(s)
        if direction < 0 and t * (1 + abs(m)) < 1e-32:  # a pure power from here to 0
            return top + mp.log(total + mp.exp(log_height(a, m, s) - top) / a)
        radius = direction / (1 + abs(a + m * t - t * t) / 5 + mp.sqrt((abs(m) + 2 * t) * t))
        heights = (w * mp.exp(log_height(a, m, s + radius * (1 + x)) - top) for x, w in rule())
        total, s = total + abs(radius) * mp.fsum(heights), s + 2 * radius
    return top + mp.log(total)


def log_sum(x, y):
    return max(x, y) + mp.log1p(mp.exp(-abs(x - y)))


@functools.cache
def log_integral(a, m):
    return log_sum(*(log_outer_integral(a, m, mp.log(peak(a, m)), side) for side in (-1, 1)))


def log_pbdv(v, x):
    return mp.matrix([x * x / 4 + log_integral(-v, -x) - mp.loggamma(-v)])


def truncgin(z, alpha, mu, tau):
    """Log-density, log-CDF and log-survival for z > 0."""
    a, m, s = alpha - 1, mu / tau, -mp.log(tau * z)
    direction = 1 if mp.exp(s) > peak(a, m) else -1
    small = log_outer_integral(a, m, s, direction) - log_integral(a, m)
    tails = (small, mp.log1p(-mp.exp(small)))[::direction]
    return mp.matrix([log_height(a, m, s) - mp.log(z) - log_integral(a, m), *tails])


def log_share(alpha, mu, tau):
    return -log_sum(0, log_integral(alpha - 1, -mu / tau) - log_integral(alpha - 1, mu / tau))


def gin(z, alpha, mu, tau):
    sign = int(mp.sign(z))
    log_density, inner, outward = truncgin(abs(z), alpha, sign * mu, tau)
    share, other = log_share(alpha, sign * mu, tau), log_share(alpha, -sign * mu, tau)
    outward += share
    inward = mp.log1p(-mp.exp(outward)) if outward < -1 else log_sum(inner + share, other)
    return mp.matrix([log_density + share, *(inward, outward)[::sign]])


def moments(alpha, mu, tau):
    """The log-normalizer, the mean and the variance: of the positive half, then of the whole."""

    def integral(order, sign):
        return tau ** (alpha - 1 - order) * mp.exp(log_integral(alpha - 1 - order, sign * mu / tau))

    def summary(total, first, second):
        return [mp.log(total), first / total, second / total - (first / total) ** 2]

    half = [integral(order, 1) for order in range(3)]
    whole = [half[order] + (-1) ** order * integral(order, -1) for order in range(3)]
    return mp.matrix(summary(*half) + summary(*whole))


def shape_and_tilt(rng):
    shape = 10 ** rng.uniform(*rng.choice([(-6, 0), (-1, 2), (-1, 2), (2, 6)]))
    tilt = rng.choice([-1, 1]) * 10 ** rng.uniform(*rng.choice([(-3, 0), (0, 1.2), (1, 3)]))
    return shape, tilt


def log_pbdv_points(rng):
    yield from ([-shape, -tilt] for shape, tilt in (shape_and_tilt(rng) for _ in range(50)))
    yield from ([v, x] for v in (-1e-20, -1e6) for x in (-1e3, -9.0, 0.0, 1e3))


def truncgin_points(rng, count=120):
    """In the bulk, in either far tail, and on both sides of where our series ends."""
    for _ in range(count):
        (a, m), tau = shape_and_tilt(rng), 10 ** rng.uniform(-3, 3)
        top = float(peak(mp.mpf(a), mp.mpf(m)))
        deviations = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1.6)
        near = top * math.exp(deviations / math.sqrt(1 + a + top * top))
        border = rng.uniform(0.9, 1.1) / math.hypot(m, 1)
        t = rng.choice([near, near, near, border, top * 10 ** rng.uniform(-20, 8)])
        yield [1 / (tau * t), 1 + a, m * tau, tau]


def gin_points(rng):
    for z, alpha, mu, tau in truncgin_points(rng, 50):
        sign = rng.choice([-1, 1])
        yield [sign * z, alpha, sign * mu, tau]
    yield [1e-3, 1e6, 1e-4, 1.0]  # both halves weigh alike, though each integral is huge
    yield [-0.7, 3.0, 0.0, 1.0]


def moments_points(rng):
    for _ in range(24):
        (a, m), tau = shape_and_tilt(rng), 10 ** rng.uniform(-3, 3)
        yield [3 + a, m * tau, tau]
    yield from ([1e6, mu, 1.0] for mu in (-1e3, 1e-3, 1e3))

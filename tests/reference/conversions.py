"""Betas against each other by mpmath: `python -m tests.reference.conversions` writes the table.

mpmath's incomplete beta does not reach 1e9 trials, so tails are sums of Gauss-Legendre panels too.
The losses are expectations over one arm's density, not the library's products of tails.
"""

import bisect
import functools
import itertools
import json
from pathlib import Path

import mpmath as mp
from mpmath.calculus.quadrature import GaussLegendre

# Successes and trials of X and of Y, under Jeffreys's prior; then a lift and a ratio.
PAIRS = [
    [0, 0, 0, 0, 0.3, 2.5],
    [0, 10, 0, 12, -0.05, 0.2],
    [0, 10**9, 3, 10**9, -2e-9, 0.5],
    [0, 10**9, 0, 10, -0.001, 1e-7],
    [7, 7, 0, 5, 0.9, 40],
    [48, 50, 30, 30, -0.1, 0.9],
    [260, 10**4, 200, 10**4, 0.002, 1.5],
    [200, 10**4, 360, 10**4, 0.001, 0.6],
    [3, 20, 10**8, 10**9, 0.2, 1.1],
    [10**8 + 20000, 10**9, 10**8, 10**9, -1e-5, 1.0001],
    [10**9 - 3, 10**9, 10**9, 10**9, -(2**-28), 1 - 2**-28],
]
# Successes and trials of three arms, and a lift.
EXPERIMENTS = [
    [[68, 63, 41], [2629, 2661, 2580], 0.004],
    [[0, 0, 2], [5, 40, 30], -0.07],
    [[9, 20, 1], [10, 20, 1], -0.2],
    [[0, 1, 12], [10**9] * 3, 2e-9],
    [[5 * 10**8, 5 * 10**8 + 30000, 49], [10**9, 10**9, 100], -(2**-16)],
]
# How far below its top a log-density is followed.
DEPTH = 90


def integral(function, low, high):
    middle, half = (low + high) / 2, (high - low) / 2
    return half * mp.fsum(w * function(middle + half * x) for x, w in rule())


@functools.cache
def rule():
    return GaussLegendre(mp.mp).calc_nodes(3, mp.mp.prec)  # 12 nodes


def expit(t):
    return 1 / (1 + mp.exp(-t))


@functools.cache
class Beta:
    """A beta, with the logits between which its density is smooth and the tails at each."""

    def __init__(self, a, b):
        self.a, self.b, self.log_norm = a, b, mp.log(mp.beta(a, b))
        self.breakpoints = sorted({*self.walk(-1), *self.walk(1)})
        masses = [integral(self.density, *ends) for ends in itertools.pairwise(self.breakpoints)]
        assert abs(mp.fsum(masses) - 1) < 1e-20
        self.below = [0, *itertools.accumulate(masses)]
        self.above = [0, *itertools.accumulate(masses[::-1])][::-1]

    def density(self, t):
        return mp.exp(self.a * t - (self.a + self.b) * mp.log(1 + mp.exp(t)) - self.log_norm)

    def walk(self, direction):
        t = top = mp.log(self.a / self.b)
        while self.density(t) > self.density(top) * mp.exp(-DEPTH):
            yield t
            x, total = expit(t), self.a + self.b
            t += direction / (mp.sqrt(total * x * (1 - x)) + abs(total * x - self.a) / 4 + 0.4)

    def tail(self, x, upper):
        t = -mp.inf if x <= 0 else mp.inf if x >= 1 else mp.log(x / (1 - x))
        i = bisect.bisect(self.breakpoints, t)
        if i in (0, len(self.breakpoints)):
            return mp.mpf((i == 0) == upper)
        if upper:
            return self.above[i] + integral(self.density, t, self.breakpoints[i])
        return self.below[i - 1] + integral(self.density, self.breakpoints[i - 1], t)

    def partial_mean(self, x, upper):
        """E[max(X - x, 0)] if upper, or else E[max(x - X, 0)]."""
        biased = Beta(self.a + 1, self.b).tail(x, upper) * self.a / (self.a + self.b)
        return (biased - x * self.tail(x, upper)) * (1 if upper else -1)

    def expect(self, function, cuts):
        """E[function(X)], which is smooth between the cuts."""
        logits = (mp.log(x / (1 - x)) for x in cuts if 0 < x < 1)
        inside = (t for t in logits if self.breakpoints[0] < t < self.breakpoints[-1])
        return mp.fsum(
            integral(lambda t: self.density(t) * function(expit(t)), low, high)
            for low, high in itertools.pairwise(sorted({*self.breakpoints, *inside}))
            if high - low > 1e-22
        )

    def cuts(self, lift=0, ratio=1):
        return [expit(t) * ratio + lift for t in self.breakpoints]


def posterior(successes, trials):
    return Beta(mp.mpf(successes) + 0.5, mp.mpf(trials - successes) + 0.5)


def pair(*args):
    """P[X > Y + lift] and E[max(X - Y - lift, 0)] at 0 and at the lift; and P[X > ratio Y]."""
    x, y, (lift, ratio) = posterior(*args[:2]), posterior(*args[2:4]), map(mp.mpf, args[4:])
    values = [
        y.expect(lambda v, f=f, d=d: f(v + d, True), x.cuts(-d))
        for d in (0, lift)
        for f in (x.tail, x.partial_mean)
    ]
    return [*values, y.expect(lambda v: x.tail(v * ratio, True), x.cuts(ratio=1 / ratio))]


def experiment(successes, trials, lift, lower):
    """The first arm's probability and loss at 0 and at the lift, and its best rival's mean."""
    own, *rest = map(posterior, successes, trials)

    def at_best_of_rest(function, shift):
        return sum(
            best.expect(
                lambda x, other=other: other.tail(x, lower) * function(x + shift),
                other.cuts() + own.cuts(-shift),
            )
            for best, other in (rest, rest[::-1])
        )

    values = []
    for margin in 0, mp.mpf(-lift if lower else lift):
        values.append(at_best_of_rest(lambda x: own.tail(x, not lower), margin))
        values.append(at_best_of_rest(lambda x: own.partial_mean(x, lower), -margin))
    return [*values, at_best_of_rest(lambda x: x, 0)]


if __name__ == "__main__":
    mp.mp.dps = 40
    table = {"pairs": [args + pair(*args) for args in PAIRS]}
    for better in "higher", "lower":
        table[better] = [args + experiment(*args, better == "lower") for args in EXPERIMENTS]
    dump = functools.partial(json.dumps, default=float)
    rows = (f'"{name}": [\n' + ",\n".join(map(dump, table[name])) + "\n]" for name in table)
    Path(__file__).with_suffix(".json").write_text("{" + ",\n".join(rows) + "}\n")

"""Lifts and many arms by mpmath's quadrature: `python -m tests.reference.abtest` writes the table.

The losses are expectations over one arm's density, not the library's products of tails.
"""

import json
from pathlib import Path

import mpmath as mp

# (shape, rate) of X and of Y, and the lift.
LIFTS = [
    [40, 14, 25, 10, 0.3],
    [40, 14, 25, 10, -0.8],
    [400, 1000, 900, 1000, 0.1],
    [400, 1000, 900, 1000, -0.2],
    [2, 2, 2e6, 2e6, 0.25],  # widths a thousandfold apart
    [2e6, 2e6, 2, 2, 0.25],
    [2e6, 2e6, 2, 2, -0.5],
    [0.001, 0.001, 0.001, 0.001, 1],  # the vague prior
    [0.001, 0.001, 0.001, 0.001, -1e-30],
    [0.001, 100.001, 3.001, 100.001, -0.01],
    [3.001, 100.001, 0.001, 100.001, 0.02],
]
EXPERIMENTS = [
    [[25, 40, 31], [10, 14, 12]],
    [[2, 2e6, 50], [2, 2e6, 55]],
    [[0.001, 0.001, 1.001], [0.001, 50.001, 80.001]],
    [[400, 900, 650], [1000, 1000, 1000]],
]


def tail(shape, rate, x, upper):
    z = rate * x
    if z <= 0 or shape * (z / shape - 1 - mp.log(z / shape)) > 250:  # beyond what the table needs
        return mp.mpf((z < shape) == upper)
    with mp.extradps(120 if upper and z > shape else 10):
        series = mp.hyp1f1(1, shape + 1, z, maxterms=10**7)
        lower = series * mp.exp(shape * mp.log(z) - z - mp.loggamma(shape + 1))
        return 1 - lower if upper else lower


def partial_mean(shape, rate, x, upper):
    """E[max(X - x, 0)] if upper, or else E[max(x - X, 0)]."""
    value = shape / rate * tail(shape + 1, rate, x, upper) - x * tail(shape, rate, x, upper)
    return value if upper else -value


def breakpoints(shape, rate):
    """Points between which a gamma is smooth in log x."""
    if shape > 100:
        return [(shape + z * mp.sqrt(shape)) / rate for z in range(-18, 31, 2)]
    steps = [-(10**k) for k in range(5, 1, -1)] + [-50, -25, -12, -6, -3] + [*range(-2, 7)]
    return [mp.exp(t) / rate for t in steps]


def expectation(shape, rate, function, cuts):
    def integrand(t):
        z = rate * mp.exp(t)
        return mp.exp(shape * mp.log(z) - z - mp.loggamma(shape)) * function(mp.exp(t))

    own = breakpoints(shape, rate)
    points = sorted({mp.log(x) for x in [*own, *cuts] if own[0] <= x <= own[-1]})
    rough = mp.quad(integrand, points, maxdegree=2)  # mpmath's tolerance is absolute
    value, error = mp.quad(lambda t: integrand(t) / rough, points, error=True)
    assert error < 1e-15
    return value * rough


def lifted(*args):
    a, rate_a, b, rate_b, lift = map(mp.mpf, args)
    cuts = [x - lift for x in [0, *breakpoints(a, rate_a)]] + [abs(lift)]
    return [
        float(expectation(b, rate_b, lambda y, f=f: f(a, rate_a, y + lift, True), cuts))
        for f in (tail, partial_mean)
    ]


def experiment(shapes, rates, lower):
    arms = [(mp.mpf(shape), mp.mpf(rate)) for shape, rate in zip(shapes, rates, strict=True)]
    cuts = [x for arm in arms for x in breakpoints(*arm)]

    def given_best(j, i):
        """Over the outcomes in which j is best: their probability if i is j, or else i's loss."""

        def function(x):
            beaten = mp.fprod(tail(*arm, x, lower) for k, arm in enumerate(arms) if k not in (i, j))
            return beaten if i == j else beaten * partial_mean(*arms[i], x, lower)

        return expectation(*arms[j], function, cuts)

    every = range(len(arms))
    return [
        [float(given_best(i, i)) for i in every],
        [float(sum(given_best(j, i) for j in every if j != i)) for i in every],
    ]


if __name__ == "__main__":
    mp.mp.dps = 22
    table = {"lifts": [args + lifted(*args) for args in LIFTS]}
    for better in "higher", "lower":
        table[better] = [arms + experiment(*arms, better == "lower") for arms in EXPERIMENTS]
    rows = (f'"{name}": [\n' + ",\n".join(map(json.dumps, table[name])) + "\n]" for name in table)
    Path(__file__).with_suffix(".json").write_text("{" + ",\n".join(rows) + "}\n")

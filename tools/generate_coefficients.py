"""Write jgamma/special/_coefficients.py: python tools/generate_coefficients.py."""

import functools
import textwrap
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path

import mpmath as mp
import numpy as np
from numpy.polynomial import polynomial as poly

TARGET = Path(__file__).parents[1] / "jgamma" / "special" / "_coefficients.py"
TEMME_TERMS = 32
BETA_TEMME_TERMS = 22
MILLS_PIVOT = 4
MILLS_REACH = 20
FIT_ERROR = 2e-17
GAUSS_NODES = {32: 16, 64: 32}

Polynomial = np.ndarray  # of fractions, constant term first
Function = Callable[[mp.mpf], mp.mpf]


def temme_series(terms: int) -> list[Polynomial]:
    """Taylor coefficients in eta of eta/s for the beta, as polynomials in d = (b - a)/(a + b).

    With t = (1 - d^2)/4, s solves s s' = eta (1 + d s - t s^2), which gives each of its
    coefficients from the earlier ones. The gamma has d = 1, and eta^2/2 = s - log(1 + s).
    """
    zero, one, d = (np.array(list(map(Fraction, c))) for c in ([0], [1], [0, 1]))
    t = poly.polysub(one, poly.polymul(d, d)) / 4

    def dot(pairs: Iterable[tuple[Polynomial, Polynomial]]) -> Polynomial:
        return functools.reduce(poly.polyadd, (poly.polymul(*pair) for pair in pairs), zero)

    s = [zero, one]
    for n in range(2, terms + 2):
        square = dot((s[k], s[n - 1 - k]) for k in range(n))
        known = [(-k * s[k], s[n + 1 - k]) for k in range(2, n)]
        s.append(dot([(d, s[n - 1]), (-t, square), *known]) / (n + 1))
    series = [one]
    for n in range(1, terms + 1):
        series.append(-dot((s[k + 1], series[n - k]) for k in range(1, n + 1)))
    return series


def stirling(y: mp.mpf) -> mp.mpf:
    a = 2 / (y + 1)
    return a * (mp.loggamma(a) - (a - 0.5) * mp.log(a) + a - mp.log(2 * mp.pi) / 2)


def reciprocal_gamma(y: mp.mpf) -> mp.mpf:
    a = y + 0.5
    return (mp.rgamma(1 + a) - 1) / (a * (1 - a))


def mills(y: mp.mpf) -> mp.mpf:
    z = MILLS_PIVOT * (1 + y) / (1 - y)
    return (z + MILLS_PIVOT) * mp.ncdf(-z) / mp.npdf(z)


def chebyshev_fit(function: Function, low: float, high: float) -> list[mp.mpf]:
    """The shortest interpolant at Chebyshev nodes within FIT_ERROR, constant term first."""
    grid = mp.linspace(low + mp.mpf("1e-12"), high - mp.mpf("1e-12"), 400)
    exact = [function(y) for y in grid]
    for terms in range(8, 40):
        nodes = [
            (low + high + (high - low) * mp.cospi(mp.mpf(2 * k + 1) / (2 * terms))) / 2
            for k in range(terms)
        ]
        powers = mp.matrix([[y**k for k in range(terms)] for y in nodes])
        fit = list(mp.lu_solve(powers, [function(y) for y in nodes]))
        values = [sum(c * y**k for k, c in enumerate(fit)) for y in grid]
        if all(abs(v / e - 1) < FIT_ERROR for v, e in zip(values, exact, strict=True)):
            return fit
    raise RuntimeError(f"no polynomial fits {function.__name__}")


def gauss_legendre(count: int) -> tuple[list[mp.mpf], list[mp.mpf]]:
    """Nodes and weights on [0, 1]. NumPy's lose two digits at the ends, where we need them most."""
    nodes, weights = mp.mp.gauss_quadrature(count, "legendre")
    return [(1 + x) / 2 for x in nodes], [w / 2 for w in weights]


def table(name: str, comment: str, values: list[mp.mpf] | list[Fraction]) -> str:
    rows = "".join(f"    {float(value)!r},\n" for value in values)
    return f"# {comment}\n{name} = (\n{rows})\n"


def beta_table(series: list[Polynomial]) -> str:
    text = "# For the beta, with d = (b - a)/(a + b): "
    text += "term m is a polynomial in d^2, times d if m is odd.\n"
    text += "# fmt: off\nBETA_TEMME = (\n"
    for m, term in enumerate(series):
        row = repr(tuple(float(c) for c in term[m % 2 :: 2]))
        text += textwrap.fill(row + ",", 100, initial_indent="    ", subsequent_indent="     ")
        text += "\n"
    return text + ")\n# fmt: on\n"


def rules() -> str:
    """Each precision's Gauss-Legendre rule, as rows of (node, weight)."""
    text = "# (node, weight) of Gauss-Legendre quadrature on [0, 1], by the bits of the float.\n"
    text += "GAUSS_LEGENDRE = {\n"
    for bits, count in GAUSS_NODES.items():
        pairs = zip(*gauss_legendre(count), strict=True)
        rows = "".join(f"        ({float(x)!r}, {float(w)!r}),\n" for x, w in pairs)
        text += f"    {bits}: (\n{rows}    ),\n"
    return text + "}\n"


@mp.workdps(80)
def source() -> str:
    series = temme_series(TEMME_TERMS)
    mills_top = (MILLS_REACH - MILLS_PIVOT) / (MILLS_REACH + MILLS_PIVOT)
    return "\n".join(
        [
            '"""Written by tools/generate_coefficients.py. Polynomials start at the constant."""\n',
            table(
                "TEMME",
                "eta / (lambda - 1) in powers of eta, where eta^2/2 = lambda - 1 - log(lambda).",
                [sum(term) for term in series],
            ),
            beta_table(series[: BETA_TEMME_TERMS + 1]),
            table(
                "STIRLING",
                "a times the error of Stirling's formula for lgamma(a), in 2/a - 1, for a >= 1.",
                chebyshev_fit(stirling, -1, 1),
            ),
            table(
                "RECIPROCAL_GAMMA",
                "(1/Gamma(1 + a) - 1) / (a (1 - a)) in a - 1/2, for 0 <= a <= 1.",
                chebyshev_fit(reciprocal_gamma, -0.5, 0.5),
            ),
            f"MILLS_PIVOT = {float(MILLS_PIVOT)}\n",
            table(
                "MILLS",
                "(z + pivot) times the normal's Mills ratio, in (z - pivot)/(z + pivot), "
                f"for 0 <= z <= {MILLS_REACH}.",
                chebyshev_fit(mills, -1, mills_top),
            ),
            rules(),
        ]
    )


if __name__ == "__main__":
    TARGET.write_text(source())

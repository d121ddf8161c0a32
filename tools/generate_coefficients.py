"""Write jgamma/special/_coefficients.py: python tools/generate_coefficients.py."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import mpmath as mp

TARGET = Path(__file__).parents[1] / "jgamma" / "special" / "_coefficients.py"
TEMME_TERMS = 32
MILLS_PIVOT = 4
MILLS_REACH = 20
FIT_ERROR = 2e-17
GAUSS_NODES = {32: 16, 64: 32}

Function = Callable[[mp.mpf], mp.mpf]


def temme_series(terms: int) -> list[Fraction]:
    """Taylor coefficients of eta/m, where eta^2/2 = m - log(1 + m)."""
    # m solves m m' = eta (1 + m), which gives each of its coefficients from the earlier ones.
    m = [Fraction(0), Fraction(1)]
    for n in range(2, terms + 2):
        products = sum(k * m[k] * m[n + 1 - k] for k in range(2, n))
        m.append((m[n - 1] - products) / (n + 1))
    series = [Fraction(1)]
    for n in range(1, terms + 1):
        series.append(-sum(m[k + 1] * series[n - k] for k in range(1, n + 1)))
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
    mills_top = (MILLS_REACH - MILLS_PIVOT) / (MILLS_REACH + MILLS_PIVOT)
    return "\n".join(
        [
            '"""Written by tools/generate_coefficients.py. Polynomials start at the constant."""\n',
            table(
                "TEMME",
                "eta / (lambda - 1) in powers of eta, where eta^2/2 = lambda - 1 - log(lambda).",
                temme_series(TEMME_TERMS),
            ),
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

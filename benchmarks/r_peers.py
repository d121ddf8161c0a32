"""R's gamma functions, a GARMA loop in Rcpp and regressions by its packages, if R is there.

R runs in one child process, with its data already loaded. Asking it to run takes under 0.1 ms.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np

from benchmarks.data import losses
from benchmarks.recursion import series
from benchmarks.timing import Case, agree
from jgamma import garma, glm, stats, survival

LOOP = """
NumericVector looped(NumericVector y, NumericVector b, NumericVector ar, NumericVector ma) {
  int n = y.size(), p = ar.size(), q = ma.size();
  NumericVector mean(no_init(n));
  for (int t = 0; t < n; t++) {
    double total = b[t];
    for (int j = 1; j <= p && j <= t; j++) total += ar[j - 1] * (y[t - j] - b[t - j]);
    for (int j = 1; j <= q && j <= t; j++) total += ma[j - 1] * (y[t - j] - mean[t - j]);
    mean[t] = total;
  }
  return mean;
}
"""
# A mixture cure as a distribution of the user's, which is how flexsurvcure gives it to flexsurv.
CURE = """
dcured <- function(x, cure, shape, scale, log = FALSE) {
  value <- log1p(-cure) + dweibull(x, shape, scale, log = TRUE);
  if (log) value else exp(value)
};
pcured <- function(q, cure, shape, scale, lower.tail = TRUE, log.p = FALSE) {
  value <- (1 - cure) * pweibull(q, shape, scale);
  if (!lower.tail) value <- 1 - value;
  if (log.p) log(value) else value
};
cured <- list(
  name = "cured", pars = c("cure", "shape", "scale"), location = "scale",
  transforms = c(qlogis, log, log), inv.transforms = c(plogis, exp, exp),
  inits = function(t) c(0.2, 1, mean(t))
)
"""


class R:
    """A running R, with which vectors are exchanged through a file."""

    def __init__(self, process: subprocess.Popen[str], file: Path) -> None:
        self._process, self._file = process, file

    def run(self, code: str) -> str:
        """The last line that the code prints, if any."""
        print(f'{code}; cat("\\n<done>\\n")', file=self._process.stdin, flush=True)
        lines = []
        for line in self._process.stdout:
            if line == "<done>\n":
                return lines[-1].strip()
            lines.append(line)
        raise RuntimeError(f"R stopped at {code}")

    def assign(self, **vectors: np.ndarray) -> None:
        for name, vector in vectors.items():
            vector.tofile(self._file)
            self.run(f'{name} <- readBin("{self._file.as_posix()}", "double", {vector.size})')

    def peer(self, expression: str) -> Callable[[], str]:
        return partial(self.run, f"result <- {expression}")

    def result(self) -> np.ndarray:
        self.run(f'writeBin(result, "{self._file.as_posix()}")')
        return np.fromfile(self._file)

    def check(self, ours: np.ndarray, _: str) -> None:
        agree(ours, self.result())


def r_peers(rng: np.random.Generator) -> Iterator[Case]:
    if shutil.which("R") is None:
        return
    command, pipe = ["R", "--vanilla", "--no-echo"], subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process,
    ):
        r = R(process, Path(folder, "vector"))
        yield from _distributions(r, rng)
        if r.run('cat(requireNamespace("Rcpp", quietly = TRUE))') == "TRUE":
            yield from _recursions(r, rng)
        if r.run('cat(requireNamespace("glmmTMB", quietly = TRUE))') == "TRUE":
            yield _tweedie_regression(r, rng)
            yield _random_intercepts(r, rng)
        if r.run('cat(requireNamespace("mgcv", quietly = TRUE))') == "TRUE":
            yield _two_smooths(r, rng)
        if r.run('cat(suppressMessages(require("flexsurv", quietly = TRUE)))') == "TRUE":
            yield from _survival_models(r, rng)


def _tweedie_regression(r: R, rng: np.random.Generator) -> Case:
    size = 10**5
    data = dict(zip(("x1", "x2", "x3", "x4", "x5"), rng.normal(size=(5, size)), strict=True))
    formula = " + ".join(data)
    data["y"] = losses(rng, np.exp(0.2 * sum(data.values())), 2.0, 1.5)
    r.assign(**data)

    def ours() -> np.ndarray:
        return np.array([glm.Model("tweedie", mean=formula).fit(data, "y").log_likelihood])

    r.run(f"losses <- data.frame({', '.join(data)})")
    fit = f"glmmTMB::glmmTMB(y ~ {formula}, losses, glmmTMB::tweedie())"
    work = "Tweedie regression with an estimated power, 1e5 rows, 5 covariates"
    return Case(work, "glmmTMB", size, ours, r.peer(f"as.numeric(logLik({fit}))"), r.check)


def _random_intercepts(r: R, rng: np.random.Generator) -> Case:
    size, groups = 10**5, 2000
    x1, x2, g = *rng.normal(size=(2, size)), rng.integers(groups, size=size)
    y = rng.gamma(3, np.exp(0.3 * x1 - 0.2 * x2 + rng.normal(0, 0.4, groups)[g]) / 3)
    r.assign(**(data := {"x1": x1, "x2": x2, "g": 1.0 * g, "y": y}))
    formula = "x1 + x2 + (1 | g)"

    def ours() -> np.ndarray:
        return np.array([glm.Model(mean=formula).fit(data, "y").log_likelihood])

    r.run("grouped <- data.frame(x1, x2, g = factor(g), y)")
    peer = r.peer(f"as.numeric(logLik(glmmTMB::glmmTMB(y ~ {formula}, grouped, Gamma('log'))))")
    work = "gamma regression with 2,000 random intercepts, 1e5 rows"
    return Case(work, "glmmTMB", size, ours, peer, r.check)


def _two_smooths(r: R, rng: np.random.Generator) -> Case:
    size = 10**5
    x1, x2 = rng.random((2, size))
    y = rng.gamma(3, np.exp(np.sin(2 * np.pi * x1) / 2 + np.exp(2 * x2) / 6) / 3)
    r.assign(**(data := {"x1": x1, "x2": x2, "y": y}))

    def check(fit: glm.Fit, _: str) -> None:
        """The bases differ, so the two agree only to within the band."""
        band, theirs = fit.mean(), r.result()
        assert np.mean((band["lower"] < theirs) & (theirs < band["upper"])) > 0.99

    r.run("curved <- data.frame(x1, x2, y)")
    fit = "mgcv::gam(y ~ s(x1) + s(x2), Gamma('log'), curved, method = 'REML')"
    ours, work = partial(glm.Model(mean="s(x1) + s(x2)").fit, data, "y"), "two smooths, 1e5 rows"
    return Case(
        f"gamma regression with {work}",
        "mgcv",
        size,
        ours,
        r.peer(f"as.numeric(fitted({fit}))"),
        check,
    )


def _survival_models(r: R, rng: np.random.Generator) -> Iterator[Case]:
    size = 10**4
    data = dict(zip(("x1", "x2", "x3", "x4", "x5"), rng.normal(size=(5, size)), strict=True))
    formula, life = " + ".join(data), np.exp(1 + 0.15 * sum(data.values())) * rng.weibull(1.4, size)
    life, follow = np.where(rng.random(size) < 0.2, np.inf, life), rng.uniform(2, 12, size)
    data |= {"t": np.minimum(life, follow), "event": 1.0 * (life < follow)}
    r.assign(**(data := data | {"other": 0.005 * 1.09 ** data["t"]}))
    r.run(f"trial <- data.frame({', '.join(data)}); {' '.join(CURE.split())}")
    splines = {
        f"spline on the {scale} scale": (
            {"family": "spline", "knots": 2, "scale": scale},
            f"flexsurvspline(k = 2, scale = '{scale}'",
        )
        for scale in ("hazard", "odds", "normal")
    }
    models = {
        "log-logistic": ({"family": "loglogistic"}, "flexsurvreg(dist = 'llogis'"),
        "Gompertz": ({"family": "gompertz"}, "flexsurvreg(dist = 'gompertz'"),
        **splines,
        "Weibull cure": ({"family": "weibull", "cure": "1"}, "flexsurvreg(dist = cured"),
        "relative Weibull": (
            {"family": "weibull"},
            "flexsurvreg(dist = 'weibull', bhazard = other",
        ),
    }

    def ours(options: dict, background: str | None) -> float:
        model = survival.Model(mu=formula, **options)
        return model.fit(data, "t", "event", background=background).log_likelihood

    def check(value: float, _: str) -> None:
        """Without exact gradients flexsurv stops a little short, but it is never higher."""
        assert -1e-6 < value - r.result().item() < 1e-5 * abs(value)

    for name, (options, call) in models.items():
        fit = f"{call}, formula = Surv(t, event) ~ {formula}, data = trial)"
        own = partial(ours, options, "other" if "bhazard" in call else None)
        peer = r.peer(f"suppressMessages({fit})$loglik")
        yield Case(f"{name}, 1e4 rows, 5 covariates", "flexsurv", size, own, peer, check)


def _distributions(r: R, rng: np.random.Generator) -> Iterator[Case]:
    size = 10**5
    for name, peer in ("pdf", "dgamma"), ("cdf", "pgamma"), ("ppf", "qgamma"):
        x = rng.random(size) if name == "ppf" else rng.gamma(2.2, 2, size)
        r.assign(x=x)
        ours = partial(getattr(stats.gamma, name), jnp.asarray(x), 2.2, 0.5)
        work, theirs = f"`gamma.{name}`, 1e5 points, shape 2.2", r.peer(f"{peer}(x, 2.2, 0.5)")
        yield Case(work, f"R's `{peer}`", size, ours, theirs, r.check, elementwise=True)


def _recursions(r: R, rng: np.random.Generator) -> Iterator[Case]:
    r.run(f'Rcpp::cppFunction("{" ".join(LOOP.split())}")')
    for work, data in series(rng):
        r.assign(**dict(zip(["y", "b", "ar", "ma"], data, strict=True)))
        # A short series is run many times over, or asking R would cost as much as the loop.
        repeats = max(10**6 // data[0].size, 1)
        ours = partial(_repeated, repeats, *map(jnp.asarray, data))
        peer = r.peer(f"{{for (i in 1:{repeats}) m <- looped(y, b, ar, ma); m}}")
        yield Case(f"{work}, recursion", "Rcpp", data[0].size * repeats, ours, peer, r.check)


def _repeated(repeats: int, *data: jnp.ndarray) -> jnp.ndarray:
    for _ in range(repeats):
        mean = garma.conditional_mean(*data).block_until_ready()
    return mean

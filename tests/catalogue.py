"""Every public pure function and NumPyro method, with valid arguments to call it on.

The names come from the package itself, and the arguments from the names of their parameters.
So a new function is in the catalogue at once, unless `ANALYSES` says that it is not pure.
"""

import collections
import dataclasses
import fnmatch
import functools
import inspect
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

import jgamma
from jgamma import distributions, dkr, stats
from jgamma.abtest import Arm, BetaArm

# The public names that are not pure: they return NumPy, pandas, a plot or a file, or are records.
ANALYSES = [
    *(
        "load",
        "datasets.*",
        "drought.*",
        "plot.*",
        "*.fit",
        "*.select",
        "*.objective",
        "mle.Objective*",
        "*.Fit*",
        "mle.ColumnFit*",
        "dkr.Window*",
        "mle.compare",
        "mle.fit_each",
        "*Posterior*",
        "*Warning",
        "*.Model",
    ),
    *("abtest.Report*", "abtest.compare", "abtest.exposure_needed", "abtest.*Arm"),
    *(f"dkr.{name}" for name in ("nse", "kge", "rmse", "crps", "coverage", "Prediction")),
    *("dkr.Model.classic", "mle.Solution*", "mle.Status*", "distributions.gin_gibbs_step"),
]
# The length of the data, which stands for any length when a function is exported.
N = "n"


def is_ours(value):
    return getattr(value, "__module__", "").startswith("jgamma")


def public_names(name, value):
    """The dotted name of everything public in a module or a class."""
    if inspect.ismodule(value):
        own = [n for n, v in vars(value).items() if is_ours(v) and v.__module__ == value.__name__]
        members = getattr(value, "__all__", own)
    else:
        yield name
        bases = filter(is_ours, value.__mro__) if inspect.isclass(value) else ()
        members = sorted({member for base in bases for member in vars(base)})
    for member in members:
        if not member.startswith("_"):
            yield from public_names(f"{name}.{member}", getattr(value, member, None))


@dataclasses.dataclass(frozen=True)
class Uniform:
    """An array of numbers between two ends."""

    low: float
    high: float
    shape: tuple = (N,)

    def draw(self, rng, length, batch=()):
        shape = [length if size == N else size for size in self.shape]
        return rng.uniform(self.low, self.high, (*batch, *shape))


@dataclasses.dataclass(frozen=True)
class Built:
    """An argument that is made from arrays, or from nothing."""

    build: Callable
    arrays: tuple = ()


def fixed(value):
    return Built(lambda: value)


POSITIVE, SHAPE, SMALL = Uniform(0.5, 3), Uniform(0.5, 14), Uniform(0.1, 0.4)
PROBABILITY, SCALAR = Uniform(0.05, 0.95), Uniform(1, 3, ())
ARM = Arm(Uniform(4, 40), Uniform(5, 10))
BETA_ARM = BetaArm(*ARM)
FLAGS = Built(lambda x: x > 0.5, (PROBABILITY,))
COUNT = Built(jnp.floor, (POSITIVE,))

# By the parameter's name.
ARGUMENTS = {
    **dict.fromkeys(["x", "y", "z", "value", "time", "baseline", "events", "exposure"], POSITIVE),
    **dict.fromkeys(["rate", "rate_a", "rate_b", "scale", "power", "mu", "sigma"], POSITIVE),
    **dict.fromkeys(["tau", "delta", "centre", "width", "weights", "r"], POSITIVE),
    **dict.fromkeys(["a", "b", "c", "d", "shape", "concentration"], SHAPE),
    **dict.fromkeys(["shape_a", "shape_b", "alpha"], Uniform(4, 14)),
    **dict.fromkeys(["p", "q", "level", "prob_zero"], PROBABILITY),
    **dict.fromkeys(["chosen", "other"], ARM),
    **dict.fromkeys(["right", "positive", "event"], FLAGS),
    **dict.fromkeys(["low", "entry"], SMALL),
    **dict.fromkeys(["df", "concentration1", "concentration0"], SHAPE),
    **dict.fromkeys(["loc", "mean", "dispersion"], POSITIVE),
    "skew": Uniform(-0.3, 0.3),
    "high": Uniform(3, 5),
    "v": Uniform(-6, -0.5),
    "ar": Uniform(0.1, 0.3, (2,)),
    "ma": Uniform(0.1, 0.3, (1,)),
    "partial": Uniform(-0.9, 0.9, (N, 3)),
    "kernel": Uniform(0.1, 1, (4,)),
    "arms": Arm(Uniform(4, 40, (N, 3)), Uniform(5, 10, (N, 3))),
    "base": Built(distributions.Gamma, (SHAPE, POSITIVE)),
    "key": Built(lambda: jax.random.key(0)),
    "max_lag": fixed(6),
    "link": fixed("log"),
}


def river(model, size):
    """The arguments of a river model's methods."""
    vector = Uniform(0.1, 0.3, (size,))
    return {"self": fixed(model), "vector": vector, "params": Built(model.unpack, (vector,))}


def gamma_likelihood(log_rate, y):
    return stats.gamma.logpdf(y, 2.0, jnp.exp(log_rate)).sum()


# Overrides of ARGUMENTS, by a pattern of the function's name. None leaves an optional one out.
EXCEPTIONS = {
    "special.*betainc*": {"x": PROBABILITY},
    "stats.t.[mv]*": {"df": Uniform(2.5, 14)},  # so that the moments exist
    "*.[tT]weedie.*": {"power": Uniform(1.2, 1.8)},
    "stats.g[ep][vd].*": {"shape": Uniform(-0.1, 0.15)},
    "distributions.Generalized[EP]*": {"concentration": Uniform(-0.1, 0.15)},
    "stats.gompertz.*": {"shape": SMALL},
    "distributions.Gompertz.*": {"concentration": SMALL},
    "stats.loglogistic.*": {"shape": Uniform(2.5, 14)},
    "stats.t.limited_mean": {"df": Uniform(2.5, 14)},
    "stats.beta.*": {"x": PROBABILITY},
    "distributions.Beta.*": {"value": PROBABILITY},
    "stats.*pmf": {"x": COUNT},
    "distributions.Poisson.*": {"value": COUNT},
    "distributions.NegativeBinomial.*": {"value": COUNT},
    "abtest.Arm.*": {"self": ARM},
    "abtest.BetaArm.*": {"self": BETA_ARM, "successes": POSITIVE, "trials": Uniform(3, 5)},
    "abtest.BetaArm.predictive": {"exposure": fixed(5)},
    "abtest.relative_loss_vs_best": {"arms": BetaArm(*ARGUMENTS["arms"])},
    "abtest.difference_interval": {"chosen": BETA_ARM, "other": BETA_ARM},
    "abtest.prob_greater": {"x": ARM, "y": ARM},
    "garma.*": {"shape": SCALAR, "concentration": SCALAR, "baseline": SMALL},
    "dkr.Model.*": river(dkr.Model(1, max_lag=6), 24),
    "distributions.IntervalCensored.*": {
        "value": Built(lambda ends: jnp.cumsum(ends, -1), (Uniform(0.5, 2, (N, 2)),))
    },
    "distributions.TruncatedGeneralizedInverseNormal.log_prob": {"positive": None},
    "stats.truncgin.log*": {"positive": None},
    "*.posterior": {"y": Uniform(0.5, 3, (N, 4))},
    "mle.maximize": {
        "log_likelihood": fixed(gamma_likelihood),
        "init": Uniform(0, 1, ()),
        "args": POSITIVE,
    },
}
# Arguments that take another path through the code. Each set makes one more entry.
VARIANTS = {
    "abtest.prob_greater": [{"lift": SMALL}],
    "abtest.expected_loss": [{"lift": SMALL}],
    "abtest.Arm.interval": [{"method": fixed("hdi")}],
    "abtest.relative_loss_interval": [{"method": fixed("hdi")}],
    "garma.log_likelihood": [{"detection_limit": Uniform(0.8, 1, ())}],
    "survival.log_likelihood": [{"upper": Uniform(3, 5), "event": None}],
    "stats.meangamma.logpdf": [{"log_mu": POSITIVE, "mu": None}],
    "stats.poisson.logpmf": [{"log_rate": POSITIVE, "rate": None}],
    "stats.negbinom.logpmf": [{"log_mean": POSITIVE, "mean": None}],
    "distributions.MeanGamma.log_prob": [{"log_mu": POSITIVE, "mu": None}],
    "dkr.convolve": [{"kernel": POSITIVE}],
    "dkr.Model.log_likelihood": [river(dkr.Model.classic(1), 7)],
}


@dataclasses.dataclass(frozen=True, eq=False)
class Entry:
    """A function, and how to make each of its arguments."""

    name: str
    function: Callable
    arguments: dict
    home: str  # the module or class that does its arithmetic

    @property
    def arrays(self):
        """The specification of each array that the entry is called with."""
        parts = (a.arrays if isinstance(a, Built) else a for a in self.arguments.values())
        return jax.tree.leaves(list(parts))

    @property
    def is_random(self):
        return "key" in self.arguments

    def __call__(self, *arrays):
        """The function's floating results, as a list."""
        remaining = iter(arrays)

        def make(argument):
            if isinstance(argument, Built):
                return argument.build(*(next(remaining) for _ in argument.arrays))
            return jax.tree.map(lambda _: next(remaining), argument)

        result = self.function(**{name: make(a) for name, a in self.arguments.items()})
        return [x for x in jax.tree.leaves(result) if jnp.issubdtype(x.dtype, np.floating)]


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """Entries with one home that take the same arrays, called as one.

    They mostly share a kernel, which one program compiles once.
    """

    members: list

    @property
    def name(self):
        return "+".join(entry.name for entry in self.members)

    def __getattr__(self, name):
        """What the members have in common."""
        if name not in ("arrays", "home", "is_random"):
            raise AttributeError(name)
        return getattr(self.members[0], name)

    def __call__(self, *arrays):
        return [result for entry in self.members for result in entry(*arrays)]


def groups(entries):
    alike = collections.defaultdict(list)
    for entry in entries:
        alike[entry.home, entry.is_random, *entry.arrays].append(entry)
    return [Group(members) for members in alike.values()]


def matching(table, name):
    return [value for pattern, value in table.items() if fnmatch.fnmatch(name, pattern)]


def choose_arguments(name, function, variant):
    known = functools.reduce(dict.__or__, [*matching(EXCEPTIONS, name), variant], ARGUMENTS)
    chosen = {}
    for parameter in inspect.signature(function).parameters.values():
        if known.get(parameter.name) is not None:
            chosen[parameter.name] = known[parameter.name]
        elif parameter.default is parameter.empty:
            raise KeyError(f"add {parameter.name!r} to ARGUMENTS, or {name} to ANALYSES")
    return chosen


def function_entry(name, function, variant):
    function = function.fget if isinstance(function, property) else function
    signature = inspect.signature(function)

    def call(**given):
        # By position where a signature has *args.
        starred = any(p.kind == p.VAR_POSITIONAL for p in signature.parameters.values())
        return function(*given.values()) if starred else function(**given)

    return call, choose_arguments(name, function, variant)


def method_entry(name, cls, member, variant):
    method = inspect.getattr_static(cls, member)
    own = choose_arguments(name, lambda: None, variant)
    if not isinstance(method, property):
        own = choose_arguments(name, functools.partial(method, None), variant)
    built = choose_arguments(name, functools.partial(cls.__init__, None), variant)

    def call(**given):
        dist = cls(**{key: given[f"self.{key}"] for key in built})
        found = getattr(dist, member)
        return found(**{key: given[key] for key in own}) if inspect.ismethod(found) else found

    return call, own | {f"self.{key}": argument for key, argument in built.items()}


def entries():
    """The catalogue, in the order of the package."""
    inherited = set()
    for full_name in public_names("jgamma", jgamma):
        name = full_name.removeprefix("jgamma.")
        *path, member = name.split(".")
        owner = functools.reduce(getattr, path, jgamma)
        value = inspect.getattr_static(owner, member, None) or getattr(owner, member, None)
        is_distribution = inspect.isclass(owner) and issubclass(owner, Distribution)
        if any(fnmatch.fnmatch(name, pattern) for pattern in ANALYSES):
            continue
        if not (callable(value) or isinstance(value, property)) or {member, name} & NOT_NUMBERS:
            continue
        if inspect.isclass(value) and issubclass(value, Distribution):
            continue  # its methods follow
        # A method that the families share only hands its arguments on to `stats`.
        if is_distribution and value in inherited and member not in ("log_prob", "sample"):
            continue
        inherited.add(value)
        home = getattr(owner, "_family", owner).__name__
        for variant in [{}, *(v for variants in matching(VARIANTS, name) for v in variants)]:
            if is_distribution:
                made = method_entry(name, owner, member, variant)
            else:
                made = function_entry(name, value, variant)
            yield Entry("-".join([name, *list(variant)[:1]]), *made, home)


NOT_NUMBERS = {
    "support",
    "has_rsample",
    "reparametrized_params",
    "arg_constraints",
    "distributions.Tweedie.mode",
}
CATALOGUE = {entry.name: entry for entry in entries()}

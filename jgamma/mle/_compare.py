"""Several families fitted to one column, side by side."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import pandas as pd

from jgamma._data import SampleColumns, read_flag
from jgamma._inference import ranked, with_progress
from jgamma.mle._families import look_up
from jgamma.mle._fit import fit_sample

_USUAL = ("gamma", "weibull", "lognormal", "gengamma")


def compare(
    x: Any,
    families: Sequence[ModuleType | str] | None = None,
    *,
    censored: Any = None,
    weights: Any = None,
    upper: Any = None,
    entry: Any = None,
    zero_mass: bool = False,
) -> pd.DataFrame:
    """A row for each family, best AIC first. Give its label to `fit` for the fit itself.

    The columns are `k`, the number of free parameters, `log_likelihood`, `aic`, `bic`, `delta_aic`
    from the best, and `converged`. Where that is false the likelihood has no maximum, the row
    comes last, and its figures are those at which the search stopped.

    Parameters
    ----------
    families : list of modules or names, optional
        As `fit` takes them. By default "gamma", "weibull", "lognormal" and "gengamma".
    x, censored, weights, upper, entry, zero_mass
        As for `fit`.

    Examples
    --------
    >>> from jgamma import datasets
    >>> compare(datasets.fulda()["flow_mm"], ["gamma", "lognormal"]).index.tolist()
    ['lognormal', 'gamma']
    """
    if isinstance(families, str | ModuleType):
        families = [families]
    if not (given := list(_USUAL if families is None else families)):
        raise ValueError("families is empty; leave it out for the usual ones")
    chosen = {}
    for each in given:
        family, implied = look_up(each)
        label = str(each) if implied else family.name.removeprefix("stats.")
        # Prentice's form has the same maximum, and no parameter that overflows near the log-normal.
        chosen[label] = look_up("prentice") if label == "gengamma" else (family, implied)
    supports = {family.support for family, _ in chosen.values()}
    if "count" in supports and len(supports) > 1:
        raise ValueError(
            "families mixes counts with densities, whose likelihoods are not comparable; "
            "list one kind"
        )
    columns = SampleColumns.read(x, censored, weights, upper, entry)
    # Every family is given the same values, or their likelihoods could not be compared.
    columns = columns.without_residues(min(supports, key=lambda support: support == "real"))
    zero_mass = read_flag("zero_mass", zero_mass)
    # A Tweedie's own mass at zero is comparable with the one that is added to the others.
    added = {support: zero_mass and support != "nonnegative" for support in supports}
    samples = {support: columns.times(support, added[support]) for support in sorted(supports)}
    if {"nonnegative", "real"} <= supports and (samples["real"].upper == 0).any():
        raise ValueError(
            "at x = 0 the Tweedie has a mass and another of the families a density, so their "
            "likelihoods are not comparable; list only families of amounts, with zero_mass=True"
        )
    columns.x.warn_if_suspicious()
    rows = {}
    for label, (family, implied) in with_progress(chosen.items(), "families", "family"):
        # Only the ratio of these two rates is identified.
        fixed = {"rate_b": 1.0} if label == "gammaratio" else implied
        fit = fit_sample(family, samples[family.support], fixed, added[family.support])
        rows[label] = fit._free_count, fit.log_likelihood, fit.aic, fit.bic, fit.converged
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["k", "log_likelihood", "aic", "bic", "converged"]
    )
    table = ranked(table)
    table.insert(4, "delta_aic", table["aic"] - table["aic"].iloc[0])
    return table.rename_axis("family")

"""The tables of the groups' effects, and of the smooths' tests."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._data import Matrix
from jgamma._formula_fit.layout import RegressionLayout
from jgamma._inference import Calibration, Covariance, joint_pvalue
from jgamma._numerics.arrays import Floats

# Degrees of freedom that exceed a whole number by more than this are rounded up (Wood 2013).
_SPARE_DF = 0.05


class Smoothing(NamedTuple):
    """Figures for each coordinate of theta."""

    ridge: Floats
    edf: Floats  # these two are as in `Maximum`
    test_df: Floats
    error_df: Floats  # with random effects, that of a curve's test, at its first coordinate


def effect_tables(
    layout: RegressionLayout, moments: Callable[[Matrix, Any], tuple[Floats, Floats]]
) -> dict[str, pd.DataFrame]:
    """`random_effects`, given the estimates and errors of a matrix times some coordinates."""
    tables: dict[str, pd.DataFrame] = {}
    for term, places in zip(layout.blocks.groups, layout.blocks.effect_places, strict=True):
        is_first = term.parameter not in layout.family.parameters[1:]
        name = term.grouping if is_first else f"{term.parameter}({term.grouping})"
        table, codes = (
            tables.setdefault(name, pd.DataFrame(index=term.index)),
            places.T - places.min(),
        )
        for effect, row in zip(term.design.names, term.design.coefficients, strict=True):
            matrix = Matrix(np.zeros((len(codes), 0)), codes, row + 0 * codes, places.size)
            suffix = "" if effect == "Intercept" else f"({effect})"
            found = moments(matrix, layout.blocks.size + places.ravel())
            table["estimate" + suffix], table["stderr" + suffix] = found
    return tables


@np.errstate(all="ignore")
def smooth_tests(
    layout: RegressionLayout,
    theta: Floats,
    cov: Covariance,
    smoothing: Smoothing,
    calibration: Calibration,
) -> pd.DataFrame:
    """Each curve's `edf`, and the `statistic` and `pvalue` of Wood's (2013) test that it is 0.

    That is Wald's test in the directions that the penalty has left free.
    """
    rows, (_, edf, test_df, error_df) = {}, smoothing
    for term, curve, at in layout.blocks.curves:
        block, chi_square, rank = cov.matrix[np.ix_(at, at)], np.nan, 1
        if np.isfinite(block).all() and not cov.unknown[at].any():
            values, vectors = np.linalg.eigh(block * np.square(calibration.widening))
            rank = int(np.clip(math.ceil(test_df[at].sum() - _SPARE_DF), 1, len(at)))
            chi_square = ((theta[at] @ vectors) ** 2 / values)[-rank:].sum()
        df = calibration.typical_df(layout.slices[term.parameter])
        df = df if np.isnan(error_df[at[0]]) else error_df[at[0]]
        statistic, pvalue = (
            chi_square / rank if df < np.inf else chi_square,
            joint_pvalue(chi_square, rank, df),
        )
        rows[layout.name(term.parameter, curve.name)] = edf[at].sum(), statistic, float(pvalue), df
    return pd.DataFrame.from_dict(
        rows, "index", float, ["edf", "statistic", "pvalue", "error_df"]
    ).rename_axis("term")

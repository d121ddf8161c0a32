"""The table that `Fit.summary` returns, and how it prints."""

import pandas as pd

from jgamma._io import as_html


class Summary(pd.DataFrame):
    """A fit's table of parameters, which prints with a heading above it and notes below.

    Anything derived from it is a plain data frame.
    """

    _metadata = ["_above", "_below", "_fixed", "_level"]
    _above: list[str]
    _below: list[str]
    _fixed: tuple[str, ...]
    _level: float

    def __repr__(self) -> str:
        return "\n".join([*self._above, self._formatted().to_string(), *self._below])

    def _repr_html_(self) -> str:
        return as_html(*self._above, self._formatted(), *self._below)

    def _formatted(self) -> pd.DataFrame:
        table = self.map(lambda value: f"{value:.6g}" if isinstance(value, float) else value)
        for column, word in {"stderr": "fixed", "lower": "", "upper": ""}.items():
            if column in table:
                table.loc[table.index.isin(self._fixed), column] = word
        if "pvalue" in table:
            del table["pvalue"]
            if (pvalues := self["pvalue"]).notna().any():
                table["p-value"] = shown_pvalues(pvalues)
        names = {end: f"{end} {100 * self._level:g}%" for end in ("lower", "upper")}
        return table.rename(columns=names)


def shown_pvalues(pvalues: pd.Series) -> pd.Series:
    """The p-values as text."""
    return pvalues.map("{:.3g}".format).mask(pvalues < 1e-16, "<1e-16").mask(pvalues.isna(), "")

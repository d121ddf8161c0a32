"""Score the default river model on records of your own, and print a Markdown table.

    python tools/score_rivers.py rivers/*.csv --peers peers.csv
    python tools/score_rivers.py odet.csv=2013-01-01 fulda=1986-01-01 --modulators 1

Each record is a CSV file or `fulda`, optionally with =DATE for the first day of its test period.
By default the first 14 years are fitted and the rest is the test period.

A file has the columns date, flow_mm and precip_mm. Its modulators are temp_c and pet_mm, as far as
it has them, with their gaps interpolated. The file of peers has the columns river and gr6j: a
record's name, and GR6J's NSE from the weather alone over the same test period.
"""

import argparse
import time
from pathlib import Path

import pandas as pd

from jgamma import datasets, dkr

_FITTED_DAYS = 5114


def scores(record: str, modulators: int) -> pd.Series:
    source, _, start = record.partition("=")
    river = (
        datasets.fulda()
        if source == "fulda"
        else pd.read_csv(source, index_col="date", parse_dates=True)
    )
    y, x = river["flow_mm"], river["precip_mm"]
    z = river.filter(["temp_c", "pet_mm"]).iloc[:, -modulators:].interpolate(limit_direction="both")
    first = pd.Timestamp(start) if start else river.index[_FITTED_DAYS]
    train, began = river.index < first, time.perf_counter()
    fit = dkr.Model().fit(y[train], x[train], z[train])
    seconds = time.perf_counter() - began

    table = fit.score(y, x, z, start=first, horizons=(1, 7))
    found = {
        "converged": fit.converged,
        "snow": "snow_melt" in fit.params,
        "cross-validated NSE": fit.cross_validated_nse,
        **table["nse"].drop("7 ahead").add_prefix("NSE, "),
        **table["coverage"].drop("persistence").add_prefix("coverage, "),
        "fit, s": round(seconds),
    }
    return pd.Series(found, name=Path(source).stem)


def print_row(name: object, cells: pd.Series | pd.Index) -> None:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {name} | {' | '.join(texts)} |", flush=True)


def print_summary(table: pd.DataFrame) -> None:
    numbers = table.filter(regex="NSE|coverage").astype(float)
    for name in "median", "min":
        print_row(name, numbers.agg(name).reindex(table.columns, fill_value=""))
    ours, coverage = numbers["NSE, rain alone"], numbers["coverage, rain alone"]
    over_persistence = numbers["NSE, 1 ahead"] - numbers["NSE, persistence"]
    print(f"\nOf {len(table)} rivers, {(coverage < 0.8).sum()} have a coverage under 80%.")
    print(f"One day ahead, the least gain over persistence is {over_persistence.min():+.3f}.")
    if "NSE, GR6J" in numbers:
        lead = ours - numbers["NSE, GR6J"]
        print(
            f"{(lead > 0).sum()} are ahead of GR6J. The lead's median is {lead.median():+.3f}, and "
            f"its least {lead.min():+.3f}."
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("records", nargs="+")
    parser.add_argument("--peers", type=Path)
    parser.add_argument("--modulators", type=int, choices=(1, 2), default=2, help="1 prefers pet")
    options = parser.parse_args()
    peers = options.peers and pd.read_csv(options.peers, index_col="river")["gr6j"]
    rows: list[pd.Series] = []
    for record in options.records:
        row = scores(record, options.modulators)
        if peers is not None:
            row["NSE, GR6J"] = peers.get(row.name, float("nan"))
        if not rows:
            print_row("river", row.index)
            print("|---" * (len(row) + 1) + "|")
        print_row(row.name, row)
        rows.append(row)
    print_summary(pd.DataFrame(rows))


if __name__ == "__main__":
    main()

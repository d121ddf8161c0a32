"""Print the tables of docs/accuracy.md on error rates.

usage: python -m tools.error_rates [REPEATS]
"""

import math
import sys
import warnings

from tools.error_rates import (
    abtest,
    families,
    floods,
    groups,
    lifetimes,
    regression,
    series,
    smooths,
)


def percent(share: float, places: int = 1) -> str:
    """A cell of a table, which is empty for NaN."""
    return "" if math.isnan(share) else f"{share:.{places}%}"


def main(repeats: int = 1000) -> None:
    """Run every design."""
    warnings.simplefilter("ignore")
    print("| design | true null rejected | power | the peer's power |\n|---|--:|--:|--:|")
    for study in regression, families, series, abtest:
        for words, size, *powers in study.rows(repeats):
            cells = [words, percent(size), *(percent(power, 0) for power in powers)]
            print(f"| {' | '.join(cells)} |", flush=True)
    print("\n| interval for a new outcome | level | covers |\n|---|--:|--:|")
    for study in regression, families, series:
        for words, level, covered in study.coverages(repeats):
            print(f"| {words} | {percent(level, 0)} | {percent(covered)} |", flush=True)
    print(
        "\n| design | between | within | the sd's interval covers | no maximum |"
        "\n|---|--:|--:|--:|--:|"
    )
    for words, *shares in groups.rows(repeats):
        print(f"| {' | '.join([words, *map(percent, shares)])} |", flush=True)
    print("\n| design | true null rejected | the interval covers | no maximum |\n|---|--:|--:|--:|")
    for words, *shares in lifetimes.rows(repeats):
        print(f"| {' | '.join([words, *map(percent, shares)])} |", flush=True)
    print("\n| design | likelihood | L-moments | moments |\n|---|--:|--:|--:|")
    for words, *shares in floods.rows(repeats):
        print(f"| {' | '.join([words, *map(percent, shares)])} |", flush=True)
    print("\n| curve | the band covers | the test rejects | error over mgcv's |\n|---|--:|--:|--:|")
    for words, covered, rejected, error in smooths.rows(repeats):
        print(f"| {words} | {percent(covered)} | {percent(rejected)} | {error:.2f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

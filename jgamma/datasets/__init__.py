"""Small real data sets. NOTICE.md, beside the files, gives their sources and licences."""

from importlib import resources
from typing import Any, NamedTuple

import pandas as pd

__all__ = ["Network", "fulda", "gbsg2", "karate", "potomac", "rossi"]

_FULDA_AREA_KM2 = 2976.41


class Network(NamedTuple):
    """A table of nodes, and one of the undirected edges between them."""

    nodes: pd.DataFrame
    edges: pd.DataFrame


def fulda() -> pd.DataFrame:
    """Daily weather and flow of the river Fulda, Germany, from 1979 to 1988.

    Indexed by date, with `precip_mm`, the mean, least and greatest temperature (`temp_c`,
    `temp_min_c`, `temp_max_c`), and the flow as `flow_m3s` and as `flow_mm`: millimetres a day
    over the catchment of 2976.41 km^2.

    Examples
    --------
    >>> fulda().shape
    (3653, 6)
    """
    raw = _read("fulda_climate.csv", skiprows=[1])  # the second line holds the units
    names = {
        "Prec": "precip_mm",
        "tmean": "temp_c",
        "tmin": "temp_min_c",
        "tmax": "temp_max_c",
        "Q": "flow_m3s",
    }
    table = raw[list(names)].rename(columns=names)
    table.index = pd.DatetimeIndex(pd.to_datetime(raw["date"], format="%d.%m.%Y"), freq="D")
    return table.assign(flow_mm=table["flow_m3s"] * 86.4 / _FULDA_AREA_KM2)


def potomac() -> pd.DataFrame:
    """The Potomac's greatest flow at Point of Rocks, Maryland, in each year from 1895 to 2000.

    Indexed by the water `year`, which ends in September, with `peak_cfs` in cubic feet a second.

    Examples
    --------
    >>> int(potomac()["peak_cfs"].idxmax())
    1936
    """
    return _read("potomac.csv", index_col="year")


def gbsg2() -> pd.DataFrame:
    """Recurrence-free survival of 686 women with breast cancer (Schumacher et al. 1994).

    `time` is in days. Despite its name, `cens` is 1 for an event and 0 for a censored time.
    The covariates are hormonal therapy (`horTh`), `age`, menopausal status (`menostat`), tumour
    size and grade (`tsize`, `tgrade`), positive nodes (`pnodes`), and progesterone and oestrogen
    receptors (`progrec`, `estrec`).

    Examples
    --------
    >>> int(gbsg2()["cens"].sum())
    299
    """
    return _read("gbsg2.csv")


def rossi() -> pd.DataFrame:
    """A randomized trial of financial aid to 432 released prisoners (Rossi et al. 1980).

    `week` is the time to the first arrest if `arrest` is 1, and otherwise the 52 weeks of
    follow-up. `fin` is the aid. The covariates are `age`, `race`, work experience (`wexp`),
    marriage (`mar`), parole (`paro`) and prior convictions (`prio`).

    Examples
    --------
    >>> int(rossi()["arrest"].sum())
    114
    """
    return _read("rossi.csv")


def karate() -> Network:
    """The 78 ties among the 34 members of a karate club that split in two (Zachary 1977).

    `nodes` is indexed by member, from 0, and has the `club` that each joined. `edges` has
    `source`, `target` and `weight`, the number of settings in which the two met.

    Examples
    --------
    >>> nodes, edges = karate()
    >>> len(nodes), len(edges)
    (34, 78)
    """
    return Network(_read("karate_members.csv", index_col="member"), _read("karate_ties.csv"))


def _read(name: str, **options: Any) -> pd.DataFrame:
    with (resources.files(__name__) / name).open(encoding="utf-8") as file:
        return pd.read_csv(file, **options)

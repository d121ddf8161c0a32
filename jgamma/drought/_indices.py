"""The public indices, and the forms that their data may have."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from jgamma._data import Column, as_frame, is_table, read_count
from jgamma._numerics.arrays import Floats, check_choice
from jgamma.drought._calendar import Calendar, are_dates
from jgamma.drought._cells import Index
from jgamma.drought._scores import gamma_scores, loglogistic_scores

_ZERO_SHARES = {"middle": 0.5, "top": 1.0}
_LONGEST_SCALE = 120


def spi(
    precipitation: Any, scale: int = 3, calibration: Any = None, *, zeros: str = "middle"
) -> Any:
    """The Standardized Precipitation Index (McKee et al. 1993).

    It is the normal score of the rain in the last `scale` months, under a gamma with a mass at zero
    that is fitted by likelihood to that calendar month's sums. It is cut at -5 and 5.

    Parameters
    ----------
    precipitation : Series, table or DataArray
        Monthly totals, in any unit. A Series is indexed by dates or periods. A table has a column
        for each station, and dates as its index, in a column, or as columns named year and month.
        A DataArray has one dimension of dates, in any calendar; in dask chunks it stays lazy.
    scale : int
        How many months are summed, up to 120.
    calibration : pair of years or dates, optional
        The period that is fitted, with both ends included, such as (1991, 2020). By default it is
        the whole record. It must have at least 20 years.
    zeros : {"middle", "top"}
        Where in the mass at zero a sum of 0 is scored. At the top, as in much other software, no
        rain counts as wet wherever most years have none (Stagge et al. 2015).

    Returns
    -------
    Series, table or DataArray
        Of the kind given, with the same labels. It is NaN where a sum lacks any of its months.

    Warns
    -----
    DataWarning
        If a series that has values has too few to calibrate. A single one is refused.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> months = pd.period_range("1981-01", "2020-12", freq="M")
    >>> rain = pd.Series(50.0 + months.year % 7 * 10, months)
    >>> print(spi(rain, scale=6).round(1).tail(1).tolist())
    [0.6]
    """
    check_choice("zeros", zeros, tuple(_ZERO_SHARES))
    score = functools.partial(gamma_scores, zero_share=_ZERO_SHARES[zeros])
    return _apply("spi", "precipitation", precipitation, scale, calibration, score)


def spei(balance: Any, scale: int = 3, calibration: Any = None) -> Any:
    """The Standardized Precipitation Evapotranspiration Index (Vicente-Serrano et al. 2010).

    `balance` is each month's precipitation less its potential evapotranspiration. Its sums are
    fitted by a log-logistic of three parameters and unbiased L-moments, as in R's package SPEI.
    A sum beyond the end of that distribution scores -5 or 5. All else is as in `spi`.
    """
    return _apply("spei", "balance", balance, scale, calibration, loglogistic_scores)


def _apply(
    kind: str,
    name: str,
    data: Any,
    scale: Any,
    calibration: Any,
    score: Callable[..., Floats],
) -> Any:
    if (scale := read_count("scale", scale, 1)) > _LONGEST_SCALE:
        raise ValueError(f"scale is in months, and at most {_LONGEST_SCALE}, but is {scale}")

    def index_at(dates: pd.Index) -> Index:
        return Index(name, scale, Calendar.read(name, dates, calibration), score, kind == "spi")

    if isinstance(data, pd.Series):
        return pd.Series(
            index_at(data.index)(Column.read(name, data).values), data.index, name=data.name
        )
    if hasattr(data, "data_vars"):
        raise TypeError(f"{name} is a Dataset; give one of its variables, {list(data.data_vars)}")
    if hasattr(data, "dims"):
        attrs = {"long_name": f"{kind.upper()} of {scale} months", "units": "1"}
        return _of_grid(name, data, index_at).rename(kind).assign_attrs(attrs)
    if is_table(data):
        return _of_table(name, data, index_at)
    raise TypeError(
        f"{name} must be a Series, a table or a DataArray with dates, not {type(data).__name__}; "
        "use pd.Series(x, pd.period_range('1980-01', periods=len(x), freq='M')), from its own month"
    )


def _of_grid(name: str, data: Any, index_at: Callable[[pd.Index], Index]) -> Any:
    import xarray

    dated = [dim for dim in data.dims if dim in data.indexes and are_dates(data.indexes[dim])]
    if len(dated) != 1 and "time" not in dated:
        raise ValueError(
            f"{name} needs one dimension whose coordinate holds dates, but of {data.dims} "
            f"{len(dated)} do; decode its times, or name the right one 'time'"
        )
    if data.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold numbers, not {data.dtype}")
    time = "time" if "time" in dated else dated[0]
    if data.chunks and len(data.chunksizes[time]) > 1:  # as from a file for each year
        data = data.chunk(dict.fromkeys(data.dims, "auto") | {time: -1})
    result = xarray.apply_ufunc(
        index_at(data.indexes[time]),
        data,
        input_core_dims=[[time]],
        output_core_dims=[[time]],
        dask="parallelized",
        dask_gufunc_kwargs={"meta": np.empty((0,) * data.ndim)},
        keep_attrs=True,  # for those of the coordinates
    )
    result.attrs = {}
    return result.transpose(*data.dims)


def _of_table(name: str, data: Any, index_at: Callable[[pd.Index], Index]) -> Any:
    """Columns of times are returned as they are."""
    frame = pd.DataFrame(data if isinstance(data, Mapping) else as_frame(name, data))
    is_time = np.array([_holds_times(key, column) for key, column in frame.items()], bool)
    dates, stations = frame.index, frame.loc[:, ~is_time]
    if is_time.any() and not are_dates(dates):
        times = frame.loc[:, is_time]
        dates = times.set_index(list(times)).index
    index = index_at(dates)
    columns = [Column.read(f"{name} column {key!r}", x).values for key, x in stations.items()]
    scores = index(np.reshape(columns, (-1, len(frame))), list(stations))
    other = nw.from_native(data, eager_only=True, pass_through=True)
    if isinstance(other, nw.DataFrame) and not isinstance(data, pd.DataFrame):
        pairs = zip(stations, scores, strict=True)
        return other.with_columns(
            nw.new_series(str(key), x, backend=other.implementation) for key, x in pairs
        ).to_native()
    found = pd.DataFrame(scores.T, frame.index, stations.columns)
    if not is_time.any():
        return found
    return pd.concat([found, frame.loc[:, is_time]], axis=1).iloc[
        :, np.argsort(np.argsort(is_time, kind="stable"))
    ]


def _holds_times(key: Any, column: pd.Series) -> bool:
    if str(key).lower() in ("year", "month", "day", "date", "time"):
        return True
    return column.dtype.kind not in "biuf" and are_dates(pd.Index(column))

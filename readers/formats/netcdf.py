"""NetCDF that follows the CF conventions, as reanalyses such as ERA5 do. It needs the extra `netcdf`."""

import math
from typing import Any

import numpy as np
import polars as pl

from ...schemas.errors import Fault, InputError
from .grid import Sheet, check_cells, structured

MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")


def netcdf_sheets(name: str, data: bytes) -> list[Sheet]:
    """One table for each set of dimensions that includes the time. Other dimensions become columns."""
    try:
        import netCDF4
    except ImportError:
        cure = "Install Nightplan with its extra `netcdf`, or convert the file to CSV"
        raise InputError(Fault(name, "reading NetCDF needs the package netCDF4", cure)) from None
    try:
        # The name is a dummy, since the library would take a real one for a path or an address.
        with netCDF4.Dataset("memory.nc", memory=data) as dataset:
            variables = dataset.variables
            times = {key: each for key, each in variables.items() if _is_time(each)}
            groups: dict[tuple[str, ...], list[Any]] = {}
            for key, each in variables.items():
                timed = any(time.dimensions[0] in each.dimensions for time in times.values())
                if (
                    timed
                    and key not in times
                    and not key.endswith(("bnds", "bounds"))
                    and np.dtype(each.dtype).kind in "fiu"
                ):
                    groups.setdefault(each.dimensions, []).append(each)
            sheets = [_sheet(name, dataset, list(times.values()), group) for group in groups.values()]
    except (OSError, RuntimeError, ValueError, OverflowError, TypeError, IndexError, KeyError) as error:
        problem = f"the NetCDF file is damaged, or its calendar is not the usual one ({error})"
        raise InputError(Fault(name, problem, "Download it again")) from None
    if not sheets:
        problem = "no variable runs along a time with units such as 'hours since 1900-01-01'"
        raise InputError(Fault(name, problem, "Export a time series"))
    return sheets


def _is_time(variable: Any) -> bool:
    return variable.ndim == 1 and " since " in str(getattr(variable, "units", ""))


def _stamps(time: Any, numbers: np.ndarray) -> pl.Series:
    from netCDF4 import num2date

    calendar = getattr(time, "calendar", "standard")
    moments = num2date(
        numbers, time.units, calendar, only_use_cftime_datetimes=False, only_use_python_datetimes=True
    )
    return pl.Series(np.array(moments, "datetime64[us]")).dt.round("1s").dt.strftime("%Y-%m-%dT%H:%M:%SZ")


def _text(values: Any) -> pl.Series:
    if np.asarray(values).dtype.kind not in "fiu":
        return pl.Series([str(each) for each in np.ravel(values)])
    if values.dtype.kind != "f" and not np.ma.is_masked(values):
        return pl.Series(np.ravel(np.ma.getdata(values)).astype(np.int64)).cast(pl.String)
    numbers = np.ma.filled(values.astype(np.float32 if values.dtype.itemsize <= 4 else float), np.nan)
    return pl.Series(numbers.ravel(), nan_to_null=True).cast(pl.String)


def _sheet(name: str, dataset: Any, times: list[Any], group: list[Any]) -> Sheet:
    dimensions, shape = group[0].dimensions, group[0].shape
    check_cells(name, math.prod(shape) * (len(group) + len(shape)))
    columns, facts = {}, {}
    for axis, dimension in enumerate(dimensions):
        index = np.arange(math.prod(shape)) // max(math.prod(shape[axis + 1 :]), 1) % max(shape[axis], 1)
        if own := [time for time in times if time.dimensions == (dimension,)]:
            time = min(own, key=lambda each: each.name != "valid_time")
            if (bounds := dataset.variables.get(getattr(time, "bounds", None))) is not None:
                columns["start"], columns["end"] = (_stamps(time, bounds[:, n]).gather(index) for n in (0, 1))
            else:
                columns[time.name] = _stamps(time, time[:]).gather(index)
            continue
        known = dimension in dataset.variables and dataset.variables[dimension].ndim == 1
        labels = _text(dataset.variables[dimension][:] if known else np.arange(shape[axis]))
        if len(labels) == 1:
            facts[{"lat": "latitude", "lon": "longitude"}.get(dimension, dimension)] = labels[0]
        else:
            columns[dimension] = labels.gather(index)
    for variable in group:
        unit = getattr(variable, "units", "")
        columns[f"{variable.name} ({unit})" if unit else variable.name] = _text(variable[:])
    return structured(name, columns, facts, ", ".join(variable.name for variable in group))

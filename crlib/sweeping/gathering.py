"""Joins the cells' results, which may differ in variables, types, dimensions and coordinates."""

import math
from collections.abc import Hashable, Iterable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crlib.copulas import Array

#: Up to this many labels are joined even if the cells share none of them.
FEW_LABELS = 100
#: For each of numpy's kinds but text, what marks an absent value.
ABSENT: dict[str, Any] = dict.fromkeys("biufc", np.nan) | {"M": "NaT", "m": "NaT"}


def _labels(parts: list[xr.Dataset], dim: Hashable) -> pd.Index | None:
    """None if the dimension must be joined by position: its labels fail, or are each cell's own."""
    indexes = [part.indexes.get(dim) for part in parts if dim in part.dims]
    labelled = [x for x in indexes if x is not None and x.is_unique]
    if len(labelled) < len(indexes) or len({ABSENT.get(x.dtype.kind) for x in labelled}) > 1:
        return None
    joined = reduce(lambda a, b: a.union(b, None if a.dtype.kind in ABSENT else False), labelled)
    return joined if len(joined) <= max(2 * max(map(len, labelled)), FEW_LABELS) else None


def _alike(arrays: list[Array], padded: bool) -> tuple[list[Array], Any]:
    """In one type, with its mark for an absent value. NaN fits any type, and text holds any mix."""
    known = [x for x in arrays if x.dtype.kind != "f" or not np.isnan(x).all()] or arrays
    kinds = {"f" if x.dtype.kind in "biufc" else x.dtype.kind for x in known}
    if len(kinds) > 1 or not kinds <= ABSENT.keys():
        return [np.where(pd.isna(x), "", x.astype(str)).astype(object) for x in arrays], ""
    dtype = np.result_type(*{x.dtype for x in known})
    if dtype.kind in "biu" and (padded or len(known) < len(arrays)):
        dtype = np.dtype(float)
    return [x.astype(dtype) for x in arrays], 0 if dtype.kind in "biu" else ABSENT[dtype.kind]


def _agreed(attributes: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    return xr.merge([xr.Dataset(attrs=x) for x in attributes], combine_attrs="drop_conflicts").attrs


def gathered(results: dict[int, xr.Dataset], grid: dict[str, int]) -> xr.Dataset:
    """`results` holds the finished cells by their number in the grid, whose sizes are given."""
    parts, cells = list(results.values()), math.prod(grid.values())
    labels = {dim: _labels(parts, dim) for dim in {dim for part in parts for dim in part.dims}}
    sizes = {
        dim: max(part.sizes.get(dim, 0) for part in parts) if index is None else len(index)
        for dim, index in labels.items()
    }

    def places(number: int, dim: Hashable) -> Array:
        part, index = results[number], labels[dim]
        return np.arange(part.sizes[dim]) if index is None else index.get_indexer(part.indexes[dim])

    def stacked(own: dict[int, xr.Variable]) -> xr.Variable:
        dims = list(dict.fromkeys(dim for x in own.values() for dim in x.dims))
        short = any(size < sizes[dim] for x in own.values() for dim, size in x.sizes.items())
        arrays = [x.to_base_variable().set_dims(dims).values for x in own.values()]
        arrays, absent = _alike(arrays, short or len(own) < cells)
        whole = np.full((cells, *(sizes[dim] for dim in dims)), absent, arrays[0].dtype)
        for (number, x), values in zip(own.items(), arrays):
            spots = (places(number, k) if k in x.dims else np.arange(sizes[k]) for k in dims)
            whole[np.ix_(np.array([number]), *spots)] = values
        return xr.Variable([*grid, *dims], whole.reshape(*grid.values(), *whole.shape[1:]))

    variables, coordinates = {}, {}
    for name in dict.fromkeys(name for part in parts for name in part.variables):
        own = {i: part.variables[name] for i, part in results.items() if name in part.variables}
        attributes = _agreed(x.attrs for x in own.values())
        if (index := labels.get(name)) is not None:
            coordinates[name] = xr.Variable([name], index.values, attributes)
            continue
        (every := stacked(own)).attrs = attributes
        if not any(name in part.coords for part in parts):
            variables[name] = every
            continue
        by_cell = every.values.reshape(cells, *every.shape[len(grid) :])[list(results)]
        first = xr.Variable(every.dims[len(grid) :], by_cell[0], attributes)
        if all(first.equals(first.copy(data=x)) for x in by_cell):
            coordinates[name] = first
        else:
            coordinates[f"{name}_label" if name in labels else name] = every
    return xr.Dataset(variables, coordinates, _agreed(part.attrs for part in parts))

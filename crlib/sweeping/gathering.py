"""Joins the cells' results, which may differ in variables, dimensions and coordinates."""

from collections.abc import Hashable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

CELL = "crlib cell"


def _by_position(results: list[xr.Dataset]) -> set[Hashable]:
    """The dimensions that have no labels to join on: none at all, or repeated ones."""
    return {
        dim
        for found in results
        for dim in found.dims
        if dim not in found.indexes or not found.indexes[dim].is_unique
    }


def _joinable(found: xr.Dataset, positional: set[Hashable]) -> xr.Dataset:
    """With every coordinate but the labels as a variable, and positions where labels fail."""
    own = positional & set(found.dims)
    labels = {
        f"{dim}_label": found[dim].variable.to_base_variable() for dim in own & set(found.indexes)
    }
    found = found.drop_encoding().reset_coords().drop_vars(own, errors="ignore").assign(labels)
    return found.assign_coords({dim: np.arange(found.sizes[dim]) for dim in own})


def _completed(parts: list[xr.Dataset]) -> tuple[list[xr.Dataset], dict[Hashable, Any]]:
    """Each variable with all the dimensions that it has in any cell, and its value where absent."""
    dims: dict[Hashable, dict[Hashable, None]] = {}
    absent: dict[Hashable, Any] = {}
    for name, variable in ((k, v) for part in parts for k, v in part.data_vars.items()):
        dims.setdefault(name, {}).update(dict.fromkeys(variable.dims))
        if variable.dtype.kind in "OUST":
            absent[name] = ""
    labels = {
        dim: reduce(
            lambda a, b: a.union(b, sort=None if a.dtype.kind in "iufmM" else False),
            (part.indexes[dim] for part in parts if dim in part.dims),
        )
        for dim in {dim for part in parts for dim in part.dims}
    }

    def widened(part: xr.Dataset) -> xr.Dataset:
        same = all(part.indexes[dim].equals(labels[dim]) for dim in part.dims)
        part = part if same else part.reindex({k: labels[k] for k in part.dims}, fill_value=absent)
        return part.assign(
            {
                name: x.expand_dims(
                    {k: labels[k] for k in dims[name] if k not in x.dims}
                ).transpose(*dims[name])
                for name, x in part.data_vars.items()
            }
        )

    return list(map(widened, parts)), absent


def gathered(results: dict[int, xr.Dataset], dims: list[str], shape: tuple[int, ...]) -> xr.Dataset:
    """`results` holds the finished cells by their number in the grid."""
    if not results:
        return xr.Dataset()
    positional = _by_position(list(results.values()))
    parts, absent = _completed([_joinable(found, positional) for found in results.values()])
    index = pd.Index(results, name=CELL)
    joined = xr.concat(
        parts,
        index,
        "all",
        "minimal",
        fill_value=absent,
        join="outer",
        combine_attrs="drop_conflicts",
    )
    coordinates = {x for found in results.values() for x in found.coords} - set(joined.coords)
    for name in {f"{x}_label" if x in positional else x for x in coordinates | positional} & set(
        joined
    ):
        every = joined[name].variable  # without other coordinates, which may differ between cells
        first = every.isel({CELL: 0})
        joined = joined.assign_coords({name: first if first.broadcast_equals(every) else every})
    joined = joined.reindex({CELL: np.arange(np.prod(shape))}, fill_value=absent)
    grid = pd.MultiIndex.from_product(list(map(range, shape)), names=dims)
    joined = joined.drop_vars(CELL).assign_coords(xr.Coordinates.from_pandas_multiindex(grid, CELL))
    joined = joined.unstack(CELL).transpose(*dims, ...).drop_vars(positional)
    for name in positional:  # repeated labels that all cells share are labels again
        if (key := f"{name}_label") in joined and joined[key].dims == (name,):
            joined = joined.drop_vars(key).assign_coords({name: joined[key].variable})
    padded_flags = [k for k, x in joined.items() if x.dtype == object and k not in absent]
    return joined.assign({name: joined[name].astype(float) for name in padded_flags})

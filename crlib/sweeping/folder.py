"""The output folder: a notebook and a result for each finished cell, and `results.nc`."""

import hashlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from crlib.results import save, stamp, text, to_json, write_atomically
from crlib.sweeping.execution import Outcome, versions
from crlib.sweeping.plan import Cell, Plan, seeds


class Folder:
    """A cell's file name is a hash of all that its numbers depend on, so none can go stale."""

    def __init__(self, root: Path, plan: Plan) -> None:
        self.root, self.plan = root, plan
        self._shared = to_json([plan.notebook, versions()])

    def path(self, cell: Cell, suffix: str) -> Path:
        key = hashlib.sha256((self._shared + to_json(cell.parameters)).encode()).hexdigest()
        return self.root / "cells" / f"{key[:20]}{suffix}"

    def result(self, cell: Cell) -> xr.Dataset | None:
        """None unless the cell is finished and its files are whole."""
        try:
            found = xr.load_dataset(self.path(cell, ".nc"), engine="h5netcdf")
        except (OSError, ValueError):
            return None
        return found if self.path(cell, ".ipynb").exists() else None

    def keep(self, cell: Cell, outcome: Outcome) -> str | None:
        """Store an outcome. Returns a report if the cell failed."""
        error, result = outcome.error, xr.Dataset()
        if outcome.result is not None:
            try:
                result = xr.load_dataset(io.BytesIO(outcome.result))
            except (OSError, ValueError):
                error = "the notebook's output is not a netCDF file"
        failed = self.path(cell, ".failed.ipynb")
        notebook = failed if error else self.path(cell, ".ipynb")
        write_atomically(notebook, lambda partial: partial.write_bytes(outcome.notebook))
        if error:
            return f"{cell.label}: {error}\n  see {notebook}"
        save(result, self.path(cell, ".nc"))  # last, because it marks the cell as finished
        failed.unlink(missing_ok=True)
        return None

    def gather(self) -> xr.Dataset:
        """Every finished cell in one Dataset; the others are NaN and not `completed`."""
        plan, cells = self.plan, self.plan.cells()
        results = {c.position: found for c in cells if (found := self.result(c)) is not None}
        shape, axes = tuple(map(len, plan.axes.values())), dict(plan.axes)
        if "copula" in axes and all(isinstance(name, str) for name in axes["copula"]):
            results = {
                position: found.squeeze("copula", drop=True)
                if found.sizes.get("copula") == 1
                else found
                for position, found in results.items()
            }
        taken = {name for found in results.values() for name in [*found.variables, *found.dims]}
        dims = [f"{name}_grid" if name in taken else name for name in axes]
        gathered = _stacked(results, dims, shape)
        notebooks = text(
            f"cells/{self.path(c, '.ipynb').name}" if c.position in results else "" for c in cells
        ).reshape(shape)
        gathered = gathered.assign(completed=(dims, notebooks != ""), notebook=(dims, notebooks))
        gathered = gathered.assign_coords(dict(zip(dims, map(_coordinate, axes.values()))))
        used = seeds(plan)
        settings = {"grid": axes, "fixed": plan.fixed, "cases": plan.cases}
        gathered = stamp(gathered, "sweep", settings | {"notebook": plan.notebook_path.name})
        single = len(used) == 1 and isinstance(used[0], int) and abs(used[0]) < 2**63
        return gathered.assign_attrs(
            versions=to_json(versions()), seed=used[0] if single else to_json(used)
        )

    def tidy(self) -> None:
        """Remove what a killed sweep left half written. Call this only with the lock held."""
        for folder in (self.root, self.root / "cells"):
            for path in folder.glob(".*.partial"):
                if re.search(r"\.[0-9a-f]{32}\.partial$", path.name):
                    path.unlink()


def _coordinate(values: list[Any]) -> Any:
    """Numbers stay numbers. Anything else, such as a pair or null, is labelled by its JSON."""
    if all(isinstance(value, int | float) for value in values):
        return values
    return text(value if isinstance(value, str) else to_json(value) for value in values)


def _stacked(
    results: dict[tuple[int, ...], xr.Dataset], dims: list[str], shape: tuple[int, ...]
) -> xr.Dataset:
    """Cells may differ in their variables and their coordinates, as when the method is swept."""
    coordinates: dict[Any, Any] = {}
    for found in results.values():
        for name, index in found.indexes.items():
            known = coordinates.get(name, index)
            coordinates[name] = known.union(
                index, sort=None if index.dtype.kind in "iuf" else False
            )
    gathered = xr.Dataset(coords={name: np.asarray(index) for name, index in coordinates.items()})
    for name in dict.fromkeys(name for found in results.values() for name in found.data_vars):
        parts = {position: found[name] for position, found in results.items() if name in found}
        first = next(iter(parts.values()))
        sizes = [
            len(coordinates[d]) if d in coordinates else max(p.sizes[d] for p in parts.values())
            for d in first.dims
        ]
        dtype = np.result_type(*{part.dtype for part in parts.values()})
        whole = sum(part.size for part in parts.values()) == np.prod([*shape, *sizes])
        values = np.zeros([*shape, *sizes], dtype)
        if dtype.kind in "OUS":
            values = np.full(values.shape, "", object)
        elif not whole:
            values = np.full(values.shape, np.nan)
        for position, part in parts.items():
            places = [
                coordinates[d].get_indexer(part.indexes[d]) if d in part.indexes else range(size)
                for d, size in part.transpose(*first.dims).sizes.items()
            ]
            where: Any = (*position, *np.ix_(*places))
            values[where] = part.transpose(*first.dims).values.astype(values.dtype)[()]
        gathered[name] = (*dims, *first.dims), values
    return gathered

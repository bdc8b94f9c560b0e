"""The output folder: a notebook and a result for each finished cell, and `results.nc`."""

import hashlib
import io
import json
import re
from pathlib import Path
from typing import Any

import xarray as xr

from crlib.errors import DataError
from crlib.files import write_atomically
from crlib.results import stamp, text, to_json
from crlib.storage import load, save
from crlib.sweeping.execution import Outcome
from crlib.sweeping.fingerprint import MODULES, unchanged, versions
from crlib.sweeping.gathering import gathered
from crlib.sweeping.plan import Cell, Plan, seeds


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def marker(results: xr.Dataset, name: str) -> xr.DataArray:
    """The sweep's own `completed` or `notebook`, even if the user's result has that name."""
    while f"cell_{name}" in results.variables:
        name = f"cell_{name}"
    return results[name]


class Folder:
    """A cell's file name is a hash of its parameters and code. Its notebook lists other modules."""

    def __init__(self, root: Path, plan: Plan) -> None:
        self.root, self.plan = root, plan
        self.versions = versions(plan.notebook, plan.own_folder)
        self._shared, self._results = to_json(self.versions), root / "results.nc"

    def path(self, cell: Cell, suffix: str) -> Path:
        key = _digest((self._shared + to_json(cell.parameters)).encode())
        return self.root / "cells" / f"{key[:20]}{suffix}"

    def result(self, cell: Cell) -> xr.Dataset | None:
        """None unless the cell is finished and its files are whole."""
        try:
            content, notebook = (self.path(cell, x).read_bytes() for x in (".nc", ".ipynb"))
            whole = (
                json.loads(notebook)["cells"]
                and unchanged(json.loads(notebook)["metadata"].get(MODULES, {}))
                and _digest(content) == self.path(cell, ".sha256").read_text()
            )
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return xr.load_dataset(self.path(cell, ".nc"), engine="h5netcdf") if whole else None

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
        save(result, self.path(cell, ".nc"))
        digest = _digest(self.path(cell, ".nc").read_bytes())  # last: it marks the cell as finished
        write_atomically(self.path(cell, ".sha256"), lambda partial: partial.write_text(digest))
        failed.unlink(missing_ok=True)
        return None

    def gather(self) -> xr.Dataset:
        """Every finished cell in one Dataset; the others are NaN and not `completed`."""
        plan, cells = self.plan, self.plan.cells()
        results = {i: found for i, c in enumerate(cells) if (found := self.result(c)) is not None}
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
        joined = gathered(results, dims, shape)
        names = text(self._name(c) if i in results else "" for i, c in enumerate(cells)).reshape(
            shape
        )
        for name, values in {"completed": names != "", "notebook": names}.items():
            while name in {*taken, *dims}:
                name = f"cell_{name}"
            joined[name] = dims, values
        joined = joined.assign_coords(dict(zip(dims, map(_coordinate, axes.values()))))
        used = seeds(plan)
        settings = {"grid": axes, "fixed": plan.fixed, "cases": plan.cases}
        joined = stamp(joined, "sweep", settings | {"notebook": plan.notebook_path.name})
        single = len(used) == 1 and isinstance(used[0], int) and abs(used[0]) < 2**63
        return joined.assign_attrs(versions=self._shared, seed=used[0] if single else to_json(used))

    def _name(self, cell: Cell) -> str:
        return f"cells/{self.path(cell, '.ipynb').name}"

    def set_aside_stale_results(self) -> None:
        """If `results.nc` holds anything that this sweep would not, give it another name."""
        if not self._results.exists():
            return
        try:
            held = set(marker(load(self._results), "notebook").values.flat) - {""}
        except (DataError, KeyError):
            held = {"unknown"}
        whole = (
            cell
            for cell in self.plan.cells()
            if self._name(cell) in held and self.result(cell) is not None
        )
        if held - set(map(self._name, whole)):
            key = _digest(self._results.read_bytes())[:8]
            self._results.replace(self.root / f"earlier-results-{key}.nc")

    def write_results(self) -> xr.Dataset:
        results = self.gather()
        if marker(results, "completed").any():
            save(results, self._results)
        return results

    def tidy(self) -> None:
        """Remove what a killed sweep left half written. Call this only with the lock held."""
        for folder in (self.root, self.root / "cells"):
            for path in folder.glob(".*.partial"):
                if re.search(r"\.[0-9a-f]{32}\.partial$", path.name):
                    path.unlink()


def _coordinate(values: list[Any]) -> Any:
    """Numbers stay numbers, if netCDF can hold them. Anything else is labelled by its JSON."""
    largest = 2**53 if any(isinstance(value, float) for value in values) else 2**63
    if all(isinstance(x, float) or (isinstance(x, int) and abs(x) < largest) for x in values):
        return values
    return text(value if isinstance(value, str) else to_json(value) for value in values)

"""The output folder: each finished run's notebook, result and record, and `results.nc`."""

import io
import json
import re
from collections import defaultdict
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from crlib.errors import DataError
from crlib.files import write_atomically
from crlib.results import stamp, text, to_json
from crlib.storage import load, read_netcdf, save
from crlib.sweeping.gathering import gathered
from crlib.sweeping.notebook import essence, sources
from crlib.sweeping.plan import Cell, Plan
from crlib.sweeping.sources import digest, state, versions

if TYPE_CHECKING:  # a finished sweep need not wait for papermill
    from crlib.sweeping.execution import Outcome


def marker(results: xr.Dataset, name: str) -> xr.DataArray:
    """The sweep's own `completed` or `notebook`, even if the user's result has that name."""
    while f"cell_{name}" in results.variables:
        name = f"cell_{name}"
    return results[name]


class Folder:
    """A run's files are named by a hash of what was asked, and by one of what it used.

    So the run that replaces a stale one leaves that one's files as they are.
    """

    def __init__(self, root: Path, plan: Plan) -> None:
        self.root, self.plan, self.versions = root, plan, versions()
        code = list(map(essence, sources(plan.notebook)))
        self._shared = digest([code, plan.inputs, self.versions["crlib"], self.versions["python"]])
        #: The run of each finished cell, by the cell's number.
        self.runs: dict[int, Path] = {}

    def _stem(self, cell: Cell) -> Path:
        return self.root / "cells" / digest(self._shared + to_json(cell.parameters))

    def survey(self) -> tuple[dict[int, Path], dict[int, list[str]]]:
        """The cells' current runs, and for the stale cells what has changed."""
        now, records = cache(partial(state, folder=self.plan.folder)), defaultdict(list)
        for path in sorted(self.root.glob("cells/*-*.json"), key=lambda x: x.stat().st_mtime):
            records[path.with_name(path.name.split("-")[0])].append(path)
        runs, changes = dict[int, Path](), {}
        for number, cell in enumerate(self.plan.cells()):
            for path in records[self._stem(cell)]:
                if (used := _whole(path)) is not None:
                    changes[number] = [k.split(" ", 1)[1] for k, x in used.items() if now(k) != x]
                    runs |= {} if changes[number] else {number: path}
        return runs, {number: each for number, each in changes.items() if number not in runs}

    def keep(self, number: int, cell: Cell, outcome: "Outcome") -> str | None:
        """Store an outcome. Returns a report if the cell failed."""
        error, content, stem = outcome.error, outcome.result or b"", self._stem(cell)
        try:
            if outcome.result is not None:
                read_netcdf(io.BytesIO(content))
        except (OSError, ValueError) as raised:
            error = f"the notebook's output cannot be read as netCDF ({str(raised)[:100]})"
        failed = stem.with_suffix(".failed.ipynb")
        if error:
            _write(failed, outcome.notebook.encode())
            return f"{cell.label}: {error}\n  see {failed}"
        # What only a worker has cannot be watched from here.
        used = {k: x for k, x in sorted(outcome.used.items()) if state(k, self.plan.folder)}
        run = self.runs[number] = stem.with_name(f"{stem.name}-{digest(used)[:8]}.json")
        _write(run.with_suffix(".ipynb"), outcome.notebook.encode())
        _write(run.with_suffix(".nc"), content)
        _write(run, json.dumps({"result": digest(content), "used": used}, indent=1).encode())
        failed.unlink(missing_ok=True)
        return None

    def _notebooks(self) -> list[str]:
        runs = map(self.runs.get, range(len(self.plan.cells())))
        return [f"cells/{run.stem}.ipynb" if run else "" for run in runs]

    def stored(self, set_aside: bool) -> xr.Dataset | None:
        """`results.nc`, if it is just what `gather` would give.

        If it holds anything that this sweep would not, `set_aside` gives it another name.
        """
        if not (path := self.root / "results.nc").exists():
            return None
        try:
            held = list(marker(results := load(path), "notebook").values.flat)
            if held == self._notebooks() and results.attrs["settings"] == to_json(
                self.plan.settings
            ):
                return results
        except (DataError, KeyError):
            held = ["unknown"]
        if set_aside and set(held) - {"", *self._notebooks()}:
            path.replace(self.root / f"earlier-results-{digest(path.read_bytes())[:8]}.nc")
        return None

    def gather(self) -> xr.Dataset:
        """Every finished cell in one Dataset; the others are NaN and not `completed`."""
        axes, results = self.plan.axes, {i: self._result(i) for i in sorted(self.runs)}
        taken = {name for found in results.values() for name in [*found.variables, *found.dims]}
        axes = {f"{name}_grid" if name in taken else name: x for name, x in axes.items()}
        grid = {dim: len(values) for dim, values in axes.items()}
        joined, names = gathered(results, grid), text(self._notebooks()).reshape(*grid.values())
        for name, values in {"completed": names != "", "notebook": names}.items():
            while name in {*taken, *grid}:
                name = f"cell_{name}"
            joined[name] = list(grid), values
        joined = joined.assign_coords({dim: _coordinate(values) for dim, values in axes.items()})
        seeds = self.plan.seeds()
        single = len(seeds) == 1 and isinstance(seeds[0], int) and abs(seeds[0]) < 2**63
        return stamp(joined, "sweep", self.plan.settings).assign_attrs(
            versions=to_json(self.versions), seed=seeds[0] if single else to_json(seeds)
        )

    def _result(self, number: int) -> xr.Dataset:
        path, copulas = self.runs[number].with_suffix(".nc"), self.plan.axes.get("copula", [None])
        found = read_netcdf(path) if self.plan.saves else xr.Dataset()
        swept = found.sizes.get("copula") == 1 and all(isinstance(x, str) for x in copulas)
        return found.squeeze("copula", drop=True) if swept else found

    def write_results(self) -> xr.Dataset:
        results = self.gather()
        if self.runs:
            save(results, self.root / "results.nc")
        return results

    def tidy(self) -> None:
        """Remove what a killed sweep left half written. Call this only with the lock held."""
        for path in [*self.root.glob(".*.partial"), *self.root.glob("cells/.*.partial")]:
            if re.search(r"\.[0-9a-f]{32}\.partial$", path.name):
                path.unlink()


def _write(path: Path, content: bytes) -> None:
    write_atomically(path, lambda partial: partial.write_bytes(content))


def _whole(record: Path) -> dict[str, str] | None:
    """What a run used, unless one of its files is damaged."""
    try:
        held, notebook = (
            json.loads(record.with_suffix(x).read_bytes()) for x in (".json", ".ipynb")
        )
        whole = notebook["cells"] and held["result"] == digest(
            record.with_suffix(".nc").read_bytes()
        )
        return held["used"] if whole else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _coordinate(values: list[Any]) -> Any:
    """Numbers stay numbers, if netCDF can hold them. Anything else is labelled by its JSON."""
    largest = 2**53 if any(isinstance(value, float) for value in values) else 2**63
    if all(isinstance(x, float) or (isinstance(x, int) and abs(x) < largest) for x in values):
        return values
    return text(value if isinstance(value, str) else to_json(value) for value in values)

import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import crlib
from crlib.sweeping import fingerprint
from crlib.sweeping.execution import Outcome
from crlib.sweeping.folder import Folder, marker
from crlib.sweeping.plan import DEFAULT_NOTEBOOK, read_plan


@pytest.fixture
def gather(own, tmp_path):
    """Stores these results as cells would, None for one that failed, and reads results.nc."""

    def gather(*results):
        folder = Folder(tmp_path, read_plan(own(*range(len(results)))))
        (tmp_path / "cells").mkdir()
        for cell, result in zip(folder.plan.cells(), results):
            if result is not None:
                folder.keep(cell, Outcome(folder.plan.notebook.encode(), bytes(result.to_netcdf())))
        folder.write_results()
        return crlib.load(tmp_path / "results.nc")

    return gather


def test_units_coordinates_and_dates_survive_a_missing_cell(gather):
    def result(k):
        coordinates = {"t": [1, 2], "w": ("t", [5, 6]), "size": 10 * k}
        day = pd.Timestamp("2020-01-01") + pd.Timedelta(hours=k)
        variables = {"y": ("t", [k, k], {"units": "mg"}), "day": day, "word": "a" * k, "ok": True}
        return xr.Dataset(variables, coordinates)

    found = gather(result(1), None, result(3))
    assert found["y"].attrs["units"] == "mg" and found.coords["w"].values.tolist() == [5, 6]
    assert found["day"][2] == np.datetime64("2020-01-01T03") and found["day"][1].isnull()
    assert list(found["word"]) == ["a", "", "aaa"]
    assert_array_equal(found.coords["size"], [10, np.nan, 30])
    assert_array_equal(found["ok"], [1, np.nan, 1])


def test_a_users_completed_is_kept(gather):
    found = gather(xr.Dataset({"completed": 7}), None)
    assert found["completed"][0] == 7 and list(marker(found, "completed")) == [True, False]


def test_repeated_labels_are_joined_by_position(gather):
    found = gather(*(xr.Dataset({"y": ("t", [k, 2, 3])}, {"t": [1, 1, 2]}) for k in (8, 9)))
    assert found["y"].values.tolist() == [[8, 2, 3], [9, 2, 3]] and list(found["t"]) == [1, 1, 2]


def test_cells_may_differ_in_dimensions_and_sizes(gather):
    found = gather(
        xr.Dataset({"y": ("a", [1])}), xr.Dataset({"y": (("b", "a"), [[2, 3]]), "z": "x"})
    )
    assert_array_equal(found["y"].squeeze("b"), [[1, np.nan], [2, 3]])
    assert list(found["z"]) == ["", "x"]


@pytest.mark.parametrize(
    ("module", "addition", "reruns"),
    [
        ("hazards/bins.py", "# a comment", False),
        ("hazards/bins.py", "MOST_BINS = 21", True),
        ("copulas/families.py", "TINY = 0", True),
        ("plots.py", "COLOURS = []", False),
    ],
)
def test_only_code_that_computes_a_cell_counts(monkeypatch, module, addition, reruns):
    notebook, read = DEFAULT_NOTEBOOK.read_text(), type(DEFAULT_NOTEBOOK).read_text
    before, edited = fingerprint.code_of(notebook, None), fingerprint.PACKAGE / module
    monkeypatch.setattr(
        type(edited), "read_text", lambda x, *a, **k: read(x, *a, **k) + addition * (x == edited)
    )
    assert (fingerprint.code_of(notebook, None) != before) == reruns


def test_a_notebooks_own_modules_count_and_its_prose_does_not(tmp_path):
    def code(prose, value):
        (tmp_path / "deeper.py").write_text(f"VALUE = {value}")
        cells = [
            nbformat.v4.new_markdown_cell(prose),
            nbformat.v4.new_code_cell("%time import helper"),
        ]
        return fingerprint.code_of(nbformat.writes(nbformat.v4.new_notebook(cells=cells)), tmp_path)

    (tmp_path / "helper.py").write_text("from deeper import VALUE")
    assert code("a", 1) == code("b", 1) != code("a", 2)

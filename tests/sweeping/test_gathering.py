"""One sweep whose cells differ in every way that they can, and of which the second fails."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import crlib

BODY = """
import numpy as np, pandas as pd, xarray as xr
assert k != 2
xr.Dataset(
    {
        "y": ("t", [k, k], {"units": "days since randomisation"}),
        "day": pd.Timestamp("2020-01-01") + pd.Timedelta(hours=k) if k > 1 else np.nan,
        "word": "a" * k,
        "mixed": "auto" if k == 1 else k,
        "ok": True,
        "completed": 7,
        "tied": ("twice", [k, 2, 3]),
        "own": ("when", -np.arange(60) - k / 8),
        "shifted": ("step", [10 * k, 10 * k + 10]),
        "grown": ("a", [1]) if k == 1 else (("b", "a"), [[2, 3]]),
        "m": m,
        **({"late": "x"} if k == 4 else {}),
    },
    {
        "t": [1, 2], "w": ("t", [5, 6]), "size": 10 * k, "twice": [1, 1, 2],
        "when": np.arange(60) + k / 8, "step": [k, k + 1],
    },
    {"study": "ours", "differs": k},
).to_netcdf(output)
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory, write_notebook):
    folder = tmp_path_factory.mktemp("gathering")
    defaults = "k = 9; half = k / 2\n%config InlineBackend.rc = {}\nm = 4 * half\noutput = None"
    content = {"grid": {"k": [1, 2, 3, 4]}, "notebook": write_notebook(folder, defaults, BODY)}
    with pytest.raises(crlib.SweepError, match="1 of 4 cells failed"):
        crlib.sweep(content, folder / "out")
    return crlib.load(folder / "out/results.nc")


def test_a_default_follows_the_parameter_that_it_is_computed_from(found):
    assert_array_equal(found["m"], [2, np.nan, 6, 8])


def test_units_attributes_and_coordinates_survive(found):
    assert found["y"].attrs["units"] == "days since randomisation"
    assert found["y"].sel(k=3, t=2) == 3 and found.coords["w"].values.tolist() == [5, 6]
    assert_array_equal(found.coords["size"], [10, np.nan, 30, 40])
    assert found.attrs["study"] == "ours" and "differs" not in found.attrs


def test_each_type_marks_what_is_absent(found):
    days = np.array(["NaT", "NaT", "2020-01-01T03", "2020-01-01T04"], "datetime64[ns]")
    assert_array_equal(found["day"], days)
    assert list(found["word"]) == ["a", "", "aaa", "aaaa"]
    assert list(found["late"]) == ["", "", "", "x"]
    assert list(found["mixed"]) == ["auto", "", "3", "4"]
    assert_array_equal(found["ok"], [1, np.nan, 1, 1])


def test_a_users_completed_is_kept(found):
    assert found["completed"][0] == 7 and list(found["cell_completed"]) == [True, False, True, True]


def test_few_labels_are_joined(found):
    assert list(found["step"]) == [1, 2, 3, 4, 5]
    assert_array_equal(found["shifted"].sel(step=4), [np.nan, np.nan, 40, 40])


def test_repeated_labels_and_each_cells_own_are_joined_by_position(found):
    assert found["tied"][3].values.tolist() == [4, 2, 3] and list(found["twice"]) == [1, 1, 2]
    assert_array_equal(found["when_label"].sel(k=3), np.arange(60) + 3 / 8)
    assert_array_equal(found["own"], -found["when_label"])


def test_cells_may_differ_in_dimensions_and_sizes(found):
    assert_array_equal(found["grown"].sel(k=[1, 3]).squeeze("b"), [[1, np.nan], [2, 3]])

"""The stored studies must be what today's code and sweep files give. `make studies` renews them."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import crlib
from crlib.studies import FOLDER
from crlib.sweeping.plan import read_plan

SWEEPS = Path(__file__).parents[1] / "sweeps"
NAMES = sorted({path.stem for path in SWEEPS.glob("*.yml")} - {"quick"})
#: Between them these take each estimator, a family, bands and effects, a leak and episodes.
CELLS = [
    ("accuracy", {"case": "pooled", "n": 20_000}),
    ("assumptions", {"case": "true leak given"}),
    ("bandwidth", {"n": 10_000, "bandwidth": 0.9}),
    ("coverage", {"case": "three long periods"}),
    ("families", {"case": "gumbel"}),
    ("variations", {"case": "reform"}),
]


def test_each_sweep_file_has_a_small_stored_study():
    stored = sorted(FOLDER.glob("*.nc"))
    assert [path.stem for path in stored] == NAMES
    assert sum(path.stat().st_size for path in stored) < 5e6


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_settings_are_the_sweep_files(name):
    plan = read_plan(SWEEPS / f"{name}.yml")
    settings = json.loads(crlib.load_study(name).attrs["settings"])
    assert (settings["grid"], settings["fixed"]) == (plan.axes, plan.fixed)
    assert settings["cases"] == plan.cases


@pytest.mark.parametrize(("name", "labels"), CELLS, ids=[name for name, _ in CELLS])
def test_a_first_replication_is_reproduced(name, labels):
    plan = read_plan(SWEEPS / f"{name}.yml")
    position = tuple(values.index(labels[key]) for key, values in plan.axes.items())
    (cell,) = (cell for cell in plan.cells() if cell.position == position)
    fresh = crlib.monte_carlo(**cell.parameters | {"replications": 1}, progress=False)
    fresh = fresh.drop_dims("t", errors="ignore").isel(copula=0, drop=True)
    stored = crlib.load_study(name).sel(labels).isel(copula=0, missing_dims="ignore")
    stored = stored.sel({dim: fresh[dim].values for dim in fresh.dims})
    assert not fresh["failed"].any() and "tau_estimate" in stored
    for variable in {*fresh} & {*stored}:
        found, expected = fresh[variable], stored[variable].transpose(*fresh[variable].dims)
        assert_allclose(found.astype(float), expected, 1e-3, 1e-3, err_msg=variable)

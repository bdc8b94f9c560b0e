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
CHECKED = {"theta", "tau_ci", "survival_ci", "identified", "family_p"}
CHECKED |= {"log_hazard_ratio_ci", "agreement_p", "constant_p", "pair_p", "incidence_ci"}
CHECKED |= {"tau_by_ci", "tau_pair_ci", "incidence_difference_ci"}
LABELLED = {"risk", "term", "control", "covariate", "group"}


@pytest.mark.filterwarnings("ignore::crlib.ConvergenceWarning")
@pytest.mark.parametrize("name", NAMES)
def test_the_first_replication_of_every_cell(name):
    plan, stored = read_plan(SWEEPS / f"{name}.yml"), crlib.load_study(name)
    settings = json.loads(stored.attrs["settings"])
    assert (settings["grid"], settings["fixed"]) == (plan.axes, plan.fixed)
    assert settings["cases"] == plan.cases
    for cell in plan.cells():
        fresh = crlib.monte_carlo(**cell.parameters | {"replications": 1}, progress=False)
        old = stored.isel(dict(zip(plan.axes, cell.position))).isel(replication=0)
        old = old.sel({dim: fresh[dim] for dim in LABELLED & {*old.dims} & {*fresh.dims}})
        # Sums are in single precision, and an equation that is flat magnifies their last digits.
        steady = "identified" not in fresh or fresh["identified"].all()
        for variable in (CHECKED if steady else {"identified"}) & {*fresh} & {*old}:
            found, expected = fresh[variable].squeeze(), old[variable].squeeze()
            # Another processor's rounding can move a statistic by 0.02 standard errors.
            slack = 0.02 if variable.endswith("_p") else 2e-3
            assert_allclose(found, expected, 3e-3, slack, err_msg=f"{variable}, {cell.label}")


def test_they_stay_small():
    assert 0 < sum(path.stat().st_size for path in FOLDER.glob("*.nc")) < 5e6

"""Tables with several rows for each subject."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import crlib

ROLES = {"id": "id", "entry": "entry"}
REFORM = {**ROLES, "z2": None, "controls": "x"}
CLAYTON = {**REFORM, "copula": "clayton"}
SAME = ["tau", "tau_ci", "mean_survival", "mean_survival_ci", "events", "exclusion_p"]


def split(table, cuts):
    """As R's survSplit, with times to cut at for each row."""
    edges = np.column_stack([table["entry"], np.sort(cuts), table["time"]])
    edges = np.clip(edges, table[["entry"]].values, table[["time"]].values)
    row, piece = np.nonzero(np.diff(edges) > 0)
    found = table.iloc[row].reset_index(drop=True)
    ends = edges[row, piece + 1]
    cause = found["cause"] * (ends == found["time"])
    return found.assign(entry=edges[row, piece], time=ends, cause=cause)


def same(first, second, rtol=1e-9):
    xr.testing.assert_allclose(first[SAME], second[SAME], rtol=rtol, atol=rtol)


@pytest.fixture(scope="module")
def reform():
    return crlib.simulate(2000, design="reform", tau=0.4, seed=2).to_pandas()


@pytest.fixture(scope="module")
def fit(reform):
    return crlib.fit(reform, **CLAYTON)


@pytest.fixture
def spells(table):
    return table.assign(id=[f"p{k}" for k in range(len(table))], entry=0.0)


def test_cuts_at_random_times_change_nothing(spells, default_fit, reform, fit):
    rng = np.random.default_rng(0)
    pieces = split(spells, rng.exponential(size=(len(spells), 3))).sample(frac=1, random_state=1)
    same(found := crlib.fit(pieces, **ROLES), default_fit)
    assert (found.attrs["rows"], found.attrs["subjects"]) == (len(pieces), 3000)
    pieces = split(reform, rng.exponential(size=(len(reform), 2))).sample(frac=1, random_state=1)
    same(crlib.fit(pieces, **CLAYTON), fit)


def test_person_periods_need_no_entry_and_may_nearly_tie(spells):
    spells["time"] = np.ceil(spells["time"] * 10) / 10
    pieces = split(spells, np.tile(np.arange(1, 200) / 10, (len(spells), 1)))
    whole = crlib.fit(spells.drop(columns="entry"), copula="clayton")
    same(crlib.fit(pieces, id="id", copula="clayton"), whole)
    same(crlib.fit(pieces.astype({"entry": "float32"}), **ROLES, copula="clayton"), whole)


def test_dates_of_episodes_with_or_without_that_of_the_spell(reform):
    days = reform.assign(entry=np.ceil(reform["entry"] * 300), time=np.ceil(reform["time"] * 300))
    began = pd.Timestamp("2020-01-01") + pd.to_timedelta(days["id"] % 400, "D")
    dated = days.assign(
        a=began, **{k: began + pd.to_timedelta(days[k], "D") for k in ("entry", "time")}
    )
    expected = crlib.fit(days, **CLAYTON)
    for roles in ({"start": "entry", "entry": None}, {"start": "a"}):
        same(crlib.fit(dated.rename(columns={"time": "b"}), **CLAYTON | roles, end="b"), expected)


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("entry", 0.4, "overlap"),
        ("entry", 0.6, "gap"),
        ("entry", 2.0, "ends before it starts"),
        ("w", 2, "a change in 'w'"),
        ("earlier cause", 1, "failure before its last episode"),
    ],
)
def test_broken_episodes_are_refused_with_the_id(spells, column, value, problem):
    odd = spells.iloc[[0, 0]].assign(id="Ann", entry=[0, 0.5], time=[0.5, 1], cause=[0, 1], w=1)
    odd = odd.reset_index(drop=True)
    odd.loc[int(" " not in column), column.split()[-1]] = value
    with pytest.raises(crlib.DataError, match=f"id Ann has .*{problem}"):
        crlib.fit(pd.concat([spells.assign(w=1), odd]), **ROLES, weights="w")


def test_a_failure_in_an_episode_of_no_length_counts(reform, fit):
    last = reform[reform["cause"] > 0].head(200)
    empty = last.assign(entry=last["time"], x=2.5)
    moved = pd.concat(
        [empty, reform.assign(cause=reform["cause"].mask(reform.index.isin(last.index), 0))]
    )
    same(found := crlib.fit(moved, **CLAYTON), fit)
    assert found.attrs["empty_episodes"] == 200


def test_a_missing_value_cannot_drop_part_of_a_subject(reform):
    holed = reform.assign(x=reform["x"].mask(reform["entry"] > 1))
    with pytest.raises(crlib.DataError, match="only some episodes"):
        crlib.prepare(holed, **REFORM, drop_missing=True)
    data = crlib.prepare(
        reform.assign(x=reform["x"].mask(reform["id"] < 9)), **REFORM, drop_missing=True
    )
    assert data["table"]["id"].nunique() == 1991


def test_the_reform_gives_tau_and_its_effect():
    data = crlib.simulate(60_000, design="reform", tau=0.4, seed=3)
    fit = crlib.fit(data, **REFORM, copula="clayton", level=0.999, diagnostics=False)
    low, high = fit["tau_ci"].values[0]
    assert 0.3 < low < 0.4 < high < 0.5
    assert_allclose(crlib.effects(fit)["log_hazard_ratio"].sel(risk=1), [[0.9, 0.4]], atol=0.08)
    path = {"id": [7, 7], "entry": [0, 0.6], "time": [0.6, 5], "z1": [0, 1], "x": [0, 0]}
    t = np.array([0.3, 0.6, 0.8, 1.5])
    H = 0.3 * (np.minimum(t, 0.6) ** 1.1 + np.exp(0.9) * np.maximum(t**1.1 - 0.6**1.1, 0))
    assert_allclose(crlib.predict(fit, path, t)["survival"][0, 0, 0], np.exp(-H), atol=0.015)
    never = crlib.predict(fit, {"z1": [0], "x": [0]}, [1.9, 2.2])  # it reaches everyone by time 2
    assert never["extrapolated"].values.tolist() == [[False, True]]


def test_a_season_before_entry_is_unknown_and_the_summary_says_so():
    data = crlib.simulate(1500, design="season", entry=0.5, seed=1)
    fit = crlib.fit(data, **ROLES, z2=None, diagnostics=False)
    assert "past of z1 before a delayed entry is unknown" in " ".join(crlib.summary(fit).split())
    assert crlib.predict(fit, {"z1": [0]}, [0.2, 0.3])["extrapolated"].values.tolist() == [[0, 1]]


def test_each_subject_gets_one_curve_whatever_the_others_are(reform, fit, tmp_path):
    crlib.save(fit, tmp_path / "fit.nc")
    rows = reform.head(400).iloc[::-1]
    t = np.sort([0.5, 1, 2, *(1.001 * rows["entry"][rows["entry"] > 0][:3])])
    together = crlib.predict(tmp_path / "fit.nc", rows, t)
    assert list(together["obs"]) == list(rows["id"].unique())
    for one in rows["id"][rows["entry"] > 0][:3]:
        alone = crlib.predict(fit, rows[rows["id"] == one], t)
        xr.testing.assert_allclose(alone, together.sel(obs=[one]), atol=2e-4)
    change = crlib.contrast(fit, rows.assign(z1=0), rows, t)
    never = crlib.predict(fit, rows.assign(z1=0), t)
    for name in ("survival", "incidence"):
        expected = (together[name] - never[name]).mean("obs")
        assert_allclose(change[f"{name}_difference"], expected, atol=2e-4)
    with pytest.raises(crlib.DataError, match="For a path"):
        crlib.predict(fit, rows.drop(columns="id"), t)


@pytest.mark.parametrize("rounded", [np.floor, np.round, np.ceil])
def test_rounding_gives_a_change_no_effect(rounded):
    spells = crlib.simulate(20_000, seed=1).to_pandas().assign(id=range(20_000), entry=0.0)
    rows = split(spells, np.random.default_rng(0).uniform(0, 1.5, (len(spells), 1)))
    rows["v"] = 1.0 * (rows["entry"] > 0)
    rows[["entry", "time"]] = rounded(rows[["entry", "time"]] * 6)
    fit = crlib.fit(rows, **ROLES, z1="z1", z2="z2", controls="v", tau=0, diagnostics=False)
    assert abs(crlib.effects(fit)["log_hazard_ratio"].sel(term="v")).max() < 0.1


def test_a_change_that_all_meet_at_once_is_refused(spells):
    rows = split(spells, np.full((len(spells), 1), 0.7))
    with pytest.raises(crlib.DataError, match="same time in every spell"):
        crlib.fit(rows.assign(z1=rows["entry"] > 0), **ROLES)


def test_causes_left_blank_before_the_last_episode(reform, fit):
    blank = reform.assign(cause=reform["cause"].mask(reform["id"].duplicated(keep="last")))
    same(crlib.fit(blank, **CLAYTON), fit)
    same(crlib.fit(**crlib.prepare(blank, **REFORM), copula="clayton"), fit)

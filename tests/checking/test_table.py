import inspect

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import crlib


@pytest.mark.parametrize("method", ["sieve", "kernel", "pooled"])
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("time", np.nan, "missing values: 1 in column 'time' .first at row 7"),
        ("z1", np.inf, "'z1' has an infinite value at row 7"),
        ("time", -1.0, "'time' has a negative time at row 7"),
        ("cause", 3, "'cause' has an unknown cause code at row 7"),
        ("z2", "high", "'z2' has a value that is not a number at row 7"),
    ],
)
def test_a_bad_value_is_located(table, method, column, value, message):
    table[column] = table[column].astype(object)
    table.loc[7, column] = value
    with pytest.raises(crlib.DataError, match=message):
        crlib.fit(table, method=method)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"z1": 2.0}, {}, "'z1' is constant"),
        ({"z2": lambda d: 3 * d.z1}, {}, "'z2' is a linear function"),
        ({"cause": 0}, {}, "No row fails"),
        ({"cause": 1}, {}, "only one risk"),
        ({"e": lambda d: d.time}, {"entry": "e"}, "entry at or after the exit"),
        ({"w": -1}, {"weights": "w"}, "negative weight"),
        ({"w": 1.5}, {"weights": "w"}, "fractional count.*sampling_weights"),
        ({"x": lambda d: d.index % 7}, {"controls": "x", "tau": 0.3}, "has a column 'z1'"),
        ({}, {"controls": "TIME"}, "no column 'TIME'"),
        (
            {"g": lambda d: d.z1.round(), "z1": lambda d: d.z1.round() ** 3},
            {"controls": "g", "categorical": "g"},
            "'g' determines",
        ),
        ({}, {"time": "tiem"}, "Did you mean 'time'"),
        ({}, {"z1": "z2", "controls": "z2"}, "two roles"),
    ],
)
def test_a_bad_column_is_named(table, change, options, message):
    with pytest.raises(crlib.DataError, match=message):
        crlib.fit(table.assign(**change), **options)


def test_the_kernel_methods_refuse_one_risk_too(table):
    with pytest.raises(crlib.DataError, match="has cause 1.*only one risk"):
        crlib.fit(table.assign(cause=table["cause"] % 2), method="pooled", bootstrap=0)


def test_a_model_too_large_for_memory_is_refused(table):
    rng = np.random.default_rng(0)
    regions = {f"c{k}": rng.integers(0, 60, len(table)) for k in range(17)}
    with pytest.raises(crlib.DataError, match="1,022 columns.*at most 1,000"):
        crlib.fit(table.assign(**regions), controls=regions, categorical=regions)


def test_default_names_give_way_to_the_roles_that_were_named(table):
    quick = {"tau": 0.3, "diagnostics": False}
    renamed = table[:500].rename(columns={"z1": "a", "z2": "b"})
    found = crlib.fit(**crlib.prepare(table[:500], controls=["z1", "z2"]), **quick)
    expected = crlib.fit(renamed, controls=["a", "b"], **quick)
    np.testing.assert_allclose(*(crlib.effects(x)["log_hazard_ratio"] for x in (found, expected)))
    with pytest.raises(crlib.DataError, match="has a column 'z1'"):
        crlib.fit(**crlib.prepare(table.assign(x=table.index % 7), controls="x"), **quick)


def test_options_show_in_editors_and_in_help():
    assert {"ties", "bandwidth", "trim"} <= set(inspect.signature(crlib.fit).parameters)
    assert {"censoring", "beta"} <= set(inspect.signature(crlib.simulate).parameters)


@pytest.mark.parametrize(
    "call",
    [
        lambda table: crlib.fit(table, method="kernel", bootstrap=1e9),
        lambda table: crlib.monte_carlo(replications=1e10),
        lambda table: crlib.monte_carlo(replications=1e6),
        lambda table: crlib.simulate(1e12),
    ],
)
def test_absurd_sizes_are_refused(table, call):
    with pytest.raises(ValueError, match="at most|the limit"):
        call(table)


def test_an_option_of_another_method_is_warned_of():
    with pytest.warns(UserWarning, match="form does not apply"):
        crlib.monte_carlo(2000, 1, form="proportional", progress=False)


def test_a_misspelt_option_gets_a_suggestion(table):
    with pytest.raises(ValueError, match="Did you mean 'bandwidth'"):
        crlib.fit(table, method="kernel", bandwith=0.3)


def test_all_kinds_of_table_agree(table):
    kinds = [table, table.to_xarray(), table.to_dict("list"), table.rename(columns=str.upper)]
    kinds += [table.set_index(["time", "z1"]), pl.from_pandas(table), pa.table(table)]
    kinds += [table.convert_dtypes(dtype_backend=x) for x in ("pyarrow", "numpy_nullable")]
    first, *others = (crlib.kernel_survival(kind) for kind in kinds)
    assert all(other.identical(first) for other in others)

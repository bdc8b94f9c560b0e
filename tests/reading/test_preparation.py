import numpy as np
import pandas as pd
import pytest

import crlib


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([2.0, 0.0, 1.0], {}, [2, 0, 1]),
        ([0, 1, 1], {"risk1": 0, "risk2": 1}, [1, 2, 2]),
        ([1, 2, 3, 9], {"risk1": "1", "risk2": [2, 3], "censored": 9}, [1, 2, 2, 0]),
        (["Death", "pcm", "Censored", "death"], {"risk1": "PCM", "risk2": "death"}, [2, 1, 0, 2]),
    ],
)
def test_codings(values, options, expected):
    assert crlib.code_causes({"cause": values}, **options).tolist() == expected


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([0, 1, 1], {}, "only 0 and 1"),
        ([0, 1, 2, 3], {}, "pooled"),
        (["a", "b"], {}, "takes the values a, b"),
        ([1, 2, 3], {"risk1": 1, "risk2": 2}, "no meaning given at row 2"),
        (["death", "pcm"], {"risk1": "pcm", "risk2": "deaht"}, "Did you mean 'death'"),
        ([1, 2], {"risk1": 1, "risk2": [1, 2]}, "as risk 1 and as risk 2"),
    ],
)
def test_nothing_is_guessed(values, options, message):
    with pytest.raises(crlib.DataError, match=message):
        crlib.code_causes({"cause": values}, **options)


def test_indicator_columns():
    table = {"a": [1, 0, 0, 0], "b": ["FALSE", "TRUE", "FALSE", "FALSE"], "c": [0, 0, 1, 0]}
    assert crlib.code_causes(table, ["a", "b"]).tolist() == [1, 2, 0, 0]
    assert crlib.code_causes(table, list(table), risk1="c", risk2=["a", "b"]).tolist() == [
        2,
        2,
        1,
        0,
    ]
    with pytest.raises(crlib.DataError, match="second cause at row 0"):
        crlib.code_causes(table | {"c": [1, 0, 0, 0]}, ["a", "c"])


def test_missing_values_stop_or_are_counted():
    table = pd.DataFrame(
        {
            "TIME": [1, np.nan, 3, 4],
            "Cause": [1, 2, 2, 0],
            "z1": [1, np.nan, 2, np.nan],
            "x": np.nan,
        }
    )
    with pytest.raises(crlib.DataError, match="1 in column 'TIME'.*2 in column 'z1'"):
        crlib.prepare(table, z2=None)
    found = crlib.prepare(table, z2=None, drop_missing=True)
    assert found["table"][found["time"]].tolist() == [1, 3]
    assert "Dropped 2 of 4 rows" in found["table"].attrs["notes"][1]


def test_running_spells_with_no_time_are_not_dropped(table):
    with pytest.raises(crlib.DataError, match="blanks only in censored rows"):
        crlib.prepare(table.assign(time=table["time"].where(table["cause"] > 0)), drop_missing=True)
    at_random = table.assign(time=table["time"].where(table.index % 100 > 0))
    assert len(crlib.prepare(at_random, drop_missing=True)["table"]) == 2970

"""An option has the same range and default in Python, in the command and in a sweep."""

import inspect
import re

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import crlib


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("n", 100.5, "n must be a whole number, not 100.5"),
        ("n", 10**9, "n must be at most 200000000"),
        ("seed", -1, "seed must be at least 0, not -1"),
        ("censoring", 1, "censoring must be less than 1"),
        ("leak", float("nan"), "leak must be a finite number"),
        ("correlation", "high", "correlation must be a number, not 'high'"),
        ("rounding", 2, "at least 3"),
        ("design", "curvy", "Did you mean 'curved'"),
    ],
)
def test_a_bad_value_gets_the_same_message_everywhere(main, tmp_path, name, value, message):
    for call in (
        lambda: crlib.simulate(**{name: value}),
        lambda: crlib.monte_carlo(**{name: value}),
        lambda: crlib.sweep({"grid": {name: [value]}}, tmp_path / "out"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    run = CliRunner().invoke(main, f"simulate --{name} {value} --out {tmp_path}/a.csv")
    assert run.exit_code == 1 and message in run.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "proportionl"}, "Unknown form 'proportionl'. Did you mean 'proportional'"),
        ({"level": 95}, "level must be less than 1"),
        ({"workers": True}, "workers must be a whole number"),
        ({"leak": 0.2}, "leak must be a"),
        ({"tau": [0, 0.2]}, "use tau_sensitivity"),
        ({"method": "pooled", "trim": None}, "method='pooled' has no option 'trim'"),
        ({"method": "kernel", "trim": "atuo"}, "Did you mean 'auto'"),
        ({"method": "kernel", "trim": "bootstrap", "bootstrap": 5}, "at least 20"),
        ({"method": "kernel", "bandwidth": [1, 0]}, "bandwidth must be greater than 0"),
    ],
)
def test_a_bad_option_of_fit_is_named(table, options, message):
    with pytest.raises(ValueError, match=message):
        crlib.fit(table, **options)


def test_numpys_numbers_are_numbers():
    found = crlib.simulate(np.float32(50), seed=np.int64(3), tau=np.float32(0.5), latent=np.True_)
    xr.testing.assert_identical(found, crlib.simulate(50, seed=3, tau=0.5, latent=True))


@pytest.mark.parametrize("name", ["fit", "simulate", "sweep"])
def test_the_defaults_in_the_help_are_those_of_the_function(main, name):
    parameters = inspect.signature(getattr(crlib, name)).parameters
    helps = {x.name: getattr(x, "help", None) or "" for x in main.commands[name].params}
    shown = {k: x[1] for k, text in helps.items() if (x := re.search(r"default: (\S+)]", text))}
    assert shown and shown == {key: str(parameters[key].default) for key in shown}

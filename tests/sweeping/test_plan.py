import inspect
import json
from importlib.resources import files

import nbformat
import pytest

import crlib


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("gird: {n: [100]}", "Did you mean 'grid'"),
        ("grid: {bandwith: [0.3]}", "Did you mean 'bandwidth'"),
        ("grid: {method: [kernel, seive]}", "Did you mean 'sieve'"),
        ("grid: {bandwidth: [0.3, -1]}", "bandwidth=-1"),
        ("grid: {n: ['1e5']}", "whole number"),
        ("grid: {tau: [0.2, 0.5], copula: [amh]}", "reaches only"),
        ("grid: {n: 100}", "must be a list"),
        ("grid: {n: [100, 1e2]}", "twice"),
        ("grid: {n: [100], n: [200]}", "twice"),
        ("grid: {n: [100]}\nfixed: {n: 200}", "also set"),
        ("grid: {seed: [2020-01-01]}", "quote a date"),
        ("grid: {n: [100]", "not valid YAML"),
        ("grid: {n: [0100]}", "base 8"),
        ("grid: {n: [1:40]}", "base 8 or 60"),
        ("grid: {design: [no, paper]}", "text or a flag"),
        ("grid: {n: [100]}\nfixed: {t: {1: 5}}", "keys of text"),
        ("grid: {n: [100]}\ninputs: [absent.csv]", "no file at .*absent.csv"),
        ("grid: {n: []}", "at least 1 item"),
        ("fixed: {n: 100}", "needs a grid"),
        (
            f"grid: {dict.fromkeys(['n', 'seed', 'tau', 'leak'], list(range(200)))}",
            "limit is 10,000",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_refused_before_anything_is_written(tmp_path, content, message):
    (tmp_path / "sweep.yml").write_text(content)
    with pytest.raises(ValueError, match=message):
        crlib.sweep(tmp_path / "sweep.yml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_dry_run_lists_the_cells(tmp_path, capsys):
    (tmp_path / "sweep.yml").write_text("grid: {n: [1e5, 2.5e3], bandwidth: [3e-1]}")
    crlib.sweep(tmp_path / "sweep.yml", tmp_path / "out", dry_run=True)
    listed = "to run  n=100000, bandwidth=0.3\nto run  n=2500, bandwidth=0.3\n"
    assert capsys.readouterr().out == listed and not (tmp_path / "out").exists()


def test_a_key_that_the_users_notebook_lacks_is_refused(own, tmp_path):
    with pytest.raises(ValueError, match="Did you mean 'hold'"):
        crlib.sweep(own(1, hodl=[]), tmp_path / "out")


def test_the_default_notebook_has_the_defaults_of_monte_carlo():
    declared = {}
    exec(nbformat.read(files("crlib") / "sweeping/cell.ipynb", 4).cells[1].source, {}, declared)
    defaults = {k: x.default for k, x in inspect.signature(crlib.monte_carlo).parameters.items()}
    del defaults["workers"], defaults["progress"]
    assert declared == json.loads(json.dumps(defaults | {"output": None}))

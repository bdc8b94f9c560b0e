import json
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import crlib

COMMAND = "import importlib.metadata as m; m.entry_points(group='console_scripts')['crlib'].load()"


@pytest.mark.parametrize("name", ["data.csv", "data.tsv.gz", "data.dta", "data.parquet"])
def test_a_simulated_file_holds_the_librarys_sample(run, name):
    assert run(f"simulate --n 100 --seed 2 --out {name}").exit_code == 0
    expected = crlib.simulate(100, seed=2).to_pandas()
    assert_allclose(crlib.read_table(name)[list(expected)], expected, rtol=1e-12)


def test_simulate_then_fit_equals_the_library(run):
    assert run("simulate --n 1e3 --seed 2 --out data.csv").exit_code == 0
    result = run("fit data.csv --copula clayton,frank --json --out fit.nc")
    expected = crlib.fit(crlib.simulate(1000, seed=2), copula="clayton")["theta"].item()
    assert list(found := json.loads(result.stdout)) == ["clayton", "frank"]
    assert found["clayton"]["theta"] == expected == crlib.load("fit.nc")["theta"][0]


def test_the_command_has_the_defaults_of_the_library(run, table):
    table[:800].to_csv("data.csv", index=False)
    assert run("fit data.csv --out fit.nc").exit_code == 0
    expected = crlib.fit(**crlib.prepare(crlib.read_table("data.csv")))
    assert crlib.load("fit.nc").attrs["settings"] == expected.attrs["settings"]
    assert crlib.load("fit.nc")["tau"].sel(copula="free") == expected["tau"].item()


def test_every_data_option_is_reachable(run, table):
    table = table.assign(
        late=table.time / 4, w=1 + table.index % 2, g=table.index % 3, x=table.index
    )
    options = {"controls": ["g", "x"], "categorical": "g", "entry": "late", "weights": "w"}
    expected = crlib.fit(table.drop(index=5), z2=None, copula="clayton", level=0.9, **options)
    table["cause"] = table["cause"].map({0: "alive", 1: "cost, $5 or $6", 2: "<b>"})
    table.loc[5, "z1"] = None
    table.rename(columns={"time": r"$\T$"}).to_csv("data.csv", sep=";", decimal=",")
    result = run(
        r"fit data.csv --time '$\t$' --z2 none --controls g,x --categorical g --entry late "
        "--weights w --risk1 'cost, $5 or $6' --risk2 '<b>' --censored alive --drop-missing "
        "--level 0.9 --copula clayton --plot fit.png"
    )
    said = " ".join(result.stdout.split())
    assert "[{:.3f}, {:.3f}]".format(*expected["tau_ci"][0].values) in said
    assert "risk 1 = cost, $5 or $6; risk 2 = <b>; censored = alive" in said
    assert "Dropped 1 of 3,000 rows" in said
    with open("fit.png", "rb") as image:
        assert image.read(4) == b"\x89PNG"


def test_leaks(run, table):
    table[:1000].to_csv("data.csv")
    fit = run("fit data.csv --copula frank --leak Z2=0.1 --json")
    leak = run("leak data.csv --copula frank --leak z2=0.1,0.3 --json --plot leak.png")
    found = json.loads(leak.stdout)["frank"]["z2"]
    assert found["leak"] == [0, 0.1, 0.3] and Path("leak.png").exists()
    assert found["tau"][1] == json.loads(fit.stdout)["frank"]["tau"]
    assert "COLUMN=NUMBER" in run("fit data.csv --leak 0.1").stderr


def test_json_stays_valid_when_there_is_no_estimate(run, table):
    table.assign(z2=table.index % 7 / 20).to_csv("data.csv")
    result = run("fit data.csv --method kernel --bandwidth 0.2 --trim none --bootstrap 0 --json")
    found = json.loads(result.stdout, parse_constant=pytest.fail)
    assert found["clayton"]["theta_se"] is None and "Warning" in result.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nowhere.csv", "does not exist"),
        ("fit data.csv --time tmie", "Did you mean 'time'"),
        ("fit data.csv --copula frnak", "Did you mean 'frank'"),
        ("fit data.csv --cause flag", "with --risk1, --risk2 and --censored"),
        ("fit data.csv --controls gap", "with --drop-missing"),
        ("fit data.csv --controls 'the option decimal'", "no column 'the option decimal'"),
        ("fit data.csv --bandwidth 1", "no option 'bandwidth'"),
        ("fit data.csv --table data.csv", "overwritten"),
        ("fit data.csv --out missing/fit.nc", "no folder"),
        ("simulate --out x.csv --copula amh --tau 0.5", "reaches only"),
        ("sweep data.csv --out results", "must hold the keys"),
    ],
)
def test_a_mistake_gives_one_message(run, table, line, message):
    table.assign(flag=table.cause % 2, gap=table.z1.shift()).to_csv("data.csv")
    result = run(line)
    assert result.exit_code and message in result.stderr and not result.stdout


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        (f"{COMMAND}(['fit', '--help'], standalone_mode=False)", "numpy pandas"),
        ("import crlib; crlib.fit, crlib.sweep", "matplotlib papermill dask distributed"),
    ],
)
def test_heavy_modules_are_not_loaded(code, unwanted):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "crlib" in loaded and not set(unwanted.split()) & set(loaded)

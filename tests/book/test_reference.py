"""The API page and the docstrings that it shows define every name that a user meets."""

import inspect
import re
from pathlib import Path

import pytest

import crlib
from crlib.api.options import DesignOptions, PopulationOptions

pytestmark = pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
PAGE = (Path(__file__).parents[2] / "chapters/api.md").read_text(encoding="utf-8")
FUNCTIONS = [name for name in crlib.__all__ if inspect.isfunction(getattr(crlib, name))]
#: The `**options` that these functions pass on, and that `simulate` defines.
AS_IN_SIMULATE = {"true_curves": PopulationOptions, "monte_carlo": DesignOptions}
SETTING = {"z1": [0.0], "z2": [0.0]}
CALLS = {
    "effects": lambda table, fit: crlib.effects(fit),
    "predict": lambda table, fit: crlib.predict(fit, SETTING, t=[1]),
    "contrast": lambda table, fit: crlib.contrast(fit, SETTING, {"z1": 1, "z2": 0}, t=[1]),
    "leak_sensitivity": lambda table, fit: crlib.leak_sensitivity(
        table, z2=None, leak=[0], copula="clayton"
    ),
    "tau_sensitivity": lambda table, fit: crlib.tau_sensitivity(table, tau=[0]),
    "copula_graphic": lambda table, fit: crlib.copula_graphic(table, tau=0.2),
    "kernel_survival": lambda table, fit: crlib.kernel_survival(table),
    "true_curves": lambda table, fit: crlib.true_curves([1]),
}


def named(text):
    return set(re.findall(r"`(\w+)`", text))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_is_listed_and_defines_its_arguments(name):
    assert f"`~crlib.{name}`" in PAGE and f"autofunction:: crlib.{name}\n" in PAGE
    function = getattr(crlib, name)
    text = inspect.getdoc(function)
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n {4}\S", text, re.MULTILINE)
    defined = set(re.findall(r"\w+", " ".join(entries))) if entries else named(text)
    if name in AS_IN_SIMULATE:
        defined |= set(AS_IN_SIMULATE[name].__annotations__)
    assert set(inspect.signature(function).parameters) - defined == set()


def test_the_tables_define_just_the_variables_that_fit_returns(table):
    table = table[:1500].assign(sex=["f", "m"] * 750)
    kinds = [{"by": "sex", "copula": "clayton"}, {"tau": 0.2}]
    kinds += [{"method": method, "bootstrap": 5} for method in ("kernel", "pooled")]
    fits = [crlib.fit(table, **options) for options in kinds]
    labels = {name for fit in fits for name in fit.indexes}
    section = PAGE[PAGE.index("## The variables of a fit") : PAGE.index("## After a fit")]
    first_column = " ".join(re.findall(r"^\| (.*?) \| .", section, re.MULTILINE))
    assert named(first_column) == {name for fit in fits for name in fit.variables} - labels
    assert labels - named(section) == set()


@pytest.mark.parametrize("name", CALLS)
def test_other_functions_define_what_they_return(name, table, fitted):
    result = CALLS[name](table[:1000], fitted)
    defined = named(inspect.getdoc(getattr(crlib, name)).partition("Returns\n")[2])
    suffixes = [x for x in defined if x.startswith("_")]
    assert set(result) - defined - {x + suffix for x in defined for suffix in suffixes} == set()

"""Reads a sweep file and checks all of it before anything runs."""

import ast
import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import nbformat
import yaml

from crlib.api.study import STUDY_OPTIONS, check_study
from crlib.checking.arguments import check_known
from crlib.results import to_json
from crlib.storage.migration import current_options, warn_of_removed

MOST_CELLS = 10_000
DEFAULT_NOTEBOOK = Path(__file__).with_name("cell.ipynb")
#: The notebook parameter that receives the path at which to save a result.
OUTPUT = "output"
TEXT, FLAG = "tag:yaml.org,2002:str", "tag:yaml.org,2002:bool"
TWO_WAYS = re.compile(r"[-+]?(0+[1-7][0-7]+|[1-9]\d*(:[0-5]?\d)+(\.\d*)?)")


class _Loader(yaml.SafeLoader):
    """YAML in which 1e5 is a number. A repeated key, and what reads two ways, are errors."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value]
        for key in keys:
            if keys.count(key) > 1:
                raise ValueError(f"The key {key!r} is given twice in the sweep file. Keep one.")
        for key, _ in node.value:
            key.tag = TEXT if key.tag == FLAG else key.tag  # a parameter may be called "on"
        return super().construct_mapping(node, deep)

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> list[Any]:
        words = [
            x.value
            for x in node.value
            if x.tag == FLAG and x.value.lower() not in ("true", "false")
        ]
        if words and any(x.tag == TEXT for x in node.value):
            raise ValueError(
                f"In the sweep file, {words[0]} may be text or a flag. Quote it, or write true "
                "or false."
            )
        return super().construct_sequence(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        if node.style is None and TWO_WAYS.fullmatch(str(node.value)):
            raise ValueError(
                f"In the sweep file, YAML would read {node.value} in base 8 or 60. Write it as a "
                "plain number, or quote it."
            )
        return super().construct_scalar(node)

    def construct_exponent(self, node: yaml.ScalarNode) -> int | float:
        value = Decimal(node.value)
        return int(value) if value == int(value) and abs(value) < 2**63 else float(value)


_Loader.add_implicit_resolver(
    "!exponent", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)
_Loader.add_constructor("!exponent", _Loader.construct_exponent)


@dataclass(frozen=True)
class Cell:
    position: tuple[int, ...]
    label: str
    parameters: dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """`axes` maps each dimension to its values; that of `case` holds the cases' names."""

    axes: dict[str, list[Any]]
    fixed: dict[str, Any]
    cases: dict[str, dict[str, Any]]
    notebook_path: Path
    notebook: str

    @property
    def own_folder(self) -> Path | None:
        """Where a user's notebook lies; None for the default one."""
        return (
            None if self.notebook_path == DEFAULT_NOTEBOOK.resolve() else self.notebook_path.parent
        )

    def cells(self) -> list[Cell]:
        found = []
        for position in itertools.product(*(range(len(v)) for v in self.axes.values())):
            swept = {name: values[i] for (name, values), i in zip(self.axes.items(), position)}
            label = ", ".join(f"{name}={value}" for name, value in swept.items())
            case = self.cases[swept.pop("case")] if self.cases else {}
            given = self.fixed | case | swept
            given = given if self.own_folder else current_options(given)
            found.append(Cell(position, label, given))
        return found


def _read(path: Path) -> Any:
    try:
        return yaml.load(path.read_bytes(), _Loader)
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None


def _check_keys(value: Any) -> None:
    """papermill would turn every key into text."""
    for key in value if isinstance(value, Mapping) else ():
        if not isinstance(key, str):
            raise ValueError(
                f"The key {key!r} would reach the notebook as text. Quote it, or use a list."
            )
    inner = (
        value.values()
        if isinstance(value, Mapping)
        else value
        if isinstance(value, list | tuple)
        else ()
    )
    for each in inner:
        _check_keys(each)


def _section(what: str, value: Any) -> dict[str, Any]:
    """A mapping of plain data, which is all that can reach a notebook."""
    value = {} if value is None else value
    if not isinstance(value, Mapping):
        raise ValueError(f"{what} must map names to values, but is {value!r}.")
    _check_keys(list(value.values()))
    try:
        return {str(name): json.loads(to_json(each)) for name, each in value.items()}
    except (AttributeError, TypeError, ValueError):
        raise ValueError(
            f"{what} may hold only numbers, text, true, false, null and lists. Quote a date."
        ) from None


def declared_parameters(notebook: str) -> list[str]:
    """The names that the cell tagged `parameters` assigns to."""
    try:
        cells = nbformat.reads(notebook, as_version=4).cells
        tagged = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
        tree = ast.parse(re.sub(r"(?m)^[%!].*", "", tagged[0].source))
    except (ValueError, AttributeError, IndexError, SyntaxError, nbformat.ValidationError):
        raise ValueError(
            "The notebook must be an .ipynb file with a Python cell tagged 'parameters'."
        ) from None
    names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]


def _check_axes(axes: dict[str, Any]) -> None:
    if not axes:
        raise ValueError("The sweep needs a grid, such as `grid: {n: [1000, 10000]}`.")
    for name, values in axes.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"grid: {name} must be a list of values. Put one value under `fixed`.")
    if (size := math.prod(map(len, axes.values()))) > MOST_CELLS:
        raise ValueError(f"The grid has {size:,} cells; the limit is {MOST_CELLS:,}. Split it.")
    for name, values in axes.items():
        if len({to_json(v) if isinstance(v, list | dict) else v for v in values}) < len(values):
            raise ValueError(f"grid: {name} lists a value twice.")
        if any(isinstance(x, str) and re.search("[\0\ud800-\udfff]", x) for x in values):
            raise ValueError(f"grid: {name} has text with a character that netCDF cannot store.")


def read_plan(source: str | Path | Mapping[str, Any], notebook: str | Path | None = None) -> Plan:
    source = source if isinstance(source, Mapping) else Path(source).expanduser()
    content = source if isinstance(source, Mapping) else _read(source)
    if not isinstance(content, Mapping):
        raise ValueError(f"{source} must hold the keys `grid` and `fixed`.")
    check_known("A sweep file", content, ("grid", "fixed", "cases", "notebook"))
    grid, fixed, cases = (_section(key, content.get(key)) for key in ("grid", "fixed", "cases"))
    cases = {name: _section(f"The case {name!r}", case) for name, case in cases.items()}
    axes = ({"case": list(cases)} if cases else {}) | grid
    _check_axes(axes)
    others = [*fixed, *itertools.chain(*cases.values()), *(["case"] if cases else [])]
    for name in set(grid) & set(others):
        raise ValueError(f"{name!r} is in the grid and is also set outside it. Keep one.")
    if notebook is None and content.get("notebook"):
        folder = Path() if isinstance(source, Mapping) else Path(source).parent
        notebook = folder / Path(str(content["notebook"])).expanduser()
    path = Path(notebook or DEFAULT_NOTEBOOK).expanduser()
    plan = Plan(axes, fixed, cases, path.resolve(), path.read_text(encoding="utf-8"))
    if not plan.own_folder:
        warn_of_removed([*grid, *others])
    known = [name for name in declared_parameters(plan.notebook) if name != OUTPUT]
    for cell in plan.cells():
        check_known("The notebook" if notebook else "A sweep", cell.parameters, known)
        if not notebook:
            try:
                check_study(cell.parameters)
            except ValueError as error:
                raise ValueError(f"In the cell {cell.label}: {error}") from None
    return plan


def seeds(plan: Plan) -> list[Any]:
    """The seeds that the cells are given, with None for a notebook's own default."""
    default = None if plan.own_folder else STUDY_OPTIONS["seed"]
    found = (to_json(cell.parameters.get("seed", default)) for cell in plan.cells())
    return [json.loads(seed) for seed in dict.fromkeys(found)]

"""Reads a sweep file and checks all of it before anything runs."""

import ast
import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import yaml

from crlib.api.study import STUDY_OPTIONS, check_study
from crlib.checking.arguments import check_known
from crlib.results import to_json

MOST_CELLS = 10_000
DEFAULT_NOTEBOOK = Path(__file__).with_name("cell.ipynb")
#: The notebook parameter that receives the path at which to save a result.
OUTPUT = "output"


class _Loader(yaml.SafeLoader):
    """YAML in which 1e5 is a number and a repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value]
        for key in keys:
            if keys.count(key) > 1:
                raise ValueError(f"The key {key!r} is given twice in the sweep file. Keep one.")
        return super().construct_mapping(node, deep)

    def construct_exponent(self, node: yaml.ScalarNode) -> int | float:
        value = float(node.value)
        return int(value) if value.is_integer() else value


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
            found.append(Cell(position, label, self.fixed | case | swept))
        return found


def _read(path: Path) -> Any:
    try:
        return yaml.load(path.read_bytes(), _Loader)
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None


def _section(what: str, value: Any) -> dict[str, Any]:
    """A mapping of plain data, which is all that can reach a notebook."""
    value = {} if value is None else value
    if not isinstance(value, Mapping):
        raise ValueError(f"{what} must map names to values, but is {value!r}.")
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


def read_plan(source: str | Path | Mapping[str, Any], notebook: str | Path | None = None) -> Plan:
    content = source if isinstance(source, Mapping) else _read(Path(source))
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
        notebook = folder / str(content["notebook"])
    path = Path(notebook or DEFAULT_NOTEBOOK)
    plan = Plan(axes, fixed, cases, path.resolve(), path.read_text(encoding="utf-8"))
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

"""Reads a sweep file and checks all of it before anything runs."""

import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import AfterValidator, Field
from typing_extensions import TypedDict

from crlib.api.options import StudySettings
from crlib.api.study import STUDY_OPTIONS, check_study
from crlib.checking.validation import check_known, checked, plain
from crlib.results import to_json
from crlib.storage.migration import current_options, warn_of_removed
from crlib.sweeping.notebook import OUTPUT, declared_parameters
from crlib.sweeping.sources import files_at, relative

MOST_CELLS = 10_000
DEFAULT_NOTEBOOK = Path(__file__).resolve().with_name("cell.ipynb")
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


def _unaltered(value: Any) -> Any:
    """papermill would turn a key, or a date, into text."""
    if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        raise ValueError("must have keys of text, so quote them or use a list")
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            _unaltered(each)
    elif not isinstance(value, str | int | float | None):
        raise ValueError("must hold numbers, text, true, false, null or lists (quote a date)")
    return value


Value = Annotated[Any, AfterValidator(_unaltered)]


class SweepFile(TypedDict, total=False):
    grid: dict[str, Annotated[list[Value], Field(min_length=1)]] | None
    fixed: dict[str, Value] | None
    cases: dict[Any, dict[str, Value] | None] | None
    notebook: Path | None
    inputs: list[Path] | None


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
    #: The notebook's content, its name and its folder, to which `inputs` are relative.
    notebook: str
    name: str
    folder: Path
    inputs: list[str]
    is_default: bool

    @cached_property
    def saves(self) -> bool:
        return OUTPUT in declared_parameters(self.notebook)

    @property
    def settings(self) -> dict[str, Any]:
        return {"grid": self.axes, "fixed": self.fixed, "cases": self.cases, "notebook": self.name}

    def cells(self) -> list[Cell]:
        found = []
        for position in itertools.product(*(range(len(v)) for v in self.axes.values())):
            swept = {name: values[i] for (name, values), i in zip(self.axes.items(), position)}
            label = ", ".join(f"{name}={value}" for name, value in swept.items())
            case = self.cases[swept.pop("case")] if self.cases else {}
            given = self.fixed | case | swept
            found.append(
                Cell(position, label, current_options(given) if self.is_default else given)
            )
        return found

    def seeds(self) -> list[Any]:
        """Those that the cells are given, with None for a notebook's own default."""
        default = STUDY_OPTIONS["seed"] if self.is_default else None
        found = (to_json(cell.parameters.get("seed", default)) for cell in self.cells())
        return list(map(json.loads, dict.fromkeys(found)))


def _content(source: str | Path | Mapping[str, Any]) -> tuple[dict[str, Any], Path]:
    """With the folder to which its paths are relative."""
    content, folder = source, Path.cwd()
    if not isinstance(source, Mapping):
        path = Path(source).expanduser().absolute()
        try:
            content, folder = yaml.load(path.read_bytes(), _Loader), path.parent
        except yaml.YAMLError as error:
            raise ValueError(f"{source} is not valid YAML: {error}") from None
    if not isinstance(content, Mapping):
        raise ValueError(f"{source} must hold the keys `grid` and `fixed`.")
    return checked("A sweep file", SweepFile, plain(content)), folder


def _check_axes(axes: dict[str, Any]) -> None:
    if not axes:
        raise ValueError("The sweep needs a grid, such as `grid: {n: [1000, 10000]}`.")
    if (size := math.prod(map(len, axes.values()))) > MOST_CELLS:
        raise ValueError(f"The grid has {size:,} cells; the limit is {MOST_CELLS:,}. Split it.")
    for name, values in axes.items():
        if len({to_json(v) if isinstance(v, list | dict) else v for v in values}) < len(values):
            raise ValueError(f"grid: {name} lists a value twice.")
        if any(isinstance(x, str) and re.search("[\0\ud800-\udfff]", x) for x in values):
            raise ValueError(f"grid: {name} has text with a character that netCDF cannot store.")


def read_plan(source: str | Path | Mapping[str, Any], notebook: str | Path | None = None) -> Plan:
    content, folder = _content(source)
    grid, fixed = content.get("grid") or {}, content.get("fixed") or {}
    cases = {str(name): case or {} for name, case in (content.get("cases") or {}).items()}
    _check_axes(axes := ({"case": list(cases)} if cases else {}) | grid)
    others = [*fixed, *itertools.chain(*cases.values()), *(["case"] if cases else [])]
    for name in set(grid) & set(others):
        raise ValueError(f"{name!r} is in the grid and is also set outside it. Keep one.")
    path = folder / (content.get("notebook") or DEFAULT_NOTEBOOK).expanduser()
    path = Path(notebook or path).expanduser().resolve()
    inputs = [(folder / x.expanduser()).resolve() for x in content.get("inputs") or ()]
    for missing in itertools.filterfalse(files_at, inputs):
        raise ValueError(f"inputs: there is no file at {missing}.")
    watched, default = [relative(x, path.parent) for x in inputs], path == DEFAULT_NOTEBOOK
    plan = Plan(
        axes, fixed, cases, path.read_text("utf-8"), path.name, path.parent, watched, default
    )
    if default:
        warn_of_removed([*grid, *others])
    known = [name for name in declared_parameters(plan.notebook) if name != OUTPUT]
    for cell in plan.cells():
        if not default:
            check_known("The notebook", cell.parameters, known)
            continue
        try:
            check_study(checked("A sweep", StudySettings, cell.parameters))
        except ValueError as error:
            raise ValueError(f"In the cell {cell.label}: {error}") from None
    return plan

"""Names the code that a cell's numbers can depend on, so that it reruns when that changes."""

import ast
import hashlib
import platform
import re
import sysconfig
from collections.abc import Iterable, Iterator
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

import nbformat

import crlib

PACKAGE = Path(crlib.__file__).parent
#: The key, in an executed notebook's metadata, of the user's modules that it imported.
MODULES = "crlib_modules"
LIBRARIES = ("numpy", "scipy", "pandas", "xarray")


@lru_cache(maxsize=1024)
def _parsed(source: str) -> tuple[str, frozenset[str]]:
    """The code without its comments, docstrings and layout, and the modules that it may import."""
    try:
        tree = ast.parse(source)
    except SyntaxError:  # a cell with magics, in which any word may name a module
        words = {x.removesuffix(".py") for x in re.findall(r"\w[\w.]*", source)}
        statements = re.findall(r"\bfrom +([\w.]+) +import +(\([^)]*\)|.*)", source)
        words |= {f"{a}.{b}" for a, names in statements for b in re.findall(r"\w+", names)}
        return source, frozenset(words)
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            names |= {module, *(f"{module.removesuffix('.') or ''}.{x.name}" for x in node.names)}
        elif isinstance(node, ast.Attribute):  # crlib loads its functions on first use
            names.add(f"crlib.{node.attr}")
    return ast.dump(tree), frozenset(names)


def _files(module: str, folder: Path | None, importer: Path | None) -> Iterator[Path]:
    """A module of crlib or of the notebook's folder, with the packages around it."""
    root, parts = folder, module.lstrip(".").split(".")
    if module.startswith(".") and importer:
        root = importer.parents[len(module) - len(module.lstrip(".")) - 1]
    elif parts[0] == "crlib":
        root = PACKAGE.parent
        if parts[1:] and parts[1] in crlib._MODULES:
            parts = ["crlib", *crlib._MODULES[parts[1]].split(".")]
    for depth in range(len(parts) if root else 0):
        place = Path(root or "", *parts[: depth + 1])
        yield from filter(Path.is_file, (place / "__init__.py", Path(f"{place}.py")))


def code_of(notebook: str, folder: Path | None) -> str:
    """A hash of the notebook's code, and of all that it reaches in crlib and in `folder`.

    Cells tagged "no-result" only show the result, so they do not count.
    """
    cells = [
        cell.source
        for cell in nbformat.reads(notebook, as_version=4).cells
        if cell.cell_type == "code" and "no-result" not in cell.metadata.get("tags", [])
    ]
    code = [_parsed(source)[0] for source in cells]
    reached: dict[Path, str] = {}
    waiting: list[tuple[str, Path | None]] = [(x, None) for s in cells for x in _parsed(s)[1]]
    while waiting:
        module, importer = waiting.pop()
        for path in set(_files(module, folder, importer)) - reached.keys():
            reached[path], imported = _parsed(path.read_text("utf-8", errors="replace"))
            if path != PACKAGE / "__init__.py":  # it imports everything, but only for type checkers
                own = PACKAGE in path.parents
                waiting += [(x, path) for x in imported if not (own and _is_lazy(x))]
    if PACKAGE / "studies/__init__.py" in reached:
        code += sorted(
            hashlib.sha256(x.read_bytes()).hexdigest() for x in PACKAGE.glob("studies/*.nc")
        )
    return hashlib.sha256(repr([code, sorted(reached.values())]).encode()).hexdigest()[:16]


def _is_lazy(module: str) -> bool:
    """Inside crlib nothing is reached in this way, so such a name is some object's attribute."""
    return module.removeprefix("crlib.") in (*crlib._MODULES, "plots")


def _hash(path: Path) -> str:
    code = _parsed(path.read_text("utf-8", errors="replace"))[0]
    return hashlib.sha256(code.encode()).hexdigest()[:16]


def users_modules(files: Iterable[str], since: float) -> dict[str, str]:
    """Those that are neither installed nor crlib's, by their code. One edited `since` has none."""
    installed = [PACKAGE, *(Path(sysconfig.get_path(x)) for x in ("stdlib", "purelib", "platlib"))]
    own = (x for x in map(Path, files) if x.suffix == ".py" and not set(installed) & set(x.parents))
    return {str(x): _hash(x) if x.stat().st_mtime < since else "" for x in own if x.is_file()}


def unchanged(modules: dict[str, str]) -> bool:
    """A file that is not here may be a worker's, and cannot be checked."""
    return all(_hash(Path(x)) == code for x, code in modules.items() if Path(x).is_file())


def versions(notebook: str, folder: Path | None) -> dict[str, str]:
    """Read from the disk at each call, because that is where a new kernel gets its code."""
    return {
        "crlib": crlib.__version__,
        "crlib_source": code_of(notebook, folder),
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: version(name) for name in LIBRARIES},
    }

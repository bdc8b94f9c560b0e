"""What can be told from a notebook's code without running it."""

import ast
import json
import re
import threading
from collections.abc import Iterator
from typing import Any

#: The parameter that receives the path at which to save a result.
OUTPUT = "output"
#: Python 3.11 can raise a SystemError when two threads parse at once, as those of two cells do.
PARSING = threading.Lock()


def counts(cell: dict[str, Any]) -> bool:
    """Cells tagged "no-result" only show the result."""
    return cell["cell_type"] == "code" and "no-result" not in cell["metadata"].get("tags", [])


def sources(notebook: str) -> list[str]:
    return ["".join(cell["source"]) for cell in json.loads(notebook)["cells"] if counts(cell)]


def essence(source: str) -> str:
    """The code without its comments, docstrings and layout. With magics, all of it."""
    try:
        with PARSING:
            tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return source
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            del node.body[: bool(ast.get_docstring(node))]
    return ast.dump(tree)


def _parsed(source: str) -> ast.Module:
    try:
        with PARSING:
            return ast.parse(re.sub(r"(?m)^([ \t]*)(%%?[a-z]|![^=]).*", r"\1pass", source))
    except SyntaxError:  # a cell in another language
        return ast.Module([], [])


def names(tree: ast.AST, use: type[ast.expr_context]) -> list[str]:
    return [x.id for x in ast.walk(tree) if isinstance(x, ast.Name) and isinstance(x.ctx, use)]


def parameters_cell(notebook: str) -> ast.Module:
    try:
        cells = json.loads(notebook)["cells"]
        tagged = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
        return _parsed("".join(tagged[0]["source"]))
    except (ValueError, LookupError, TypeError):
        raise ValueError(
            "The notebook must be an .ipynb file with a Python cell tagged 'parameters'."
        ) from None


def declared_parameters(notebook: str) -> list[str]:
    return names(parameters_cell(notebook), ast.Store)


def texts(notebook: str, parameters: dict[str, Any]) -> set[str]:
    """All the text in the parameters and the code, with f-strings filled in where they can be."""
    nodes = [node for source in sources(notebook) for node in ast.walk(_parsed(source))]
    known = {
        ast.unparse(node.targets[0]): node.value.value
        for node in nodes
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant)
    } | parameters

    def filled(node: ast.AST) -> str:
        match node:
            case ast.Constant(value):
                return str(value)
            case ast.JoinedStr(parts):
                return "".join(map(filled, parts))
            case ast.FormattedValue(value, _, form):
                try:
                    return format(known.get(ast.unparse(value), ""), filled(form) if form else "")
                except (ValueError, TypeError):
                    return ""
            case ast.BinOp(left, ast.Add(), right):
                return filled(left) + filled(right)
            case ast.Name(name):
                return str(known.get(name, ""))
        return ""

    return {*map(filled, nodes), *_leaves(parameters)}


def _leaves(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _leaves(each)
    else:
        yield str(value)

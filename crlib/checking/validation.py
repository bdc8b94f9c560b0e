"""Checks values against their declared types, with pydantic. It loads nothing numerical."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import AllowInfNan, BeforeValidator, Strict, TypeAdapter, ValidationError

from crlib.errors import suggestion

Function = TypeVar("Function", bound=Callable[..., Any])
#: pydantic's words, and ours.
WORDS = {
    r"^\w+ should": "must",
    r"valid integer": "whole number",
    r"greater than or equal to": "at least",
    r"less than or equal to": "at most",
    r"valid |^Value error, | after validation.*": "",
}
_adapter = cache(TypeAdapter)


def plain(value: Any) -> Any:
    """With lists and Python's own numbers in place of tuples and arrays."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


#: Neither text nor a flag is a number, but 1e5 is a whole one.
Number = Annotated[float, Strict(), AllowInfNan(False), BeforeValidator(plain)]
Whole = Annotated[int, Strict(), BeforeValidator(_whole), BeforeValidator(plain)]


def check_known(what: str, given: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            raise ValueError(f"{what} has no option {name!r}. {suggestion(name, known)}")


def valid(name: str, kind: Any, value: Any) -> Any:
    """The value as that type. A mistake is raised as one sentence that names the option."""
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as errors:
        error = errors.errors()[0]
    name = ": ".join(x for x in (name, *error["loc"]) if x and isinstance(x, str))
    value, message = error["input"], error["msg"]
    if error["type"] == "literal_error":
        choices = re.findall("'(.*?)'", error["ctx"]["expected"])
        raise ValueError(f"Unknown {name} {value!r}. {suggestion(value, choices)}")
    for theirs, ours in WORDS.items():
        message = re.sub(theirs, ours, message)
    raise ValueError(f"{name} {message}, not {value!r}.")


def checked(what: str, kind: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a TypedDict, with their defaults filled in."""
    check_known(what, given, kind.__annotations__)
    return valid("", kind, given)


def showing(kind: Any, **defaults: Any) -> Callable[[Function], Function]:
    """Spell a function's `**options` out in its signature, for editors and `help`."""

    def decorate(function: Function) -> Function:
        signature, only = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *named, _ = signature.parameters.values()
        every = valid("", kind, {}) | defaults
        more = [inspect.Parameter(name, only, default=x) for name, x in every.items()]
        function.__signature__ = signature.replace(parameters=named + more)  # type: ignore[attr-defined]
        return function

    return decorate

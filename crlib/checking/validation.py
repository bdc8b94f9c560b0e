"""Checks values against their declared types, with pydantic. It loads nothing numerical."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from crlib.errors import suggestion

#: pydantic's words, and ours.
WORDS = {
    r"^\w+ should": "must",
    r"a valid integer.*": "a whole number",
    r"a valid ": "a ",
    r"greater than or equal to": "at least",
    r"less than or equal to": "at most",
    r"^Value error, | after validation.*": "",
}


def plain(value: Any) -> Any:
    """With lists and Python's own numbers in place of tuples and arrays."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def check_known(what: str, given: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            raise ValueError(f"{what} has no option {name!r}. {suggestion(name, known)}")


def validated(adapter: TypeAdapter[Any], given: Mapping[str, Any]) -> Any:
    """The first mistake is raised as one sentence that names the option."""
    try:
        return adapter.validate_python(given)
    except ValidationError as errors:
        error = errors.errors()[0]
    name = ": ".join(x for x in error["loc"] if isinstance(x, str))
    value, message = error["input"], error["msg"]
    if error["type"] == "literal_error":
        choices = re.findall("'(.*?)'", error["ctx"]["expected"])
        raise ValueError(f"Unknown {name} {value!r}. {suggestion(value, choices)}")
    for theirs, ours in WORDS.items():
        message = re.sub(theirs, ours, message)
    raise ValueError(f"{name} {message}, not {value!r}.")

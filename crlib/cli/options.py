"""Flags from the library's declared options, and the types that the commands share."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo


class UsersPath(click.Path):
    """A shell leaves the ~ of --out=~/fit.nc as it is."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(Path(value).expanduser(), param, ctx)


EXISTING_FILE = UsersPath(exists=True, dir_okay=False, path_type=Path)


def numbers(text: str) -> Any:
    """One number, or several with commas between. Other words are left for the library to judge."""
    if "," in (text := str(text)):
        return list(map(numbers, text.split(",")))
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def stacked(*decorators: Callable[..., Any]) -> Callable[..., Any]:
    """Several options as one decorator."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def flags(**declared: Any) -> Callable[..., Any]:
    """One for each option that has help. They have no defaults, so the library's hold."""
    found = []
    for name, field in ((k, FieldInfo.from_annotation(x)) for k, x in declared.items()):
        flag, kind, help = f"--{name}".replace("_", "-"), field.annotation, field.description
        if not help:
            continue
        if field.default and not field.is_required():
            help += f"  [default: {field.default}]"
        if kind is bool:
            flag += f"/--no-{flag[2:]}" * field.default
            found.append(click.option(flag, is_flag=True, default=None, help=help))
        elif get_origin(kind) is Literal:
            found.append(click.option(flag, metavar="|".join(get_args(kind)), help=help))
        else:
            found.append(
                click.option(flag, type=str if kind in (str, str | None) else numbers, help=help)
            )
    return stacked(*found)


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value not in (None, [], {})}


def split(values: Iterable[str], whole: set[str]) -> list[str]:
    """Split lists at commas, except a name or label that itself holds one."""
    parts = ([value] if value.casefold() in whole else value.split(",") for value in values)
    return [part.strip() for each in parts for part in each]


def assignments(what: str, form: str, words: Iterable[str], last: bool = False) -> dict[str, str]:
    """Words such as "name=value", split at the first or the `last` equals sign."""
    found = {}
    for word in words:
        name, sign, value = word.rpartition("=") if last else word.partition("=")
        if not (name and sign) or name in found:
            raise click.UsageError(f"{what} takes {form}, once for each, not {word!r}.")
        found[name] = value
    return found

"""Option types that the commands share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click


class UsersPath(click.Path):
    """A shell leaves the ~ of --out=~/fit.nc as it is."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(Path(value).expanduser(), param, ctx)


EXISTING_FILE = UsersPath(exists=True, dir_okay=False, path_type=Path)


class NewFile(UsersPath):
    """Checked before the work starts, so that no result is lost to a mistyped folder."""

    def __init__(self, *suffixes: str, check: Callable[[Path], object] = str) -> None:
        super().__init__(dir_okay=False, writable=True, path_type=Path)
        self.suffixes, self.check = suffixes, check

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        value = Path(value).expanduser()
        try:
            self.check(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)
        if not value.parent.is_dir():
            self.fail(f"There is no folder {str(Path(value).parent)!r}.", param, ctx)
        if self.suffixes and Path(value).suffix.lower() not in self.suffixes:
            self.fail(f"It needs a file name that ends in {', '.join(self.suffixes)}.", param, ctx)
        return super().convert(value, param, ctx)


class Numbers(click.ParamType):
    """One number, several with commas between, or one of a few words. 1e5 is a number."""

    def __init__(self, name: str = "number[,number]", words: dict[str, Any] | None = None) -> None:
        self.name, self.words = name, words or {}

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value in self.words:
            return self.words[value]
        try:
            numbers = [float(part) for part in str(value).split(",")]
        except ValueError:
            self.fail(f"{value!r} is not of the form {self.name}.", param, ctx)
        return numbers[0] if len(numbers) == 1 else numbers


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, so that defaults live in the library alone."""
    return {name: value for name, value in options.items() if value is not None}


def stacked(*decorators: Callable[..., Any]) -> Callable[..., Any]:
    """Several options as one decorator."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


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

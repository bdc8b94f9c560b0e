"""Data frames that R saved as .rds or .RData. The rdata package parses the file.

Only data frames are converted, column by column, so nothing else in the file can block it.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crlib.errors import DataError, suggestion
from crlib.reading.formats import as_times
from crlib.reading.limits import check_size

SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}
#: R's names for the parts of a POSIXlt time, with what it subtracts from each.
CLOCK = {"year": 1900, "mon": 1, "mday": 0, "hour": 0, "min": 0, "sec": 0}


class Node:
    """One of R's objects."""

    def __init__(self, parsed: Any, encoding: str) -> None:
        while parsed.referenced_object is not None:
            parsed = parsed.referenced_object
        self.parsed, self.kind, self.encoding = parsed, parsed.info.type.name, encoding
        attributes = parsed.value[2] if self.kind == "ALTREP" else parsed.attributes
        self.attributes = dict(Node(attributes, encoding).items()) if attributes else {}
        if self.kind == "ALTREP" and self._form().startswith("wrap_"):
            inner = Node(parsed.value[1].value[0], encoding)
            self.parsed, self.kind = inner.parsed, inner.kind

    def _form(self) -> str:
        return self._text(Node(self.parsed.value[0].value[0], self.encoding).parsed.value) or ""

    def _expanded(self) -> Any:
        """R stores a range, and numbers made text, in short. rdata's own expansion loses values."""
        state = self.parsed.value[1]
        if self._form() in ("compact_intseq", "compact_realseq"):
            count, start, step = map(int, state.value)
            check_size(rows=count)
            return start + step * np.arange(count)
        if self._form() != "deferred_string":
            raise ValueError(f"it is stored as {self._form()}")
        numbers, penalty = (Node(x, self.encoding).values for x in state.value)
        return np.array([_as_character(x, penalty[0]) for x in numbers], dtype=object)

    def items(self) -> Iterator[tuple[str, "Node"]]:
        """Of a list, or of a chain of named pairs such as a workspace."""
        if self.kind == "VEC":
            yield from zip(self.get("names"), (Node(x, self.encoding) for x in self.parsed.value))
        pair = self.parsed
        while pair.info.type.name == "LIST" and pair.tag is not None:
            name = Node(pair.tag, self.encoding).parsed.value
            yield self._text(name) or "", Node(pair.value[0], self.encoding)
            pair = pair.value[1]

    def _text(self, parsed: Any) -> str | None:
        if parsed.value is None:
            return None
        latin, unicode = parsed.info.gp & 4, parsed.info.gp & 8
        try:
            return str(
                parsed.value.decode("cp1252" if latin else "utf-8" if unicode else self.encoding)
            )
        except UnicodeDecodeError:
            return str(parsed.value.decode("latin-1"))

    @property
    def values(self) -> Any:
        """Text, or numbers with NaN where one is missing."""
        if self.kind == "ALTREP":
            return self._expanded()
        if self.kind == "STR":
            return np.array(list(map(self._text, self.parsed.value)), dtype=object)
        if self.kind not in ("LGL", "INT", "REAL"):
            raise ValueError("it holds neither numbers nor text")
        found = np.ma.asarray(self.parsed.value)
        if self.kind == "REAL":  # R's NA is a NaN that signals, which would make numpy warn
            return np.where(np.isnan(found.data), np.nan, found.data)
        return np.ma.filled(found.astype(float), np.nan) if np.ma.is_masked(found) else found.data

    def get(self, name: str) -> list[Any]:
        return self.attributes[name].values.tolist() if name in self.attributes else []


def _as_character(number: float, penalty: int) -> str | None:
    """As R spells it: to 15 digits, and with an exponent if that is shorter."""
    fixed = np.format_float_positional(rounded := float(f"{number:.15g}"), trim="-")
    short = np.format_float_scientific(rounded, trim="-")
    return None if np.isnan(number) else short if len(short) + penalty < len(fixed) else fixed


def _column(node: Node) -> Any:
    classes, zone = set(node.get("class")), (node.get("tzone") or [""])[0]
    if "POSIXlt" in classes:
        parts = dict(node.items())
        units = "year", "month", "day", "hour", "minute", "second"
        clock = {unit: parts[k].values + offset for unit, (k, offset) in zip(units, CLOCK.items())}
        found = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(clock)))
        return (
            found.tz_localize(zone, parts["isdst"].values > 0, "shift_forward") if zone else found
        )
    x = node.values
    if "integer64" in classes:  # the bits of a double, and the least value for a missing one
        return pd.arrays.IntegerArray(
            x := np.ma.getdata(node.parsed.value).astype(float).view(np.int64),
            x == np.iinfo(np.int64).min,
        )
    if "factor" in classes:
        return pd.Categorical(
            np.array([None, *node.get("levels")])[np.nan_to_num(x).astype(int)],
            [level for level in node.get("levels") if level is not None],
            "ordered" in classes,
        )
    if "Date" in classes:
        return as_times(1.0 * x * SECONDS["days"], "1970-01-01")
    if "POSIXct" in classes:
        return as_times(x, "1970-01-01").tz_localize("UTC").tz_convert(zone or "UTC")
    if "difftime" in classes:
        return pd.to_timedelta(1.0 * x * SECONDS[node.get("units")[0]], "s")
    column = pd.Series(x)
    missing = column.isin(node.get("na_values"))
    missing |= column.between(*node.get("na_range")) if node.get("na_range") else False
    return column.mask(missing).array if missing.any() else x


def _columns(name: str, node: Node) -> dict[str, Any]:
    """A matrix, as `scale` and `Surv` make, gives one column for each of its own."""
    if len(shape := node.get("dim")) != 2:
        return {name: _column(node)}
    matrix = node.values.reshape(shape, order="F")
    named = node.attributes.get("dimnames")
    headings = Node(named.parsed.value[1], node.encoding) if named else None
    ends = headings.values if headings and headings.kind != "NILVALUE" else range(1, shape[1] + 1)
    return {name + f".{end}" * (shape[1] > 1): x for end, x in zip(ends, matrix.T)}


def _data_frame(table: Node) -> pd.DataFrame:
    found, labels, left_out = [], {}, {}
    for name, node in table.items():
        try:
            own = _columns(name, node)
        except (ValueError, TypeError, KeyError, OverflowError) as error:
            left_out[name] = f"It was left out, because {error}. Convert it in R."
            continue
        found += [pd.Series(x, name=key) for key, x in own.items()]
        if name not in own:
            left_out[name] = f"It is a matrix, as Surv makes, and was read as {list(own)}."
        elif (meanings := node.attributes.get("labels")) and meanings.kind != "VEC":
            pairs = zip(meanings.values.tolist(), meanings.get("names"))
            labels[name] = {code: label for code, label in pairs if pd.notna(code)}
    frame = pd.concat(found, axis=1) if found else pd.DataFrame()
    frame.attrs = {"value_labels": labels, "left_out": left_out}
    return frame


def read_r(path: Path, name: str | None, encoding: str | None) -> pd.DataFrame:
    from rdata.parser import parse_file

    parsed = parse_file(path, expand_altrep=False)
    whole = Node(parsed.object, encoding or "utf-8")
    objects = {name: whole} if "data.frame" in whole.get("class") else dict(whole.items())
    tables = {key: x for key, x in objects.items() if "data.frame" in x.get("class")}
    if not tables:
        raise DataError("The R file holds no data frame. Save one, as with saveRDS(table, file).")
    if name is None and len(tables) > 1:
        raise DataError(f"The file holds the tables {[*map(str, tables)]}. Set the option sheet.")
    if name is not None and name not in tables:
        raise DataError(f"There is no data frame {name!r}. {suggestion(name, tables)}")
    return _data_frame(tables.popitem()[1] if name is None else tables[name])

"""Excel, Stata, SPSS, SAS and Parquet, through their established readers."""

import re
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crlib.errors import DataError, suggestion
from crlib.reading import limits
from crlib.reading.encoding import encoding_notes, find_encoding
from crlib.reading.header import HEAD_ROWS, cell_text, find_header, named, subheadings

DAY = 86_400
#: SPSS and SAS store times as numbers, and only the format in which they are shown tells what they
#: count. For each family of formats: the origin, or None for a time span, and the unit in seconds.
CLOCKS = {
    "SPSS": {
        "[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": ("1582-10-14", 1),
        "[DM]?TIME": (None, 1),
    },
    "SAS": {
        "DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601D[NTXZ]|NLDATM.*"
        "|EURDFDT": ("1960-01-01", 1),
        "DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]"
        "|(WEEK|JUL)?DAY|(DOW|MON)NAME|MONTH|QTRR?|YEAR|JULIAN|(B|E|IS)8601DA|NLDATE.*"
        "|EURDF..": ("1960-01-01", DAY),
        "TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601TM": (None, 1),
    },
}


def as_times(seconds: Any, origin: str | None) -> Any:
    """Dates, or time spans if there is no origin. In microseconds, which reach the year 9999."""
    spans = np.where(np.isfinite(seconds), np.round(seconds * 1e6), np.nan).astype("m8[us]")
    return pd.Index(np.datetime64(origin) + spans if origin else spans)


def _extra(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {kind} needs the extra 'formats'. In the project's folder, run: "
            "pip install '.[formats]'"
        ) from None


def read_excel(path: Path, sheet: str | None) -> pd.DataFrame:
    with path.open("rb") as file:
        sheets = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)
    if sheet is not None and sheet not in sheets:
        raise DataError(f"There is no sheet {sheet!r}. {suggestion(sheet, sheets)}")
    tables = {}
    for name, cells in sheets.items():
        head = [list(map(cell_text, row)) for row in cells.values[:HEAD_ROWS]]
        if sheet in (None, name) and (header := find_header(head)) is not None:
            first = header + 1 + len(notes := subheadings(head, header))
            body = cells.set_axis(pd.RangeIndex(1, len(cells) + 1, name="row")).iloc[first:]
            body = body[(body.map(cell_text) != "").any(axis=1)]
            if sum(map(bool, head[header])) > 1:
                tables[name] = named(body, head[header])
                tables[name].attrs["notes"] = notes
    if len(tables) > 1:
        raise DataError(f"Several sheets hold tables: {list(tables)}. Set the option sheet.")
    if not tables:
        raise DataError("No sheet has a row of column names above its data.")
    return tables.popitem()[1]


def read_stata(path: Path, _: str | None) -> pd.DataFrame:
    """pandas keeps the row count, and which label set belongs to which column, private."""
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        reader.variable_labels()  # reads the header
        limits.check_size(rows=getattr(reader, "_nobs", 0))
        # pandas would leave a clock with leap seconds as a number.
        reader._fmtlist = [x.replace("%tC", "%tc") for x in getattr(reader, "_fmtlist", ())]
        frame, label_sets = reader.read(), reader.value_labels()
        used = zip(frame.columns, getattr(reader, "_lbllist", frame.columns))
    frame.attrs["value_labels"] = {
        name: {int(code): label for code, label in label_sets[key].items()}
        for name, key in used
        if key in label_sets
    }
    return frame


def _read_stat(kind: str, function: str, path: Path, encoding: str | None) -> pd.DataFrame:
    """SAS too, since pandas turns a transport file's zeros into 5e-79."""
    read = partial(getattr(_extra("pyreadstat", kind), function), str(path))
    if encoding and function != "read_por":
        read = partial(read, encoding=encoding)
    try:
        limits.check_size(rows=read(metadataonly=True)[1].number_rows or 0)
        frame, metadata = read(disable_datetime_conversion=True)
    except UnicodeDecodeError as error:  # a transport file does not name its encoding
        if encoding or function == "read_por":
            raise
        frame = _read_stat(kind, function, path, guess := find_encoding(error.object))
        frame.attrs["notes"] = encoding_notes(guess)
        return frame
    for name, shown in metadata.original_variable_types.items():
        for family, (origin, unit) in CLOCKS[kind].items():
            if re.fullmatch(rf"({family})[\d.]*", shown or "", re.IGNORECASE):
                frame[name] = as_times(frame[name].to_numpy(float) * unit, origin)
    frame.attrs["value_labels"] = metadata.variable_value_labels
    return frame


def read_parquet(path: Path, _: str | None) -> pd.DataFrame:
    parquet = _extra("pyarrow.parquet", "Parquet")
    limits.check_size(rows=parquet.read_metadata(path).num_rows)
    frame = parquet.read_table(path).to_pandas(integer_object_nulls=True)
    return frame.reset_index(drop=frame.index.names == [None])


READERS: dict[str, Callable[[Path, str | None], pd.DataFrame]] = {
    "Stata": read_stata,
    "SPSS": partial(_read_stat, "SPSS", "read_sav"),
    "SPSS portable": partial(_read_stat, "SPSS", "read_por"),
    "SAS": partial(_read_stat, "SAS", "read_sas7bdat"),
    "SAS transport": partial(_read_stat, "SAS", "read_xport"),
    "Parquet": read_parquet,
}

"""Turns any coding of the cause into 0 for censored, 1 and 2."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crlib.api.table import Table, as_names, check_complete, columns, labels, refuse
from crlib.errors import DataError, suggestion

ROLES = ("censored", "risk 1", "risk 2")
NO_INDICATOR = "no indicator set"
CENSORING = re.compile(rf"0|(right.)?cens(ored|oring|or)?|{NO_INDICATOR}", re.IGNORECASE)
FLAGS = {"1": 1, "true": 1, "yes": 1, "0": 0, "false": 0, "no": 0}
ASK = "Say which values mean what with the options risk1, risk2 and censored"


def code_causes(
    table: Table,
    cause: str | Sequence[str] = "cause",
    *,
    risk1: Any = None,
    risk2: Any = None,
    censored: Any = None,
) -> pd.Series:
    """The cause of each row as 0, 1 or 2. Only the codes 0, 1, 2 are taken without being told.

    Parameters
    ----------
    cause
        A column of numbers or labels, or a list of indicator columns, one for each cause.
    risk1, risk2, censored
        The value that means each, or a list of values to pool. For indicators these are column
        names; two indicators are by default risk 1 and risk 2. Letter case is ignored.

    Returns
    -------
    pandas.Series
        With the mapping, in words, in ``attrs["causes"]``.
    """
    names = as_names(cause)
    frame = columns(table, names)
    check_complete(frame)
    if len(names) == 1:
        values = labels(frame[names[0]])
    else:
        values = _indicated(frame)
        if len(names) == 2 and risk1 is None and risk2 is None:
            risk1, risk2 = names
    stored = getattr(table, "attrs", {}).get("value_labels", {}).get(names[0], {})
    meanings = dict(zip(_as_text(list(stored)), stored.values())) if len(names) == 1 else {}
    present = sorted({*values.unique(), *(names if len(names) > 1 else [])})
    shown = {v: f"{v} ({meanings[v]})" if v in meanings else v for v in present}
    spellings = {v: {v.casefold(), meanings.get(v, v).casefold()} for v in present}
    listing = ", ".join(list(shown.values())[:12]) + (", ..." if len(shown) > 12 else "")
    holds = f"The cause, in {' and '.join(map(repr, names))}, takes the values {listing}."

    if risk1 is None and risk2 is None and censored is None:
        if set(present) <= {"0", "1"}:
            raise DataError(
                f"{holds} With only 0 and 1, that is either one risk and censoring, or two risks. "
                f"{ASK}, or give one indicator column for each risk."
            )
        censoring = {v for v in present if any(map(CENSORING.fullmatch, spellings[v]))}
        if not set(present) <= {"0", "1", "2"} or censoring - {"0"}:
            raise DataError(f"{holds} {ASK}; several values can be pooled into one risk.")
        codes = {value: int(value) for value in present}
    else:
        codes = _assigned([censored, risk1, risk2], spellings)
        for value in [value for value in present if value not in codes]:
            if not any(map(CENSORING.fullmatch, spellings[value])):
                remedy = f"{ASK}; several values can be pooled into one risk."
                refuse(
                    values, values == value, "a cause with no meaning given", f"{holds} {remedy}"
                )
            codes[value] = 0
    result = values.map(codes).astype(np.int8)
    result.attrs = {
        "causes": {
            str(code): ", ".join(shown[v] for v in present if codes[v] == code) for code in range(3)
        }
    }
    return result


def _as_text(given: Any) -> list[str]:
    values = [] if given is None else list(given) if pd.api.types.is_list_like(given) else [given]
    return [labels(pd.Series([value]))[0].strip() for value in values]


def _assigned(given: list[Any], spellings: dict[str, set[str]]) -> dict[str, int]:
    codes: dict[str, int] = {}
    for code, wanted in enumerate(given):
        if code and not _as_text(wanted):
            raise DataError(f"No value is given for {ROLES[code]}. Set both risk1 and risk2.")
        for word in _as_text(wanted):
            plain = re.sub(r"^(-?\d+)\.0+$", r"\1", word).casefold()
            matches = [word] if word in spellings else []
            matches += [v for v, known in spellings.items() if plain in known and v != word]
            if code and not matches:
                choices = sorted(set().union(*spellings.values()))
                raise DataError(f"No row has the cause {word!r}. {suggestion(word, choices)}")
            for value in matches:
                if codes.setdefault(value, code) != code:
                    raise DataError(
                        f"The cause {value!r} is given as {ROLES[codes[value]]} and as "
                        f"{ROLES[code]}. Keep one."
                    )
    return codes


def _indicated(frame: pd.DataFrame) -> pd.Series:
    """The name of the indicator that is set in each row."""
    values = pd.Series(NO_INDICATOR, frame.index, object, " or ".join(frame.columns))
    for name, column in frame.items():
        flags = labels(column).str.casefold().map(FLAGS)
        refuse(column, flags.isna(), "a value other than 0 or 1", "An indicator holds only those.")
        twice = (flags == 1) & (values != NO_INDICATOR)
        refuse(column, twice, "a second cause", "Only the first event can be seen; keep that one.")
        values[(flags == 1).to_numpy()] = name
    return values

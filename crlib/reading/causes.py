"""Turns any coding of the cause into 0 for censored, then 1, 2, ... for the risks."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from crlib.checking.columns import Table, check_missing, columns, labels, refuse
from crlib.checking.levels import CENSORING, contradicts, value_labels
from crlib.checking.roles import ONE_RISK, Names, as_names, by_risk
from crlib.errors import DataError, suggestion

NO_INDICATOR = "no indicator set"
FLAGS = {"1": 1, "true": 1, "yes": 1, "0": 0, "false": 0, "no": 0}
ASK = "Say which values mean what with the options risk1, risk2 and censored"
MORE = (
    "several values can be pooled into one risk. A further risk is named with the option risks, "
    "and needs an entry in the option excluded."
)


def role(code: int) -> str:
    return f"risk {code}" if code else "censored"


def code_causes(
    table: Table,
    cause: Names = "cause",
    *,
    risk1: Any = None,
    risk2: Any = None,
    censored: Any = None,
    risks: Mapping[int, Any] | int | None = None,
) -> pd.Series:
    """The cause of each row as 0, 1, 2, ... Only those codes are taken without being told.

    Parameters
    ----------
    table
        As in `fit`.
    cause
        A column of numbers or labels, or a list of indicator columns, one for each cause.
    risk1, risk2, censored
        The value that means each, or a list of values to pool. For indicators these are column
        names; by default the indicators are the risks in order. Letter case is ignored.
    risks
        The same for any risks, as in ``{3: "retired"}``; or just their number, by default two.

    Returns
    -------
    pandas.Series
        With the mapping, in words, in ``attrs["causes"]``.
    """
    names, given = as_names(cause), _given(censored, risk1, risk2, risks)
    frame = columns(table, names)
    check_missing(frame.isna())
    values = labels(frame[names[0]]) if len(names) == 1 else _indicated(frame)
    if len(names) == len(given) - 1 and all(wanted is None for wanted in given[1:]):
        given[1:] = names
    stored = value_labels(table, names[0])
    meanings = dict(zip(_as_text(list(stored)), stored.values())) if len(names) == 1 else {}
    present = sorted({*values.unique(), *(names if len(names) > 1 else [])})
    shown = {v: f"{v} ({meanings[v]})" if v in meanings else v for v in present}
    listing = ", ".join(list(shown.values())[:12]) + (", ..." if len(shown) > 12 else "")
    holds = f"The cause, in {' and '.join(map(repr, names))}, takes the values {listing}."
    if all(wanted is None for wanted in given) and set(present) <= {"0", "1"}:
        raise DataError(
            f"{holds} With only 0 and 1, that is either one risk and censoring, or two risks. "
            f"{ASK}, or give one indicator column for each risk. {ONE_RISK}"
        )
    codes = _reading(given, present, meanings, holds)
    unknown = ~values.isin(list(codes))
    refuse(values, unknown, "a cause with no meaning given", f"{holds} {ASK}; {MORE}")
    result = values.map(codes).astype(np.int8)
    described = (
        ", ".join(shown[v] for v in present if codes.get(v) == k) for k in range(len(given))
    )
    result.attrs = {"causes": {str(code): words for code, words in enumerate(described)}}
    return result


def _given(censored: Any, risk1: Any, risk2: Any, risks: Any) -> list[Any]:
    """What the user says each code means."""
    found = {0: censored, 1: risk1, 2: risk2}
    further = {} if risks is None else {risks: None} if isinstance(risks, int) else risks
    for code, wanted in by_risk("risks", further).items() if further else ():
        if wanted is not None and found.get(code) is not None:
            raise DataError(f"Risk {code} is named both in risk{code} and in risks. Keep one.")
        found[code] = found.get(code) if wanted is None else wanted
    return [found.get(code) for code in range(max(found) + 1)]


def _reading(
    given: list[Any], present: list[str], meanings: dict[str, str], holds: str
) -> dict[str, int]:
    """Each value's code. A word may be a value or its label.

    R writes factor(0:2) as 1, 2, 3 with the labels "0", "1", "2". Where labels are numbers like
    that, all words are read one way, and only one way may account for every value.
    """
    by_code = {v: {v.strip().casefold()} for v in present}
    by_label = {v: {meanings.get(v, v).strip().casefold()} for v in present}
    if not any(label.isdecimal() and contradicts(v, label) for v, label in meanings.items()):
        return _codes(given, {v: by_code[v] | by_label[v] for v in present})
    whole = []
    for spellings in (by_label, by_code):
        with suppress(DataError):
            whole += [codes] if set(codes := _codes(given, spellings)) >= set(present) else []
    if len(whole) == 2 and whole[0] != whole[1]:
        raise DataError(
            f"{holds} Its labels are numbers too, and differ from the codes, so a number could "
            "mean either. Remove or reword the labels."
        )
    return whole[0] if whole else _codes(given, by_label)


def _codes(given: list[Any], spellings: dict[str, set[str]]) -> dict[str, int]:
    censoring = {v: 0 for v, known in spellings.items() if any(map(CENSORING.fullmatch, known))}
    if any(wanted is not None for wanted in given):
        return censoring | _assigned(given, spellings)
    usual = {v: k for v, known in spellings.items() for k in range(len(given)) if str(k) in known}
    return {v: k for v, k in usual.items() if not (k and v in censoring)}


def _as_text(given: Any) -> list[str]:
    values = [] if given is None else list(given) if pd.api.types.is_list_like(given) else [given]
    return [labels(pd.Series([value]))[0].strip() for value in values]


def _assigned(given: list[Any], spellings: dict[str, set[str]]) -> dict[str, int]:
    codes: dict[str, int] = {}
    for code, wanted in enumerate(given):
        if code and not _as_text(wanted):
            raise DataError(f"No value is given for {role(code)}. Name every risk. {ONE_RISK}")
        for word in _as_text(wanted):
            plain = re.sub(r"^(-?\d+)\.0+$", r"\1", word).casefold()
            matches = [v for v, known in spellings.items() if {plain, word.casefold()} & known]
            if code and not matches:
                choices = sorted(set().union(*spellings.values()))
                raise DataError(f"No row has the cause {word!r}. {suggestion(word, choices)}")
            for value in matches:
                if codes.setdefault(value, code) != code:
                    raise DataError(
                        f"The cause {value!r} is given as {role(codes[value])} and as "
                        f"{role(code)}. Keep one."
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

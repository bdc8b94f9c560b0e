"""A category's levels. `read_table` leaves the labels of a file's codes in ``attrs``."""

import re
from typing import Any

import numpy as np
import pandas as pd

from crlib.checking.columns import Table, find_column, labels, plain, refuse
from crlib.copulas import Array

CENSORING = re.compile(r"0|(right.)?cens(ored|oring|or)?|no indicator set", re.IGNORECASE)
#: In a shorter label, such as the genotype Aa, letter case may mean something.
SHORTEST_WORD = 3


def contradicts(code: str, label: str) -> bool:
    """Whether a cause's label says that its code does not have the usual meaning."""
    return code != ("0" if CENSORING.fullmatch(label) else label if label.isdecimal() else code)


def value_labels(table: Table, name: str) -> dict[Any, str]:
    return getattr(table, "attrs", {}).get("value_labels", {}).get(find_column(table, name), {})


def labelled(column: pd.Series, meanings: dict[Any, str]) -> pd.Series | None:
    """The labels as categories in the order of their codes, if every code has one."""
    if column.dtype == "category" or not meanings or not column.dropna().isin(list(meanings)).all():
        return None
    order = list(dict.fromkeys(meanings[code] for code in sorted(meanings)))
    return column.map(meanings).astype(pd.CategoricalDtype(order))


def _key(level: Any) -> Any:
    """What the spellings of one level have in common."""
    if not isinstance(level, str):
        return level
    word = plain(level).rstrip(". ")
    return word.casefold() if len(word) >= SHORTEST_WORD else word


def category(column: pd.Series, declared: bool, notes: list[str]) -> pd.Series:
    """Each level takes its commonest spelling. Categories and numbers keep their order.

    Short labels that differ in letter case stay apart if the column was `declared` a category.
    """
    if column.dtype != "category":
        order = column.dropna().drop_duplicates()
        order = order.sort_values(key=labels if column.dtype == object else None)
        column = column.astype(pd.CategoricalDtype(order.tolist()))
    if column.cat.categories.dtype.kind != "O":
        return column
    levels, usual, folded = column.cat.categories, dict[Any, Any](), dict[str, Any]()
    for level, count in column.value_counts().loc[lambda counts: counts > 0].items():
        if (first := usual.setdefault(_key(level), level)) != level:
            notes.append(
                f"In {column.name!r}, {level!r} is read as {first!r} ({count:,} of the rows)."
            )
        elif (twin := folded.setdefault(str(_key(level)).casefold(), level)) != level:
            remedy = (
                "Spell them alike. If they differ, rename one, or name a covariate in the option "
                "categorical."
            )
            refuse(column, (column == level) & (not declared), f"a twin of {twin!r}", remedy)
            notes.append(f"In {column.name!r}, {level!r} and {twin!r} are different levels.")
    kept = pd.Index([x for x in levels if usual.get(_key(x)) == x and _key(x) != ""])
    codes = np.append(kept.get_indexer([usual.get(_key(x)) for x in levels]), -1)[column.cat.codes]
    return pd.Series(pd.Categorical.from_codes(codes, kept), column.index, name=column.name)


def level_codes(column: pd.Series, levels: list[str]) -> Array:
    """Each value's place among the `levels`, in their spelling or else in another; or −1."""
    exact = {level: code for code, level in enumerate(levels)}
    loose = {_key(level): code for level, code in exact.items()}
    codes, distinct = pd.factorize(column)
    found = [exact.get(x, loose.get(_key(x), -1)) for x in labels(pd.Series(distinct))]
    return np.array(found, float)[codes]

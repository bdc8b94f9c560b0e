"""Warns of columns that can be fitted as they are, but probably mean something else."""

import re
import warnings
from itertools import permutations

import numpy as np
import pandas as pd

from crlib.checking.columns import Table, column_keys
from crlib.checking.roles import Roles
from crlib.copulas import Array
from crlib.errors import CodingWarning
from crlib.sample import TYPICAL_ROWS, Sample

#: What R, Stata, lifelines and crlib call the start of an episode.
STARTS = ("tstart", "_t0", "start", "entry")
#: 99, −9, 999.9, 9998 and their like, and the first days of the usual calendars.
PLACEHOLDER = re.compile(
    r"(-9+|9+9|99+[78])(\.9+|\.0)?|(0001|1753|1800|1900|1960|1970)-01-01.*|1899-12-3.*"
)


def warn_of_placeholders(column: pd.Series) -> None:
    """An extreme value of that look, which lies further from the others than they span."""
    for value in (column.min(), column.max()) if column.dtype.kind in "iufM" else ():
        if PLACEHOLDER.fullmatch(str(value)) and (rest := column[column != value]).nunique() > 2:
            gap = min(abs(value - rest.min()), abs(value - rest.max()))
            if gap > rest.max() - rest.min():
                warnings.warn(
                    f"Column {column.name!r} has {value} in {len(column) - len(rest):,} rows, far "
                    "from all other values. It is read as it stands. If it is a placeholder, make "
                    "it missing, or for a running spell give the time under follow-up.",
                    CodingWarning,
                    stacklevel=5,
                )


def warn_of_unused_starts(table: Table, roles: Roles) -> None:
    unused = [
        str(x) for x in column_keys(table) if str(x).lower() in STARTS and str(x) not in roles.used
    ]
    if unused and roles.id and roles.time and not roles.entry:
        warnings.warn(
            f"Each episode is taken to start where the one before it ends, and the first at zero. "
            f"If {unused[0]!r} holds their starts, name it with the option entry.",
            CodingWarning,
            stacklevel=5,
        )


def determines(codes: Array, values: Array) -> bool:
    """Whether rows with the same code have the same value."""
    index = pd.factorize(codes)[0]
    one_for_each = np.empty(index.max() + 1)
    one_for_each[index] = values
    return bool(np.all(one_for_each[index] == values))


def warn_of_repeated_controls(sample: Sample) -> None:
    few, said = sample.thinned(TYPICAL_ROWS // 10).covariates, set()
    for name, other in permutations(sample.controls, 2):
        repeats = name in sample.levels and name not in said and determines(few[name], few[other])
        if repeats and determines(sample.covariates[name], sample.covariates[other]):
            said.add(other)
            warnings.warn(
                f"The control {name!r} determines the control {other!r}, so their effects cannot "
                f"be told apart, and neither means anything alone. Leave out {other!r}.",
                CodingWarning,
                stacklevel=5,
            )

"""What the book's notebooks need to keep their prose true, wherever they are run."""

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

#: This environment variable is set while the book is built, and never in a reader's rerun.
BUILDING = "CRLIB_BUILDING_BOOK"
#: A hyphen that stands for a minus sign, and one before a number that was rounded to zero.
MINUS = re.compile(r"(?<![\w%)])-(?=\d)")
SIGN_OF_ZERO = re.compile(MINUS.pattern + r"(?=0(\.0+)?(?!\.?\d))")


def quote(**lines: str) -> None:
    """Print results as "meaning: value". The build puts each value in the prose, by its name."""
    lines = {name: SIGN_OF_ZERO.sub("", line) for name, line in lines.items()}
    print(*lines.values(), sep="\n")
    if os.environ.get(BUILDING):
        from myst_nb import glue

        for name, line in lines.items():
            glue(name, MINUS.sub("−", line.rpartition(": ")[2]), display=False)


def check(claim: str, holds: Callable[[], Any]) -> None:
    """Stop the build if these words of the prose are false. A reader's rerun is only told.

    `holds` must give at least one truth value, and nothing else. An empty selection or a NaN would
    otherwise pass whatever the results were.
    """
    try:
        verdicts = np.asarray(holds())
        true, reason = verdicts.size > 0 and np.all(np.equal(verdicts, True)), None
    except Exception as error:  # other settings may lack what the claim is about
        true, reason = False, error
    if true:
        return
    if os.environ.get(BUILDING):
        raise AssertionError(f'The results do not bear out the text: "{claim}"') from reason
    print(f'With these settings the text may be wrong where it says "{claim}".')


def covers(study: xr.Dataset, ends: xr.DataArray, truth: Any) -> xr.DataArray:
    """For each sample of a study, whether its interval holds the truth. A failed fit is a miss."""
    inside = (ends.sel(bound="lower") <= truth) & (truth <= ends.sel(bound="upper"))
    return (inside & (study["failed"] == 0)).where(study["failed"].notnull())


def with_error(values: xr.DataArray, form: str = ".1%") -> str:
    """The mean over the samples, with its simulation error."""
    error = values.std() / np.sqrt(values.count())
    return SIGN_OF_ZERO.sub("", f"{values.mean():{form}} ({error:{form}})")

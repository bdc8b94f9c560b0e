import json
import warnings

import numpy as np
import pandas as pd
import pytest

import crlib


@pytest.fixture(scope="session")
def holds():
    """Whether all the intervals hold their truths, and are narrower than `width`."""

    def check(ends, truth, width=np.inf):
        low, high = ends.transpose("bound", ...).values
        return bool(np.all((low <= truth) & (truth <= high) & (high - low < width)))

    return check


@pytest.fixture(scope="session")
def settings():
    return lambda result: json.loads(result.attrs["settings"])


@pytest.fixture(scope="session")
def warned():
    """A fit, and the text of each class of warning that it gave."""

    def fit(table, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = crlib.fit(table, **options)
        return found, {each.category: str(each.message) for each in caught}

    return fit


@pytest.fixture(scope="session")
def expected_counts():
    """A table with no sampling noise, for binary z1 and z2 that triple their risks' hazards.

    The `copula` is a generator and its inverse, and `hazards` are the cumulative ones at z = 0.
    All who outlast the `times` are censored at once.
    """

    def table(times, copula, hazards=None, each=1e6):
        tables, hazards = [], np.array([times, times] if hazards is None else hazards)
        for z1, z2 in np.ndindex(2, 2):
            generator = copula[0](np.exp(-hazards * [[1 + 2 * z1], [1 + 2 * z2]]))
            survival = copula[1](generator.sum(axis=0))
            rises = np.diff(generator, prepend=0)
            shares = -np.diff(survival, prepend=1) * rises / rises.sum(axis=0)
            for cause, share in enumerate([survival[-1:], *shares]):
                columns = {"time": times if cause else times[-1:], "cause": cause}
                tables.append(pd.DataFrame(columns | {"z1": z1, "z2": z2, "n": each * share}))
        return pd.concat(tables, ignore_index=True)

    return table

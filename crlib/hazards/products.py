"""Weighted least squares on a few long columns, on which most of a fit's time is spent.

Columns have the shape (column, row). With a small result `@` holds Python's lock, which would keep
other threads waiting, and `np.dot` does not.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dgesv, dpotrf, dtrtri

from crlib.copulas import Array

#: Added to a Gram matrix's diagonal, relatively. It is just above single precision's error.
RIDGE = 1e-5


def gram(columns: Array, weights: Array) -> Array:
    scaled = columns * np.sqrt(np.maximum(weights, 0))
    return np.dot(scaled, scaled.T)


def _regularised(crossed: Array) -> Array:
    """In double precision, and invertible even where columns are collinear or zero."""
    found = crossed.astype(float, order="C")
    diagonal = found.reshape(-1)[:: len(found) + 1]
    diagonal *= 1 + RIDGE
    diagonal += 1e-12
    return found


def partial_out(values: Sequence[Array], basis: Sequence[Array], weights: Array) -> Array:
    """`values` less their weighted regression on `basis`. Both come in blocks of columns."""
    both, size = np.concatenate([*basis, *values]), sum(map(len, basis))
    crossed = gram(both, weights)[:size]
    *_, slopes, singular = dgesv(_regularised(crossed[:, :size]).T, crossed[:, size:])
    if singular:
        raise np.linalg.LinAlgError("The columns are collinear.")
    return both[size:] - slopes.T.astype(both.dtype) @ both[:size]


def orthonormal(columns: Array, weights: Array) -> Array:
    """Columns with the same span, each of which depends only on those up to its own."""
    root, failed = dpotrf(_regularised(gram(columns, weights)).T, lower=True)
    if failed:  # collinear columns, and single precision erred on the wrong side
        root = np.linalg.cholesky(_regularised(gram(columns, weights.astype(float))))
    return dtrtri(root, lower=True)[0].astype(columns.dtype) @ columns

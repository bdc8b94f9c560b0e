"""The two least-squares fits that the moments need in each bin."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from crlib.copulas import Array
from crlib.hazards.poisson import gram

RIDGE = 1e-8


def _orthonormaliser(basis: Array, weights: Array) -> Array:
    """Its rows each mix the basis up to their own place. Columns may be collinear, or zero."""
    crossed = gram(basis, weights)
    crossed.flat[:: len(crossed) + 1] += RIDGE * (crossed.diagonal() + 1e-4 * crossed[0, 0]) + 1e-30
    return dtrtri(np.linalg.cholesky(crossed), lower=True)[0]


def partial_out(values: Array, basis: Array, weights: Array) -> Array:
    """`values` less their weighted regression on `basis`."""
    root = _orthonormaliser(basis, weights)
    return values - np.dot(np.dot(values * weights, basis.T) @ root.T @ root, basis)


def regressed_on_others(values: Array, basis: Array, expected: Array, copies: Array) -> Array:
    """A subject's value per expected failure, from the others: its own would tell if it lived.

    Its `copies` stay in, or a row that holds all survivors would be judged by the failures alone.
    The first column is the constant, whose part is small.
    """
    basis = np.dot(_orthonormaliser(basis, expected), basis)
    fitted, leverage = np.dot(values, basis.T) @ basis, np.einsum("ci,ci->i", basis[1:], basis[1:])
    leverage /= copies
    leverage /= np.maximum(1 - leverage * expected, 0.5)
    fitted *= 1 + expected * leverage
    values *= leverage
    fitted -= values
    return fitted

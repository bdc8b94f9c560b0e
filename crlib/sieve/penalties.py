"""Learns each block's penalty from the data, by the update of Fellner and Schall."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from crlib.copulas import Array
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.margin import Margin
from crlib.sieve.newton import ROUGH, Solution, maximise

#: Fixed counts, so that the penalties are a continuous function of the data.
ROUNDS, UPDATES = 2, 4
#: Fits between updates need not be exact.
TOLERANCE = 1.0


def ridge(subjects: float) -> float:
    """The least penalty: a prior standard deviation of 7 on the log hazard.

    It keeps redundant and separated columns finite. In a huge sample it grows, to stay above the
    Hessian's rounding error.
    """
    return max(0.02, 1e-7 * subjects)


def stiffest(margins: tuple[Margin, ...], least: float) -> Array:
    """Each parameter's penalty with every λ at its cap. θ, which comes last, has none.

    A block with no λ still gets the `least`. Without it a large fixed basis swings in the corners
    that no row reaches, and Newton's method crawls.
    """
    parts = [
        block.roughness(margin.time) / block.least_sd**2
        if block.least_sd
        else block.roughness(margin.time) * least
        for margin in margins
        for block in margin.blocks
    ]
    return np.concatenate([*parts, [0]])


def inverse(precision: Array) -> Array:
    factor, failed = dpotrf(precision)
    if failed:
        values, vectors = np.linalg.eigh(precision)
        return vectors / np.maximum(np.abs(values), 1e-6) @ vectors.T
    upper = dpotri(factor)[0]
    return upper + np.triu(upper, 1).T


def freedom(likelihood: Likelihood, hessian: Array) -> Array:
    """Each coefficient's effective degrees of freedom: 1 if unpenalised, 0 if held at zero."""
    return 1 - likelihood.precision[:-1] * np.diag(inverse(-hessian[:-1, :-1]))


def _updated(likelihood: Likelihood, fit: Solution, least: float) -> Array:
    """New penalties, from the quadratic model at `fit`."""
    precision, parameters = likelihood.precision.copy(), fit.parameters.copy()
    for margin, own in zip(likelihood.margins, likelihood.risks):
        penalty, coefficients = precision[own], parameters[own]
        information = -fit.hessian[own, own] - np.diag(penalty)
        fitted, before = coefficients.copy(), penalty.copy()
        covariance = inverse(-fit.hessian[own, own])
        for _ in range(UPDATES):
            used = 1 - penalty * np.diag(covariance)
            for block, columns in zip(margin.blocks, margin.columns):
                if block.least_sd:
                    roughness = block.roughness(margin.time)
                    size = max(roughness @ coefficients[columns] ** 2, 1e-300)
                    wanted = min(used[columns].sum(), size / block.least_sd**2) / size
                    penalty[columns] = max(wanted, least) * roughness
            covariance = inverse(information + np.diag(penalty))
            coefficients[:] = fitted - covariance @ ((penalty - before) * fitted)
    return precision


def learn(likelihood: Likelihood, start: Array, least: float) -> tuple[Likelihood, Solution]:
    """The likelihood under its learned penalties, and its maximum, for independent risks.

    No copula enters, so every family then gets the same margins.
    """
    borrowed = None
    for _ in range(ROUNDS):
        fit = maximise(likelihood, None, start, tolerance=TOLERANCE, borrowed=borrowed)
        precision, start = _updated(likelihood, fit, least), fit.parameters
        borrowed = fit.hessian + np.diag(likelihood.precision - precision)
        likelihood = likelihood.penalised(precision)
    return likelihood, maximise(likelihood, None, start, tolerance=ROUGH, borrowed=borrowed)

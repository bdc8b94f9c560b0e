"""Writes a formula for log hazards as today's `Model`.

A column may be a table of a weighted sum of earlier columns. So any formula that is made of sums
and of functions of one variable can be followed step by step, with nothing to fit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyadd

from crlib.copulas import Array
from crlib.hazards.bins import Bins
from crlib.hazards.features import Factor, Features, Term
from crlib.hazards.layout import Layout
from crlib.hazards.model import Model


@dataclass(frozen=True, eq=False)
class Sum:
    """Of columns. Later ones have no weight. Arrays of these can be multiplied by matrices."""

    weights: Array

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(polyadd(self.weights, other.weights))

    def __mul__(self, number: float) -> "Sum":
        return Sum(self.weights * number)

    __rmul__ = __mul__

    def __sub__(self, other: "Sum") -> "Sum":
        return self + other * -1


ONE = Sum(np.ones(1))


class Circuit:
    def __init__(self) -> None:
        self.terms, self.indices, self.width = [Term("constant", "level", (), ())], list[Sum](), 1

    def columns(self, *factors: Factor, kind: str = "product") -> Array:
        """All products of one function from each factor, as sums."""
        self.terms.append(term := Term(kind, "", (), factors))
        first, self.width = self.width, self.width + term.width
        return np.array([Sum(x) for x in np.eye(term.width, self.width, first)])

    def factor(self, x: Sum, knots: Array, values: Array) -> Factor:
        self.indices.append(x)
        return Factor(len(self.indices) - 1, knots, np.atleast_2d(values))

    def table(self, x: Sum, knots: Array, values: Array) -> Sum:
        """A function of `x`."""
        return self.columns(self.factor(x, knots, values))[0]

    def weights(self, sums: Any) -> Array:
        """The columns run along a new last axis."""
        found = np.zeros((*np.shape(sums), self.width))
        for place, x in np.ndenumerate(np.array(sums)):
            found[place][: len(x.weights)] = x.weights
        return found

    def features(self, hazard: Array) -> Features:
        clock = np.append(0, np.cumsum(hazard))
        return Features(tuple(self.terms), clock, self.weights(self.indices))

    def model(self, bins: Bins, log_hazards: Any, errors: list[Array], cosines: int) -> Model:
        """From sums (risk, bin), and each risk's errors (bin, column, any).

        The estimate is held in the offsets, so that only what has an error needs a coefficient.
        The errors of all but the constant are smoothed to so many `cosines`.
        """
        layouts, roots = [], []
        for own in errors:
            by_cosine = np.tensordot(Layout(np.empty(0), len(bins)).waves / len(bins), own, 1)
            sizes = np.linalg.norm(by_cosine, axis=-1)
            needed = ~(sizes <= 1e-6 * sizes.max(axis=0))
            counts = np.max(needed * np.arange(1, len(bins) + 1)[:, None], axis=0)
            counts = np.pad(counts, (0, self.width - len(counts)))
            layouts.append(x := Layout(counts, len(bins)).limited(np.array(cosines)))
            roots.append(by_cosine[x.cosine, x.column])
        root = np.vstack(roots)
        form = self.features(bins.hazard), bins, layouts, self.weights(log_hazards)
        # No older format held latent survival within the observed hazards' bounds.
        return Model(*form, np.zeros((1, len(root))), root, bounded=False)


def between(knots: Any, steps: int = 12) -> Array:
    """The knots, and even steps between them."""
    return np.interp(np.arange((len(knots) - 1) * steps + 1) / steps, range(len(knots)), knots)


def roots_of(covariance: Array, sizes: list[int]) -> list[Array]:
    """Each risk's rows of a root of the covariance's first block, which may be singular."""
    own = covariance[: sum(sizes), : sum(sizes)]
    if not np.isfinite(own).all():
        return [np.full((size, 1), np.nan) for size in sizes]
    sd = np.sqrt(abs(np.diag(own))) + 1e-150
    values, vectors = np.linalg.eigh(own / np.outer(sd, sd))
    return np.split(sd[:, None] * vectors * np.sqrt(values.clip(0)), np.cumsum(sizes)[:-1])

"""How each column's coefficient may change from bin to bin, and the prior that holds it.

A coefficient's path is a sum of cosines. Its Gaussian prior has three parts: a level, a smooth
part that fades as the cube of the frequency, and a rough part that lets a spike through.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dtrtri

from crlib.copulas import Array
from crlib.hazards.features import Term

#: Variances of the level, the smooth part and the rough part, on the log hazard. The baseline's
#: and a line's level are wide and stay so, since effects must not be shrunk. The rest are learned.
BASELINE, LINE_LEVEL, FIRST_GUESS = (100.0, 10.0, 1.0), 1.0, (0.1, 0.02, 0.003)
#: One update changes a variance by at most this factor, and none passes `LINE_LEVEL`.
LARGEST_UPDATE = 10.0
#: Where bias matters more than noise, the variances are multiplied by this: next to no smoothing.
UNDERSMOOTHING = 64.0


@dataclass(frozen=True, eq=False)
class Layout:
    """The coefficients of one risk: for each column of each term, its first few cosines."""

    terms: list[Term]
    cosines: list[int]
    bins: int

    @cached_property
    def term(self) -> Array:
        """Of each coefficient, as are `column` and `cosine`."""
        return np.repeat(np.arange(len(self.terms)), self._widths)[self.column]

    @cached_property
    def _widths(self) -> list[int]:
        return [len(term.labels) for term in self.terms]

    @cached_property
    def _counts(self) -> Array:
        return np.repeat(np.minimum(self.cosines, self.bins), self._widths)

    @cached_property
    def column(self) -> Array:
        return np.repeat(np.arange(len(self._counts)), self._counts)

    @cached_property
    def cosine(self) -> Array:
        return np.concatenate([np.arange(count) for count in self._counts])

    @cached_property
    def _waves(self) -> Array:
        """(cosine, bin), each with mean square one."""
        return dct(np.eye(self.bins), norm="ortho", axis=0) * np.sqrt(self.bins)

    @cached_property
    def paths(self) -> Array:
        """(bin, coefficient)"""
        return self._waves[self.cosine].T

    @property
    def labels(self) -> list[str]:
        names = [label for term in self.terms for label in term.labels]
        pairs = zip(self.column, self.cosine)
        return [f"{names[a]} × cosine {k}" if k else names[a] for a, k in pairs]

    def __len__(self) -> int:
        return len(self.column)

    def table(self, coefficients: Array) -> Array:
        """From shape (..., coefficient) to (..., bin, column)."""
        spread = np.zeros((*coefficients.shape[:-1], self.bins, len(self._counts)))
        spread[..., self.cosine, self.column] = coefficients
        return self._waves.T @ spread

    def gathered(self, sums: Array) -> Array:
        """The transpose of `table`: scores by bin and column become scores by coefficient."""
        return (self._waves.astype(sums.dtype) @ sums)[..., self.cosine, self.column]

    def information(self, grams: Array) -> Array:
        """From each bin's weighted cross-products of the columns, (bin, column, column)."""
        by_column = (
            self._waves[:count] @ (grams[:, a, self.column] * self.paths)
            for a, count in enumerate(self._counts)
        )
        return np.concatenate(list(by_column))


class Prior:
    """`dispersion` is how many rows are worth one independent row."""

    def __init__(self, layout: Layout, dispersion: float = 1.0) -> None:
        k, kinds = layout.cosine, np.array([term.kind for term in layout.terms])
        self.term, self.dispersion = layout.term, dispersion
        self.shapes = np.array([k == 0, (k > 0) / np.maximum(k, 1) ** 3, (k > 0) / layout.bins]).T
        self.variances = np.tile(FIRST_GUESS, (len(kinds), 1))
        self.variances[kinds == "constant"] = BASELINE
        self.learned = np.tile((kinds != "constant")[:, None], 3)
        lines = np.isin(kinds, ["line", "past"])
        self.variances[lines, 0], self.learned[lines, 0] = LINE_LEVEL, False

    @property
    def penalty(self) -> Array:
        """The diagonal that is added to the information."""
        return self.dispersion / np.sum(self.variances[self.term] * self.shapes, axis=1)

    def solve(self, information: Array, target: Array) -> Array:
        """The maximum of target·b − b'(information + penalty)b/2."""
        return cho_solve(self._factor(information), target, check_finite=False)

    def inverse(self, information: Array) -> Array:
        """Of the information with the penalty."""
        root = self._inverse_root(information)
        return root.T @ root

    def _inverse_root(self, information: Array) -> Array:
        return np.tril(dtrtri(self._factor(information)[0], lower=True)[0])

    def _factor(self, information: Array) -> tuple[Array, bool]:
        # Sums in single precision can leave the information indefinite in its sixth digit, and in
        # its fifth once a group has left a huge sample and the columns are collinear.
        try:
            return self._ridged(information, 1e-6)
        except np.linalg.LinAlgError:
            return self._ridged(information, 1e-5)

    def _ridged(self, information: Array, ridge: float) -> tuple[Array, bool]:
        diagonal = self.penalty + ridge * np.diag(information)
        matrix = information.copy()
        matrix.flat[:: len(matrix) + 1] += diagonal
        return cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def learn(self, information: Array, target: Array, updates: int) -> None:
        """Raise the marginal likelihood by Fellner and Schall's update (Wood and Fasiolo, 2017)."""
        for _ in range(updates):
            root = self._inverse_root(information)
            precision = self.penalty / self.dispersion
            estimate, variance = root.T @ (root @ target), self.dispersion * np.sum(root**2, axis=0)
            seen, expected = np.zeros((2, *self.variances.shape))
            np.add.at(seen, self.term, self.shapes * ((estimate * precision) ** 2)[:, None])
            np.add.at(
                expected, self.term, self.shapes * (precision - variance * precision**2)[:, None]
            )
            ratio = np.clip(seen / np.maximum(expected, 1e-9), 1 / LARGEST_UPDATE, LARGEST_UPDATE)
            updated = np.minimum(self.variances * ratio, LINE_LEVEL)
            self.variances = np.where(self.learned, updated, self.variances)

"""A hazard's coefficients: for each column, the first few cosines of its path through the bins."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct

from crlib.copulas import Array
from crlib.hazards.features import Features, Term

#: The controls' lines share this many coefficients, and so do the excluded covariates' lines.
LINE_COEFFICIENTS = 128
#: The other terms have at most this many cosines, and share this many coefficients.
SMOOTH_COSINES, SMOOTH_COEFFICIENTS = 4, 192


@dataclass(frozen=True, eq=False)
class Layout:
    #: The number of cosines of each column of the features. It is zero for one that is left out.
    counts: Array
    bins: int

    @classmethod
    def of(cls, features: Features, bins: int, excluded: Collection[str]) -> "Layout":
        """What may mark a group can have a spike of its own, and the rest is smooth in time."""

        def can_spike(term: Term) -> bool:
            few_values = term.kind == "curve" and len(term.factors[0].knots) == term.width + 1
            return term.kind in ("line", "jump") or few_values

        spiky, controls = features.where(map(can_spike, features.terms)), features.free_of(excluded)
        counts = np.full(len(spiky), min(SMOOTH_COEFFICIENTS // np.sum(~spiky), SMOOTH_COSINES))
        for rivals in (spiky & controls, spiky & ~controls):
            counts[rivals] = LINE_COEFFICIENTS // max(rivals.sum(), 1)
        return cls(np.append(bins, counts[1:].clip(1, bins)), bins)

    def limited(self, most: Array) -> "Layout":
        """With at most so many cosines for each column but the constant."""
        return Layout(np.append(self.bins, np.minimum(self.counts, most)[1:]), self.bins)

    def __len__(self) -> int:
        return len(self.column)

    @cached_property
    def column(self) -> Array:
        """Of each coefficient, as is `cosine`."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def cosine(self) -> Array:
        return np.arange(len(self)) - (np.cumsum(self.counts) - self.counts)[self.column]

    @cached_property
    def waves(self) -> Array:
        """(cosine, bin), each with mean square one."""
        return dct(np.eye(self.bins), norm="ortho", axis=0) * np.sqrt(self.bins)

    def table(self, coefficients: Array) -> Array:
        """From shape (..., coefficient) to (..., bin, column)."""
        spread = np.zeros((*coefficients.shape[:-1], self.bins, len(self.counts)))
        spread[..., self.cosine, self.column] = coefficients
        return self.waves.T @ spread

    def gathered(self, sums: Array) -> Array:
        """The transpose of `table`: scores by bin and column become scores by coefficient."""
        return (self.waves @ sums)[..., self.cosine, self.column]

    def information(self, grams: Array) -> Array:
        """From each bin's weighted cross-products of the columns in use, (bin, column, column)."""
        counts, paths = self.counts[self.counts > 0], self.waves[self.cosine].T
        by_column = (
            self.waves[:count] @ (grams[:, a].repeat(counts, axis=1) * paths)
            for a, count in enumerate(counts)
        )
        return np.concatenate(list(by_column))

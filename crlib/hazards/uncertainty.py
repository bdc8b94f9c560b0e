"""The errors of linear functions of step 1's coefficients. Every band starts from them."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from crlib.copulas import Array


class Errors(NamedTuple):
    """Of the functions when step 1 is hardly smoothed. They run along the first axis."""

    #: What they gain on those from the usual fit.
    shift: Array
    #: Each unit's effect on them.
    influences: Array
    #: A root of the covariance that allows for their bias: what the prior expects of its smoothing.
    bias: Array

    @classmethod
    def total(cls, terms: Iterable["Errors"]) -> "Errors":
        """Of a sum. Its terms share the units, and their biases are taken as unrelated."""
        shifts, influences, biases = zip(*terms)
        return cls(reduce(np.add, shifts), reduce(np.add, influences), np.hstack(biases))

    @property
    def covariance(self) -> Array:
        root = np.hstack([self.influences, self.bias], dtype=float)
        return root @ root.T

    def of_smoothed(self, gap: Array) -> Array:
        """The expected squared error of smoother estimates, which lie `gap` away from these.

        Smoothing draws an unusual subject to the usual ones, by more than its own prior expects.
        """
        return self.covariance + np.outer(gap, gap)

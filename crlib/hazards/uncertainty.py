"""The errors of linear functions of step 1's coefficients. Every band starts from them."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from crlib.copulas import Array


class Errors(NamedTuple):
    """The functions run along the first axis."""

    #: What they gain when step 1 is fitted with the looser prior that was asked for.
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

"""One latent margin: η = log(−log S), a sum of features of the covariates × functions of time."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import prod

import numpy as np

from crlib.copulas import Array
from crlib.legacy.bases import Basis, splines


@dataclass(frozen=True)
class Feature:
    """A product of functions, each a basis and a position in it. With none it is the constant."""

    factors: tuple[tuple[Basis, int], ...]
    held: bool


#: Features, and the functions of time that multiply them. With none they are a known offset.
Block = tuple[list[Feature], range]


@dataclass(frozen=True, eq=False)
class Margin:
    #: In log time. Each row of `mixing` mixes their splines into one function of time.
    knots: tuple[float, ...]
    mixing: Array
    blocks: list[Block]

    @cached_property
    def places(self) -> Array:
        """Each coefficient's function of time, and its feature. Shape (2, coefficient)."""
        pairs, first = [], 0
        for features, times in self.blocks:
            pairs += [(time, first + k) for time in times for k in range(len(features))]
            first += len(features)
        return np.transpose(pairs)

    @property
    def size(self) -> int:
        return self.places.shape[1]

    def features(self, covariates: dict[str, Array]) -> Array:
        """Shape (feature, row)."""
        ones = np.ones(len(next(iter(covariates.values()))))

        @cache
        def values(basis: Basis, held: bool) -> Array:
            return basis(covariates, held)

        return np.array(
            [
                prod((values(basis, feature.held)[k] for basis, k in feature.factors), start=ones)
                for features, _ in self.blocks
                for feature in features
            ]
        )

    def times(self, log_time: Array) -> Array:
        """The constant, then the functions of time."""
        return np.vstack([np.ones_like(log_time), self.mixing @ splines(self.knots, log_time)])

    def table(self, coefficients: Array) -> Array:
        """The coefficients by function of time and feature: η = timesᵀ table features."""
        offsets = [not times for features, times in self.blocks for _ in features]
        table = np.zeros((len(self.mixing) + 1, len(offsets)))
        table[0, offsets] = 1
        table[tuple(self.places)] = coefficients
        return table

"""One latent marginal: η = log(−log S) as a sum of penalised blocks.

Every column is a *feature* of the covariates times a function of log time. The two factors are
kept apart, so η and its gradient never need the whole design matrix.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np

from crlib.copulas import Array
from crlib.sieve.bases import Basis, Rows
from crlib.sieve.splines import spline

#: A product of at most two functions, each a basis and a position in it. () is the constant.
Feature = tuple[tuple[Basis, int], ...]


@dataclass(frozen=True, eq=False)
class Block:
    """Each of `features` times each function of time in `times`, where 0 is the constant.

    The coefficients share one penalty λ, times each column's roughness. λ is learned, up to
    1/`least_sd`²: the smoothest column always keeps that much freedom. None means the least λ.
    """

    label: str
    features: tuple[Feature, ...]
    times: range
    least_sd: float | None
    #: Whether features stay level beyond their outer knots, where they would otherwise be linear.
    held: bool = True

    @classmethod
    def offset(cls, label: str, function: Basis) -> "Block":
        """A known term, which has no coefficient and so no functions of time."""
        return cls(label, (((function, 0),),), range(0), None, held=False)

    @property
    def size(self) -> int:
        return len(self.features) * len(self.times)

    def roughness(self, time: Basis) -> Array:
        by_feature = [prod(basis.roughness[k] for basis, k in each) for each in self.features]
        both = np.outer(np.append(1, time.roughness)[self.times], by_feature).ravel()
        return both / both.min(initial=np.inf)

    def labels(self, time: Basis) -> list[str]:
        return [
            " × ".join(basis.labels[k] for basis, k in each + ((time, t - 1),) * (t > 0)) or "level"
            for t in self.times
            for each in self.features
        ]


def consecutive(sizes: list[int]) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=0))]


@dataclass(frozen=True, eq=False)
class Margin:
    """The blocks of one risk. What they omit is the exclusion restriction."""

    time: Basis
    blocks: tuple[Block, ...]

    def plus(self, blocks: list[Block]) -> "Margin":
        """With further blocks, whose coefficients come last. Empty ones are passed over."""
        return replace(self, blocks=(*self.blocks, *(block for block in blocks if block.size)))

    @cached_property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    @cached_property
    def columns(self) -> list[slice]:
        """Where each block's coefficients are."""
        return consecutive([block.size for block in self.blocks])

    @property
    def labels(self) -> list[str]:
        return [label for block in self.blocks for label in block.labels(self.time)]

    def using(self, bases: list[Basis]) -> Array:
        """The columns that hold a function of any of these bases."""
        features = [feature for block in self.blocks for feature in block.features]
        uses = np.array([any(basis in bases for basis, _ in feature) for feature in features])
        return np.flatnonzero(uses[self.places[1]])

    @cached_property
    def _feature_rows(self) -> list[slice]:
        return consecutive([len(block.features) for block in self.blocks])

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """Each column's function of time, and its feature."""
        pairs = [
            (t, feature)
            for block, rows in zip(self.blocks, self._feature_rows)
            for t in block.times
            for feature in range(rows.start, rows.stop)
        ]
        time, feature = np.transpose(pairs)
        return time, feature

    @cached_property
    def _needed(self) -> dict[tuple[Basis, bool], int]:
        """How many functions of each basis the features use, held or not."""
        counts: dict[tuple[Basis, bool], int] = {}
        for block in self.blocks:
            for basis, k in (factor for feature in block.features for factor in feature):
                counts[basis, block.held] = max(counts.get((basis, block.held), 0), k + 1)
        return counts

    def features(self, rows: Rows, known: Array | None = None) -> Array:
        """Shape (feature, row). Those of the first blocks may be `known` already."""
        out = np.empty((self._feature_rows[-1].stop, rows.count))
        done = 0 if known is None else len(known)
        out[:done] = known

        @cache
        def values(basis: Basis, held: bool) -> Array:
            return basis(rows.powers(basis), held, self._needed[basis, held])

        for block, place in zip(self.blocks, self._feature_rows):
            for row, feature in zip(out[place], block.features if place.start >= done else ()):
                first, second, *_ = *(values(b, block.held)[k] for b, k in feature), 1.0, 1.0
                np.multiply(first, second, out=row)
        return out

    def times(self, log_time: Array) -> tuple[Array, Array]:
        """The constant and the functions of time, and their derivatives in log time."""
        assert isinstance(self.time.knots, tuple)
        curve = spline(self.time.knots)
        powers, slopes = curve.powers(log_time), self.time.mixing @ curve.slopes
        out = np.empty((2, len(slopes) + 1, len(log_time)))
        out[0, 0], out[0, 1:] = 1, self.time(powers)
        out[1, 0], out[1, 1:] = 0, slopes @ powers[: slopes.shape[1]]
        return out[0], out[1]

    def table(self, coefficients: Array) -> Array:
        """The coefficients by function of time and feature: η = timesᵀ table features."""
        table = np.zeros((len(self.time.mixing) + 1, self._feature_rows[-1].stop))
        table[self.places] = coefficients
        for block, rows in zip(self.blocks, self._feature_rows):
            if not block.size:  # an offset
                table[0, rows] = 1
        return table

    @cached_property
    def _shared(self) -> int:
        """How many functions of time interact with covariates."""
        return max([1, *(b.times.stop for b in self.blocks if b.features != ((),))])

    def split(self, coefficients: Array) -> tuple[Array, Array]:
        """The table for the functions of time that interact, and the coefficients of the rest."""
        table = self.table(coefficients)
        return table[: self._shared], table[self._shared :].sum(axis=1)

    def column_sums(self, features: Array, parts: list[tuple[Array, Array]]) -> Array:
        """Σ design(features, times) @ weights over the pairs in `parts`, with no design matrix."""
        sums, shared = self.table(np.zeros(self.size)), self._shared
        weighted = [times[:shared] * weights for times, weights in parts]
        sums[:shared] = sum(weighted[1:], weighted[0]) @ features.T
        for times, weights in parts:
            sums[shared:] += (times[shared:] @ weights)[:, None]
        return sums[self.places]

    def design(self, features: Array, times: Array, out: Array, first_time: int = 0) -> Array:
        """The design matrix (column, row), from the function `first_time` on, written to `out`."""
        filled, rows, times = 0, features.shape[1], times.astype(out.dtype)
        for block, place in zip(self.blocks, self._feature_rows):
            used = times[max(block.times.start, first_time) : block.times.stop, None]
            shape = len(used), len(block.features), rows
            np.multiply(
                used, features[place], out=out[filled : filled + prod(shape)].reshape(shape)
            )
            filled += prod(shape)
        return out[:filled].reshape(-1, rows)

    def to_json(self) -> dict[str, Any]:
        bases = list(dict.fromkeys(basis for basis, _ in self._needed))
        blocks = [
            {
                "label": block.label,
                "features": [[(bases.index(b), k) for b, k in each] for each in block.features],
                "times": [block.times.start, block.times.stop],
                "least_sd": block.least_sd,
                "held": block.held,
            }
            for block in self.blocks
        ]
        stored = [basis.to_json() for basis in bases]
        return {"time": self.time.to_json(), "bases": stored, "blocks": blocks}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Margin":
        bases = [Basis.from_json(each) for each in stored["bases"]]
        blocks = tuple(
            Block(
                block["label"],
                tuple(tuple((bases[b], k) for b, k in each) for each in block["features"]),
                range(*block["times"]),
                block["least_sd"],
                block["held"],
            )
            for block in stored["blocks"]
        )
        return cls(Basis.from_json(stored["time"]), blocks)

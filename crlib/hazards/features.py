"""The functions of the covariates on which a log hazard is regressed.

Columns have the shape (bin, feature, row). Where no covariate changes, one bin stands for all.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from math import comb, factorial, prod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from crlib.copulas import Array
from crlib.sample import TYPICAL_ROWS, Sample, weighted_quantiles

#: Curves are polynomials in a covariate's normal score, which is read off these quantiles.
QUANTILES = ndtr(np.linspace(-2.6, 2.6, 8))
#: The most columns for the controls' curves, for products (for each risk), and for the indices'
#: terms. Time grows as the square of the columns, and what they leave out enters τ at second order.
MOST_CURVES, MOST_PRODUCTS, MOST_INDEX_TERMS = 24, 6, 20
#: An index is held within this many standard deviations, so that its cube has no outliers.
INDEX_LIMIT = 3.5
#: A bin's hazard is held between these logs. Beyond the upper one nobody would outlive the bin.
#: A covariate that changes may hold for a small part of a bin, so it is allowed much more.
LOG_HAZARDS, CHANGING_LOG_HAZARDS = (-30.0, 2.5), (-30.0, 6.0)


class Term(NamedTuple):
    """A run of columns that share a prior."""

    #: "constant", "line" (a category's indicators too), "curve", "past", "product" or "index".
    kind: str
    uses: tuple[str, ...]
    labels: tuple[str, ...]

    def free_of(self, names: Iterable[str]) -> bool:
        return set(names).isdisjoint(self.uses)


@dataclass(frozen=True, eq=False)
class Covariate:
    """One covariate's columns, each with mean zero: a line and then curves, or indicators."""

    name: str
    levels: list[str]
    knots: list[float]
    degree: int
    #: Gives the columns from the constant and the raw functions.
    mixing: Array
    #: Whether it changes during some spell.
    changes: bool = False

    @classmethod
    def of(cls, name: str, sample: Sample, degree: int) -> "Covariate":
        """`sample` has one row for each episode."""
        part, levels = sample.thinned(TYPICAL_ROWS), sample.levels.get(name, [])
        x, shares = part.covariates[name], part.counts / part.counts.sum()
        if len(levels) > 2:
            means = np.bincount(x.astype(int), shares, len(levels))
            return cls(name, levels, [], 0, np.column_stack([-means, np.eye(len(levels))]))
        knots = np.unique(x)
        if len(knots) > len(QUANTILES):
            knots = np.unique(weighted_quantiles(x, part.counts, QUANTILES))
        if len(knots) == 1:  # so nearly constant that these rows miss the rest
            knots = np.array([sample.covariates[name].min(), sample.covariates[name].max()])
        degree = min(degree, len(knots) - 1)
        found = cls(name, levels, knots.tolist(), degree * (degree > 1), np.empty(0))
        raw = found._raw(x)
        moments = (raw * shares) @ raw.T
        mean, variance = moments[0, 1], max(moments[1, 1] - moments[0, 1] ** 2, 1 / len(x))
        mixing = np.eye(len(raw))[1:]
        mixing[0, :2] = np.array([-mean, 1]) / np.sqrt(variance)
        # Curves are what the polynomials add to the line, and the wigglier ones are damped.
        slopes = (moments[2:, 1] - mean * moments[2:, 0]) / variance
        mixing[1:, 0], mixing[1:, 1] = slopes * mean - moments[2:, 0], -slopes
        mixing[1:] /= np.maximum(np.arange(found.degree), 1)[:, None]
        return replace(found, mixing=mixing)

    @cached_property
    def _score(self) -> PchipInterpolator:
        return PchipInterpolator(self.knots, np.linspace(-1, 1, len(self.knots)))

    def _raw(self, x: Array) -> Array:
        if not self.knots:
            return np.stack([np.ones_like(x), *(x == k for k in range(len(self.levels)))], axis=-2)
        low, high = self.knots[0], self.knots[-1]
        # The line stops as far again beyond the knots, so that one wild value has no leverage.
        raw = [np.ones_like(x), np.clip((2 * x - low - high) / (high - low), -3, 3)]
        if self.degree:
            score = self._score(np.clip(x, low, high))
            raw += list(np.moveaxis(legvander(score, self.degree), -1, 0)[1:])
        return np.stack(raw, axis=-2)

    def __call__(self, x: Array) -> Array:
        return (self.mixing @ self._raw(np.atleast_2d(x).astype(float))).astype(np.float32)

    def past(self, block: Array, hazard: Array, origin: Array, bin_start: Array) -> Array:
        """The lines, summed over the sample's `hazard` up to the start of the bin.

        Stretches of time run along the last axis. For each, `origin` and `bin_start` are the places
        of the first stretch of its spell, and of its bin.
        """
        added = block[:, : len(self.lines)] * hazard
        sums = np.cumsum(added, axis=-1) - added
        return (sums[..., bin_start] - sums[..., origin]).astype(np.float32)

    @property
    def lines(self) -> tuple[str, ...]:
        """The labels of the columns before the curves."""
        shown = self.levels[len(self.levels) == 2 :]
        return tuple(f"{self.name}={level}" for level in shown) or (self.name,)


@dataclass(frozen=True, eq=False)
class Features:
    """The constant, each covariate's columns, products of lines, and a cubic in the indices.

    A covariate that changes also has its past, on which the selection by the other risks depends.
    A risk's *index* is its log hazard under proportional hazards. Many covariates act through it.
    """

    covariates: tuple[Covariate, ...]
    products: tuple[tuple[str, str], ...]
    #: Each risk's coefficients on the columns before the cubic, scaled to unit variance.
    index: Array

    @classmethod
    def of(cls, sample: Sample, degree: int, additive: Collection[str] = ()) -> "Features":
        """With no index yet. The `additive` controls are not multiplied by each other."""
        numeric = [name for name in sample.controls if name not in sample.levels]
        shared = min(degree, MOST_CURVES // max(len(numeric), 1))
        covariates = tuple(
            replace(
                Covariate.of(name, sample.episodes, shared if name in sample.controls else degree),
                changes=name in sample.changing,
            )
            for name in sample.covariates
        )
        width, own = {x.name: len(x.lines) for x in covariates}, set(sample.risk_of)
        pairs = [x for x in combinations(width, 2) if not set(x) <= set(additive)]
        # Where groups differ in their copula, so do the excluded covariates' observed effects.
        needed = [x for x in pairs if sample.by in x and own & set(x)]
        pairs = [x for x in pairs if x not in needed]
        by_priority = ([x for x in pairs if len(own & set(x)) == count] for count in (2, 1, 0))
        room = MOST_PRODUCTS * max(len(sample.risks), 2)
        products = _within(by_priority, room, lambda x: width[x[0]] * width[x[1]])
        return cls(covariates, (*needed, *products), np.empty((0, 0)))

    @property
    def changing(self) -> dict[str, Covariate]:
        return {x.name: x for x in self.covariates if x.changes}

    @property
    def unmultiplied(self) -> int:
        """How many pairs of covariates have no product."""
        return comb(len(self.covariates), 2) - len(self.products)

    @property
    def limits(self) -> tuple[float, float]:
        """Of a bin's log hazard."""
        return CHANGING_LOG_HAZARDS if self.changing else LOG_HAZARDS

    def indexed(self, index: Array) -> Self:
        return replace(self, index=index)

    @cached_property
    def _monomials(self) -> list[Counter[int]]:
        """Squares and cubes, then products of two indices, then the rest of the cubic."""
        risks = range(len(self.index))
        found = [Counter(x) for k in (2, 3) for x in combinations_with_replacement(risks, k)]
        mixed = ([x for x in found if len(x) > 1 and x.total() == k] for k in (2, 3))
        return _within([[x for x in found if len(x) == 1], *mixed], MOST_INDEX_TERMS, lambda x: 1)

    @cached_property
    def terms(self) -> list[Term]:
        found, lines = (
            [Term("constant", (), ("level",))],
            {x.name: x.lines for x in self.covariates},
        )
        for x in self.covariates:
            curves = tuple(f"curve {k + 1} of {x.name}" for k in range(x.degree))
            found += [Term("line", (x.name,), x.lines), Term("curve", (x.name,), curves)]
        for name in self.changing:
            found.append(Term("past", (name,), tuple(f"past of {x}" for x in lines[name])))
        for a, b in self.products:
            labels = tuple(f"{left} × {right}" for left in lines[a] for right in lines[b])
            found.append(Term("product", (a, b), labels))
        labels = tuple(" × ".join(f"index {j + 1}" for j in x.elements()) for x in self._monomials)
        return [term for term in (*found, Term("index", (), labels)) if term.labels]

    def where(self, chosen: Iterable[Any]) -> Array:
        """One value for each term becomes one for each column."""
        return np.repeat(list(chosen), [len(term.labels) for term in self.terms])

    def free_of(self, names: Iterable[str]) -> Array:
        """Whether each column is free of these covariates, once `centred` has removed them."""
        return self.where(term.free_of(names) for term in self.terms)

    def blocks(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Each covariate's own columns, from one value for each row, or for each bin and row."""
        return {x.name: x(values[x.name]) for x in self.covariates if x.name in values}

    def columns(self, blocks: Mapping[str, Array], pasts: Mapping[str, Array] = {}) -> Array:
        """A past that is not given is zero, as it is for the latent hazards."""
        lines = {x.name: blocks[x.name][:, : len(x.lines)] for x in self.covariates}
        found = [blocks[x.name] for x in self.covariates]
        found += [pasts.get(name, 0 * lines[name]) for name in self.changing]
        for a, b in self.products:
            both = lines[a][:, :, None] * lines[b][:, None]
            found.append(both.reshape(len(both), -1, both.shape[-1]))
        bins = max(map(len, found))
        found = [np.broadcast_to(x, (bins, *x.shape[1:])) for x in found]
        return self.centred(np.concatenate([np.ones_like(found[0][:, :1]), *found], axis=1))

    def along(self, values: Mapping[str, Array], hazard: Array, bins: Array) -> Array:
        """`columns` from values by stretch of time and row. Each stretch has a hazard and a bin."""
        blocks, places = self.blocks(values), (0 * bins, bins.searchsorted(bins))
        pasts = {
            name: x.past(blocks[name].T, hazard, *places).T for name, x in self.changing.items()
        }
        return self.columns(blocks, pasts)

    def centred(self, columns: Array, names: Iterable[str] = ()) -> Array:
        """With these covariates at their means, and the cubic worked out anew."""
        keep = self.free_of(names)[: self.index.shape[1] or None, None]
        plain = columns[:, : len(keep)] * keep
        if not self._monomials:
            return plain
        return np.concatenate([plain, self._cubic(self.index.astype(np.float32) @ plain)], axis=1)

    def _cubic(self, indices: Array) -> Array:
        x = np.clip(indices, -INDEX_LIMIT, INDEX_LIMIT)
        hermite = {1: x, 2: x * x - 1, 3: x * (x * x - 3)}
        cubic = [
            prod(hermite[k][:, j] / factorial(k) for j, k in powers.items())
            for powers in self._monomials
        ]
        return np.stack(cubic, axis=1)

    def cubic_slopes(self, indices: Array) -> Array:
        """The cubic's derivatives in each of `indices` (bin, index, row), on a new first axis."""
        steps = 0.01 * np.eye(len(self.index), dtype=np.float32)[..., None]
        return np.array([self._cubic(indices + x) - self._cubic(indices - x) for x in steps]) / 0.02

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Features":
        covariates = (
            Covariate(**x | {"mixing": np.array(x["mixing"])}) for x in stored["covariates"]
        )
        index = np.array(stored["index"]) if stored["index"] else np.empty((0, 0))
        return cls(tuple(covariates), tuple(map(tuple, stored["products"])), index)


def _within(groups: Iterable[list[Any]], most: int, width: Any) -> list[Any]:
    """Whole groups, in order, for as long as their columns number at most `most`."""
    found: list[Any] = []
    for group in groups:
        if sum(map(width, found + group)) > most:
            break
        found += group
    return found


def in_bin(columns: Array, m: int) -> Array:
    """The columns in bin m. Shape (feature, row)."""
    return columns[min(m, len(columns) - 1)]

"""The functions of the covariates on which a log hazard is regressed.

Each column is a product of functions of one variable, and each of those is a table.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from crlib.copulas import Array
from crlib.hazards.paths import Paths
from crlib.sample import TYPICAL_ROWS, Sample, weighted_quantiles

#: Curves are polynomials in a covariate's normal score, which is read off these quantiles.
QUANTILES, KNOTS_BETWEEN = ndtr(np.linspace(-2.6, 2.6, 8)), 6
#: Their degree grows as failures^(1/7), the usual rate for three derivatives, up to this. The
#: controls share this many curves, and each has at least one.
HIGHEST_DEGREE, CONTROL_CURVES = 5, 48
#: Products are there from the start while they take so few columns. The search tries the rest.
FIRST_PRODUCTS = 36
#: An index is held within these standard deviations, so that its cube has no outliers.
INDEX_KNOTS = np.linspace(-3.5, 3.5, 29)


@dataclass(frozen=True, eq=False)
class Factor:
    """Functions of a covariate, or of an index: linear between the knots, and level beyond."""

    #: The covariate's name, or the index's number.
    of: str | int
    knots: Array
    #: (function, knot)
    values: Array

    def __call__(self, x: Array) -> Array:
        place = np.interp(x, self.knots, np.arange(len(self.knots)))
        cell = np.minimum(place.astype(np.intp), len(self.knots) - 2)
        return self.values.take(cell, 1) + np.diff(self.values).take(cell, 1) * (place - cell)


class Term(NamedTuple):
    """Columns that share a prior: all products of one function from each factor."""

    #: "constant", "line" (a category's indicators too), "beyond" (where a line stops short),
    #: "curve", "past", "product", "index" or "jump"
    kind: str
    label: str
    #: The covariates that it depends on.
    uses: tuple[str, ...]
    factors: tuple[Factor, ...]

    @property
    def width(self) -> int:
        return prod(len(factor.values) for factor in self.factors)

    def times(self, other: "Term") -> "Term":
        uses = tuple(dict.fromkeys(self.uses + other.uses))
        return Term("product", f"{self.label} × {other.label}", uses, self.factors + other.factors)


@dataclass(frozen=True, eq=False)
class Features:
    terms: tuple[Term, ...]
    #: The sample's cumulative hazard at each position, over which a covariate's past is summed.
    clock: Array
    #: Each index's weights on the columns that come before its own first term.
    index: Array

    @classmethod
    def of(cls, sample: Sample, hazard: Array, additive: Collection[str]) -> "Features":
        """`hazard` is the sample's in each bin. The `additive` controls get no products."""
        episodes, own = sample.episodes, set(sample.risk_of)
        few = episodes.thinned(TYPICAL_ROWS)
        degree = int(np.clip(round(sample.events()[1:].sum() ** (1 / 7)), 2, HIGHEST_DEGREE))
        shared = np.clip(CONTROL_CURVES // max(len(sample.controls), 1), 2, degree)
        lines = [_line(name, episodes, few) for name in sample.covariates]
        terms = [Term("constant", "level", (), ()), *lines]
        for line in lines:
            terms += _curves(line, few, degree if line.label in own else shared)
            terms += _beyond(line, episodes)
        terms += [x._replace(kind="past") for x in lines if x.label in sample.changing]
        room = FIRST_PRODUCTS
        for count in (2, 1, 0):
            pairs = combinations(lines if count else lines[:FIRST_PRODUCTS], 2)
            tier = [a.times(b) for a, b in pairs if len(own & {a.label, b.label}) == count]
            tier = [x for x in tier if not set(x.uses) <= set(additive)]
            room -= sum(x.width for x in tier)
            # Where groups differ in their copula, so do the excluded covariates' observed effects.
            terms += [x for x in tier if room >= 0 or (count and sample.by in x.uses)]
        return cls(tuple(terms), np.append(0, np.cumsum(hazard)), np.empty((0, 0)))

    def extended(self, terms: Iterable[Term]) -> "Features":
        return replace(self, terms=(*self.terms, *terms))

    def indexed(self, index: Array) -> "Features":
        """With a cubic in the indices: many covariates act mostly through their weighted sums."""
        x, found = INDEX_KNOTS, {}
        for j, weights in enumerate(index):
            summed = (self.terms[k] for k in self.term[weights != 0])
            uses = tuple(dict.fromkeys(name for term in summed for name in term.uses))
            for power, hermite in enumerate([x, (x * x - 1) / 2, x * (x * x - 3) / 6], start=1):
                factor = Factor(j, x, hermite[None])
                found[j, power] = Term("index", f"index {j + 1}^{power}", uses, (factor,))
        used = [j for j in range(len(index)) if found[j, 1].uses]
        terms = [found[j, power] for j in used for power in (2, 3)]
        terms += [found[j, 1].times(found[k, 1]) for j, k in combinations(used, 2)]
        terms += [found[j, 2].times(found[k, 1]) for j, k in permutations(used, 2)]
        several = (term._replace(kind="index") for term in terms if len(term.uses) > 1)
        return replace(self.extended(several), index=index)

    @cached_property
    def term(self) -> Array:
        """Of each column."""
        return np.repeat(np.arange(len(self.terms)), [term.width for term in self.terms])

    @property
    def lines(self) -> dict[str, Term]:
        return {term.label: term for term in self.terms if term.kind == "line"}

    @property
    def capped(self) -> dict[str, Array]:
        """The ends of each line that stops short of its covariate's values."""
        return {x.uses[0]: x.factors[0].knots[1:3] for x in self.terms if x.kind == "beyond"}

    def where(self, chosen: Iterable[object]) -> Array:
        """One truth value for each term becomes one for each column."""
        return np.array(list(map(bool, chosen)))[self.term]

    def free_of(self, names: Collection[str]) -> Array:
        return self.where(set(names).isdisjoint(term.uses) for term in self.terms)

    def line(self, name: str) -> Array:
        return self.where(term.kind == "line" and term.label == name for term in self.terms)

    def columns(self, covariates: Mapping[str, Array], paths: Paths) -> Array:
        """(column, episode)"""
        rows, known = len(paths.first), dict[Factor, Array]()
        found, end = np.empty((len(self.term), rows)), 0
        for term in self.terms:
            block = np.ones((1, rows))
            for factor in term.factors:
                if factor not in known:
                    known[factor] = factor(
                        covariates[factor.of]
                        if isinstance(factor.of, str)
                        else self._index(factor.of, found)
                    )
                block = (block[:, None] * known[factor]).reshape(-1, rows)
            end += len(block)
            found[end - len(block) : end] = (
                self._past(block, paths) if term.kind == "past" else block
            )
        return found

    def _index(self, number: int, columns: Array) -> Array:
        used = np.flatnonzero(self.index[number])  # later columns are not filled yet
        return self.index[number, used] @ columns[used]

    def _past(self, line: Array, paths: Paths) -> Array:
        """The sum of the earlier values, less what it would be had they been the present one.

        The selection by the other risks depends on it. It is constant within an episode.
        """
        start, stop = np.interp([paths.start, paths.stop], range(len(self.clock)), self.clock)
        return paths.carried(line * (stop - start)) - line * start


def _line(name: str, episodes: Sample, few: Sample) -> Term:
    """Centred: a number in standard deviations, or a category's indicators."""
    x, levels = episodes.covariates[name], len(episodes.levels.get(name, ()))
    if levels > 2:
        shares = np.bincount(x.astype(int), episodes.counts, levels) / episodes.counts.sum()
        factor = Factor(name, np.arange(levels), np.eye(levels) - shares[:, None])
        return Term("line", name, (name,), (factor,))
    # Values this far out are wild if they hold most of the variance. The line then stops short.
    low, high = weighted_quantiles(few.covariates[name], few.counts, QUANTILES[[0, -1]])
    knots = np.array([2 * low - high, 2 * high - low])
    if low == high or x.clip(*knots).var() > x.var() / 2:
        knots = np.array([2 * x.min() - x.max(), 2 * x.max() - x.min()])
    mean = np.average(x := x.clip(*knots), weights=episodes.counts)
    sd = np.sqrt(np.average((x - mean) ** 2, weights=episodes.counts))
    return Term("line", name, (name,), (Factor(name, knots, (knots[None] - mean) / sd),))


def _beyond(line: Term, episodes: Sample) -> list[Term]:
    """Values past either end of a line get a level of their own, or they would tilt it."""
    x, (low, high) = episodes.covariates[line.label], line.factors[0].knots[[0, -1]]
    knots = np.array([np.nextafter(low, -np.inf), low, high, np.nextafter(high, np.inf)])
    values = np.eye(4)[[0, 3]][[x.min() < low, x.max() > high]]
    factors = (Factor(line.label, knots, values),)
    return [Term("beyond", f"wild {line.label}", line.uses, factors)] if len(values) else []


def _curves(line: Term, few: Sample, degree: int) -> list[Term]:
    """What polynomials add to the line. The wigglier ones are damped."""
    x, name = few.covariates[line.label], line.label
    knots = anchors = np.unique(x)
    if len(anchors) > len(QUANTILES):
        anchors = np.unique(weighted_quantiles(x, few.counts, QUANTILES))
        places = np.arange(KNOTS_BETWEEN * (len(anchors) - 1) + 1) / KNOTS_BETWEEN
        knots = np.interp(places, range(len(anchors)), anchors)
    if name in few.levels or len(anchors) < 3:
        return []
    score = PchipInterpolator(anchors, np.linspace(-1, 1, len(anchors)))(knots)
    raw = legvander(score, min(degree, len(anchors) - 1)).T
    raw = np.vstack([raw[:1], line.factors[0](knots), raw[1:]])
    scaled = Factor(name, knots, raw)(x) * np.sqrt(few.counts)
    values = raw[2:] - np.linalg.lstsq(scaled[:2].T, scaled[2:].T)[0].T @ raw[:2]
    values /= np.maximum(np.arange(len(values)), 1)[:, None]
    return [Term("curve", f"curve of {name}", (name,), (Factor(name, knots, values),))]

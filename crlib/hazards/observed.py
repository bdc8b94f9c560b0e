"""Step 1 from start to end: bins, features, the regression on all covariates, and the search."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc, exprel

from crlib.copulas import Array
from crlib.hazards import grid as grids
from crlib.hazards.bins import FEWEST_FAILURES, Bins, cut
from crlib.hazards.blocks import FOLDS, AtRisk, Block, deal, pilot
from crlib.hazards.features import Features, Term
from crlib.hazards.layout import Layout
from crlib.hazards.model import Model, hazards, root
from crlib.hazards.poisson import Regression, regress
from crlib.hazards.search import missed_terms
from crlib.sample import Sample, weighted_quantiles
from crlib.threads import Each

#: If the search still finds something after this many terms, the hazards are beyond step 1.
MOST_ADDED = 12
#: A block's scores are summed with signs into this many units, which leaves their variance right.
UNITS = 400


@dataclass(frozen=True, eq=False)
class Observed:
    """The fitted hazards of one sample. Every family, leak and test starts from them."""

    sample: Sample
    grid: grids.Grid
    bins: Bins
    blocks: list[Block]
    each: Each
    features: Features
    #: For each risk.
    fits: list[Regression]
    #: What the search added, and whether it then converged and found no more.
    added: tuple[str, ...] = ()
    finished: bool = True

    @property
    def layout(self) -> Layout:
        return self.fits[0].layout

    @cached_property
    def table(self) -> Array:
        """The coefficients from all rows, (risk, bin, column)."""
        return np.array([fit.layout.table(fit.coefficients) for fit in self.fits])

    def table_of(self, folds: Collection[int]) -> Array:
        return np.array([fit.layout.table(fit.solved(folds)) for fit in self.fits])

    @cached_property
    def held_out(self) -> list[Array]:
        """For each fold, the table from the others."""
        return [self.table_of({*range(FOLDS)} - {fold}) for fold in range(FOLDS)]

    def exposures(self, block: Block, bins: list[AtRisk], columns: Array) -> list[list[Array]]:
        """For each bin and risk. These hazards say when a rounded failure is expected."""
        own, places = columns[: len(self.features.term)], np.arange(len(block.first))
        failing = (own[:, places[x.rows][x.failed]] for x in bins)
        totals = (hazards(self.table[:, m], x).sum(axis=0) for m, x in enumerate(failing))
        return [[now.lived(total)] * len(self.fits) for now, total in zip(bins, totals)]

    def refitted(self, features: Features, layout: Layout, blocks: list[Block]) -> "Observed":
        dispersion = self.fits[0].dispersion
        fits = [Regression.of(j, features, layout, x, dispersion) for j, x in enumerate(self.table)]
        return replace(
            self, features=features, fits=regress(fits, features, self.exposures, blocks, self.each)
        )

    def _fitted(self, block: Block, table: Array, columns: Array) -> Iterator[tuple[AtRisk, Array]]:
        """For each bin, each row's fitted failures (risk, row)."""
        for m, now in enumerate(block.bins()):
            h = hazards(table[:, m], columns[:, now.rows])
            yield now, h * now.lived(h[:, now.failed].sum(axis=0))

    def residuals(self, block: Block) -> tuple[Array, Array, Array]:
        """The columns, each row's failures less those fitted, and those fitted, over all bins."""
        columns = self.features.columns(block.covariates, block)
        seen, fitted = np.zeros((2, len(self.fits), len(block.first)))
        for trust, (now, expected) in zip(block.trust, self._fitted(block, self.table, columns)):
            fitted[:, now.rows] += trust * expected
            seen[now.cause, np.arange(len(block.first))[now.rows][now.failed]] = trust
        return columns, seen - fitted, fitted

    def sandwich(self, blocks: list[Block], tables: list[Array]) -> Array:
        """The covariance of all risks' scores over the units, at each fold's table."""

        def crossed(block: Block) -> Array:
            columns, layout = self.features.columns(block.covariates, block), self.layout
            residuals = np.zeros((len(self.fits), len(self.bins), len(block.first)))
            for m, (now, expected) in enumerate(self._fitted(block, tables[block.fold], columns)):
                expected[now.cause, now.failed] -= 1
                residuals[:, m, now.rows] = -block.trust[m] * expected
            by_risk = (
                (layout.waves @ x)[layout.cosine] * columns[layout.column] for x in residuals
            )
            units = np.vstack([block.by_unit(x) for x in by_risk])
            if units.shape[1] > UNITS:
                units = np.pad(units, [(0, 0), (0, -units.shape[1] % UNITS)])
                units = units.reshape(len(units), -1, UNITS)
                units = (-1.0) ** np.arange(units.shape[1]) @ units
            return units @ units.T

        return reduce(np.add, self.each(crossed, blocks))

    @cached_property
    def score_covariance(self) -> Array:
        """Every interval for a curve or an effect starts from this."""
        if self.sample.needs_sandwich:
            return self.sandwich(self.blocks, self.held_out)
        return block_diag(*(fit.information for fit in self.fits))

    def covariance(self, fits: list[Regression], in_scores: Array) -> Array:
        """Of coefficients with these slopes in the scores, plus the bias that the prior expects."""
        inverses = [(x := fit.inverse_root()).T @ x for fit in fits]
        bias = (x * (fit.penalty * fit.dispersion) @ x for x, fit in zip(inverses, fits))
        return in_scores @ self.score_covariance @ in_scores.T + block_diag(*bias)

    @cached_property
    def inverse(self) -> Array:
        """The coefficients' slopes in the scores."""
        return block_diag(*((x := fit.inverse_root()).T @ x for fit in self.fits))

    @property
    def freedom(self) -> float:
        """The effective number of parameters."""
        penalty = np.concatenate([fit.penalty for fit in self.fits])
        return float(np.sum(1 - self.inverse.diagonal() * penalty))

    @cached_property
    def model(self) -> Model:
        coefficients = np.concatenate([fit.coefficients for fit in self.fits])[None]
        errors = root(self.covariance(self.fits, self.inverse))
        layouts = [fit.layout for fit in self.fits]
        return Model(self.features, self.bins, layouts, 0 * self.table[:, 0], coefficients, errors)

    def relevance(self) -> Array:
        """For each risk, the p-value of its own covariates having no average effect on it."""
        found, layout, features = np.full(len(self.fits), np.nan), self.layout, self.features
        plain = features.where(len(x.uses) < 2 and x.kind != "jump" for x in features.terms)
        kept = np.flatnonzero(plain[layout.column])
        for j, (fit, own) in enumerate(zip(self.fits, self.sample.excluded)):
            tested = (~features.free_of(own)[layout.column] & (layout.cosine == 0))[kept]
            # A penalty that was learned from these rows would distort the test.
            penalty, information = np.where(tested, 1, fit.penalty[kept]), fit.information
            inverse = np.linalg.inv(information[np.ix_(kept, kept)] + np.diag(penalty))[tested]
            estimate, block = inverse @ fit.targets.sum(axis=0)[kept], inverse[:, tested]
            scores = self.score_covariance[np.ix_(kept + j * len(layout), kept + j * len(layout))]
            if own:
                freedom = np.trace(np.linalg.solve(block, inverse @ scores @ inverse.T))
                nominal = np.sum(1 - np.diag(block))
                statistic = estimate @ np.linalg.solve(block, estimate)
                found[j] = chdtrc(nominal, statistic * nominal / freedom)
        return found

    def unwatched(self) -> float:
        """A guess at the hazard before anybody to speak of is watched, in units of the first bin's.

        A hazard that rises up to the middle bin is taken to have risen at that rate before, and any
        other to have been level. An entry time that all subjects share is the origin.
        """
        entry, counts = self.sample.entry, self.sample.counts
        if entry is None or not np.ptp(entry):
            return 0.0
        first = weighted_quantiles(entry, counts, min(FEWEST_FAILURES / counts.sum(), 0.05))
        edges, hazard = np.maximum(self.bins.edges, first), self.bins.hazard
        early = min(int(edges.searchsorted(first, "right")), len(hazard)) - 1
        bins = [early, (early + len(hazard)) // 2]
        widths = np.maximum(np.diff(edges), 1e-9 * edges[-1])[bins]
        rise = np.diff(np.log(hazard[bins] / widths)).clip(0).item()
        growth = rise / max(np.ptp(edges[bins] + widths / 2), widths[0])
        return float(first * exprel(-growth * first) / widths[0])


def observe(sample: Sample, ties: str, each: Each, additive: Collection[str]) -> Observed:
    """`sample` must be sorted. The `additive` controls get no products with each other."""
    sample, grid = grids.read(sample, ties)
    sample = sample.merged()
    bins, spells = cut(sample, grid)
    blocks = deal(sample, spells, bins.trust)
    del spells
    features = Features.of(sample, bins.hazard, additive)
    sample.check_size(len(features.term))

    def layout(features: Features) -> Layout:
        return Layout.of(features, len(bins), sample.risk_of)

    # The indices need only the covariates' average effects.
    steady = layout(features).limited(np.array(1))
    levels = np.log(bins.hazard * (bins.failures + 0.5) / (bins.failures + 0.5).sum(axis=0))
    fits = [Regression.of(j, features, steady, x[:, None]) for j, x in enumerate(levels)]
    found = Observed(sample, grid, bins, blocks, each, features, fits)
    found = found.refitted(features, steady, pilot(blocks))
    if sample.cluster is not None:
        dispersion = _design_effect(found)
        found = replace(found, fits=[replace(x, dispersion=dispersion) for x in found.fits])

    features = features.indexed(_indices(found))
    while True:
        found = found.refitted(features, layout(features), blocks)
        terms: list[Term] = missed_terms(
            sample, features, found.fits, blocks, found.residuals, each
        )
        features = features.extended(terms)
        if not terms or len(found.added) == MOST_ADDED or len(features.term) > sample.most_columns:
            return replace(found, finished=not terms and all(x.converged for x in found.fits))
        found = replace(found, added=(*found.added, terms[-1].label))


def _indices(first: Observed) -> Array:
    """Each risk's effects of what it may depend on, scaled to unit variance among the failures."""
    features, sample = first.features, first.sample
    present = features.where(term.kind in ("line", "curve") for term in features.terms)
    own = [present & features.free_of(sample.excluded_from(j)) for j in range(len(first.fits))]
    index, levels = first.table[:, 0] * own, np.flatnonzero(first.layout.cosine == 0)
    crossed = np.sum([fit.information[np.ix_(levels, levels)] for fit in first.fits], axis=0)
    variance = np.sum(index @ crossed * index, axis=1) / crossed[0, 0]
    return index / np.sqrt(np.maximum(variance, 1e-12))[:, None]


def _design_effect(first: Observed) -> float:
    """By how much the clusters multiply a typical coefficient's variance."""
    actual = first.sandwich(pilot(first.blocks), [first.table] * FOLDS)
    nominal = block_diag(*(fit.information for fit in first.fits))
    actual, nominal = (np.sum(first.inverse @ x * first.inverse, axis=1) for x in (actual, nominal))
    return max(float(np.median(actual / np.maximum(nominal, 1e-300))), 1.0)

"""Step 1 from start to end: bins, features, indices, and the regression on all covariates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import ceil

import numpy as np
from scipy.sparse import coo_array
from scipy.special import chdtrc

from crlib.copulas import Array
from crlib.hazards import grid as grids
from crlib.hazards.bins import Bins, cut
from crlib.hazards.features import Features, Term
from crlib.hazards.overlap import Overlap, overlaps
from crlib.hazards.parts import FOLDS, Part, deal, each, other_folds
from crlib.hazards.pieces import cut_up
from crlib.hazards.poisson import Regression, regress
from crlib.hazards.prior import UNDERSMOOTHING, Layout
from crlib.hazards.uncertainty import Errors
from crlib.sample import Sample, Sizes

#: The indices need only the covariates' average effects, so their regression has this few bins.
COARSE_BINS = 4
#: The lines of the controls share this many coefficients, and so do those of excluded covariates.
LINE_COEFFICIENTS = 128
#: A polynomial's degree grows as failures^(1/7), the usual rate for three derivatives, up to this.
HIGHEST_DEGREE = 7


def cosines(sample: Sample, features: Features, bins: int, smooth: int) -> list[int]:
    """For each term. What may mark a group can have a spike of its own, and the rest are smooth."""
    few_values = {x.name for x in features.covariates if 2 < len(x.knots) == x.degree + 1}

    def can_spike(term: Term) -> bool:
        return term.kind == "line" or (term.kind == "curve" and term.uses[0] in few_values)

    def count(term: Term) -> int:
        if not can_spike(term):
            return bins if term.kind == "constant" else smooth
        excluded = term.uses[0] in sample.risk_of
        rivals = [
            x for x in features.terms if can_spike(x) and (x.uses[0] in sample.risk_of) == excluded
        ]
        return max(LINE_COEFFICIENTS // sum(len(x.labels) for x in rivals), 1)

    return [min(count(term), bins) for term in features.terms]


def unit_scores(part: Part, table: Array, layout: Layout) -> Array:
    """Each unit's sums of the columns × (failures − expected). Shape (risk, unit, coefficient)."""
    residuals, cells, places = [], [], np.arange(len(part.rows), dtype=np.int32)
    for m, window in enumerate(part.windows):
        h = part.hazards(table, m)
        rows = part.at_risk(m, h.sum(axis=0))
        residual = -h * rows.exposure
        residual[rows.cause, rows.failed] += 1
        residuals.append(residual * (part.unit_weights[window] * part.trust[m]))
        cells.append([part.unit[window] * layout.bins + m, places[window]])
    cell, shape = tuple(np.hstack(cells)), (part.units * layout.bins, len(places))
    by_row = np.ascontiguousarray(part.columns[0].T)
    sums = np.array([coo_array((x, cell), shape) @ by_row for x in np.hstack(residuals)])
    return layout.gathered(sums.reshape(len(table), part.units, layout.bins, -1))


@dataclass(frozen=True, eq=False)
class Observed:
    """The fitted hazards of one sample. Every family, leak and test starts from them."""

    sample: Sample
    grid: grids.Grid
    bins: Bins
    #: With the indices from all rows, and with those from the rows outside each fold.
    features: Features
    fold_features: list[Features]
    #: Each unit's effect on the indices' coefficients, (index × column, unit).
    index_influences: Array
    parts: list[Part]
    regression: Regression
    #: For each risk, the cosines of a smooth term, and the functions of a covariate.
    sizes: Sizes
    #: How many rows are worth one independent row.
    dispersion: float
    #: For each risk, the p-value of its own covariates having no effect on it.
    relevance: Array
    overlaps: list[Overlap]
    _refits: dict[tuple[int, ...], "Observed"] = field(default_factory=dict, init=False)

    @cached_property
    def table(self) -> Array:
        """The coefficients from all rows, by risk, bin and column."""
        return self.regression.table()

    @cached_property
    def excluded_lines(self) -> Array:
        """Each excluded covariate as one mixture of columns: its line, or its levels' effects."""
        found, features = [], self.features
        for name, risk in self.sample.risk_of.items():
            line = features.where(x.kind == "line" and x.uses == (name,) for x in features.terms)
            effects = self.table[risk - 1].mean(axis=0) if line.sum() > 1 else 1.0
            found.append(line * effects)
        return np.array(found, np.float32).reshape(-1, self.table.shape[-1])

    def refitted(self, counts: list[int]) -> "Observed":
        """With a smaller regression, which has this many cosines for each term."""
        if (key := tuple(counts)) not in self._refits:
            layout = Layout(self.features.terms, counts, len(self.bins))
            start, offset = np.zeros((len(self.sizes), len(layout))), self.regression.offset
            for _ in range(2):  # no equation forgives its errors, so it must converge closely
                smaller = regress(self.parts, layout, offset, start, self.dispersion, int)
                start = smaller.coefficients()
            self._refits[key] = replace(self, regression=smaller)
        return self._refits[key]

    @property
    def units(self) -> int:
        return sum(part.units for part in self.parts)

    @property
    def effective_share(self) -> float:
        """The information in the rows, over that in as many independent ones of equal weight."""
        return float(
            self.sample.counts.sum() / self.sample.observed_events().sum() / self.dispersion
        )

    @cached_property
    def freedom(self) -> float:
        """The effective number of coefficients."""
        regression = self.regression
        return sum(
            np.sum(x * regression.information(j)) for j, x in enumerate(regression.inverses())
        )

    @cached_property
    def _scores(self) -> Array:
        """Each unit's, from the fit without its fold. Shape (risk, unit, coefficient)."""
        held_out = [self.regression.table(other_folds(fold)) for fold in range(FOLDS)]
        layout = self.regression.layout
        return np.hstack(each(lambda x: unit_scores(x, held_out[x.fold], layout), self.parts))

    def errors(self, slopes: Mapping[int, Array]) -> Errors:
        """Of functions with these `slopes` (function, coefficient) in some risks' coefficients."""
        regression = self.regression

        def through(j: int) -> Errors:
            loose, target = regression.inverses(UNDERSMOOTHING)[j], regression.targets[:, j].sum(0)
            in_scores, penalty = slopes[j] @ loose, regression.priors[j].penalty / UNDERSMOOTHING
            return Errors(
                slopes[j] @ (loose @ target - regression.inverses()[j] @ target),
                in_scores.astype(np.float32) @ self._scores[j].T,
                in_scores * np.sqrt(self.dispersion * penalty),
            )

        return Errors.total(map(through, slopes))


def observe(
    sample: Sample, ties: str, sizes: Sizes | None = None, on_pass: Callable[[], object] = int
) -> Observed:
    """`sample` must be sorted. `on_pass` is called after each pass over the rows."""
    sample, grid = grids.read(sample, ties)
    sample = sample.merged()
    bins, spells, changes = cut(sample, grid)
    degree = int(np.clip(round(bins.failures.sum() ** (1 / 7)), 2, HIGHEST_DEGREE))
    sizes = sizes or ((degree + 1, degree + 1),) * len(sample.risks)
    smooth, functions = np.max(sizes, axis=0).tolist()
    determined = overlaps(sample.episodes)
    features = Features.of(sample, functions - 1, {x for one in determined for x in one.controls})
    parts = deal(sample, spells, bins.trust, features)
    del spells
    if changes:
        parts = [cut_up(part, sample, changes, features, bins.hazard) for part in parts]

    width = ceil(len(bins) / COARSE_BINS)
    coarse = [part.coarse(width) for part in parts]
    offset = np.log(np.add.reduceat(bins.hazard, np.arange(0, len(bins), width)))
    layout = Layout(features.terms, cosines(sample, features, len(offset), 1), len(offset))
    first = regress(coarse, layout, offset, np.zeros((len(sizes), len(layout))), 1.0, on_pass)
    scores = np.hstack(each(partial(unit_scores, table=first.table(), layout=layout), coarse))
    dispersion, relevance = _design_effect_and_relevance(sample, scores, first)
    del coarse

    fold_features, index_influences = [features] * FOLDS, np.empty((0, scores.shape[1]))
    if len(sample.covariates) > 1:
        fold_features = [features.indexed(_indices(first, other_folds(k))[0]) for k in range(FOLDS)]
        index, readers = _indices(first, range(FOLDS))
        features = features.indexed(index)
        index_influences = np.vstack(readers @ np.array(first.inverses()) @ scores.mT)
        for k, part in enumerate(parts):
            parts[k] = replace(part, columns=fold_features[part.fold].centred(part.columns))

    layout = Layout(features.terms, cosines(sample, features, len(bins), smooth), len(bins))
    paths = first.layout.table(first.coefficients())[:, np.arange(len(bins)) // width]
    added = layout.column[-1] + 1 - paths.shape[-1]  # the indices' terms start from zero
    start = layout.gathered(np.pad(paths, [(0, 0), (0, 0), (0, added)])) / len(bins)
    regression = regress(parts, layout, np.log(bins.hazard), start, dispersion, on_pass)
    return Observed(
        *(sample, grid, bins, features, fold_features, index_influences, parts, regression),
        *(sizes, dispersion, relevance, determined),
    )


def _indices(first: Regression, folds: Sequence[int]) -> tuple[Array, Array]:
    """Each risk's average coefficients, scaled to give unit variance at the start of time.

    With them come the matrices that read them off the regression's, (risk, column, coefficient).
    """
    reader = np.eye(len(first.layout))[first.layout.cosine == 0]
    reader[0] = 0
    index = first.coefficients(folds) @ reader.T
    gram = first.grams.sum(axis=(0, 1, 2))
    scale = np.sqrt(np.maximum(np.sum(index @ gram * index, axis=1) / gram[0, 0], 1e-12))[:, None]
    return index / scale, reader / scale[..., None]


def _design_effect_and_relevance(
    sample: Sample, scores: Array, first: Regression
) -> tuple[float, Array]:
    """From the coarse regression: Wald tests, scaled by how much clusters or weights add."""
    layout, relevance, effects = first.layout, np.full(len(sample.risks), np.nan), []
    for j, prior in enumerate(first.priors):
        information, own = first.information(j), set(sample.excluded[j])
        kinds = [x.kind != "product" and not own.isdisjoint(x.uses) for x in layout.terms]
        tested = np.array(kinds)[layout.term]
        # A penalty that was learned from these rows would distort the test.
        ridge = 1e-6 * np.diag(information)  # or rounding could make a variance negative
        penalty = np.where(tested, 1.0, prior.penalty) + ridge
        inverse = np.linalg.inv(information + np.diag(penalty))
        nominal = actual = np.sum(inverse @ (information + np.diag(ridge)) * inverse, axis=1)
        if sample.needs_sandwich:
            actual = np.sum((scores[j] @ inverse) ** 2, axis=0)
        ratios = actual / np.maximum(nominal, 1e-300)
        effects.append(ratios)
        if own:
            estimate, block = (
                (inverse @ first.targets[:, j].sum(axis=0))[tested],
                inverse[np.ix_(tested, tested)],
            )
            statistic = estimate @ np.linalg.solve(block, estimate) / np.mean(ratios[tested])
            relevance[j] = chdtrc(np.sum(1 - np.diag(block) * penalty[tested]), statistic)
    return (max(float(np.median(effects)), 1.0) if sample.cluster is not None else 1.0), relevance

"""A covariate's effect on a risk: the average change in η = log(−log S) that it makes.

The average is over the rows and over the risk's failure times. It is linear in the coefficients,
so one row of weights gives an effect and its standard error, for any family.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from crlib.copulas import Array
from crlib.sample import Sample
from crlib.sieve.bases import Rows
from crlib.sieve.margin import Margin, consecutive
from crlib.sieve.model import standard_errors, wald_interval
from crlib.sieve.spells import BATCH_ROWS
from crlib.sieve.splines import Quantiles

#: Averages take this many evenly spaced rows, or a tenth of a larger sample.
AVERAGED_ROWS = 5_000
#: A derivative is a difference over this many standard deviations each way, or to the next value.
STEP = 0.1
#: With this few distinct values, differences end on them: the data say nothing in between.
FEW_VALUES = 30


def term_labels(name: str, levels: dict[str, list[str]]) -> list[str]:
    """A column's terms. Its first level is the reference."""
    return [f"{name}={level}" for level in levels[name][1:]] if name in levels else [name]


class Change:
    """How one covariate is varied: from the first level to each other, or by a small step."""

    def __init__(self, sample: Sample, name: str) -> None:
        z, self.levels = sample.covariates[name], len(sample.levels.get(name, ()))
        self.values = np.unique(z)
        self.step = STEP * z.std()

    def ends(self, z: Array) -> tuple[Array, Array]:
        """The values below and above z between which its difference is taken."""
        low, high = (np.clip(z + side * self.step, *self.values[[0, -1]]) for side in (-1, 1))
        if len(self.values) > FEW_VALUES:
            return low, high
        below, above = (
            np.searchsorted(self.values, low, "right") - 1,
            self.values.searchsorted(high),
        )
        return self.values[below], self.values[above]

    def total(self, function: Callable[[Array], Array], z: Array, weights: Array) -> Array:
        """Σ weights × the change in `function` per unit. Shape (term, the function's rows)."""
        if self.levels:
            sums = np.array([function(np.full(len(z), k)) @ weights for k in range(self.levels)])
            return sums[1:] - sums[0]
        low, high = self.ends(z)
        return ((function(high) - function(low)) @ (weights / (high - low)))[None]


def averaged_rows(sample: Sample) -> tuple[Sample, Array]:
    """The rows that averages are taken over, and weights that sum to one."""
    part = sample.thinned(max(AVERAGED_ROWS, len(sample) // 10))
    return part, part.counts / part.counts.sum()


def _features_with(margin: Margin, rows: Rows, name: str, values: Array) -> Array:
    return margin.features(rows.replaced(name, values))


def _moving(margin: Margin, name: str) -> tuple[Margin, Array]:
    """The margin's features that depend on a covariate, and their places among all."""
    blocks, moves = [], []
    for block in margin.blocks:
        own = [any(name in basis.variables for basis, _ in each) for each in block.features]
        blocks.append(replace(block, features=tuple(f for f, m in zip(block.features, own) if m)))
        moves += own
    return replace(margin, blocks=tuple(blocks)), np.array(moves)


def effect_rows(sample: Sample, margins: tuple[Margin, ...], log_times: list[Quantiles]) -> Array:
    """Each effect's weights on the margins' coefficients. Shape (risk, term, coefficient)."""
    (part, shares), names = averaged_rows(sample), list(sample.covariates)
    terms = consecutive([len(term_labels(name, sample.levels)) for name in names])
    risks = consecutive([margin.size for margin in margins])
    changes = [Change(sample if np.ptp(part.covariates[x]) == 0 else part, x) for x in names]
    found = np.zeros((len(margins), terms[-1].stop, risks[-1].stop))
    for j, margin in enumerate(margins):
        moving = [_moving(margin, name) for name in names]
        by_feature = np.zeros((terms[-1].stop, len(moving[0][1])))
        for start in range(0, len(part), BATCH_ROWS):
            batch = slice(start, start + BATCH_ROWS)
            rows = Rows(part.take(batch).covariates)
            for name, change, own, (smaller, moves) in zip(names, changes, terms, moving):
                if moves.any():
                    features = partial(_features_with, smaller, rows, name)
                    total = change.total(features, rows.covariates[name], shares[batch])
                    by_feature[own, moves] += total
        (points, weights), (function, feature) = log_times[j].points(), margin.places
        found[j, :, risks[j]] = (
            by_feature[:, feature] * (margin.times(points)[0] @ weights)[function]
        )
    return found


def estimates(
    rows: Array, parameters: Array, covariance: Array, level: float
) -> tuple[Array, Array]:
    """Effects and their Wald intervals. An effect that the model leaves out is NaN."""
    own = slice(rows.shape[-1])
    value = np.where(rows.any(axis=-1), rows @ parameters[own], np.nan)
    return value, wald_interval(value, standard_errors(rows, covariance[own, own]), level)

"""A covariate's effect on a risk: the average change in η = log(−log S) that it makes.

The average is over the rows and over the risk's failure times. Covariates that change are held
at their first values. For the effect of one of them, η is the log hazard itself, and each time
weighs as that covariate's variance then: early in a spell hardly anybody may have met a reform.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from crlib.copulas import Array
from crlib.curves import tail_sums
from crlib.hazards.bins import Bins
from crlib.sample import Sample
from crlib.sieve.model import LatentModel
from crlib.survival import standard_errors, wald_interval

#: Averages take a twentieth of the rows, within these limits. Their error is then negligible.
AVERAGED_ROWS = (2_000, 50_000)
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
        z, self.levels = sample.episodes.covariates[name], len(sample.levels.get(name, ()))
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

    def total(self, summed: Callable[[Array, Array], Array], z: Array, weights: Array) -> Array:
        """For each term, the change per unit in `summed`(values, weights), a sum over the rows."""
        if self.levels:
            sums = np.array([summed(np.full(len(z), k), weights) for k in range(self.levels)])
            return sums[1:] - sums[0]
        low, high = self.ends(z)
        return (summed(high, weights / (high - low)) - summed(low, weights / (high - low)))[None]


class Effects(NamedTuple):
    """Of one model. Shape (risk, term); zero where the covariate is excluded."""

    values: Array
    #: In the model's coefficients, along a further axis.
    gradient: Array
    #: How far smoothing would move them. It counts as a standard error of its own.
    smoothing: Array

    def intervals(self, covariance: Array, level: float) -> tuple[Array, Array]:
        values = np.where(self.gradient.any(axis=-1), self.values, np.nan)
        se = np.hypot(standard_errors(self.gradient, covariance), self.smoothing)
        return values, wald_interval(values, se, level)


def _trapezoid(failures: Array) -> Array:
    """Weights on the ends of the bins that average over the failures. The start is extrapolated."""
    halves = failures / failures.sum(axis=1, keepdims=True) / 2
    found = halves + np.pad(halves[:, 1:], [(0, 0), (0, 1)])
    found[:, 0] += 2 * halves[:, 0]
    found[:, min(1, found.shape[1] - 1)] -= halves[:, 0]
    return found


def _where_it_varies(sample: Sample, name: str, bins: Bins) -> Array:
    """Weights (risk, bin): the failures, times the covariate's variance among those at risk."""
    found = (bins.failures + 1e-9) * sample.variances(name, (bins.edges[1:] + bins.edges[:-1]) / 2)
    return found / found.sum(axis=1, keepdims=True)


def average_effects(sample: Sample, models: Sequence[LatentModel]) -> tuple[Array, Array]:
    """Shape (model, risk, term), and their gradients in the coefficients. Zero where excluded."""
    rows, margins = sample.thinned(np.clip(len(sample) // 20, *AVERAGED_ROWS)), models[0].margins
    features, shares = margins.features, _trapezoid(margins.bins.failures)
    changing = {name: _where_it_varies(sample, name, margins.bins) for name in sample.changing}
    blocks = features.blocks(rows.covariates)

    def summed(name: str, values: Array, weights: Array) -> Array:
        """Σ weights × η, followed by its gradient."""
        columns = features.columns(blocks | features.blocks({name: values}))
        found = np.zeros((len(models), len(shares), 1 + len(models[0].coefficients)))
        for j in (j for j, names in enumerate(margins.excluded_from) if name not in names):
            own = margins.columns(j, columns).astype(float)
            for model, out in zip(models, found[:, j]):
                steps = margins.steps(j, model.coefficients, own)
                if name in changing:
                    by_row = np.outer(changing[name][j], weights)
                    out[0] = np.sum(by_row * np.log(steps))
                else:
                    H = np.cumsum(steps, axis=0)
                    out[0] = shares[j] @ np.log(H) @ weights
                    by_row = tail_sums((shares[j, :, None] * weights / H).T).T * steps
                out[1:][margins.places[j]] = margins.gradient(j, by_row, own)
        return found

    changes = [
        Change(rows if np.ptp(z) else sample, name).total(
            partial(summed, name), z, rows.counts / rows.counts.sum()
        )
        for name, z in rows.covariates.items()
    ]
    found = np.concatenate(changes).transpose(1, 2, 0, 3)
    return found[..., 0], found[..., 1:]


def estimates(
    rows: Array, parameters: Array, covariance: Array, level: float
) -> tuple[Array, Array]:
    """Effects and their Wald intervals. An effect that the model leaves out is NaN."""
    own = slice(rows.shape[-1])
    value = np.where(rows.any(axis=-1), rows @ parameters[own], np.nan)
    return value, wald_interval(value, standard_errors(rows, covariance[own, own]), level)

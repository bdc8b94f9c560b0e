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
from crlib.hazards.bins import FEWEST_FAILURES, Bins
from crlib.hazards.uncertainty import Errors
from crlib.sample import Sample
from crlib.sieve.latent import Fitted
from crlib.sieve.model import LatentModel
from crlib.survival import standard_errors, wald_interval

#: Averages take a twentieth of the subjects, within these limits. Their error is then negligible.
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
    estimated: Array
    #: What the rows and times without data add to them. It counts as a standard error of its own.
    extrapolation: Array
    #: Of the values in one row, with the extrapolation's.
    errors: Errors

    def intervals(self, level: float) -> tuple[Array, Array]:
        values = np.where(self.estimated, self.values, np.nan)
        se = np.sqrt(np.diag(self.errors.covariance)).reshape(values.shape)
        return values, wald_interval(values, se, level)


def average_effects(sample: Sample, fits: Sequence[Fitted]) -> list[Effects]:
    """An average needs less smoothing than a curve, so one linear step takes that back."""
    found, loose = [], [fit.point.coefficients + fit.errors.shift for fit in fits]
    for fit, unshrunk, own in zip(fits, loose, _averages(sample, [x.point for x in fits], loose)):
        smooth, extrapolation = own[..., 0], own[..., 1]
        gradient, direct = own[..., 2 : 2 + len(unshrunk)], own[..., 2 + len(unshrunk) :]
        errors = fit.errors_of(np.concatenate(gradient))
        # The average reaches rows that seldom fail. There a slope comes largely from the cubic.
        in_index = np.concatenate(direct + gradient @ fit.in_index(unshrunk))
        errors = errors._replace(
            influences=errors.influences + (in_index @ fit.index_influences).astype(np.float32),
            bias=np.column_stack([errors.bias, extrapolation.ravel()]),
        )
        values = smooth + errors.shift.reshape(smooth.shape)
        found.append(Effects(values, gradient.any(axis=-1), extrapolation, errors))
    return found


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


def _cumulated(steps: Array, backwards: bool = False) -> Array:
    so_far = np.tri(len(steps), dtype=np.float32)  # a product is quicker than `cumsum`
    return (so_far.T if backwards else so_far) @ steps


class Actual(NamedTuple):
    """One latent risk at the rows' own covariates. Bins run along the first axis."""

    mean_steps: Array
    #: The cumulative hazard under which all rows together saw few failures, and who is above it.
    floor: Array
    known: Array

    @classmethod
    def of(cls, steps: Array, weights: Array, failures: Array) -> "Actual":
        H = _cumulated(steps)
        order = np.argsort(H, axis=1)
        rising = np.take_along_axis(H, order, 1)
        seen = np.cumsum(-np.expm1(-rising) * weights[order], axis=1)
        seen *= np.cumsum(failures)[:, None] / seen[:, -1:]
        floor = np.where(seen >= FEWEST_FAILURES, rising, np.inf).min(axis=1, keepdims=True)
        floor *= 1 - 1e-5  # rounding must not part the rows that tie at the floor
        return cls((steps @ weights).astype(np.float32)[:, None], floor, floor <= H)


def _averages(sample: Sample, models: Sequence[LatentModel], loose: Sequence[Array]) -> Array:
    """Shape (model, risk, term, ...), and zero where a covariate is excluded.

    Along the last axis run the average, its extrapolation, and its gradients in the coefficients
    and, with each model's `loose` ones, in the indices'. The extrapolation is what it loses without
    the early times at which a row is under the floor. Each group has its own such times, so η is
    taken relative to the mean hazard: proportional hazards then lose nothing.
    """
    rows = sample.thinned(int(np.clip(sample.counts.sum() / 20, *AVERAGED_ROWS)))
    margins = models[0].margins
    features, bins, mass = margins.features, margins.bins, rows.counts / rows.counts.sum()
    blocks, shares = features.blocks(rows.covariates), _trapezoid(bins.failures)
    changing = {name: _where_it_varies(sample, name, bins) for name in sample.changing}
    groups = {name for name in sample.covariates if sample.few_values(name).size}
    unchanged, actuals = features.columns(blocks), []
    for j, failures in enumerate(bins.failures):
        own = margins.columns(j, unchanged)
        each = (margins.steps(j, model.coefficients, own) for model in models)
        actuals.append([Actual.of(steps, mass, failures) for steps in each])

    def summed(name: str, values: Array, weights: Array) -> Array:
        """Of weights × η."""
        columns = features.columns(blocks | features.blocks({name: values}))
        size = 2 + len(models[0].coefficients)
        found = np.zeros((len(models), len(shares), size + features.index.size))
        for j in (j for j, names in enumerate(margins.excluded_from) if name not in names):
            own, times = margins.columns(j, columns), changing.get(name, shares)[j].astype("f4")
            cells = np.outer(times, weights.astype("f4"))
            for model, unshrunk, actual, out in zip(models, loose, actuals[j], found[:, j]):
                steps = margins.steps(j, model.coefficients, own)
                H = _cumulated(steps)
                if name in changing:
                    relative, by_step = np.log(steps / actual.mean_steps), cells
                else:
                    relative = np.log(H / _cumulated(actual.mean_steps))
                    by_step = _cumulated(cells / H, backwards=True) * steps
                # A slope is known where its row is, but another group may lie far from the data.
                seen = actual.floor <= H if name in groups else actual.known
                seen = seen | (np.cumsum(times) > 0.5)[:, None]
                share = times @ seen if name in groups else times @ seen @ mass
                out[0] = times @ relative @ weights
                out[1] = out[0] - times @ (relative * seen) / share @ weights
                out[2:][margins.places[j]] = margins.gradient(j, by_step, own)
                slopes, plain = margins.in_index(j, unshrunk, own)
                out[size:] = np.ravel(np.einsum("kmi,mi->ki", slopes, by_step) @ plain[0].T)
        return found

    changes = [
        Change(rows if np.ptp(z) else sample, name).total(partial(summed, name), z, mass)
        for name, z in rows.covariates.items()
    ]
    return np.concatenate(changes).transpose(1, 2, 0, 3)


def estimates(
    rows: Array, parameters: Array, covariance: Array, level: float
) -> tuple[Array, Array]:
    """Effects and their Wald intervals. An effect that the model leaves out is NaN."""
    own = slice(rows.shape[-1])
    value = np.where(rows.any(axis=-1), rows @ parameters[own], np.nan)
    return value, wald_interval(value, standard_errors(rows, covariance[own, own]), level)

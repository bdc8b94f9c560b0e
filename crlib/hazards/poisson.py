"""One penalised Poisson regression for each cause, by Newton's method."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce

import numpy as np

from crlib.copulas import Array
from crlib.hazards.parts import FOLDS, Part, each, rounding_term
from crlib.hazards.prior import Layout, Prior
from crlib.hazards.products import gram

#: Newton's method converges quadratically, so after a step that gains this much, little is left.
LAST_GAIN = 5.0
#: The prior is learned in the first passes, with this many updates in each.
LEARNING_PASSES, UPDATES, MOST_PASSES = 2, 2, 40


@dataclass(frozen=True, eq=False)
class Regression:
    """Each fold's log-likelihood is target·b − b'(information)b/2, near the maximum."""

    layout: Layout
    #: Each bin's log hazard where all coefficients are zero.
    offset: Array
    priors: list[Prior]
    #: (fold, risk, coefficient), and (fold, risk, bin, column, column).
    targets: Array
    grams: Array
    loglik: float
    converged: bool
    _inverses: dict[float, list[Array]] = field(default_factory=dict, init=False)

    @cached_property
    def _informations(self) -> list[list[Array]]:
        return [list(map(self.layout.information, by_risk)) for by_risk in self.grams]

    def information(self, risk: int, folds: Collection[int] = range(FOLDS)) -> Array:
        return reduce(np.add, (self._informations[fold][risk] for fold in folds))

    def inverses(self, looser: float = 1.0) -> list[Array]:
        """For each risk, the inverse of the information with its penalty."""
        if looser not in self._inverses:
            self._inverses[looser] = [
                looser * prior.inverse(looser * self.information(j))
                for j, prior in enumerate(self.priors)
            ]
        return self._inverses[looser]

    def coefficients(self, folds: Collection[int] = range(FOLDS), looser: float = 1.0) -> Array:
        """(risk, coefficient), from some folds' rows: one Newton step from the fit to all.

        `looser` multiplies the prior's variances.
        """
        targets = self.targets[list(folds)].sum(axis=0)
        return np.array(
            [
                prior.solve(looser * self.information(j, folds), looser * targets[j])
                for j, prior in enumerate(self.priors)
            ]
        )

    def table(self, folds: Collection[int] = range(FOLDS), looser: float = 1.0) -> Array:
        """The same by risk, bin and column, with the offset."""
        return with_offset(self.layout.table(self.coefficients(folds, looser)), self.offset)


def with_offset(table: Array, offset: Array) -> Array:
    table[..., 0] += offset
    return table.astype(np.float32)


def _sums(table: Array, part: Part) -> tuple[Array, Array, float]:
    """By risk and bin: the columns' sums over failures, and their cross-products over exposure."""
    risks, bins, width = table.shape
    seen, failures = np.zeros(table.shape), []
    grams = np.zeros((risks, bins, width, width), np.float32)
    causes = np.arange(risks)[:, None]
    for m, window in enumerate(part.windows):
        x, h = part.columns[0, :, window], part.hazards(table, m)
        rows = part.at_risk(m, h.sum(axis=0))
        counts = rows.weights[rows.failed]
        seen[:, m] = ((rows.cause == causes) * counts) @ x.take(rows.failed, axis=1).T
        for j, expected in enumerate(h * (rows.weights * rows.exposure)):
            grams[j, m] = gram(x, expected)
        failures.append((counts, h[rows.cause, rows.failed], rows.spanned))
    counts, hazards, spanned = map(np.concatenate, zip(*failures))
    loglik = counts @ (np.log(hazards) + rounding_term(spanned))
    return seen, grams, loglik - grams[..., 0, 0].sum(dtype=float)


def regress(
    parts: Sequence[Part],
    layout: Layout,
    offset: Array,
    start: Array,
    dispersion: float,
    on_pass: Callable[[], object],
) -> Regression:
    """`start` holds the first coefficients, (risk, coefficient)."""
    priors = [Prior(layout, dispersion) for _ in start]
    point, best, best_loglik = start, start, -np.inf

    def cost(coefficients: Array) -> float:
        return sum(prior.penalty @ b**2 for prior, b in zip(priors, coefficients)) / 2

    for number in range(MOST_PASSES):
        table = with_offset(layout.table(point), offset)
        seen, loglik = np.zeros((FOLDS, *table.shape)), 0.0
        grams = np.zeros((*seen.shape, table.shape[-1]))
        for part, (own, crossed, value) in zip(parts, each(partial(_sums, table), parts)):
            seen[part.fold] += own
            grams[part.fold] += crossed
            loglik += value
        on_pass()
        if loglik - cost(point) < best_loglik - cost(best) - LAST_GAIN:
            point = (point + best) / 2
            continue
        best, best_loglik = point, loglik
        if not number:  # a bin's level has a closed form, which saves several passes
            ratio = (seen[..., 0].sum(axis=0) + 0.5) / (grams[..., 0, 0].sum(axis=0) + 0.5)
            grams *= ratio[..., None, None]
            point = point.copy()
            point[:, : layout.bins] += np.log(ratio) @ layout.paths[:, : layout.bins] / layout.bins
        linear = (grams @ layout.table(point)[..., None])[..., 0]
        targets = layout.gathered(seen - grams[..., 0] + linear)
        gain, point = 0.0, point.copy()
        for j, prior in enumerate(priors):
            information, target = layout.information(grams[:, j].sum(axis=0)), targets[:, j].sum(0)
            prior.learn(information, target, UPDATES * (number < LEARNING_PASSES))
            step = prior.solve(information, target) - point[j]
            gain += step @ information @ step / 2 / dispersion
            point[j] += step
        converged = bool(gain < LAST_GAIN * len(priors))
        found = Regression(layout, offset, priors, targets, grams, float(loglik), converged)
        if converged and number + 1 >= LEARNING_PASSES:
            break
    return found

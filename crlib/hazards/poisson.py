"""Penalised Poisson regressions, by Newton's method. Steps 1 and 3 are both made of them.

A coefficient's path through the bins has a Gaussian prior of three parts: a level, a smooth part
that fades as the cube of the frequency, and a rough part that lets a spike through.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dtrtri

from crlib.copulas import Array
from crlib.hazards.blocks import FOLDS, AtRisk, Block, pilot
from crlib.hazards.features import Features
from crlib.hazards.layout import Layout
from crlib.hazards.model import LOG_HAZARDS, hazards
from crlib.threads import Each

#: Variances of the level, the smooth part and the rough part, on the log hazard. The baseline's
#: and a line's level are wide and stay so. The rest are learned, and none passes the line's.
BASELINE, LINE_LEVEL, FIRST_GUESS = (1e4, 10.0, 1.0), 1.0, (0.1, 0.02, 0.003)
#: The prior is updated this often in each of the first passes, each time by at most this factor.
UPDATES, LARGEST_UPDATE = 2, 10.0
#: Newton's method converges quadratically, so after a step that gains this much for each failure,
#: little is left. The limits are for a rare level, whose failures are few in any sample.
LAST_GAIN, GAIN_LIMITS, MOST_PASSES = 1e-4, (0.01, 5.0), 60
#: From a start that is far too low, a whole step would overshoot by the exponential of the error.
LARGEST_STEP = 5.0
#: For each bin of a block, each regression's exposure. It is given the block's bins and columns.
Exposures = Callable[[Block, list[AtRisk], Array], Sequence[Sequence[Array]]]


@dataclass(frozen=True, eq=False)
class Regression:
    """Of one cause. Near the maximum a fold's log-likelihood is target·b − b'(information)b/2."""

    risk: int
    layout: Layout
    coefficients: Array
    #: Each coefficient's term, each term's three variances, and which of those are learned.
    term: Array
    variances: Array
    learned: Array
    #: How many rows are worth one independent row.
    dispersion: float
    targets: Array = field(default_factory=lambda: np.empty(0))
    informations: Array = field(default_factory=lambda: np.empty(0))
    converged: bool = False

    @classmethod
    def of(
        cls, risk: int, features: Features, layout: Layout, start: Array, dispersion: float = 1.0
    ) -> "Regression":
        """`start` has the first coefficients, by bin and column. Further columns start at zero."""
        kinds = np.array([term.kind for term in features.terms])
        variances, wide = np.tile(FIRST_GUESS, (len(kinds), 1)), ("line", "beyond", "past", "jump")
        variances[0], variances[np.isin(kinds, wide), 0] = BASELINE, LINE_LEVEL
        start = np.pad(start, [(0, 0), (0, len(layout.counts) - start.shape[1])])
        first, term = layout.gathered(start) / layout.bins, features.term[layout.column]
        return cls(risk, layout, first, term, variances, variances == FIRST_GUESS, dispersion)

    @property
    def shapes(self) -> Array:
        k = self.layout.cosine
        return np.array([k == 0, (k > 0) / np.maximum(k, 1) ** 3, (k > 0) / self.layout.bins]).T

    @property
    def penalty(self) -> Array:
        """The diagonal that is added to the information."""
        return self.dispersion / np.sum(self.variances[self.term] * self.shapes, axis=1)

    @property
    def information(self) -> Array:
        return self.informations.sum(axis=0)

    def solved(self, folds: Collection[int] = range(FOLDS)) -> Array:
        """The coefficients from some folds' rows: one Newton step from the fit to all."""
        matrix = sum((self.informations[fold] for fold in folds), np.diag(self.penalty))
        factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        return cho_solve(factor, self.targets[list(folds)].sum(axis=0), check_finite=False)

    def inverse_root(self) -> Array:
        """R, where R'R is the inverse of the information with the penalty."""
        return dtrtri(np.linalg.cholesky(self.information + np.diag(self.penalty)), lower=True)[0]

    def updated(self) -> "Regression":
        """With a prior of higher marginal likelihood (Wood and Fasiolo, 2017)."""
        if not self.learned.any():
            return self
        root, precision = self.inverse_root(), self.penalty / self.dispersion
        estimate = root.T @ (root @ self.targets.sum(axis=0))
        explained = precision - self.dispersion * np.einsum("ij,ij->j", root, root) * precision**2
        seen, expected = np.zeros((2, *self.variances.shape))
        np.add.at(seen, self.term, self.shapes * ((estimate * precision) ** 2)[:, None])
        np.add.at(expected, self.term, self.shapes * explained[:, None])
        ratio = np.clip(seen / np.maximum(expected, 1e-9), 1 / LARGEST_UPDATE, LARGEST_UPDATE)
        learned = np.minimum(self.variances * ratio, LINE_LEVEL)
        return replace(self, variances=np.where(self.learned, learned, self.variances))


def gram(columns: Array, weights: Array) -> Array:
    scaled = columns * np.sqrt(weights)
    return np.dot(scaled, scaled.T)  # unlike `@`, it lets other threads run


def _sums(
    fits: list[Regression], features: Features, exposures: Exposures, block: Block
) -> list[tuple[float, Array, Array]]:
    """For each regression: the log-likelihood, the score and the information."""
    columns, bins, found = features.columns(block.covariates, block), block.bins(), []
    by_bin = exposures(block, bins, columns)
    for k, fit in enumerate(fits):
        table, used = fit.layout.table(fit.coefficients), fit.layout.counts > 0
        own, seen = columns[used], np.zeros_like(table)
        grams, beyond = np.zeros((len(table), len(own), len(own))), 0.0
        for m, now in enumerate(bins):
            x, failed = own[:, now.rows], now.failed[now.cause == fit.risk]
            h, exposure = hazards(table[m, used], x), by_bin[m][k] * now.weights
            grams[m], top = gram(x, h * exposure), h >= np.exp(LOG_HAZARDS[1] - 1e-9)
            # Past its limit a hazard counts as rising in a line, whose slope is what the score has.
            beyond += (table[m, used] @ x[:, top] - LOG_HAZARDS[1]) @ (h[top] * exposure[top])
            seen[m, used] = x[:, failed] @ now.weights[failed]
        loglik = np.sum(seen * table) - grams[:, 0, 0].sum() - beyond
        seen[:, used] -= grams[:, 0]
        found.append((loglik, fit.layout.gathered(seen), fit.layout.information(grams)))
    return found


def regress(
    fits: list[Regression],
    features: Features,
    exposures: Exposures,
    blocks: list[Block],
    each: Each,
) -> list[Regression]:
    """Several regressions, in the same passes over the rows."""
    if len(few := pilot(blocks)) < len(blocks):
        fits = _newton(fits, features, exposures, few, each, 2)
    return _newton(fits, features, exposures, blocks, each, 1 if len(few) < len(blocks) else 3)


def _newton(
    fits: list[Regression],
    features: Features,
    exposures: Exposures,
    blocks: list[Block],
    each: Each,
    learning_passes: int,
) -> list[Regression]:
    failures = sum(block.weights @ (block.cause > 0) for block in blocks)
    small = np.clip(LAST_GAIN * failures, *GAIN_LIMITS)
    fits, best = list(fits), [(-np.inf, fit.coefficients) for fit in fits]
    for number in range(MOST_PASSES):
        logliks, sizes = np.zeros(len(fits)), [len(fit.layout) for fit in fits]
        scores, informations = ([np.zeros((FOLDS, *[n] * d)) for n in sizes] for d in (1, 2))
        for block, sums in zip(blocks, each(partial(_sums, fits, features, exposures), blocks)):
            for k, (loglik, score, information) in enumerate(sums):
                logliks[k] += loglik
                scores[k][block.fold] += score
                informations[k][block.fold] += information
        for k, fit in enumerate(fits):
            (loglik, earlier), now = best[k], fit.coefficients
            if logliks[k] - loglik - fit.penalty @ (now**2 - earlier**2) / 2 < -small:
                fits[k] = replace(fit, coefficients=(now + earlier) / 2, converged=False)
                continue
            best[k], targets = (logliks[k], now), scores[k] + informations[k] @ now
            fit = replace(fit, targets=targets, informations=informations[k])
            for _ in range(UPDATES * (number < learning_passes)):
                fit = fit.updated()
            step = fit.solved() - now
            gain = step @ fit.information @ step / 2
            step /= max(abs(fit.layout.table(step)).max() / LARGEST_STEP, 1)
            fits[k] = replace(fit, coefficients=now + step, converged=bool(gain < small))
        if number + 1 >= learning_passes and all(fit.converged for fit in fits):
            break
    return fits

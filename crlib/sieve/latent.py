"""Step 3: step 1's regression again, on what each risk may depend on, with an offset.

The offset is the ratio of the observed hazard to the latent one, from the copula-graphic formula.
A change in its log moves the coefficients by its own regression on the columns. That gives their
errors through step 1, and their values across τ's confidence set.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from crlib.copulas import Array
from crlib.hazards.blocks import AtRisk, Block
from crlib.hazards.layout import Layout
from crlib.hazards.model import Model, hazards, root
from crlib.hazards.poisson import BASELINE, Regression, gram, regress
from crlib.sieve.curves import joined_interval
from crlib.sieve.reference import Reference
from crlib.sieve.twins import INDEPENDENCE, Generator, latent_hazards

#: The step of numerical derivatives in a log hazard.
NUDGE = 1e-3
#: A covariate is called collinear if the others multiply an effect's variance by more than this.
MOST_INFLATION = 1_000
#: One generator for each group.
Copula = Sequence[Generator]


def _dependent(copula: Copula) -> bool:
    return any(x.mixture.any() for x in copula)


class Effects(NamedTuple):
    """Log hazard ratios for each term: a unit of a number, or a level against the first."""

    #: (generator, risk, term), and their covariance (risk, term, term). NaN where excluded.
    values: Array
    covariance: Array
    collinear: list[str]

    def intervals(self, level: float) -> Array:
        return joined_interval(self.values, np.sqrt(self.covariance.diagonal(0, 1, 2)), level)


@dataclass(frozen=True, eq=False)
class Latent:
    reference: Reference
    form: str
    #: As in `Moments`.
    leaks: Array

    def fitted(self, copulas: Sequence[Copula]) -> tuple[Model, Effects]:
        """At the first of the `copulas`. The others lie across its confidence set."""
        observed, risks = self.reference.observed, range(len(self.leaks))
        fits = self._regressed(
            [*map(self._proportional, risks), *map(self._smooth, risks)], copulas[0]
        )
        shifts = _Shifts(self.reference, copulas)
        straight, smooth = fits[: len(risks)], fits[len(risks) :]
        coefficients, covariance = shifts.of(smooth)
        form = observed.features, observed.bins, [fit.layout for fit in smooth], self.leaks
        effects = self._effects(straight, *shifts.of(straight))
        return Model(*form, coefficients, root(covariance)), effects

    def assuming_independence(self) -> Effects:
        copula = [INDEPENDENCE] * max(len(self.reference.observed.sample.groups), 1)
        fits = self._regressed([*map(self._proportional, range(len(self.leaks)))], copula)
        return self._effects(fits, *_Shifts(self.reference, [copula]).of(fits))

    def _regressed(self, fits: list[Regression], copula: Copula) -> list[Regression]:
        observed = self.reference.observed

        def exposures(block: Block, bins: list[AtRisk], columns: Array) -> list[list[Array]]:
            found, offsets = observed.exposures(block, bins, columns), np.exp(self.leaks @ columns)
            ratios = [offsets[:, now.rows] for now in bins]
            if _dependent(copula):
                h = [hazards(observed.table[:, m], columns[:, x.rows]) for m, x in enumerate(bins)]
                by = observed.sample.by
                group = block.covariates[by].astype(int) if by else 0 * block.cause
                latent = latent_hazards(block, bins, h, copula, group)
                ratios = [x * seen / own for x, seen, own in zip(ratios, h, latent)]
            return [list(x * lived) * (len(fits) // len(x)) for x, lived in zip(ratios, found)]

        fits = regress(fits, observed.features, exposures, observed.blocks, observed.each)
        if not all(fit.converged for fit in fits):
            raise np.linalg.LinAlgError("the latent hazards did not converge")
        return fits

    def _regression(self, risk: int, most: Array) -> Regression:
        observed = self.reference.observed
        features, rivals = observed.features, observed.sample.excluded_from(risk)
        # A covariate's past stands for the selection by other risks, which the offset undoes.
        allowed = features.free_of(rivals) & features.where(
            x.kind != "past" for x in features.terms
        )
        layout, start = observed.layout.limited(most * allowed), observed.table[risk]
        return Regression.of(risk, features, layout, start, observed.fits[risk].dispersion)

    @property
    def _lines(self) -> Array:
        features = self.reference.observed.features
        return features.where(x.kind in ("line", "beyond") for x in features.terms)

    def _proportional(self, risk: int) -> Regression:
        """With no shrinkage. The prior only keeps finite what the data do not determine."""
        fit = self._regression(risk, self._lines)
        return replace(fit, variances=0 * fit.variances + BASELINE, learned=fit.learned & False)

    def _smooth(self, risk: int) -> Regression:
        observed = self.reference.observed
        features, most = observed.features, observed.layout.counts
        if self.form == "proportional":
            most = np.where(features.free_of(observed.sample.controls), most, self._lines)
        return self._regression(risk, most)

    def _effects(self, fits: list[Regression], coefficients: Array, covariance: Array) -> Effects:
        sample, features = self.reference.observed.sample, self.reference.observed.features
        names, blocks = [], []
        for name, line in features.lines.items():
            knots, heights = line.factors[0].knots, line.factors[0].values
            blocks.append((heights[:, 1:] - heights[:, :1]).T / (knots[1] - knots[0]))
            names += [name] * len(blocks[-1])
        contrasts, term = block_diag([[0]], *blocks)[1:], features.term
        contrasts = np.pad(contrasts, [(0, 0), (0, len(term) - contrasts.shape[1])])
        values, covariances, collinear, end = [], [], set(), 0
        for fit in fits:
            own, end = slice(end, end + len(fit.layout)), end + len(fit.layout)
            rows, column = contrasts[:, fit.layout.column], fit.layout.column
            rows[np.isin(names, sample.excluded_from(fit.risk))] = np.nan
            values.append(coefficients[:, own] @ rows.T)
            covariances.append(rows @ covariance[own, own] @ rows.T)
            whole = fit.information + np.diag(fit.penalty)
            jointly, alone = (
                np.sum(rows @ np.linalg.inv(x) * rows, axis=1)
                for x in (whole, whole * (term[column] == term[column, None]))
            )
            collinear |= {name for name, x in zip(names, jointly / alone) if x > MOST_INFLATION}
        ordered = [name for name in features.lines if name in collinear]
        return Effects(np.stack(values, axis=1), np.array(covariances), ordered)


@dataclass(frozen=True, eq=False)
class _Shifts:
    """How the reference subjects' latent hazards move with the copula, and with step 1."""

    reference: Reference
    copulas: Sequence[Copula]

    def _log_ratios(self, copula: Copula, h: Array) -> Array:
        """Of the latent hazards to the observed ones, `h` (bin, ..., risk, subject)."""
        block = self.reference.block
        latent = latent_hazards(block, block.bins(), list(h), copula, self.reference.group)
        return np.log(np.array(list(latent)) / h)

    @cached_property
    def _in_copula(self) -> Array:
        """(copula, bin, risk, subject)"""
        found = np.array([self._log_ratios(x, self.reference.hazards) for x in self.copulas])
        return found - found[0]

    @cached_property
    def _in_hazards(self) -> Array:
        """The slopes in each observed log hazard, (risk, subject, its risk × its bin, bin)."""
        h = self.reference.hazards
        bins, risks, _ = h.shape
        nudges = np.eye(1 + risks * bins)[:, 1:].reshape(-1, risks, bins).transpose(2, 0, 1)
        found = self._log_ratios(self.copulas[0], h[:, None] * np.exp(NUDGE * nudges[..., None]))
        return (found[:, 1:] - found[:, :1]).transpose(2, 3, 1, 0) / NUDGE

    def of(self, fits: list[Regression]) -> tuple[Array, Array]:
        """All risks' coefficients at each copula, and their covariance at the first."""
        reference, observed = self.reference, self.reference.observed
        layout, values, slopes = observed.layout, [], []
        for fit in fits:
            own, inverse_root = fit.layout, fit.inverse_root()
            columns, weights = reference.columns, reference.failures[:, fit.risk]
            grams = [gram(x[own.counts > 0], w) for x, w in zip(columns, weights)]
            information = own.information(np.array(grams))
            # A prior that was learned at one generator must not hold back the change to another.
            loose = Regression.of(fit.risk, observed.features, own, observed.table[fit.risk])
            ridge = np.minimum(loose.penalty, fit.penalty)
            inverse = np.linalg.inv(information + np.diag(ridge))
            weighted = columns[:, own.column] * own.waves[own.cosine].T[..., None]
            weighted *= weights[:, None]
            moved = np.tensordot(self._in_copula[:, :, fit.risk], weighted, ((1, 2), (0, 2)))
            values.append(fit.coefficients + moved @ inverse)
            in_scores = np.zeros((len(own), len(fits) * len(layout)))
            if _dependent(self.copulas[0]):
                through = self._through_offset(fit.risk, weighted, layout) @ observed.inverse
                in_scores = np.linalg.solve(information + np.diag(fit.penalty), through)
            # Its own scores are among step 1's, rescaled to the information of its own hazards.
            places = np.flatnonzero(layout.cosine < own.counts[layout.column])
            first = observed.fits[fit.risk].informations[:, places[:, None], places]
            whitening = replace(fit, informations=first).inverse_root()
            in_scores[:, fit.risk * len(layout) + places] += inverse_root.T @ whitening
            slopes.append(in_scores)
        return np.hstack(values), observed.covariance(fits, np.vstack(slopes))

    def _through_offset(self, risk: int, weighted: Array, layout: Layout) -> Array:
        """A risk's scores' slopes in step 1's coefficients, from its `weighted` regressors."""
        found, columns = [], self.reference.columns
        for slopes in np.split(self._in_hazards[risk], len(self.reference.hazards[0]), axis=1):
            by_bin = (slopes @ weighted.transpose(2, 0, 1)).transpose(1, 2, 0) @ columns.mT
            found.append(layout.gathered(by_bin.swapaxes(0, 1)))
        return np.hstack(found)

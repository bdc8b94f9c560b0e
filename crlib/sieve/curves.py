"""Latent survival and cumulative incidence from fitted models, with their errors.

Curves have the shape (risk, subject, time), and come after an axis for the generators.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtri

from crlib.changes import Changes
from crlib.copulas import Array
from crlib.hazards.model import Model, hazards
from crlib.hazards.paths import Paths

#: On the log cumulative hazard. Such a band is all of (0, 1) already, and a wider one overflows.
WIDEST_BAND = 300


class Subjects(NamedTuple):
    #: The first values, if they change.
    covariates: dict[str, Array]
    changes: Changes | None
    #: The time up to which their like were watched.
    until: Array

    def take(self, rows: slice) -> "Subjects":
        covariates = {name: z[rows] for name, z in self.covariates.items()}
        return Subjects(covariates, self.changes and self.changes.take(rows), self.until[rows])


class Hazards:
    """One model's, for some subjects, by episode and bin."""

    def __init__(self, model: Model, subjects: Subjects, t: Array) -> None:
        self.model, bins, (covariates, changes, until) = model, model.bins, subjects
        count = len(until)
        first, begins = np.full(count, True), np.zeros(count)
        if changes:
            first = changes.in_episodes(first, 0 * changes.time) > 0
            begins = changes.in_episodes(begins, changes.time)
            covariates = {
                k: changes.in_episodes(z, changes.values.get(k, z[changes.subject]))
                for k, z in covariates.items()
            }
        starts, self.firsts = bins.position(begins), np.flatnonzero(first)
        self.paths = Paths(first, starts.mean(axis=0))
        self.columns = model.features.columns(covariates, self.paths)
        #: (generator, risk, episode, bin)
        self.steps = hazards(model.tables(), self.columns).mT

        def shares(positions: Array) -> Array:
            ends = np.append(np.ones(len(bins) - 1), np.inf)  # the last bin has none
            return np.clip(positions[..., None] - np.arange(len(bins)), 0, ends)

        #: The share of each bin that has passed, and that an episode has taken of that, and of all.
        #: These have the shape (risk, episode, time, bin), or one episode stands for all.
        self.reached = self.passed = shares(bins.position(t))[:, None]
        self.held = np.ones((1, 1, 1, len(bins)))
        watched = shares(bins.position(until[np.cumsum(first) - 1]))[:, :, None]
        self.unwatched = (self.reached - watched).clip(0) if t.max() > until.min() else None
        if changes:
            stops = np.where(np.roll(first, -1), np.inf, np.roll(starts, -1, axis=1))
            lower, upper = shares(starts)[:, :, None], shares(stops)[:, :, None]
            self.passed = self.reached.clip(lower, upper) - lower
            self.held = np.minimum(upper, 1) - np.minimum(lower, 1)
            self.reached = np.where(
                (lower < self.reached) & (self.reached <= upper), self.reached, 0
            )

    def by_subject(self, values: Array, axis: int = -2) -> Array:
        return np.add.reduceat(values, self.firsts, axis) if self.paths.later else values

    @cached_property
    def cumulative(self) -> Array:
        return self.by_subject((self.passed @ self.steps[..., None])[..., 0])

    def doubts(self) -> Array:
        """What `cumulative`'s variance has beyond the coefficients', with its kinds on a last axis.

        The hazard after a subject's like were last watched is a guess, as uncertain as it is large.

        All rows share one timing, which was read off the bin's failures. And if a row's log hazard
        gains g on theirs across the bin, it is wrong by g s (1 − s) / 2 at the share s. For g
        stands the larger gain to a neighbouring bin.
        """
        bins, steps = self.model.bins, self.steps[0]
        seen, share = bins.failures[:, None] + 1, np.minimum(self.reached, 1)
        gains = abs(np.diff(np.log(steps * seen.sum(axis=0) / seen / bins.hazard)))
        gains = np.pad(gains, [(0, 0), (0, 0), (1, 1)])
        error, spread = np.maximum(gains[..., 1:], gains[..., :-1]) / 2, share * (1 - share)
        # Even before the bin's first failure, one or two might have come.
        clock = (spread + (spread > 0) / seen[:, None]) / seen[:, None]
        found = [clock @ (steps**2)[..., None], spread**2 @ ((error * steps) ** 2)[..., None]]
        guessed = 0 * spread if self.unwatched is None else np.minimum(self.unwatched, self.passed)
        found.append((guessed @ steps[..., None]) ** 2)
        return self.by_subject(np.concatenate(found, axis=-1), 1)

    def doubt(self) -> Array:
        return self.doubts().sum(axis=-1)

    def errors(self, slopes: Mapping[int, Array], weights: Array | None) -> Array:
        """From some risks' slopes in the log hazards, (episode, time, bin), to a covariance's root.

        That is (subject, time, any), or with `weights` (1, time, any) for the weighted sum.
        """
        found = 0.0
        for j, own in slopes.items():
            layout = self.model.layouts[j]
            if weights is None:
                by_cosine = (own @ layout.waves.T)[..., layout.cosine]
                gradient = self.by_subject(by_cosine * self.columns[layout.column].T[:, None], 0)
            else:
                weighted = own * weights[np.cumsum(self.paths.first) - 1, ..., None]
                gradient = layout.gathered(np.tensordot(weighted, self.columns, (0, 1)))[None]
            found = found + np.tensordot(gradient, self.model.errors[self.model.places[j]], 1)
        return np.asarray(found)


class Curves:
    """Incidence comes from the observed hazards, and so is the same for every copula."""

    def __init__(self, latent: Model, observed: Model, subjects: Subjects, t: Array) -> None:
        self.latent, self.observed = (Hazards(x, subjects, t) for x in (latent, observed))
        self.risks = range(len(latent.layouts))

    @cached_property
    def _failing(self) -> Array:
        """The chance of failing from each cause in each piece, (risk, episode, time, bin)."""
        own, h = self.observed, self.observed.steps[0]
        total, whole = h.sum(axis=0), np.sum(h * own.held[:, :, 0], axis=0)
        before = np.cumsum(whole, axis=1) - whole + own.paths.carried(whole.sum(axis=1))[:, None]
        return -np.expm1(-own.passed * total[:, None]) * (np.exp(-before) * h / total)[:, :, None]

    @cached_property
    def incidence(self) -> Array:
        return self.observed.by_subject(self._failing.sum(axis=-1))[None].clip(0, 1)

    @cached_property
    def survival(self) -> Array:
        """The two regressions could disagree, so it is held within Peterson's (1976) bounds."""
        found = np.exp(-self.latent.cumulative)
        if not self.latent.model.bounded:
            return found
        return found.clip(np.maximum(1 - self.incidence[0].sum(axis=0), 0), 1 - self.incidence)

    def survival_errors(self, weights: Array | None = None) -> Array:
        """Of the cumulative hazards, or with `weights` of the weighted sum of survival."""
        own, found = self.latent, []
        for j in self.risks:
            pulls = None if weights is None else -weights[:, None] * np.exp(-own.cumulative[0, j])
            found.append(own.errors({j: own.passed[j] * own.steps[0, j, :, None]}, pulls))
        return np.array(found)

    def incidence_errors(self, weights: Array | None = None) -> Array:
        """A hazard takes from all later failures, and within its piece from the other causes."""
        own, h, found = self.observed, self.observed.steps[0, :, :, None], []
        for j, failing in enumerate(self._failing):
            sums, total = np.cumsum(failing, axis=-1), h.sum(axis=0)
            later = (sums[..., -1] + own.paths.carried(sums[..., -1].T, True).T)[..., None] - sums
            shared = failing * (1 - 1 / exprel(np.minimum(own.passed[j] * total, 700))) / total
            held = np.broadcast_to(own.held, (len(h), *own.held.shape[1:]))
            slopes = {k: failing * (k == j) - h[k] * (shared + later * held[k]) for k in self.risks}
            found.append(own.errors(slopes, None if weights is None else weights[:, None]))
        return np.array(found)

    def sum_errors(self, name: str, weights: Array) -> Array:
        """Of the weighted sum of "survival" or "incidence", with its doubts: (risk, time, any).

        A doubt of one kind errs alike in all subjects, so a difference keeps only the rest.
        """
        if name == "survival":
            errors, own, slope = self.survival_errors(weights), self.latent, self.survival[0]
        else:
            errors, own = self.incidence_errors(weights), self.observed
            slope = 1 - self.incidence[0].sum(axis=0)
        doubts = np.tensordot(weights, np.sqrt(own.doubts()) * slope[..., None], (0, 1))
        return np.concatenate([errors[:, 0], doubts], axis=-1)

    def survival_band(self, level: float) -> Array:
        own = self.latent
        sd = np.linalg.norm(self.survival_errors(), axis=-1) / np.fmax(own.cumulative[0], 1e-300)
        return band(
            np.concatenate([np.exp(-own.cumulative), self.survival]), sd, own.doubt(), level
        )

    def incidence_band(self, level: float) -> Array:
        free = np.fmax(1 - self.incidence, 1e-300)
        sd = (
            np.linalg.norm(self.incidence_errors(), axis=-1)
            / np.fmax(-free * np.log(free), 1e-300)[0]
        )
        share = (1 - self.incidence[0].sum(axis=0)).clip(0) / free[0]
        return 1 - band(free, sd, self.observed.doubt() * share**2, level)[..., ::-1]

    def mean_survival(self, weights: Array, level: float) -> tuple[Array, Array]:
        """Over subjects whose covariates are taken as fixed, and its band."""
        weights = weights / weights.sum()
        mean = (weights @ self.survival).clip(1e-300, 1)
        sd = np.linalg.norm(self.survival_errors(weights)[:, 0], axis=-1)
        within = weights @ (np.sqrt(self.latent.doubt()) * self.survival[0]) / mean[0]
        return mean[0], band(
            mean, sd / np.fmax(-mean[0] * np.log(mean[0]), 1e-300), within**2, level
        )


def band(survival: Array, sd: Array, variance: Array, level: float) -> Array:
    """It joins the bands around each generator's `survival`, with the bounds on a last axis.

    The cumulative hazard has the relative error `sd`, and a further `variance`. It may be higher by
    a factor, but lower by a difference, since few failures cannot tell a small hazard from none.
    """
    H, z = -np.log(np.fmax(survival, 1e-300)), ndtri((1 + level) / 2)
    spread, timing = np.minimum(z * sd, WIDEST_BAND), z * np.sqrt(variance)
    most, least = H + np.hypot(H * np.expm1(spread), timing), H - np.hypot(H * spread, timing)
    # Where the hazard is large, the same margin in survival itself is the smaller one.
    highest = np.exp(np.minimum(timing - H * np.exp(-spread), 0))
    highest = np.maximum(highest, survival * (1 + H - least))
    return np.stack([np.exp(-most).min(axis=0), highest.max(axis=0).clip(0, 1)], axis=-1)


def joined_interval(values: Array, se: Array, level: float) -> Array:
    """It joins the intervals around each generator's `values`."""
    margin = ndtri((1 + level) / 2) * se
    return np.stack([values.min(axis=0) - margin, values.max(axis=0) + margin], axis=-1)

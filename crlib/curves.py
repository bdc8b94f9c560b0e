"""Kaplan–Meier, Aalen–Johansen and copula-graphic curves from one table of hazards."""

from dataclasses import dataclass

import numpy as np

from crlib.copulas import Array, Family
from crlib.copulas.special import log1mexp
from crlib.sample import Sample


def tail_sums(values: Array) -> Array:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


@dataclass(frozen=True)
class Hazards:
    """At each distinct failure time, the share of those at risk who fail from each cause."""

    time: Array
    by_cause: Array

    @classmethod
    def of(cls, sample: Sample) -> "Hazards":
        cause, weights, entry = sample.cause, sample.counts, sample.entry
        distinct, index = np.unique(sample.time, return_inverse=True)
        at_risk = tail_sums(np.bincount(index, weights))
        if entry is not None:
            # Entry at L puts a row at risk after L, or from the start if L is zero.
            first = np.searchsorted(distinct, entry, side="right") * (entry > 0)
            at_risk = at_risk - tail_sums(np.bincount(first, weights, len(distinct) + 1))[1:]
        failing = np.array([np.bincount(index, weights * (cause == j)) for j in sample.risks])
        seen = failing.sum(axis=0) > 0
        failing = failing[:, seen]
        return cls(distinct[seen], failing / np.maximum(at_risk[seen], failing.sum(axis=0)))

    def _at(self, t: Array, steps: Array, start: float) -> Array:
        padded = np.hstack([np.full((len(steps), 1), start), steps])
        return padded[:, np.searchsorted(self.time, t, side="right")]

    def kaplan_meier(self, t: Array) -> Array:
        """Survival from each cause with the others treated as censoring. Shape (risk, t)."""
        return self._at(t, np.cumprod(1 - self.by_cause, axis=1), 1.0)

    def aalen_johansen(self, t: Array) -> Array:
        """Cumulative incidence. Shape (risk, t)."""
        return self._at(t, incidence(self.by_cause), 0.0)

    @np.errstate(all="ignore")
    def copula_graphic(self, t: Array, family: Family, theta: float) -> Array:
        """Latent survival: each step of φ(π) is shared between the causes. Shape (risk, t)."""
        total = np.minimum(self.by_cause.sum(axis=0), 1)
        log_phi = family.log_phi(-np.cumsum(np.log1p(-total)), theta)
        rise = np.fmax(np.diff(log_phi, prepend=-np.inf), 0)
        log_step = np.where(rise > 0, log_phi + log1mexp(rise), -np.inf)
        shares = np.where(self.by_cause > 0, log_step + np.log(self.by_cause / total), -np.inf)
        hazard = family.log_phi_inverse(np.logaddexp.accumulate(shares, axis=1), theta)
        return self._at(t, np.exp(-hazard), 1.0)


def incidence(by_cause: Array) -> Array:
    """Cumulative incidence from discrete hazards of shape (risk, step)."""
    alive = np.cumprod(np.append(1, 1 - by_cause.sum(axis=0)))[:-1]
    return np.cumsum(alive * by_cause, axis=1)

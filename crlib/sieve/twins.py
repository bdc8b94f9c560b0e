"""The twin G = log h + A of a risk's hazard, which the other risks' covariates cannot move.

Arrays have the shape (bin, risk, row) or (bin, row).
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crlib.copulas import Array, Family

#: A cumulative hazard stops here. One subject in 10¹³ gets so far, and no generator overflows.
LARGEST_HAZARD = 30.0
#: The least rise in log Φ that double precision still shows.
LEAST_RISE = 1e-14


@dataclass(frozen=True)
class Leaks:
    """Excluded covariates' assumed direct effects on the other risks' log hazards."""

    sizes: dict[str, float]
    #: The risk that each excluded covariate may move, from 1, and the value where its leak is zero.
    risk_of: dict[str, int]
    centres: dict[str, float]

    def into(self, risk: int, covariates: Mapping[str, Array]) -> Array:
        """What they add for each row. `risk` counts from 0."""
        sizes = {k: size for k, size in self.sizes.items() if self.risk_of[k] != risk + 1}
        return np.asarray(sum(x * (covariates[k] - self.centres[k]) for k, x in sizes.items()))


class ByGroup(Family):
    """A generator that differs between rows. It ignores the θ that it is given."""

    def __init__(self, members: Sequence[tuple[Family, float]], codes: Array) -> None:
        """`codes` must broadcast with the arrays that it will meet."""
        self.members, self.codes = members, codes

    def _each(self, method: str, values: Array) -> Array:
        found = [getattr(family, method)(values, theta) for family, theta in self.members]
        return np.select([self.codes == k for k in range(len(found))], found)

    def log_phi(self, H: Array, theta: float) -> Array:
        return self._each("log_phi", H)

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        return self._each("log_phi_inverse", u)

    def elasticity(self, H: Array, theta: Any) -> Array:
        return self._each("elasticity", H)


def middles(total: Array) -> Array:
    """The cumulative hazard in the middle of each bin."""
    return np.cumsum(total, axis=0) - total / 2


def _log_rises(family: Family, theta: float, cumulative: Array) -> Array:
    """The log of Φ's rise over each bin."""
    log_phi = family.log_phi(np.minimum(cumulative, LARGEST_HAZARD), theta)
    rise = np.fmax(np.diff(log_phi, axis=0, prepend=-np.inf), LEAST_RISE)
    return log_phi + np.log(-np.expm1(-rise))


@np.errstate(all="ignore")
def dependence_term(family: Family, theta: float, hazards: Array) -> Array:
    """A = log[(Φ(H + h) − Φ(H)) / h], the same for every risk."""
    total = hazards.sum(axis=1)
    return _log_rises(family, theta, np.cumsum(total, axis=0)) - np.log(total)


@np.errstate(all="ignore")
def leak_term(family: Family, theta: float, steps: Array, leak: Array) -> Array:
    """What A gains if `leak` is added to the log of one risk's latent hazard over each bin."""
    without, latent = np.cumsum(steps * np.exp(-leak), axis=0), np.cumsum(steps, axis=0)
    return _log_rises(family, theta, without) - _log_rises(family, theta, latent)


def latent_steps(family: Family, theta: float, hazards: Iterable[Array]) -> Iterator[Array]:
    """Each latent hazard over each bin, by the copula-graphic formula. Later bins may drop rows."""
    for m, h in enumerate(hazards):
        count, total = h.shape[1], h.sum(axis=0, dtype=float)
        if not m:
            H, log_phi = np.zeros(count), np.full(count, -np.inf)
            shares, latent = np.zeros((2, *h.shape))
        with np.errstate(all="ignore"):
            H, earlier = np.minimum(H[:count] + total, LARGEST_HAZARD), log_phi[:count]
            log_phi = family.log_phi(H, theta)
            shares = shares[:, :count]  # of Φ(H), by risk
            shares = shares - np.expm1(earlier - log_phi) * (h / total - shares)
            now = np.fmin(family.log_phi_inverse(log_phi + np.log(shares), theta), H)
        yield np.fmax(now - latent[:, :count], 1e-9 * h)
        latent = now

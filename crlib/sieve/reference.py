"""A few hundred subjects, followed through every bin, on which smooth averages are taken."""

from functools import cached_property

import numpy as np

from crlib.copulas import Array
from crlib.hazards.blocks import Block
from crlib.hazards.model import hazards
from crlib.hazards.observed import Observed
from crlib.hazards.paths import Paths
from crlib.sample import weighted_quantiles

#: At least this many, and more for each column and group. No outcome enters, so few will do.
ROWS, ROWS_PER_COLUMN, ROWS_PER_GROUP, MOST_ROWS = 300, 4, 150, 2_000
#: Paths need more, since only those that are still watched can stand for a late bin.
CHANGING_ROWS = 1_000


class Reference:
    """Arrays have the shape (bin, ..., subject). In each bin a path has its value at the middle."""

    def __init__(self, observed: Observed) -> None:
        self.observed, sample, bins = observed, observed.sample, observed.bins
        count = max(
            ROWS_PER_COLUMN * len(observed.features.term), ROWS_PER_GROUP * len(sample.groups)
        )
        least = CHANGING_ROWS if sample.changes else ROWS
        self.rows = rows = sample.thinned(np.clip(count, least, MOST_ROWS))
        middles = (bins.edges[1:] + bins.edges[:-1])[:, None] / 2
        self.covariates = (
            rows.changes.after(middles, rows.covariates) if rows.changes else rows.covariates
        )
        self.group = rows.covariates[rows.by].astype(int) if rows.by else np.zeros(len(rows), int)
        none, end = np.zeros(len(rows)), np.full(len(rows), len(bins))
        self.block = Block(
            none == 0, none, 0, {}, none, end, end, 0 * end, rows.counts, end, None, bins.trust
        )
        self.columns = self.columns_at(self.covariates)
        self.hazards = hazards(observed.table.swapaxes(0, 1), self.columns)

    def columns_at(self, covariates: dict[str, Array]) -> Array:
        """Where covariates change, each bin is an episode."""
        bins, count = len(self.observed.bins), len(self.rows)
        steps = bins if self.rows.changes else 1
        start = np.tile(np.arange(steps, dtype=float), count)
        flat = {k: np.broadcast_to(z, (steps, count)).T.ravel() for k, z in covariates.items()}
        found = self.observed.features.columns(flat, Paths(start == 0, start))
        return np.broadcast_to(
            found.reshape(-1, count, steps).transpose(2, 0, 1), (bins, len(found), count)
        )

    def failing(self, h: Array) -> Array:
        """What each subject would add to each bin's failures, on the scale of the whole sample."""

        def unscaled(h: Array) -> Array:
            total = h.sum(axis=1, keepdims=True)
            alive = np.exp(-np.minimum(np.cumsum(total, axis=0) - total, 300))
            return self.rows.counts * alive * -np.expm1(-total) * h / total

        bins = self.observed.bins
        seen = (np.maximum(bins.failures, 0.5) * bins.trust).T[..., None]
        return unscaled(h) * seen / unscaled(self.hazards).sum(axis=2, keepdims=True)

    @cached_property
    def failures(self) -> Array:
        """A path that changes is known only while its subject is watched, and counts only then."""
        found, rows = self.failing(self.hazards), self.rows
        if not rows.changes:
            return found
        edges, entered = self.observed.bins.edges[:, None], 0 if rows.entry is None else rows.entry
        watched = (np.minimum(rows.time, edges[1:]) - np.maximum(entered, edges[:-1])).clip(0)
        own = (rows.counts * (watched / np.diff(edges, axis=0) + 1e-9))[:, None] * self.hazards
        return own * found.sum(axis=2, keepdims=True) / own.sum(axis=2, keepdims=True)

    def reached(self, shares: Array, lead: float) -> Array:
        """The cumulative hazards by which these shares of the failures have occurred."""
        total = self.hazards.sum(axis=1)
        middles = np.cumsum(total, axis=0) - total / 2 + lead * total[0]
        return weighted_quantiles(middles.ravel(), self.failures.sum(axis=1).ravel(), shares)

"""A part whose subjects' covariates change: each spell is cut at its changes and at the bins.

Every failure then meets the values that held at its moment. A bin's average would not do, since
only those who survive until a change are seen to have it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from crlib.changes import Changes, runs
from crlib.copulas import Array
from crlib.hazards.bins import Spells
from crlib.hazards.features import Features
from crlib.hazards.parts import AtRisk, Part, exposure_to_failure
from crlib.sample import Sample

#: No piece is shorter, in bins, so that the cumulative hazard in its middle has a logarithm.
SHORTEST = 1e-6


@dataclass(frozen=True, eq=False)
class Pieces(Part):
    """Its rows are the pieces, bin by bin, and within a bin subject by subject."""

    #: Each piece's place among the part's subjects, and the position at which it begins.
    owner: Array
    begins: Array

    BY_ROW: ClassVar[tuple[str, ...]] = (*Part.BY_ROW, "owner", "begins")

    @cached_property
    def windows(self) -> list[slice]:
        ends = np.cumsum(self.present)
        return list(map(slice, ends - self.present, ends))

    def begin(self, m: int) -> Array:
        return self.begins[self.windows[m]]

    def lived(self, m: int) -> Array:
        window = self.windows[m]
        middle = (self.spells.low[window] + self.spells.high[window]) / 2
        return np.maximum(middle - self.begins[window], SHORTEST)

    def at_risk(self, m: int, hazard: Array) -> AtRisk:
        window = self.windows[m]
        entry, low, high, cause = (x[window] for x in self.spells)
        exposure, failed = low - entry, cause.nonzero()[0]
        more, spanned = exposure_to_failure((high - low)[failed], hazard[failed])
        exposure[failed] += more
        weights = self.weights[window] * self.trust[m]
        return AtRisk(weights, exposure, exposure, failed, cause[failed] - 1, spanned)

    def expected_failures(self, rows: AtRisk, hazard: Array) -> Array:
        """By the actual exposure: when a failed subject's next change was due is not known."""
        return hazard * rows.exposure

    def gathered(self, m: int, totals: Array, amounts: Array, backwards: bool = False) -> Array:
        order = slice(None, None, -1 if backwards else 1)
        owner, amounts = self.owner[self.windows[m]][order], amounts[..., order]
        firsts = np.flatnonzero(np.diff(owner, prepend=-1))
        lengths, sums = np.diff(firsts, append=len(owner)), np.cumsum(amounts, -1, dtype=float)
        earlier = totals[..., owner[firsts]] - (sums[..., firsts] - amounts[..., firsts])
        found = (sums + np.repeat(earlier, lengths, axis=-1)).astype(totals.dtype)
        totals[..., owner[firsts]] = found[..., firsts + lengths - 1]
        return found[..., order]

    def running(self, *shape: int) -> Array:
        return np.zeros((*shape, self.owner.max() + 1), np.float32)

    def unseen(self, hazards: list[Array], lines: Array) -> Array:
        lived = np.concatenate([self.lived(m) * h for m, h in enumerate(hazards)])
        unwatched = (self.spells.entry > self.begins) * lived
        if not (len(lines) and unwatched.any()):
            return lines[:0]
        before = np.bincount(self.owner, unwatched)[self.owner].astype(np.float32)
        owners, firsts = np.unique(self.owner, return_index=True)
        return np.vstack([before, before * lines[:, firsts[owners.searchsorted(self.owner)]]])

    def coarse(self, width: int) -> "Part":
        present = np.add.reduceat(self.present, np.arange(0, len(self.present), width))
        return replace(super().coarse(width), present=present)


def cut_up(part: Part, sample: Sample, changes: Changes, features: Features, H: Array) -> Pieces:
    """`changes` have positions for times, and `H` is the sample's hazard in each bin."""
    own, (entry, low, high, cause) = changes.take(part.rows), part.spells
    subjects, bins = np.arange(len(entry)), np.clip(np.ceil(high), 1, len(H)).astype(int)
    owner = np.concatenate([np.repeat(subjects, bins), subjects, own.subject])
    begins = np.concatenate([runs(0 * bins, bins), entry, own.time]).astype(np.float32)
    is_change = np.arange(len(owner)) >= len(owner) - len(own.time)
    order = np.lexsort([begins, owner])
    order = order[((begins < high[owner]) | (begins == 0))[order]]
    owner, begins, passed = owner[order], begins[order], np.cumsum(is_change[order])
    passed -= (passed - is_change[order])[owner.searchsorted(owner)]

    last = np.diff(owner, append=-1) != 0
    ends = np.where(last, high[owner], np.roll(begins, -1))
    owner, begins, ends, last, passed = (
        x[last | (ends > begins)] for x in (owner, begins, ends, last, passed)
    )
    leaves = np.where(last, np.maximum(low[owner], begins), ends)
    enters = np.minimum(np.maximum(begins, entry[owner]), leaves)
    spells = Spells(enters, leaves, ends, cause[owner] * last)

    subject, m = part.rows[owner], begins.astype(int)
    episode = changes.earlier[subject] + subject + passed
    blocks = features.blocks({k: z[episode] for k, z in sample.episodes.covariates.items()})
    key = owner * len(H) + m
    places = owner.searchsorted(owner), key.searchsorted(key)
    pasts = {
        name: x.past(blocks[name], H[m] * (ends - begins), *places)
        for name, x in features.changing.items()
    }
    order = np.argsort(m, kind="stable")
    by_subject = {name: getattr(part, name)[owner[order]] for name in Part.BY_ROW}
    return Pieces(
        **by_subject | {"rows": episode[order]},
        fold=part.fold,
        units=part.units,
        spells=Spells(*(x[order] for x in spells)),
        columns=features.columns(blocks, pasts)[..., order],
        present=np.bincount(m, minlength=len(H)),
        trust=part.trust,
        limits=part.limits,
        owner=owner[order],
        begins=begins[order],
    )

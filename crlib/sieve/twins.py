"""What a generator does to the hazards: the twin's term A, and the latent hazards themselves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crlib.copulas import Array
from crlib.copulas.free import SHAPES, integrated, shapes
from crlib.copulas.table import HAZARDS, LOG_HAZARDS
from crlib.hazards.blocks import AtRisk, Block

#: Gauss's two points in a bin.
EARLY, LATE = 0.5 - 12**-0.5, 0.5 + 12**-0.5
#: A table of log Φ gets one more point, this far below the others, and stays within this size.
FAR, LARGEST_LOG = 50.0, 690.0
_LOG_HAZARDS = np.append(LOG_HAZARDS[0] - FAR, LOG_HAZARDS)


@dataclass(frozen=True, eq=False)
class Generator:
    """One point at which the moments are tested."""

    tau: float
    #: a(H) = log Φ'(H), and the mixture of the free generator's shapes that is nearest to it.
    a: Callable[[Array], Array]
    mixture: Array
    #: The hazard before anybody was watched, as a multiple of each row's in the first bin.
    lead: float = 0.0

    def term(self, H: Array, h: Array) -> tuple[Array, Array]:
        """A, the log of the mean of exp(a) from H to H + h; and the rise in a there."""
        early, late = self.a(H + EARLY * h), self.a(H + LATE * h)
        rise = late - early
        return early + np.log((1 + np.exp(rise.clip(-50, 50))) / 2), rise / (LATE - EARLY)

    @cached_property
    def log_phi(self) -> Array:
        found, w = integrated(self.a(HAZARDS))
        found = np.append(found[0] - FAR / w[0], found) - np.interp(1, HAZARDS, found)
        return np.maximum.accumulate(found.clip(-LARGEST_LOG, LARGEST_LOG))


INDEPENDENCE = Generator(0.0, np.zeros_like, np.zeros(len(SHAPES)))


def cumulative(
    block: Block, bins: list[AtRisk], totals: Sequence[Array], lead: Array | float
) -> list[Array]:
    """For each bin, the cumulative hazard at which each row's time in it begins."""
    unwatched = lead * (block.start[bins[0].rows] == 0) * totals[0]

    def amount(m: int) -> Array:
        return totals[m] * bins[m].held + (0 if m else unwatched)

    found = [H for H, _ in block.before(bins, amount)]
    return [found[0] + unwatched, *found[1:]]


def latent_hazards(
    block: Block,
    bins: list[AtRisk],
    hazards: Sequence[Array],
    generators: Sequence[Generator],
    group: Array,
) -> Iterator[Array]:
    """Over each bin, as the observed ones are given.

    This is the copula-graphic formula: the causes share each rise in Φ(H) as they share the
    `hazards` (..., risk, row). Each row has the generator of its `group`, and the tables of all
    are laid end to end.
    """
    places = np.arange(len(generators))[:, None] * 4 * LARGEST_LOG
    x, y = (_LOG_HAZARDS + places).ravel(), np.ravel([g.log_phi for g in generators] + places)
    shifts = [places[group[now.rows], 0] if len(generators) > 1 else 0.0 for now in bins]
    lead = np.array([g.lead for g in generators])[group[bins[0].rows]]
    totals = [h.sum(axis=-2, keepdims=True) for h in hazards]
    starts = cumulative(block, bins, totals, lead)

    def through(values: Array, m: int, a: Array, b: Array) -> Array:
        size = len(_LOG_HAZARDS) - 1
        logs = np.log(values + 1e-300).clip(a[0], a[size])
        return np.exp(np.interp(logs + shifts[m], a, b) - shifts[m])

    # Without changes a bin begins where the last ended, which halves the work.
    ends = [
        through(H + h * now.held, m, x, y)
        for m, (H, h, now) in enumerate(zip(starts, totals, bins))
    ]
    unwatched = through(starts[0], 0, x, y) * (block.start[bins[0].rows] == 0) * (lead > 0)

    def rise(m: int) -> Array:
        follows = m and not block.later
        before = ends[m - 1][..., bins[m].rows] if follows else through(starts[m], m, x, y)
        return (ends[m] - before + (0 if m else unwatched)) * hazards[m] / totals[m]

    end = np.empty(0)
    for m, (phi, own) in enumerate(block.before(bins, rise)):
        earlier = phi if m else phi + unwatched * hazards[0] / totals[0]
        start = end[..., bins[m].rows] if m and not block.later else through(earlier, m, y, x)
        end = through(phi + own, m, y, x)
        # Beyond the table nothing rises. So strong a dependence leaves the risks one hazard.
        yield np.where(end > start, (end - start) / np.maximum(bins[m].held, 1e-9), totals[m])


def leak_terms(
    block: Block,
    bins: list[AtRisk],
    hazards: Sequence[Array],
    generator: Generator,
    risk: int,
    leaks: list[Array],
) -> list[Array]:
    """For each bin, what A gains if the `leaks` are taken out of the risk's latent log hazard.

    That is the first row. The others are its slopes in the mixture, at these latent hazards.
    """
    if not any(map(np.any, leaks)):
        return [np.zeros((1 + len(SHAPES), 1))] * len(bins)
    latent = latent_hazards(block, bins, hazards, [generator], 0 * block.cause)
    leaky = [h[risk] for h in latent]

    def terms(own: list[Array]) -> Iterator[Array]:
        for H, h, now in zip(cumulative(block, bins, own, generator.lead), own, bins):
            span = h * now.held
            yield np.vstack([generator.term(H, span)[0], shapes(H + span / 2 + 1e-12)])

    without = terms([h * np.exp(-leak) for h, leak in zip(leaky, leaks)])
    gains = [less - whole for less, whole in zip(without, terms(leaky))]
    for gain, leak in zip(gains, leaks):
        gain[0] -= leak
    return gains

"""Which blocks make up each risk's margin, and how large they are for a given sample."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from crlib.copulas import Array
from crlib.errors import DataError
from crlib.sample import Sample
from crlib.sieve.bases import Basis
from crlib.sieve.margin import Block, Feature, Margin
from crlib.sieve.splines import Quantiles

FORMS = ("smooth", "proportional")
#: For each risk, the number of basis functions in time and in its covariate.
Sizes = tuple[tuple[int, int], ...]
MOST_PARAMETERS, MOST_RISKS, MOST_EXCLUDED = 2_500, 10, 20
#: A block of the controls has at most this many columns.
MOST_COLUMNS = 150
#: Least prior standard deviations, on the log cumulative hazard. A block penalised to nothing is
#: an assumption again, so those that can mimic dependence stay OPEN whatever the data say.
OPEN, LEARNED = 0.6, 0.02
#: With fewer failures from each risk than this, OPEN shrinks as their cube root.
AMPLE_FAILURES = 4_000
#: Many noisy coefficients bias θ upwards. So beyond the first number of linear terms the controls
#: share the freedom LEARNED, and beyond the second their own effects get a learned penalty too.
VERY_FEW_CONTROLS, FEW_CONTROLS = 3, 10
CONSTANT = range(1)


def each(basis: Basis, which: Iterable[int]) -> tuple[Feature, ...]:
    return tuple(((basis, k),) for k in which)


def products(left: Iterable[Feature], right: Iterable[Feature]) -> tuple[Feature, ...]:
    return tuple(a + b for a, b in product(left, right))


def check_size(sample: Sample) -> None:
    """Refuse a model whose linear terms alone are too many, before anything is built."""
    widths = {name: len(sample.levels.get(name, "1")) for name in sample.controls}
    total = len(sample.risks) * sum(widths.values())
    if len(sample.risks) > MOST_RISKS or len(sample.risk_of) > MOST_EXCLUDED:
        raise DataError(
            f"At most {MOST_RISKS} risks and {MOST_EXCLUDED} excluded covariates are allowed. Pool "
            "some causes, or move the weakest excluded covariates to the controls."
        )
    if total > MOST_PARAMETERS:
        widest = sorted(widths, key=lambda name: -widths[name])[:5]
        named = ", ".join(f"{name!r} ({widths[name]})" for name in widest)
        raise DataError(
            f"The {len(widths):,} controls need {total:,} parameters, and at most "
            f"{MOST_PARAMETERS:,} are allowed. Each takes one for each risk, or one for each level "
            f"and risk; the widest are {named}. Merge levels, or use fewer controls."
        )


class Layout:
    """The bases of one sample. `sizes` fixes those of time and of the excluded covariates."""

    def __init__(self, sample: Sample, log_times: list[Quantiles], sizes: Sizes | None) -> None:
        self.fixed = sizes is not None
        digits = np.log10(failures := sample.events()[1:].mean())
        self.open = OPEN * min(failures / AMPLE_FAILURES, 1) ** (1 / 3)
        #: The number of knots, and the number of a basis's functions that enter interactions.
        knots, self.order = int(np.clip(2.5 * digits + 3, 4, 16)), int(np.clip(digits + 0.6, 2, 7))
        sizes = sizes or ((knots, knots),) * len(sample.risks)
        self.times = [Basis.smooth("log time", q, size) for q, (size, _) in zip(log_times, sizes)]
        self.own = [
            [_basis(sample, name, size) for name in names]
            for names, (_, size) in zip(sample.excluded, sizes)
        ]
        numeric = sum(name not in sample.levels for name in sample.controls)
        shared = 2 + min(knots - 2, MOST_COLUMNS // max(numeric, 1), max(32 // max(numeric, 1), 2))
        self.controls = [_basis(sample, name, shared) for name in sample.controls]
        width = sum(len(basis.plain) for basis in self.controls)
        self.learned = LEARNED * VERY_FEW_CONTROLS / max(width, VERY_FEW_CONTROLS)
        self.leaks = [_line(sample, name, size) for name, size in sample.leaks.items() if size]
        #: What there was no room for, in words.
        self.omitted = ["curved effects of the controls"] * (shared == 2)

    @property
    def sizes(self) -> Array:
        """For each risk, the size of the basis in time and in its first excluded covariate."""
        return np.array(
            [(t.size, own[0].size if own else 1) for t, own in zip(self.times, self.own)]
        )

    def _times(self, risk: int, first: int, last: int) -> range:
        return range(first, min(last, len(self.times[risk].mixing)) + 1)

    def proportional(self, risk: int) -> Margin:
        """Time and the risk's own covariate in any smooth way; controls as proportional hazards."""
        time, least = self.times[risk], None if self.fixed else self.open
        blocks = [Block("time", ((),), range(2), None)]
        blocks.append(Block("curved time", ((),), self._times(risk, 2, time.size), least))
        for basis in self.own[risk]:
            blocks += _main_effect(basis, least)
            blocks += self._with_time(risk, basis, time.size if self.fixed else self.order, least)
        own = [basis.variable for basis in self.own[risk]]
        offsets = [Block.offset("leak", line) for line in self.leaks if line.variable not in own]
        return Margin(time, tuple(offsets)).plus(blocks + self._control_effects())

    def _control_effects(self) -> list[Block]:
        blocks: list[Block] = []
        lines: list[Feature] = []
        pooled = sum(len(basis.plain) == 1 for basis in self.controls) > FEW_CONTROLS
        for basis in self.controls:
            plain, curved = _main_effect(basis, self.learned)
            if plain.size > FEW_CONTROLS:
                blocks.append(replace(plain, least_sd=LEARNED))
            elif pooled and plain.size == 1:
                lines += plain.features
                blocks.append(curved)
            else:
                blocks += [plain, curved]
        return [*blocks, Block("controls", tuple(lines), CONSTANT, self.learned, held=False)]

    def _with_time(self, risk: int, basis: Basis, order: int, least: float | None) -> list[Block]:
        name, curves = basis.variable, basis.curves(order - 1 if least else None)
        return [
            Block(
                f"{name} × time", each(basis, basis.plain), self._times(risk, 1, order + 1), least
            ),
            Block(
                f"curved {name} × time",
                each(basis, curves),
                self._times(risk, 1, order),
                least and least / 2,
            ),
        ]

    def index_blocks(self, risk: int, index: Basis, earlier: list[Basis]) -> list[Block]:
        """Any smooth function of an index and time, and its first interactions with `earlier`."""
        name, curves = index.variable, each(index, index.curves(self.order - 1))
        blocks = [Block(f"curved {name}", curves, CONSTANT, self.open)]
        blocks += self._with_time(risk, index, self.order, self.open)
        for other in earlier:
            both = products(*(each(b, [0, *b.curves(1)]) for b in (other, index)))
            label, times = f"{other.variable} × {name}", self._times(risk, 0, 1)
            blocks.append(Block(label, both, times, self.open / 2))
        return blocks

    def control_blocks(self, risk: int) -> list[Block]:
        """The controls' interactions with time, with each other and with the own covariate."""
        everything = [*self.own[risk], *self.controls]
        plain = {basis: each(basis, basis.plain) for basis in everything}
        curved = {basis: each(basis, basis.curves(2)) for basis in everything}
        lines, curves = (
            tuple(feature for basis in self.controls for feature in kind[basis])
            for kind in (plain, curved)
        )
        blocks = [
            self._fitted(Block("controls × time", lines, self._times(risk, 1, 3), self.learned)),
            self._fitted(
                Block("curved controls × time", curves, self._times(risk, 1, 2), self.learned)
            ),
        ]
        widths = np.array([len(plain[basis]) for basis in everything])
        if (widths.sum() ** 2 - widths @ widths) / 2 > MOST_COLUMNS:
            return self._without(blocks, "products of covariates")
        pairs = list(combinations(everything, 2))
        both = tuple(feature for a, b in pairs for feature in products(plain[a], plain[b]))
        bent = tuple(
            feature
            for a, b in pairs
            for feature in products(curved[a], plain[b] + curved[b]) + products(plain[a], curved[b])
        )
        blocks.append(Block("products of covariates", both, CONSTANT, self.learned))
        few = [
            Block("products of covariates × time", both, self._times(risk, 1, 2), self.learned),
            Block("curved products of covariates", bent, CONSTANT, self.learned),
        ]
        return blocks + [block for block in few if block.size <= MOST_COLUMNS / 5]

    def _fitted(self, block: Block) -> Block:
        """The block with as many of its functions of time as there is room for."""
        room = MOST_COLUMNS // max(len(block.features), 1)
        if not room:
            self._without([], block.label)
        return replace(block, times=block.times[:room])

    def _without(self, blocks: list[Block], omitted: str) -> list[Block]:
        self.omitted = list(dict.fromkeys([*self.omitted, omitted]))
        return blocks


def _basis(sample: Sample, name: str, size: int) -> Basis:
    values = sample.covariates[name]
    if levels := sample.levels.get(name):
        counts = np.bincount(values.astype(int), sample.weights, len(levels))
        return Basis.categorical(name, levels, counts / counts.sum())
    return Basis.smooth(name, Quantiles(values, sample.weights), size)


def _line(sample: Sample, name: str, slope: float) -> Basis:
    """`slope` times the covariate, less its mean."""
    line, mean = _basis(sample, name, 2), np.average(sample.covariates[name], None, sample.weights)
    return replace(line, mixing=slope * (np.array([line.knots]) - mean))


def _main_effect(basis: Basis, least: float | None) -> list[Block]:
    return [
        Block(basis.variable, each(basis, basis.plain), CONSTANT, None, held=False),
        Block(f"curved {basis.variable}", each(basis, basis.curves()), CONSTANT, least, held=False),
    ]

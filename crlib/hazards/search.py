"""Looks in step 1's residuals for a term that it lacks: a jump, a product, or a jump in a slope.

Running sums rank every candidate roughly. The best few then get a score test, net of the present
features, and with its variance taken over any clusters.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.sparse import csr_array

from crlib.copulas import Array
from crlib.hazards.blocks import Block
from crlib.hazards.features import HIGHEST_DEGREE, Factor, Features, Term
from crlib.hazards.poisson import Regression
from crlib.sample import TYPICAL_ROWS, Sample, weighted_quantiles
from crlib.threads import Each

#: A jump is tried at these quantiles, and this many candidates are tested.
CUTS, TESTED = np.linspace(0.02, 0.98, 200), 8
#: Added to each variance, so that a handful of rows cannot pass on a tiny one.
FEWEST_EXPECTED = 5.0
#: For a block: its columns, and each row's failures less those fitted, and those fitted.
Residuals = Callable[[Block], tuple[Array, Array, Array]]


def missed_terms(
    sample: Sample,
    features: Features,
    fits: list[Regression],
    blocks: list[Block],
    residuals: Residuals,
    each: Each,
) -> list[Term]:
    """The candidate that the residuals ask for most, if any passes. Its own term comes last.

    It must pass Schwarz's criterion for a size and a place. In a huge sample it must also matter:
    an error ε of the log hazard moves τ by the order of ε², and has a statistic of nε².

    Many jumps can hide each other. So if none passes, but the residuals are rough along a
    covariate, its best jump is taken all the same.
    """
    failures = sample.events()[1:].sum()
    candidates, rough = _ranked(sample, features, blocks, residuals, each)
    if not candidates:
        return rough
    statistics = _tested(
        [terms[-1] for terms in candidates], features, fits, blocks, residuals, each
    )
    if statistics.max() < max(2 * np.log(len(sample)), np.sqrt(failures) / 10):
        return rough
    return candidates[statistics.argmax()]


def _ranked(
    sample: Sample, features: Features, blocks: list[Block], residuals: Residuals, each: Each
) -> tuple[list[list[Term]], list[Term]]:
    few, lines = sample.episodes.thinned(TYPICAL_ROWS), features.lines
    used = features.where(term.kind == "line" for term in features.terms)
    names = np.array([features.terms[k].label for k in features.term[used]], dtype=object)
    cuts, partners = {}, {}
    for name in (name for name in lines if name not in sample.levels):
        x = few.covariates[name]
        below = np.unique(weighted_quantiles(x, few.counts, CUTS))
        distinct = np.unique(x)
        above = distinct.searchsorted(below[below < distinct[-1]], "right")
        if len(distinct) > 2 and len(above):
            cuts[name] = (distinct[above - 1] + distinct[above]) / 2
            # With two controls, a jump in a slope is left to their product and the indices.
            partners[name] = (names != name) & (
                name in sample.risk_of or np.isin(names, [*sample.risk_of])
            )

    def sums(block: Block) -> list[Array]:
        columns, *both = residuals(block)
        x, (residual, expected) = columns[used], (y * block.weights for y in both)
        found = [np.array([(x * residual[:, None]) @ x.T, (x**2 * expected[:, None]) @ x.T**2])]
        for name, own in cuts.items():
            by = np.vstack([columns[:1], x[partners[name]]])
            values = np.array([by * residual[:, None], by**2 * expected[:, None]])
            places = own.searchsorted(block.covariates[name]), np.arange(len(columns[0]))
            classes = csr_array((columns[0], places), (len(own) + 1, len(columns[0])))
            found.append(
                (classes @ values.reshape(-1, x.shape[1]).T).T.reshape(2, -1, len(own) + 1)
            )
        return found

    (score, variance), *by_class = _summed(each(sums, blocks))
    found: dict[tuple[str, ...], tuple[float, Callable[[], list[Term]]]] = {}

    def offer(key: tuple[str, ...], statistic: float, terms: Callable[[], list[Term]]) -> None:
        if statistic > found.get(key, (0,))[0]:
            found[key] = statistic, terms

    present = {frozenset(x.uses) for x in features.terms if x.kind == "product"}
    products = np.triu(np.max(score**2 / (variance + FEWEST_EXPECTED), axis=0))
    for a, b in np.argwhere(products > np.log(len(sample))):
        if names[a] != names[b] and frozenset(names[[a, b]]) not in present:
            product = lines[names[a]].times(lines[names[b]])
            offer((names[a], names[b]), products[a, b], partial(list, [product]))
    rough: list[Term] = []
    for (name, own), (score, variance) in zip(cuts.items(), by_class):
        others = np.tile(["", *names[partners[name]]], len(sample.risks))
        for other, scores, variances in zip(others, score, variance):
            statistics = _jump_statistics(scores, variances, 1 if other else HIGHEST_DEGREE)
            terms = partial(_jump, features, name, own[statistics.argmax()], lines.get(other))
            offer((name, other, "jump"), statistics.max(), terms)
            if not (other or sample.needs_sandwich) and _is_rough(scores, variances):
                rough = terms()
    best = sorted(found.values(), key=lambda x: -x[0])[:TESTED]
    return [terms() for statistic, terms in best if statistic > np.log(len(sample)) / 2], rough


def _is_rough(score: Array, variance: Array) -> bool:
    """Whether Pearson's statistic over the classes is twice its mean, and by enough to matter."""
    excess = np.sum(score**2 / (variance + FEWEST_EXPECTED)) - len(score)
    return bool(excess > max(len(score), np.sqrt(variance.sum())))


def _summed(each_block: Iterable[list[Array]]) -> list[Array]:
    total: list[Array] = []
    for own in each_block:
        total = [a + b for a, b in zip(total, own)] or own
    return total


def _jump_statistics(score: Array, variance: Array, degree: int) -> Array:
    """At each cut between the classes, net of a polynomial that stands for the present features."""
    basis = legvander(np.linspace(-1, 1, len(score)), min(degree, max(len(score) - 3, 0)))
    inverse = np.linalg.inv(basis.T * variance @ basis + 1e-9 * np.eye(basis.shape[1]))
    crossed = np.cumsum(basis * variance[:, None], axis=0)
    net = np.cumsum(score) - crossed @ inverse @ (score @ basis)
    left = np.cumsum(variance) - np.sum(crossed @ inverse * crossed, axis=1)
    return (net**2 / (abs(left) + FEWEST_EXPECTED))[:-1]


def _jump(features: Features, name: str, cut: float, line: Term | None) -> list[Term]:
    """A jump in a slope brings the plain jump with it, since the line's zero is arbitrary."""
    factor = Factor(name, np.array([cut, np.nextafter(cut, np.inf)]), np.array([[-0.5, 0.5]]))
    jump = Term("jump", f"[{name} > {cut:.4g}]", (name,), (factor,))
    if line is None:
        return [jump]
    plain = [jump] * all(term.label != jump.label for term in features.terms)
    return [*plain, line.times(jump)._replace(kind="jump")]


def _tested(
    terms: list[Term],
    features: Features,
    fits: list[Regression],
    blocks: list[Block],
    residuals: Residuals,
    each: Each,
) -> Array:
    """Each term's largest score statistic, over its columns and the risks."""
    new = Features(tuple(terms), features.clock, features.index)

    def sums(block: Block) -> list[Array]:
        columns, residual, expected = residuals(block)
        both = np.vstack([columns, new.columns(block.covariates, block)])
        units = np.array([block.by_unit(both * x) for x in residual])
        fitted = (both * (expected * block.weights)[:, None]) @ both.T
        return [(residual * block.weights) @ both.T, fitted, units @ units.mT]

    found, size = [], len(features.term)
    for fit, score, fitted, seen in zip(fits, *_summed(each(sums, blocks))):
        prior = np.diag(fit.penalty[fit.layout.cosine == 0])
        slopes = np.linalg.solve(fitted[:size, :size] + prior, fitted[:size, size:])
        net = np.vstack([-slopes, np.eye(len(new.term))])
        variance = np.maximum(*(np.sum(x @ net * net, axis=0) for x in (fitted, seen)))
        found.append((score @ net) ** 2 / (variance + FEWEST_EXPECTED))
    return np.maximum.reduceat(np.max(found, axis=0), new.term.searchsorted(range(len(terms))))

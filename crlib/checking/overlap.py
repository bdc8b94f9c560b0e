"""Finds where rows lack variety: a covariate that controls determine, a level with no failure."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from crlib.copulas import Array
from crlib.sample import TYPICAL_ROWS, Sample

#: Controls determine a covariate if they leave it less than this share of its variance.
LEAST_SHARE = 0.1
#: A number is cut into this many classes, so that a sharp cut-off leaves at most 1/30.
CLASSES = 30
#: Pairs are tried among the controls that alone explain most.
PAIRED = 12


class Overlap(NamedTuple):
    covariate: str
    controls: tuple[str, ...]
    #: Of the covariate's variance, among rows that are alike in those controls.
    share: float


def overlaps(sample: Sample) -> list[Overlap]:
    """Tries each control, each pair of them, and a linear function of them all."""
    if not sample.controls:
        return []
    part, found = sample.thinned(TYPICAL_ROWS), []
    values = part.covariates
    classes = {name: _classes(values[name]) for name in sample.controls}
    lines = np.vstack([_columns(sample, name, values[name]) for name in sample.controls])
    for name in sample.risk_of:
        z = _columns(sample, name, values[name])
        alone = sorted((_left(z, codes, part.counts), (x,)) for x, codes in classes.items())
        pairs = [
            (_left(z, classes[a] * (classes[b].max() + 1) + classes[b], part.counts), (a, b))
            for (_, (a,)), (_, (b,)) in combinations(alone[:PAIRED], 2)
        ]
        linear = [(_left_by_line(z, lines), tuple(sample.controls))]
        for tried in (alone, pairs, linear):
            if tried and (least := min(tried))[0] < LEAST_SHARE:
                found.append(Overlap(name, least[1], least[0]))
                break
    return found


def _classes(x: Array) -> Array:
    codes, distinct = pd.factorize(x)
    if len(distinct) <= 2 * CLASSES:
        return codes
    return np.searchsorted(np.quantile(x, np.arange(1, CLASSES) / CLASSES), x)


def _columns(sample: Sample, name: str, x: Array) -> Array:
    """Centred: the standardised number, or the indicators of a category."""
    levels = np.arange(len(sample.levels.get(name, ())))[:, None]
    columns = 1.0 * (x == levels) if len(levels) else x[None] / (x.std() or 1)
    return columns - columns.mean(axis=1, keepdims=True)


def _left(z: Array, codes: Array, weights: Array) -> float:
    """The variance within classes over the whole variance, or 1 if few rows share a class."""
    sizes = np.bincount(codes, weights)
    freedom = weights.sum() - np.count_nonzero(sizes)
    total = np.sum((z - (z @ weights / weights.sum())[:, None]) ** 2 @ weights)
    if freedom < weights.sum() / 2 or not total:
        return 1.0
    means = np.array([np.bincount(codes, x * weights) for x in z]) / np.maximum(sizes, 1e-300)
    return float(np.sum((z - means[:, codes]) ** 2 @ weights) / freedom / (total / weights.sum()))


def _left_by_line(z: Array, lines: Array) -> float:
    rows = z.shape[1]
    if rows < 2 * len(lines) or not z.any():
        return 1.0
    slopes = np.linalg.solve(lines @ lines.T + 1e-6 * np.eye(len(lines)), lines @ z.T)
    return float(np.sum((z - slopes.T @ lines) ** 2) / np.sum(z**2) * rows / (rows - len(lines)))


def separated(sample: Sample) -> list[tuple[str, str, int]]:
    """Each (column, level, cause) at which that cause never strikes. Two values are levels too."""
    found, sample = [], sample.episodes
    for name, z in sample.covariates.items():
        values = sample.few_values(name)
        labels = sample.levels.get(name) or [f"{x:g}" for x in values]
        for cause in sample.risks if labels else ():
            seen = np.isin(values, z[sample.cause == cause])
            found += [(name, label, cause) for label, struck in zip(labels, seen) if not struck]
    return found

"""Single indices: what all the covariates together do to a risk, as one number for each row.

A smooth function of a risk's own index and time covers accelerated times with any number of
controls. Dependence makes a risk look as if it moved with its rival's index, so a margin that
could not do the same would count that as evidence of dependence.
"""

from dataclasses import replace

import numpy as np

from crlib.copulas import Array
from crlib.sample import Sample
from crlib.sieve.bases import Basis, Rows
from crlib.sieve.margin import Margin
from crlib.sieve.spells import BATCH_ROWS
from crlib.sieve.splines import Quantiles

#: An index as weights on the functions of each covariate.
Loadings = dict[Basis, Array]
#: An index is dropped if others explain all but this share of its variance.
REDUNDANT = 1e-4


def main_effects(margin: Margin, coefficients: Array) -> Loadings:
    """The part of η that varies with one covariate and not with time."""
    found: Loadings = {}
    for block, columns in zip(margin.blocks, margin.columns):
        if not block.held:
            for ((basis, k),), coefficient in zip(block.features, coefficients[columns]):
                found.setdefault(basis, np.zeros(len(basis.mixing)))[k] = coefficient
    return found


class Indices:
    """Makes bases of indices, scaled to one sample."""

    def __init__(self, sample: Sample, size: int) -> None:
        self.sample, self.size = sample, size
        starts = range(0, len(sample), BATCH_ROWS)
        self._batches = [slice(start, start + BATCH_ROWS) for start in starts]

    def _functions(self, bases: list[Basis]) -> Array:
        def of(batch: slice) -> Array:
            rows = Rows(self.sample.take(batch).covariates)
            return np.vstack([basis(rows.powers(basis)) for basis in bases])

        return np.hstack([of(batch) for batch in self._batches])

    def _values(self, index: Loadings) -> Array:
        return self._functions([basis.combined(w) for basis, w in index.items()]).sum(axis=0)

    def _regression(self, on: Array, values: Array) -> Array:
        shares = self.sample.counts / self.sample.counts.sum()
        centred = on - (on @ shares)[:, None]
        gram = (centred * shares) @ centred.T
        steady = 1e-9 * np.trace(gram) * np.eye(len(gram))  # indicators sum to one
        return np.linalg.solve(gram + steady, centred @ (shares * values))

    def predicted(self, index: Loadings, bases: list[Basis]) -> Loadings:
        """The best additive prediction of an index from these covariates alone."""
        found = {basis: index.get(basis, np.zeros(len(basis.mixing))) for basis in bases}
        if unseen := {basis: w for basis, w in index.items() if basis not in bases}:
            simple = [replace(b, mixing=b.mixing[: len(b.plain) + 1]) for b in bases]
            weights = self._regression(self._functions(simple), self._values(unseen))
            for basis, part in zip(bases, simple):
                used, weights = np.split(weights, [len(part.mixing)])
                found[basis] = found[basis] + np.pad(used, (0, len(basis.mixing) - len(used)))
        return found

    def basis(self, name: str, index: Loadings, earlier: list[Basis]) -> Basis | None:
        """Functions of what `earlier` indices leave unexplained of this one, if anything."""
        values, parts = self._values(index), [basis.combined(w) for basis, w in index.items()]
        before = np.var(values)
        for other in earlier:
            line = self._functions(list(other.parts)).sum(axis=0)
            slope = self._regression(line[None], values)
            values = values - slope * line
            parts += [part.combined(-slope) for part in other.parts]
        if np.var(values) <= REDUNDANT * before or before < 1e-20:
            return None
        found = Basis.smooth(name, Quantiles(values, self.sample.weights), self.size)
        return replace(found, parts=_merged(parts))


def _merged(parts: list[Basis]) -> tuple[Basis, ...]:
    """One function for each covariate."""
    found: dict[str, Basis] = {}
    for part in parts:
        known = found.get(part.variable)
        found[part.variable] = replace(part, mixing=part.mixing + known.mixing) if known else part
    return tuple(found.values())

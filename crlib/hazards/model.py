"""Fitted hazards, observed or latent, with all that a prediction needs and nothing else."""

import json
from dataclasses import asdict, dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from crlib.copulas import Array
from crlib.hazards.bins import Bins
from crlib.hazards.features import Factor, Features, Term
from crlib.hazards.layout import Layout

#: A bin's log hazard is held between these. At the upper one nobody outlives a part of the bin.
LOG_HAZARDS = (-30.0, 5.0)


def hazards(table: Array, columns: Array) -> Array:
    """Over a bin, from its coefficients (..., column) and the columns (column, row)."""
    found = table @ columns
    return np.exp(found.clip(*LOG_HAZARDS, out=found), out=found)


@dataclass(frozen=True, eq=False)
class Model:
    """Each risk's log hazard over each bin is linear in the features."""

    features: Features
    bins: Bins
    #: For each risk.
    layouts: list[Layout]
    #: Coefficients with no error, such as a leak, (risk, column) or (risk, bin, column).
    offsets: Array
    #: All risks' joined: at the estimate, and then at generators across τ's confidence set.
    coefficients: Array
    #: A root of their covariance at the estimate, (coefficient, any). NaN if it is not known.
    errors: Array
    #: Whether latent survival is held within the bounds that the observed hazards set.
    bounded: bool = True

    @property
    def places(self) -> list[slice]:
        """Of each risk's coefficients."""
        return [slice(*x) for x in pairwise(accumulate(map(len, self.layouts), initial=0))]

    def tables(self) -> Array:
        """(generator, risk, bin, column)"""
        each = [x.table(self.coefficients[:, own]) for x, own in zip(self.layouts, self.places)]
        offsets = self.offsets.reshape(len(each), -1, self.offsets.shape[-1])
        return np.stack(each, axis=1) + offsets

    def form(self) -> str:
        """All but the coefficients and their errors, as JSON."""
        terms = [x._replace(factors=tuple(map(asdict, x.factors))) for x in self.features.terms]  # type: ignore[arg-type]
        form = {
            "features": {
                "terms": terms,
                "clock": self.features.clock,
                "index": self.features.index,
            },
            "bins": asdict(self.bins),
            "cosines": [layout.counts for layout in self.layouts],
            "offsets": self.offsets,
            "bounded": self.bounded,
        }
        return json.dumps(form, default=lambda x: x.tolist())

    @classmethod
    def of(cls, form: str, coefficients: Array, errors: Array) -> "Model":
        """The arrays may be padded with NaN, as they are beside a larger model's."""

        def factor(x: dict[str, Any]) -> Factor:
            return Factor(x["of"], np.array(x["knots"]), np.array(x["values"]))

        stored = json.loads(form)
        terms, clock, index = (stored["features"][x] for x in ("terms", "clock", "index"))
        terms = tuple(Term(a, b, tuple(uses), tuple(map(factor, x))) for a, b, uses, x in terms)
        bins = Bins(**{name: np.array(x) for name, x in stored["bins"].items()})
        layouts = [Layout(np.array(counts), len(bins)) for counts in stored["cosines"]]
        own = slice(sum(map(len, layouts)))
        return cls(
            *(Features(terms, np.array(clock), np.array(index)), bins, layouts),
            np.array(stored["offsets"]),
            coefficients[np.isfinite(coefficients[:, 0]), own],
            errors[own, : max(np.isfinite(errors[0]).sum(), 1)].astype(float),
            stored["bounded"],
        )


def root(covariance: Array) -> Array:
    """Cholesky's. The ridge is for a sandwich that has fewer clusters than coefficients."""
    return np.linalg.cholesky(covariance + np.diag(1e-10 * np.diag(covariance)))

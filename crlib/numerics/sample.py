"""Checked data, as the numerics receive it."""

from dataclasses import dataclass, field

import numpy as np

from crlib.copulas import Array


@dataclass(frozen=True)
class Sample:
    """Rows of a table. `covariates` holds z1 and z2, where given, and then the controls.

    A categorical covariate is stored as codes 0, 1, ..., and `levels` holds its labels.
    """

    time: Array
    cause: Array
    covariates: dict[str, Array]
    excluded: tuple[str | None, ...] = ("z1", "z2")
    levels: dict[str, list[str]] = field(default_factory=dict)
    entry: Array | None = None
    weights: Array | None = None
    #: Excluded covariates' assumed direct effects on the other risks' log cumulative hazards.
    leaks: dict[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def risks(self) -> range:
        """The codes of the causes."""
        return range(1, len(self.excluded) + 1)

    @property
    def controls(self) -> list[str]:
        return [name for name in self.covariates if name not in self.excluded]

    @property
    def counts(self) -> Array:
        """How many subjects each row stands for."""
        return np.broadcast_to(1.0, len(self)) if self.weights is None else self.weights

    def events(self) -> Array:
        """The number censored, then the number who failed from each cause."""
        return np.bincount(self.cause, self.weights, minlength=len(self.excluded) + 1)

    def take(self, rows: Array | slice) -> "Sample":
        return Sample(
            self.time[rows],
            self.cause[rows],
            {name: values[rows] for name, values in self.covariates.items()},
            self.excluded,
            self.levels,
            None if self.entry is None else self.entry[rows],
            None if self.weights is None else self.weights[rows],
            self.leaks,
        )

    def sorted(self) -> "Sample":
        """The rows by time, in an order that does not depend on the order they came in."""
        order = np.argsort(self.time)
        if np.any(np.diff(self.time[order]) == 0):
            extras = [column for column in (self.weights, self.entry) if column is not None]
            order = np.lexsort([*extras, *self.covariates.values(), self.cause, self.time])
        return self.take(order)

"""Sums along each subject's episodes. A subject whose covariates never change has one episode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crlib.copulas import Array


@dataclass(frozen=True, eq=False)
class Paths:
    """Episodes, subject by subject and in order of time. They run along an array's last axis."""

    #: Whether each is its subject's first, and the position from which its covariates hold.
    first: Array
    start: Array

    @cached_property
    def stop(self) -> Array:
        """The last values hold for ever."""
        return np.where(np.roll(self.first, -1), np.inf, np.roll(self.start, -1))

    @cached_property
    def later(self) -> list[Array]:
        """The places of all second episodes, of all third ones, and so on."""
        places = np.arange(len(self.first))
        rank = places - np.maximum.accumulate(places * self.first)
        return np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1])[1:]

    def carried(self, amounts: Array, backwards: bool = False) -> Array:
        """For each episode, the sum over its subject's earlier ones, or else over the later."""
        found = np.zeros_like(amounts)
        for rows in reversed(self.later) if backwards else self.later:
            source, target = (rows, rows - 1) if backwards else (rows - 1, rows)
            found[..., target] = found[..., source] + amounts[..., source]
        return found

"""Durations whose covariates change on the way. Arrays have the shape (episode, row)."""

import numpy as np

from crlib.copulas import Array
from crlib.simulation.marginals import Marginal


def time_along(marginal: Marginal, z: Array, starts: Array, H: Array) -> Array:
    """When the cumulative hazard reaches H, if each episode adds what its own values would."""
    at_start = marginal.hazard(starts, z)
    added = marginal.hazard(np.roll(starts, -1, axis=0), z) - at_start
    before = np.cumsum(added, axis=0) - added
    times = marginal.time(at_start + np.maximum(H - before, 0), z)
    return times[np.count_nonzero(before <= H, axis=0) - 1, np.arange(len(H))]


def as_episodes(
    spells: dict[str, Array], starts: Array, values: dict[str, Array]
) -> dict[str, Array]:
    """One row for each episode that was watched, with the subject's `id`."""
    time, entry = spells["time"], spells.get("entry", 0.0)
    stops = np.minimum(np.vstack([starts[1:], time]), time)
    starts = np.maximum(starts, entry)
    subject, episode = np.nonzero((stops > starts).T)
    found = {"id": subject} | {name: x[subject] for name, x in spells.items() if name != "path"}
    found |= {
        k: x[episode, subject] for k, x in (values | {"entry": starts, "time": stops}).items()
    }
    return found | {"cause": found["cause"] * (found["time"] == time[subject])}

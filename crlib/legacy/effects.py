"""The covariates' effects on η = log(−log S), as weights on the margins' coefficients."""

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from crlib.copulas import Array
from crlib.legacy.margin import Margin
from crlib.legacy.stored import stored_model
from crlib.results import excluded_of, settings_of

#: Two trials: where four rows lie within each covariate's range, and which knot gives the time.
TRIALS = (([0, 0.1, 0.3, 1], 0), ([1, 0.8, 0.6, 0], -1))


def effect_rows(fit: xr.Dataset) -> Array:
    """For one family's slice of a fit of format 1. Shape (risk, term, coefficient).

    That format stored no averages over the rows. It still gives the effects that are the same
    everywhere, which are those on which both trials agree. The others are NaN.
    """
    settings, margins, found = settings_of(fit), stored_model(fit).margins, []
    names, levels = sum(excluded_of(settings), []), settings["levels"]
    names += settings["columns"]["controls"]
    for spread, knot in TRIALS:
        rows = {name: np.interp(spread, (0, 1), settings["ranges"][name]) for name in names}
        rows |= {name: np.round(rows[name]) for name in levels}
        by_risk = [_effects(margin, rows, levels, margin.knots[knot]) for margin in margins]
        found.append(np.array(np.split(block_diag(*by_risk), len(margins))))
    return np.where(np.isclose(found[0], found[1]).all(axis=-1, keepdims=True), found[0], np.nan)


def _effects(
    margin: Margin, rows: dict[str, Array], levels: dict[str, list[str]], log_time: float
) -> Array:
    """Each level against the first, or the slope between a row's neighbours; averaged over rows."""
    changes = []
    for name, z in rows.items():
        if name in levels:
            codes = range(len(levels[name]))
            first, *others = (margin.features(rows | {name: np.full(len(z), k)}) for k in codes)
            changes += [other - first for other in others]
        else:
            padded, rank = np.pad(np.sort(z), 1, mode="edge"), np.argsort(np.argsort(z))
            low, high = padded[rank], padded[rank + 2]
            rise = margin.features(rows | {name: high}) - margin.features(rows | {name: low})
            changes.append(rise / (high - low))
    function, feature = margin.places
    return np.mean(changes, axis=-1)[:, feature] * margin.times(np.array([log_time]))[function, 0]

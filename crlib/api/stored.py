"""The check that `predict`, `contrast` and `effects` share."""

from pathlib import Path

import xarray as xr

from crlib.errors import DataError
from crlib.storage import opened


def sieve_fit(fit: xr.Dataset | str | Path, user: str) -> xr.Dataset:
    """A fit, or the one saved at a path, that holds a model."""
    fit = opened(fit)
    if fit.attrs.get("kind") != "fit":
        raise DataError(f"{user} needs the result of crlib.fit.")
    if "latent_model" not in fit:
        raise DataError(f"{user} needs a fit with method='sieve'. Otherwise use copula_graphic.")
    return fit

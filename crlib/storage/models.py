"""What a fit keeps of its models, so that curves and effects need no table, and the way back."""

import numpy as np
import xarray as xr

from crlib.errors import DataError
from crlib.hazards.model import Model
from crlib.sieve.latent import Effects


def model_variables(name: str, model: Model) -> xr.Dataset:
    """`name` is "latent" or "observed"."""
    own = f"{name}_coefficient"
    return xr.Dataset(
        {
            f"{name}_model": np.array(model.form(), dtype=object),
            f"{name}_coefficients": ((f"{name}_generator", own), model.coefficients),
            f"{name}_errors": ((own, f"{name}_error"), model.errors.astype(np.float32)),
        }
    )


def effect_variables(name: str, effects: Effects) -> xr.Dataset:
    """`name` is "effect", or "cox" for those at independence."""
    return xr.Dataset(
        {
            f"{name}_values": ((f"{name}_generator", "risk", "term"), effects.values),
            f"{name}_covariance": (("risk", "term", "term2"), effects.covariance),
        }
    )


def models_of(one: xr.Dataset) -> tuple[Model, Model]:
    """The latent and the observed hazards of one copula's part of a fit."""
    if not one["latent_model"].item():
        raise DataError(f"The {one['copula'].item()} fit failed. Select another copula.")
    latent, observed = (
        Model.of(
            one[f"{x}_model"].item(), one[f"{x}_coefficients"].values, one[f"{x}_errors"].values
        )
        for x in ("latent", "observed")
    )
    return latent, observed

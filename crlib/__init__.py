"""Competing risks whose dependence is identified by exclusion restrictions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crlib.errors import (
    AgreementWarning,
    BoundaryWarning,
    ClusterWarning,
    CodingWarning,
    ConvergenceWarning,
    DataError,
    DependenceWarning,
    ExclusionWarning,
    ExtrapolationWarning,
    FamilyWarning,
    HazardWarning,
    IdentificationWarning,
    OverlapWarning,
    SeparationWarning,
    StatisticalWarning,
    SweepError,
)

__version__ = "0.1.0"

# Loaded on first use, so that `crlib --help` does not wait for the numerical stack.
_MODULES = {
    "code_causes": "reading.causes",
    "contrast": "api.contrast",
    "effects": "api.effects",
    "export": "reporting.summary",
    "copula_graphic": "api.prediction",
    "family": "copulas",
    "fit": "api.fitting",
    "kernel_survival": "api.smoothing",
    "leak_sensitivity": "api.sensitivity",
    "load": "storage",
    "load_example": "examples",
    "load_study": "studies",
    "monte_carlo": "api.study",
    "predict": "api.prediction",
    "prepare": "reading.preparation",
    "read_table": "reading.files",
    "save": "storage",
    "simulate": "api.simulation",
    "summary": "reporting.summary",
    "sweep": "sweeping.runner",
    "tau_sensitivity": "api.assumed",
    "true_curves": "api.simulation",
}

if TYPE_CHECKING:
    from crlib.api.assumed import tau_sensitivity as tau_sensitivity
    from crlib.api.contrast import contrast as contrast
    from crlib.api.effects import effects as effects
    from crlib.api.fitting import fit as fit
    from crlib.api.prediction import copula_graphic as copula_graphic
    from crlib.api.prediction import predict as predict
    from crlib.api.sensitivity import leak_sensitivity as leak_sensitivity
    from crlib.api.simulation import simulate as simulate
    from crlib.api.simulation import true_curves as true_curves
    from crlib.api.smoothing import kernel_survival as kernel_survival
    from crlib.api.study import monte_carlo as monte_carlo
    from crlib.copulas import family as family
    from crlib.examples import load_example as load_example
    from crlib.reading.causes import code_causes as code_causes
    from crlib.reading.files import read_table as read_table
    from crlib.reading.preparation import prepare as prepare
    from crlib.reporting.summary import export as export
    from crlib.reporting.summary import summary as summary
    from crlib.storage import load as load
    from crlib.storage import save as save
    from crlib.studies import load_study as load_study
    from crlib.sweeping.runner import sweep as sweep

__all__ = [
    "AgreementWarning",
    "BoundaryWarning",
    "ClusterWarning",
    "CodingWarning",
    "ConvergenceWarning",
    "DataError",
    "DependenceWarning",
    "ExclusionWarning",
    "ExtrapolationWarning",
    "FamilyWarning",
    "HazardWarning",
    "IdentificationWarning",
    "OverlapWarning",
    "SeparationWarning",
    "StatisticalWarning",
    "SweepError",
    *_MODULES,
]


def __getattr__(name: str) -> Any:
    if name in ("copulas", "plots"):
        return import_module(f"crlib.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'crlib' has no attribute {name!r}")
    return getattr(import_module(f"crlib.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots", "__version__"]

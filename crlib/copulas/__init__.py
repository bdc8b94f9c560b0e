"""Copulas. This layer imports nothing else from crlib but its errors."""

from crlib.copulas import families as families
from crlib.copulas import frailties as frailties
from crlib.copulas import free as free
from crlib.copulas import outside as outside
from crlib.copulas.archimedean import FAMILIES, Family
from crlib.copulas.base import COPULAS, Copula
from crlib.copulas.table import Array
from crlib.errors import check_choice

__all__ = ["FAMILIES", "Array", "Copula", "Family", "family", "simulated"]


def family(name: str) -> Family:
    """The Archimedean family called `name`, such as "clayton", "gumbel" or "frank"."""
    if isinstance(name, str) and name in COPULAS.keys() - FAMILIES.keys():
        lacks = "a family" if isinstance(COPULAS[name], frailties.Frailty) else "Archimedean"
        raise ValueError(
            f"The {name} copula is not {lacks}, so it can only be simulated. Fit another, "
            "such as 'free'; in monte_carlo, name it in fit_copula."
        )
    check_choice("copula", name, FAMILIES)
    return FAMILIES[name]


def simulated(name: str) -> Copula:
    """A copula to draw from: a family, a frailty, "gaussian" or "mixture"."""
    check_choice("copula", name, COPULAS)
    if not COPULAS[name].parametric:
        raise ValueError(
            "The free generator is estimated, so it cannot be simulated. To study it, simulate "
            "another copula with monte_carlo(method='sieve', fit_copula='free')."
        )
    return COPULAS[name]

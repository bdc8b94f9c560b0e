"""Archimedean copula families. This layer imports nothing else from crlib but its errors."""

from crlib.copulas.base import Array, Family, Local
from crlib.copulas.families import FAMILIES, family

__all__ = ["FAMILIES", "Array", "Family", "Local", "family"]

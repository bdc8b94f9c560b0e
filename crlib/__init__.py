"""Competing risks whose dependence is identified by exclusion restrictions."""

from lazy_loader import attach_stub

__version__ = "0.1.0"

# The names in __init__.pyi load on first use, so `crlib --help` waits for no numerical library.
__getattr__, __dir__, _names = attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("copulas", "plots")]

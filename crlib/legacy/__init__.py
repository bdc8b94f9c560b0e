"""Predicts from fits saved in formats 1 and 2. Frozen: its constants are part of those formats."""

from crlib.legacy.effects import effect_rows
from crlib.legacy.stored import stored_model

__all__ = ["effect_rows", "stored_model"]

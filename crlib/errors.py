"""The errors and warnings that crlib raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class DataError(ValueError):
    """The data cannot be used as given. The message names the column, the row and the remedy."""


class SweepError(RuntimeError):
    """A sweep could not run, or some of its cells failed."""


class StatisticalWarning(UserWarning):
    """Says what these data cannot tell. What could be misread raises `DataError` instead."""


class IdentificationWarning(StatisticalWarning):
    """The data say next to nothing about τ, or the pairs of risks have no common one."""


class ExclusionWarning(StatisticalWarning):
    """An excluded covariate appears to move the risk that it is excluded from."""


class AgreementWarning(ExclusionWarning):
    """The excluded covariates give different values of τ, so at least one exclusion is false."""


class ClusterWarning(StatisticalWarning):
    """There are too few clusters for a sandwich interval to be trusted."""


class FamilyWarning(StatisticalWarning):
    """The data reject the copula family. The free generator needs none."""


class DependenceWarning(StatisticalWarning):
    """The data reject one τ for all: it differs between subjects, or between pairs of risks."""


class HazardWarning(StatisticalWarning):
    """The search could not find all the terms that the observed hazards need."""


class OverlapWarning(StatisticalWarning):
    """Some covariates all but determine another, so the data cannot tell their effects apart."""


class ExtrapolationWarning(StatisticalWarning):
    """Much of the free generator's τ comes from levels of survival that the data never reach."""


class SeparationWarning(StatisticalWarning):
    """Some level of a covariate has no failures from one cause, so its effect has no estimate."""


class BoundaryWarning(StatisticalWarning):
    """An estimate lies on, or beyond, the edge of the copula family's range."""


class ConvergenceWarning(StatisticalWarning):
    """A fit, or part of one, gave no answer."""


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of `choices`, or else lists them."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    nearest = get_close_matches(str(word).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    listed = ", ".join(list(names.values())[:30])
    return f"Choose from: {listed}{', ...' if len(names) > 30 else '.'}"


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {what} {value!r}. {suggestion(value, choices)}")

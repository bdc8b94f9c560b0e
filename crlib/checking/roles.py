"""Which column of a table plays which part."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from crlib.checking.values import CROSS, Kind
from crlib.errors import DataError

#: A column's name. Tables without a header have numbers for names.
Name = str | int
Names = Name | Iterable[Name] | None
ByRisk = Mapping[int, Names] | None
SINGLE = ("time", "cause", "entry", "weights", "sampling_weights", "cluster", "start", "end", "id")
ONE_RISK = "Data with only one risk have no competing risks: use Kaplan–Meier or a Cox model."
SETTINGS = ("controls", "categorical", "date_format", "follow_up_end", "by")
#: The arguments of `Roles.of`.
ARGUMENTS = (*SINGLE, *SETTINGS, "z1", "z2", "excluded")


class Default(str):
    """A column's name that the user did not give."""


Z1, Z2 = Default("z1"), Default("z2")


def as_names(names: Names) -> list[str]:
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return [] if names is None else list(map(str, names)) if several else [str(names)]  # type: ignore[arg-type]


def by_risk(what: str, given: Any) -> dict[int, Any]:
    """A mapping whose keys are the codes of risks."""
    if not isinstance(given, Mapping) or not given:
        raise DataError(f"{what} must be a dict with the keys 1, 2, ..., not {given!r}.")
    for key in given:
        if not (str(key).isdecimal() and 0 < int(key) < 100):
            raise DataError(f"The keys of {what} number the risks from 1, but one is {key!r}.")
    return {int(key): value for key, value in given.items()}


@dataclass(frozen=True)
class Roles:
    time: str | None = "time"
    cause: str | None = "cause"
    #: For each risk that was declared, the covariates that move it alone.
    excluded: dict[int, list[str]] = field(default_factory=lambda: {1: [], 2: []})
    controls: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    entry: str | None = None
    weights: str | None = None
    sampling_weights: str | None = None
    cluster: str | None = None
    start: str | None = None
    end: str | None = None
    date_format: str | None = None
    follow_up_end: Any = None
    id: str | None = None
    #: It is also among `controls` and `categorical`.
    by: str | None = None
    #: The excluded covariates that are there only by default.
    unasked: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        z1: Names = Z1,
        z2: Names = Z2,
        excluded: ByRisk = None,
        controls: Names = None,
        categorical: Names = None,
        date_format: str | None = None,
        follow_up_end: Any = None,
        by: Names = None,
        **single: Name | None,
    ) -> "Roles":
        """From the arguments of `crlib.fit`."""
        names: dict[str, Any] = {k: None if v is None else str(v) for k, v in single.items()}
        if excluded is not None and (
            as_names(z1) not in ([], ["z1"]) or as_names(z2) not in ([], ["z2"])
        ):
            raise DataError("z1 and z2 are short for excluded={1: z1, 2: z2}. Give only one form.")
        if bool(names.get("start")) != bool(names.get("end")):
            raise DataError("Give both start and end, or else only time.")
        if names.get("start"):
            if names.get("time") not in (None, "time"):
                raise DataError("Give either time, or start and end, which determine it.")
            names["time"] = None
        elif names.get("time", "time") is None:
            raise DataError("Give the durations as time, or as start and end.")
        if follow_up_end is not None and not names.get("end"):
            raise DataError("The option follow_up_end needs the options start and end.")
        follow_up_end = (
            follow_up_end if isinstance(follow_up_end, int | float | None) else str(follow_up_end)
        )
        short = {1: z1, 2: z2} if excluded is None else by_risk("excluded", excluded)
        own = {risk: as_names(short[risk]) for risk in sorted(short)}
        group, parts = CROSS.join(as_names(by)), as_names(by)
        for role, given in {"controls": controls, "categorical": categorical}.items():
            others = [x for x in as_names(given) if x == group or x not in parts]
            names[role] = others + [group] * (bool(group) and group not in others)
        unasked = tuple(str(x) for x in short.values() if isinstance(x, Default))
        named = [*names["controls"], *parts, *map(names.get, SINGLE)]
        named += [
            x for each in short.values() if not isinstance(each, Default) for x in as_names(each)
        ]
        own |= {k: [] for k, x in short.items() if isinstance(x, Default) and x in named}
        names |= {"by": group or None, "unasked": tuple(x for x in unasked if x not in named)}
        if names.get("cluster") == names.get("id"):  # a subject's episodes are one unit anyway
            names["cluster"] = None
        return cls(excluded=own, date_format=date_format, follow_up_end=follow_up_end, **names)

    def __post_init__(self) -> None:
        for name in self.used:
            if len(parts := [part for part, names in self.parts for x in names if x == name]) > 1:
                raise DataError(
                    f"Column {name!r} is given two roles, as {parts[0]} and as {parts[1]}. Keep "
                    "one; a covariate that moves several risks belongs in controls only. To use "
                    "the same values twice, copy the column."
                )
        for name in set(self.categorical) - set(self.covariates):
            raise DataError(
                f"{name!r} is declared categorical but is neither excluded nor among the controls."
            )

    @property
    def parts(self) -> list[tuple[str, list[str]]]:
        single = [(role, as_names(getattr(self, role))) for role in SINGLE]
        own = [(f"a covariate of risk {risk}", names) for risk, names in self.excluded.items()]
        return [*single, *own, ("a control", self.controls)]

    @property
    def used(self) -> list[str]:
        return [name for _, names in self.parts for name in names]

    @property
    def covariates(self) -> list[str]:
        return [*(name for names in self.excluded.values() for name in names), *self.controls]

    @property
    def kinds(self) -> dict[str, Kind]:
        """What each column must be turned into."""
        by_role: dict[str, Kind] = {"weights": "number", "sampling_weights": "number"}
        by_role |= {"time": "duration", "entry": "duration" if self.time else "moment"}
        by_role |= {"start": "moment", "end": "moment"}
        found = {x: by_role.get(role, "label") for role in SINGLE if (x := getattr(self, role))}
        found |= {x: "category" if x in self.categorical else "covariate" for x in self.covariates}
        return found | {x: "group" for x in as_names(self.by)}

    @property
    def own(self) -> tuple[tuple[str, ...], ...]:
        """`excluded` for every risk up to the last, and for at least two."""
        risks = range(1, max(2, *self.excluded) + 1)
        return tuple(tuple(self.excluded.get(risk, ())) for risk in risks)

    def arguments(self, long_form: bool) -> dict[str, Any]:
        """Back as arguments of `crlib.fit`. Those for dates and surveys appear only if used."""
        short = [names[0] if len(names) == 1 else list(names) or None for names in self.own]
        short = [Default(x) if x in self.unasked else x for x in short]
        own = {"excluded": self.excluded} if long_form else {"z1": short[0], "z2": short[1]}
        always = ("time", "cause", "entry", "weights", "controls", "categorical")
        found = {role: getattr(self, role) for role in (*SINGLE, *SETTINGS)}
        return {role: name for role, name in found.items() if name or role in always} | own

    def described(self) -> dict[str, Any]:
        """As a result's settings store them."""
        time = self.time or f"time from {self.start} to {self.end}"
        return self.arguments(long_form=False) | {"time": time, "excluded": self.own}

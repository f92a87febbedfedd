"""Constraints on the means of a simulator's outputs, and on values that need no simulation."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal, TypeVar
from unicodedata import category

from simprune import _validate
from simprune._errors import InvalidTypeError, InvalidValueError
from simprune._types import Floats, FrozenDict
from simprune._words import with_unit

_Values = TypeVar("_Values", float, Floats)
_Item = TypeVar("_Item")
_NO_TOLERANCE: Any = None
_RAREST = 1e-12
_LONGEST_UNIT = 30


@dataclass(frozen=True)
class Constraint:
    name: str
    tolerance: float = _NO_TOLERANCE
    _: KW_ONLY
    fixed: float | None = None
    support: tuple[float, float] | None = None
    known: Callable[[Any], float] | Mapping[str, float] | None = field(default=None, hash=False)
    tail: Literal["normal", "heavy"] | None = None
    rare: float | None = None
    per: str | None = None
    improves_with: Iterable[str] | bool | None = None
    worsens_with: Iterable[str] | bool | None = None
    unit: str | None = None

    _sign: ClassVar[int]
    _words: ClassVar[str]

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InvalidTypeError(
                "A constraint's name must be the name of an output, as a string, "
                f"not {_validate.show(self.name)}."
            )
        object.__setattr__(self, "name", str(self.name))
        object.__setattr__(self, "tolerance", self._checked_tolerance())
        if self.fixed is not None:
            fixed = _validate.finite(self.fixed, f"The fixed threshold of {self.name!r}")
            object.__setattr__(self, "fixed", fixed)
        checks = {
            "support": self._checked_support,
            "tail": self._checked_tail,
            "rare": self._checked_rare,
            "per": self._checked_per,
        }
        for option, checked in checks.items():
            if getattr(self, option) is None:
                continue
            if self.known is not None:
                raise InvalidValueError(
                    f"{self.name!r} is known, so it needs no {option}. Leave it out."
                )
            object.__setattr__(self, option, checked())
        if self.known is not None and not callable(self.known):
            object.__setattr__(self, "known", self._checked_prices())
        for option in ("improves_with", "worsens_with"):
            object.__setattr__(self, option, self._checked_parameters(option))
        if self.unit is not None:
            object.__setattr__(self, "unit", self._checked_unit())

    def _checked_unit(self) -> str:
        wanted = f"unit= of {self.name!r} must be a word or a sign, such as 'min' or '$'"
        if not isinstance(self.unit, str):
            raise InvalidTypeError(f"{wanted}, not {_validate.show(self.unit)}.")
        unit = str(self.unit).strip()
        is_one_line = all(each.isprintable() or category(each) == "Zs" for each in unit)
        if not is_one_line or not 0 < len(unit) <= _LONGEST_UNIT:
            raise InvalidValueError(
                f"{wanted}, on one line of 1 to {_LONGEST_UNIT} characters, not "
                f"{_validate.show(self.unit)}."
            )
        return unit

    def _require_fitting_unit(self) -> None:
        """Not part of making one, so that a later call may narrow its tolerance."""
        may_be_share = self.support[1] <= 1 if self.support else self.tolerance < 0.5
        if self.unit == "%" and may_be_share:
            raise InvalidValueError(
                f"{self.name!r} has unit='%', but may be a share from 0 to 1. A unit never changes "
                "a number, so a share of 0.05 would read as 0.05%. For a share, leave the unit out "
                "or say of what, as in unit='of calls'. If the values do run to 100, write "
                "unit='percent'."
            )

    def _checked_parameters(self, option: str) -> tuple[str, ...] | bool | None:
        given = getattr(self, option)
        if given is None or isinstance(given, bool):
            return given or None
        names = (
            tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        )
        if not all(isinstance(name, str) for name in names):
            raise InvalidTypeError(
                f"{option}= of {self.name!r} must list parameters by name, such as ['nurses'], or "
                f"be True for all, not {_validate.show(given)}."
            )
        return tuple(sorted(set(names))) or None

    def _checked_tolerance(self) -> float:
        if self.known is not None:
            return 0.0
        remedy = "Give the smallest difference in its mean that matters to you"
        if self.tolerance is None:
            raise InvalidTypeError(
                f"The tolerance of {self.name!r} is missing. {remedy}, or known= if it needs no "
                "simulation."
            )
        tolerance = _validate.finite(self.tolerance, f"The tolerance of {self.name!r}")
        if tolerance <= 0:
            raise InvalidValueError(
                f"The tolerance of {self.name!r} must be above 0, not {tolerance}. {remedy}."
            )
        return tolerance

    def _checked_support(self) -> tuple[float, ...]:
        ends = _validate.finite_array(self.support, f"The support of {self.name!r}")
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InvalidValueError(
                f"The support of {self.name!r} must be (lowest, highest), such as (0, 1), "
                f"not {_validate.show(self.support)}."
            )
        return tuple(ends.tolist())

    def _checked_tail(self) -> str:
        return _validate.choice(self.tail, "tail", ["normal", "heavy"])

    def _checked_rare(self) -> float:
        share = _validate.number(self.rare, f"rare= of {self.name!r}")
        if not _RAREST <= share < 1:
            raise InvalidValueError(
                f"rare= of {self.name!r} must be at least {_RAREST:g} and below 1, not "
                f"{_validate.show(self.rare)}. It is a share of runs: 0.01 guards against a "
                "breakdown in one run of 100."
            )
        return share

    def _checked_per(self) -> str:
        wanted = f"per= of {self.name!r} must name another output, such as a count of customers"
        if not isinstance(self.per, str):
            raise InvalidTypeError(f"{wanted}, not {_validate.show(self.per)}.")
        if self.per in ("", self.name):
            raise InvalidValueError(f"{wanted}, not {self.per!r}.")
        return str(self.per)

    def _limit(self, threshold: float) -> str:
        return f"{self._words} {with_unit(threshold, self.unit)}"

    @property
    def _guard(self) -> str | None:
        """The tail that the bounds allow for."""
        return self.tail or ("heavy" if self.per else None)

    @property
    def _is_proved(self) -> bool:
        """Whether adaptive bounds rest on the support alone."""
        return self.support is not None and self.per is None and self.tail != "normal"

    def _checked_prices(self) -> Mapping[str, float]:
        prices = _validate.as_mapping(self.known)
        if not prices or not all(isinstance(key, str) for key in prices):
            raise InvalidTypeError(
                f"known= of {self.name!r} must be a function of the system, or a dict of parameter "
                f"to unit price such as {{'nurses': 300}}, not {_validate.show(self.known)}."
            )
        return FrozenDict(
            {key: _validate.finite(price, f"The price of {key!r}") for key, price in prices.items()}
        )

    # The kernel takes and gives values as they are. These serve where a direction itself matters.

    def _mirrored(self, values: _Values) -> _Values:
        """To or from the form in which less is better."""
        return self._sign * values

    def _mirrored_range(self, ends: tuple[float, float]) -> tuple[float, float]:
        return ends if self._sign > 0 else (-ends[1], -ends[0])

    def _tight_to_loose(self, ascending: tuple[_Item, ...]) -> tuple[_Item, ...]:
        return ascending[:: self._sign]


class AtMost(Constraint):
    """The mean of the output `name` should be at most a threshold.

    A system whose mean is within `tolerance` of a threshold may be decided either way.
    `fixed=q` makes `q` the only threshold, and it joins every call.
    `support=(lowest, highest)` states the output's range, and makes the guarantee exact.
    `known` gives a value that needs no simulation and no tolerance, such as a cost: a function of
    the system, or a dict of parameter to unit price. A known value that ties meets its limit.
    `per="patients"` makes the measure the total of `name` over the total of that output, such as a
    share of all patients. A support is then the range of a run's ratio, and proves nothing.
    `tail="normal"` says that the output is close to normal, as long-run averages are, so that a
    few runs can decide. `tail="heavy"`, the default with `per`, guards against a long tail.
    `rare=p` calls no system feasible before bad runs as rare as a share p would have shown.
    `improves_with` names the parameters of a `Space` with which the mean never gets worse, and
    `worsens_with` those with which it never gets better. True stands for all that are numbers, and
    one that is in both has no effect on the mean. Listed systems make no use of either.
    `unit="min"` is shown beside the numbers, and changes none of them. A currency sign goes first.
    "%" is for values that run to 100, and is refused where they may be shares from 0 to 1.
    """

    _sign = 1
    _words = "at most"


class AtLeast(Constraint):
    """The mean of the output `name` should be at least a threshold. See `AtMost`."""

    _sign = -1
    _words = "at least"


DIRECTIONS: dict[str, type[Constraint]] = {kind._words: kind for kind in (AtMost, AtLeast)}

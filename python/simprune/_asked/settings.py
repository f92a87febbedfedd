"""A study's settings. All but the tolerances are fixed for its life."""

import dataclasses
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simprune import _validate
from simprune._errors import InvalidTypeError, InvalidValueError
from simprune._kernel import LARGEST_OBSERVATION, Kernel

from .ancestry import Ancestry
from .constraints import DIRECTIONS, AtLeast, Constraint
from .known_values import LeftBehind
from .simd import widest
from .space import Space

_FUNCTION = "function"
#: The options that only the paper's bounds use, with their defaults.
_PAPER_ONLY = {"c": 1, "split": "constraint"}
#: The options of a constraint that only adaptive bounds have.
_ADAPTIVE_ONLY = ("tail", "rare", "per")


@dataclass(frozen=True)
class Settings:
    constraints: tuple[Constraint, ...]
    alpha: float
    n0: int
    c: int
    seed: int
    crn: bool
    split: str
    batch: int
    bounds: str = "paper"
    #: How many systems the study began with. They fix the shares of alpha and the integer seeds.
    founders: int = 0
    ancestry: Ancestry | None = None
    #: False in older study files, whose adaptive bounds meet in the middle of the interval.
    verdicts_follow_mean: bool = False
    #: Whether half of alpha goes to intervals on the differences between systems.
    paired: bool = False
    #: Where the systems are the plans tried so far.
    space: Space | None = None

    @classmethod
    def checked(cls, constraints: object, **given: Any) -> "Settings":
        alpha = _validate.number(given["alpha"], "alpha")
        if not 0 < alpha < 1:
            raise InvalidValueError(
                f"alpha must be between 0 and 1, not {alpha}. It is the probability of any "
                "wrong decision: 0.05 gives 95% confidence."
            )
        constraints = _checked_constraints(constraints)
        needs_adaptive = [
            f"{option}= of {each.name!r}"
            for each in constraints
            for option in _ADAPTIVE_ONLY
            if getattr(each, option) is not None
        ]
        paired = _validate.flag(given.get("paired", False), "paired")
        needs_adaptive += ["paired=True"] * paired
        needs_adaptive += ["A Space"] * (given.get("space") is not None)
        if given["bounds"] is None:
            given["bounds"] = "adaptive" if needs_adaptive else "paper"
        given["n0"] = 20 if given["n0"] is None else given["n0"]
        # A drawn seed survives JSON and spreadsheets, which keep 15 digits.
        seed = secrets.randbits(48) if given["seed"] is None else given["seed"]
        settings = cls(
            constraints=constraints,
            alpha=alpha,
            n0=_validate.integer(given["n0"], "n0, the size of the first stage,", 2, 10**9),
            c=_validate.integer(given["c"], "c", 1),
            seed=_validate.integer(seed, "seed", 0, 2**64 - 1),
            crn=_validate.flag(given["crn"], "crn") or paired,
            paired=paired,
            split=_validate.choice(given["split"], "split", ["constraint", "threshold"]),
            batch=_validate.integer(given["batch"], "batch", 1, 10**6),
            bounds=_validate.choice(given["bounds"], "bounds", ["paper", "adaptive"]),
            founders=_validate.integer(given["founders"], "The number of systems", 1),
            verdicts_follow_mean=given.get("verdicts_follow_mean", True),
            space=given.get("space"),
        )
        if settings.space is not None and settings.crn:
            raise InvalidValueError(
                "The plans of a Space cannot share random numbers, since each is chosen in the "
                "light of earlier runs. Leave out crn= and paired=; to compare a few plans in "
                "pairs, list them in a study of their own."
            )
        if needs_adaptive and settings.bounds == "paper":
            raise InvalidValueError(
                f"{needs_adaptive[0]} needs adaptive bounds, and this study has bounds='paper'. "
                "Leave bounds out."
            )
        for name, default in _PAPER_ONLY.items():
            if settings.bounds != "paper" and getattr(settings, name) != default:
                raise InvalidValueError(
                    f"{name}={given[name]!r} belongs to the paper's bounds, and means nothing with "
                    f"bounds={settings.bounds!r}. Leave it out."
                )
        return settings

    def __getstate__(self) -> dict[str, Any]:
        """Results and workers need no function of a known value, and it may not pickle."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {**fields, "constraints": tuple(map(without_function, self.constraints))}

    @property
    def is_open_ended(self) -> bool:
        """Whether intervals narrow without end, whatever the tolerance, for added systems too."""
        return self.bounds == "adaptive"

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(constraint.name for constraint in self.constraints)

    @cached_property
    def outputs(self) -> tuple[Constraint, ...]:
        """The constraints that are simulated."""
        return tuple(each for each in self.constraints if each.known is None)

    @cached_property
    def output_names(self) -> tuple[str, ...]:
        return tuple(constraint.name for constraint in self.outputs)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The values that the kernel takes from each replication, in its order: the outputs, and
        then the denominators that are not among them."""
        return tuple(dict.fromkeys([*self.output_names, *self.denominators]))

    @cached_property
    def denominators(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.per for each in self.outputs if each.per is not None))

    @cached_property
    def column_ranges(self) -> tuple[tuple[float, float], ...]:
        """For each column, the lowest and highest value that the kernel accepts."""
        anything = (-LARGEST_OBSERVATION, LARGEST_OBSERVATION)
        supports = {each.name: each.support for each in self.outputs if each.per is None}
        ranges = {name: supports.get(name) or anything for name in self.columns}
        return tuple(
            (max(low, 0.0) if name in self.denominators else low, high)
            for name, (low, high) in ranges.items()
        )

    @property
    def directions(self) -> list[tuple[object, object]]:
        return [(each.improves_with, each.worsens_with) for each in self.constraints]

    @property
    def output_positions(self) -> list[int]:
        return [self.names.index(name) for name in self.output_names]

    @property
    def streams(self) -> tuple[int, int]:
        """The seed, and how many systems share random numbers.

        An added system never does, since those numbers may be what suggested it.
        """
        return self.seed, self.first_founders if self.crn else 0

    @property
    def first_founders(self) -> int:
        """Those of the first study, where this one reuses runs."""
        return self.ancestry.founders if self.ancestry else self.founders

    def stream(self, system: int) -> int:
        if self.ancestry is not None:
            return self.ancestry.stream(system)
        return 0 if self.crn and system < self.founders else system

    @property
    def first_stage(self) -> int:
        """In replications."""
        return self.n0 * self.batch

    def position(self, name: object) -> int:
        return self.names.index(_validate.choice(name, "constraint", self.names))

    def constraint(self, name: object) -> Constraint:
        return self.constraints[self.position(name)]

    def by_position(self, values: Mapping[str, float]) -> list[tuple[int, float]]:
        return [(self.position(name), value) for name, value in values.items()]

    def by_name(self, pairs: Iterable[tuple[int, float]]) -> dict[str, float]:
        return {self.names[position]: value for position, value in pairs}

    def require_open_ended(self, feature: str, other_way: str = "") -> None:
        if not self.is_open_ended:
            raise InvalidValueError(
                f"{feature} needs adaptive bounds, and this study has bounds={self.bounds!r}. "
                f"Make a study with bounds='adaptive'{other_way}."
            )

    def require_listed(self, call: str) -> None:
        if self.space is not None:
            raise InvalidValueError(
                f"{call} needs systems that are listed, and this study has a Space. Search it with "
                "best, which takes gap= and max_replications=, or list the systems with sp.grid."
            )

    def with_tolerances(self, tolerances: Mapping[str, float]) -> "Settings":
        constraints = tuple(
            dataclasses.replace(each, tolerance=tolerances.get(each.name, each.tolerance))
            for each in self.constraints
        )
        return dataclasses.replace(self, constraints=constraints)

    def for_kernel(self) -> dict[str, Any]:
        constraints = [
            {
                "at_least": isinstance(each, AtLeast),
                "tolerance": each.tolerance,
                "fixed": each.fixed is not None,
                "support": each.support,
                "known": each.known is not None,
                "tail": each._guard,
                "rare": each.rare,
                "per": None if each.per is None else self.columns.index(each.per),
            }
            for each in self.constraints
        ]
        options = {
            "common_random_numbers": self.crn,
            "split_by_threshold": self.split == "threshold",
            "is_space": self.space is not None,
        }
        return {**self.to_plain(), **options, "constraints": constraints}

    def new_kernel(self, systems: int) -> Kernel:
        path = widest()
        try:
            return Kernel(self.for_kernel(), systems, path)
        except ValueError as error:
            raise InvalidValueError(f"Cannot set up the study: {error}.") from None

    def to_plain(self) -> dict[str, Any]:
        constraints = [
            {
                "direction": each._words,
                **vars(each),
                "known": _FUNCTION if callable(each.known) else each.known,
            }
            for each in self.constraints
        ]
        ancestry = self.ancestry and vars(self.ancestry)
        parts = {"ancestry": ancestry, "space": self.space and self.space._to_plain()}
        return {**self.__getstate__(), "constraints": constraints, **parts}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Settings":
        described = [
            {**each, "known": LeftBehind()} if each.get("known") == _FUNCTION else dict(each)
            for each in plain["constraints"]
        ]
        constraints = [DIRECTIONS[each.pop("direction")](**each) for each in described]
        space = plain.get("space") and Space._from_plain(plain["space"])
        settings = cls.checked(
            **{"verdicts_follow_mean": False, **plain, "constraints": constraints, "space": space}
        )
        ancestry = plain.get("ancestry")
        return dataclasses.replace(settings, ancestry=Ancestry(**ancestry) if ancestry else None)


def without_function(constraint: Constraint) -> Constraint:
    is_function = callable(constraint.known)
    return dataclasses.replace(constraint, known=LeftBehind()) if is_function else constraint


def _checked_constraints(given: object) -> tuple[Constraint, ...]:
    example = "such as [sp.AtMost('wait', tolerance=0.5)]"
    constraints = tuple(given) if isinstance(given, Iterable) else (given,)
    if not constraints:
        raise InvalidValueError(f"constraints is empty. Give at least one, {example}.")
    checked: dict[str, Constraint] = {}
    for each in constraints:
        if not isinstance(each, Constraint):
            raise InvalidTypeError(
                f"constraints must be AtMost or AtLeast objects, {example}, "
                f"not {_validate.show(each)}."
            )
        if each.name in checked:
            raise InvalidValueError(
                f"Two constraints are named {each.name!r}. To bound an output on both sides, "
                "return it under two names."
            )
        checked[each.name] = each
    for each in checked.values():
        if each.per in checked and checked[each.per].known is not None:
            raise InvalidValueError(
                f"{each.name!r} is per {each.per!r}, which is known, but a denominator must be an "
                "output. Return it from the simulator under another name, or divide by it there."
            )
    if all(each.known is not None for each in checked.values()):
        raise InvalidValueError(
            f"Every constraint is known, so there is nothing to simulate. Add an output, {example}."
        )
    return tuple(checked.values())

"""What a call asks for: one type per call, each in the user's units."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from simprune._kernel import Goal, Outcome
from simprune._types import FrozenDict, Ints

from .settings import Settings

ORDERS = ("equal", "ranked", "violation")
DEFAULT_MAX_POINTS = 1000

Combination = Mapping[str, float]
Thresholds = Mapping[str, tuple[float, ...]]


@dataclass(frozen=True)
class Stakes:
    """What an answer rests on, by which to weigh the doubts about it."""

    thresholds: Thresholds
    #: A system that misses one of these has no part in the answer.
    decisive: Combination
    #: The constraints whose intervals are relied on, wherever they lie.
    estimated: Collection[str] = ()


@dataclass(frozen=True)
class Request:
    """Its fields are also those of the `Step` that records it."""

    call: ClassVar[str]
    #: Ascending. The order of the names is their importance.
    thresholds: Thresholds

    def goal(self, settings: Settings, unfinished: Any = None) -> Goal:
        """`unfinished` is what an interrupted call with the same request handed on."""
        raise NotImplementedError

    def chosen_systems(self) -> Sequence[int] | None:
        """None for the active ones."""
        return None

    def further_systems(self) -> Sequence[int]:
        """Those that it is about, whether they are active or not."""
        return ()

    def stakes(self, settings: Settings, outcome: Outcome) -> Stakes:
        grids = tight_to_loose(self.thresholds, settings)
        return Stakes(self.thresholds, {name: grid[-1] for name, grid in grids.items()})

    def _grids(self, settings: Settings) -> list[tuple[int, tuple[float, ...]]]:
        return [(settings.position(name), values) for name, values in self.thresholds.items()]


@dataclass(frozen=True)
class Check(Request):
    call = "check"

    def goal(self, settings: Settings, unfinished: Any = None) -> Goal:
        return Goal.check(self._grids(settings))

    def stakes(self, settings: Settings, outcome: Outcome) -> Stakes:
        """Every decision is part of the answer."""
        return Stakes(self.thresholds, {})


@dataclass(frozen=True)
class Tighten(Request):
    call = "tighten"
    order: str | tuple[Combination, ...]

    def goal(self, settings: Settings, unfinished: Any = None) -> Goal:
        if isinstance(self.order, str):
            return Goal.walk(self._grids(settings), self.order)
        return Goal.listed([settings.by_position(each) for each in self.order])

    def stakes(self, settings: Settings, outcome: Outcome) -> Stakes:
        decisive = dict(super().stakes(settings, outcome).decisive)
        if not isinstance(self.order, str):
            decisive = {
                name: q for name, q in decisive.items() if all(name in each for each in self.order)
            }
        elif outcome.found:
            # No preferred combination is looser than the answer on these constraints.
            leading = {"equal": len(decisive), "ranked": 1}.get(self.order, 0)
            decisive |= settings.by_name(outcome.found[0][0][:leading])
        return Stakes(self.thresholds, decisive)


@dataclass(frozen=True)
class Frontier(Request):
    call = "frontier"
    max_points: int

    def goal(self, settings: Settings, unfinished: Any = None) -> Goal:
        return Goal.frontier(self._grids(settings), self.max_points)


@dataclass(frozen=True)
class Best(Request):
    """`thresholds` has one for each limit."""

    call = "best"
    objective: str
    gap: float | None = None

    @property
    def limits(self) -> dict[str, float]:
        return {name: limit for name, (limit,) in self.thresholds.items()}

    def goal(self, settings: Settings, unfinished: Any = None) -> Goal:
        limits = settings.by_position(self.limits)
        return Goal.best(settings.position(self.objective), limits, self.gap, unfinished)

    def stakes(self, settings: Settings, outcome: Outcome) -> Stakes:
        if (bar := outcome.bar) is None:
            return Stakes(self.thresholds, self.limits, [self.objective])
        thresholds = tuple(sorted({bar, *self.thresholds.get(self.objective, ())}))
        return Stakes(
            {**self.thresholds, self.objective: thresholds}, {**self.limits, self.objective: bar}
        )


@dataclass(frozen=True)
class Estimate(Request):
    call = "estimate"
    thresholds: Thresholds = field(default_factory=FrozenDict, kw_only=True)
    within: Mapping[str, float]
    relative: bool
    systems: tuple[int, ...] | None

    def goal(self, settings: Settings, unfinished: Any = None) -> Goal:
        return Goal.estimate(settings.by_position(self.within), self.relative)

    def chosen_systems(self) -> Sequence[int] | None:
        return self.systems

    def stakes(self, settings: Settings, outcome: Outcome) -> Stakes:
        return Stakes({}, {}, self.within)


@dataclass(frozen=True)
class Replicate(Request):
    call = "replicate"
    thresholds: Thresholds = field(default_factory=FrozenDict, kw_only=True)
    #: For all systems, or for each that the study had.
    count: int | tuple[int, ...]
    systems: tuple[int, ...] | None

    def counts(self, systems: int) -> Ints:
        if isinstance(self.count, int):
            return np.full(systems, self.count)
        return np.array([*self.count, *[0] * systems][:systems])

    def goal(self, settings: Settings, unfinished: Any = None) -> Goal:
        return Goal.reach([self.count] if isinstance(self.count, int) else self.count)

    def chosen_systems(self) -> Sequence[int] | None:
        return self.systems

    def stakes(self, settings: Settings, outcome: Outcome) -> Stakes:
        return Stakes({}, {}, settings.output_names)


@dataclass(frozen=True)
class Compare(Request):
    call = "compare"
    thresholds: Thresholds = field(default_factory=FrozenDict, kw_only=True)
    baseline: int
    names: tuple[str, ...]
    #: For these, the half-widths to reach in place of verdicts.
    within: Mapping[str, float] | None

    def goal(self, settings: Settings, unfinished: Any = None) -> Goal:
        measures = [(settings.position(name), (self.within or {}).get(name)) for name in self.names]
        return Goal.compare(self.baseline, measures, unfinished)

    def further_systems(self) -> Sequence[int]:
        return [self.baseline]

    def stakes(self, settings: Settings, outcome: Outcome) -> Stakes:
        return Stakes({}, {}, self.names)


BY_CALL: dict[str, type[Request]] = {
    kind.call: kind for kind in (Check, Tighten, Frontier, Best, Estimate, Replicate, Compare)
}


def tight_to_loose(thresholds: Thresholds, settings: Settings) -> Thresholds:
    return {name: settings.constraint(name)._tight_to_loose(qs) for name, qs in thresholds.items()}

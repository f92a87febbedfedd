"""All that a study has learnt and been asked: what a study file holds."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simprune._asked import trends
from simprune._asked.history import Step
from simprune._asked.requests import BY_CALL, Best, Request
from simprune._asked.settings import Settings
from simprune._asked.systems import Systems
from simprune._kernel import Goal, Kernel, Run
from simprune._types import Bools, Floats, FrozenDict, Ints

from .findings import Findings
from .runs import RunStore

TOLD = "external"
VERDICT_FIELDS = ("lower", "upper", "last")


@dataclass(frozen=True)
class Supply:
    """How a kind of simulator supplies replications. A study file tells this without it."""

    #: They come by `tell`, and cannot be run again.
    is_told: bool = False
    #: They exist already, so reading ahead runs none, and they can run out.
    is_recorded: bool = False

    @classmethod
    def of(cls, kind: str) -> "Supply":
        return {TOLD: cls(is_told=True), "recorded": cls(is_recorded=True)}.get(kind, cls())


@dataclass
class Ledger:
    settings: Settings
    systems: Systems
    #: The kind of simulator, which decides the random streams.
    kind: str
    kernel: Kernel
    #: It also has the runs of the systems on the shelf.
    runs: RunStore
    active: Bools
    history: list[Step] = dataclasses.field(default_factory=list)
    #: Systems whose first replication took nothing from its `rng`.
    drew_nothing: set[int] = dataclasses.field(default_factory=set)
    findings: Findings = dataclasses.field(default_factory=Findings)
    #: What interrupted calls have handed on, by their request.
    unfinished: dict[str, Any] = dataclasses.field(default_factory=dict)
    #: How each search of a Space has gone, in the plain form that `courses` reads and writes.
    courses: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    #: The study as its file had it, while that has systems that have not been added again.
    shelf: "Ledger | None" = None
    #: By constraint and earlier tolerance, the counts and the verdicts' fields when it was left.
    _earlier_verdicts: dict[tuple[str, float], tuple[Ints, Floats]] = dataclasses.field(
        default_factory=dict
    )

    @classmethod
    def new(
        cls, settings: Settings, systems: Systems, kind: str, known: Mapping[str, Floats]
    ) -> "Ledger":
        kernel = settings.new_kernel(len(systems))
        runs = RunStore(settings.columns)
        ledger = cls(settings, systems, kind, kernel, runs, np.ones(len(systems), np.bool_))
        ledger.set_known(known)
        return ledger

    @property
    def supply(self) -> Supply:
        return Supply.of(self.kind)

    @property
    def known(self) -> dict[str, Floats]:
        constraints = self.settings.constraints
        return {
            each.name: self.field("mean", each.name)
            for each in constraints
            if each.known is not None
        }

    @property
    def simulated(self) -> int:
        discarded = 0 if self.supply.is_recorded else self.kernel.discarded
        return self.kernel.total + int(self.runs.ahead(self.kernel).sum()) + discarded

    @property
    def excluded(self) -> list[int]:
        """The systems that `exclude` has set aside, and that have not come back."""
        found: set[int] = set()
        for step in self.history:
            if step.call in ("exclude", "restore"):
                found = found.union(step.systems) if step.systems else set()
        return sorted(each for each in found if each < len(self.active) and not self.active[each])

    def used(self, first: int = 0) -> list[int]:
        """The systems from `first` on that have had a run."""
        has_runs = self.kernel.counts() + self.runs.ahead(self.kernel) > 0
        return [*map(int, first + np.flatnonzero(has_runs[first:]))]

    def with_runs_ahead(self) -> list[int]:
        """The systems with runs that are held and not consumed."""
        return [*map(int, np.flatnonzero(self.runs.ahead(self.kernel)))]

    def field(self, name: str, constraint: str) -> Floats:
        """One of the kernel's quantities, for every system."""
        return self.kernel.field(name, self.settings.position(constraint))

    def fields(self, names: Sequence[str], constraint: str, systems: Ints | None) -> list[Floats]:
        """As `field`, for these systems, or for all."""
        chosen = None if systems is None else np.ascontiguousarray(systems, np.int64)
        return self.kernel.fields(names, self.settings.position(constraint), chosen)

    def interval(self, constraint: str, systems: Ints | None = None) -> tuple[Floats, Floats]:
        """Ends that have crossed, which is a doubt, are put in order."""
        low, high = self.fields(("low", "high"), constraint, systems)
        return np.minimum(low, high), np.maximum(low, high)

    def first_observation(self, system: int) -> Floats | None:
        """By column, of a system that has one; None if the kernel's state does not tell it."""
        if self.settings.columns != self.settings.output_names:
            return None
        return np.array([self.field("first", name)[system] for name in self.settings.output_names])

    def calls(self) -> list[Step]:
        """The steps that may have taken replications, but for comparisons with a shelved system."""
        calls = (step for step in self.history if step.call in BY_CALL)
        return [step for step in calls if (step.baseline or 0) < len(self.systems)]

    def step(self, call: str, **fields: Any) -> Step:
        return Step(call, active=int(np.count_nonzero(self.active)), **fields)

    def scope(self, request: Request) -> Bools:
        """The systems that a request is about."""
        chosen, further = request.chosen_systems(), request.further_systems()
        if chosen is None and not further:
            return self.active
        marks = np.isin(np.arange(len(self.active)), [*(chosen or ()), *further])
        return marks | self.active if chosen is None else marks

    def start(self, request: Request, budget: int | None = None, on: Kernel | None = None) -> Run:
        """Starts on the request, where an interrupted call left it. `on` is a copy to work on."""
        if self.systems.levels is not None and isinstance(request, Best):
            problem = trends.problem(self.settings, request)
            goal = Goal.space(problem, self.systems.levels, self.handed_on(request))
        else:
            goal = request.goal(self.settings, self.handed_on(request))
        return (on or self.kernel).start(goal, self.scope(request), budget, self.runs.store)

    def handed_on(self, request: Request) -> Any:
        return self.unfinished.get(self.key(request)) if self.unfinished else None

    def legs(self, request: Best) -> list[dict[str, Any]]:
        """The round under way in a Space: each plan's levels, and the count that it may reach."""
        return list((self.handed_on(request) or {}).get("legs", ()))

    def hand_on(self, request: Request, run: Run) -> None:
        if self.unfinished:
            self.unfinished.pop(self.key(request), None)
        if (unfinished := run.unfinished()) is not None:
            self.unfinished[self.key(request)] = unfinished

    def key(self, request: Request) -> str:
        """A script may ask the same again with more systems or other tolerances."""
        tolerances = [each.tolerance for each in self.settings.outputs]
        given = {name: value for name, value in vars(request).items() if value is not None}
        # A Space grows with its search, which hangs on the directions instead.
        scope = self.settings.directions if self.settings.space else len(self.systems)
        return json.dumps([request.call, given, scope, tolerances], sort_keys=True)

    def grow(self, systems: Systems, known: Mapping[str, Floats]) -> None:
        """`systems` begin with the present ones, and `known` has the values of the others."""
        first, values = len(self.systems), self.known
        self.kernel.grow(len(systems))
        self.set_known({name: np.concatenate([values[name], known[name]]) for name in values})
        self.systems = systems
        self.active = np.concatenate([self.active, np.ones(len(systems) - first, np.bool_)])
        if self.shelf is not None:
            self._take_from(self.shelf, first)

    def resume(self, stored: "Ledger") -> None:
        """Takes over what a file held. This ledger's systems and tolerances stay as they are."""
        tolerances = {each.name: each.tolerance for each in self.settings.outputs}
        self._retolerate({each.name: each.tolerance for each in stored.settings.outputs})
        self.history, self.findings, self.unfinished = (
            [*stored.history],
            stored.findings,
            stored.unfinished,
        )
        self.kernel.discarded, self.runs = stored.kernel.discarded, stored.runs
        self.courses = stored.courses
        self._take_from(stored, 0)
        self.set_tolerances(tolerances)

    def _take_from(self, other: "Ledger", first: int) -> None:
        """Copies what `other` knows of the systems from `first` on, and shelves any more it has."""
        end = min(len(self.systems), len(other.systems))
        self.kernel.load_counts(first, other.kernel.counts()[first:end].tolist())
        for position in self.settings.output_positions:
            self.kernel.load(position, first, other.kernel.dump(position, first, end))
        self.active[first:end] = other.active[first:end]
        self.drew_nothing.update(each for each in other.drew_nothing if first <= each < end)
        for key in self._earlier_verdicts.keys() & other._earlier_verdicts.keys():
            counts, fields = (
                np.concatenate([ours[:first], theirs[first:end]])
                for ours, theirs in zip(
                    self._earlier_verdicts[key], other._earlier_verdicts[key], strict=True
                )
            )
            self._earlier_verdicts[key] = counts, fields
        self.shelf = other if end < len(other.systems) else None

    def set_tolerances(self, tolerances: Mapping[str, float]) -> None:
        """Going back to a tolerance brings its verdicts back, so a script can be run again."""
        before, counts = self.settings, self.kernel.counts()
        changed = {
            name: new
            for name, new in tolerances.items()
            if new != before.constraint(name).tolerance
        }
        if not changed:
            return
        for name in changed:
            cells, columns = self._cells(name)
            self._earlier_verdicts[name, before.constraint(name).tolerance] = (
                counts,
                cells[:, columns],
            )
        self._retolerate(changed)
        for name, tolerance in changed.items():
            if (earlier := self._earlier_verdicts.pop((name, tolerance), None)) is not None:
                cells, columns = self._cells(name)
                same = np.flatnonzero(earlier[0] == counts[: len(earlier[0])])
                cells[same[:, None], columns] = earlier[1][same]
                self.kernel.load(before.position(name), 0, cells.ravel())
        self.history.append(self.step("set_tolerances", tolerances=FrozenDict(changed)))
        if self.shelf is not None:
            self.shelf.set_tolerances(changed)

    def _retolerate(self, tolerances: Mapping[str, float]) -> None:
        settings = self.settings.with_tolerances(tolerances)
        self.kernel.set_tolerances(settings.for_kernel())
        self.settings = settings

    def _cells(self, constraint: str) -> tuple[Floats, list[int]]:
        """A row per system, and the columns that hold its verdicts."""
        position, systems = self.settings.position(constraint), len(self.systems)
        columns = list(map(self.kernel.stored_fields(position).index, VERDICT_FIELDS))
        return self.kernel.dump(position, 0, systems).reshape(systems, -1), columns

    def set_known(self, known: Mapping[str, Floats]) -> None:
        for name, values in known.items():
            self.kernel.set_known(self.settings.position(name), np.asarray(values, np.float64))

"""The public face of a study."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np

from . import _tables, _validate
from ._asked import arguments, requests
from ._asked.constraints import Constraint
from ._asked.history import Step
from ._asked.settings import Settings
from ._asked.systems import Systems
from ._doubts import diagnostics
from ._errors import GuaranteeWarning, InvalidTypeError, warn
from ._running import ask, growing, opening, recalling, searching
from ._running.call import Budget
from ._running.cross_checking import cross_check
from ._running.engine import Engine
from ._running.pilot import plan
from ._running.progress import Callback
from ._shown.progress import watchers
from ._shown.results import runs, summary
from ._shown.results.choice import Choice
from ._shown.results.comparison import Comparison
from ._shown.results.cross_check import CrossCheck
from ._shown.results.estimates import Estimate, Replicated
from ._shown.results.forecast import Forecast
from ._shown.results.intervals import Intervals
from ._shown.results.passes import Pass
from ._shown.results.scorecard import Scorecard
from ._shown.results.search_of_space import choice_of
from ._shown.results.searches import Frontier, Selection
from ._shown.snapshots import Standings, Trace
from ._simulators import own_runs, shortfall
from ._state.verdicts import INFEASIBLE, Verdicts
from ._types import Floats, FrozenDict, Ints
from ._words import counted

if TYPE_CHECKING:
    import pandas as pd

_Path = str | os.PathLike[str]


class Study:
    """Decides which systems meet thresholds on their mean outputs, over any number of calls.

    With probability at least `1 - alpha`, all decisions of all calls are correct together, up to
    each constraint's tolerance. Every observation is reused by every later call.

    simulator: `f(system, rng)`, which runs one replication; a `vectorized` or `compiled`
        function; a `Command`; a model; `Recorded` data; or None, to `ask` and `tell`.
    constraints: `AtMost` and `AtLeast` objects.
    systems: a sequence, a mapping of label to system, a frame, or a `Space` for `best` to search.
        Models bring their own.
    bounds: "paper" for those of Zhou et al., which assume normal outputs; or "adaptive", which
        also serve skewed, tied and 0/1 outputs, and allow new systems and tolerances.
    alpha: the probability of any wrong decision.
    n0: the observations of each system's first stage, which estimate its variances.
    c: the shape of the paper's continuation region; larger is longer and narrower.
    seed: None draws one, or takes that of the file at `path`.
    crn: whether systems share random numbers.
    paired: whether they share random numbers, and `compare` and `best` also use intervals on the
        differences run by run. That often saves most replications.
    split: how the paper's bounds share a system's error: by "constraint", or by "threshold".
    batch: the replications averaged into one observation.
    workers: threads for models and compiled simulators (default: all cores); processes for Python
        ones (default: none); with `executor`, how many tasks it can run at once.
    executor: a `concurrent.futures.Executor` or a Dask client.
    path: a study file, saved as work goes on. The same call on an existing file resumes it.
    reuse: an earlier study file, which is left as it is. Equal systems take their runs from it,
        and the study takes its seed if none is given.
    progress: None for a bar once work is slow, on a terminal or in a notebook; True for the bar
        anywhere; False; or a function that takes a `Progress`.
    verify: whether to run a few replications again, to check that the simulator is repeatable, the
        same in workers, and the one that made the file at `path`.
    replication_timeout: the seconds after which a replication is ended and named in a
        `SimulatorError`. With it, even a serial study simulates in a worker process.
    """

    def __init__(
        self,
        simulator: object,
        *,
        constraints: Iterable[Constraint],
        systems: Any = None,
        bounds: str | None = None,
        alpha: float = 0.05,
        n0: int | None = None,
        c: int = 1,
        seed: int | None = None,
        crn: bool = False,
        paired: bool = False,
        split: str = "constraint",
        batch: int = 1,
        workers: int | None = None,
        executor: object = None,
        path: _Path | None = None,
        reuse: _Path | None = None,
        progress: Callback | bool | None = None,
        verify: bool = True,
        replication_timeout: float | None = None,
    ) -> None:
        options = {"constraints": constraints, "alpha": alpha, "n0": n0, "c": c, "seed": seed}
        options |= {"crn": crn, "split": split, "batch": batch, "bounds": bounds, "paired": paired}
        self._adopt(
            opening.start(
                simulator,
                systems,
                options,
                path,
                reuse,
                workers=workers,
                executor=executor,
                watch=watchers(progress),
                verify=verify,
                replication_timeout=replication_timeout,
            )
        )

    @classmethod
    def open(
        cls,
        path: _Path,
        simulator: object = None,
        *,
        systems: Any = None,
        workers: int | None = None,
        executor: object = None,
        progress: Callback | bool | None = None,
        read_only: bool = False,
        verify: bool = True,
        replication_timeout: float | None = None,
    ) -> Self:
        """Opens a study file, with the settings that it holds.

        Without its simulator, the study is a copy to look at: it answers from what is stored,
        writes nothing, and can be opened while another process works on the file. A study made
        for `ask` and `tell` opens to go on. `systems` is needed only to simulate systems that are
        not plain data. With `read_only`, every kind of study is such a copy, and the file is never
        taken from its writer.
        """
        study = cls.__new__(cls)
        read_only = _validate.flag(read_only, "read_only")
        running = {"workers": workers, "executor": executor, "watch": watchers(progress)}
        running |= {"verify": verify, "replication_timeout": replication_timeout}
        study._adopt(opening.open_file(path, simulator, systems, read_only, **running))
        return study

    def _adopt(self, engine: Engine) -> None:
        self._engine, self._ledger = engine, engine.ledger

    # The plots and the command line use the public methods, and these.

    def _standings(self) -> Standings:
        return Standings.of(self._ledger)

    def _scorecard(self, indices: Ints, limits: Mapping[str, float]) -> Scorecard:
        return Scorecard.of(self._ledger, indices, limits)

    def _trace(self, index: int, output: str) -> Trace:
        return Trace.of(self._ledger, self.observations, index, output)

    @property
    def _is_told(self) -> bool:
        return self._ledger.supply.is_told

    def _doubts(self) -> list[str]:
        return [doubt.sentence() for doubt in diagnostics.doubts(self._ledger)]

    def _gap_in_told(self) -> str:
        return shortfall.of_told(self._ledger)

    @property
    def _settings(self) -> Settings:
        return self._ledger.settings

    @property
    def _systems(self) -> Systems:
        return self._ledger.systems

    def check(
        self,
        thresholds: Mapping[str, Any],
        *,
        max_replications: int | None = None,
        timeout: float | None = None,
    ) -> Pass:
        """Decides every threshold for every active system.

        `thresholds` maps a constraint's name to one threshold or many. If `max_replications` or
        `timeout` (in seconds) ends the pass early, it is incomplete and the same call goes on.
        """
        request = arguments.check(thresholds, self._settings)
        return self._engine.answer(request, Budget.checked(max_replications, timeout), Pass._of)

    def tighten(
        self,
        grids: Mapping[str, Any] | None = None,
        *,
        order: str | Iterable[Any] = "equal",
        max_replications: int | None = None,
        timeout: float | None = None,
    ) -> Selection:
        """Finds the most preferred combination of thresholds that an active system meets.

        `grids` maps constraints, most important first, to their thresholds. With "equal", all
        loosen together; with "ranked", a constraint loosens only when no choice of the less
        important ones serves; with "violation", the fewest steps in total come first. `order` may
        also list combinations, most preferred first; `grids` is then not needed.
        """
        request = arguments.tighten(grids, order, self._settings)
        return self._engine.answer(
            request, Budget.checked(max_replications, timeout), Selection._of
        )

    def frontier(
        self,
        grids: Mapping[str, Any],
        *,
        max_points: int = requests.DEFAULT_MAX_POINTS,
        max_replications: int | None = None,
        timeout: float | None = None,
    ) -> Frontier:
        """Finds every combination that an active system meets and that cannot be tightened.

        It refuses to go on once more than `max_points` are certified or under test at once.
        """
        request = arguments.frontier(grids, max_points, self._settings)
        return self._engine.answer(request, Budget.checked(max_replications, timeout), Frontier._of)

    def best(
        self,
        objective: str,
        limits: Mapping[str, float] | None = None,
        *,
        gap: float | None = None,
        max_replications: int | None = None,
        timeout: float | None = None,
    ) -> Choice:
        """Finds the best active system among those that meet the limits.

        `objective` names a constraint: lower is better for `AtMost`, and higher for `AtLeast`.
        The choice misses no limit by its tolerance, and is within the objective's tolerance of
        every system that meets the limits with theirs to spare. An objective that is not `known`
        needs adaptive bounds. With `gap=0.02`, it stops once no system could beat a feasible one
        by more than 2% of the best possible objective.
        """
        request = arguments.best(objective, limits, gap, self._settings)
        budget, engine = Budget.checked(max_replications, timeout), self._engine
        return engine.answer(request, budget, choice_of, searching.starter(engine, request))

    def compare(
        self,
        baseline: Any,
        names: Iterable[str] | str | None = None,
        *,
        within: Mapping[str, float] | float | None = None,
        max_replications: int | None = None,
        timeout: float | None = None,
    ) -> Comparison:
        """Finds whether each active system is better than a baseline, worse or the same.

        `baseline` is an index, a label or a system. `names` are constraints, and default to all.
        Better means that the difference's whole interval is on the good side of zero, and the same
        that it lies within the tolerance. `within` gives half-widths to reach in place of verdicts.
        """
        request = arguments.compare(baseline, names, within, self._ledger.systems, self._settings)
        budget = Budget.checked(max_replications, timeout)
        return self._engine.answer(request, budget, Comparison._of)

    def estimate(
        self,
        within: Mapping[str, float],
        *,
        relative: bool = False,
        systems: Iterable[Any] | None = None,
        max_replications: int | None = None,
        timeout: float | None = None,
    ) -> Estimate:
        """Samples until the interval of each constraint named has at most that half-width.

        With `relative`, a half-width is a share of the mean. `systems` default to
        the active ones. The paper's bounds reach no half-width below the tolerance.
        """
        request = arguments.estimate(within, relative, systems, self._systems, self._settings)
        return self._engine.answer(request, Budget.checked(max_replications, timeout), Estimate._of)

    def replicate(
        self,
        count: int | None = None,
        *,
        systems: Iterable[Any] | None = None,
        max_replications: int | None = None,
        timeout: float | None = None,
    ) -> Estimate:
        """Takes systems to `count` replications each, and gives their means and intervals.

        Without `count`, it takes all runs that are at hand: recorded, told or reused ones.
        `systems`, by index or name, default to the active ones.
        """
        simulator = self._engine.simulator
        if count is None and simulator.can_simulate and not self._ledger.settings.ancestry:
            raise InvalidTypeError(
                "replicate needs a number of replications for a simulator, as in replicate(30). "
                "Without one it takes the runs that are at hand, such as recorded ones."
            )
        request = arguments.replicate(
            count, systems, self._systems, simulator.at_hand(self._ledger)
        )
        budget = Budget.checked(max_replications, timeout)
        return self._engine.answer(request, budget, Replicated._after)

    def add(self, systems: Any) -> Ints:
        """Appends the systems that are new, and returns the indices of all those given.

        They take the form of the study's own, and may be chosen after looking at results. A study
        of `Recorded` data takes more of that. It needs adaptive bounds.
        """
        return np.array(growing.add(self._engine, systems), dtype=np.int64)

    def set_tolerances(self, tolerances: Mapping[str, float]) -> None:
        """Gives constraints new tolerances, losing no observation. It needs adaptive bounds."""
        checked = arguments.tolerances(tolerances, self._settings)
        with self._engine.changing():
            self._ledger.set_tolerances(checked)

    def plan(
        self,
        thresholds: Mapping[str, Any] | None = None,
        *,
        call: str | None = None,
        order: str | Iterable[Any] | None = None,
        objective: str | None = None,
        gap: float | None = None,
        baseline: Any = None,
        relative: bool = False,
        systems: Iterable[Any] | None = None,
        pilot: int = 20,
    ) -> Forecast:
        """Forecasts the cost of a call, and recommends n0, without touching the study.

        `call` names a method that takes replications. By default it is "tighten" if `order` is
        given, "best" if `objective` is, "compare" if `baseline` is, and else "check". `thresholds`
        stands for that call's thresholds, grids, limits, half-widths or count. The pilot takes
        `pilot` observations of each active system, and up to half as many again, from random
        numbers of its own. Under a known objective, it tries only the systems that `best` would
        reach, and a few beyond.
        """
        options = {
            "order": order,
            "objective": objective,
            "gap": gap,
            "baseline": baseline,
            "relative": relative or None,
            "systems": systems,
        }
        request = arguments.planned(call, thresholds, options, self._ledger.systems, self._settings)
        size, engine = _validate.integer(pilot, "pilot", 2, 10**6), self._engine
        with engine.simulating():
            return Forecast(*plan(engine, request, size))

    def prune(self, combination: Mapping[str, float]) -> Ints:
        """Sets aside the systems known to be infeasible there, and returns their indices.

        It simulates nothing: a system that is still open stays active.
        """
        checked, ledger = arguments.combination(combination, self._settings), self._ledger
        with self._engine.changing():
            pruned = ledger.active & (Verdicts.of(ledger).jointly(checked) == INFEASIBLE)
            ledger.active &= ~pruned
            asked = FrozenDict({name: (q,) for name, q in checked.items()})
            ledger.history.append(ledger.step("prune", thresholds=asked))
        return np.flatnonzero(pruned)

    def exclude(self, systems: Iterable[Any]) -> None:
        """Sets these systems aside, such as one that cannot be run. Answers say so.

        Their runs are kept, and `restore` brings them back.
        """
        chosen, ledger = arguments.chosen(systems, self._systems), self._ledger
        if chosen is None:
            raise InvalidTypeError("exclude needs the systems' indices, as in exclude([3]).")
        with self._engine.changing():
            ledger.active[list(chosen)] = False
            ledger.history.append(ledger.step("exclude", systems=chosen))

    def restore(self) -> None:
        """Makes every system active again."""
        with self._engine.changing():
            self._ledger.active[:] = True
            self._ledger.history.append(self._ledger.step("restore"))

    def ask(self, path: _Path | None = None) -> "pd.DataFrame":
        """The replications that the unfinished call wants next; empty if there are none.

        The columns are `system`, `label`, the system's parameters, `replication` and `seed`.
        With `path`, they are also written as a CSV file that is safe to open in a spreadsheet.
        It replaces only an earlier list, or results that have all been told.
        """
        return ask.ask(self._ledger, path)

    def tell(
        self,
        frame: Any,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        step: str | None = None,
        over_steps: str | None = None,
        metric: str | None = None,
        value: str | None = None,
    ) -> int:
        """Stores results, and returns how many rows were new. The next call consumes them.

        `frame` has the columns `system` (or `label`), `replication` and one per constraint, with
        its rows in any order. It may be a list of dicts, or the path of a CSV, TSV or xlsx file;
        the options are those of `Recorded`. If any row is refused, none is stored.
        """
        options = _tables.ReadOptions(encoding, decimal, sheet, step, over_steps, metric, value)
        return self._engine.tell(frame, options)

    def summary(self) -> "pd.DataFrame":
        """One row per system and constraint: r, mean, S2, LB, UB, LAST, zero_variance, active."""
        return summary.summary(self._ledger)

    def intervals(self) -> "pd.DataFrame":
        """One row per system and constraint: mean, low, high, replications. Simulates nothing.

        All intervals hold their true means together, with probability at least `1 - alpha`.
        """
        ledger = self._ledger
        if doubts := diagnostics.doubts(ledger):
            warn(GuaranteeWarning(diagnostics.summary(doubts)))
        return Intervals.of(ledger, np.arange(len(ledger.systems))).by_constraint(ledger.systems)

    def diagnose(self) -> "pd.DataFrame":
        """One row per doubt about the guarantee, by system and constraint, with its remedy."""
        return diagnostics.frame(self._ledger)

    def runs(self, systems: Iterable[Any] | None = None) -> "pd.DataFrame":
        """One row per consumed replication, of all systems or of those given by index or name.

        The columns are `system`, `label`, the parameters, `replication` and every numeric output,
        also those that no constraint names. Runs that were not kept are simulated again.
        """
        chosen, ledger = arguments.chosen(systems, self._systems), self._ledger
        with self._engine.exclusive():
            recalled = recalling.consumed(self._engine, chosen)
        frame = runs.frame(ledger, recalled)
        if chosen is None:
            own_runs.mark(frame, ledger.systems, self.n0)
        return frame

    def observations(self, index: int, start: int, count: int) -> Floats:
        """Observations of one system, with a column per simulated constraint.

        `start` counts from 0. With `batch`, an observation is the mean of that many replications.
        """
        system = _validate.integer(index, "The system's index", 0, len(self._ledger.systems) - 1)
        batch = self._settings.batch
        first = _validate.integer(start, "start", 0, 2**61 // batch) * batch
        count = _validate.integer(count, "count", 0, 2**31 // batch)
        rows = recalling.observations(self._engine, system, first, count * batch)
        # A running sum adds in the kernel's order, so the means agree to the bit.
        return (
            rows
            if batch == 1
            else rows.reshape(count, batch, rows.shape[1]).cumsum(axis=1)[:, -1] / batch
        )

    def cross_check(self, systems: Iterable[Any] | None = None) -> CrossCheck:
        """Replays the study, or the systems with these indices, through `simprune.reference`."""
        return CrossCheck(*cross_check(self._ledger, self.observations, systems))

    def report(self, path: _Path, *, title: str = "Simulation study") -> Path:
        """Writes an interactive page that needs no network, and returns its path."""
        from ._shown.report import write_report

        return write_report(self._engine, path, title)

    def close(self) -> None:
        """Ends the study's worker processes and lets go of its file. Results stay readable."""
        self._engine.close()

    def __reduce__(self) -> NoReturn:
        raise InvalidTypeError(
            "A Study cannot be pickled or copied. To keep one, make it with path=; its results "
            "can be pickled."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def active(self) -> Ints:
        """The indices of the systems that are neither pruned nor excluded."""
        return np.flatnonzero(self._ledger.active)

    @property
    def replications(self) -> int:
        """The replications consumed by all calls."""
        return self._ledger.kernel.total

    @property
    def simulated(self) -> int:
        """The replications run, including those run ahead and not consumed."""
        return self._ledger.simulated

    @property
    def history(self) -> tuple[Step, ...]:
        """What has been asked so far, oldest first."""
        return tuple(self._ledger.history)

    @property
    def systems(self) -> Sequence[Any]:
        """The systems; an index is a position here. Of a `Space`, the plans tried so far."""
        return self._ledger.systems.items

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return self._settings.constraints

    @property
    def bounds(self) -> str:
        return self._settings.bounds

    @property
    def seed(self) -> int:
        return self._settings.seed

    @property
    def alpha(self) -> float:
        return self._settings.alpha

    @property
    def n0(self) -> int:
        return self._settings.n0

    def __repr__(self) -> str:
        return (
            f"<Study of {counted(len(self.systems), 'system')} "
            f"({len(self.active):,} active) on "
            f"{', '.join(self._settings.names)}: "
            f"{counted(self.replications, 'replication')}, "
            f"alpha={self.alpha:g}, seed={self.seed}>"
        )

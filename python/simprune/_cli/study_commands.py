"""The commands that work on a described study."""

import argparse
import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator, Sized
from functools import partial
from typing import Any, TypeVar

from simprune._asked.requests import BY_CALL
from simprune._errors import InvalidValueError
from simprune._shown.report import require_few_enough
from simprune._shown.results import wording
from simprune._shown.results.choice import Choice
from simprune._shown.results.comparison import Comparison
from simprune._shown.results.estimates import Estimate
from simprune._shown.results.layout import for_reading
from simprune._shown.results.passes import Pass
from simprune._shown.results.searches import Frontier, Selection
from simprune._storage import checked_path, count_systems
from simprune._study import Study
from simprune._tables import ReadOptions
from simprune._tables.writing import csv_text, write_csv
from simprune._words import counted

from .advice import for_commands, for_tell
from .description import Description
from .output import (
    DONE,
    INCOMPLETE,
    print_answer,
    print_frame,
    print_json,
    print_prose,
    print_table,
)
from .overwriting import require_replaceable
from .streams import output_diverted
from .values import one_each, values_by_name

_Answer = TypeVar("_Answer", Pass, Selection, Frontier, Choice, Estimate, Comparison)
# As JSON, each takes about 100 bytes of memory.
_MOST_DECISIONS = 2 * 10**8


@contextlib.contextmanager
def _working(description: Description, workers: int | None = None) -> Iterator[Study]:
    """What a simulator prints goes to standard error, so that it cannot spoil the JSON."""
    with output_diverted(), description.study(workers) as study:
        yield study


def _answer(
    arguments: argparse.Namespace,
    description: Description,
    call: Callable[..., _Answer],
    details: Callable[[_Answer], dict[str, Any]],
) -> int:
    """`call` takes the study and the budget; `details` gives the result's own keys in the JSON."""
    with _working(description, arguments.workers) as study:
        result = call(study, max_replications=arguments.max_replications, timeout=arguments.timeout)
    if arguments.json:
        common = {
            "complete": result.complete,
            "replications": result.replications,
            "total_replications": study.replications,
        }
        assurance = {"guarantee": result.guarantee, "doubts": result._context.doubts}
        context = result._context
        notes = {
            "advice": None if result.complete else for_commands(context.advice),
            "source": context.source or None,
            "units": _units(study),
            "rests_on": result._rests_on(),
        }
        print_json({**common, **details(result), **assurance, **notes})
    else:
        print_answer(result)
        if not result.complete and study._is_told:
            print(f"Next: simprune ask {arguments.study} -o runs.csv")
    return DONE if result.complete else INCOMPLETE


def _units(study: Study) -> dict[str, str]:
    return {each.name: each.unit for each in study.constraints if each.unit}


def _search(
    arguments: argparse.Namespace,
    method: Callable[..., _Answer],
    details: Callable[[_Answer], dict[str, Any]],
) -> int:
    description = Description(arguments.study)
    grids = description.thresholds(arguments.thresholds)
    return _answer(arguments, description, partial(method, grids=grids), details)


def _selection(selection: Selection) -> dict[str, Any]:
    return {
        "thresholds": selection.thresholds,
        "systems": selection.to_frame().to_dict("records"),
        "too_close": selection._card.records() if selection._card else [],
    }


def check(arguments: argparse.Namespace) -> int:
    """Decide every threshold for every system."""

    def details(result: Pass) -> dict[str, Any]:
        systems = result._context.systems
        labels = [systems.label(index) for index in range(len(systems))]
        return {"thresholds": result.thresholds, "labels": labels, "decisions": result.decisions}

    def call(study: Study, **budget: Any) -> Pass:
        if arguments.json:
            _require_printable(len(study.systems), thresholds)
        return study.check(thresholds, **budget)

    description = Description(arguments.study)
    thresholds = description.thresholds(arguments.thresholds)
    if arguments.json:
        # A grid's size is known before the time is spent on making it.
        _require_printable(description.size_of_grid(), thresholds)
    return _answer(arguments, description, call, details)


def _require_printable(systems: int, lists: dict[str, Any]) -> None:
    thresholds = sum(len(each) if isinstance(each, Sized) else 1 for each in lists.values())
    if systems * thresholds > _MOST_DECISIONS:
        raise InvalidValueError(
            f"{thresholds:,} thresholds on {systems:,} systems make {systems * thresholds:,} "
            f"decisions, and --json lists at most {_MOST_DECISIONS:,}. Use fewer thresholds, "
            "leave out --json, or search them with tighten or frontier."
        )


def tighten(arguments: argparse.Namespace) -> int:
    """Find the most preferred thresholds that some system meets."""

    def details(result: Selection) -> dict[str, Any]:
        return {**_selection(result), "ruled_out": result.ruled_out, "undecided": result.undecided}

    return _search(arguments, partial(Study.tighten, order=arguments.order), details)


def frontier(arguments: argparse.Namespace) -> int:
    """Find all thresholds that some system meets and that cannot be tightened."""

    def details(result: Frontier) -> dict[str, Any]:
        return {
            "points": [_selection(point) for point in result.points],
            "undecided": result.undecided,
        }

    return _search(arguments, partial(Study.frontier, max_points=arguments.max_points), details)


def best(arguments: argparse.Namespace) -> int:
    """Find the best system that meets the limits."""

    def details(result: Choice) -> dict[str, Any]:
        choice = {"index": result.index, "system": result.system}
        choice |= {"leader": result.leader, "bound": result.bound}
        return {
            "objective": objective,
            "limits": limits,
            **choice,
            "systems": result.to_frame().to_dict("records"),
            "too_close": result._scorecard().records(),
        }

    description = Description(arguments.study)
    objective = description.objective(arguments.objective)
    limits = description.limits(arguments.thresholds, objective)
    return _answer(
        arguments,
        description,
        partial(Study.best, objective=objective, limits=limits, gap=arguments.gap),
        details,
    )


def compare(arguments: argparse.Namespace) -> int:
    """Find whether each system is better than a baseline, worse or the same."""

    def details(result: Comparison) -> dict[str, Any]:
        return {"baseline": result.baseline, "differences": result.to_frame().to_dict("records")}

    within = one_each(values_by_name(arguments.within, "-w"), "half-width", "-w") or None
    call = partial(
        Study.compare, baseline=arguments.baseline, names=arguments.measure, within=within
    )
    return _answer(arguments, Description(arguments.study), call, details)


def estimate(arguments: argparse.Namespace) -> int:
    """Run until the intervals for the means are as narrow as asked."""
    within = one_each(values_by_name(arguments.within, "-w"), "half-width", "-w")
    call = partial(
        Study.estimate, within=within, relative=arguments.relative, systems=arguments.system
    )
    return _answer(arguments, Description(arguments.study), call, _intervals)


def replicate(arguments: argparse.Namespace) -> int:
    """Take each system to a number of replications, and show the means."""
    call = partial(Study.replicate, count=arguments.count, systems=arguments.system)
    return _answer(arguments, Description(arguments.study), call, _intervals)


def _intervals(result: Estimate) -> dict[str, Any]:
    return {"intervals": result.to_frame().to_dict("records")}


def exclude(arguments: argparse.Namespace) -> int:
    """Set systems aside, such as one that cannot be run."""
    return _change_active(arguments, partial(Study.exclude, systems=arguments.system))


def restore(arguments: argparse.Namespace) -> int:
    """Make every system active again."""
    return _change_active(arguments, Study.restore)


def _change_active(arguments: argparse.Namespace, change: Callable[[Study], None]) -> int:
    with _working(Description(arguments.study)) as study:
        change(study)
    if arguments.json:
        print_json({"systems": len(study.systems), "active": len(study.active)})
    else:
        print(f"Active now: {len(study.active):,} of {counted(len(study.systems), 'system')}.")
    return DONE


def runs(arguments: argparse.Namespace) -> int:
    """List every replication that the study has used, with all its outputs, as CSV."""
    description = Description(arguments.study)
    with description.stored_study() as study, warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        table = study.runs(arguments.system)
    if notes:
        # Only runs that the file does not hold need the simulator.
        with _working(description) as study:
            table = study.runs(arguments.system)
    if arguments.output is not None:
        require_replaceable(arguments.output, table)
        write_csv(table, arguments.output)
    if arguments.json:
        print_json({"runs": table.to_dict("records")})
    elif arguments.output is None:
        print(csv_text(table), end="")
    else:
        print(f"Wrote {counted(len(table), 'run')} to {arguments.output}.")
    return DONE


def intervals(arguments: argparse.Namespace) -> int:
    """Show an interval for each mean, from the replications so far."""
    with Description(arguments.study).stored_study() as study:
        table = study.intervals()
    if arguments.json:
        rows = table.to_dict("records")
        print_json({"intervals": rows, "doubts": study._doubts(), "units": _units(study)})
    else:
        print_frame(for_reading(table[table["mean"].notna()], study._settings, study._systems))
        print_prose(f"{wording.confidence(study._settings)}, {wording.INTERVALS_HOLD}.")
    return DONE


def ask(arguments: argparse.Namespace) -> int:
    """List the replications that an outside simulator should run next, as CSV.

    They are those that the last command is waiting for.
    """
    with _working(Description(arguments.study)) as study:
        if not study.history and study._is_told:
            raise InvalidValueError(
                f"Nothing has been asked of {arguments.study} yet. Run `simprune best`, "
                "`simprune check` or `simprune tighten` first."
            )
    # Standard output is itself again here, and may be the file to write.
    wanted = study.ask(arguments.output)
    if arguments.json:
        print_json({"runs": wanted.to_dict("records")})
    elif arguments.output is None:
        print(csv_text(wanted), end="")
    elif len(wanted):
        simulated = [each for each in study.constraints if each.known is None]
        names = [*(each.name for each in simulated), *(each.per for each in simulated if each.per)]
        outputs = ", ".join(dict.fromkeys(names))
        print(
            f"Wrote {counted(len(wanted), 'replication')} to {arguments.output}. Add a column "
            f"for each of {outputs}; then: simprune tell {arguments.study} {arguments.output}"
        )
    else:
        print("No replications are wanted. Repeat the last question for its answer.")
    return DONE


def tell(arguments: argparse.Namespace) -> int:
    """Store an outside simulator's results. If any row is refused, none is stored."""
    with _working(Description(arguments.study)) as study:
        options = {
            each.name: vars(arguments)[each.name] for each in dataclasses.fields(ReadOptions)
        }
        try:
            stored = study.tell(arguments.results, **options)
        except InvalidValueError as error:
            raise InvalidValueError(for_tell(error)) from error
        gap = study._gap_in_told()
    if arguments.json:
        print_json({"stored": stored, **({"missing": gap} if gap else {})})
    else:
        then = (
            f"{gap} `simprune ask` lists what to run."
            if gap
            else "Repeat the last question to use them."
        )
        print(f"Stored {counted(stored, 'new replication')}. {then}")
    return DONE


def status(arguments: argparse.Namespace) -> int:
    """Show what has been asked, what it cost, and any doubts.

    The exit code is 3 while the last question is not fully answered.
    """
    with Description(arguments.study).stored_study() as study:
        calls, doubts = [step for step in study.history if step.call in BY_CALL], study._doubts()
    complete = not calls or calls[-1].complete
    if arguments.json:
        print_json(
            {
                "complete": complete,
                "systems": len(study.systems),
                "active": len(study.active),
                "replications": study.replications,
                "simulated": study.simulated,
                "seed": study.seed,
                "history": [vars(step) for step in study.history],
                "doubts": doubts,
                "units": _units(study),
            }
        )
    else:
        print_prose(
            f"{repr(study).strip('<>')}. {counted(study.simulated, 'replication')} run in all."
        )
        rows = [
            [
                step.call,
                wording.describe_step(step, study._settings, study._systems),
                step.replications,
                f"{step.seconds:.2f}",
                "yes" if step.complete else "no",
            ]
            for step in study.history
        ]
        print_table(["call", "thresholds", "replications", "seconds", "complete"], rows, [0, 1, 4])
        if doubts:
            print_prose(
                "Doubts about the guarantee:\n" + "\n".join(f"- {doubt}" for doubt in doubts)
            )
    return DONE if complete else INCOMPLETE


def report(arguments: argparse.Namespace) -> int:
    """Write an interactive page of the results, which needs no network."""
    description = Description(arguments.study)
    if description.study_path.exists():
        require_few_enough(count_systems(checked_path(description.study_path)))
    with description.stored_study() as study:
        path = study.report(
            arguments.output or description.path.with_suffix(".html"), title=arguments.title
        )
    if arguments.json:
        print_json({"written": [path]})
    else:
        print(f"Wrote {path}. Open it in a browser.")
    return DONE

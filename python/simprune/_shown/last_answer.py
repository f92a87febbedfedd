"""A study's last answer, worked out again from what the study holds now."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simprune._asked import requests
from simprune._asked.history import Step, request_of
from simprune._asked.known_values import LeftBehind
from simprune._asked.requests import Combination
from simprune._doubts import diagnostics
from simprune._kernel import FrontierTooLarge
from simprune._running.context import Context
from simprune._state import courses
from simprune._state.ledger import Ledger
from simprune._state.verdicts import FEASIBLE, INFEASIBLE, Verdicts
from simprune._types import Bools
from simprune._words import joined

from .results import wording
from .results.base import Result
from .results.choice import Choice
from .results.comparison import Comparison
from .results.estimates import Estimate, Replicated
from .results.passes import Pass
from .results.search_of_space import choice_of
from .results.searches import Frontier, Selection

_RESULTS: Mapping[str, Callable[..., Result]] = {
    "best": choice_of,
    "tighten": Selection._of,
    "frontier": Frontier._of,
    "check": Pass._of,
    "compare": Comparison._of,
    "estimate": Estimate._of,
    "replicate": Replicated._after,
}
_ON_LIMITS = ("best", "tighten", "frontier", "check")
_EVENTS = {
    "add": "systems were added",
    "restore": "pruned systems were restored",
    "prune": "systems were pruned",
    "exclude": "systems were excluded",
    "set_known": "known values were changed",
    "set_tolerances": "tolerances were changed",
    **dict.fromkeys(requests.BY_CALL, "more runs were made"),
}


@dataclass(frozen=True)
class LastAnswer:
    #: As the console shows them. The first is the answer in one sentence.
    lines: Sequence[str]
    #: The systems that it is about.
    scope: Bools
    #: The limits at which to look at it, each with a caption. The first are its own.
    views: Sequence[tuple[str, Combination]]
    call: str | None = None
    is_complete: bool = False
    #: Whether the call had finished, and something since has left its question open again.
    is_reopened: bool = False
    objective: str | None = None
    choice: int | None = None
    #: After `best`, the kernel's systems still in the running, the likeliest first.
    contenders: Sequence[int] = ()
    guarantee: str = ""
    #: The guarantee in plain sentences.
    assurance: str = ""
    #: Those that bear on it, without their remedies.
    doubts: Sequence[str] = ()
    #: What has happened since the call, in sentences.
    since: str = ""
    #: What it was worked out from.
    ledger: Ledger | None = None
    request: requests.Request | None = None
    result: Result | None = None

    @property
    def limits(self) -> Combination:
        return self.views[0][1]


def last_answer(ledger: Ledger) -> LastAnswer:
    """Of the last `best`, `tighten`, `frontier` or `check`, or else of the last `estimate` or
    `replicate`. It simulates and changes nothing."""
    for calls in (_ON_LIMITS, ("estimate", "replicate")):
        if (position := _last(ledger, calls)) is not None:
            return _answer_at(ledger, position)
    return LastAnswer(["No limits have been tested yet."], ledger.active, [("", _fixed(ledger))])


def last_comparison(ledger: Ledger) -> LastAnswer | None:
    position = _last(ledger, ["compare"])
    return None if position is None else _answer_at(ledger, position)


def is_comparison_last(ledger: Ledger) -> bool:
    """Whether it came after every call on limits."""
    position = _last(ledger, [*_ON_LIMITS, "compare"])
    return position is not None and ledger.history[position].call == "compare"


def _last(ledger: Ledger, calls: Sequence[str]) -> int | None:
    usable = {id(step) for step in ledger.calls() if step.call in calls}
    return max((at for at, step in enumerate(ledger.history) if id(step) in usable), default=None)


def _fixed(ledger: Ledger) -> Combination:
    return {each.name: each.fixed for each in ledger.settings.constraints if each.fixed is not None}


def _answer_at(ledger: Ledger, position: int) -> LastAnswer:
    step, later = ledger.history[position], ledger.history[position + 1 :]
    asked_about = _active_at(ledger, position)
    # Pruning takes nothing from an answer, but a system that has joined since can overturn it.
    scope = ledger.active if asked_about is None else ledger.active | asked_about
    scope = scope & ~np.isin(np.arange(len(scope)), ledger.excluded)
    now = _answer(dataclasses.replace(ledger, active=scope), step)
    before = None
    if asked_about is not None and not any(each.call.startswith("set_") for each in later):
        is_same = np.array_equal(asked_about, scope)
        before = now if is_same else _answer(dataclasses.replace(ledger, active=asked_about), step)
    # Narrower intervals can favour another of several systems that are equally good.
    if step.objective in ledger.settings.output_names and any(each.replications for each in later):
        before = None
    return dataclasses.replace(
        now,
        is_reopened=step.complete and not now.is_complete,
        since=_since(step, later, before, now)
        + " The systems pruned since are still counted here."
        * bool((scope & ~ledger.active).any()),
    )


def _active_at(ledger: Ledger, position: int) -> Bools | None:
    """The systems that were active at a step, or None if the history no longer tells."""
    history, verdicts = ledger.history, Verdicts.of(ledger)
    indices = np.arange(len(ledger.systems))

    def existing(at: int) -> Bools:
        added = (step.systems[0] for step in history[at:] if step.call == "add" and step.systems)
        return indices < next(added, len(indices))

    # A verdict stays, so this may leave out too many but never too few, and the count tells.
    active = existing(position)
    for at, step in enumerate(history[:position]):
        if step.call == "restore":
            active = existing(position)
        elif step.call == "exclude":
            active &= ~np.isin(indices, step.systems or ())
        elif step.call == "prune":
            combination = {name: q for name, (q,) in step.thresholds.items()}
            active &= ~(existing(at) & (verdicts.jointly(combination) == INFEASIBLE))
    later = {step.call for step in history[position:]}
    if "restore" not in later:
        still_active = ledger.active & existing(position)
        active = active | still_active if later & {"prune", "exclude"} else still_active
    return active if np.count_nonzero(active) == history[position].active else None


def _answer(ledger: Ledger, step: Step) -> LastAnswer:
    request, settings, scope = request_of(step), ledger.settings, ledger.active
    try:
        if lacking := _lacking_functions(ledger, request):
            assert isinstance(request, requests.Best)
            if (noted := courses.as_noted(ledger, request)) is None:
                line = (
                    f"No answer can be shown without the known= function of {joined(lacking)}, "
                    "which a study file does not hold. Make the study again with "
                    "Study(..., path=...), giving the function."
                )
                return LastAnswer([line], scope, [("", request.limits)], step.call)
            ledger, outcome = noted
        else:
            outcome = ledger.start(request, 0).finish()
    except FrontierTooLarge:
        line = f"No answer: the frontier has more than {step.max_points:,} candidate points."
        return LastAnswer([line], scope, [("", _loosest(ledger, request))], step.call)
    found = diagnostics.doubts(ledger, ledger.scope(request), request.stakes(settings, outcome))
    doubts = [doubt.sentence().partition(" Remedy: ")[0] for doubt in found]
    context = Context(
        settings,
        ledger.systems,
        step.replications,
        outcome.complete,
        int(np.count_nonzero(scope)),
        # The doubts are given in full, which leaves no need to point to them.
        in_doubt=False,
        advice="",
        excluded=tuple(ledger.excluded),
    )
    result = _RESULTS[step.call](ledger, request, context, outcome)
    lines = result._answer()
    if isinstance(result, Choice | Estimate):
        # The report draws what the indented lines list, and has its own heading for it.
        lines[1:] = [line for line in lines[1:] if line[:1] != " " and line[-1:] != ":"]
    return LastAnswer(
        [line.strip() for line in lines],
        scope,
        _views(ledger, request, result) or [("", _loosest(ledger, request))],
        step.call,
        result.complete,
        objective=step.objective,
        choice=result.index if isinstance(result, Choice) else None,
        contenders=outcome.contenders,
        guarantee=result.guarantee,
        assurance=" ".join(result._assurance()),
        doubts=doubts,
        ledger=ledger,
        request=request,
        result=result,
    )


def _lacking_functions(ledger: Ledger, request: requests.Request) -> list[str]:
    """The search of a Space prices plans that were never tried."""
    if ledger.settings.space is None or not isinstance(request, requests.Best):
        return []
    used = map(ledger.settings.constraint, dict.fromkeys([request.objective, *request.limits]))
    return [each.name for each in used if isinstance(each.known, LeftBehind)]


def _loosest(ledger: Ledger, request: requests.Request) -> Combination:
    if isinstance(request, requests.Tighten) and isinstance(request.order, tuple):
        return request.order[-1]
    grids = requests.tight_to_loose(request.thresholds, ledger.settings)
    return {**_fixed(ledger), **{name: grid[-1] for name, grid in grids.items()}}


def _views(ledger: Ledger, request: requests.Request, result: Result) -> list[tuple[str, Any]]:
    if isinstance(result, Selection):
        return [("", each) for each in (result.thresholds, result.undecided) if each]
    if isinstance(result, Frontier):
        points = [
            (wording.named(ledger.systems, point.indices, 2), point.thresholds)
            for point in result.points
        ]
        return points or [("", each) for each in result.undecided[:1]]
    return _views_of_pass(ledger, request) if isinstance(result, Pass) else []


def _views_of_pass(ledger: Ledger, request: requests.Request) -> list[tuple[str, Any]]:
    grids, verdicts = (
        requests.tight_to_loose(request.thresholds, ledger.settings),
        Verdicts.of(ledger),
    )
    last = max(map(len, grids.values())) - 1

    def at(step: int) -> Combination:
        return {name: grid[min(step, len(grid) - 1)] for name, grid in grids.items()}

    meets_some = ledger.active & (verdicts.jointly(at(last)) == FEASIBLE)
    firsts = [verdicts.first_feasible(name, np.array(grid)) for name, grid in grids.items()]
    first_met = int(np.max(firsts, axis=0)[meets_some].min(initial=last))
    captions = {first_met: "the first met, as all loosen", last: "the loosest", 0: "the tightest"}
    return [(captions[step], at(step)) for step in sorted(captions)]


def _since(step: Step, later: Sequence[Step], before: LastAnswer | None, now: LastAnswer) -> str:
    calls = {each.call for each in later if each.call not in requests.BY_CALL or each.replications}
    events = list(dict.fromkeys(words for call, words in _EVENTS.items() if call in calls))
    if not events and before is not None:
        return ""
    happened = f"Since this was asked, {joined(events or ['the set of systems has changed'])}."
    if step.complete and not now.is_complete:
        effect = "That has reopened the question, and more runs are needed to settle it."
    elif not step.complete or before is None:
        effect = "This is the answer as things stand now, which may differ from the one given then."
    elif (before.lines[0], before.views) != (now.lines[0], now.views):
        effect = "That has changed the answer."
    else:
        effect = "The answer stands."
    if step.complete and before and before.is_complete and before.lines[0] != now.lines[0]:
        effect += f" For the earlier systems alone it is: “{before.lines[0].rstrip(':')}”"
    return f"{happened} {effect}"

"""Says which replications an incomplete call lacks, where the study cannot run them itself."""

import dataclasses

import numpy as np

from simprune._asked.requests import Best, Check, Compare, Estimate, Request
from simprune._asked.settings import Settings
from simprune._doubts import diagnostics
from simprune._kernel import BadObservation, FrontierTooLarge, Outcome, Source
from simprune._state.ledger import Ledger
from simprune._state.verdicts import FEASIBLE, Verdicts
from simprune._types import Ints
from simprune._words import counted, joined, rounded_up

from .base import feed, no_denominator

_MOST_NAMED = 5
#: Up to this many runs of a system, a plain t interval is much narrower than a guarded one.
_FEW = 30


def replications(lengths: Ints) -> str:
    least, most = lengths.min(), lengths.max()
    return f"{f'{least:,} to ' * bool(least < most)}{most:,} replication{'s' * bool(most != 1)}"


def of_recorded(ledger: Ledger, request: Request, source: Source, lengths: Ints) -> str:
    """Empty if it was the budget that ran out."""
    kernel = ledger.kernel.copy()
    waiting = ledger.start(request, on=kernel).wanted()
    spent = waiting[ledger.kernel.counts()[waiting] >= lengths[waiting]]
    if not len(spent):
        return ""
    _require_denominators(ledger, spent)
    otherwise = _if_normal(ledger, request, source, lengths)
    if (lengths[spent] < ledger.settings.first_stage).any():
        return _short_of_first_stage(ledger, request, source, lengths) + otherwise
    # A search may not have come to some systems yet, and their data tell what they will need.
    feed(kernel, source, lengths, ledger.scope(request))
    more = np.maximum(ledger.start(request, on=kernel).project() - lengths, 0)
    more[spent] = np.maximum(more[spent], 1)
    order = np.argsort(-more, kind="stable")[: np.count_nonzero(more)]
    named = len(order) if len(order) <= _MOST_NAMED + 1 else _MOST_NAMED
    parts = [
        f"{rounded_up(more[system], 2)} of {ledger.systems.describe(system)}"
        for system in order[:named].tolist()
    ]
    if len(rest := order[named:]):
        parts.append(f"{rounded_up(more[rest].sum(), 2)} among {len(rest):,} other systems")
    return (
        "The recorded data ran out. If the means so far hold, about this many more runs would "
        f"settle it: {'; '.join(parts)}. Add them to the data, or use a larger tolerance."
        f"{otherwise}"
    )


def _require_denominators(ledger: Ledger, spent: Ints) -> None:
    for each in ledger.settings.outputs:
        if each.per is not None:
            for system in spent[ledger.field("mean_per", each.name)[spent] == 0].tolist():
                raise no_denominator(ledger.systems, system, each.per, ledger.kernel.count(system))


def _trial(
    ledger: Ledger, settings: Settings, request: Request, source: Source
) -> tuple[Ledger, Outcome] | None:
    """The request in a new study of the same data; None if that would end in an error."""
    trial = Ledger.new(settings, ledger.systems, ledger.kind, ledger.known)
    trial.active = ledger.active
    run = trial.start(request)
    try:
        while run.advance(source, 1, 0.1, trial.runs.store):
            pass
        return trial, run.finish()
    except (BadObservation, FrontierTooLarge):
        return None


def _if_normal(ledger: Ledger, request: Request, source: Source, lengths: Ints) -> str:
    """What tail='normal' would decide, where runs are few and no tail has been declared."""
    settings = ledger.settings
    fewest = int(lengths.min()) // settings.batch
    undeclared = [each.name for each in settings.outputs if each.tail is None]
    if not undeclared or not 2 <= fewest <= _FEW:
        return ""
    if any(each.tail == "heavy" or each.rare for each in settings.outputs):
        return ""
    constraints = tuple(
        dataclasses.replace(each, tail="normal") if each.name in undeclared else each
        for each in settings.constraints
    )
    normal = dataclasses.replace(
        settings, constraints=constraints, bounds="adaptive", n0=fewest, verdicts_follow_mean=True
    )
    if (tried := _trial(ledger, normal, request, source)) is None:
        return ""
    trial, outcome = tried
    if any(doubt.kind == "not normal" for doubt in diagnostics.doubts(trial)):
        return " The runs are too skewed for tail='normal', which would need fewer."
    return (
        f" With tail='normal' on {joined(list(map(repr, undeclared)))}, in a new study with the "
        f"default n0, these runs would {_decided(trial, request, outcome)}. That assumes that the "
        "results of a system's runs are close to normal, as long-run averages are, with no rare "
        "bad runs."
    )


def _decided(trial: Ledger, request: Request, outcome: Outcome) -> str:
    systems = int(np.count_nonzero(trial.scope(request)))
    if not outcome.complete:
        left = len(outcome.contenders) if isinstance(request, Best) else outcome.open
        return f"give intervals, but leave {left:,} of {counted(systems, 'system')} open"
    if outcome.contenders:
        return f"choose {trial.systems.describe(outcome.contenders[0])}"
    if isinstance(request, Compare):
        return "settle every difference"
    if isinstance(request, Estimate):
        return "give every interval its half-width"
    if isinstance(request, Check):
        verdicts = Verdicts.of(trial)
        meets = trial.active.copy()
        for name, thresholds in request.thresholds.items():
            meets &= (verdicts.at(name, np.array(thresholds)) == FEASIBLE).all(axis=1)
        return f"decide every threshold, with {meets.sum():,} of {systems:,} meeting them all"
    if not outcome.found:
        return "show that no system meets the limits"
    if len(outcome.found) > 1:
        return f"find {len(outcome.found):,} sets of limits"
    limits = (
        f"{name} {trial.settings.constraint(name)._limit(threshold)}"
        for name, threshold in trial.settings.by_name(outcome.found[0][0]).items()
    )
    return f"find that {joined(list(limits))} can be met"


def _short_of_first_stage(ledger: Ledger, request: Request, source: Source, lengths: Ints) -> str:
    settings = ledger.settings
    short = np.flatnonzero((lengths < settings.first_stage) & ledger.scope(request))
    who = (
        ledger.systems.describe(int(short[0])) + " has"
        if len(short) == 1
        else f"{len(short):,} systems have"
    )
    fitting = int(lengths[short].min()) // settings.batch
    would_do = fitting > 1 and _gives_intervals(ledger, source, fitting)
    return (
        f"The recorded data ran out: {who} {replications(lengths[short])}"
        f"{' each' * (len(short) > 1)}, and n0 is {settings.n0}"
        f"{f' batches of {settings.batch}' * (settings.batch > 1)}. No system is decided with "
        f"fewer. Add runs until each has {settings.first_stage:,}"
        + f", or set n0={fitting} in a new study (delete any study file)" * would_do
        + "."
    )


def _gives_intervals(ledger: Ledger, source: Source, n0: int) -> bool:
    """Whether a first stage of this size bounds every mean of some system."""
    settings = dataclasses.replace(ledger.settings, n0=n0)
    if not settings.is_open_ended:
        return True
    trial = Ledger.new(settings, ledger.systems, ledger.kind, ledger.known)
    feed(trial.kernel, source, ledger.active * settings.first_stage, ledger.active)
    ends = [end for name in settings.output_names for end in trial.interval(name)]
    return bool(np.isfinite(ends).all(axis=0).any())


def of_told(ledger: Ledger) -> str:
    """Empty unless results wait behind one that is missing."""
    missing = {
        system: gaps[0].start
        for system in ledger.with_runs_ahead()
        if (gaps := ledger.runs.gaps(system, ledger.kernel.count(system))[0])
    }
    if not missing:
        return ""
    system, replication = next(iter(missing.items()))
    others = len(missing) - 1
    return (
        f"Replication {replication} of {ledger.systems.describe(system)} is missing, so its later "
        "results cannot be used yet"
        + f", and {others:,} more system{'s have' if others > 1 else ' has'} such a gap"
        * bool(others)
        + "."
        + " Replications are numbered from 0, not 1." * (replication == 0)
    )

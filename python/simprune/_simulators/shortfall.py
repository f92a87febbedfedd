"""Says which replications an incomplete call lacks, where the study cannot run them itself."""

import math

import numpy as np

from simprune._asked.requests import Request
from simprune._kernel import Source
from simprune._state.ledger import Ledger
from simprune._types import Ints

from .base import feed

_MOST_NAMED = 5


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
    if (lengths[spent] < ledger.settings.first_stage).any():
        return _short_of_first_stage(ledger, request, lengths)
    # A search may not have come to some systems yet, and their data tell what they will need.
    feed(kernel, source, lengths, ledger.scope(request))
    more = np.maximum(ledger.start(request, on=kernel).project() - lengths, 0)
    more[spent] = np.maximum(more[spent], 1)
    order = np.argsort(-more, kind="stable")[: np.count_nonzero(more)]
    named = len(order) if len(order) <= _MOST_NAMED + 1 else _MOST_NAMED
    parts = [
        f"{_rounded(more[system]):,} of {ledger.systems.describe(system)}"
        for system in order[:named].tolist()
    ]
    if len(rest := order[named:]):
        parts.append(f"{_rounded(more[rest].sum()):,} among {len(rest):,} other systems")
    return (
        "The recorded data ran out. If the means so far hold, about this many more runs would "
        f"settle it: {'; '.join(parts)}. Add them to the data, or use a larger tolerance."
    )


def _rounded(count: int) -> int:
    """Upwards, to two digits: a forecast has no more."""
    unit = 10 ** max(len(str(count)) - 2, 0)
    return int(math.ceil(count / unit) * unit)


def _short_of_first_stage(ledger: Ledger, request: Request, lengths: Ints) -> str:
    settings = ledger.settings
    short = np.flatnonzero((lengths < settings.first_stage) & ledger.scope(request))
    who = (
        ledger.systems.describe(int(short[0])) + " has"
        if len(short) == 1
        else f"{len(short):,} systems have"
    )
    fitting = lengths[short].min() // settings.batch
    return (
        f"The recorded data ran out: {who} {replications(lengths[short])}"
        f"{' each' * (len(short) > 1)}, and n0 is {settings.n0}"
        f"{f' batches of {settings.batch}' * (settings.batch > 1)}. No system is decided with "
        f"fewer. Add runs until each has {settings.first_stage:,}"
        + f", or set n0={fitting} in a new study (delete any study file)" * bool(fitting > 1)
        + "."
    )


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

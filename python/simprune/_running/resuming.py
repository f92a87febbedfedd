"""Checks that a stored study may go on with the simulator at hand."""

from time import perf_counter

import numpy as np

from simprune._doubts.simulator_doubts import NOT_REPEATABLE
from simprune._errors import GuaranteeWarning, warn
from simprune._simulators.base import Simulator, SourceSimulator, feed
from simprune._state.ledger import VERDICT_FIELDS, Ledger
from simprune._storage import Header, StudyFile

from .engine import Engine

#: How long opening a file waits for workers to replay it. After that, the first call does.
_SECONDS_FOR_WORKERS = 20.0


def replay(engine: Engine, file: StudyFile, header: Header, first: int = 0) -> None:
    """Runs some stored replications again, of the systems from `first` on."""
    ledger, checks = engine.ledger, engine.spot_checks
    if checks is None or not ledger.kernel.total:
        return
    used = np.flatnonzero(ledger.kernel.counts() >= ledger.settings.batch)
    checks.first = first
    checks.suspects = file.header.suspects(header, used[used >= first].tolist())
    try:
        with engine.keeping_labels():
            difference = checks.on_resume(perf_counter() + _SECONDS_FOR_WORKERS)
    finally:
        # The first call's workers must get the simulator as it is by then.
        engine.execution.close()
    if difference is not None:
        raise file.changed_simulator(difference)
    checks.first = 0


def require_same_data(file: StudyFile, ledger: Ledger, simulator: Simulator) -> None:
    """Recorded data may grow between runs, but what was consumed must stay as it was."""
    if not ledger.supply.is_recorded or not isinstance(simulator, SourceSimulator):
        return
    counts = ledger.kernel.counts()[: len(simulator.systems)]
    replay = ledger.settings.new_kernel(len(counts))
    feed(replay, simulator.source, counts, np.ones(len(counts), np.bool_))

    def is_same(position: int) -> bool:
        # Verdicts may have been reached under another tolerance.
        kept = ~np.isin(replay.stored_fields(position), VERDICT_FIELDS)
        kept |= not ledger.settings.is_open_ended
        one, other = (
            kernel.dump(position, 0, len(counts)).reshape(len(counts), -1)[:, kept]
            for kernel in (replay, ledger.kernel)
        )
        return np.array_equal(one, other, equal_nan=True)

    if replay.total != counts.sum() or not all(map(is_same, ledger.settings.output_positions)):
        raise file.mismatch("the recorded replications that it has used have changed")


def warn_if_systems_differ(ledger: Ledger, stored: Header, now: Header) -> None:
    """For the studies in which no replay can tell a parameter from a cache."""
    if not ledger.supply.is_told and NOT_REPEATABLE not in ledger.findings.doubts:
        return
    used = {*np.flatnonzero(ledger.kernel.counts()).tolist(), *ledger.backlog.systems()}
    if likely := [each for each in stored.suspects(now, sorted(used)) if each.is_likely]:
        warn(
            GuaranteeWarning(
                f"A system may have changed since the study file was made: {likely[0].change}. "
                "Its results cannot be run again to tell. If that is a parameter, undo the "
                "change or use another path; if not, pass verify=False."
            )
        )

"""Checks that a stored study may go on with the simulator at hand."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import perf_counter

import numpy as np

from simprune._asked.known_values import known_values
from simprune._doubts.simulator_doubts import never_repeats
from simprune._errors import GuaranteeWarning, InvalidValueError, warn
from simprune._simulators.base import Simulator, SourceSimulator, feed
from simprune._state.ledger import VERDICT_FIELDS, Ledger
from simprune._state.verdicts import INFEASIBLE, Verdicts
from simprune._storage import Header, StudyFile
from simprune._storage.header import Suspect
from simprune._types import Floats

from .engine import Engine

#: How long opening a file waits for workers to replay it. After that, the first call does.
_SECONDS_FOR_WORKERS = 20.0


def replay(
    engine: Engine, path: Path, answer: list[int], suspects: Sequence[Suspect] = (), first: int = 0
) -> None:
    """Runs some of the replications from `path` again, of the systems from `first` on."""
    if engine.spot_checks is None or not engine.ledger.used(first):
        return
    engine.spot_checks.expect_replay(path, suspects, first, answer)
    try:
        with engine.simulating():
            engine.spot_checks.replay(perf_counter() + _SECONDS_FOR_WORKERS)
    finally:
        # The first call's workers must get the simulator as it is by then.
        engine.execution.close()


def take_new_known(
    file: StudyFile, ledger: Ledger, stored: Mapping[str, Floats], first: int = 0
) -> None:
    """A changed price spoils no run, but it must hold for every system of the file."""
    end = min([len(ledger.systems), *map(len, stored.values())])
    if all(
        np.allclose(values[first:end], stored[name][first:end], rtol=1e-12, atol=0)
        for name, values in ledger.known.items()
    ):
        return
    if (shelf := ledger.shelf) is not None:
        try:
            further = known_values(ledger.settings.constraints, shelf.systems, end)
        except InvalidValueError as error:
            raise file.mismatch(
                "a known value has changed, and cannot be worked out for a system that was added"
            ) from error
        shelf.set_known({name: np.append(own, further[name]) for name, own in ledger.known.items()})
    ledger.unfinished.clear()
    _prune_anew(ledger)
    ledger.history.append(ledger.step("set_known"))


def _prune_anew(ledger: Ledger) -> None:
    """A system comes back if only an old price had pruned it."""
    steps = itertools.takewhile(lambda step: step.call != "restore", reversed(ledger.history))
    limits = [step.thresholds for step in steps if step.call == "prune"]
    if any(each.keys() & ledger.known.keys() for each in limits):
        excluded, verdicts = ledger.excluded, Verdicts.of(ledger)
        combinations = ({name: q for name, (q,) in each.items()} for each in limits)
        ledger.active |= np.all([verdicts.jointly(each) != INFEASIBLE for each in combinations], 0)
        ledger.active[excluded] = False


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
    if not ledger.supply.is_told and not never_repeats(ledger):
        return
    if likely := [each for each in stored.suspects(now, ledger.used()) if each.is_likely]:
        warn(
            GuaranteeWarning(
                f"A system may have changed since the study file was made: {likely[0].change}. "
                "Its results cannot be run again to tell. If that is a parameter, undo the "
                "change or use another path; if not, pass verify=False."
            )
        )

"""Doubts that the simulator is a function of its system and its `rng` alone."""

from collections.abc import Iterator

import numpy as np

from simprune._state.ledger import Ledger
from simprune._types import Bools

# Study files hold these names.
CHANGED = "changed simulator"
OTHER_SYSTEM = "changed system"
CHANGES_SYSTEM = "changes its system"
NOT_REPEATABLE = "not repeatable"
DIFFERS_IN_WORKERS = "differs in workers"
UNCHECKED = "unchecked resume"
SERIAL = "serial correlation"
REPEATED_RUNS = "repeated runs"
SHARED_SEEDS = "shared seeds"
REUSED_SEEDS = "reused seeds"
SEEDED_BY_NUMBER = "seeded by replication"
CONTRADICTED_PAIR = "contradicted difference"
CONTRADICTED = "contradicted by unused rows"

_FOR_RNG = (
    "draw every random number from rng, or seed the model with sp.integer_seed(rng); Numba has a "
    "generator of its own, so inside @sp.compiled or a jitted function that is given rng, begin "
    "with np.random.seed(rng.integers(0, 2**32)); give a command's program {seed}"
)
#: The meaning and the remedy of each kind, the most serious first.
KINDS = {
    CHANGED: (
        "no longer gives the stored observations, so the study mixes two models; it was edited "
        "after a failure, or NumPy was changed",
        "none if the outputs keep their distribution; otherwise start again with a new path",
    ),
    OTHER_SYSTEM: (
        "was resumed with a system that holds other numbers than before, and its outputs are too "
        "coarse to show whether that matters",
        "none if those numbers are only a cache; otherwise start again with a new path",
    ),
    CHANGES_SYSTEM: (
        "changes the system that it is given, so each replication runs a different one",
        "begin the model with system = copy.deepcopy(system), and start a new study",
    ),
    NOT_REPEATABLE: (
        "gave another result when a replication was run again, so the model may keep state between "
        "calls, change its system, loop over a set, or draw from a generator that is not seeded",
        "none for a measurement, such as a run time; otherwise build all state anew in each call, "
        f"leave the system as it is, and {_FOR_RNG}",
    ),
    DIFFERS_IN_WORKERS: (
        "gives other results in the workers than in this process; they import its modules afresh, "
        "and may have other settings, files, versions or orders of sets",
        "put the settings in the systems or bind them with functools.partial, sort sets, or leave "
        "out workers= and executor=; then start a new study",
    ),
    "same run every time": (
        "gave the same run every time",
        f"give each run of an outside tool its own seed; in Python, {_FOR_RNG}",
    ),
    "ignores rng": (
        "drew nothing from its rng, so runs cannot be repeated and may be dependent",
        _FOR_RNG,
    ),
    UNCHECKED: (
        "failed, or ran out of time, on replications that the study file holds, so it may not be "
        "the one that made them",
        "try it on a new path to see any failure, and open the file again once it is "
        "mended; to only look at results, use Study.open(path)",
    ),
    CONTRADICTED: (
        "has a mean in the rows that were not needed which is far outside the interval from the "
        "first rows, so the rows may be parts of one run, be sorted, or mix systems",
        "give one row for each independent run, in the order of their numbers; reduce a run's "
        "rows with step= and over_steps=, and name every factor in system=[...]",
    ),
    CONTRADICTED_PAIR: (
        "has a difference between two systems that has left the interval from earlier runs",
        "give the constraint tail='heavy', or rare= if the systems differ only in rare runs, in a "
        "new study that keeps the runs with reuse=",
    ),
    SERIAL: (
        "is much alike from one row to the next, so the rows may be steps of one run, be sorted by "
        "their results, or mix systems",
        "reduce steps with step= and over_steps=, keep runs in the order of their numbers, and "
        "name every factor in system=[...]",
    ),
    REPEATED_RUNS: (
        "was run more than once with the same seed, and the copies count as replications",
        "keep one run for each seed of a system",
    ),
    SHARED_SEEDS: (
        "was run with the same seeds for several systems, which are taken to be independent",
        "set crn=True, in a new study",
    ),
    REUSED_SEEDS: (
        "was run for an added system with the seeds of others, whose results may have suggested it",
        "none if it was planned beforehand; otherwise run it with new seeds",
    ),
    SEEDED_BY_NUMBER: (
        "is a command with {replication} and no {seed}, so an added system may get the random "
        "numbers of the others, whose results may have suggested it",
        "none if it was planned beforehand, or if that number picks nothing random; otherwise "
        "seed the program with {seed}, in a new study",
    ),
}


def has_varied(ledger: Ledger) -> Bools:
    varied = [ledger.field("varied", name) > 0 for name in ledger.settings.output_names]
    return np.asarray(np.any(varied, axis=0))


def never_repeats(ledger: Ledger) -> bool:
    """Whether no output is left by which a replay could know the simulator."""
    findings = ledger.findings
    return NOT_REPEATABLE in findings.doubts or findings.unrepeatable >= {*ledger.settings.columns}


def data_flags(ledger: Ledger) -> Iterator[tuple[str, str | None, Bools]]:
    counts = ledger.kernel.counts()
    for column in () if never_repeats(ledger) else sorted(ledger.findings.unrepeatable):
        if column in ledger.settings.columns:
            yield NOT_REPEATABLE, column, counts > 0
    pairs = [(CONTRADICTED_PAIR, *each) for each in ledger.findings.contradicted_pairs.items()]
    for kind, name, systems in [*ledger.findings.data_doubts, *pairs]:
        if kind in KINDS:
            yield kind, name, np.isin(np.arange(len(counts)), systems) & (counts > 0)


def flags(ledger: Ledger) -> Iterator[tuple[str, Bools]]:
    kernel, settings = ledger.kernel, ledger.settings
    # What spoils the systems that were tried spoils the others too.
    kinds = ledger.findings.doubts.union([NOT_REPEATABLE] * never_repeats(ledger))
    yield from ((kind, kernel.counts() > 0) for kind in kinds if kind in KINDS)

    started = kernel.counts() >= settings.first_stage
    constant = started & ~has_varied(ledger)
    # A run of zeros or ones is what a rare event looks like, and is no sign of a stuck simulator.
    telling = np.zeros_like(started)
    for constraint in settings.outputs if constant.any() else ():
        if constraint.support is None:
            telling |= ledger.field("non_binary", constraint.name) > 0
        else:
            telling |= ~np.isin(ledger.field("mean", constraint.name), constraint.support)
    drew_nothing = np.zeros_like(started)
    drew_nothing[list(ledger.drew_nothing)] = True
    yield "same run every time", constant & (telling | drew_nothing)
    yield "ignores rng", started & drew_nothing & ~constant

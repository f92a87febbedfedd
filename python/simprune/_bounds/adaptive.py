"""The adaptive bounds: confidence sequences that follow the variance and the skewness."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from simprune import reference
from simprune._asked.settings import Settings
from simprune._kernel import GUARD_ENDS
from simprune._state.ledger import Ledger
from simprune._types import Bools, Floats, Ints
from simprune._words import joined

from .base import Bounds, Flag, Observe, mirrored_supports

_SUPPORT = "give the constraint support=(lowest, highest) if it is bounded"
_BATCH = f"{_SUPPORT}, or average more replications with batch="
_KNOWN = "if it needs no simulation, give it as known=, which saves replications"
_DOUBTS = {
    "contradicted interval": (
        "has left an interval that earlier replications gave for its mean",
        f"start again with another seed, and {_BATCH}",
    ),
    "heavy tail": ("has a heavier tail than the guarantee was measured to hold for", _BATCH),
    "rare values": (
        f"had one value in nearly all of its first {GUARD_ENDS} observations, too few others to "
        "show their size",
        _BATCH,
    ),
    "never varied": (
        "never varied, so a rare value of any size may have been missed",
        f"{_KNOWN}; otherwise {_SUPPORT}",
    ),
    "always 0 or always 1": (
        "was 0 in every replication, or 1, and is taken for a rare event",
        f"give the constraint support=(0, 1) if it is one, or else its true range; {_KNOWN}",
    ),
}
#: A lognormal with sigma 1 is the heaviest tail that is measured to hold. Its sample skewness
#: passes these multiples of `_usual_skew` in at most these shares of samples.
_SKEW_LEVELS = ((1.0, 0.15), (2.0, 0.015))
_FALSE_ALARM = 0.02


class Adaptive(Bounds):
    name = "adaptive"
    weighs_doubts = True
    # A smaller first stage weakens the guard against skew, and a larger one only costs more.
    first_stages = (20,)
    # Here a few systems near a threshold make most of the cost, and take finding.
    pilot_rounds = 6
    doubts = _DOUBTS

    def flags(self, ledger: Ledger) -> Iterator[Flag]:
        settings = ledger.settings
        observations = ledger.kernel.counts() // settings.batch
        for constraint in settings.outputs:
            name = constraint.name
            low, high = ledger.field("low", name), ledger.field("high", name)
            yield Flag("contradicted interval", name, low > high)
            if constraint.support is not None:
                continue
            has_bounds = np.isfinite(low) & np.isfinite(high)
            varied, rare = ledger.field("varied", name) > 0, ledger.field("unguarded", name) > 0
            is_binary = ledger.field("non_binary", name) == 0
            yield Flag("never varied", name, has_bounds & ~varied & ~is_binary)
            # Where some system has shown both values and none any other, it is a 0/1 output.
            if not (is_binary.all() and varied.any()):
                yield Flag("always 0 or always 1", name, has_bounds & ~varied & is_binary)
            deviation, skew = (
                np.sqrt(ledger.field("variance", name)),
                np.abs(ledger.field("skewness", name)),
            )
            # Deviation times skewness is about the size of the rare values, or of the tail.
            yield Flag("rare values", name, rare, deviation * (1 + skew))
            usable = has_bounds & varied & ~rare & ~is_binary
            yield Flag(
                "heavy tail", name, _heavy(skew, observations, usable, settings), 2 * deviation
            )

    def early_warning(self, ledger: Ledger) -> str | None:
        counts, settings = ledger.kernel.counts(), ledger.settings
        started = counts >= max(settings.first_stage, 10)
        if not (started & (counts < GUARD_ENDS * settings.batch)).any():
            return None
        for name in (each.name for each in settings.outputs if each.support is None):
            varied, non_binary = (
                ledger.field(each, name)[started] for each in ("varied", "non_binary")
            )
            if non_binary.any() and not varied.any():
                return (
                    f"{name!r} has not varied within any system so far, and takes {GUARD_ENDS} "
                    f"observations of each to be believed. Remedy: {_KNOWN}."
                )
        return None

    def assumptions(self, settings: Settings) -> str:
        unbounded = [each.name for each in settings.outputs if each.support is None]
        if not unbounded:
            return "This is proved, given independent replications."
        # A batch's mean of zeros and ones is neither.
        shapes = "normal or 0/1" if settings.batch == 1 else "normal"
        return (
            f"Given independent replications, this is proved if {joined(unbounded)} "
            f"{'are' if unbounded[1:] else 'is'} {shapes}, and is measured for skewed outputs."
        )

    def reference_states(self, settings: Settings, observe: Observe, index: int) -> Iterator[Any]:
        state = reference.AdaptiveState(observe, index, _setup(settings))
        while True:
            yield state
            state.observe()

    def reference_fields(self, state: Any, column: int) -> dict[str, float]:
        return {"low": state.L[column], "high": state.U[column]}

    def reference_passes(
        self, settings: Settings, observe: Observe, index: int, q: Sequence[Sequence[float]]
    ) -> dict[str, tuple[list[list[int]], int]]:
        decisions, stages = reference.adaptive(observe, _setup(settings), q, [index])
        return {"the reference": (decisions[index], stages[index])}


def _setup(settings: Settings) -> reference.AdaptiveSetup:
    return reference.AdaptiveSetup(
        k=settings.founders,
        epsilon=[each.tolerance for each in settings.outputs],
        alpha=settings.alpha,
        n0=settings.n0,
        support=mirrored_supports(settings),
        zero_one={
            column: each._mirrored_range((0, 1)) for column, each in enumerate(settings.outputs)
        },
    )


def _usual_skew(observations: Ints) -> Floats:
    return np.asarray(np.minimum(1.1 * np.log(np.maximum(observations, 20)), 7.5))


def _heavy(skew: Floats, observations: Ints, usable: Bools, settings: Settings) -> Bools:
    """The systems with a large skew, if there are more of them than chance explains."""
    # Under common random numbers the systems are no independent witnesses.
    count = int(np.count_nonzero(usable))
    witnesses = min(count, 1) if settings.crn else count
    for multiple, chance in _SKEW_LEVELS:
        beyond = usable & (skew > multiple * _usual_skew(observations))
        share = int(np.count_nonzero(beyond)) / max(count, 1)
        # Chernoff's bound on the chance of so large a share.
        pairs = (share, chance), (1 - share, 1 - chance)
        surprise = witnesses * sum(seen * math.log(seen / due) for seen, due in pairs if seen)
        if share > chance and surprise > -math.log(_FALSE_ALARM):
            return np.asarray(beyond)
    return np.zeros_like(usable)

"""The adaptive bounds: confidence sequences that follow the variance and the skewness."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from simprune import reference
from simprune._asked.constraints import Constraint
from simprune._asked.settings import Settings
from simprune._kernel import GUARD_ENDS
from simprune._state.ledger import Ledger
from simprune._types import Bools
from simprune._words import amount, joined, series

from . import tails
from .base import Bounds, Flag, Observe, mirrored_supports

_SUPPORT = "give the constraint support=(lowest, highest) if it is bounded"
_KNOWN = "if it needs no simulation, give it as known=, which saves replications"
_REUSE = "in a new study, which keeps these runs if reuse= names this study's file"
_BATCH = f"{_SUPPORT}, or average more replications with batch=, {_REUSE}"
_RARE = "rare=p, where p is the least share of bad runs that must not be missed"
_DOUBTS = {
    "contradicted interval": (
        "has left an interval that earlier replications gave for its mean, as happens when rare "
        "runs come late",
        f"give the constraint {_RARE}, or tail='heavy' for a long tail, {_REUSE}",
    ),
    "unseen regime": (
        "has occasional runs far from the rest in other systems, and too few runs here to exclude "
        "them",
        f"give the constraint {_RARE}, {_REUSE}",
    ),
    "not normal": (
        "is skewed in the systems taken together, though tail='normal' says that it is not",
        "leave tail out and give each system at least 20 runs, or set crn=True if the systems "
        f"share their seeds, {_REUSE}",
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
#: Where fewer than 10 runs differed from the rest, so many could have.
_MOST_OTHERS = 20
#: The kernel's fields that the doubts rest on.
_OF_INTERVAL = ("mean", "variance", "low", "high")
_OF_SHAPE = ("skewness", "least", "largest", "varied", "non_binary", "unguarded")


class Adaptive(Bounds):
    name = "adaptive"
    weighs_doubts = True
    # A smaller first stage weakens the guard against skew, and a larger one only costs more.
    first_stages = (20,)
    # Here a few systems near a threshold make most of the cost, and take finding.
    pilot_rounds = 6
    doubts = _DOUBTS

    def flags(self, ledger: Ledger) -> Iterator[Flag]:
        for constraint in ledger.settings.outputs:
            yield from _Evidence(ledger, constraint).flags()

    def early_warning(self, ledger: Ledger) -> str | None:
        counts, settings = ledger.kernel.counts(), ledger.settings
        started = counts >= max(settings.first_stage, 10)
        if not (started & (counts < GUARD_ENDS * settings.batch)).any():
            return None
        for each in settings.outputs:
            if each.per is not None and not ledger.field("mean_per", each.name)[started].any():
                return (
                    f"The denominator {each.per!r} has been 0 in every replication so far. Remedy: "
                    f"see that per= of {each.name!r} names the right output."
                )
        for name in (each.name for each in settings.outputs if each.support is None):
            has_varied = ledger.field("varied", name)[started].any()
            if not has_varied and ledger.field("non_binary", name)[started].any():
                return (
                    f"{name!r} has not varied within any system so far, and takes {GUARD_ENDS} "
                    f"observations of each to be believed. Remedy: {_KNOWN}."
                )
        return None

    def assumptions(self, settings: Settings) -> str:
        unproved = [each for each in settings.outputs if not each._is_proved]
        if not unproved:
            return "This is proved, given independent replications."
        # A batch's mean of zeros and ones is neither.
        usual = "normal or 0/1" if settings.batch == 1 else "normal"
        names: dict[str, list[str]] = {}
        for each in unproved:
            shape = "normal" if each.tail == "normal" else usual
            per = each.per if len(settings.denominators) < 3 else "their denominators"
            shape = f"normal together with {per}" if each.per else shape
            names.setdefault(shape, []).append(each.name)
        conditions = [
            f"{series(each)} {'are' if each[1:] else 'is'} {shape}" for shape, each in names.items()
        ]
        measured = ["skewed outputs"] * any(each.tail != "normal" for each in unproved) + [
            f"bad runs of {each.name} as rare as {amount(100 * each.rare)}%"
            for each in unproved
            if each.rare
        ]
        otherwise = f", and is measured for {joined(measured)}" if measured else ""
        return f"Given independent replications, this is proved if {joined(conditions)}{otherwise}."

    def reference_states(self, settings: Settings, observe: Observe, index: int) -> Iterator[Any]:
        state = reference.AdaptiveState(observe, index, _setup(settings))
        while True:
            yield state
            state.observe()

    def reference_fields(self, state: Any, column: int) -> dict[str, float]:
        return {"low": state.L[column], "high": state.U[column]}

    def reference_difference(
        self, settings: Settings, one: Any, other: Any, column: int
    ) -> tuple[float, float] | None:
        return reference.difference(_setup(settings), one, other, column)

    def reference_passes(
        self, settings: Settings, observe: Observe, index: int, q: Sequence[Sequence[float]]
    ) -> dict[str, tuple[list[list[int]], int]]:
        decisions, stages = reference.adaptive(observe, _setup(settings), q, [index])
        return {"the reference": (decisions[index], stages[index])}


def _setup(settings: Settings) -> reference.AdaptiveSetup:
    outputs = list(enumerate(settings.outputs))
    return reference.AdaptiveSetup(
        k=0 if settings.space else settings.founders,
        epsilon=[each.tolerance for each in settings.outputs],
        alpha=settings.alpha,
        n0=settings.n0,
        support=mirrored_supports(settings),
        zero_one={column: each._mirrored_range((0, 1)) for column, each in outputs},
        tail={column: each.tail for column, each in outputs if each.tail},
        rare={column: each.rare * settings.batch for column, each in outputs if each.rare},
        per={
            column: len(outputs) + settings.denominators.index(each.per)
            for column, each in outputs
            if each.per
        },
        follow_mean=settings.verdicts_follow_mean,
        paired=settings.paired,
    )


class _Evidence:
    """What the kernel's state says against the bounds of one constraint."""

    def __init__(self, ledger: Ledger, constraint: Constraint) -> None:
        self._constraint, self._settings = constraint, ledger.settings
        names = _OF_INTERVAL + _OF_SHAPE * (not constraint._is_proved)
        fields = ledger.kernel.fields(names, ledger.settings.position(constraint.name))
        self._field = dict(zip(names, fields, strict=True)).__getitem__
        self._counts = ledger.kernel.counts() // ledger.settings.batch

    def flags(self) -> Iterator[Flag]:
        yield self._contradicted()
        if self._constraint._is_proved:
            return
        field = self._field
        samples = tails.Samples(
            self._counts,
            field("mean"),
            np.sqrt(field("variance")),
            *map(field, ("skewness", "least", "largest", "low", "high")),
        )
        has_bounds = np.isfinite(samples.low) & np.isfinite(samples.high)
        yield from self._ties(samples, has_bounds)
        # A mean of zeros and ones has its own bounds, which are proved.
        is_shaped = np.isfinite(samples.deviation * samples.skewness) & (field("varied") > 0)
        is_shaped &= (field("non_binary") > 0) | (self._constraint.per is not None)
        yield self._heavy(samples, is_shaped & has_bounds & (field("unguarded") == 0))
        yield from self._regimes(samples, is_shaped)
        if self._constraint.tail == "normal" and self._constraint.rare is None:
            crn, tests = self._settings.crn, len(self._settings.outputs)
            is_skewed = tails.are_skewed(samples.chosen(is_shaped), crn, tests)
            reach = np.maximum(2 * samples.deviation, samples.high - samples.low)
            yield Flag("not normal", self._constraint.name, is_shaped & is_skewed, reach)

    def _contradicted(self) -> Flag:
        """Chance takes a mean out of its interval in fewer studies than it takes the true one,
        which is a share alpha. So only a larger alpha than the usual needs a margin."""
        mean, low, high = map(self._field, ("mean", "low", "high"))
        margin = 1e-12 * np.abs(mean) + 1e-9 * self._constraint.tolerance
        if (alpha := self._settings.alpha) > 0.05:
            errors = np.sqrt(self._field("variance") / self._counts)
            margin += NormalDist().inv_cdf(1 - 0.025 / alpha) * errors
        has_left = (low > high) | (mean < low - margin) | (mean > high + margin)
        remedy = None
        if self._constraint._is_proved:
            remedy = "see that the replications are independent, and start again with another seed"
        return Flag("contradicted interval", self._constraint.name, has_left, remedy=remedy)

    def _ties(self, samples: tails.Samples, has_bounds: Bools) -> Iterator[Flag]:
        name, support, per = self._constraint.name, self._constraint.support, self._constraint.per
        varied, is_binary = self._field("varied") > 0, self._field("non_binary") == 0
        # Where some system has shown both values and none any other, it is a 0/1 output.
        fits = is_binary if per is None else (samples.least >= 0) & (samples.largest <= 1)
        is_share = bool(fits.all() and varied.any())
        is_constant = has_bounds & ~varied & (samples.size >= GUARD_ENDS)
        if support is None or per is None:
            yield Flag("never varied", name, is_constant & ~is_binary)
        if support is None and not is_share:
            yield Flag("always 0 or always 1", name, is_constant & is_binary)
        if not (is_unguarded := self._field("unguarded") > 0).any():
            return
        # Deviation times skewness is about the size of the rare values, or of the tail.
        reach = samples.deviation * (1 + np.abs(samples.skewness))
        if support is not None or is_share:
            lowest, highest = support or (0, 1)
            reach = np.fmin(reach, (highest - lowest) * _MOST_OTHERS / np.maximum(samples.size, 1))
        yield Flag("rare values", name, is_unguarded, reach)

    def _heavy(self, samples: tails.Samples, usable: Bools) -> Flag:
        constraint, is_heavy = self._constraint, self._constraint._guard == "heavy"
        usual = tails.usual_skew(samples.size[usable], is_heavy)
        if constraint.rare is not None:
            # Jumps in a share p of the runs have a skewness of about p ** -0.5.
            usual = np.maximum(usual, 2 / math.sqrt(constraint.rare * self._settings.batch))
        heavy = np.zeros_like(usable)
        multiples = np.abs(samples.skewness[usable]) / usual
        heavy[usable] = tails.too_heavy(multiples, self._settings.crn)
        remedy = None if is_heavy else f"give the constraint tail='heavy', or {_BATCH}"
        return Flag("heavy tail", constraint.name, heavy, 2 * samples.deviation, remedy=remedy)

    def _regimes(self, samples: tails.Samples, usable: Bools) -> Iterator[Flag]:
        constraint, settings = self._constraint, self._settings
        delta = 0.8 * settings.alpha / (settings.founders * len(settings.outputs))
        shaped = samples.chosen(usable)
        for side, facing in ((1, shaped), (-1, shaped.negated())):
            rises = np.zeros(len(usable))
            rises[usable], share = tails.unseen_regime(facing, delta / 4)
            if not rises.any():
                continue
            if side == constraint._sign:
                rare = min(share / settings.batch, constraint.rare or 1) / 2
                remedy = f"give the constraint rare={rare:.1g} or less, {_REUSE}"
            else:
                # These runs are good ones, which rare= does not wait for.
                n0 = math.ceil(math.log(4 / delta) / share / 10) * 10
                remedy = f"set n0={n0} or more, {_REUSE}"
            reach = rises + 2 * samples.deviation / np.sqrt(np.maximum(samples.size, 1))
            yield Flag("unseen regime", constraint.name, rises > 0, reach, side, remedy)

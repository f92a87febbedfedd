"""What an answer rests on: its runs, and how rare an event they could have missed."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from simprune._asked.constraints import Constraint
from simprune._asked.settings import Settings
from simprune._state.ledger import Ledger
from simprune._types import Bools
from simprune._words import amount, counted, joined, series, spanned

from .layout import MOST_IN_PROSE


def one_in(runs: int, alpha: float) -> int:
    """The N such that an event in 1 run of N, or more often, would almost surely have shown.

    One with probability p stays unseen in n runs with probability (1 - p)^n. That is set to alpha,
    or to 5% if alpha is larger, and N is rounded down to two digits.
    """
    whole = math.floor(-1 / math.expm1(math.log(min(alpha, 0.05)) / runs))
    return whole - whole % int(10 ** max(0, len(str(whole)) - 2))


@dataclass(frozen=True)
class Basis:
    #: The simulated constraints that the answer speaks of.
    outputs: tuple[str, ...]
    #: The fewest and the most runs of the systems on which it depends; 0 if there are none.
    least: int
    most: int
    #: The runs of the system that `best` chose, which is one of those.
    of_choice: int = 0

    @classmethod
    def of(
        cls,
        ledger: Ledger,
        names: Collection[str],
        systems: Bools,
        choice: int | None = None,
        *,
        needs_verdicts: bool = True,
    ) -> "Basis":
        """A system has no verdict before its first stage ends, so none depends on it."""
        settings, counts = ledger.settings, ledger.kernel.counts()
        outputs = tuple(name for name in settings.output_names if name in names)
        used = counts[systems & (counts >= (settings.first_stage if needs_verdicts else 1))]
        if not outputs or not len(used):
            return cls(outputs, 0, 0)
        own = 0 if choice is None else int(counts[choice])
        return cls(outputs, int(used.min()), int(used.max()), own * bool(own >= used.min()))

    def in_words(self, settings: Settings, is_complete: bool) -> str:
        if not self.outputs:
            return "It rests on known values alone."
        if not self.least:
            return "It needed no runs." if is_complete else "It rests on no runs yet."
        outputs = [*map(settings.constraint, self.outputs)]
        if self.of_choice:
            runs = f"The choice has had {counted(self.of_choice, 'run')}"
        else:
            runs = f"It rests on {spanned(np.array([self.least, self.most]), 'run')} per system"
        if not (exposed := [each for each in outputs if not each._is_proved]):
            return f"{runs}, and rare events are allowed for, since you gave the outputs' range."
        if all(each.rare for each in exposed):
            missed, rivals = self._with_rare(exposed, settings.alpha), ""
        else:
            only = exposed if len(exposed) < len(outputs) else []
            missed, rivals = self._missed(only, settings.alpha)
        return f"{runs}, {missed}{_bell_curve(exposed, settings)}.{rivals}"

    def _missed(self, only: Sequence[Constraint], alpha: float) -> tuple[str, str]:
        """A clause, and a sentence on the rivals if they have had fewer runs."""
        where = f" in {joined([each.name for each in only])}" if 0 < len(only) <= 2 else ""
        rarity = one_in(self.of_choice or self.least, alpha)
        events = f"events{where} rarer than 1 run in {rarity:,}"
        missed = f"so {events if rarity > 1 else f'even common events{where}'} may have been missed"
        if (weakest := one_in(self.least, alpha)) == rarity:
            return missed, ""
        theirs = f" (1 in {weakest:,})" if weakest > 1 else ""
        return missed, f" Some rivals needed only {counted(self.least, 'run')}{theirs}."

    def _with_rare(self, outputs: Sequence[Constraint], alpha: float) -> str:
        """`rare=` waits for bad runs only, so a system may be dropped before a good one shows."""
        share = max(each.rare or 0 for each in outputs)
        rarity = one_in(self.least, alpha)
        good = f"good ones rarer than 1 in {rarity:,}" if rarity > 1 else "even common good ones"
        if self.least < self.most:
            good += f" in a system with only {counted(self.least, 'run')}"
        return (
            f"and bad runs as rare as {amount(100 * share)}% are allowed for; rarer ones may have "
            f"been missed, as may {good}"
        )


def _bell_curve(outputs: Sequence[Constraint], settings: Settings) -> str:
    names = [each.name for each in outputs if each.tail == "normal" or not settings.is_open_ended]
    if not names:
        return ""
    are_all = len(names) > MOST_IN_PROSE and len(names) == len(outputs)
    which = "the outputs" if are_all else series(names)
    if settings.batch > 1:
        return f", and averages of {settings.batch} runs of {which} must follow a bell curve"
    return f", and it assumes that {which} follow{'s' * (len(names) == 1)} a bell curve"

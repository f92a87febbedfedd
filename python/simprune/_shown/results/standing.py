"""How far a search for the best system has come, whether or not it is complete."""

import math
from dataclasses import dataclass

import numpy as np

from simprune._asked.requests import Best
from simprune._kernel import Outcome
from simprune._running.context import Context
from simprune._state.ledger import Ledger
from simprune._state.verdicts import is_known_to_meet
from simprune._words import rounded_up, upwards, with_unit

from . import wording
from .intervals import Intervals
from .layout import MOST_IN_PROSE, About, Part
from .scorecard import Scorecard

#: With more systems, a forecast can take longer than a call with a small budget.
_MOST_FORECAST = 200_000


@dataclass(frozen=True)
class Standing:
    leader: int | None
    bound: float | None
    #: The most by which another system could beat the leader.
    regret: float
    saving: wording.Saving
    #: The leader's means in words, and whether it is known to meet the limits.
    means: str = ""
    is_feasible: bool = False
    #: A forecast of the replications still needed, and whether it covers every system.
    more: int = 0
    is_whole: bool = False

    @classmethod
    def of(cls, ledger: Ledger, request: Best, context: Context, outcome: Outcome) -> "Standing":
        leader, found = outcome.leader, (outcome.bound, outcome.regret, outcome.saving)
        if outcome.complete or leader is None:
            return cls(leader, *found)
        names = [request.objective] * (len(ledger.settings.names) > MOST_IN_PROSE)
        means = Intervals.of(ledger, np.array([leader]), names).in_words(0)
        is_feasible = is_known_to_meet(ledger, leader, request.limits)
        # The advice on recorded data says what they lack, system by system.
        # And in a Space, most runs go to plans that have yet to be chosen.
        has_advice = ledger.supply.is_recorded and context.advice
        if len(ledger.systems) > _MOST_FORECAST or has_advice or ledger.settings.space:
            return cls(leader, *found, means, is_feasible)
        counts, forecast = ledger.kernel.counts(), ledger.start(request).project()
        is_whole = not ((counts < ledger.settings.first_stage) & (forecast > counts)).any()
        more = int((forecast - counts).sum(dtype=np.float64))
        return cls(leader, *found, means, is_feasible, more, is_whole)

    def in_words(self, context: Context, request: Best, card: Scorecard) -> list[Part]:
        """The leader is first on the card. A wide one shows its verdicts in a table."""
        if self.leader is None:
            return []
        name = context.systems.name(self.leader)
        rest = f"{f', with {self.means}' * bool(self.means)}."
        close = "" if card.is_wide else card.close_sentence(0, context.settings)
        if request.limits and not card.is_wide and not (self.is_feasible and close):
            rest += f" It is {'not yet ' * (not self.is_feasible)}known to meet the limits."
        more = f"{rounded_up(self.more, 2)} more replications"
        forecast = (
            f"If the means so far hold, about {more} would settle it."
            if self.is_whole
            else f"It needs at least about {more}, and maybe many more."
        )
        lead = About("Best so far: ", name, rest)
        return [lead, close, self._reach(context, request), forecast * bool(self.more)]

    def _reach(self, context: Context, request: Best) -> str:
        objective = context.settings.constraint(request.objective)
        if self.bound is None or not math.isfinite(self.regret + self.bound):
            return "It is too early to say by how much another system could beat it."
        end = objective._mirrored(-upwards(objective._mirrored(-self.bound)))
        bound = with_unit(self.bound if objective.known is not None else end + 0.0, objective.unit)
        beyond = "below" if wording.better(objective) == "lower" else "above"
        which = " that meets the limits" * bool(request.limits)
        rest = f"No system{which} has {objective.name} {beyond} {bound}"
        if self.regret:
            most = with_unit(rounded_up(self.regret), objective.unit)
            return f"{rest}, and none could beat this one by more than {most}."
        is_sought = request.gap is not None or context.settings.space is not None
        if self.is_feasible or objective.known is None or is_sought:
            return f"{rest}, and none could beat this one."
        return f"{rest}. Pass gap=0 to find a plan that works first."

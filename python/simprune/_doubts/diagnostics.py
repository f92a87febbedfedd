"""Doubts about the guarantee, read from the kernel's state. They never change a decision."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from simprune import _bounds
from simprune._asked.requests import Stakes
from simprune._asked.systems import Systems
from simprune._bounds.base import Flag
from simprune._state.ledger import Ledger
from simprune._state.verdicts import INFEASIBLE, Verdicts
from simprune._types import Bools, Ints

from . import false_directions, simulator_doubts

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Doubt:
    kind: str
    #: None for a doubt about the simulator as a whole.
    constraint: str | None
    systems: Ints
    meaning: str = field(repr=False)
    remedy: str = field(repr=False)
    among: Systems = field(repr=False)

    def sentence(self) -> str:
        subject = "The simulator" if self.constraint is None else repr(self.constraint)
        count = len(self.systems)
        where = self.among.describe(int(self.systems[0])) if count == 1 else f"{count:,} systems"
        return f"{subject} {self.meaning} ({where}). Remedy: {self.remedy}."


def doubts(ledger: Ledger, among: Bools | None = None, stakes: Stakes | None = None) -> list[Doubt]:
    """The most serious kinds first. With `stakes`, only those that may bear on that answer."""
    bounds = _bounds.of(ledger.settings)
    flags = [flag for flag in bounds.flags(ledger) if flag.systems.any()]
    if flags and stakes is not None and bounds.weighs_doubts:
        flags = _bearing_on(stakes, flags, ledger)
    flagged = [
        *((kind, None, systems, None) for kind, systems in simulator_doubts.flags(ledger)),
        *((*flag, None) for flag in simulator_doubts.data_flags(ledger)),
        *((flag.kind, flag.constraint, flag.systems, flag.remedy) for flag in flags),
    ]
    kinds: Mapping[str, tuple[str, str]] = {**simulator_doubts.KINDS, **bounds.doubts}
    found = [
        Doubt(
            kind,
            name,
            np.flatnonzero(chosen),
            kinds[kind][0],
            remedy or kinds[kind][1],
            ledger.systems,
        )
        for kind, name, systems, remedy in flagged
        if (chosen := systems if among is None else systems & among).any()
    ]
    names = {*stakes.thresholds, *stakes.estimated} if stakes else ledger.settings.names
    against = [
        Doubt(false_directions.KIND, name, np.array(sorted(pair)), meaning, remedy, ledger.systems)
        for name, pair, meaning, remedy in false_directions.contradictions(ledger, names)
    ]
    return against + sorted(found, key=lambda doubt: list(kinds).index(doubt.kind))


def _bearing_on(stakes: Stakes, flags: list[Flag], ledger: Ledger) -> list[Flag]:
    """A doubt needs a threshold within its reach, and a system that nothing else rules out."""
    near = [flag._replace(systems=flag.systems & _is_near(flag, stakes, ledger)) for flag in flags]
    verdicts, is_out = Verdicts.of(ledger), np.zeros_like(ledger.active)
    for name, threshold in stakes.decisive.items():
        misses = verdicts.jointly({name: threshold}) == INFEASIBLE
        doubted = [flag.systems for flag in near if flag.constraint == name]
        is_out |= misses & ~np.any(doubted, axis=0)
    return [flag._replace(systems=flag.systems & ~is_out) for flag in near]


def _is_near(flag: Flag, stakes: Stakes, ledger: Ledger) -> Bools | bool:
    if flag.constraint in stakes.estimated:
        return True
    thresholds, means = (
        stakes.thresholds.get(flag.constraint, ()),
        ledger.field("mean", flag.constraint),
    )
    # The bar of `best` lies up to a tolerance on the better side of the choice's mean.
    tolerance = ledger.settings.constraint(flag.constraint).tolerance
    down, up = (tolerance if flag.side == away else flag.reach for away in (1, -1))
    below = np.searchsorted(thresholds, means - down, side="left")
    return np.asarray(below < np.searchsorted(thresholds, means + up, side="right"))


def summary(found: list[Doubt]) -> str:
    lines = "".join(f"\n- {doubt.sentence()}" for doubt in found)
    return f"The guarantee is in doubt; study.diagnose() lists the systems.{lines}"


def frame(ledger: Ledger) -> "pd.DataFrame":
    import pandas as pd

    found = doubts(ledger)
    systems = np.concatenate([np.empty(0, np.int64), *(doubt.systems for doubt in found)])
    by_row = [doubt for doubt in found for _ in doubt.systems]
    return pd.DataFrame(
        {
            **ledger.systems.columns(systems),
            "constraint": [doubt.constraint for doubt in by_row],
            "doubt": [doubt.kind for doubt in by_row],
            "remedy": [doubt.remedy for doubt in by_row],
        }
    )

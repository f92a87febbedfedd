"""Simulators that are not in this process: their results are told, or they are not at hand."""

import numpy as np

from simprune._asked.requests import Request
from simprune._doubts import unused_rows
from simprune._errors import InvalidValueError
from simprune._state.findings import DataDoubt
from simprune._state.ledger import TOLD, Ledger
from simprune._state.runs import Rows

from . import shortfall
from .base import Simulator


class ToldSimulator(Simulator):
    """A program outside Python, reached by `ask` and `tell`."""

    kind = TOLD
    can_simulate = False
    advice = "Run what ask() lists, tell() the results, and repeat the call."
    data_doubts = ()

    def contradictions(self, ledger: Ledger) -> list[DataDoubt]:
        lengths = self.at_hand(ledger)
        lengths[lengths == ledger.kernel.counts()] = 0
        parts = [ledger.runs.values(each, 0, lengths[each]) for each in np.flatnonzero(lengths)]
        if not parts:
            return []
        offsets = np.append(0, np.cumsum(lengths))
        return unused_rows.contradictions(ledger, np.concatenate(parts), offsets)

    def advice_on(self, ledger: Ledger, request: Request) -> str:
        return f"{shortfall.of_told(ledger)} {self.advice}".lstrip()

    def rows(self, system: int, start: int, count: int) -> Rows:
        raise InvalidValueError(f"No result has been told for {self.place(system, start)}.")


class MissingSimulator(Simulator):
    """Stands in where a study file is opened only to be looked at."""

    can_simulate = False
    advice = "Open the study with its simulator and repeat the call."

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger.systems, ledger.settings)
        self.kind = ledger.kind

    def rows(self, system: int, start: int, count: int) -> Rows:
        raise InvalidValueError(
            f"The study file does not hold {self.place(system, start)}, and the study was opened "
            "without its simulator. Use Study.open(path, simulator)."
        )


def stand_in(ledger: Ledger) -> Simulator:
    return (
        ToldSimulator(ledger.systems, ledger.settings)
        if ledger.supply.is_told
        else MissingSimulator(ledger)
    )

"""Simulators that are not in this process: their results are told, or they are not at hand."""

import numpy as np

from simprune._asked.requests import Request
from simprune._errors import InvalidValueError
from simprune._state.ledger import TOLD, Ledger
from simprune._types import Floats

from . import shortfall
from .base import Simulator


class ToldSimulator(Simulator):
    """A program outside Python, reached by `ask` and `tell`."""

    kind = TOLD
    can_simulate = False
    advice = "Run what ask() lists, tell() the results, and repeat the call."

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger.systems, ledger.settings)
        self._backlog = ledger.backlog

    def advice_on(self, ledger: Ledger, request: Request) -> str:
        return f"{shortfall.of_told(ledger)} {self.advice}".lstrip()

    def read(self, system: int, start: int, count: int) -> Floats:
        rows = self._backlog.read(system, start, count, len(self.settings.columns))
        if len(missing := np.flatnonzero(np.isnan(rows[:, 0]))):
            place = self.place(system, start + int(missing[0]))
            raise InvalidValueError(f"No result has been told for {place}.")
        return rows


class MissingSimulator(Simulator):
    """Stands in where a study file is opened only to be looked at."""

    can_simulate = False
    advice = "Open the study with its simulator and repeat the call."

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger.systems, ledger.settings)
        self.kind = ledger.kind

    def read(self, system: int, start: int, count: int) -> Floats:
        raise InvalidValueError(
            "The study was opened without its simulator, so it cannot repeat observations. "
            "Use Study.open(path, simulator)."
        )


def stand_in(ledger: Ledger) -> Simulator:
    return ToldSimulator(ledger) if ledger.supply.is_told else MissingSimulator(ledger)

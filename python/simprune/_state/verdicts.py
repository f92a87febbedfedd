"""Verdicts at any threshold, from two numbers per system and constraint."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simprune._asked.settings import Settings
from simprune._types import Floats, Ints

from .ledger import Ledger

FEASIBLE, INFEASIBLE, OPEN = 1, 0, -1


@dataclass(frozen=True)
class Verdicts:
    """In "at most" form, thresholds up to the first limit are infeasible and those from the
    second on are feasible. Both are NaN before a system's first stage ends."""

    settings: Settings
    limits: Mapping[str, tuple[Floats, Floats]]

    @classmethod
    def of(cls, ledger: Ledger, systems: Ints | None = None) -> "Verdicts":
        limits = {}
        for name in ledger.settings.names:
            one, two = ledger.fields(("infeasible_to", "feasible_from"), name, systems)
            limits[name] = one, two
        return cls(ledger.settings, limits)

    def at(self, name: str, thresholds: Floats) -> NDArray[np.int8]:
        """Of shape (systems, thresholds)."""
        mirrored = self.settings.constraint(name)._mirrored(thresholds)
        infeasible_to, feasible_from = self.limits[name]
        verdicts = np.full((len(infeasible_to), len(mirrored)), OPEN, dtype=np.int8)
        verdicts[mirrored <= infeasible_to[:, None]] = INFEASIBLE
        verdicts[mirrored >= feasible_from[:, None]] = FEASIBLE
        return verdicts

    def jointly(self, combination: Mapping[str, float]) -> NDArray[np.int8]:
        each = np.hstack([self.at(name, np.array([q])) for name, q in combination.items()])
        joint: NDArray[np.int8] = each.min(axis=1)
        joint[(each == INFEASIBLE).any(axis=1)] = INFEASIBLE
        return joint

    def first_feasible(self, name: str, thresholds: Floats) -> NDArray[np.intp]:
        """Each system's position in the thresholds, taken from tight to loose."""
        mirrored = np.sort(self.settings.constraint(name)._mirrored(thresholds))
        return np.searchsorted(mirrored, self.limits[name][1])


def is_known_to_meet(ledger: Ledger, system: int, limits: Mapping[str, float]) -> bool:
    return not limits or bool(
        Verdicts.of(ledger, np.array([system])).jointly(limits)[0] == FEASIBLE
    )

"""Some systems' means, with their intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simprune._asked.systems import Systems
from simprune._state.ledger import Ledger
from simprune._types import Floats, Ints

from . import wording

if TYPE_CHECKING:
    import pandas as pd

MOST_LISTED = 5


@dataclass(frozen=True)
class Intervals:
    """A snapshot of some systems: by constraint, their sample means and their intervals' ends."""

    indices: Ints
    counts: Ints
    values: Mapping[str, tuple[Floats, Floats, Floats]]
    #: None in results of earlier releases.
    units: Mapping[str, str | None] | None = None

    @classmethod
    def of(cls, ledger: Ledger, indices: Ints, names: Sequence[str] | None = None) -> "Intervals":
        values = {}
        for name in names or ledger.settings.names:
            counts, mean = ledger.fields(("replications", "mean"), name, indices)
            values[name] = mean, *ledger.interval(name, indices)
        units = {each.name: each.unit for each in ledger.settings.constraints}
        return cls(indices, counts.astype(np.int64), values, units)

    def by_constraint(self, systems: Systems, **more: Mapping[str, Any]) -> "pd.DataFrame":
        """One row per system and constraint. `more` gives further columns, by constraint."""
        import pandas as pd

        heading = pd.DataFrame(systems.columns(self.indices))
        parts = [
            heading.assign(
                constraint=name,
                mean=mean,
                low=low,
                high=high,
                replications=self.counts,
                **{column: values[name] for column, values in more.items()},
            )
            for name, (mean, low, high) in self.values.items()
        ]
        return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)

    def columns(self) -> dict[str, Any]:
        """For a frame with one row per system."""
        columns: dict[str, Any] = {"r": self.counts}
        for name, values in self.values.items():
            columns |= zip(
                (f"{part}_{name}" for part in ("mean", "low", "high")), values, strict=True
            )
        return columns

    def of_measure(self, row: int, name: str) -> str:
        """Empty if the system has no mean yet."""
        mean, low, high = (float(each[row]) for each in self.values[name])
        unit = (self.units or {}).get(name)
        return wording.estimated(mean, low, high, unit=unit) if np.isfinite(mean) else ""

    def in_words(self, row: int) -> str:
        means = {name: self.of_measure(row, name) for name in self.values}
        return ", ".join(f"{name} {mean}" for name, mean in means.items() if mean)

"""The result of `Study.plan`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from simprune._words import counted

from .base import Described
from .layout import Part

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Described):
    """What a call is expected to cost. It guarantees nothing.

    `replications` and `seconds` are for this study as it stands. `by_n0` gives the replications
    of a fresh study for each size of first stage, and `n0` is the cheapest of them.
    """

    replications: int
    seconds: float
    n0: int
    by_n0: Mapping[int, int]
    pilot_replications: int

    def to_frame(self) -> "pd.DataFrame":
        """One row per n0, with the replications of a fresh study."""
        import pandas as pd

        return pd.DataFrame({"n0": list(self.by_n0), "replications": list(self.by_n0.values())})

    def _parts(self) -> list[Part]:
        return [
            f"Forecast: about {_rounded(self.replications)} replications and "
            f"{_duration(self.seconds)}, "
            f"from a trial of {counted(self.pilot_replications, 'replication')}.",
            f"Recommended n0: {self.n0}. A new study that starts each system with that many "
            f"would take about {_rounded(self.by_n0[self.n0])} replications.",
        ]

    def _table(self) -> "pd.DataFrame":
        return self.to_frame()


def _rounded(count: int) -> str:
    return f"{int(float(f'{count:.2g}')):,}"


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.2g} seconds" if seconds < 99 else f"{seconds:.0f} seconds"

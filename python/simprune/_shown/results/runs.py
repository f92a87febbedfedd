"""The table of a study's runs."""

from typing import TYPE_CHECKING

import numpy as np

from simprune._asked.systems import Systems
from simprune._errors import warn
from simprune._kernel import MOST_OTHER_OUTPUTS
from simprune._running.recalling import Recalled
from simprune._state.ledger import Ledger
from simprune._words import counted, joined

if TYPE_CHECKING:
    import pandas as pd

_OWN_COLUMNS = ("system", "label", "replication")
_MOST_NAMED = 5


def frame(ledger: Ledger, runs: Recalled) -> "pd.DataFrame":
    import pandas as pd

    systems, columns = ledger.systems, len(ledger.settings.columns)
    if redefined := sorted(ledger.findings.redefined):
        warn(
            UserWarning(
                f"The model gave another {joined(list(map(repr, redefined)))} when an earlier run "
                "was repeated. If its definition has changed, the table mixes the two."
            )
        )
    if runs.lacking:
        warn(UserWarning(_lacking(systems, runs.lacking)))
    if len(runs.names) - columns >= MOST_OTHER_OUTPUTS:
        warn(UserWarning(f"A study keeps only the first {MOST_OTHER_OUTPUTS:,} further outputs."))
    names = [f"output_{name}" if name.casefold() in _OWN_COLUMNS else name for name in runs.names]
    is_first = np.diff(runs.systems, prepend=-1) != 0
    indices = runs.systems[is_first]
    parameters = systems.parameter_columns(indices, ["replication", *names])
    heading = pd.DataFrame({**systems.columns(indices), **parameters})
    rows = heading.take(np.cumsum(is_first) - 1).reset_index(drop=True)
    outputs = pd.DataFrame(runs.values, columns=names, copy=False)
    return pd.concat([rows.assign(replication=runs.replications), outputs], axis=1)


def _lacking(systems: Systems, lacking: dict[int, list[range]]) -> str:
    total = sum(len(gap) for gaps in lacking.values() for gap in gaps)
    parts = [
        f"replications {gaps[0].start} to {gaps[-1].stop - 1} of {systems.describe(system)}"
        for system, gaps in list(lacking.items())[:_MOST_NAMED]
    ]
    if (more := len(lacking) - len(parts)) > 0:
        parts.append(f"and those of {counted(more, 'more system')}")
    return (
        f"The table lacks {counted(total, 'run')} that the study file does not hold: "
        f"{'; '.join(parts)}. To have them again, open the study with its simulator or data: "
        "Study.open(path, simulator)."
    )

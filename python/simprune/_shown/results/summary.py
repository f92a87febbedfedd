"""The kernel's state as a frame."""

from typing import TYPE_CHECKING

import numpy as np

from simprune._state.ledger import Ledger

if TYPE_CHECKING:
    import pandas as pd

_LAST_NAMES = np.array(["", "LB", "UB"], dtype=object)


def summary(ledger: Ledger) -> "pd.DataFrame":
    import pandas as pd

    systems = pd.DataFrame(ledger.systems.columns(np.arange(len(ledger.systems))))
    parts = []
    for name in ledger.settings.names:
        variance = ledger.field("variance", name)
        part = systems.assign(
            constraint=name,
            r=ledger.kernel.counts(),
            mean=ledger.field("mean", name),
            S2=variance,
            LB=ledger.field("lower", name),
            UB=ledger.field("upper", name),
            LAST=_LAST_NAMES[ledger.field("last", name).astype(np.intp)],
            zero_variance=variance == 0,
            active=ledger.active,
        )
        parts.append(part)
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)

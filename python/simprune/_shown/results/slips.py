"""Notes on limits that are on another scale than their outputs, as a count is for a share."""

from collections.abc import Iterator

import numpy as np

from simprune._asked.requests import Combination
from simprune._state.ledger import Ledger
from simprune._words import amount

#: A percentage is at least so many times a tolerance that was meant for a share.
_TOLERANCES_IN_PERCENTAGE = 200


def notes(ledger: Ledger, limits: Combination) -> Iterator[str]:
    for name, limit in limits.items():
        constraint = ledger.settings.constraint(name)
        # Whoever gives a unit has thought about the scale.
        if constraint.known is not None or constraint.unit or not 0 < limit <= 100:
            continue
        is_percentage = limit > max(1, _TOLERANCES_IN_PERCENTAGE * constraint.tolerance)
        is_share = limit < 1 and constraint.per is None and constraint.support is None
        if not (is_percentage or is_share):
            continue
        is_started = ledger.kernel.counts() >= ledger.settings.first_stage
        if not len(means := ledger.field("mean", name)[is_started]):
            continue
        if is_percentage and means.min() >= 0 and means.max() <= 1:
            yield (
                f"Every mean of {name} lies between 0 and 1, but its limit is {amount(limit)}. If "
                f"that is a percentage, give {amount(limit / 100)}."
            )
        if is_share and means.min() > 2 and ledger.settings.batch == 1:
            firsts = ledger.field("first", name)[is_started]
            if (firsts == np.round(firsts)).all():
                yield (
                    f"{name} looks like a count, but its limit of {amount(limit)} like a share. "
                    "For a share, name the total that it is part of in the constraint's per=."
                )

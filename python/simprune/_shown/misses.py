"""How near systems come to some limits."""

import numpy as np

from simprune._asked.constraints import Constraint
from simprune._asked.requests import Combination
from simprune._state.ledger import Ledger
from simprune._types import Floats


@np.errstate(invalid="ignore")
def excess(constraint: Constraint, mean: Floats, limit: float) -> Floats:
    """How far a mean lies on the wrong side of its limit, as a share of that limit."""
    return constraint._mirrored(mean - limit) / (max(abs(limit), constraint.tolerance) or 1.0)


def worst_excess(ledger: Ledger, limits: Combination) -> Floats:
    """Each system's worst `excess` of a sample mean.

    The nearest misses have the least. A mean that is not known yet does not count.
    """
    worst = np.full(len(ledger.systems), -np.inf)
    for name, limit in limits.items():
        if np.isfinite(limit):
            constraint, mean = ledger.settings.constraint(name), ledger.field("mean", name)
            worst = np.fmax(worst, excess(constraint, mean, limit))
    return worst

"""The procedures in plain Python, sharing no code with the kernel.

Systems, constraints and observations count from 0, and every constraint is "at most": negate the
observations and thresholds of an "at least" one. `Study.cross_check` does that.

`Y(i, n)` gives observation `n` of system `i`, one value per constraint. `q[l]` lists the
thresholds of constraint `l`, and the result `Z[i][l][m]` is 1 for feasible and 0 for infeasible.
"""

from ._adaptive import AdaptiveSetup, AdaptiveState, adaptive
from ._best import best, first_feasible, within_gap
from ._pairs import compare, difference
from ._paper import MPP, Setup, SystemState, rf
from ._space import Known, cheapest_outside, cut

__all__ = [
    "MPP",
    "AdaptiveSetup",
    "AdaptiveState",
    "Known",
    "Setup",
    "SystemState",
    "adaptive",
    "best",
    "cheapest_outside",
    "compare",
    "cut",
    "difference",
    "first_feasible",
    "rf",
    "within_gap",
]

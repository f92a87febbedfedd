"""A quick, seeded subset of the paper's tables."""

import numpy as np
import pytest

from simprune._paper import experiments, inventory
from simprune._paper.reproduce import Reproduction


@pytest.mark.parametrize(
    ("table", "macros"), [("1", 600), ("2", 300), ("3", 100), ("4", 30), ("5", 200), ("n0", 12)]
)
def test_figures_lie_within_four_standard_errors(table, macros):
    for each in Reproduction(macros).simulated(table):
        if each.note:
            assert each.ours > 0.95 - 4 * np.sqrt(0.95 * 0.05 / macros)
        else:
            assert abs(each.z) < 4, each


@pytest.mark.parametrize(("multiple", "is_correct"), [(198, True), (199, True), (200, False)])
def test_a_wrong_decision_is_counted_at_exactly_one_tolerance(multiple, is_correct):
    problem = experiments._NormalProblem(np.array([0]), seed=1, epsilon=0.1)
    feasible = problem.check(problem.study(), {"y1": [199]})
    truth = experiments._NormalProblem(np.array([multiple]), seed=1, epsilon=0.1)
    assert truth.all_correct([feasible]) == is_correct


@pytest.mark.usefixtures("doubts_expected")
def test_the_inventory_passes_cost_what_table_8_says():
    study = inventory.study(seed=1)
    costs = [study.check(thresholds).replications for thresholds, _ in inventory.PASSES]
    # The spread of one run, from the standard errors in docs/reference/multipass.md.
    assert (
        abs(np.subtract(costs, [4_648_089, 9_123_765, 6_210_287]))
        < 4 * np.array([116e3, 192e3, 178e3])
    ).all()

"""The example in which Optuna proposes, and simprune certifies."""

import runpy

import numpy as np
import pytest
from scipy import stats

from helpers import ROOT


def exact(plan):
    sold = stats.poisson(100 - 15 * plan["price"]).sf(np.arange(plan["loaves"])).sum()
    return plan["price"] * sold - plan["loaves"], plan["loaves"] - sold


@pytest.mark.slow
def test_the_winner_is_the_best_of_the_candidates_by_the_exact_means():
    study, choice = runpy.run_path(ROOT / "examples" / "optuna_search.py")["main"]()
    profit, waste = np.transpose([exact(plan) for plan in study.systems])
    assert len(study.systems) > 8
    assert waste[choice.index] < 3.25
    assert profit[choice.index] >= profit[waste <= 2.75].max() - 1 > profit[0]

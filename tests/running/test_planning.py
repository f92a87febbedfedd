import numpy as np
import pytest

import simprune as sp
from helpers import GRIDS, assert_same_state, noisy, normal_model, small_study
from simprune._paper import inventory

EPSILON = 20**-0.5


def mim(seed, n0=20):
    model = sp.models.Normal(2 * EPSILON * np.arange(100))
    return sp.Study(model, constraints=[sp.AtMost("y1", EPSILON)], seed=seed, n0=n0)


@pytest.mark.usefixtures("doubts_expected")
@pytest.mark.parametrize(
    ("make", "grids", "call", "runs"),
    [
        (inventory.study, inventory.GRIDS, "tighten", 1),
        (inventory.study, inventory.GRIDS, "frontier", 1),
        (inventory.study, inventory.PASSES[0][0], "check", 1),
        (mim, {"y1": EPSILON * np.arange(1, 200, 2)}, "tighten", 30),
        (mim, {"y1": EPSILON * np.arange(1, 200, 2)}, "check", 30),
    ],
)
def test_forecast_is_within_a_factor_of_two_and_its_n0_within_a_quarter_of_the_best(
    make, grids, call, runs
):
    costs = {
        n0: np.mean([getattr(make(seed, n0=n0), call)(grids).replications for seed in range(runs)])
        for n0 in (10, 20, 50, 100, 200, 500)
    }
    for seed in range(3):
        forecast = make(seed).plan(grids, call=call)
        assert 0.5 < forecast.replications / costs[20] < 2
        assert costs[forecast.n0] < 1.25 * min(costs.values())
        assert forecast.seconds > 0


def test_the_pilot_shares_no_draw_with_the_study_and_leaves_it_untouched():
    draws = []

    def watched(mean, rng):
        draws.append(noisy(mean, rng))
        return draws[-1]

    study = small_study(watched)
    forecast = study.plan(GRIDS, order="ranked")
    pilot = {draw["a"] for draw in draws}
    assert 100 <= len(pilot) == forecast.pilot_replications <= 150
    assert (study.replications, study.simulated, study.history) == (0, 0, ())
    draws.clear()
    study.check(GRIDS)
    assert pilot.isdisjoint(draw["a"] for draw in draws)
    unplanned = small_study()
    unplanned.check(GRIDS)
    assert_same_state(study, unplanned)
    assert f"Recommended n0: {forecast.n0}" in repr(forecast)
    assert forecast.to_frame()["replications"].min() == forecast.by_n0[forecast.n0]


def test_work_already_done_is_not_forecast_again():
    study = small_study(normal_model())
    assert study.plan(GRIDS).replications > 100
    study.check(GRIDS)
    assert study.plan(GRIDS).replications == 0


@pytest.mark.parametrize("simulator", [None, sp.Recorded(np.zeros((5, 30, 2)))])
def test_a_pilot_needs_a_simulator(simulator):
    with pytest.raises(ValueError, match="needs a simulator"):
        small_study(simulator).plan(GRIDS)


@pytest.mark.parametrize("options", [{}, {"gap": 0.1}])
def test_under_a_known_objective_the_pilot_tries_only_systems_that_best_would_reach(options):
    tried = set()

    def wait(servers, rng):
        tried.add(servers)
        return {"wait": 100 / servers + rng.normal()}

    constraints = [sp.AtMost("wait", 0.2), sp.AtMost("servers", known=float)]
    study = sp.Study(
        wait, systems=range(1, 201), constraints=constraints, bounds="adaptive", seed=1
    )
    forecast = study.plan({"wait": 5.4}, objective="servers", **options)
    assert set(range(1, 19)) <= tried
    assert len(tried) <= 32
    needed = study.best("servers", {"wait": 5.4}, **options).replications
    assert 0.5 < forecast.replications / needed < 2

"""Choosing the best system, and values that are known."""

import contextlib
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import simprune as sp
from choosing import errors_of_best
from helpers import assert_same_state, run_told
from simprune import reference
from simprune._paper import inventory

PLANS = sp.grid(nurses=range(1, 5), rooms=range(1, 4))
WAIT, SERVED = sp.AtMost("wait", 0.25), sp.AtLeast("served", 0.2)
COST = sp.AtMost("cost", known={"nurses": 300, "rooms": 80})
QUESTIONS = {"known": ("cost", {"wait": 2.5}), "simulated": ("served", {"wait": 2.5, "cost": 1100})}


def clinic(plan, rng):
    capacity = plan["nurses"] * plan["rooms"]
    return {
        "wait": rng.gamma(9, 1 / capacity * 4 / 3),
        "served": rng.normal(capacity / 3 + plan["nurses"] / 9),
    }


def staffing(simulator=clinic, **options):
    defaults = {
        "systems": PLANS,
        "constraints": [WAIT, COST, SERVED],
        "bounds": "adaptive",
        "seed": 3,
    }
    return sp.Study(simulator, **{**defaults, **options})


def counts(study):
    return study.summary().groupby("system").r.first().tolist()


@pytest.mark.parametrize("bounds", ["paper", "adaptive"])
def test_a_known_objective_goes_from_the_cheapest_and_simulates_no_dearer_plan(bounds):
    study = staffing(
        lambda plan, rng: rng.normal(12 / plan["nurses"] / plan["rooms"]),
        constraints=[WAIT, COST],
        bounds=bounds,
    )
    choice = study.best("cost", {"wait": 2.5})
    assert (choice.complete, choice.index, choice.system) == (True, 5, {"nurses": 2, "rooms": 3})
    assert [count > 0 for count in counts(study)] == [True] * 6 + [False] * 6
    assert choice.to_frame().loc[0, ["nurses", "status", "mean_cost"]].tolist() == [2, "best", 840]
    assert repr(choice).startswith(
        "Best: nurses=2, rooms=3 has the lowest cost with wait at most 2.5."
    )
    setup = (reference.Setup if bounds == "paper" else reference.AdaptiveSetup)(12, [0.25])
    found = reference.first_feasible(
        lambda i, n: study.observations(i, n, 1)[0], setup, {0: 2.5}, range(12)
    )
    assert found == (5, dict(enumerate(counts(study)[:6])))


@pytest.mark.parametrize("seed", range(12))
def test_the_race_equals_the_reference(seed):
    rng = np.random.default_rng(seed)
    means = rng.uniform(0, 2, (rng.integers(2, 25), 1, 2))
    data = means + rng.gamma(4, 0.5, (len(means), 4000, 2)) - 2
    limits = [{}, {"b": 1.0}, {"b": 0.5, "a": 1.5}, {"b": -9}][seed % 4]
    study = sp.Study(
        sp.Recorded(data),
        constraints=[sp.AtMost("a", 0.6), sp.AtMost("b", 0.4)],
        bounds="adaptive",
        alpha=0.3,
    )
    choice = study.best("a", limits)
    setup = reference.AdaptiveSetup(len(data), [0.6, 0.4], alpha=0.3)
    theirs = reference.best(
        lambda i, n: data[i, n], setup, 0, {"ab".index(name): q for name, q in limits.items()}
    )
    assert choice.complete
    assert theirs == (choice.index, dict(enumerate(counts(study))))
    assert study.cross_check()


def test_recorded_data_that_end_within_a_round_may_still_settle_the_race():
    rng = np.random.default_rng(1)
    data = [rng.normal(0, 0.1, 21), *rng.normal(1, 1, (9, 500))]
    options = {"constraints": [sp.AtMost("y", 0.1)], "bounds": "adaptive"}
    assert sp.Study(sp.Recorded(data), **options).best("y").index == 0
    close = sp.Study(sp.Recorded([*data, rng.normal(0, 1, 30)]), **options).best("y")
    assert not close.complete
    assert set(close.to_frame().system) == {0, 10}


@pytest.mark.slow
def test_an_interrupted_race_goes_on_as_an_unbroken_one():
    def interrupted(plan, rng):
        if next(calls) % 97 == 96:
            raise KeyboardInterrupt
        return clinic(plan, rng)

    calls, whole, study = (
        itertools.count(),
        staffing(batch=2),
        staffing(interrupted, batch=2, verify=False),
    )
    whole.best(*QUESTIONS["simulated"])
    while not (study.history and study.history[-1].complete):
        with contextlib.suppress(KeyboardInterrupt):
            study.best(*QUESTIONS["simulated"])
    assert len(study.history) > 3
    assert_same_state(study, whole)


def test_cross_check_sees_a_choice_that_the_data_do_not_support():
    data = np.random.default_rng(1).normal([[0], [3]], 1, (2, 500))
    study = sp.Study(sp.Recorded(data), constraints=[sp.AtMost("y", 0.1)], bounds="adaptive")
    assert study.best("y").index == 0
    data[1] -= 3
    assert "may still beat the choice" in repr(study.cross_check([1]).differences)


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=list(QUESTIONS))
def test_workers_budgets_resumes_and_telling_change_nothing(question, tmp_path):
    whole = staffing()
    expected = whole.best(*question)
    assert expected.index is not None
    assert whole.best(*question).replications == 0

    with ThreadPoolExecutor(5) as executor:
        threaded = staffing(executor=executor)
        threaded.best(*question, max_replications=207)
        assert threaded.best(*question).index == expected.index
    assert_same_state(threaded, whole)

    while True:
        with staffing(path=tmp_path / "study", verify=False) as resumed:
            choice = resumed.best(*question, max_replications=whole.replications // 23)
        if choice.complete:
            break
        assert (choice.index, choice.system) == (None, None)
        assert set(choice.to_frame().status) == {"in the running"}
    assert choice.index == expected.index
    assert_same_state(resumed, whole)

    told = staffing(None)
    choice, trips = run_told(told, lambda: told.best(*question), whole)
    assert choice.index == expected.index
    assert trips <= 12
    assert_same_state(told, whole)


@pytest.mark.parametrize("objective", ["cost", "served"])
def test_if_no_system_meets_the_limits_the_nearest_misses_are_shown(objective):
    choice = staffing().best(objective, {"wait": 0.1})
    assert (choice.complete, choice.index, choice.system) == (True, None, None)
    assert choice.to_frame().loc[0, ["nurses", "rooms", "status"]].tolist() == [4, 3, "misses wait"]
    assert repr(choice).startswith("No system has wait at most 0.1. The nearest misses:")


def test_best_needs_no_limits_leaves_out_the_pruned_and_includes_a_fixed_limit():
    study = staffing()
    assert (study.best("cost").index, study.replications) == (0, 0)
    assert study.best("served").system == {"nurses": 4, "rooms": 3}
    study.prune({"cost": 600})
    assert study.best("served").system == {"nurses": 1, "rooms": 3}
    assert staffing(constraints=[sp.AtMost("wait", 0.25, fixed=2.5), COST]).best("cost").index == 5


@pytest.mark.slow
@pytest.mark.parametrize("adds", [False, True])
@pytest.mark.parametrize("shape", ["normal", "lognormal"])
def test_errors_are_within_alpha_where_it_is_hardest(shape, adds):
    runs = 60
    assert errors_of_best(shape, 6, adds, runs)[0] <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


def test_the_cheapest_inventory_policy_is_right_by_the_exact_means():
    study = inventory.adaptive_study(1)
    shortage, cost = inventory.exact_means().T
    chosen = study.best("cost", {"shortage": 0.03}).index
    assert shortage[chosen] < 0.031
    assert cost[chosen] <= cost[shortage <= 0.029].min() + 0.1
    assert study.replications < 260_000


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=list(QUESTIONS))
def test_a_forecast_of_best_is_within_a_factor_of_two(question):
    objective, limits = question
    ratios = [
        (study := staffing(seed=seed)).plan(limits, objective=objective).replications
        / study.best(*question).replications
        for seed in range(5)
    ]
    assert 0.5 < np.median(ratios) < 2


@pytest.mark.parametrize("bounds", ["paper", "adaptive"])
@pytest.mark.parametrize("kind", [sp.AtMost, sp.AtLeast])
def test_a_known_tie_meets_its_limit_also_after_rounding(kind, bounds):
    constraints = [kind("cost", known=lambda n: n * 0.1), sp.AtMost("y", 1)]
    study = sp.Study(
        lambda _, rng: rng.normal(), systems=[2, 3, 4, 1000], constraints=constraints, bounds=bounds
    )
    meets = study.check({"cost": [0.3, 3 * 0.1, 100]}).decisions["cost"]
    assert meets[1, :2].all()
    assert meets[3, 2]
    assert meets[[0, 2], 0].tolist() == ([1, 0] if kind is sp.AtMost else [0, 1])
    assert study.replications == 0
    assert study.intervals().loc[6, ["mean", "low", "high"]].tolist() == [100] * 3


@pytest.mark.parametrize(
    "call",
    [
        lambda study: study.check({"wait": 2.5, "cost": [700, 840]}),
        lambda study: study.tighten({"wait": [2.5, 5], "cost": [700, 840]}, order="ranked"),
        lambda study: study.frontier({"wait": [2.5, 5], "cost": [700, 840]}),
        lambda study: study.best("served", {"cost": 840}),
    ],
)
def test_a_system_that_a_known_value_rules_out_is_never_simulated(call):
    seen = set()
    study = staffing(lambda plan, rng: seen.add(plan["nurses"]) or clinic(plan, rng))
    result = call(study)
    assert result.complete
    assert seen == {1, 2}


@pytest.mark.usefixtures("doubts_expected")
@pytest.mark.parametrize("bounds", ["paper", "adaptive"])
def test_a_known_value_takes_no_share_of_alpha(bounds):
    studies = [staffing(constraints=each, bounds=bounds) for each in ([WAIT], [COST, WAIT])]
    assert len({study.check({"wait": 2.5}).replications for study in studies}) == 1
    assert studies[1].cross_check()


def test_a_result_pickles_without_the_known_function_and_a_file_keeps_the_values(tmp_path):
    constraints = [WAIT, sp.AtMost("cost", known=lambda plan: plan["nurses"] * 300)]
    with staffing(constraints=constraints, path=tmp_path / "study") as study:
        choice = study.best("cost", {"wait": 2.5})
    assert repr(pickle.loads(pickle.dumps(choice))) == repr(choice)
    assert sp.Study.open(tmp_path / "study").best("cost", {"wait": 2.5}).index == choice.index
    with staffing(constraints=[WAIT, COST], path=tmp_path / "study") as repriced:
        assert repriced.summary().query("constraint == 'cost'")["mean"].iloc[0] == 380


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: staffing().best("cots"), "Unknown objective 'cots'. Did you mean 'cost'"),
        (lambda: staffing().best("cost", {"wait": [1, 2]}), "must be a number"),
        (lambda: staffing().best("cost", 10), "by constraint name"),
        (lambda: staffing(bounds="paper").best("served"), "'served' needs adaptive bounds"),
        (lambda: staffing(constraints=[COST]), "nothing to simulate"),
        (lambda: sp.AtMost("cost", known=5), "function of the system, or a dict"),
        (lambda: sp.AtMost("cost", known={"a": "x"}), "price of 'a'"),
        (lambda: sp.AtMost("cost", known=len, support=(0, 1)), "needs no support"),
        *[
            (
                lambda known=known: staffing(constraints=[WAIT, sp.AtMost("cost", known=known)]),
                message,
            )
            for known, message in [
                (lambda plan: np.nan, r"'cost' for nurses=1, rooms=1.*NaN"),
                (
                    lambda plan: 1 / (plan["rooms"] - 2),
                    "nurses=1, rooms=2.*raised ZeroDivisionError",
                ),
                ({"nurse": 300}, "no parameter 'nurse'. Did you mean 'nurses'"),
            ]
        ],
    ],
)
def test_bad_input_is_refused(attempt, message):
    with pytest.raises(sp.SimpruneError, match=message):
        attempt()

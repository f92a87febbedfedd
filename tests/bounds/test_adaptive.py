"""The adaptive bounds: agreement with the reference, invariance, errors and doubts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import simprune as sp
from error_rates import OUTPUTS, measure
from helpers import CALLS, GRIDS, answer, assert_same_state, noisy, normal_model, small_study
from problems import problems
from simprune import reference
from simprune._paper import inventory

ALL_KINDS = (
    "normal",
    "integer",
    "constant",
    "rare",
    "jumpy",
    "coin",
    "bounded",
    "binary",
    "skewed",
)
BY_NAME = {output.name: output for output in OUTPUTS}


def adaptive(simulator=noisy, **options):
    return small_study(simulator, bounds="adaptive", **options)


def one_output(draw, tolerance, systems=1, seed=1, support=None, kind=sp.AtMost, **options):
    return sp.Study(
        sp.vectorized(lambda _, rng, n: draw(rng, n)),
        systems=range(systems),
        constraints=[kind("y", tolerance, support=support)],
        seed=seed,
        **{"bounds": "adaptive", "verify": False, **options},
    )


@pytest.mark.slow
@pytest.mark.usefixtures("doubts_expected")
@settings(max_examples=60, phases=[Phase.generate])
@given(problems([kind for kind in ALL_KINDS if kind != "jumpy"], bounds="adaptive"))
def test_kernel_equals_reference(problem):
    # Thresholds off the data's lattice, since the two add in different orders.
    grids = {
        each.name: [q + (each.fixed is None) / 997 for q in problem.grids[each.name]]
        for each in problem.constraints
    }
    study = problem.study()
    result = study.check(grids)
    decisions, stages = reference.adaptive(
        problem.observe, problem.setup(), problem.mirrored(grids)
    )
    for system, theirs in decisions.items():
        assert [
            result.decisions[each.name][system].tolist() for each in problem.constraints
        ] == theirs
    assert study.replications == sum(stages.values())
    assert study.cross_check()


@pytest.mark.usefixtures("doubts_expected")
@settings(max_examples=40)
@given(
    problems(ALL_KINDS, bounds="adaptive"),
    st.lists(st.integers(1, 150), min_size=1),
    st.integers(1, 3),
)
def test_cuts_threads_and_the_instruction_set_change_no_bit(problem, budgets, batch):
    within = {each.name: 0.35 for each in problem.constraints}
    whole = problem.study(batch=batch, workers=1)
    whole.estimate(within, max_replications=10**6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SIMPRUNE_PORTABLE", "1")
        cut = problem.study(batch=batch, workers=3)
    for budget in [*budgets, 10**6]:
        cut.estimate(within, max_replications=budget)
    assert_same_state(whole, cut)
    pd.testing.assert_frame_equal(whole.intervals(), cut.intervals(), check_exact=True)


@pytest.mark.parametrize("call", CALLS)
def test_every_way_to_simulate_and_resume_gives_one_answer(call, tmp_path):
    plain = adaptive()
    expected = answer(CALLS[call](plain))
    data = np.array([plain.observations(system, 0, 1500) for system in range(5)])
    recorded = adaptive(sp.Recorded(data))
    assert answer(CALLS[call](recorded)) == expected
    assert_same_state(recorded, plain)
    for _ in range(30):
        with adaptive(path=tmp_path / "study") as resumed:
            if (result := CALLS[call](resumed, max_replications=170)).complete:
                break
    assert answer(result) == expected
    assert_same_state(resumed, plain)


@pytest.mark.parametrize("name", ["normal", "lognormal", "zero-inflated"])
def test_a_shift_of_a_billion_changes_no_verdict(name):
    output, results = BY_NAME[name], []
    for shift in (0, 1e9):
        study = one_output(
            lambda rng, n, shift=shift: shift + output.draw(rng, n), output.tolerance, 30
        )
        thresholds = shift + output.mean + output.tolerance * np.array([-4, -1, 0, 1, 4])
        results.append((answer(study.check({"y": thresholds})), study.replications))
    assert results[0] == results[1]


@pytest.mark.slow
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("name", ["normal", "lognormal", "zero-inflated", "0/1, p = 0.02"])
def test_errors_are_within_alpha(name, mirrored):
    """It takes the guard against skew for the lognormal, and that against ties for the zeros."""
    runs, output = 40, BY_NAME[name].mirrored() if mirrored else BY_NAME[name]
    rates = measure(output, "adaptive", 100, runs)
    assert max(rates.wrong, rates.missed) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
    assert rates.warned <= 0.1


@pytest.mark.usefixtures("doubts_expected")
@pytest.mark.parametrize("kind", [sp.AtMost, sp.AtLeast])
def test_ties_hide_the_far_side_until_ten_others_have_come(kind):
    def interval(count):
        values = np.r_[np.full(40, 5.0), np.linspace(6, 7, 10)][None, :count]
        study = sp.Study(sp.Recorded(values), constraints=[kind("y", 0.01)], bounds="adaptive")
        study.check({"y": 5.3})
        return study.intervals().iloc[0]

    assert (interval(40).low, interval(40).high) == (-np.inf, np.inf)
    assert interval(49).low > 4
    assert interval(49).high == np.inf
    assert interval(50).high < 7


@pytest.mark.parametrize(
    ("draw", "tolerance", "threshold", "most"),
    [
        (lambda rng, n: rng.beta(31.5, 3.5, n), 0.005, 0.88, 1 / 5),
        (lambda rng, n: rng.random(n) < 0.06, 0.01, 0.05, 1.25),
        (lambda rng, n: rng.random(n) < 0.5, 0.05, 0.55, 1.25),
    ],
)
def test_support_gains_on_a_small_variance_and_costs_little_on_coins(
    draw, tolerance, threshold, most
):
    ours, theirs = (
        one_output(draw, tolerance, 100, support=(0, 1), bounds=bounds).check({"y": threshold})
        for bounds in ("adaptive", "paper")
    )
    assert ours.replications <= most * theirs.replications


def test_the_inventory_search_is_cheap_and_right():
    study = inventory.adaptive_study(1)
    found = study.tighten(inventory.GRIDS)
    assert found.thresholds == {"shortage": 0.03, "cost": 116}
    assert study.replications < 350_000
    table = study.intervals()
    exact = inventory.exact_means().ravel()
    assert ((table.low <= exact) & (exact <= table.high)).all()


@pytest.mark.parametrize(
    ("draw", "threshold", "doubt", "remedy"),
    [
        (lambda rng, n: 0 * rng.random(n), 1, "always 0 or always 1", r"support=\(0, 1\).*known="),
        (
            lambda rng, n: (rng.random(n) < 0.01) * rng.exponential(9, n),
            0.5,
            "rare values",
            "support=",
        ),
        (lambda rng, n: rng.lognormal(0, 2, n), 9, "heavy tail", "batch="),
    ],
)
def test_a_real_risk_is_one_warning_with_its_remedy(draw, threshold, doubt, remedy):
    study = one_output(draw, 0.5, 40)
    with pytest.warns(sp.GuaranteeWarning, match=remedy) as caught:
        assert "doubt" in study.check({"y": threshold}).guarantee
    assert len(caught) == 1
    assert doubt in set(study.diagnose().doubt)
    with pytest.warns(sp.GuaranteeWarning):
        study.intervals()


def test_an_interval_that_is_left_behind_is_a_doubt():
    drifting = np.r_[np.sin(np.arange(300)), np.full(3000, 5.0)][None]
    study = sp.Study(sp.Recorded(drifting), constraints=[sp.AtMost("y", 1)], bounds="adaptive")
    with pytest.warns(sp.GuaranteeWarning, match="left an interval"):
        study.estimate({"y": 1e-3})


def test_a_call_warns_only_of_the_systems_that_bear_on_its_answer():
    def model(system, rng):
        return {"a": system + rng.normal(), "b": 2.0 if system else rng.normal()}

    study = adaptive(model, systems=[0, 9], constraints=[sp.AtMost("a", 0.5), sp.AtMost("b", 0.5)])
    assert study.tighten({"a": 3, "b": 3}).indices.tolist() == [0]
    with pytest.warns(sp.GuaranteeWarning, match=r"never varied.*\(system 9\).*known="):
        study.check({"a": 3, "b": 3})
    assert study.tighten({"a": 3, "b": 3}).indices.tolist() == [0]
    assert study.diagnose().doubt.tolist() == ["never varied"]
    with pytest.warns(sp.GuaranteeWarning, match=r"never varied.*\(system 9\)"):
        study.tighten({"a": 20, "b": 3})


def test_an_event_that_other_systems_have_shown_is_no_doubt_where_it_never_came():
    study = adaptive(
        lambda p, rng: rng.random() < p, systems=[0, 0.3], constraints=[sp.AtMost("y", 0.02)]
    )
    assert study.check({"y": 0.1}).feasible({"y": 0.1}).tolist() == [0]
    assert study.diagnose().empty


def test_a_constant_output_is_named_while_the_call_is_under_way(monkeypatch):
    monkeypatch.setattr("simprune._running.call._SLICE_SECONDS", 1e-9)
    monkeypatch.setattr("simprune._running.call._EARLY_SECONDS", 0.0)
    study = adaptive(lambda cost, rng: (rng.normal(), 100 + cost), systems=range(50))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(sp.GuaranteeWarning, match=r"'b' has not varied.*known="):
            study.check({"b": 120})
    assert study.replications < 50 * 200


def test_results_say_what_is_proved_and_what_is_measured():
    assert (
        "proved if a and b are normal or 0/1, and is measured" in adaptive().check(GRIDS).guarantee
    )
    bounded = one_output(lambda rng, n: rng.random(n), 0.1, support=(0, 1)).check({"y": 1})
    assert bounded.guarantee.endswith("proved, given independent replications.")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"c": 2}, "c=2 belongs to the paper's"),
        ({"split": "threshold"}, "split='threshold' belongs"),
        ({"constraints": [sp.AtMost("a", 1e-170)]}, "too small"),
        ({"bounds": "adaptiv"}, "Did you mean 'adaptive'"),
    ],
)
def test_options_that_mean_nothing_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        small_study(**{"bounds": "adaptive", **options})


@pytest.mark.parametrize("call", CALLS)
def test_a_forecast_is_within_a_factor_of_two(call):
    model = sp.models.Normal(np.random.default_rng(1).uniform(0, 2, (60, 2)), names=["a", "b"])
    study = adaptive(model, systems=None)
    forecast = study.plan(GRIDS, call=call)
    assert 0.5 < forecast.replications / CALLS[call](study).replications < 2


def test_a_plot_of_the_bounds_ends_at_the_kernels():
    study = adaptive(normal_model())
    study.check(GRIDS)
    upper, _, lower = sp.plot.bounds(study, 2, "b").lines[:3]
    row = study.summary().query("system == 2 and constraint == 'b'").iloc[0]
    assert [lower.get_ydata()[-1], upper.get_ydata()[-1]] == pytest.approx([row.LB, row.UB])

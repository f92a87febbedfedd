"""The kernel against the paper's algorithms in plain Python."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simprune as sp
from helpers import CALLS, GRIDS, assert_same_state, normal_model, small_study
from problems import problems, split_into_passes
from simprune import reference

pytestmark = pytest.mark.usefixtures("doubts_expected")


def compare(problem, seed, seen):
    study, mpp = problem.study(), reference.MPP(problem.observe, problem.setup())
    for thresholds in split_into_passes(problem, np.random.default_rng(seed)):
        q = problem.mirrored(thresholds)
        note_cases(mpp, q, seen)
        result, expected = study.check(thresholds), mpp.run_pass(q)
        assert result.complete
        assert_same_decisions(problem, result, expected)
        assert_same_bounds(problem, study, mpp)

    q = problem.mirrored(problem.grids)
    by_rf, stages = reference.rf(problem.observe, problem.setup(), q)
    everything = study.check(problem.grids)
    assert everything.replications == 0
    assert_same_decisions(problem, everything, by_rf)
    assert mpp.run_pass(q) == by_rf
    assert study.replications == sum(stages.values())
    single = problem.study()
    single.check(problem.grids)
    assert_same_state(study, single)


def note_cases(mpp, q, seen):
    for state in mpp.states.values():
        for position, thresholds in enumerate(q):
            lower, upper = state.LB[position], state.UB[position]
            seen["zero variance"] += state.S2[position] == 0
            seen["tie"] += lower == upper and lower in thresholds
            seen[f"crossed, LAST {state.LAST[position]}"] += any(
                upper < each < lower for each in thresholds
            )


def assert_same_decisions(problem, result, expected):
    for position, each in enumerate(problem.constraints):
        if each.name in result.decisions:
            assert result.decisions[each.name].tolist() == [z[position] for z in expected.values()]


def assert_same_bounds(problem, study, mpp):
    for number, row in enumerate(study.summary().itertuples()):
        position = number % len(problem.constraints)
        state, sign = mpp.states[row.system], problem.signs[position]
        lower, upper = [sign * state.LB[position], sign * state.UB[position]][::sign]
        last = state.LAST[position] if sign > 0 else {"LB": "UB", "UB": "LB"}[state.LAST[position]]
        assert (row.r, row.LAST, row.zero_variance) == (state.r, last, state.S2[position] == 0)
        expected = [sign * state.mean(position), state.S2[position], lower, upper]
        assert [row.mean, row.S2, row.LB, row.UB] == pytest.approx(expected, abs=1e-9)


def test_kernel_equals_mpp_equals_rf():
    seen = Counter()

    @settings(max_examples=500)
    @given(problems(most_thresholds=10), st.integers(0, 1000))
    def run(problem, seed):
        compare(problem, seed, seen)

    run()
    for case in ["zero variance", "tie", "crossed, LAST LB", "crossed, LAST UB"]:
        assert seen[case] >= 3, seen


@given(problems(kinds=("coin", "bounded", "normal")), st.integers(0, 1000))
def test_with_support_multipass_equals_single_pass_and_reference(problem, seed):
    compare(problem, seed, Counter())


@given(problems(kinds=("normal", "integer", "constant", "rare")))
def test_a_shift_of_1e9_changes_no_decision(problem):
    constraints = [
        type(each)(
            each.name, each.tolerance, fixed=None if each.fixed is None else each.fixed + 1e9
        )
        for each in problem.constraints
    ]
    shifted = sp.Study(sp.Recorded(problem.data + 1e9), constraints=constraints, **problem.options)
    far = shifted.check({name: np.add(grid, 1e9) for name, grid in problem.grids.items()})
    near = problem.study().check(problem.grids)
    for name in problem.grids:
        assert (far.decisions[name] == near.decisions[name]).all()


def scripted(*values, tolerance=2, direction=sp.AtMost):
    """eta is 12, so a first stage of (0, 1) gives R(r) = 6 / tolerance - tolerance * r / 2."""
    data = np.array([[*values, *[values[-1]] * 40]], float)
    return sp.Study(sp.Recorded(data), constraints=[direction("y", tolerance)], n0=2, alpha=0.2)


@pytest.mark.parametrize(("third", "last", "verdict"), [(29, "LB", 1), (-31, "UB", 0)])
def test_between_crossed_bounds_the_earlier_bound_decides(third, last, verdict):
    study = scripted(0, 1, third, tolerance=1)
    study.check({"y": 0.5})
    row = study.summary().iloc[0]
    assert (row.r, row.LAST) == (3, last)
    assert row.UB < row.LB
    assert study.check({"y": (row.LB + row.UB) / 2}).decisions["y"].item() == verdict


@pytest.mark.parametrize("direction", [sp.AtMost, sp.AtLeast])
def test_a_tie_is_infeasible(direction):
    study = scripted(0.1, 0.1, direction=direction)
    assert study.check({"y": 0.1}).decisions["y"].item() == 0
    assert study.summary().iloc[0][["S2", "mean", "zero_variance"]].tolist() == [0, 0.1, True]


def test_a_bound_that_is_only_equalled_is_not_updated():
    # R is 0 from stage 3, whose mean is made to land exactly on the UB of stage 2.
    probe = scripted(0, 1, 0, tolerance=2.125)
    probe.check({"y": 0.5}, max_replications=2)
    upper = probe.summary().UB.item()
    candidates = [3 * upper - 1]
    for _ in range(4):
        candidates += [np.nextafter(max(candidates), 9), np.nextafter(min(candidates), 0)]
    third = next(value for value in candidates if (1 + value) / 3 == upper)
    study = scripted(0, 1, third, tolerance=2.125)
    study.check({"y": 0.5})
    assert study.summary().iloc[0][["r", "LB", "UB", "LAST"]].tolist() == [3, upper, upper, "LB"]
    # RF had found this threshold feasible at stage 2.
    assert study.check({"y": upper}).decisions["y"].item() == 1


@pytest.mark.parametrize("portable", ["0", "1"])
@pytest.mark.parametrize("stride", [1, 4, 12])
def test_equalled_bounds_leave_last_alone_in_single_steps_and_scans(portable, stride, monkeypatch):
    """Near 2**46 floats are 1/64 apart, so a stage's bound often equals the best so far."""
    monkeypatch.setenv("SIMPRUNE_PORTABLE", portable)
    data = 2.0**46 + np.random.default_rng(1).integers(-2, 3, (10, 200, 1))
    study = sp.Study(sp.Recorded(data), constraints=[sp.AtMost("y", 0.05)])
    setup, equalled = reference.Setup(10, [0.05]), Counter()
    states = [reference.SystemState(lambda i, n: data[i, n], i, setup) for i in range(10)]
    for state in states:
        state.update_bounds(0)
    study.check({"y": 2.0**46}, max_replications=200)
    while study.check({"y": 2.0**46}, max_replications=10 * stride).replications:
        for state, row in zip(states, study.summary().itertuples(), strict=True):
            while state.r < row.r:
                state.observe()
                lower, upper = state.interval(0)
                equalled.update(LB=lower == state.LB[0], UB=upper == state.UB[0])
                state.update_bounds(0)
            assert (state.LB[0], state.UB[0], state.LAST[0]) == (row.LB, row.UB, row.LAST)
    assert min(equalled["LB"], equalled["UB"]) > 50


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("options", [{}, {"batch": 3, "c": 2, "crn": True}])
def test_cross_check_agrees_after_any_call(call, options):
    study = small_study(**options)
    CALLS[call](study)
    study.prune({"a": 0.6})
    study.check({"b": [0.3, 0.5]})
    outcome = study.cross_check()
    assert outcome
    assert outcome.systems == 5
    assert outcome.decisions > 10
    assert "agrees" in repr(outcome)


def test_cross_check_notices_runs_that_are_not_those_of_the_state(monkeypatch):
    """With none kept, they are simulated again, and this simulator does not repeat."""
    monkeypatch.setattr("simprune._simulators.python.VectorizedSimulator.most_kept", 0)
    outside = np.random.default_rng(1)
    study = small_study(sp.vectorized(lambda mean, _, n: mean + outside.normal(size=(n, 2))))
    study.check(GRIDS)
    outcome = study.cross_check([1])
    assert not outcome
    assert "system 0.4" in outcome.differences[0]


@pytest.mark.parametrize("c", [1, 2, 5])
def test_the_error_rate_at_the_hardest_thresholds_is_near_alpha_and_not_above(c):
    runs, alpha, errors = 2000, 0.2, 0
    model = sp.models.Normal(np.zeros(3))
    for seed in range(runs):
        study = sp.Study(
            model, constraints=[sp.AtMost("y1", 0.1)], alpha=alpha, c=c, seed=seed, workers=1
        )
        errors += (study.check({"y1": [-0.1, 0.1]}).decisions["y1"] != [0, 1]).any()
    margin = 3 * np.sqrt(alpha * (1 - alpha) / runs)
    assert 0.8 * alpha - margin < errors / runs < alpha + margin


def test_there_is_nothing_to_cross_check_before_a_call():
    with pytest.raises(ValueError, match="Run a check"):
        small_study(normal_model()).cross_check()

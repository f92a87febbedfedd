"""Intervals, and sampling until they are narrow."""

import pickle

import numpy as np
import pytest

import simprune as sp
from helpers import GRIDS, MEANS, assert_same_state, normal_model, small_study


def adaptive(**options):
    return small_study(bounds="adaptive", **options)


def test_intervals_have_their_columns_before_and_after_a_call():
    study = adaptive()
    before = study.intervals()
    assert list(before) == ["system", "label", "constraint", "mean", "low", "high", "replications"]
    assert (before.low == -np.inf).all()
    assert before["mean"].isna().all()
    study.check(GRIDS)
    after, truth = study.intervals(), np.repeat(MEANS, 2)
    assert ((after.low < truth) & (truth < after.high) & (after.high - after.low < 2)).all()


def test_the_papers_intervals_are_its_bounds_widened_by_the_tolerance():
    study = small_study()
    study.check(GRIDS)
    assert study.intervals().low.equals(study.summary().LB - 0.3)
    assert study.intervals().high.equals(study.summary().UB + 0.3)


def test_a_fixed_constraints_interval_keeps_the_stated_probability():
    systems, alpha = 20_000, 1 - 0.8**50
    missed = 0
    for seed in range(systems // 50):
        model = sp.models.Normal(np.zeros(50))
        study = sp.Study(model, constraints=[sp.AtMost("y1", 0.2, fixed=0)], alpha=alpha, seed=seed)
        study.estimate({"y1": 0.2})
        low, high = study._ledger.interval("y1")
        missed += np.count_nonzero((low >= 0) | (high <= 0))
    assert missed / systems <= 0.2 + 3 * np.sqrt(0.2 * 0.8 / systems)


def test_estimate_stops_at_the_first_look_that_is_narrow_enough():
    study = adaptive()
    result = study.estimate({"a": 0.2, "b": 0.4}, systems=[1, 3])
    table = result.to_frame()
    assert result.complete
    assert table.reached.all()
    assert table.system.tolist() == [1, 1, 3, 3]
    assert (table.high - table.low)[::2].between(0.39, 0.4).all()
    assert result.replications == study.replications == table.replications[::2].sum()
    assert study.estimate({"a": 0.2}, systems=[3]).replications == 0
    assert "Estimated a within 0.2 and b within 0.4 for 2 systems" in repr(
        pickle.loads(pickle.dumps(result))
    )


def test_a_budget_ends_an_estimate_and_the_same_call_goes_on():
    whole, cut = adaptive(), adaptive()
    whole.estimate({"a": 0.2})
    partial = cut.estimate({"a": 0.2}, max_replications=333)
    assert (partial.complete, partial.replications) == (False, 333)
    assert "5 intervals still too wide" in repr(partial)
    cut.estimate({"a": 0.2})
    assert_same_state(whole, cut)


def test_a_relative_width_is_a_share_of_the_least_size_of_the_mean():
    model = sp.models.Normal([[-10, 0], [2, 0]], names=["a", "b"])
    table = adaptive(simulator=model, systems=None).estimate({"a": 0.05}, relative=True).to_frame()
    least = np.minimum(table.low.abs(), table.high.abs())
    assert ((table.high - table.low) / 2 / least).between(0.045, 0.05).all()


def test_a_relative_width_on_a_mean_of_zero_warns_early():
    with pytest.warns(sp.LongRunWarning, match=r"'a' for system 0\.0 may be 0.*absolute"):
        result = adaptive().estimate({"a": 0.1}, relative=True, systems=[0], max_replications=250)
    assert not result.complete


def test_the_papers_bounds_reach_no_width_below_the_tolerance():
    study = small_study(normal_model())
    assert study.estimate({"a": 0.3, "b": 0.5}).complete
    with pytest.raises(ValueError, match=r"below its tolerance of 0\.3, needs adaptive"):
        study.estimate({"a": 0.1})
    result = study.estimate({"a": 0.01}, relative=True, systems=[4])
    assert not result.complete
    assert "narrow no further" in repr(result)


def test_a_forecast_says_how_many_runs_an_estimate_needs():
    study = adaptive()
    forecast = study.plan({"a": 0.1}, call="estimate", systems=[0, 1])
    assert 0.5 < forecast.replications / study.estimate({"a": 0.1}, systems=[0, 1]).replications < 2


@pytest.mark.parametrize(
    ("within", "options", "message"),
    [
        (0.1, {}, "by its constraint's name"),
        ({}, {}, "by its constraint's name"),
        ({"c": 1}, {}, "Unknown constraint 'c'"),
        ({"a": 0}, {}, "must be above 0"),
        ({"a": np.nan}, {}, "NaN"),
        ({"a": 1}, {"systems": [5]}, "at most 4"),
        ({"a": 1}, {"systems": [None]}, "None is no system"),
        ({"a": 1}, {"systems": np.ones(5, bool)}, "not a mask"),
        ({"a": 1}, {"systems": []}, "systems is empty"),
        ({"a": 1}, {"relative": "yes"}, "True or False"),
    ],
)
def test_bad_estimates_are_refused_before_anything_changes(within, options, message):
    study = adaptive()
    with pytest.raises(sp.SimpruneError, match=message):
        study.estimate(within, **options)
    assert study.history == ()

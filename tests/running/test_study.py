"""Study and Pass as a user meets them."""

import dataclasses
import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import simprune as sp
from helpers import CONSTRAINTS, GRIDS, MEANS, answer, noisy, normal_model, small_study


def test_a_pass_decides_clear_cases_rightly_in_both_directions():
    result = small_study(systems=[0, 5]).check({"a": [7, 2, -2, 2], "b": [-2, 2, 7]})
    assert result.thresholds["a"].tolist() == [-2, 2, 7]
    assert answer(result) == {"a": [[0, 1, 1], [0, 0, 1]], "b": [[1, 0, 0], [1, 1, 0]]}
    assert result.decisions["a"].dtype == np.int8
    assert result.feasible({"a": 7, "b": 2}).tolist() == [1]


def test_counts_and_frame_agree_with_feasible():
    result = small_study().check({"a": [0.2, 1.0, 3], "b": GRIDS["b"]})
    counts = result.counts()
    assert list(zip(counts.a, counts.b, strict=True)) == list(
        itertools.product(*result.thresholds.values())
    )
    assert counts.feasible.tolist() == [
        len(result.feasible({"a": row.a, "b": row.b})) for row in counts.itertuples()
    ]
    assert counts.feasible.nunique() > 2
    frame = result.to_frame()
    assert (
        frame[frame.constraint == "b"].decision.tolist() == result.decisions["b"].ravel().tolist()
    )


def test_results_are_snapshots_that_cannot_be_changed():
    study = small_study()
    partial = study.check(GRIDS, max_replications=110)
    study.check(GRIDS)
    assert (partial.decisions["a"] == -1).any()
    assert "Incomplete" in repr(partial)
    with pytest.raises(ValueError, match="read-only"):
        partial.decisions["a"][0, 0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        partial.complete = True
    with pytest.raises(TypeError, match="cannot be changed"):
        study.history[0].thresholds["a"] = (1,)
    with pytest.raises(TypeError, match="path="):
        pickle.dumps(study)
    assert answer(pickle.loads(pickle.dumps(partial))) == answer(partial)


def test_prune_sets_aside_only_what_is_known_and_restore_undoes_it():
    study = small_study()
    assert not len(study.prune({"a": -100}))
    first = study.check({"a": 0.6})
    pruned, spent = study.prune({"a": 0.6}), study.summary().r
    assert study.active.tolist() == first.feasible({"a": 0.6}).tolist()
    second = study.check({"b": [-5, *np.arange(0, 2, 0.1)]})
    assert second.complete
    assert second.feasible({"b": -5}).tolist() == study.active.tolist()
    grew = study.summary().r > spent
    assert set(study.summary().system[grew]).isdisjoint(pruned)
    assert grew.any()
    study.restore()
    assert len(study.active) == len(MEANS)
    assert [(step.call, step.active) for step in study.history] == [
        ("prune", 5),
        ("check", 5),
        ("prune", 5 - len(pruned)),
        ("check", 5 - len(pruned)),
        ("restore", 5),
    ]


def test_feasible_takes_other_thresholds_only_if_they_are_settled():
    study = small_study()
    first = study.check({"a": 0.6})
    assert len(study.check({"b": -50}).feasible({"a": 0.6, "b": -50})) == len(
        first.feasible({"a": 0.6})
    )
    with pytest.raises(ValueError, match="did not test"):
        first.feasible({"a": 1.6})


def test_a_fixed_threshold_joins_every_pass_and_is_the_only_one():
    study = small_study(constraints=[sp.AtMost("a", 0.3, fixed=1), CONSTRAINTS[1]])
    assert study.check({"b": 0.5}).thresholds["a"].tolist() == [1]
    assert list(study.check({}).thresholds) == ["a"]
    assert study.tighten({"b": GRIDS["b"]}).thresholds["a"] == 1
    for attempt in (study.check, study.prune, study.tighten, study.frontier):
        with pytest.raises(ValueError, match=r"fixed at 1\.0, so testing 2\.0 would void"):
            attempt({"a": 2})


def test_the_summary_mean_covers_every_replication():
    study = small_study(constraints=[sp.AtMost("a", 0.1), sp.AtLeast("b", 5)])
    study.check({"a": 0.4})
    row = study.summary().query("system == 1 and constraint == 'b'").iloc[0]
    observed = study.observations(1, 0, row.r)[:, 1]
    assert row.r > 100
    assert row.UB <= row.LB
    assert [row["mean"], row.S2] == pytest.approx([observed.mean(), observed[:20].var(ddof=1)])


def test_a_drawn_seed_repeats_the_study():
    study = small_study(seed=None)
    assert study.seed != small_study(seed=None).seed
    assert (study.observations(1, 0, 5) == small_study(seed=study.seed).observations(1, 0, 5)).all()


@pytest.mark.parametrize(
    ("systems", "labels"),
    [
        (sp.grid(mean=[0, 5]), ["mean=0", "mean=5"]),
        ({"low": {"mean": 0}, "high": {"mean": 5}}, ["low", "high"]),
        (pd.DataFrame({"mean": [0, 5]}, index=["low", "high"]), ["low", "high"]),
        (pd.Series({"low": {"mean": 0}, "high": {"mean": 5}}), ["low", "high"]),
        (pd.Series(sp.grid(mean=[0, 5])), ["mean=0", "mean=5"]),
        (pl.DataFrame({"mean": [0, 5]}), ["mean=0", "mean=5"]),
        (({"mean": mean} for mean in (0, 5)), ["mean=0", "mean=5"]),
    ],
)
def test_systems_come_in_many_forms(systems, labels):
    study = small_study(lambda system, rng: noisy(system["mean"], rng), systems=systems)
    assert study.tighten({"a": [2]}).systems == [{"mean": 0}]
    assert study.summary().label.unique().tolist() == labels


def test_grid_filters_and_keeps_the_first_axis_outermost():
    systems = sp.grid(
        lambda system: system["s"] < system["S"], s=np.arange(1, 3), S=[2, 3], name="x"
    )
    assert [tuple(system.values()) for system in systems] == [(1, 2, "x"), (1, 3, "x"), (2, 3, "x")]


@pytest.mark.parametrize(
    "thresholds",
    [
        range(2),
        np.array([0, 1], np.float32),
        pd.Series([1, 0], index=[5, 6]),
        {False, True},
        (np.int8(0), 1.0),
        iter([0, 1]),
    ],
)
def test_numbers_and_lists_come_in_many_forms(thresholds):
    constraints = [sp.AtMost("a", np.float32(0.5)), sp.AtLeast("b", True)]
    study = small_study(
        constraints=constraints,
        n0=np.int64(20),
        alpha=np.float64(0.05),
        c=1.0,
        seed=np.uint64(7),
        crn=np.False_,
    )
    result = study.check({"a": thresholds}, max_replications=1e6, timeout=np.float32(60))
    expected = small_study(constraints=[sp.AtMost("a", 0.5), sp.AtLeast("b", 1)]).check(
        {"a": [0, 1]}
    )
    assert answer(result) == answer(expected)
    assert result.feasible(pd.Series({"a": 1})).tolist() == expected.feasible({"a": 1}).tolist()


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"alpha": 0}, ValueError, "alpha must be between 0 and 1, not 0"),
        ({"alpha": 95}, ValueError, "not 95"),
        ({"alpha": np.nan}, ValueError, "alpha"),
        ({"alpha": "0.05"}, TypeError, "'0.05'"),
        ({"alpha": 1e-300, "n0": 2}, ValueError, "could never finish"),
        ({"n0": 1}, ValueError, "n0.* at least 2, not 1"),
        ({"n0": 2.5}, ValueError, "whole number, not 2.5"),
        ({"c": 0}, ValueError, "c must be at least 1"),
        ({"batch": 0}, ValueError, "batch"),
        ({"seed": -1}, ValueError, "seed"),
        ({"seed": 2**64}, ValueError, "seed"),
        ({"crn": "no"}, TypeError, "crn"),
        ({"split": "thresholds"}, ValueError, "Did you mean 'threshold'"),
        ({"workers": 0}, ValueError, "workers"),
        ({"executor": 4}, TypeError, "executor"),
        ({"progress": "yes"}, TypeError, "progress"),
        ({"path": 3}, TypeError, "path"),
        ({"systems": []}, ValueError, "systems is empty"),
        ({"systems": None}, ValueError, "systems is missing"),
        ({"systems": {1, 2}}, TypeError, "must have an order"),
        ({"systems": 5}, TypeError, "not 5"),
        ({"constraints": []}, ValueError, "constraints is empty"),
        ({"constraints": ["a"]}, TypeError, "AtMost"),
        ({"constraints": [sp.AtMost("a", 1), sp.AtLeast("a", 1)]}, ValueError, "named 'a'"),
        ({"simulator": 3}, TypeError, "not 3"),
        ({"simulator": lambda system: 0}, TypeError, r"f\(system, rng\)"),
        ({"simulator": sp.models.Inventory}, TypeError, "not its class"),
        ({"simulator": normal_model(), "systems": [1]}, ValueError, "brings 5 systems"),
    ],
)
def test_bad_settings_are_refused(options, kind, message):
    with pytest.raises(kind, match=message) as caught:
        small_study(**options)
    assert isinstance(caught.value, sp.SimpruneError)


@pytest.mark.parametrize(
    "options",
    [{"tolerance": bad} for bad in (0, -1, np.inf, np.nan, None, "1")]
    + [{"fixed": np.nan}, {"support": (1, 0)}, {"support": 1}, {"support": (0, np.inf)}],
)
def test_bad_constraints_are_refused(options):
    with pytest.raises(sp.SimpruneError, match="of 'wait'"):
        sp.AtMost("wait", **{"tolerance": 1, **options})


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda study: study.check({"A": 1}), "Unknown constraint 'A'. Did you mean 'a'"),
        (lambda study: study.check({"a": 1, "b": [1, np.nan]}), "'b' include NaN"),
        (lambda study: study.check({"a": ["1"]}), "'1'"),
        (lambda study: study.check({"a": None}), "None"),
        (lambda study: study.check({"a": [[1, 2]]}), "flat list"),
        (lambda study: study.check({}), "no thresholds"),
        (lambda study: study.check([1, 2]), "by constraint name"),
        (lambda study: study.check(GRIDS, max_replications=-1), "max_replications"),
        (lambda study: study.check(GRIDS, timeout=-1), "timeout"),
        (lambda study: study.prune({"a": [1, 2]}), "must be a number"),
        (lambda study: study.prune({}), "empty"),
        (lambda study: study.observations(5, 0, 1), "at most 4, not 5"),
        (lambda study: study.observations(0, -1, 1), "start"),
        (lambda study: study.ask(), "without a simulator"),
    ],
)
def test_bad_calls_change_nothing(attempt, message):
    study = small_study()
    with pytest.raises(sp.SimpruneError, match=message):
        attempt(study)
    assert (study.replications, study.history) == (0, ())


@pytest.mark.parametrize("simulator", [noisy, normal_model()])
def test_an_astronomic_worst_case_is_announced_before_the_wait(simulator):
    study = small_study(simulator, constraints=[sp.AtMost("a", 1e-9)])
    # Warnings are errors in these tests, which is all that ends this call.
    with pytest.raises(
        sp.LongRunWarning, match=r"tolerance=1e-09 on 'a'.* up to \d(\.\d)?e\+\d\d more"
    ):
        study.check({"a": 0.4})


def test_progress_reaches_a_callback_and_a_bar(capsys):
    reports = []
    result = small_study(progress=reports.append).check(GRIDS)
    assert (reports[-1].replications, reports[-1].open, reports[-1].active) == (
        result.replications,
        0,
        5,
    )
    for progress, is_shown in [(True, True), (None, False)]:
        study = small_study(normal_model(), constraints=[sp.AtMost("a", 1e-7)], progress=progress)
        with pytest.warns(sp.LongRunWarning):
            study.check({"a": 0.4}, timeout=1.1)
        assert ("/5 systems" in capsys.readouterr().err) == is_shown


def test_a_study_refuses_a_second_call_while_one_runs():
    study = small_study(progress=lambda _: study.restore())
    with pytest.raises(sp.SimpruneError, match="middle of another call"):
        study.check(GRIDS)


def test_notebook_views_escape_labels():
    study = small_study(systems={"<script>": 0})
    for result in (study.tighten({"a": [5]}), study.frontier({"a": [5]})):
        assert "&lt;script&gt;" in result._repr_html_()
        assert "<script>" not in result._repr_html_()
    assert "<table" in study.check(GRIDS)._repr_html_()

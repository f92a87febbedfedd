"""Adding systems and changing tolerances, also in a script that is run again."""

import os
import types

import numpy as np
import pandas as pd
import pytest

import simprune as sp
from helpers import (
    CONSTRAINTS,
    GRIDS,
    MEANS,
    answer,
    assert_same_state,
    noisy,
    run_told,
    small_study,
)
from simprune import reference

COST = sp.AtMost("cost", known=lambda mean: 10 - mean)


def adaptive(simulator=noisy, **options):
    return small_study(simulator, **{"bounds": "adaptive", **options})


def seed_and_draw(_, rng):
    return sp.integer_seed(rng), rng.random()


def test_add_keeps_apart_and_accepts_what_a_new_study_does():
    study = adaptive(systems=sp.grid(x=[1, 2]))
    given = [{"x": 1.0}, {"x": True}, {"x": np.int64(1)}, {"x": 1, "gamma": 0.1}, (1, 2)]
    assert study.add(given).tolist() == study.add(given).tolist() == [2, 3, 0, 4, 5]


def test_add_appends_what_is_new_and_gives_every_index():
    study = adaptive(systems=sp.grid(x=[1, 2], y=0))
    assert study.add([{"y": 0, "x": 2}, {"x": 3, "y": 0}, {"x": 3, "y": 0}]).tolist() == [1, 2, 2]
    assert study.add(pd.DataFrame({"x": [3, 4], "y": 0}, index=[7, 9])).tolist() == [2, 3]
    assert [step.systems for step in study.history] == [(2,), (3,)]
    named = adaptive(systems={"lean": 1})
    assert named.add({"ample": 2, "lean": 1}).tolist() == [1, 0]
    assert named.intervals().label.tolist() == ["lean", "lean", "ample", "ample"]


@pytest.mark.parametrize("candidate", [{"x": 0.0}, np.zeros(1), [0.0]], ids=type)
def test_a_candidate_that_an_optimiser_changes_in_place_is_a_new_system_each_time(candidate):
    key = "x" if isinstance(candidate, dict) else 0
    study = adaptive(lambda each, rng: noisy(each[key], rng), systems=[candidate])
    for index, value in enumerate([3, 5, 9], start=1):
        candidate[key] = value
        assert study.add([candidate]).tolist() == [index]
        assert study.best("b").system[key] == value
    assert [each[key] for each in study.systems] == [0, 3, 5, 9]


def test_an_object_that_was_changed_after_it_was_run_is_refused():
    plan = types.SimpleNamespace(mean=1)
    study = adaptive(lambda each, rng: noisy(each.mean, rng), systems=[plan])
    study.check(GRIDS)
    plan.mean = 2
    with pytest.raises(ValueError, match="has been changed since it was run"):
        study.add([plan])


def test_systems_that_come_back_from_the_file_are_spot_checked(tmp_path):
    def run(last_mean):
        with adaptive(
            lambda mean, rng: noisy(last_mean if mean == 7 else mean, rng), path=tmp_path / "study"
        ) as study:
            study.add([7])
            return study.best("b").index

    assert run(7) == run(7) == 5
    with pytest.raises(sp.StudyFileError, match="has changed"):
        run(-7)


def test_objects_that_hold_something_new_each_run_are_added_again(tmp_path):
    def plan_of(mean, token):
        return lambda: (mean, token)

    def run(*means):
        plans = [plan_of(mean, os.urandom(4)) for mean in means]
        with adaptive(
            lambda plan, rng: noisy(plan()[0], rng), systems=plans[:1], path=tmp_path / "study"
        ) as study:
            return study.add(plans[1:]).tolist(), study.check(GRIDS).replications

    assert run(0, 1, 2)[0] == [1, 2]
    assert run(0, 1, 2) == ([1, 2], 0)
    with pytest.raises(sp.StudyFileError, match="has changed"):
        run(0, 1, 3)


def test_a_system_that_was_added_by_mistake_does_not_block_the_file(tmp_path):
    def run(added):
        with adaptive(
            lambda n, rng: noisy(1 / n, rng), systems=[1], path=tmp_path / "study"
        ) as study:
            study.add([added])
            return study.best("a").system

    with pytest.raises(sp.SimulatorError):
        run(0)
    assert run(10) == run(10) == 10


def test_asking_the_same_before_and_after_adding_survives_interruptions(tmp_path):
    def run(path, budget=None):
        with adaptive(path=path, verify=False) as study:
            study.best("b")
            study.add([1.7, 1.65, 1.5])
            return study, study.best("b", max_replications=budget).complete

    whole, _ = run(None)
    while not (outcome := run(tmp_path / "study", 131))[1]:
        pass
    assert_same_state(outcome[0], whole)


def test_recorded_data_of_a_present_system_go_on_or_are_refused():
    data = np.random.default_rng(1).normal([[0], [0.5], [9]], 1, (3, 900))
    study = sp.Study(
        sp.Recorded(data[:2, :25]), constraints=[sp.AtMost("y", 0.2)], bounds="adaptive"
    )
    assert not study.best("y").complete
    with pytest.raises(ValueError, match="system 0 already, with other data"):
        study.add(sp.Recorded(data[2:]))
    assert study.add(sp.Recorded(data)).tolist() == [0, 1, 2]
    assert study.best("y").index == 0


def test_closures_are_told_apart_by_what_they_hold():
    def policy(level):
        return lambda: level

    study = adaptive(systems=[policy(1)])
    assert study.add([policy(2), policy(1), study.systems[0]]).tolist() == [1, 0, 0]


@pytest.mark.parametrize("crn", [False, True])
def test_streams_and_seeds_stay_and_added_systems_have_their_own(crn):
    study = adaptive(seed_and_draw, crn=crn)
    before = np.array([study.observations(system, 0, 300) for system in range(5)])
    study.add(range(10, 50))
    after = np.array([study.observations(system, 0, 300) for system in range(45)])
    assert (after[:5] == before).all()
    for column in (0, 1):
        assert len(np.unique(after[:, :, column])) == 300 * (41 if crn else 45)


@pytest.mark.parametrize(
    "model", [sp.models.Inventory([(20, 40)]), sp.models.FlowLine([(1, 2, 3, 4, 5)], 5, 5)]
)
def test_a_built_in_model_gains_systems_on_streams_of_their_own(model, tmp_path):
    first, name = model._systems().items[0], model.names[0]
    second = (*first[:-1], first[-1] + 1)
    options = {"constraints": [sp.AtMost(name, 0.3)], "bounds": "adaptive", "seed": 1}
    for _ in range(2):
        with sp.Study(model, **options, crn=True, path=tmp_path / "study") as study:
            assert study.add([second, first]).tolist() == [1, 0]
            study.check({name: 5})
    apart = sp.Study(model._with_tuples([first, second]), **options)
    assert (study.observations(1, 0, 30) == apart.observations(1, 0, 30)).all()
    assert study.history[-1].replications == 0


def test_the_shares_of_all_systems_sum_to_alpha():
    setup = reference.AdaptiveSetup(5, [1])
    assert 0.04999 < sum(map(setup.delta, range(100_000))) < 0.05
    study = adaptive()
    study.add([2.0, 2.4])
    study.check(GRIDS)
    assert study.cross_check()


def test_a_new_tolerance_keeps_every_observation_and_decides_afresh():
    study, tight = adaptive(), adaptive(constraints=[sp.AtMost("a", 0.05), CONSTRAINTS[1]])
    study.check({"a": 0.7})
    before = study.intervals()
    study.set_tolerances({"a": 0.05})
    assert study.constraints[0].tolerance == 0.05
    pd.testing.assert_frame_equal(study.intervals(), before)
    assert not study.check({"a": 0.7}, max_replications=0).complete
    assert answer(study.check({"a": 0.7})) == answer(tight.check({"a": 0.7}))
    assert study.replications == tight.replications
    assert study.cross_check()
    study.set_tolerances({"a": 5})
    assert study.check({"a": np.arange(-1, 3, 0.01)}).replications == 0


def script(path, simulator=noisy, stop_after=None, **options):
    """With `stop_after`, it ends once the study has so many replications, as a kill would."""
    answers = []
    with adaptive(simulator, constraints=[*CONSTRAINTS, COST], path=path, **options) as study:
        for change, call in [
            (lambda: None, lambda **budget: answer(study.check(GRIDS, **budget))),
            (
                lambda: study.add(np.arange(70) / 30 + 0.01),
                lambda **budget: study.best("cost", {"a": 1}, **budget).index,
            ),
            (
                lambda: study.set_tolerances({"b": 0.2}),
                lambda **budget: study.best("b", {"a": 1.5}, **budget).index,
            ),
            (lambda: study.add([1.45]), lambda **budget: answer(study.check({"b": 1.0}, **budget))),
        ]:
            change()
            left = (
                None
                if stop_after is None
                else max(0, stop_after - sum(step.replications for step in study.history))
            )
            answers.append(call(max_replications=left))
            if not study.history[-1].complete:
                break
    return study, answers


def test_a_script_can_be_run_again_on_its_file(tmp_path):
    first, expected = script(tmp_path / "study")
    again, answers = script(tmp_path / "study")
    assert_same_state(again, first)
    assert [len(answers[0]["a"]), *answers[1:]] == [5, *expected[1:]]
    viewer = sp.Study.open(tmp_path / "study")
    assert_same_state(viewer, first)
    assert viewer.constraints[1].tolerance == 0.2


def test_a_script_that_is_stopped_many_times_ends_as_an_unbroken_one(tmp_path):
    whole, expected = script(None)
    for stop in np.linspace(100, whole.replications - 1, 9).astype(int):
        script(tmp_path / "study", stop_after=stop, verify=False)
    resumed, answers = script(tmp_path / "study")
    assert answers[1:] == expected[1:]
    assert_same_state(resumed, whole)


def test_the_first_call_shows_its_own_systems_and_the_file_forgets_none(tmp_path):
    whole, _ = script(tmp_path / "study")
    with adaptive(constraints=[*CONSTRAINTS, COST], path=tmp_path / "study") as study:
        assert list(study.systems) == MEANS
        study.estimate({"a": 0.1}, systems=[0])
    viewer = sp.Study.open(tmp_path / "study")
    assert viewer.intervals()[3:].equals(whole.intervals()[3:])
    assert viewer.constraints[1].tolerance == 0.3
    with adaptive(constraints=[*CONSTRAINTS, COST], path=tmp_path / "study") as study:
        assert study.add([9.0]).tolist() == [76]
        assert study.replications == viewer.replications
        assert study.active.tolist() == [0, 1, 2, 3, 4, 76]


def test_a_longer_list_or_another_tolerance_just_goes_on(tmp_path):
    with adaptive(path=tmp_path / "study") as study:
        study.check(GRIDS)
    changes = {"systems": [*MEANS, 2.0], "constraints": [sp.AtMost("a", 0.2), CONSTRAINTS[1]]}
    with adaptive(path=tmp_path / "study", **changes) as grown:
        grown.check(GRIDS)
    same = adaptive()
    same.check(GRIDS)
    same.set_tolerances({"a": 0.2})
    same.add([2.0])
    same.check(GRIDS)
    assert_same_state(sp.Study.open(tmp_path / "study"), same)
    for change, message in [
        ({"systems": MEANS[:4]}, "6 systems and are now 4"),
        ({"systems": [2.0, *MEANS]}, "index 0 was"),
        ({"alpha": 0.1}, "alpha was"),
    ]:
        with pytest.raises(sp.StudyFileError, match=f"{message}.*reuse="):
            adaptive(path=tmp_path / "study", **change)


def test_told_results_stay_valid(tmp_path):
    direct = adaptive()
    direct.check(GRIDS)
    direct.add([2.0])
    direct.check(GRIDS)
    for _ in range(2):
        with adaptive(None, path=tmp_path / "study") as study:
            study.check(GRIDS)
            early = study.ask()
            run_told(study, lambda: study.check(GRIDS), direct)
            study.add([2.0])
            run_told(study, lambda: study.check(GRIDS), direct)
            rows = [
                direct.observations(*place, 1)[0]
                for place in zip(early.system, early.replication, strict=True)
            ]
            assert (
                not len(rows)
                or study.tell(early.assign(a=np.array(rows)[:, 0], b=np.array(rows)[:, 1])) == 0
            )
        assert_same_state(study, direct)


def test_recorded_data_gain_systems_with_their_data(tmp_path):
    def table(means):
        rng = np.random.default_rng(1)
        return sp.Recorded(
            pd.concat(
                pd.DataFrame({"system": name, "y": rng.normal(mean, 1, 400)})
                for name, mean in means.items()
            )
        )

    def run(more):
        options = {"constraints": [sp.AtMost("y", 0.5)], "bounds": "adaptive", "seed": 1}
        with sp.Study(table({"p": 3, "q": 2}), **options, path=tmp_path / "study") as study:
            assert study.best("y").system == "q"
            assert study.add(table(more)).tolist() == [2]
            return study.best("y")

    assert run({"r": 0}).system == "r"
    assert run({"r": 0}).replications == 0
    with pytest.raises(sp.StudyFileError, match="have changed"):
        run({"r": 1})


@pytest.mark.slow
def test_a_compiled_simulator_gains_systems():
    def model(mean, rng):
        return mean + rng.normal(), mean + rng.normal()

    studies = [adaptive(each, crn=True) for each in (model, sp.compiled(model))]
    for study in studies:
        study.add([2.0])
        assert study.best("b").index == 5
    assert_same_state(*studies)


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"bounds": "paper"}, lambda study: study.add([2]), "Adding systems needs adaptive"),
        ({"bounds": "paper"}, lambda study: study.set_tolerances({"a": 1}), "needs adaptive"),
        ({"systems": [(1, 2)]}, lambda study: study.add((3, 4)), "looks like one system"),
        ({}, lambda study: study.add([]), "empty"),
        ({}, lambda study: study.add(2), "give a list"),
        ({"systems": [{"x": 1}]}, lambda study: study.add({"x": 2}), "in brackets"),
        ({"systems": {"x": 1}}, lambda study: study.add([2]), "have labels"),
        ({"systems": {"x": 1}}, lambda study: study.add({"x": 2}), "label 'x' belongs to another"),
        (
            {"constraints": [*CONSTRAINTS, COST]},
            lambda study: study.add([2, np.nan]),
            "no 'cost' for system nan",
        ),
        (
            {"constraints": [*CONSTRAINTS, COST]},
            lambda study: study.set_tolerances({"cost": 1}),
            "is known",
        ),
        ({}, lambda study: study.set_tolerances({"a": 0.1, "b": -1}), "above 0"),
        (
            {"simulator": sp.models.Normal(np.ones((5, 2)), names=["a", "b"]), "systems": None},
            lambda study: study.add([5]),
            "fixed set",
        ),
        (
            {"simulator": sp.Recorded(np.ones((5, 9, 2))), "systems": None},
            lambda study: study.add([5]),
            "with their data",
        ),
    ],
)
def test_bad_changes_are_refused_before_anything_changes(options, change, message):
    study = adaptive(**options)
    before = list(study.systems), study.constraints
    with pytest.raises(sp.SimpruneError, match=message):
        change(study)
    assert (list(study.systems), study.constraints, study.history) == (*before, ())

"""Every run is kept, with every output, and the rest of the study reads them."""

import collections
import dataclasses
import decimal
import os
import shutil
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import test_format_v1
import test_format_v2

import simprune as sp
from helpers import GRIDS, MEANS, WINDOWS, answer, assert_same_state, noisy, run_told, small_study
from simprune._simulators.compiled import CompiledSimulator
from simprune._simulators.python import VectorizedSimulator


def talkative(mean, rng):
    result = {"note": "text", "a": mean + rng.normal(), "b": mean + rng.normal()}
    result |= {"served": rng.integers(5), "is_busy": rng.random() < 0.5, "log": [1.0]}
    result["wait"] = rng.random() if result["served"] else np.nan
    return result | ({"breakdowns": 1} if rng.random() < 0.1 else {})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.simprune"


def checked(simulator=talkative, **options):
    with small_study(simulator, **options) as study:
        study.check(GRIDS)
    return study


def test_the_table_holds_what_the_simulator_returned():
    returned = collections.defaultdict(list)

    def simulator(system, rng):
        returned[system["mean"]].append(talkative(system["mean"], rng))
        return returned[system["mean"]][-1]

    study = checked(simulator, systems=sp.grid(mean=MEANS), verify=False)
    outputs = ["a", "b", "served", "is_busy", "wait", "breakdowns"]
    expected = pd.DataFrame([row for mean in MEANS for row in returned[mean]])[outputs]
    runs = study.runs()
    assert list(runs) == ["system", "label", "mean", "replication", *outputs]
    pd.testing.assert_frame_equal(runs[outputs], expected.astype(float), check_exact=True)
    assert runs.wait.isna().any()
    assert (runs.replication == runs.groupby("system").cumcount()).all()
    assert set(study.runs([3]).label) == {"mean=1.2"}


@dataclasses.dataclass
class Day:
    a: float
    b: float
    c: object


@pytest.mark.parametrize(
    "shape",
    [
        lambda *values: Day(*values),
        lambda *values: collections.namedtuple("Day", "a b c")(*values),
        lambda *values: pd.Series(values, index=list("abc")),
        lambda a, b, c: {"c": decimal.Decimal(c), "b": b, "a": a, "d": np.timedelta64(1, "s")},
        lambda a, b, c: {"a": a, "b": b, "c": np.float32(c), "d": np.ones(1), 5: "five"},
    ],
)
@pytest.mark.usefixtures("doubts_expected")
def test_other_outputs_are_kept_from_every_shape_of_result(shape):
    study = small_study(lambda mean, rng: shape(rng.normal(), rng.normal(), 7))
    study.replicate(2)
    assert list(study.runs())[3:] == ["a", "b", "c"]
    assert (study.runs().c == 7).all()


def test_an_output_never_takes_the_place_of_a_column_or_a_parameter():
    def echo(system, rng):
        return {**noisy(0, rng), "mean": -1, "replication": -2}

    study = small_study(echo, systems=sp.grid(mean=[5]))
    study.replicate(1)
    row = study.runs().iloc[0]
    assert row[["param_mean", "mean", "replication", "output_replication"]].tolist() == [
        5,
        -1,
        0,
        -2,
    ]


def test_endless_names_are_cut_off_with_a_word():
    study = small_study(lambda _, rng: {**noisy(0, rng), f"x{rng.random()}": 1}, systems=[0])
    study.replicate(1100)
    with pytest.warns(UserWarning, match="first 1,000 further outputs"):
        assert study.runs().shape == (1100, 1005)


def test_threads_and_a_resumed_file_give_the_same_runs(path):
    expected = checked().runs()
    with (
        ThreadPoolExecutor(3) as executor,
        small_study(talkative, path=path, executor=executor) as study,
    ):
        study.check(GRIDS, max_replications=150)
    checked(path=path)
    pd.testing.assert_frame_equal(sp.Study.open(path).runs(), expected, check_like=True)


def test_kept_runs_are_read_and_never_simulated(path):
    calls = []
    study = checked(lambda mean, rng: calls.append(1) or noisy(mean, rng), path=path)
    calls.clear()
    for each in (study, sp.Study.open(path)):
        assert each.cross_check().ok
        assert (each.observations(1, 2, 3) == each.runs([1])[["a", "b"]][2:5]).all(axis=None)
        sp.plot.bounds(each, 1)
    assert not calls
    with pytest.raises(ValueError, match="replication 1000000, and the study was opened without"):
        sp.Study.open(path).observations(0, 10**6, 1)


@pytest.mark.parametrize("bounds", ["paper", "adaptive"])
def test_the_runs_give_the_answers_again(bounds):
    study = checked(bounds=bounds)
    again = small_study(sp.Recorded(study.runs()), systems=None, bounds=bounds)
    assert answer(again.check(GRIDS)) == answer(study.check(GRIDS))
    assert_same_state(again, study)
    pd.testing.assert_frame_equal(again.runs(), study.runs())


def test_the_runs_bring_along_the_systems_that_needed_none():
    constraints = [sp.AtMost("a", 0.3), sp.AtMost("cost", known=lambda plan: -plan["mean"])]
    options = {"constraints": constraints, "bounds": "adaptive"}
    plans = sp.grid(mean=[-2, -1, 0, 1, 2])
    study = sp.Study(lambda plan, rng: noisy(plan["mean"], rng), systems=plans, seed=1, **options)
    choice = study.best("cost", {"a": 0.5})
    assert set(study.runs().system) == {2, 3, 4}
    again = sp.Study(sp.Recorded(study.runs()), **options)
    assert (again.best("cost", {"a": 0.5}).index, again.systems) == (choice.index, study.systems)
    assert_same_state(again, study)
    fewer = sp.Recorded(study.runs().query("system > 2"), system=["mean"])
    assert len(sp.Study(fewer, **options).systems) == 2


def test_told_results_keep_their_other_columns_also_when_told_later(path):
    with small_study(None, path=path) as study:
        study.replicate(3)
        asked = study.ask()
        told = asked.assign(a=asked.seed % 7, b=asked.seed % 5, queue=1.5, remark="fine")
        assert study.tell(told) == 15
        assert study.replicate(3).complete
        assert study.tell(told.assign(late=[np.nan, *range(14)])) == 0
    runs = sp.Study.open(path).runs()
    assert list(runs)[3:] == ["a", "b", "queue", "late"]
    np.testing.assert_array_equal(runs.late, [np.nan, *range(14)])


def test_told_rows_that_contradict_the_first_are_a_doubt():
    study, rng = small_study(None, systems=[0], bounds="adaptive"), np.random.default_rng(1)
    rows = {
        "system": 0,
        "replication": range(200),
        "a": np.arange(200.0),
        "b": rng.normal(size=200),
    }
    study.tell(pd.DataFrame(rows))
    with pytest.warns(sp.GuaranteeWarning, match="'a' has a mean in the rows that were not needed"):
        study.check({"a": 60})


def test_unused_rows_of_a_ratio_are_weighed_as_a_ratio():
    rng = np.random.default_rng(1)
    patients = rng.poisson(50, 400)
    constraints = [sp.AtMost("late", 0.05, per="patients")]

    def checked_with(share):
        data = np.column_stack([rng.binomial(patients, share), patients])
        return sp.Study(sp.Recorded([data]), constraints=constraints).check({"late": 0.5})

    assert checked_with(0.1).complete
    with pytest.warns(sp.GuaranteeWarning, match="rows that were not needed"):
        checked_with(np.repeat([0.1, 0.6], [100, 300]))


def test_another_output_that_is_redefined_is_mentioned_and_a_measured_one_is_not(path):
    for unit in (1, 60):

        def model(mean, rng, unit=unit):
            return noisy(mean, rng) | {
                "stay": unit * rng.random(),
                "seconds": os.urandom(1)[0] + time.time() % 1,
            }

        with small_study(model, path=path) as study:
            study.replicate(20 + unit)
    with pytest.warns(UserWarning, match="gave another 'stay' when"):
        sp.Study.open(path).runs()


def test_a_table_of_a_few_normal_runs_is_its_own_first_stage():
    normal = [sp.AtMost("a", 0.3, tail="normal")]
    study = small_study(constraints=normal, systems=[0, 50, 100], n0=4)
    study.replicate(6)
    for table, n0 in [(study.runs(), 4), (study.runs().sample(frac=1, random_state=1), 6)]:
        again = sp.Study(sp.Recorded(table), constraints=normal)
        assert (again.n0, again.best("a").complete) == (n0, True)


def blocks(mean, rng, n):
    return {
        "a": mean + rng.normal(size=n),
        "b": mean + rng.normal(size=n),
        "c": rng.random(n),
        "d": 1,
    }


Named = collections.namedtuple("Named", "c b a")


def as_named(mean, rng):
    return Named(rng.random(), mean + rng.normal(), mean + rng.normal())


def as_dict(mean, rng):
    return {"c": rng.random(), "b": mean + rng.normal(), "a": mean + rng.normal()}


@pytest.mark.parametrize(
    ("kind", "function"),
    [
        (VectorizedSimulator, blocks),
        pytest.param(CompiledSimulator, as_named, marks=pytest.mark.slow),
        pytest.param(CompiledSimulator, as_dict, marks=pytest.mark.slow),
    ],
)
def test_quick_simulators_are_kept_up_to_a_limit_and_run_again_beyond_it(
    kind, function, path, monkeypatch
):
    simulator = (sp.vectorized if kind is VectorizedSimulator else sp.compiled)(function)
    whole = checked(simulator, path=path)
    assert list(whole.runs())[3:] == ["a", "b", "c"]
    pd.testing.assert_frame_equal(sp.Study.open(path).runs(), whole.runs())
    if kind is CompiledSimulator:
        pd.testing.assert_frame_equal(checked(function).runs(), whole.runs())
    path.unlink()
    monkeypatch.setattr(kind, "most_kept", 200)
    with small_study(simulator, path=path) as study:
        study.replicate(20)
    limited = checked(simulator, path=path)
    assert_same_state(limited, whole)
    pd.testing.assert_frame_equal(limited.runs(), whole.runs())
    with pytest.warns(UserWarning, match="lacks"):
        assert 200 / 3 <= len(sp.Study.open(path).runs()) <= 100


def test_a_built_in_model_gives_all_its_outputs_again():
    model = sp.models.Inventory([(24, 60), (30, 70)])
    runs = []
    for name in ("cost", "shortage"):
        study = sp.Study(model, constraints=[sp.AtMost(name, 1)], seed=1, bounds="adaptive")
        study.replicate(25)
        runs.append(study.runs())
    pd.testing.assert_frame_equal(*runs, check_like=True)
    np.testing.assert_allclose(runs[1].groupby("system").shortage.mean(), study.intervals()["mean"])
    study.replicate(10**8, max_replications=0)
    assert len(study.runs()) == 50


@pytest.mark.usefixtures("doubts_expected")
@pytest.mark.parametrize("old", [test_format_v1, test_format_v2], ids=["first", "second"])
def test_an_old_file_says_which_runs_it_lacks_and_keeps_them_once_they_are_run_again(old, tmp_path):
    path = shutil.copy(old.FOLDER / "plain.simprune", tmp_path)
    with pytest.warns(
        UserWarning, match=r"lacks \d+ runs .* replications \d to \d+ of (system 'lean'|level=116)"
    ):
        sp.Study.open(path).runs()

    def edited(system, rng):
        return np.add(old.plain(system, rng), (0, 0.5))

    with pytest.warns(sp.GuaranteeWarning, match="now gives others"):
        sp.Study.open(path, edited, verify=False).runs()
    with warnings.catch_warnings(action="error"):
        with sp.Study.open(path, old.plain) as study:
            runs = study.runs()
        assert len(runs) == study.replications
        pd.testing.assert_frame_equal(sp.Study.open(path).runs(), runs)


def test_replicate_takes_each_system_to_the_count_under_any_budget():
    study = small_study(bounds="adaptive")
    partial = study.replicate(30, max_replications=70)
    assert (partial.complete, partial.replications) == (False, 70)
    result = study.replicate(30)
    assert isinstance(result, sp.Estimate)
    assert (result.complete, result.replications) == (True, 80)
    assert "Means of 5 systems with 30 replications each" in repr(result)
    # On Windows, NumPy 1 counts in 32 bits.
    pd.testing.assert_frame_equal(
        result.to_frame().drop(columns="reached"), study.intervals(), check_dtype=not WINDOWS
    )
    assert study.replicate(10).replications == 0
    assert study.replicate(40, systems=[1]).replications == 10
    assert study.history[-1].count == 40
    assert study.plan(50, call="replicate").replications == 90
    assert "An interval needs 20 replications" in repr(small_study().replicate(5))
    with pytest.raises(TypeError, match=r"replicate\(30\)"):
        study.replicate()
    with pytest.raises(ValueError, match="at least 1, not 0"):
        study.replicate(0)


def test_ask_lists_just_what_replicate_lacks():
    study, twin = small_study(None), small_study()
    assert run_told(study, lambda: study.replicate(200), twin)[1] == 1
    assert study.simulated == study.replications == 1000


def test_unused_rows_are_mentioned_until_replicate_takes_them():
    rng = np.random.default_rng(1)
    data = [rng.normal(mean, size=(count, 2)) for mean, count in [(0, 100), (50, 80)]]
    study = small_study(sp.Recorded(data), systems=None, bounds="adaptive")
    assert "40 of the 180 recorded runs; study.replicate()" in repr(study.best("a"))
    assert not study.replicate(90).complete
    result = study.replicate()
    assert result.complete
    np.testing.assert_allclose(result.to_frame()["mean"][:2], data[0].mean(axis=0))
    assert "recorded runs" not in repr(study.best("a"))


@pytest.mark.parametrize("fault", [lambda: (np.nan, 0), lambda: 1 / 0])
def test_a_system_that_always_fails_can_be_excluded_as_its_error_says(fault, path):
    def simulator(mean, rng):
        return fault() if mean == MEANS[3] else noisy(mean, rng)

    with small_study(simulator, path=path, bounds="adaptive") as study:
        with pytest.raises(sp.SimulatorError, match=r"study\.exclude\(\[3\]\)"):
            study.best("a")
        kept = study.runs()
        study.exclude([3])
    with small_study(simulator, path=path, bounds="adaptive") as study:
        choice = study.best("a")
        assert choice.index == 0
        assert "leaves out what was excluded: system 1.2" in repr(choice)
        assert "pruned" not in repr(choice)
        assert len(kept.merge(study.runs())) == len(kept) > 0
        assert "excluded: system 1.2" in study.report(path.with_suffix(".html")).read_text("utf-8")
        study.restore()
        assert "excluded" not in repr(study.best("a", max_replications=0))
        with pytest.raises(ValueError, match="at most 4, not 5"):
            study.exclude([5])

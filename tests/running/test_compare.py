"""Comparisons with a baseline, with and without pairs."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import simprune as sp
from helpers import assert_same_state, run_told
from simprune._cli import main

PLANS = {
    "today": {"shift": 0, "nurses": 3},
    "better": {"shift": -1, "nurses": 4},
    "worse": {"shift": 0.8, "nurses": 2},
    "alike": {"shift": 0.02, "nurses": 3},
}
WAIT, SERVED = sp.AtMost("wait", 0.3), sp.AtLeast("served", 0.3)
COST = sp.AtMost("cost", known={"nurses": 100})


def day(plan, rng):
    shared, own = rng.normal(), rng.normal(0, 0.3, (4, 2))[list(PLANS.values()).index(plan)]
    return {"wait": 10 + shared + own[0] + plan["shift"], "served": own[1] - shared - plan["shift"]}


def clinic(simulator=day, **options):
    defaults = {"systems": PLANS, "constraints": [WAIT, SERVED], "paired": True, "seed": 1}
    return sp.Study(simulator, **defaults | options)


def verdicts(comparison, name="wait"):
    return comparison.to_frame().query("constraint == @name").verdict.tolist()


def test_it_says_better_worse_or_the_same_and_by_how_much():
    study = clinic(constraints=[WAIT, SERVED, COST])
    result = pickle.loads(pickle.dumps(study.compare("today")))
    assert (result.complete, result.baseline) == (True, 0)
    assert verdicts(result) == verdicts(result, "served") == ["better", "worse", "same"]
    assert verdicts(result, "cost") == ["worse", "better", "same"]
    rows = result.to_frame().set_index(["constraint", "label"])
    for name, truth in {"wait": [-1, 0.8, 0.02], "served": [1, -0.8, -0.02]}.items():
        assert ((rows.loc[name].low < truth) & (rows.loc[name].high > truth)).all()
    assert rows.loc["cost"].difference.tolist() == pytest.approx([100, -100, 0])
    better = rows.loc["wait", "better"]
    assert better.percent_low < -10 < better.percent_high < 0
    assert rows.loc["served"].percent.isna().all()
    text = repr(result)
    assert "Compared with today: wait is better for better, the same within 0.3 for alike" in text
    assert "+100 +33% worse" in " ".join(text.split())
    assert "times as many runs would" in text
    assert "<table" in result._repr_html_()
    assert study.cross_check().ok


def test_pairs_take_a_fraction_of_the_runs_and_another_baseline_reuses_them():
    apart, study = clinic(paired=False, bounds="adaptive", crn=True), clinic()
    unpaired, paired = apart.compare("today"), study.compare("today")
    assert verdicts(unpaired) == verdicts(paired)
    assert 5 * paired.replications < unpaired.replications
    assert "paired=True" in repr(unpaired)
    assert apart.cross_check([0, 1]).ok
    assert study.compare("today").replications == 0
    assert verdicts(study.compare("better")) == ["worse"] * 3
    one, other = (study.compare(base, "wait").to_frame().iloc[0] for base in (0, 1))
    assert (one.low, one.high) == (-other.high, -other.low)


def test_the_papers_bounds_compare_as_far_as_they_can():
    study = clinic(paired=False, constraints=[sp.AtMost("wait", 0.1)])
    result = study.compare("today")
    assert verdicts(result) == ["better", "worse", "open"]
    assert not result.complete
    assert "narrow no further; use paired=True" in repr(result)
    with pytest.raises(ValueError, match="needs adaptive bounds"):
        study.compare("today", within=0.1)


def test_within_goes_on_until_the_intervals_are_that_narrow():
    frame = clinic().compare("today", ["wait"], within=0.1).to_frame()
    assert (frame.high - frame.low).between(0.15, 0.2).all()


def test_a_baseline_is_an_index_a_label_or_a_system_and_may_be_inactive():
    study = clinic()
    for given in (1, np.int64(1), "better", "1", {"nurses": 4, "shift": -1.0}):
        assert study.compare(given, max_replications=0).baseline == 1
    study.exclude([0, 2])
    assert study.compare("today").to_frame().label.unique().tolist() == ["better", "alike"]
    for bad, message in [
        ("toady", "Did you mean 'today'"),
        (4, "no system's index"),
        (None, "None"),
    ]:
        with pytest.raises(ValueError, match=message):
            study.compare(bad)
    numbers = clinic(systems=[1, 2, 3])
    with pytest.warns(UserWarning, match=r"it is system 2\. For system 1, .*'1'"):
        assert numbers.compare(1, max_replications=0).baseline == 1
    assert numbers.compare("1", max_replications=0).baseline == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: clinic(bounds="paper"), "paired=True needs adaptive"),
        (lambda: clinic(paired="yes"), "paired must be True or False"),
        (lambda: clinic().compare(0, "wiat"), "Did you mean 'wait'"),
        (lambda: clinic().compare(0, []), "names must list"),
        (lambda: clinic().compare(0, "wait", within={"served": 1}), "not among names"),
        (lambda: clinic().compare(0, within=0), "above 0"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(sp.SimpruneError, match=message):
        call()


@pytest.mark.parametrize(("gap", "expected"), [(0, "same"), (1e-3, "worse")])
def test_outputs_that_are_identical_or_a_constant_apart_raise_no_alarm(gap, expected):
    def model(shift, rng):
        return {"wait": shift + rng.exponential(50)}

    study = clinic(model, systems={"a": 0, "b": gap}, constraints=[WAIT])
    early = study.compare("a", max_replications=100)
    assert ("zero in every run" in repr(early)) == (gap == 0)
    assert verdicts(study.compare("a")) == [expected]
    study.replicate(1000)
    assert verdicts(study.compare("a")) == [expected]
    assert study.diagnose().empty
    assert study.cross_check().ok


def test_a_difference_in_rare_runs_is_not_called_the_same():
    def model(extra, rng):
        return {"wait": rng.exponential(50) + extra * (rng.random() < 0.05)}

    for seed in range(20):
        study = clinic(model, systems=[0, 40], constraints=[WAIT], seed=seed, verify=False)
        assert verdicts(study.compare(0)) == ["worse"]


def test_a_difference_that_leaves_its_interval_is_a_doubt():
    rng = np.random.default_rng(1)
    shared, drift = rng.normal(0, 100, 400), np.repeat([0, 5], [100, 300])
    study = sp.Study(
        sp.Recorded([shared, shared + rng.normal(drift)]), constraints=[WAIT], paired=True
    )
    study.replicate()
    with pytest.warns(
        sp.GuaranteeWarning, match="has a difference between two systems that has left"
    ):
        study.compare(0)
    assert set(study.diagnose().doubt) == {"contradicted difference"}


def test_streams_that_are_out_of_step_get_advice():
    def model(plan, rng):
        return {"wait": rng.normal(plan["shift"], size=5)[plan["nurses"]]}

    study = clinic(model, constraints=[WAIT])
    study.exclude([3])
    assert "rng.spawn(2)" in repr(study.compare("today"))


def queue(plan, rng):
    patients = rng.poisson(30 * rng.gamma(16, 1 / 16))
    waits = rng.exponential(size=patients) * (1 + plan["shift"] / 4) * patients / 30
    late = np.count_nonzero(waits > 1)
    return {"wait": waits.sum(), "late": late, "patients": patients, "busy": late > 12}


OPTIONS = {
    "plain": ([sp.AtMost("wait", 2), sp.AtLeast("late", 0.5)], {}),
    "tails": (
        [sp.AtMost("wait", 2, tail="normal"), sp.AtLeast("late", 1, tail="heavy")],
        {"n0": 5},
    ),
    "rare": ([sp.AtLeast("wait", 2, rare=0.1), sp.AtMost("late", 1, tail="normal", rare=0.2)], {}),
    "support": (
        [
            sp.AtLeast("late", 6, support=(0, 99)),
            sp.AtMost("wait", 3, support=(0, 999), tail="normal"),
        ],
        {},
    ),
    "zero-one": ([sp.AtLeast("busy", 0.1)], {}),
    "per": (
        [sp.AtMost("wait", 0.05, per="patients"), sp.AtLeast("late", 0.03, per="patients")],
        {},
    ),
    "batch": ([sp.AtMost("wait", 2)], {"batch": 3, "n0": 10}),
    "unpaired": ([sp.AtMost("wait", 12)], {"paired": False, "bounds": "adaptive"}),
}


@pytest.mark.usefixtures("doubts_expected")
@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_agrees_with_the_reference(name):
    from simprune._bounds.adaptive import _setup
    from simprune._running.cross_checking import replay

    constraints, options = OPTIONS[name]

    def start():
        study = clinic(queue, constraints=constraints, **options)
        study.add({"added": {"shift": 2, "nurses": 1}})
        return study

    study, racing = start(), start()
    result, choice = study.compare("today"), racing.best(constraints[0].name)
    assert study.cross_check().ok
    assert racing.cross_check().ok
    batch, setup = options.get("batch", 1), _setup(study._ledger.settings)

    def reference_of(each):
        counts = each.runs().groupby("system").size() // batch
        series = [replay(each._ledger, each.observations, *pair)[0] for pair in counts.items()]
        return (lambda i, n: series[i](i, n)), counts.to_dict()

    observe, counts = reference_of(study)
    expected = result.to_frame().groupby("system").verdict.agg(list).to_dict()
    assert sp.reference.compare(observe, setup, 0, systems=range(5)) == (expected, counts)
    observe, counts = reference_of(racing)
    assert sp.reference.best(observe, setup, 0, {}, range(5)) == (choice.index, counts)


CALLS = {
    "compare": lambda study, **budget: study.compare("today", **budget),
    "best": lambda study, **budget: study.best("wait", {"served": -0.5}, **budget),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_results_are_the_same_for_any_interruption_workers_or_supply(call, tmp_path):
    whole, path = clinic(), tmp_path / "study"
    expected = call(whole).to_frame()
    is_complete = False
    while not is_complete:
        with clinic(path=path) as stopped:
            is_complete = call(stopped, max_replications=37).complete
    with ThreadPoolExecutor(3) as executor:
        call(threaded := clinic(executor=executor))
    run_told(told := clinic(None), lambda: call(told), whole)
    recorded = clinic(sp.Recorded(whole.runs()), systems=None)
    call(recorded)
    for other in (sp.Study.open(path), threaded, told, recorded):
        assert_same_state(other, whole)
        pd.testing.assert_frame_equal(call(other).to_frame(), expected)


def test_a_built_in_model_is_paired_on_any_threads_and_in_a_file_opened_without_it(tmp_path):
    model = sp.models.Inventory([(24, 60), (30, 70), (25, 60), (20, 80)])
    options = {"constraints": [sp.AtMost("cost", 0.1)], "paired": True, "seed": 1}
    one, many = (
        sp.Study(model, **options, workers=1),
        sp.Study(model, **options, path=tmp_path / "s"),
    )
    while not many.compare(0, max_replications=500).complete:
        pass
    expected = one.compare(0).to_frame()
    pd.testing.assert_frame_equal(sp.Study.open(tmp_path / "s").compare(0).to_frame(), expected)
    assert one.best("cost").index == many.best("cost").index
    assert_same_state(one, many)
    assert "shortage" in one.runs()


def table_of(count):
    study = clinic()
    study.replicate(count)
    return study.runs()[["label", "replication", "wait", "served"]]


def test_a_table_is_paired_by_replication_number():
    table = table_of(60)

    def compared(rows):
        study = clinic(sp.Recorded(rows, system="label"), systems=None)
        study.replicate()
        result = study.compare("today")
        return result, result.to_frame().sort_values(["label", "constraint"]).low.tolist()

    skipping = table.query("not (label == 'worse' and replication == 3)").sample(
        frac=1, random_state=1
    )
    result, ends = compared(skipping)
    assert ends == compared(table.query("replication != 3"))[1]
    assert "without those that some system skips (3)" in repr(result)
    assert compared(table.assign(replication=range(240)))[1] == compared(table)[1]

    study = clinic(sp.Recorded(table.query("label != 'worse'"), system="label"), systems=None)
    with pytest.raises(ValueError, match=r"'worse' lacks replication 3"):
        study.add(sp.Recorded(skipping.query("label == 'worse'"), system="label"))


def test_recorded_data_that_run_out_say_what_is_lacking():
    result = clinic(sp.Recorded(table_of(35), system="label"), systems=None).compare("today")
    assert (result.complete, verdicts(result)[::2]) == (False, ["better", "open"])
    assert "more runs would settle it" in repr(result)


def test_a_forecast_is_within_a_factor_of_two():
    study = clinic()
    forecast = study.plan({"wait": 0.1}, baseline="today").replications
    assert 0.5 < forecast / study.compare("today", within={"wait": 0.1}).replications < 2


def test_the_forest_plot_draws_each_interval_from_best_to_worst():
    result = clinic().compare("today")
    ax = sp.plot.forest(result, "served")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["better", "alike", "worse"]
    drawn = sorted(each[0][0] for lines in ax.collections for each in lines.get_segments())
    assert drawn == sorted(result.to_frame().query("constraint == 'served'").low)
    with pytest.raises(TypeError, match=r"Study\.compare"):
        sp.plot.forest(clinic())


def test_the_command_compares_a_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table_of(150).to_csv("runs.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[study]\npaired = true\n[simulator]\nresults = "runs.csv"\nsystem = "label"\n'
        '[[constraints]]\nname = "wait"\ndirection = "at most"\ntolerance = 0.3\n'
    )
    assert main(["compare", "--baseline", "today"]) == 0
    assert "\n  worse   wait" in capsys.readouterr().out
    assert main(["compare", "-b", "0", "-m", "wait", "-w", "wait=0.25", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["differences"]
    assert [row["verdict"] for row in rows] == ["better", "worse", "same"]


def test_a_baseline_that_changes_between_calls_is_noticed():
    extra = [0]
    study = clinic(
        lambda n, rng: rng.normal(n + extra[0] * (n == 2)), systems=range(6), constraints=[WAIT]
    )
    study.compare(2)
    extra[0] = -10
    with pytest.raises(sp.StudyFileError, match="for system 2 was"):
        study.compare(2)


def test_a_script_with_an_added_baseline_can_be_run_again(tmp_path):
    for is_again in (False, True):
        with clinic(systems=dict(list(PLANS.items())[:2]), path=tmp_path / "study") as study:
            study.add({"worse": PLANS["worse"]})
            assert (study.compare("worse").replications == 0) == is_again


def test_rounding_makes_no_known_value_better():
    cost = sp.AtMost("cost", known=lambda plan: [0.3, 3 * 0.1][plan["nurses"] % 2])
    assert set(verdicts(clinic(constraints=[WAIT, cost]).compare(0, "cost"), "cost")) == {"same"}


@pytest.mark.parametrize("call", ["best", "compare"])
def test_a_budget_changes_nothing_where_recorded_data_run_out(call):
    rng = np.random.default_rng(1)
    data = sp.Recorded([rng.normal(*each) for each in [(2, 1, 25), (0, 1, 400), (0.6, 1, 400)]])
    whole, split = (sp.Study(data, constraints=[WAIT], bounds="adaptive") for _ in "ab")
    argument = "wait" if call == "best" else 0
    getattr(whole, call)(argument)
    while getattr(split, call)(argument, max_replications=7).replications:
        pass
    assert_same_state(split, whole)


@pytest.mark.filterwarnings("ignore::simprune.LongRunWarning")
def test_a_gap_is_no_share_of_a_bound_that_is_only_far_out():
    def model(index, rng):
        return rng.normal(0, 30) + rng.normal([2, 2.4], 2)[index]

    for seed in range(10):
        study = clinic(model, systems=[0, 1], constraints=[sp.AtMost("y", 0.01)], seed=seed)
        assert study.best("y", gap=0.1).index == 0

"""What a printed answer says: what it rests on, close calls, many limits, names and units."""

import dataclasses
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import simprune as sp
from simprune._cli import main
from simprune._shown.results.basis import one_in
from simprune._shown.results.wording import estimated

pytestmark = pytest.mark.usefixtures("doubts_expected")

PRICES = [100, 200, 300, 400]
WAITS = [9.0, 5.4, 4.9, 1.0]


def ward(waits=WAITS, sd=1.0, *, wait=None, price=None, **options):
    constraints = [
        sp.AtMost("wait", 0.3, **(wait or {})),
        sp.AtMost("cost", known=lambda index: PRICES[index], **(price or {})),
    ]
    model = sp.vectorized(lambda index, rng, n: rng.normal(waits[index], sd, n))
    options = {"systems": range(len(waits)), "bounds": "adaptive", "seed": 1, **options}
    return sp.Study(model, constraints=constraints, **options)


def counts(study):
    return study.summary().drop_duplicates("system")["r"].tolist()


@pytest.mark.parametrize("alpha", [0.2, 0.05, 0.001])
@pytest.mark.parametrize("runs", [10, 20, 333, 12_345, 10**9])
def test_an_event_as_common_as_stated_would_have_shown(runs, alpha):
    stated, chance = one_in(runs, alpha), min(alpha, 0.05)
    assert (1 - 1 / stated) ** runs <= chance < (1 - 1 / (1.1 * stated + 1)) ** runs


def test_best_states_the_runs_of_the_choice_and_of_the_least_run_rival():
    study = ward()
    study.replicate(25, systems=[0])
    study.replicate(20, systems=[3])
    choice = study.best("cost", {"wait": 5})
    own = counts(study)[2]
    assert (choice.index, counts(study)[0], counts(study)[3]) == (2, 25, 20)
    # The dearest system has fewer runs, but the answer does not depend on them.
    said = (
        f"The choice has had {own} runs, so events rarer than 1 run in {one_in(own, 0.05)} may "
        "have been missed. Some rivals needed only 25 runs (1 in 8)."
    )
    assert said in repr(choice)
    assert said in choice._repr_html_()
    assert "With probability at least 95%" in repr(choice)
    assert "proved" in choice.guarantee
    assert "proved" not in repr(choice)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (
            {},
            "It rests on 20 runs per system, so events rarer than 1 run in 7 may have been missed.",
        ),
        ({"bounds": "paper"}, "missed, and it assumes that wait follows a bell curve."),
        ({"bounds": "paper", "batch": 5}, "averages of 5 runs of wait must follow a bell curve."),
        ({"wait": {"support": (0, 10)}}, "rare events are allowed for, since you gave"),
        ({"wait": {"rare": 0.05}}, "as rare as 5% are allowed for; rarer ones may have been"),
    ],
)
def test_the_sentence_follows_what_is_known_of_the_output(options, said):
    assert said in repr(ward([9.0, 1.0], 0.1, **options).check({"wait": 5}))


def test_an_answer_without_runs_or_with_very_few_says_so():
    assert "It rests on known values alone." in repr(ward().best("cost"))
    assert "It rests on no runs yet." in repr(ward().check({"wait": 5}, max_replications=0))
    assert "3 runs per system, so even common events may" in repr(ward().replicate(3))


def test_doubts_exclusions_and_directions_are_never_hidden():
    study = ward(sd=0, bounds="paper")
    study.exclude([3])
    text = repr(study.best("cost", {"wait": 5}))
    assert "It leaves out what was excluded: system 3." in text
    assert "cast doubt" in text
    assert "never gets worse with a rise in any parameter" in repr(in_space(max_replications=50))


def test_a_verdict_beside_an_interval_that_spans_its_limit_is_too_close_to_call():
    study = ward()
    result = study.check({"wait": 5})
    rows = study.intervals().query("constraint == 'wait'")
    assert ((rows.low < 5) & (rows.high > 5)).tolist() == [False, True, True, False]
    assert result.decisions["wait"].ravel().tolist() == [0, 0, 1, 1]
    assert "Too close to call, counted as met: system 2.\n" in repr(result)
    assert "Too close to call, counted as missed: system 1.\n" in repr(result)
    choice = study.best("cost", {"wait": 5})
    assert "Too close to call, counted as met: wait at most 5.\n" in repr(choice)
    assert "best; wait is too close to call, counted as met" in choice._repr_html_()
    assert choice.to_frame()["status"].tolist() == ["best"]
    _, close, clear, *_ = repr(study.tighten({"wait": [5]})).splitlines()
    assert close.endswith("; wait is too close to call, counted as met")
    assert "too close" not in clear
    assert "counted as met, for system 2\n" in repr(study.frontier({"wait": [5]}))
    study.exclude([2, 3])
    none = study.best("cost", {"wait": 5})
    _, close, clear, *_ = repr(none).splitlines()
    assert close.endswith("; wait is too close to call, counted as missed")
    assert clear.endswith("; misses wait")
    assert none.to_frame()["status"].tolist() == ["misses wait"] * 2


def test_clear_verdicts_are_not_called_close():
    study = ward([9.0, 1.0], 0.1)
    for result in (study.best("cost", {"wait": 5, "cost": 200}), study.check({"wait": [3, 5]})):
        assert "close" not in repr(result).lower()


@pytest.mark.parametrize(
    ("below", "said"),
    [(5.4, "n=1 is too close to call, counted as missed"), (30, "n=1 misses wait")],
)
def test_a_step_in_a_space_is_clear_or_close(below, said):
    study = sp.Study(
        lambda plan, rng: rng.normal(below if plan["n"] == 1 else 1),
        systems=sp.Space(n=range(1, 5)),
        constraints=[sp.AtMost("wait", 0.3, improves_with=True), sp.AtMost("cost", known={"n": 1})],
        seed=1,
    )
    assert f"One step lower in cost:\n  {said}" in repr(study.best("cost", {"wait": 5}))


@pytest.mark.parametrize(("kind", "sign"), [(sp.AtMost, 1), (sp.AtLeast, -1)])
def test_a_close_step_that_another_plan_ruled_out_shows_that_plans_interval(kind, sign):
    def wait(plan):
        return sum(
            20 * (load / plan[name]) ** 4 for name, load in zip("abc", (2.6, 1.7, 5.2), strict=True)
        )

    study = sp.Study(
        lambda plan, rng: sign * wait(plan) * rng.gamma(9, 1 / 9),
        systems=sp.Space(**dict.fromkeys("abc", range(1, 21))),
        constraints=[
            kind("wait", 0.5, improves_with=True, unit="min"),
            sp.AtMost("cost", known={"a": 3, "b": 8, "c": 9}),
        ],
        seed=1,
    )
    choice = study.best("cost", {"wait": sign * 15})
    steps = re.findall(r"(\w)=(\d+) is too close.*min \((\S+) to (\S+)\) or worse", repr(choice))
    assert steps
    for axis, value, *ends in steps:
        hope, fear = sorted(sign * float(end) for end in ends)
        assert hope <= min(15, wait(choice.system | {axis: int(value)})) <= 15 <= fear


def test_a_difference_that_is_narrow_enough_may_be_too_close_to_call():
    result = ward([5.0, 5.0]).compare(0, ["wait"], within=1)
    assert (result.complete, result.to_frame()["verdict"].tolist()) == (True, ["open"])
    assert "wait is too close to call for system 1" in repr(result)


HOURS = [f"h{hour}" for hour in range(24)]
NEEDED = 3 + np.arange(24) % 5
LIMITS = {f"prompt_{hour}": 0.8 for hour in HOURS}
UNEVEN = {name: 0.8 - at / 1000 for at, name in enumerate(LIMITS)}
ROSTERS = [dict(zip(HOURS, (NEEDED + more).tolist(), strict=True)) for more in (-1, 0, 1, 2)]


@sp.vectorized
def centre(roster, rng, n):
    spare = np.array([roster[hour] for hour in HOURS]) - NEEDED
    return 0.805 + 0.05 * spare + np.arange(24)[::-1] / 1000 + rng.normal(0, 0.01, (n, 24))


def call_centre(systems=ROSTERS, bounds="adaptive"):
    constraints = [sp.AtLeast(name, 0.01, improves_with=True) for name in LIMITS]
    constraints.append(sp.AtMost("agent_hours", known=dict.fromkeys(HOURS, 1)))
    return sp.Study(centre, systems=systems, constraints=constraints, bounds=bounds, seed=1)


def in_space(earlier=0, **options):
    study = call_centre(sp.Space(**dict.fromkeys(HOURS, range(1, 10))))
    study.best("agent_hours", LIMITS, max_replications=earlier)
    return study.best("agent_hours", LIMITS, **options)


def words_outside_tables(result):
    """A notebook has the same words, and marks its tables beyond doubt."""
    paragraphs = re.findall("<p>(.*?)</p>", result._repr_html_())
    assert len(paragraphs) == sum(line[:1].strip() != "" for line in repr(result).splitlines())
    return len(" ".join(paragraphs).split())


MANY = {
    "best": lambda: call_centre().best("agent_hours", LIMITS),
    "paper": lambda: call_centre(bounds="paper").best("agent_hours", LIMITS),
    "uneven": lambda: call_centre().best("agent_hours", UNEVEN),
    "incomplete": lambda: call_centre().best("agent_hours", LIMITS, max_replications=30),
    "none": lambda: call_centre().best("agent_hours", dict.fromkeys(LIMITS, 2)),
    "space": in_space,
    "gap": lambda: in_space(gap=0.05),
    "incomplete space": lambda: in_space(max_replications=300),
    "resumed space": lambda: in_space(300, max_replications=300),
    "check": lambda: call_centre().check({name: [0.8, 0.85] for name in LIMITS}),
    "tighten": lambda: call_centre().tighten({name: [q, 0.99] for name, q in UNEVEN.items()}),
    "frontier": lambda: call_centre().frontier({name: [q] for name, q in UNEVEN.items()}),
    "compare": lambda: call_centre().compare(1),
    "estimate": lambda: call_centre().estimate(dict.fromkeys(LIMITS, 0.02)),
    "replicate": lambda: call_centre().replicate(20),
}


@pytest.mark.parametrize("call", MANY)
def test_many_limits_take_at_most_120_words_outside_the_tables(call):
    result = MANY[call]()
    assert words_outside_tables(result) <= 120
    assert re.search(r"h0=\d+,? +h1=.*?h23=\d+", repr(result), re.DOTALL)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("call", ["best", "space"])
def test_the_plan_is_whole_and_the_tightest_limit_first(call):
    choice = MANY[call]()
    for text in (repr(choice), choice._repr_html_()):
        assert re.findall(r"h\d+=\d+", text)[:24] == [f"{h}={n}" for h, n in ROSTERS[1].items()]
    assert "prompt_h0, prompt_h1, ... prompt_h23 each at least 0.8." in repr(choice)
    means = choice.to_frame().iloc[0]
    rows = re.findall(r"^  (prompt_h\d+) ", repr(choice), re.MULTILINE)
    assert rows == sorted(LIMITS, key=lambda name: means[f"mean_{name}"]) != list(LIMITS)


def test_limits_that_alternate_are_grouped_by_their_kind():
    names = [f"{kind}_{day}" for day in range(5) for kind in ("wait", "late")]
    study = sp.Study(
        sp.models.Normal([[0] * 10], names=names),
        constraints=[sp.AtMost(name, 1) for name in names],
        seed=1,
    )
    text = repr(study.check({name: 8 + name.startswith("late") for name in names}))
    assert (
        "wait_0, wait_1, ... wait_4 each at most 8 and late_0, late_1, ... late_4 each at" in text
    )


@pytest.mark.parametrize(
    ("systems", "name", "in_a_message"),
    [
        ([3], "system 3", "system 3"),
        ({"today": 3}, "today", "system 'today'"),
        ([{"beds": 3}], "beds=3", "beds=3"),
        ([tuple(range(24))], str(tuple(range(24))), f"system {tuple(range(24))}"),
        ([object()], "system 0", "system 0"),
    ],
)
def test_a_system_is_named_as_its_user_names_it(systems, name, in_a_message):
    def study(model):
        return sp.Study(model, systems=systems, constraints=[sp.AtMost("y", 1)], seed=1)

    constant = study(lambda *_: 0.5)
    with pytest.warns(sp.GuaranteeWarning, match=re.escape(f"({in_a_message})")):
        assert name in repr(constant.tighten({"y": [5]}))
    with pytest.raises(sp.SimulatorError, match=re.escape(f"{in_a_message}, replication 0")):
        study(lambda *_: np.nan).check({"y": 5})


def results(scenarios, column):
    noise = np.random.default_rng(1)
    frame = pd.DataFrame(
        {column: np.repeat(scenarios, 60), "replication": [*range(60)] * len(scenarios)}
    )
    frame["y"] = 10 - frame[column] + noise.normal(0, 0.1, len(frame))
    if column == "system":
        frame.insert(1, "label", frame[column].map("plan {}".format))
    return sp.Recorded(frame, system=column)


@pytest.mark.parametrize(("column", "name"), [("scenario", "scenario={}"), ("system", "plan {}")])
def test_names_from_a_results_file_survive_adding_and_opening(tmp_path, column, name):
    options = {"constraints": [sp.AtMost("y", 0.3)], "bounds": "adaptive", "path": tmp_path / "s"}
    with sp.Study(results([2, 3], column), **options) as study:
        assert repr(study.best("y")).startswith(f"Best: {name.format(3)} has")
    assert f"Best: {name.format(3)} has" in repr(sp.Study.open(tmp_path / "s").best("y"))
    with sp.Study(results([2, 3], column), **options) as study:
        study.add(results([7], column))
        assert repr(study.best("y")).startswith(f"Best: {name.format(7)} has")
        assert repr(study.compare(name.format(2))).startswith(f"Compared with {name.format(2)}:")
        again = sp.Study(
            sp.Recorded(study.runs()), constraints=study.constraints, bounds="adaptive"
        )
        assert f"Best: {name.format(7)} has" in repr(again.best("y"))
    copy = sp.Study.open(tmp_path / "s")
    assert f"Best: {name.format(7)} has" in repr(copy.best("y"))
    assert sp.plot.intervals(copy).get_yticklabels()[0].get_text() == f"{name.format(7)} (best)"
    assert f"against {name.format(2)}" in copy.report(tmp_path / "r.html").read_text("utf-8")


UNITS = {"wait": {"unit": "min"}, "price": {"unit": "$"}}


def test_units_stand_beside_the_numbers_of_every_answer():
    study = ward(**UNITS)
    assert "has cost below $100" in repr(study.best("cost", {"wait": 5}, max_replications=5))
    choice = study.best("cost", {"wait": 5})
    assert re.search(r"most 5 min\.\nIts means: wait [\d.]+ min \(.*\), cost \$300\.", repr(choice))
    assert "tolerance (wait 0.3 min)" in repr(choice)
    assert "wait at most 5.3 min" in choice.guarantee
    assert "mean_wait (min)" in choice._repr_html_()
    for call in (study.check, study.tighten, study.frontier):
        assert "wait at most 5 min and cost at most $300" in repr(call({"wait": 5, "cost": 300}))
    assert "wait within 1 min" in repr(study.estimate({"wait": 1}))
    assert re.search(r"-\$100 .*\+\$200 ", repr(study.compare(1)), re.DOTALL)
    plain = ward().best("cost", {"wait": 5})
    assert list(choice.to_frame()) == list(plain.to_frame())


def test_a_unit_is_only_a_word(tmp_path):
    plain, path = ward(), tmp_path / "study"
    expected = plain.best("cost", {"wait": 5})
    with ward(path=path) as study:
        study.best("cost", {"wait": 5}, max_replications=50)
    for unit in ("min", "h", None):
        with ward(path=path, wait={"unit": unit}) as study:
            assert study.best("cost", {"wait": 5}).index == expected.index
            pd.testing.assert_frame_equal(study.summary(), plain.summary())
        assert sp.Study.open(path).constraints[0].unit == unit
    reusing = ward(reuse=path, **UNITS)
    assert "had been run before" in repr(reusing.best("cost", {"wait": 5}))
    pd.testing.assert_frame_equal(reusing.summary(), plain.summary())


@pytest.mark.parametrize("unit", [5, b"min", "", " ", "a\nb", "x" * 31])
def test_a_bad_unit_is_refused(unit):
    with pytest.raises((TypeError, ValueError), match="unit= of 'wait' must be a word or a sign"):
        sp.AtMost("wait", 1, unit=unit)


def test_percent_is_refused_where_it_could_make_a_share_look_a_hundred_times_smaller():
    def study(constraint):
        model = sp.models.Normal([80], names=["busy"])
        return sp.Study(model, constraints=[constraint], bounds="adaptive", seed=1)

    share = sp.AtMost("busy", 0.01, unit="%")
    for constraint in (share, dataclasses.replace(share, tolerance=0.5, support=(0, 1))):
        with pytest.raises(ValueError, match=r"0\.05 would read as 0\.05%.*unit='percent'"):
            study(constraint)
    whole = study(dataclasses.replace(share, tolerance=1))
    whole.set_tolerances({"busy": 0.1})
    assert "busy at most 90%" in repr(whole.check({"busy": 90}))


def test_units_and_labels_are_text():
    unit = r"<b>$\x$"
    study = ward([9.0, 1.0], systems={"<i>$a_$": 0, "b": 1}, wait={"unit": unit})
    grids = {"wait": [5, 10], "cost": [100, 200]}
    check, frontier, comparison = study.check(grids), study.frontier(grids), study.compare(0)
    for result in (check, frontier, comparison, study.best("wait"), study.replicate(30)):
        page = result._repr_html_()
        assert "&lt;b&gt;" in page
        assert not re.search("<[bi]>", page)
    study.check({"wait": 5})
    plot = sp.plot
    for ax in (
        plot.counts(check),
        plot.frontier(frontier),
        plot.forest(comparison),
        plot.intervals(study),
        plot.bounds(study, 0),
    ):
        assert r"(<b>\$\x\$)" in ax.get_xlabel() + ax.get_ylabel()
        # Mathematics with an unknown symbol would raise here.
        ax.figure.canvas.draw()


def test_a_plot_marks_the_close_calls():
    study = ward()
    study.check({"wait": 5})
    rows = {
        " ".join(line.get_label().split()): list(line.get_ydata())
        for line in sp.plot.intervals(study, systems=range(4)).lines
    }
    assert (rows["misses a limit"], rows["too close to call, counted as missed"]) == ([0], [1])
    assert (rows["too close to call, counted as met"], rows["meets all"]) == ([2], [3])


def test_the_command_line_has_units_and_close_calls(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(
        '[study]\nseed = 1\nbounds = "adaptive"\nobjective = "y1"\n'
        '[simulator]\nmodel = "normal"\nmeans = [4.9, 9]\n'
        '[[constraints]]\nname = "y1"\ndirection = "at most"\ntolerance = 0.3\nlimit = 5\n'
        'unit = "min"\n'
    )
    for command, said in {
        "best": "at most 5 min",
        "status": "y1: 5 min",
        "intervals": "y1 (min)",
    }.items():
        assert main([command]) == 0
        assert said in capfd.readouterr().out
    assert main(["best", "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert answer["units"] == {"y1": "min"}
    assert answer["too_close"] == [
        {"system": 0, "constraint": "y1", "limit": 5, "counted_as": "met"}
    ]
    assert answer["rests_on"].startswith("The choice has had")


@pytest.fixture(autouse=True)
def no_figure_is_left_open():
    yield
    pyplot.close("all")


def seen_in_time(limit, **options):
    def day(nurses, rng):
        patients = rng.poisson(40)
        return {"seen": rng.binomial(patients, 0.7 + nurses / 10), "patients": patients}

    constraints = [sp.AtLeast("seen", 0.01, **options), sp.AtMost("cost", known=float)]
    study = sp.Study(day, systems=[1, 2], constraints=constraints, bounds="adaptive", seed=1)
    return repr(study.best("cost", {"seen": limit})), repr(study.check({"seen": limit}))


def test_a_limit_on_another_scale_than_its_output_is_pointed_out():
    assert all("seen looks like a count" in said for said in seen_in_time(0.85))
    assert all("a percentage, give 0.85." in said for said in seen_in_time(85, per="patients"))
    fitting = (
        *seen_in_time(0.85, per="patients"),
        *seen_in_time(20),
        *seen_in_time(0.5, unit="a day"),
    )
    assert not any("looks like" in said or "percentage" in said for said in fitting)


def test_systems_can_be_given_by_name_or_as_themselves():
    plans = {"today": {"n": 1}, "more": {"n": 2}, "most": {"n": 3}}
    study = sp.Study(
        lambda plan, rng: rng.normal(plan["n"]),
        systems=plans,
        constraints=[sp.AtMost("wait", 0.3)],
        bounds="adaptive",
        seed=1,
    )
    study.replicate(20, systems="more")
    assert counts(study) == [0, 20, 0]
    assert study.estimate({"wait": 1}, systems=[{"n": 3}, 1]).to_frame()["system"].tolist() == [
        1,
        2,
    ]
    assert set(study.runs({"n": 2})["label"]) == {"more"}
    study.exclude(["most"])
    assert study.active.tolist() == [0, 1]
    with pytest.raises(ValueError, match=r"'todya' is no system's .* Did you mean 'today'"):
        study.exclude(["todya"])


def test_a_difference_is_never_shown_as_a_zero_that_it_is_clear_of():
    assert estimated(4.39, 0.004, 12.3, clear_of_zero=True) == "4 (just over 0 to 12)"
    assert estimated(-0.08, -0.2, -1e-9, clear_of_zero=True) == "-0.08 (-0.20 to just under 0)"
    assert estimated(0.08, -1e-9, 0.2, clear_of_zero=True) == "0.08 (0.00 to 0.20)"


@pytest.mark.parametrize(("count", "said"), [(9_000, "counted as"), (100_001, "study.intervals()")])
def test_close_calls_are_named_or_pointed_to(count, said):
    model = sp.models.Normal(np.where(np.arange(count) == 8_999, 0, 50.0))
    study = sp.Study(model, constraints=[sp.AtMost("y1", 0.5)], bounds="adaptive", seed=1)
    (line,) = re.findall(r".*oo close to call.*", repr(study.check({"y1": 0})))
    assert said in line
    assert line.endswith(": system 8999.") == (count == 9_000)

"""`best` on a Space: its answers, its words, and that it is a study like any other."""

import dataclasses
import pickle
import re
import signal
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import simprune as sp
from helpers import assert_same_state, run_told
from simprune._asked import trends
from space_problems import Instance, Line

SPACE = sp.Space(nurses=range(1, 13), rooms=range(1, 9))
WAIT = sp.AtMost("wait", 0.5, improves_with=True)
COST = sp.AtMost("cost", known={"nurses": 3, "rooms": 2})
#: Its wait is 7.33 and its cost 24. No other plan that costs as little waits less than 8.
ANSWER, LIMITS = {"nurses": 4, "rooms": 6}, {"wait": 7.7}


def mean_wait(plan):
    return 40 / plan["nurses"] ** 2 + 174 / plan["rooms"] ** 2


def ward(plan, rng):
    return rng.normal(mean_wait(plan))


def study_of(simulator=ward, **options):
    defaults = {"systems": SPACE, "constraints": [WAIT, COST], "seed": 1}
    return sp.Study(simulator, **{**defaults, **options})


@pytest.fixture(scope="module")
def plain():
    study = study_of()
    study.best("cost", LIMITS)
    return study


def assert_same_search(study, plain):
    assert study.systems == plain.systems
    assert_same_state(study, plain)
    assert study.best("cost", LIMITS).system == ANSWER


def test_the_answer_explains_itself():
    study = study_of()
    choice = study.best("cost", LIMITS)
    assert (choice.system, choice.leader, choice.bound) == (ANSWER, choice.index, 24)
    assert study.systems[choice.index] == ANSWER
    text = str(choice)
    steps = text.partition("One step lower in cost:\n")[2].splitlines()[:2]
    assert [step.split()[0] for step in steps] == ["nurses=3", "rooms=5"]
    assert all(re.search(r"misses wait at most 7\.7$|as missed: wait \d", step) for step in steps)
    tried = len(study.systems)
    assert f"other 95 plans were ruled out by {study.replications} replications of {tried}" in text
    assert "It assumes that wait never gets worse with a rise in any parameter." in choice.guarantee
    assert "wider range" not in text
    assert str(pickle.loads(pickle.dumps(choice))) == text
    assert study.cross_check()


def test_a_million_plans_take_a_few_thousand_runs():
    line = Line(6, 10, 1)
    study = line.study(seed=1)
    choice = study.best("cost", {"wait": 6})
    assert line.wait(choice.system) <= 6.3
    assert choice.bound <= line.least_cost(5.7)
    assert choice.replications < 5000
    looser = study.best("cost", {"wait": 6.2})
    assert looser.complete
    assert looser.replications < choice.replications / 2
    again = study.best("cost", {"wait": 6})
    assert (again.index, again.replications) == (choice.index, 0)


def test_a_simulated_objective_under_a_budget():
    choice = study_of().best("wait", {"cost": 24})
    assert choice.system == ANSWER
    assert choice.bound <= mean_wait(ANSWER)
    assert "nurses=5 misses cost at most 24" in str(choice)


def test_at_least_is_the_mirror_image(plain):
    constraints = [
        sp.AtLeast("wait", 0.5, improves_with=True),
        sp.AtLeast("cost", known={"nurses": -3, "rooms": -2}),
    ]
    study = study_of(lambda plan, rng: -ward(plan, rng), constraints=constraints)
    choice = study.best("cost", {"wait": -7.7})
    assert (choice.system, choice.bound, study.replications) == (ANSWER, -24, plain.replications)
    assert study.best("wait", {"cost": -24}).bound >= -mean_wait(ANSWER)
    assert study.cross_check()


@pytest.mark.parametrize("limits", [{"wait": 1}, {"wait": 7.7, "cost": 20}, {"wait": -np.inf}])
def test_no_plan_is_certified_too(limits):
    study = study_of()
    choice = study.best("cost", limits)
    assert choice.complete
    assert (choice.system, choice.leader, choice.bound) == (None, None, None)
    assert "All 96 plans were ruled out" in str(choice)
    assert choice.to_frame()["status"].str.match("misses (wait|cost)").all()
    assert study.cross_check()


@pytest.mark.parametrize("limits", [None, {"wait": np.inf}, {"cost": 4}])
def test_known_values_alone_need_no_run(limits):
    choice = study_of().best("cost", limits)
    assert (choice.complete, choice.replications) == (True, 0)
    assert choice.system == (None if limits == {"cost": 4} else {"nurses": 1, "rooms": 1})


@pytest.mark.parametrize("seed", range(24))
def test_answers_and_bounds_hold_at_every_budget(seed):
    instance = Instance(seed)
    study = instance.study(seed=seed, alpha=0.001, verify=False)
    with warnings.catch_warnings(action="ignore", category=sp.GuaranteeWarning):
        while not (choice := instance.ask(study, max_replications=700)).complete:
            assert choice.leader is not None
            assert not instance.is_wrong(choice)
    assert not instance.is_wrong(choice)
    assert "false direction" not in set(study.diagnose()["doubt"])
    assert study.cross_check(
        [np.argmin(np.abs(study.summary()["r"] - 30)) // len(study.constraints)]
    )


def test_it_agrees_with_listing_every_plan():
    listed = study_of(systems=sp.grid(**SPACE.axes), bounds="adaptive")
    assert listed.best("cost", LIMITS).system == ANSWER
    assert listed.best("wait", {"cost": 24}).system == ANSWER


def test_cross_check_notices_a_plan_that_is_not_ruled_out(monkeypatch):
    study = study_of()
    study.best("cost", LIMITS)
    monkeypatch.setattr(sp.reference, "cut", lambda plan, *_: tuple(zip(plan, plan, strict=True)))
    assert "is not ruled out" in study.cross_check().differences[0]


def test_a_gap_stops_sooner():
    line = Line(6, 10, 3)
    exact, near = (line.study(seed=1).best("cost", {"wait": 6}, gap=gap) for gap in (None, 0.1))
    assert near.replications < exact.replications
    assert near.bound <= line.least_cost(5.7)
    assert near.to_frame()["mean_cost"].item() <= 1.1 * near.bound


def test_a_category_and_an_axis_with_no_direction_are_searched():
    def model(plan, rng):
        return ward(plan, rng) + 3 * (plan["shift"] - 2) ** 2 + 4 * (plan["rule"] != "triage")

    space = sp.Space(**SPACE.axes, shift=range(5), rule=["fifo", "triage", None])
    constraints = [dataclasses.replace(WAIT, improves_with=["nurses", "rooms"]), COST]
    choice = study_of(model, systems=space, constraints=constraints).best("cost", LIMITS)
    assert choice.system == {**ANSWER, "shift": 2, "rule": "triage"}


def test_a_known_function_takes_directions_and_may_fail():
    def cost(plan):
        if plan == broken:
            raise KeyError("price")
        return 3 * plan["nurses"] + 2 * plan["rooms"]

    broken = ANSWER
    study = study_of(constraints=[WAIT, sp.AtMost("cost", known=cost, worsens_with=True)])
    with pytest.raises(ValueError, match=r"known= gives no 'cost' for .*nurses.*raised KeyError"):
        study.best("cost", LIMITS)
    broken = None
    assert study.best("cost", LIMITS).system == ANSWER


def test_a_search_without_directions_is_refused_at_once():
    space = sp.Space(**dict.fromkeys(["nurses", "rooms", "beds"], range(1, 101)))
    study = study_of(systems=space, constraints=[sp.AtMost("wait", 0.5), COST])
    with pytest.raises(ValueError, match=r"'wait' has no direction .* 1,000,000 .* improves_with="):
        study.best("cost", LIMITS)
    assert study.simulated == 0
    study = study_of(systems=space, constraints=[WAIT, sp.AtMost("cost", known=len)])
    with pytest.raises(ValueError, match="'cost' has no direction"):
        study.best("cost", LIMITS)
    study = study_of(systems=space, constraints=[WAIT, sp.AtMost("late", 1), COST])
    with pytest.warns(sp.LongRunWarning, match="'late' has no direction"):
        study.best("cost", {**LIMITS, "late": 1}, max_replications=0)


def test_a_false_direction_names_two_plans_and_its_remedy_keeps_the_runs(tmp_path):
    def crowded(plan, rng):
        return ward(plan, rng) + 2 * max(plan["nurses"] - 4, 0)

    with study_of(crowded, path=tmp_path / "s") as study:
        with pytest.warns(sp.GuaranteeWarning, match=r"better for nurses=\d.* than for nurses="):
            study.best("cost", LIMITS)
        doubts = study.diagnose()
    assert list(doubts["doubt"]) == ["false direction"] * 2
    assert "'nurses'" in doubts["remedy"][0]
    constraints = [dataclasses.replace(WAIT, improves_with="rooms"), COST]
    with study_of(crowded, path=tmp_path / "s", constraints=constraints) as mended:
        assert mended.replications == study.replications
        assert mended.best("cost", LIMITS).system == ANSWER
    assert sp.Study.open(tmp_path / "s").constraints[0].improves_with == ("rooms",)


def test_the_edge_of_a_range_is_noted_in_a_space_and_a_grid():
    for make in (sp.Space, sp.grid):
        study = study_of(systems=make(nurses=range(1, 13), rooms=range(1, 6)), bounds="adaptive")
        note = "A wider range might do better: rooms=5 is the highest on offer."
        assert note in str(study.best("cost", {"wait": 9}))
    study = study_of(systems=sp.grid(nurses=[2, 3, 4], rooms=6))
    assert "wider range" not in str(study.best("cost", LIMITS))


def test_too_many_cuts_end_in_an_incomplete_answer(monkeypatch):
    monkeypatch.setattr(trends, "MEMORY", 400)
    line = Line(6, 10, 1)
    choice = line.study(seed=1).best("cost", {"wait": 6})
    assert not choice.complete
    assert "too many to search" in str(choice)
    assert choice.bound <= line.least_cost(5.7)


@pytest.mark.parametrize("budget", [1, 37])
def test_a_split_budget_changes_nothing(plain, budget):
    study = study_of(verify=False)
    while not (choice := study.best("cost", LIMITS, max_replications=budget)).complete:
        assert choice.replications == budget
        assert choice.bound <= 24
    assert_same_search(study, plain)


def test_a_file_resumes_anywhere(plain, tmp_path):
    complete = False
    while not complete:
        with study_of(path=tmp_path / "s") as study:
            complete = study.best("cost", LIMITS, max_replications=83).complete
    with sp.Study.open(tmp_path / "s", ward) as study:
        assert_same_search(study, plain)
    assert_same_search(sp.Study.open(tmp_path / "s"), plain)
    for other in (sp.Space(nurses=range(1, 14), rooms=range(1, 9)), sp.grid(**SPACE.axes)):
        with pytest.raises(sp.StudyFileError, match="reuse="):
            study_of(path=tmp_path / "s", systems=other)


def test_ctrl_c_while_plans_are_added_changes_nothing(plain, monkeypatch):
    study, grow = study_of(verify=False), type(plain._ledger).grow

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        grow(*arguments)

    monkeypatch.setattr(type(plain._ledger), "grow", interrupted)
    interruptions = 0
    while True:
        try:
            study.best("cost", LIMITS)
            break
        except KeyboardInterrupt:
            interruptions += 1
    assert interruptions > 3
    assert_same_search(study, plain)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["workers", "threads", "processes", "dask"])
def test_workers_change_nothing(plain, kind):
    if kind == "dask":
        from distributed import Client

        pool = Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None)
    else:
        pool = (ProcessPoolExecutor if kind == "processes" else ThreadPoolExecutor)(2)
    with pool, study_of(**{"workers": 3} if kind == "workers" else {"executor": pool}) as study:
        study.best("cost", LIMITS, max_replications=100)
        workers = study._engine.execution._pool
        study.best("cost", LIMITS)
        assert study._engine.execution._pool is workers
        assert_same_search(study, plain)


@pytest.mark.slow
def test_a_compiled_simulator_gives_the_same_search(plain):
    @sp.compiled
    def fast(plan, rng):
        return rng.normal(40 / plan["nurses"] ** 2 + 174 / plan["rooms"] ** 2, 1.0)

    study = study_of(fast)
    study.best("cost", LIMITS)
    assert_same_search(study, plain)


def test_a_command_is_searched_and_must_use_every_axis():
    source = "import random, sys; random.seed({seed}); print('wait'); print({n} + random.random())"
    command = sp.Command([sys.executable, "-S", "-c", source])
    constraints = [
        sp.AtMost("wait", 2, tail="normal", worsens_with=True),
        sp.AtLeast("size", known={"n": 1}),
    ]
    options = {"constraints": constraints, "n0": 3, "verify": False}
    study = study_of(command, systems=sp.Space(n=range(0, 40, 10)), **options)
    assert study.best("size", {"wait": 25}).system == {"n": 20}
    with pytest.raises(ValueError, match=r"Put \{m\} among its arguments"):
        study_of(command, systems=sp.Space(n=[1, 2], m=[1, 2]), **options).best("size", {"wait": 2})


def test_ask_and_tell_take_few_round_trips(plain):
    study = study_of(None)
    _, trips = run_told(study, lambda: study.best("cost", LIMITS), plain)
    assert trips < 25
    assert_same_search(study, plain)


def test_a_ratio_and_batches():
    def day(plan, rng):
        patients = rng.poisson(30)
        return {"late": rng.binomial(patients, min(mean_wait(plan) / 40, 1)), "patients": patients}

    late = sp.AtMost("late", 0.0125, per="patients", improves_with=True)
    for batch in (1, 3):
        study = study_of(day, constraints=[late, COST], batch=batch)
        assert study.best("cost", {"late": 7.7 / 40}).system == ANSWER
        assert study.cross_check()


def test_a_wider_space_reuses_the_runs(tmp_path):
    narrow = sp.Space(nurses=range(1, 13), rooms=range(1, 6))
    with study_of(systems=narrow, path=tmp_path / "s") as first:
        first.best("cost", LIMITS)
    study = study_of(reuse=tmp_path / "s")
    choice = study.best("cost", LIMITS)
    assert choice.system == ANSWER
    assert f"Of those, {first.replications:,} had been run before." in str(choice)
    assert study.cross_check()


def test_other_calls_work_on_the_plans_tried():
    study = study_of()
    (today,) = study.add([{"rooms": 8, "nurses": 6.0}])
    assert study.systems[today] == {"nurses": 6, "rooms": 8}
    choice = study.best("cost", LIMITS)
    assert study.add([ANSWER]).tolist() == [choice.index]
    assert len(study.runs()) == study.replications
    assert study.estimate({"wait": 0.2}, systems=[today]).complete
    table = study.compare(choice.index, "wait", max_replications=2000).to_frame()
    assert table.set_index("system")["verdict"][today] == "better"
    assert len(study.intervals()) == 2 * len(study.systems)
    with pytest.raises(ValueError, match="is no plan of Space"):
        study.add([{"nurses": 13, "rooms": 1}])


@pytest.mark.parametrize("call", ["check", "tighten", "frontier", "plan"])
def test_calls_that_need_a_list_say_so(call):
    with pytest.raises(ValueError, match=f"{call} needs systems that are listed"):
        getattr(study_of(), call)(LIMITS)


def test_a_plan_that_cannot_run_is_excluded():
    def fragile(plan, rng):
        assert plan != ANSWER
        return ward(plan, rng)

    study = study_of(fragile)
    with pytest.raises(sp.SimulatorError, match=r"nurses=4, rooms=6.*(?s:.*)exclude") as failure:
        study.best("cost", LIMITS)
    study.exclude([failure.value.system])
    choice = study.best("cost", LIMITS)
    assert choice.system == {"nurses": 3, "rooms": 8}
    assert "It leaves out what was excluded: nurses=4, rooms=6." in choice.guarantee
    assert study.cross_check()


@pytest.mark.usefixtures("doubts_expected")
def test_a_model_that_writes_to_its_plan_changes_no_answer():
    def careless(plan, rng):
        plan["used"] = True
        return ward(plan, rng)

    assert study_of(careless).best("cost", LIMITS).system == ANSWER


def test_objects_as_categories_resume(tmp_path):
    def model(plan, rng):
        return ward(plan, rng) + plan["rule"]()

    def space():
        return sp.Space(**SPACE.axes, rule=[lambda: 5, lambda: 0])

    with study_of(model, systems=space(), path=tmp_path / "s") as study:
        study.best("cost", LIMITS, max_replications=200)
    with pytest.raises(ValueError, match="Pass them again"):
        sp.Study.open(tmp_path / "s", model)
    with sp.Study.open(tmp_path / "s", model, systems=space()) as study:
        assert study.best("cost", LIMITS).system["rule"]() == 0


def test_the_report_and_the_progress_show_the_search(tmp_path):
    seen = []
    study = study_of(progress=seen.append)
    choice = study.best("cost", LIMITS)
    assert (seen[-1].leader, seen[-1].gap) == (choice.index, 0)
    page = study.report(tmp_path / "r.html").read_text("utf-8")
    assert "Best: nurses=4, rooms=6 has the lowest cost" in page
    assert '"isSpace":true' in page


def test_an_incomplete_answer_lists_the_plans_that_may_beat_its_leader():
    choice = Line(6, 10, 3).study(seed=1).best("cost", {"wait": 6}, max_replications=1500)
    table = choice.to_frame()
    assert table["system"][0] == choice.leader
    assert table["mean_cost"][1:].between(choice.bound, table["mean_cost"][0]).all()
    assert len(table) > 1
    assert "Too close to call, counted as met: wait at most 6." in str(choice)

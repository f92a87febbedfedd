"""What a search of a Space notes of itself for the report."""

import pytest

import simprune as sp
from simprune._asked.history import request_of
from simprune._shown.last_answer import last_answer
from simprune._state import courses
from space_problems import Line

LINE, LIMITS = Line(4, 10, 1), {"wait": 4}


def points(study):
    return courses.points(study._ledger, request_of(study.history[-1]))


def with_functions(**options):
    constraints = [
        sp.AtMost("wait", 0.2, improves_with=True),
        sp.AtMost(
            "cost",
            known=lambda plan: sum(LINE.prices[name] * plan[name] for name in plan),
            worsens_with=True,
        ),
        sp.AtLeast("first", known=lambda plan: plan["s0"], improves_with=True),
    ]
    return sp.Study(LINE, systems=LINE.space, constraints=constraints, seed=1, **options)


def test_each_point_is_what_a_search_stopped_there_says():
    whole, stopped = LINE.study(seed=1), LINE.study(seed=1)
    choice = whole.best("cost", LIMITS)
    assert len(points(whole)) > 10
    assert points(whole)[-1] == (whole.replications, choice.bound, True, choice.bound)
    for point in points(whole):
        then = stopped.best(
            "cost", LIMITS, max_replications=point.replications - stopped.replications
        )
        assert (then.to_frame().mean_cost[0], then.bound) == (point.best, point.bound)
        assert then._standing.is_feasible or then.complete or not point.is_feasible
    assert points(stopped) == points(whole)


def test_noting_changes_no_decision(monkeypatch):
    noted, plain = LINE.study(seed=2), LINE.study(seed=2)
    noted.best("cost", LIMITS)
    monkeypatch.setattr(courses, "note_round", lambda *_: None)
    plain.best("cost", LIMITS)
    assert noted.summary().equals(plain.summary())


def test_the_course_outlasts_the_process_and_other_questions(tmp_path):
    whole = LINE.study(seed=1)
    whole.best("cost", LIMITS)
    for budget in (777, None, None):
        with LINE.study(seed=1, path=tmp_path / "study") as study:
            if study.best("cost", LIMITS, max_replications=budget).complete:
                study.best("cost", {"wait": 3}, max_replications=100)
                study.best("cost", LIMITS)
    assert points(sp.Study.open(tmp_path / "study")) == points(whole)


@pytest.mark.parametrize(
    ("limits", "budget"),
    [({"wait": 4, "first": 7}, None), (LIMITS, 300), ({"wait": 4, "cost": 300}, None)],
    ids=["complete", "incomplete", "no plan"],
)
def test_a_file_gives_the_answer_without_its_known_functions(tmp_path, limits, budget):
    with with_functions(path=tmp_path / "study") as study:
        study.best("cost", limits, max_replications=budget)
        live = last_answer(study._ledger)
    copy = sp.Study.open(tmp_path / "study")
    kept = last_answer(copy._ledger)
    assert (kept.lines, kept.guarantee) == (live.lines, live.guarantee)
    assert (kept.choice, kept.contenders) == (live.choice, live.contenders)
    assert copy.report(tmp_path / "report.html").exists()


def test_without_its_known_functions_a_reopened_search_is_no_answer(tmp_path):
    with with_functions(path=tmp_path / "study") as study:
        study.exclude([study.best("cost", LIMITS).index])
    answer = last_answer(sp.Study.open(tmp_path / "study")._ledger)
    assert (answer.is_complete, answer.choice) == (False, None)
    assert "without the known= function of cost" in answer.lines[0]

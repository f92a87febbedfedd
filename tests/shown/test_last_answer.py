"""The answer that the report opens on, after whatever has happened since."""

import pytest

import simprune as sp
from helpers import GRIDS, small_study
from simprune._shown.last_answer import last_answer

pytestmark = pytest.mark.usefixtures("doubts_expected")
LIMITS = {"b": 0.6}


def adaptive(**options):
    return small_study(bounds="adaptive", **options)


def shown(study):
    before = study.replications, study.history, study.active.tolist()
    answer = last_answer(study._ledger)
    assert (study.replications, study.history, study.active.tolist()) == before
    return answer


def first_line(result):
    return repr(result).splitlines()[0]


def test_pruning_takes_nothing_from_an_answer():
    study = small_study()
    study.check(GRIDS)
    assert len(study.prune({"b": 0.2}))
    result = study.check({"a": 1.4})
    assert shown(study).since == ""
    assert len(study.prune({"a": 0.6}))
    answer = shown(study)
    assert (answer.lines[0], answer.is_complete) == (first_line(result), True)
    assert "stands. The systems pruned since are still counted" in answer.since


def test_restoring_can_change_an_answer():
    study = small_study()
    study.check(GRIDS)
    study.prune({"b": 1.0})
    narrow = study.tighten({"a": GRIDS["a"]})
    study.restore()
    answer = shown(study)
    assert answer.limits == study.tighten({"a": GRIDS["a"]}).thresholds != narrow.thresholds
    assert "changed the answer" in answer.since
    assert first_line(narrow) in answer.since


@pytest.mark.parametrize(
    "change",
    [lambda study: study.add([0.7]), lambda study: study.set_tolerances({"b": 0.001})],
    ids=["add", "set_tolerances"],
)
def test_second_thoughts_reopen_an_answer(change):
    study = adaptive()
    assert study.best("a", LIMITS).index == shown(study).choice is not None
    change(study)
    answer = shown(study)
    assert (answer.is_complete, answer.is_reopened, answer.choice) == (False, True, None)
    assert "reopened" in answer.since


def test_an_estimate_leaves_a_selection_standing():
    study = adaptive()
    result = study.tighten(GRIDS)
    study.estimate({"a": 0.1})
    answer = shown(study)
    assert (answer.lines[0], answer.limits) == (first_line(result), result.thresholds)
    assert answer.since.endswith("The answer stands.")


def test_an_estimate_can_finish_a_call():
    study = adaptive()
    assert not study.best("a", LIMITS, max_replications=0).complete
    study.estimate({"a": 0.05, "b": 0.05})
    answer = shown(study)
    assert answer.choice == study.best("a", LIMITS).index == 2
    assert "as things stand now" in answer.since


def test_a_study_resumed_without_its_added_systems_says_so(tmp_path):
    with adaptive(path=tmp_path / "study") as study:
        study.add([-5.0])
        assert study.best("a").index == 5
    with adaptive(path=tmp_path / "study") as study:
        assert "the set of systems has changed" in shown(study).since


def test_a_frontier_that_was_refused_is_no_answer():
    study = small_study()
    study.check(GRIDS)
    with pytest.raises(ValueError, match="max_points"):
        study.frontier(GRIDS, max_points=1)
    assert not shown(study).is_complete


def test_only_doubts_that_bear_on_the_answer_are_given():
    study = sp.Study(
        lambda mean, rng: (rng.normal(mean), 1.0),
        systems=[0, 3],
        constraints=[sp.AtMost("a", 0.5), sp.AtMost("flat", 0.5)],
        bounds="adaptive",
        seed=1,
    )
    study.check({"flat": 2})
    assert "0 in every replication" in shown(study).doubts[0]
    study.check({"a": 1})
    assert not shown(study).doubts

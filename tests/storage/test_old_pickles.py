"""Results pickled by a release must load for ever. Never write the files again."""

import pickle

import numpy as np
import pytest

import simprune as sp
from helpers import CALLS, CONSTRAINTS, GRIDS, ROOT, WINDOWS, answer, run_python, small_study

PATH, SECOND = (ROOT / "tests" / f"pickles_v{each}" / "results.pickle" for each in (1, 2))


@pytest.mark.parametrize("path", [PATH, SECOND], ids=["first", "second"])
def test_old_results_load_whole(path):
    kept, study = pickle.loads(path.read_bytes()), small_study()
    assert kept["forecast"].by_n0 == study.plan(GRIDS).by_n0
    for name, call in CALLS.items():
        fresh = call(study)
        assert answer(kept[name]) == answer(fresh)
        assert kept[name].guarantee == fresh.guarantee
        assert kept[name].to_frame().equals(fresh.to_frame())
        assert f"{fresh.replications:,} replications" in kept[name]._repr_html_()
    assert [step.thresholds for step in kept["history"]] == [s.thresholds for s in study.history]
    assert kept["cross_check"] == study.cross_check()
    assert kept["constraints"] == tuple(CONSTRAINTS)
    assert kept["progress"] == sp.Progress("check", 1, 2.0, 3, 4)


def test_old_models_and_data_load_and_run():
    kept = pickle.loads(PATH.read_bytes())
    assert small_study(kept["model"]).check(GRIDS).complete
    assert kept["inventory"].exact_means().round(3).tolist() == [[0.014, 116.429]]
    recorded = small_study(kept["recorded"], systems=None)
    assert recorded.check({"a": 9}).feasible({"a": 9}).tolist() == [0, 1]


def test_what_the_second_release_added_loads_and_runs():
    kept = pickle.loads(SECOND.read_bytes())
    choice, estimate = kept["choice"], kept["estimate"]
    assert (choice.index, choice.system, choice.complete) == (0, 0.0, True)
    assert choice.to_frame()["system"].tolist() == [0]
    assert "Best" in repr(choice)
    assert kept["incomplete"].index is None
    assert "Incomplete" in repr(kept["incomplete"])
    assert estimate.to_frame()["reached"].all()
    assert "Estimated" in repr(estimate)
    # Windows has no program named echo.
    if not WINDOWS:
        assert kept["command"](0.5, np.random.default_rng(1)) == {"a": 0.5}
    assert kept["seed"] is sp.integer_seed
    recorded = small_study(kept["table"], systems=None)
    assert recorded.check({"a": 9}).feasible({"a": 9}).tolist() == [0, 1]


def test_an_old_pickle_loads_before_simprune_is_imported():
    source = f"import pickle; print(pickle.load(open({str(PATH)!r}, 'rb'))['tighten'].complete)"
    assert run_python(source) == "True\n"

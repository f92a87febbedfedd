"""Files of format version 2 must open and resume to the same results for ever.

Each file in format_v2/ is the script below, stopped within a round of its last call. Never write
them again: a failure here means that the format, a random stream, the adaptive bounds or the plan
of a round has changed, and needs a migration.
"""

import json
import shutil

import numpy as np
import pytest
from test_format_v1 import plain, vectorized

import simprune as sp
from helpers import ROOT

FOLDER = ROOT / "tests" / "format_v2"
OUTPUTS = [sp.AtLeast("cost", 1), sp.AtMost("shortage", 0.05, support=(0, 1))]
PRICE = sp.AtMost("price", known={"level": 2})
LEVELS = {"systems": sp.grid(level=[116, 117, 130]), "constraints": [PRICE, *OUTPUTS[::-1]]}
LEVELS_LATER = [{"level": 117.5}], "cost", {"shortage": 0.2, "price": 250}
#: The simulator and its options; then the added systems, the objective and the limits.
STUDIES = {
    "plain": (plain, {**LEVELS, "crn": True, "batch": 2}, *LEVELS_LATER),
    "vectorized": (
        vectorized,
        {**LEVELS, "constraints": [OUTPUTS[0], PRICE, sp.AtMost("shortage", 0.05)]},
        *LEVELS_LATER,
    ),
    "external": (None, LEVELS, *LEVELS_LATER),
    "inventory": (
        sp.models.Inventory([(24, 60), (30, 70)]),
        {"constraints": OUTPUTS, "crn": True},
        [(31, 72)],
        "cost",
        {"shortage": 0.2},
    ),
    "flow_line": (
        sp.models.FlowLine([(17, 17, 16, 21, 29), (15, 20, 15, 5, 5)], warmup=100),
        {"constraints": [sp.AtLeast("throughput", 1)]},
        [(16, 17, 17, 3, 3)],
        "throughput",
        {},
    ),
}


def script(name, path=None, last_budget=None):
    simulator, options, added, objective, limits = STUDIES[name]

    def best(budget=None):
        while not (choice := study.best(objective, limits, max_replications=budget)).complete:
            if simulator is not None or budget == choice.replications:
                break
            runs = study.ask()
            study.tell(
                runs.assign(shortage=runs.seed % 10 == 0, cost=runs.level + runs.seed % 7 - 3)
            )
        return choice.index

    with sp.Study(simulator, **options, bounds="adaptive", seed=11, path=path) as study:
        best()
        study.add(added)
        study.set_tolerances({objective: 0.3})
        choice = best(last_budget)
    state = study.summary()[["r", "mean", "LB", "UB"]].join(study.intervals()[["low", "high"]])
    return {"choice": choice, "state": state.fillna(0).to_numpy().tolist()}


@pytest.mark.parametrize("name", STUDIES)
def test_a_version_2_file_resumes_to_its_results(name, tmp_path):
    path = shutil.copy(FOLDER / f"{name}.simprune", tmp_path)
    expected = json.loads((FOLDER / "results.json").read_text())[name]
    with sp.Study.open(path, read_only=True) as viewer:
        assert {step.call for step in viewer.history} == {"best", "add", "set_tolerances"}
        assert not viewer.history[-1].complete
    assert script(name, path) == expected
    # A new study's LB and UB meet at the sample mean, and a stored one's go on as they began.
    fresh = script(name)
    assert fresh["choice"] == expected["choice"]
    but_verdicts = (np.delete(each["state"], [2, 3], axis=1) for each in (fresh, expected))
    np.testing.assert_array_equal(*but_verdicts)


@pytest.mark.parametrize("name", ["inventory", "flow_line"])
def test_a_version_2_file_keeps_its_verdicts_and_agrees_with_the_reference(name, tmp_path):
    path = shutil.copy(FOLDER / f"{name}.simprune", tmp_path)
    script(name, path)
    simulator, _, added, *_ = STUDIES[name]
    with sp.Study(simulator, **STUDIES[name][1], bounds="adaptive", path=path) as study:
        study.add(added)
        assert study.cross_check()

"""Files of format version 3 must open and resume to the same results for ever.

Each file in format_v3/ is the script below, stopped after `STOP` replications. Never write them
again: a failure here means that the format, a random stream, the bounds of a kind of output or the
plan of a round has changed, and needs a migration.
"""

import contextlib
import json
import math
import shutil
import sqlite3

import pytest

import simprune as sp
from helpers import ROOT

FOLDER = ROOT / "tests" / "format_v3"
STOP = 137


def ward(plan, rng):
    """Raw bits only, since NumPy may change how it shapes them into distributions."""
    day, luck, fate = map(int, rng.bit_generator.random_raw(3))
    patients, staff = day % 9, plan["nurses"] + plan["aides"] / 4
    wait = (24 + luck % 13) / staff + fate % 5 / 4
    return {
        "wait": wait,
        "delay": wait + 20 * (fate % 23 == 0),
        "late": min(patients, luck % 8 // plan["nurses"]),
        "patients": patients,
    }


def best(name, limit):
    return lambda study, budget: study.best("cost", {name: limit}, max_replications=budget)


def quickest(study, budget):
    return study.best("wait", max_replications=budget)


def compared(study, budget):
    return study.compare(0, ["wait"], within=0.04, max_replications=budget)


COST = sp.AtMost("cost", known={"nurses": 300, "aides": 90}, unit="€")
GRID = {"systems": sp.grid(nurses=[3, 4], aides=[0, 1])}
SPACE = {"systems": sp.Space(nurses=range(1, 30), aides=range(12))}
#: The simulated constraint, the study's options and the call.
STUDIES = {
    "paper": (sp.AtMost("wait", 0.1, unit="min"), GRID, best("wait", 8)),
    "normal": (sp.AtMost("wait", 0.1, tail="normal"), {**GRID, "n0": 5}, best("wait", 8)),
    "heavy": (sp.AtMost("wait", 0.1, tail="heavy"), GRID, best("wait", 8)),
    "rare": (sp.AtMost("delay", 0.5, rare=0.04), GRID, best("delay", 9)),
    "ratio": (sp.AtMost("late", 0.02, per="patients"), {**GRID, "batch": 2}, best("late", 0.12)),
    "share": (sp.AtMost("late", 0.02, per="patients", support=(0, 1)), GRID, best("late", 0.12)),
    "paired_best": (
        sp.AtMost("wait", 0.01),
        {"systems": sp.grid(nurses=range(20, 26), aides=[0, 1]), "paired": True},
        quickest,
    ),
    "comparison": (sp.AtMost("wait", 0.1), {**GRID, "paired": True}, compared),
    "search": (sp.AtMost("wait", 0.1, improves_with=True), SPACE, best("wait", 4)),
}


def script(name, path=None, budget=None):
    constraint, options, call = STUDIES[name]
    with sp.Study(ward, constraints=[constraint, COST], **options, seed=11, path=path) as study:
        answer = call(study, budget).to_frame()
        state = study.summary()[["r", "mean", "LB", "UB"]].join(study.intervals()[["low", "high"]])
        return {
            "answer": answer[["system", "verdict" if "verdict" in answer else "status"]]
            .to_numpy()
            .tolist(),
            "state": state.fillna(0).to_numpy().tolist(),
            "totals": study.runs()[["wait", "delay", "late", "patients"]].apply(math.fsum).tolist(),
        }


@pytest.mark.parametrize("name", STUDIES)
def test_a_version_3_file_resumes_to_its_results(name, tmp_path):
    path = shutil.copy(FOLDER / f"{name}.simprune", tmp_path)
    expected = json.loads((FOLDER / "results.json").read_text())[name]
    with sp.Study.open(path, read_only=True) as viewer:
        assert not viewer.history[-1].complete
        assert len(viewer.runs()) == viewer.replications == STOP
        assert viewer.constraints == (STUDIES[name][0], COST)
        assert [each.unit for each in viewer.constraints] == [STUDIES[name][0].unit, "€"]
    assert script(name, path) == expected
    assert script(name) == expected


def test_a_file_names_its_format_and_the_release_that_made_it(tmp_path):
    def origin(path):
        with contextlib.closing(sqlite3.connect(path)) as file:
            (made_with,) = file.execute(
                "SELECT content FROM meta WHERE key = 'made_with'"
            ).fetchone()
            return *file.execute("PRAGMA user_version").fetchone(), json.loads(made_with)[
                "simprune"
            ]

    assert origin(shutil.copy(FOLDER / "search.simprune", tmp_path)) == (3, "0.3.0")
    script("paper", tmp_path / "new.simprune", STOP)
    assert origin(tmp_path / "new.simprune")[1] == sp.__version__

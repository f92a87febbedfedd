"""The commands best, estimate and intervals, and a description that changes."""

import json
from pathlib import Path

import pytest

from simprune._cli import main

DESCRIPTION = """
[study]
bounds = "adaptive"
objective = "cost"
seed = 1
[simulator]
function = "ward_model:run"
[systems.grid]
nurses = [1, 2, 3]
rooms = [1, 3]
[[constraints]]
name = "wait"
direction = "at most"
tolerance = 0.25
limit = 3.5
[[constraints]]
name = "cost"
direction = "at most"
known = { nurses = 300, rooms = 80 }
"""
MODEL = """
def run(plan, rng):
    return rng.normal(12 / plan["nurses"] / plan["rooms"])

def price(plan):
    return 300 * plan["nurses"] + 80 * plan["rooms"]
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("ward_model.py").write_text(MODEL)

    def run(*arguments, changes=(), code=0):
        text = DESCRIPTION
        for old, new in changes:
            text = text.replace(old, new)
        Path("study.toml").write_text(text)
        assert main([*arguments, "--json"]) == code
        return json.loads(capfd.readouterr().out)

    return run


def test_best_then_estimate_then_intervals(run):
    assert run("best", "--max-replications", "30", code=3)["system"] is None
    assert run("best")["system"] == {"nurses": 2, "rooms": 3}
    assert run("best", "-t", "wait=5")["system"] == {"nurses": 1, "rooms": 3}
    assert run("best", "--objective", "wait", "-t", "cost=900")["index"] == 3
    (row,) = run("estimate", "-w", "wait=0.1", "--system", "3")["intervals"]
    assert row["high"] - row["low"] <= 0.2
    assert run("intervals")["intervals"][6]["low"] == row["low"]
    assert [step["call"] for step in run("status")["history"]] == ["best"] * 4 + ["estimate"]


def test_a_known_value_may_be_a_function(run):
    priced = [("{ nurses = 300, rooms = 80 }", '"ward_model:price"')]
    assert run("best", changes=priced)["systems"][0]["mean_cost"] == 840


def test_a_description_that_gains_systems_or_changes_a_tolerance_goes_on(run):
    first = run("best")
    grown = [("[1, 3]", "[1, 2, 3]"), ("0.25", "0.2")]
    second = run("best", changes=grown)
    assert second["system"] == {"nurses": 2, "rooms": 2}
    assert second["total_replications"] == first["replications"] + second["replications"]
    assert run("best", changes=grown)["replications"] == 0
    error = run("best", changes=[("[1, 2, 3]", "[2, 3, 4, 5]")], code=1)["error"]
    assert "index 0 was" in error
    assert "reuse = " in error
    repriced = run("best", changes=[("300", "301")])
    assert (repriced["bound"], repriced["replications"]) == (2 * 301 + 3 * 80, 0)


def test_results_that_gain_a_system_in_between_go_on(run):
    def write(systems):
        rows = [f"{system},{system + (7 * n % 11) / 11}" for system in systems for n in range(99)]
        Path("runs.csv").write_text("\n".join(["system,wait", *rows]))

    changes = [
        ('function = "ward_model:run"', 'results = "runs.csv"'),
        ("[systems.grid]\nnurses = [1, 2, 3]\nrooms = [1, 3]", ""),
        ("{ nurses = 300, rooms = 80 }", '"operator:neg"'),
    ]
    write([1, 9])
    assert run("best", changes=changes)["system"] == 1
    write([1, 2, 9])
    assert run("best", changes=changes)["system"] == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (('objective = "cost"', ""), "--objective NAME"),
        (("limit = 3.5", "thresholds = [3, 4]"), "takes one limit here. Give it as -t wait=3"),
        (("tolerance = 0.25", ""), "needs 'tolerance'"),
    ],
)
def test_what_best_lacks_is_named(run, change, message):
    assert message in run("best", changes=[change], code=1)["error"]

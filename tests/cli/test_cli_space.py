"""A Space in a description."""

import json
from pathlib import Path

from simprune._cli import main

DESCRIPTION = """
[study]
objective = "cost"
seed = 1
[simulator]
function = "space_model:run"
[systems.space]
nurses = { from = 1, to = 500 }
rooms = { from = 1, to = 500 }
rule = ["first come", "triage"]
[[constraints]]
name = "wait"
direction = "at most"
tolerance = 0.5
limit = 7.7
improves_with = true
[[constraints]]
name = "cost"
direction = "at most"
known = { nurses = 3, rooms = 2 }
"""
MODEL = """
def run(plan, rng):
    wait = 40 / plan["nurses"] ** 2 + 174 / plan["rooms"] ** 2
    return rng.normal(wait + 3 * (plan["rule"] != "triage"))
"""


def test_a_described_space_is_searched_resumed_and_reported(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("space_model.py").write_text(MODEL)
    Path("study.toml").write_text(DESCRIPTION)
    assert main(["best", "study.toml", "--json", "--max-replications", "300"]) == 3
    assert json.loads(capfd.readouterr().out)["bound"] <= 24
    assert main(["best", "study.toml", "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert (answer["system"], answer["bound"]) == ({"nurses": 4, "rooms": 6, "rule": "triage"}, 24)
    for command in ("status", "report", "intervals", "runs"):
        assert main([command, "study.toml"]) == 0
    assert main(["check", "study.toml"]) == 1
    assert "list the systems with [systems.grid]" in capfd.readouterr().err

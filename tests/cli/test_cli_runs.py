"""The commands runs, replicate, exclude and restore, and a description that reuses runs."""

import json
from pathlib import Path

import pandas as pd
import pytest

import simprune as sp
from simprune._cli import main

MODEL = """
def run(plan, rng):
    return {"wait": rng.normal(5) if plan else float("nan"), "=queue": rng.random()}
"""
DESCRIPTION = """
[study]
bounds = "adaptive"
seed = 1
[simulator]
function = "cli_runs_model:run"
[systems.named]
"=1+1" = 1
broken = 0
[[constraints]]
name = "wait"
direction = "at most"
tolerance = 0.5
"""


@pytest.fixture(autouse=True)
def described(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cli_runs_model.py").write_text(MODEL)
    Path("study.toml").write_text(DESCRIPTION)


def test_a_failing_system_is_excluded_and_the_runs_are_safe_in_a_spreadsheet(capsys):
    assert main(["replicate", "-n", "25"]) == 1
    assert "`simprune exclude --system 1`" in capsys.readouterr().err
    assert main(["exclude", "--system", "1"]) == 0
    for count in ("25", "30"):
        assert main(["replicate", "-n", count]) == 0
        assert main(["runs", "-o", "runs.csv"]) == 0
    assert "excluded: broken" in " ".join(capsys.readouterr().out.split())
    table = pd.read_csv("runs.csv")
    assert (set(table.label), list(table)[-1]) == ({"'=1+1"}, "'=queue")
    study = sp.Study.open("study.simprune")
    assert table.wait.tolist() == pytest.approx(study.runs().wait.tolist(), rel=1e-14)
    again = sp.Study(sp.Recorded("runs.csv"), constraints=study.constraints, bounds="adaptive")
    assert again.replicate().to_frame()["mean"][0] == study.intervals()["mean"][0]
    assert main(["restore", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"systems": 2, "active": 2}


@pytest.mark.parametrize("target", ["study.toml", "study.simprune", "runs.csv"])
def test_runs_are_written_over_nothing_that_they_do_not_hold(target, capsys):
    main(["replicate", "-n", "20", "--system", "0"])
    main(["runs", "-o", "runs.csv"])
    with open("runs.csv", "a") as file:
        file.write('0,"mine",20,1.0,1.0\n')
    before = Path(target).read_bytes()
    assert main(["runs", "-o", target]) == 1
    assert "left untouched" in capsys.readouterr().err
    assert Path(target).read_bytes() == before


def test_a_refusal_leads_to_a_description_that_reuses_the_runs(capsys):
    main(["replicate", "-n", "20", "--system", "0"])
    Path("study.toml").write_text(DESCRIPTION.replace("seed = 1", "alpha = 0.1"))
    assert main(["replicate", "--system", "0"]) == 1
    assert "study.simprune' under [study]" in capsys.readouterr().err
    files = 'alpha = 0.1\npath = "second.simprune"\nreuse = "study.simprune"'
    Path("study.toml").write_text(DESCRIPTION.replace("seed = 1", files))
    assert main(["replicate", "--system", "0"]) == 0
    assert "20 had been run before" in capsys.readouterr().out

"""No command writes over what cannot be had again."""

import pandas as pd
import pytest

import simprune as sp
from helpers import GRIDS, WINDOWS, small_study
from simprune._cli import main

DESCRIPTION = """
[study]
n0 = 2
seed = 1
[systems.named]
A = { staff = 2 }
B = { staff = 3 }
[[constraints]]
name = "wait"
direction = "at most"
tolerance = 0.01
thresholds = [5]
"""
RESULTS = "system,replication,wait\n0,0,1.25\n0,1,1.5\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Each command as if in a process of its own."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(DESCRIPTION)

    def run(command):
        monkeypatch.setattr("simprune._running.tell.told_files", set())
        return main(command.split()), capsys.readouterr().err

    assert run("check")[0] == 3
    return run


@pytest.mark.parametrize("command", ["ask -o", "report -o", "init"])
@pytest.mark.parametrize(
    "name", ["study.toml", "study.simprune", "results.csv", "page.html", "link"]
)
def test_other_files_are_left_untouched(run, tmp_path, command, name):
    (tmp_path / "results.csv").write_text(RESULTS)
    (tmp_path / "page.html").write_text("<!doctype html><title>Notes</title>")
    if name == "link":
        if WINDOWS:
            pytest.skip("Windows keeps symbolic links for administrators, and Wine has none")
        (tmp_path / "link").symlink_to("study.simprune")
    before = (tmp_path / name).read_bytes()
    code, message = run(f"{command} {name}")
    assert (code, name in message) == (1, True)
    assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize("command", ["ask -o", "report -o"])
def test_an_empty_file_and_an_earlier_output_are_replaced(run, tmp_path, command):
    (tmp_path / "out").touch()
    assert run(f"{command} out")[0] == run(f"{command} out")[0] == 0
    assert (tmp_path / "out").stat().st_size > 100


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (RESULTS.encode(), ""),
        (RESULTS.encode("utf-16"), ""),
        (b"System;Replication;Wait;Note\n0;0;1,250;caf\xe9\n", "--decimal ,"),
        (b"label,replication,wait\nB,0,1\n", ""),
    ],
)
def test_results_may_be_replaced_once_they_are_told(run, tmp_path, content, options):
    (tmp_path / "runs.csv").write_bytes(content)
    assert "has not been told" in run("ask -o runs.csv")[1]
    assert run(f"tell runs.csv {options}")[0] == run("ask -o runs.csv")[0] == 0
    assert "wait" not in pd.read_csv("runs.csv")


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ("wait\n0,0,1.25\n1,0,\n", 0),
        ("wait\n0,0,1.25\n1,0,7\n", 1),
        ("wait\n0,0,9\n", 1),
        ("wait\n0,0,failed\n", 1),
        ("minutes\n0,0,1.25\n", 0),
        ("minutes\n1,0,7\n1,0,7\n", 1),
    ],
)
def test_every_filled_row_must_have_been_told(run, tmp_path, rows, code):
    (tmp_path / "told.csv").write_text(RESULTS)
    run("tell told.csv")
    (tmp_path / "runs.csv").write_text(f"system,replication,{rows}")
    assert run("ask -o runs.csv")[0] == code


def test_a_file_told_to_another_study_in_this_process_may_be_replaced(run, tmp_path):
    (tmp_path / "runs.csv").write_text(RESULTS)
    sp.Study(None, systems=[0], constraints=[sp.AtMost("wait", 1)]).tell("runs.csv")
    assert main(["ask", "-o", "runs.csv"]) == 0


def test_a_report_from_python_spares_other_files(tmp_path):
    (tmp_path / "model.py").write_text("import heapq")
    study = small_study()
    study.check(GRIDS, max_replications=0)
    with pytest.raises(ValueError, match="not an earlier report"):
        study.report(tmp_path / "model.py")
    assert (tmp_path / "model.py").read_text() == "import heapq"


def test_init_spares_a_model_and_never_writes_one_file_twice(run, tmp_path):
    assert run("init model.py")[0] == 1
    (tmp_path / "model.py").write_text("mine")
    assert run("init other.toml")[0] == 0
    assert (tmp_path / "model.py").read_text() == "mine"


def test_status_and_report_leave_an_open_study_its_file(run):
    with sp.Study.open("study.simprune") as live:
        assert (run("status")[0], run("report")[0]) == (3, 0)
        assert live.tell([{"system": 0, "replication": 0, "wait": 1}]) == 1


def test_ask_from_python_spares_results_until_they_are_told(run, tmp_path):
    (tmp_path / "runs.csv").write_text(RESULTS)
    with sp.Study.open("study.simprune") as study:
        for name in ("runs.csv", "study.simprune"):
            with pytest.raises(ValueError, match="left untouched"):
                study.ask(name)
        assert study.tell(pd.read_csv("runs.csv")) == 2
        assert len(study.ask("runs.csv")) == len(pd.read_csv("runs.csv")) > 0

import csv
import json
import runpy
import subprocess
import sys

import numpy as np
import pytest

import simprune as sp
from helpers import answer
from simprune._cli import main

pytestmark = pytest.mark.usefixtures("doubts_expected")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.delitem(sys.modules, "model", raising=False)

    def run(command, expect=0):
        code = main(command.split())
        out, err = capsys.readouterr()
        assert expect is None or code == expect, err
        assert "Traceback" not in err
        return json.loads(out) if "--json" in command else out + err

    yield run
    sys.modules.pop("model", None)


def test_from_init_to_a_report(run, tmp_path):
    assert "model.py. Next: simprune best" in run("init")
    assert "Incomplete search" in run("tighten --max-replications 100", expect=3)
    assert "| no " in run("status", expect=3)
    text = run("tighten --order ranked")
    assert "Tightest limits that can be met: wait at most 0.25" in text
    assert "| system | label" in text
    again = run("tighten --order ranked --json")
    assert (again["complete"], again["replications"], again["thresholds"]["wait"]) == (
        True,
        0,
        0.25,
    )
    assert run("frontier --json --workers 2")["points"][0]["systems"] == again["systems"]
    checked = run("check -t wait=0.1:0.3:0.1,9 -t cost=1000 --json")
    assert checked["thresholds"] == {"wait": [0.1, 0.2, 0.3, 9], "cost": [1000]}
    assert checked["decisions"]["cost"] == [[1]] * 15
    assert run("status --json")["replications"] == checked["total_replications"]
    run("report")
    assert "servers=4" in (tmp_path / "study.html").read_text("utf-8")
    assert "exists already" in run("init", expect=1)


@pytest.mark.parametrize("call", ["check", "tighten", "frontier"])
def test_ask_and_tell_through_files_end_as_the_simulator_run_directly(run, tmp_path, call):
    run("init direct.toml")
    run("init --simulator external")
    simulate = runpy.run_path("model.py")["simulate"]
    thresholds = {"wait": [0.1, 0.6], "cost": [30, 40, 50]}
    while not (result := run(f"{call} -t wait=0.1,0.6 -t cost=30:50:10 --json", expect=None))[
        "complete"
    ]:
        assert run("ask") == (run("ask -o runs.csv") and (tmp_path / "runs.csv").read_text())
        with (
            open("runs.csv") as source,
            open("done.csv", "w", encoding="utf-16", newline="") as done,
        ):
            writer = csv.writer(done, delimiter=";")
            writer.writerow(["Label", "Replication", "Wait"])
            for row in reversed(list(csv.DictReader(source))):
                system = {"servers": int(row["servers"]), "speed": float(row["speed"])}
                outputs = simulate(system, np.random.default_rng(int(row["seed"]))).values()
                writer.writerow(
                    [row["label"], row["replication"], *(str(y).replace(".", ",") for y in outputs)]
                )
        assert run("tell study.toml done.csv --json")["stored"] > 0
    assert run("tell done.csv --json") == {"stored": 0}

    with sp.Study.open("study.simprune") as told:
        direct = sp.Study(
            lambda system, rng: simulate(system, np.random.default_rng(sp.integer_seed(rng))),
            systems=told.systems,
            constraints=told.constraints,
            bounds="adaptive",
            seed=1,
        )
        assert answer(getattr(told, call)(thresholds)) == answer(getattr(direct, call)(thresholds))
        assert told.summary().equals(direct.summary())
    assert result["total_replications"] == direct.replications


@pytest.mark.parametrize("simulator", ["python", "command"])
def test_the_starters_first_command_answers_without_a_doubt(run, tmp_path, simulator):
    run(f"init sub/study.toml --simulator {simulator}")
    if simulator == "command":
        # Each replication starts a program, so only the answer and one cheaper system are kept.
        path = tmp_path / "sub" / "study.toml"
        fewer = path.read_text().replace("[2, 3, 4]", "[2, 3]").replace("2.0, step", "1.25, step")
        path.write_text(fewer.replace("from = 1.0", "from = 1.25"))
    found = run("best sub/study.toml --json")
    assert (found["system"], found["doubts"]) == ({"servers": 3, "speed": 1.25}, [])


@pytest.mark.parametrize(
    ("option", "warning"),
    [
        ("wait=0.1:1", "0.1:1 is read as 0.1. A range is FROM:TO:STEP"),
        ("wait=0.1:0.1:1", "0.1:0.1:1 is read as 0.1. A range is FROM:TO:STEP"),
        ("cost=1,000", "1,000 is read as 1 and 0."),
        ("cost=2,500", "2,500 is read as 2 and 500."),
        *[(fair, "") for fair in ("cost=50,100", "cost=100,200,300", "cost=1:5", "cost=0,0.005")],
    ],
)
def test_likely_slips_in_thresholds_are_warned_of(run, option, warning):
    run("init")
    text = run(f"check -t {option} --max-replications 0", expect=None)
    assert f"warning: {warning}" in text if warning else "warning" not in text


def test_a_description_gets_advice_in_its_own_terms(run, tmp_path):
    rows = [
        f"{a},{b},{run},{step},{a + (run * 7 + step) % 5 / 50}"
        for a in (1, 4)
        for b in (1, 2)
        for run in range(4)
        for step in range(3)
    ]
    (tmp_path / "runs.csv").write_text("\n".join(["a,b,run,step,y", *rows]))

    def check(options, expect, n0=20):
        (tmp_path / "study.simprune").unlink(missing_ok=True)
        (tmp_path / "study.toml").write_text(
            f'[study]\nn0 = {n0}\n[simulator]\nresults = "runs.csv"\n{options}\n'
            + SMALL[SMALL.index("[[") :]
        )
        return " ".join(run("check -t y=2.5", expect=expect).split())

    assert 'over_steps = "last"' in check('system = "a"', 1)
    assert 'give system = ["a", "b"]' in check('system = "a"\nover_steps = "last"', 1)
    mended = 'system = ["a", "b"]\nover_steps = "last"'
    assert "n0 is 20. " in check(mended, 3)
    assert "set n0 = 4 " in check(mended, 3)
    assert "2 of 4 systems have y at most 2.5" in check(mended, 0, n0=4)
    assert "4 systems by a, b, 4 replications each" in run("check -t y=2.5 --json")["source"]


def test_a_table_may_gain_runs_and_levels_of_its_factors(run, tmp_path):
    (tmp_path / "study.toml").write_text(
        '[study]\nn0 = 5\nbounds = "adaptive"\n[simulator]\nresults = "runs.csv"\n'
        'system = ["a", "b"]\n' + SMALL[SMALL.index("[[") :]
    )

    def check(levels, runs, expect):
        rows = [f"{a},x,{n},{a * 9 + n * 7 % 5 / 9}" for a in levels for n in range(runs)]
        (tmp_path / "runs.csv").write_text("\n".join(["a,b,run,y", *rows]))
        return run("check -t y=16 --json", expect=expect)

    check([1, 2], 3, 3)
    found = check([1, 1.5, 2], 40, 0)
    assert found["labels"] == ["a=1.0, b=x", "a=2.0, b=x", "a=1.5, b=x"]
    assert found["decisions"]["y"] == [[1], [0], [1]]


def test_told_steps_and_numbers_from_one(run, tmp_path):
    run("init --simulator external")
    run("best", expect=3)
    (tmp_path / "done.csv").write_text("system,replication,step,wait\n0,1,0,2\n0,1,1,3\n")
    assert "Give --over-steps last" in run("tell done.csv", expect=1)
    assert "Replication 0 of servers=2, speed=1.0" in run("tell done.csv --over-steps mean")
    assert "numbered from 0" in run("best --json", expect=3)["advice"]
    with sp.Study.open("study.simprune") as study:
        assert study.observations(0, 1, 1).tolist() == [[2.5]]
    run("ask -o done.csv")


def test_a_results_file_as_the_simulator(run, tmp_path):
    run("init --simulator results")
    rng = np.random.default_rng(0)
    rows = [
        f"{name},{wait + rng.normal(0, 0.1)},{cost + rng.normal()}"
        for _ in range(200)
        for name, wait, cost in [("lean", 2, 21), ("ample", 0, 41)]
    ]
    (tmp_path / "results.csv").write_text("\n".join(["system,wait,cost", *rows[:30]]))
    assert "data ran out" in " ".join(run("tighten", expect=3).split())
    (tmp_path / "results.csv").write_text("\n".join(["system,wait,cost", *rows]))
    found = run("tighten --json")
    assert (found["thresholds"], found["systems"][0]["label"]) == ({"wait": 1, "cost": 42}, "ample")


def test_a_built_in_model_as_the_simulator(run):
    run("init sub/stock.toml --simulator inventory")
    found = run("tighten sub/stock.toml --json")
    assert (found["thresholds"], len(found["systems"])) == ({"shortage": 0.03, "cost": 116}, 18)
    assert any("zero variance" in doubt for doubt in found["doubts"])


@pytest.mark.parametrize(
    ("file", "old", "new", "command", "message"),
    [
        ("study.toml", "", "", "check other.toml", "Cannot read other.toml"),
        ("study.toml", "", "", "status", "not been run yet"),
        ("study.toml", "", "", "check -t wait", "NAME=VALUES"),
        ("study.toml", "", "", "check -t wiat=1", "Did you mean 'wait'"),
        ("study.toml", "", "", "check -t wait=1,x", "'x' is not a finite number"),
        ("study.toml", "", "", "check -t wait=1:5:0", "Steps of 0"),
        ("study.toml", "", "", "check -t wait=1:5:1e-9999999", "fewer than 1,000,000"),
        ("study.toml", "", "", "check -t wait=1:1e9999999", "fewer than 1,000,000"),
        ("study.toml", "0.25 }", "1e-5 }\nx = { from = 1, to = 1e5 }", "check", "over the limit"),
        ("study.toml", "", "", "ask", "without a simulator"),
        ("study.toml", "n0 = 20", "n0 = ", "check", "not valid TOML"),
        ("study.toml", "n0 = 20", "n0 =\xa020", "check", "non-breaking space (U+00A0)"),
        ("study.toml", "at most", "at\xa0most", "check", "is a non-breaking space"),
        ("study.toml", "n0 = 20", "n0 = \x0020", "check", "NUL character (a zero byte) on line 3"),
        ("study.toml", "function =", "command =", "check", "list of the program"),
        ("study.toml", "alpha", "alfa", "check", "Did you mean 'alpha'"),
        ("study.toml", "tolerance = 0.05", "", "check", "needs 'tolerance'"),
        ("study.toml", "tolerance = 0.05", 'tolerance = "5%"', "check", "'5%'"),
        ("study.toml", '"at most"', '"atmost"', "check", "Did you mean 'at most'"),
        ("study.toml", '"wait"', '["wait"]', "check", "name of an output"),
        ("study.toml", "function =", "func =", "check", "Did you mean 'function'"),
        ("study.toml", "model:simulate", "modle:simulate", "check", "Cannot import 'modle'"),
        ("study.toml", "model:simulate", "model:simulat", "check", "Did you mean 'simulate'"),
        ("study.toml", 'function = "model:simulate"', 'model = "normal"', "check", "needs 'means'"),
        ("model.py", "import heapq", "import heapq,", "check", "SyntaxError"),
        ("model.py", '"speed"]', '"sped"]', "check", "model.py, line 7"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(run, tmp_path, file, old, new, command, message):
    run("init")
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new), "utf-8")
    assert message in run(command, expect=1)
    assert message in run(f"{command} --json", expect=1)["error"]


@pytest.mark.parametrize(
    ("arguments", "code"),
    [(["--help"], 0), (["tell", "--help"], 0), (["reproduce", "9"], 2), ([], 2)],
)
def test_help_and_usage(arguments, code, capsys):
    with pytest.raises(SystemExit) as caught:
        main(arguments)
    assert caught.value.code == code
    assert "usage: simprune" in "".join(capsys.readouterr())


def test_reproduce_sets_the_papers_figures_beside_ours(run):
    assert "| CM         | survivors of pass 1 |  1.00 | 1.0000 |" in run("reproduce 3 --macro 5")
    assert "910 (914)" in run("reproduce 6")
    assert all(cell["ours"] == cell["paper"] for cell in run("reproduce 7 --json")["7"])


NOISY_MODEL = """
import atexit, ctypes, os, subprocess, sys
print("at import")
atexit.register(print, "at exit")

def simulate(system, rng):
    print("from Python")
    sys.__stdout__.write("from the first stream\\n")
    os.write(1, b"from a descriptor\\n")
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).puts(b"from C")
    subprocess.run("echo from a program", shell=True)
    return rng.normal(system, 0.01)
"""
SMALL = """
[study]
n0 = 2
[simulator]
function = "model:simulate"
[systems]
list = [0, 5]
[[constraints]]
name = "y"
direction = "at most"
tolerance = 1
"""


@pytest.mark.parametrize("workers", ["1", "2"])
def test_nothing_that_a_model_prints_lands_in_the_json(tmp_path, workers):
    (tmp_path / "model.py").write_text(NOISY_MODEL)
    (tmp_path / "study.toml").write_text(SMALL)
    command = [sys.executable, "-m", "simprune", "check", "-t", "y=2", "--json", "--workers"]
    done = subprocess.run(
        [*command, workers], cwd=tmp_path, capture_output=True, text=True, timeout=240
    )
    assert json.loads(done.stdout)["decisions"] == {"y": [[1], [0]]}
    sources = ["Python", "the first stream", "C"] * (workers == "1") + ["a descriptor", "a program"]
    for line in ["at import", "at exit", *(f"from {source}" for source in sources)]:
        assert line in done.stderr


def test_too_many_decisions_for_json_are_refused_before_any_work(run, tmp_path):
    run("init --simulator inventory")
    assert "--json lists at most" in run("check -t cost=1:100000 --json", expect=1)["error"]
    assert run("status --json")["history"] == []
    run("init grid.toml")
    description = (tmp_path / "grid.toml").read_text()
    (tmp_path / "grid.toml").write_text(description.replace("step = 0.25", "step = 1e-5"))
    assert "300,003 systems" in run("check grid.toml -t cost=1:1000 --json", expect=1)["error"]
    assert not (tmp_path / "grid.simprune").exists()


def test_a_report_of_too_many_systems_is_refused_before_they_are_read(run, monkeypatch):
    run("init")
    run("check --max-replications 0", expect=3)
    monkeypatch.setattr("simprune._shown.report._MOST_SYSTEMS", 14)
    monkeypatch.delattr(sp.Study, "open")
    assert "at most 14 systems, not 15" in run("report", expect=1)


def test_an_edited_model_is_refused_unless_the_description_says_to_go_on(run, tmp_path):
    (tmp_path / "study.toml").write_text(SMALL)
    (tmp_path / "model.py").write_text("def simulate(system, rng): return rng.normal(system, 0.1)")
    run("check -t y=2")
    (tmp_path / "model.py").write_text("def simulate(system, rng): return system - rng.normal()/10")
    del sys.modules["model"]
    assert "verify = false" in run("check -t y=2", expect=1)
    (tmp_path / "study.toml").write_text(SMALL.replace("n0 = 2", "n0 = 2\nverify = false"))
    assert run("check -t y=2 --json")["replications"] == 0


def test_a_description_can_limit_the_time_of_a_replication(run, tmp_path):
    (tmp_path / "study.toml").write_text(SMALL.replace("n0 = 2", "replication_timeout = 0.2"))
    (tmp_path / "model.py").write_text("import time\ndef simulate(system, rng): time.sleep(600)")
    assert "replication_timeout" in run("check -t y=2", expect=1)

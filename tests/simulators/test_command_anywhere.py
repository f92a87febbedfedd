"""How a program is found, started and ended, which differs on Windows. These need no shell."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import simprune as sp
from helpers import OWN_CONSOLE, SLEEPER, WINDOWS, is_gone, press_ctrl_c, start_python, wait_until

only_on_windows = pytest.mark.skipif(not WINDOWS, reason="only Windows does this")


def python(source, *args, **options):
    return sp.Command([sys.executable, "-S", "-c", f"import os, sys\n{source}", *args], **options)


def run(command, system=0):
    return command(system, np.random.default_rng(0))


def study_of(command, **options):
    return sp.Study(command, systems=[1, 2], constraints=[sp.AtMost("y", 1)], seed=1, **options)


def program(path, y):
    """A file that can be started by its name, and gives `y`."""
    path.parent.mkdir(exist_ok=True)
    if WINDOWS:
        path.with_suffix(".bat").write_text(f"@echo y\n@echo {y}\n")
    else:
        path.write_text(f"#!/bin/sh\necho y\necho {y}\n")
        path.chmod(0o755)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The folder to run in. The study's own holds other programs of the same names."""
    monkeypatch.chdir(tmp_path)
    for place, y in ((tmp_path, 0), (tmp_path / "my modèl", 1)):
        program(place / "sim", y)
        program(place / "bin" / "tool", y)
    return place


@pytest.mark.parametrize(
    "name",
    [
        "./sim",
        "bin/tool",
        "../my modèl/sim",
        *[pytest.param(each, marks=only_on_windows) for each in ("sim", "SIM.BAT", r".\bin\tool")],
    ],
)
def test_a_relative_program_is_found_in_cwd(folder, name):
    assert run(sp.Command([name], cwd=folder)) == {"y": 1}


def test_a_program_that_is_missing_from_cwd_is_not_taken_from_elsewhere(folder):
    with pytest.raises(sp.SimulatorError, match=r"could not be started.*'\./sim'"):
        run(sp.Command(["./sim"], cwd=folder / "bin"))


def test_a_missing_cwd_is_named(folder):
    with pytest.raises(sp.SimulatorError, match=r"could not be started: No such.*nowhere'"):
        run(python("", cwd=folder / "nowhere"))


@pytest.mark.parametrize("name", ["PATH", pytest.param("Path", marks=only_on_windows)])
def test_a_program_is_found_on_the_path_in_env(folder, name):
    assert run(sp.Command(["tool"], env={name: folder / "bin"})) == {"y": 1}


def test_arguments_and_env_arrive_whole(tmp_path):
    odd = ["a b", "", 'say "so"', "C:\\my folder\\", "%PATH% & $HOME | ^", "Zürich ≤ 東京"]
    source = "import json; json.dump([*sys.argv[1:], os.environ['LABEL']], open('seen', 'w'))"
    command = python(f"{source}; print('y\\n1')", *odd, cwd=tmp_path, env={"LABEL": "{system}"})
    run(command, odd[-1])
    assert json.loads((tmp_path / "seen").read_text()) == [*odd, odd[-1]]


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("target", ["sys.stdout", "open(sys.argv[3], 'w')"])
def test_results_are_those_of_the_same_model_in_python(workers, target):
    source = f"print('y', int(sys.argv[1]) + int(sys.argv[2]) % 100, sep='\\n', file={target})"
    command = python(source, "{system}", "{seed}", *["{output}"] * ("open" in target))
    twin = study_of(lambda system, rng: system + sp.integer_seed(rng) % 100, n0=3)
    with study_of(command, n0=3, workers=workers) as study:
        assert study.check({"y": 10**6}).complete
    twin.check({"y": 10**6})
    assert study.summary().equals(twin.summary())


def test_a_failure_shows_the_command_as_it_would_be_typed():
    with pytest.raises(sp.SimulatorError, match=r"(?s)exit code 7.*ends:\n  no licence$") as caught:
        run(python("print('no licence', file=sys.stderr); sys.exit(7)", "a b"))
    assert (' "a b"\n' if WINDOWS else " 'a b'\n") in str(caught.value)


STARTS_A_CHILD = f"""
import subprocess, time
for pid in (subprocess.Popen({SLEEPER!r}).pid, os.getpid()):
    open(str(pid), 'w').close()
print('y\\n1', flush=True)
"""


def assert_all_end(folder):
    pids = [int(mark.name) for mark in folder.iterdir()]
    assert pids
    wait_until(lambda: all(map(is_gone, pids)))


def test_what_a_program_leaves_running_is_ended(tmp_path):
    assert run(python(STARTS_A_CHILD, cwd=tmp_path)) == {"y": 1}
    assert_all_end(tmp_path)


# On other platforms, test_command.py does the following with programs that ignore signals.


@only_on_windows
def test_a_timeout_shows_the_output_and_ends_the_program_with_its_child(tmp_path):
    command = python(f"{STARTS_A_CHILD}time.sleep(600)", "{system}", cwd=tmp_path)
    shown = r"(?s)replication_timeout.*output ends:\n  y\n  1\n"
    with (
        study_of(command, replication_timeout=5) as study,
        pytest.raises(sp.SimulatorError, match=shown),
    ):
        study.check({"y": 1})
    assert_all_end(tmp_path)


@only_on_windows
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("stop", [press_ctrl_c, subprocess.Popen.kill])
def test_a_stopped_study_ends_the_program_with_its_child(tmp_path, workers, stop):
    source = """
        import time, simprune as sp
        command = sp.Command([sys.executable, "-S", "-c", sys.argv[1], "{system}"])
        options = {"constraints": [sp.AtMost("y", 1)], "workers": int(sys.argv[2])}
        try:
            sp.Study(command, systems=[1, 2], **options).check({"y": 1})
        except KeyboardInterrupt:
            print("interrupted", flush=True)
            time.sleep(600)
    """
    stuck = f"import os{STARTS_A_CHILD}time.sleep(600)"
    with start_python(source, stuck, workers, cwd=tmp_path, **OWN_CONSOLE) as process:
        try:
            wait_until(lambda: len(os.listdir(tmp_path)) >= 2)
            stop(process)
            assert_all_end(tmp_path)
            assert process.stdout.readline() == "interrupted\n" * (stop is press_ctrl_c)
        finally:
            process.kill()

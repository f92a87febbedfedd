"""A program as the simulator."""

import os
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest

import simprune as sp
from helpers import assert_same_state, is_gone, start_python, wait_until
from simprune._simulators.command import warn_if_pilot_repeats

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")
SYSTEMS = sp.grid(mean=[0, 300])
# Nearly uniform on a hundred whole numbers.
SCRIPT = 'echo starting; echo "{\\"y\\": $(($1 + $2 % 100))}"'


def study_of(simulator, **options):
    defaults = {"systems": SYSTEMS, "constraints": [sp.AtMost("y", 20)], "seed": 3, "n0": 6}
    return sp.Study(simulator, **{**defaults, **options})


def script(source, *args, **options):
    return sp.Command(["sh", "-c", source, "script", "{mean}", "{seed}", *args], **options)


def direct(system, rng):
    return system["mean"] + sp.integer_seed(rng) % 100


def assert_as_direct(study):
    twin = study_of(direct)
    for each in (study, twin):
        assert each.check({"y": 90}).feasible({"y": 90}).tolist() == [0]
    assert_same_state(study, twin)


@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"replication_timeout": 60}])
def test_it_equals_the_same_model_in_python(options):
    with study_of(script(SCRIPT), **options) as study:
        assert_as_direct(study)


@pytest.mark.slow
def test_it_runs_on_dask():
    from distributed import Client

    cluster = {"n_workers": 1, "processes": False, "dashboard_address": None}
    with Client(**cluster) as client, study_of(script(SCRIPT), executor=client) as study:
        assert_as_direct(study)


@pytest.mark.parametrize(
    "printed",
    [
        '{"y": 1.5, "z": 2}',
        'loading {"y": 9}\n{broken\nresult: {\n "y": [1.5],\n "z": 2, "in": {"y": 7}}\nbye',
        '[{"Y": 1.5, "Z": 2}]',
        'y is next\n"","y","z"\n"1",1.5,2\n\ndone in 3 s',
        "z;note;y\r\n2;fine;1,5\r\n",
        "\ufeffy\tz\n1.5\t2",
        '"BehaviorSpace results"\n"[run number]","[step]","y","z"\n"1","9","1.5","2"',
    ],
)
@pytest.mark.parametrize("target", ["", ' > "$4"; echo \'{ "y": 0, "z": 0 }\''])
def test_results_are_found_among_chatter_or_in_the_output_file(printed, target):
    command = script(f'printf %s "$3"{target}', printed, *["{output}"] * bool(target))
    study = study_of(command, constraints=[sp.AtMost("y", 1), sp.AtMost("z", 1)])
    assert study.observations(0, 0, 1).tolist() == [[1.5, 2]]


def test_parameters_stay_text(tmp_path):
    odd = "a b; touch hacked $(touch hacked) '\"{seed}"
    source = 'printf "%s|" "$@" "$LABEL" > seen; echo y; echo 1'
    args = ["sh", "-c", source, "script", "{name}", "--on={on}", "{replication}", "{{name}}"]
    command = sp.Command(args, cwd=tmp_path, env={"LABEL": "<{name}>"})
    study_of(command, systems=[{"name": odd, "on": True}]).observations(0, 7, 1)
    assert (tmp_path / "seen").read_text() == f"{odd}|--on=true|7|{{name}}|<{odd}>|"
    assert os.listdir(tmp_path) == ["seen"]


def test_a_function_can_call_it():
    command = sp.Command(["printf", "ready\\na,b\\n{system},2\\n"])
    assert command(5, np.random.default_rng(0)) == {"a": 5, "b": 2}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (
            script("seq 100 >&2; exit 7"),
            r"(?s)mean=0, replication 0, ended with exit code 7.\n  sh -c .* 0 \d+\n"
            r"Its standard error ends:\n  86\n.*100\nAll earlier work is kept",
        ),
        (script("kill -s KILL $$"), "signal 9"),
        (script("echo hello"), r"(?s)no JSON object.*\['y'\].*output ends:\n  hello"),
        (script("echo y; echo 1; echo 2"), "has 2 rows"),
        (script("echo y,n; echo many,1"), "'y' is 'many', not numeric"),
        (script("echo y; echo NA"), "is NaN"),
        (script(SCRIPT, "{output}"), "wrote no file"),
        (sp.Command(["./missing", "{mean}"]), "could not be started: No such file.*missing"),
        (script(SCRIPT, cwd="missing-folder"), "could not be started.*missing-folder"),
    ],
)
def test_a_failure_says_what_happened(command, message):
    with pytest.raises(sp.SimulatorError, match=message) as caught:
        study_of(command).check({"y": 90})
    assert (caught.value.system, caught.value.replication) == (0, 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sp.Command("Rscript model.R"), "a list of the program"),
        (lambda: sp.Command(["a", None]), "text, a path or a number"),
        (lambda: sp.Command(["a"], env=["b"]), "env must map"),
        (lambda: study_of(sp.Command(["a", "{maen}"])), "Did you mean 'mean'"),
        (lambda: study_of(sp.Command(["a", "{seed}"])), r"same command. Put \{mean\}"),
        (lambda: study_of(script(""), systems=[{"mean": 1, "seed": 2}]), "Rename the parameter"),
        (lambda: study_of(script(""), systems=[{"mean": "\0"}]), "NUL"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(make, message):
    with pytest.raises(sp.SimpruneError, match=message):
        make()


def test_a_program_without_a_seed_is_a_doubt():
    with pytest.warns(sp.GuaranteeWarning, match=r"same run every time.*\{seed\}"):
        study_of(sp.Command(["printf", "y\\n{mean}.5"])).check({"y": 90})


def test_a_failure_loses_nothing_and_a_changed_script_is_caught(tmp_path):
    model, path = tmp_path / "model.sh", tmp_path / "study.simprune"
    command = sp.Command(["sh", model, "{mean}", "{seed}", "{replication}"])
    model.write_text(f'[ "$3" != 4 ] || exit 1; {SCRIPT}')
    with study_of(command, path=path) as study, pytest.raises(sp.SimulatorError, match="code 1"):
        study.check({"y": 90})
    model.write_text(SCRIPT)
    with study_of(command, path=path) as study:
        assert study.replications >= 4
        assert_as_direct(study)
    model.write_text(SCRIPT.replace("% 100", "% 100 + 1"))
    with pytest.raises(sp.StudyFileError, match="first observation of 'y'"):
        study_of(command, path=path)


# Deaf to every signal that can be ignored, as is its child.
STUCK = "trap '' INT TERM HUP; sleep 600 & echo $$ $! >> pids; wait"


def started(folder):
    path = folder / "pids"
    return list(map(int, path.read_text().split())) if path.exists() else []


def test_a_stuck_program_is_ended_with_its_children(tmp_path):
    study = study_of(script(STUCK, cwd=tmp_path), replication_timeout=3)
    with study, pytest.raises(sp.SimulatorError, match="replication_timeout"):
        study.check({"y": 90})
    assert started(tmp_path)
    wait_until(lambda: all(map(is_gone, started(tmp_path))))


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_no_process_is_left_behind(tmp_path, workers, ending):
    source = f"""
        import signal, simprune as sp
        signal.signal(signal.SIGINT, signal.default_int_handler)
        command = sp.Command(["sh", "-c", {STUCK!r}, "{{system}}"])
        constraints = [sp.AtMost("y", 1)]
        study = sp.Study(command, systems=[1, 2], constraints=constraints, workers={workers})
        try:
            study.check({{"y": 1}})
        except KeyboardInterrupt:
            print("interrupted", flush=True)
            signal.pause()
    """
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    with start_python(source, cwd=tmp_path, env=environment) as process:
        try:
            wait_until(lambda: started(tmp_path))
            process.send_signal(getattr(signal, ending))
            assert process.stdout.readline() == "interrupted\n" * (ending == "SIGINT")
            wait_until(lambda: all(map(is_gone, started(tmp_path))))
        finally:
            process.kill()


def test_a_timeout_shows_the_command_and_ends_its_other_process_groups(tmp_path):
    job = "import os, time; os.setpgid(0, 0); print(os.getpid(), flush=True); time.sleep(600)"
    source = 'echo no licence >&2; echo loading; "$3" -S -c "$4" >> pids & wait'
    study = study_of(script(source, sys.executable, job, cwd=tmp_path), replication_timeout=2)
    shown = r"(?s)\n  sh -c .* 0 \d+ .*error ends:\n  no licence\n.*output ends:\n  loading\nAll"
    with study, pytest.raises(sp.SimulatorError, match=shown):
        study.check({"y": 90})
    assert started(tmp_path)
    wait_until(lambda: all(map(is_gone, started(tmp_path))))


def test_a_program_has_no_terminal_to_wait_for():
    source = "import os; print('leads'); print(int(os.getsid(0) == os.getpid()))"
    assert sp.Command([sys.executable, "-S", "-c", source])(0, np.random.default_rng(0))["leads"]


def test_fields_take_formats_and_any_name(tmp_path):
    fields = ["{n:03d}", "{top speed}", "{top speed:.2f}", "{replication:02d}", "{{n:d}}"]
    untouched = ["{ print n }", '{"n": 1}', "{n: 1}", "{other:d}", "{{a b}}"]
    source = 'printf "%s|" "$@" > seen; echo y; echo 1'
    command = sp.Command(["sh", "-c", source, "script", *fields, *untouched], cwd=tmp_path)
    study_of(command, systems=[{"n": 4.0, "top speed": 1.5}]).observations(0, 7, 1)
    seen = (tmp_path / "seen").read_text().split("|")[:-1]
    assert seen == ["004", "1.5", "1.50", "07", "{n:d}", *untouched]


@pytest.mark.parametrize(
    "field",
    ["{ servers }", "{servers!r}", "{servers:>4}", "{Servers:d}", "{servrs:d}", "{speed:d}"],
)
def test_a_field_that_cannot_be_filled_is_refused_despite_a_price(field):
    constraints = [sp.AtMost("y", 1), sp.AtMost("cost", known={"servers": 1})]
    systems = sp.grid(servers=[1, 2], speed=1.5)
    with pytest.raises(ValueError, match=r"as it is|cannot show 1\.5"):
        study_of(sp.Command(["a", field]), systems=systems, constraints=constraints)


@pytest.mark.parametrize("seed", ["{replication}", "{seed}"])
def test_the_replication_number_cannot_seed_an_added_system_or_a_pilot(seed):
    source = "echo y; echo $(($0 + $1 % 7))"
    command = sp.Command(["sh", "-c", source, "{mean}", seed, "{replication}"])
    study = study_of(command, bounds="adaptive", crn=True)
    with warnings.catch_warnings(record=True, action="always") as caught:
        study.check({"y": 1000})
        assert not caught
        study.add([{"mean": 100}])
        study.check({"y": 1000})
        warn_if_pilot_repeats(study._engine.simulator)
    doubts = study.diagnose()
    expected = [(2, "seeded by replication")] * (seed == "{replication}")
    assert list(zip(doubts.system, doubts.doubt, strict=True)) == expected
    assert len(caught) == 2 * len(expected)


@pytest.mark.skipif(sys.platform != "linux", reason="the program is found through /proc")
def test_a_program_is_ended_if_its_start_is_interrupted(tmp_path, monkeypatch):
    class Interrupted(subprocess.Popen):
        def __init__(self, args, **options):
            super().__init__(args, **options)
            if STUCK in args:
                wait_until(lambda: started(tmp_path))
                self.returncode = 0
                raise KeyboardInterrupt

    monkeypatch.setattr(subprocess, "Popen", Interrupted)
    with pytest.raises(KeyboardInterrupt):
        script(STUCK, cwd=tmp_path)({"mean": 0}, np.random.default_rng(0))
    wait_until(lambda: all(map(is_gone, started(tmp_path))))

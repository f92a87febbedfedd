"""Study files: resuming, refusing, and surviving."""

import contextlib
import dataclasses
import shutil
import sqlite3
import subprocess
from pathlib import PureWindowsPath

import numpy as np
import pytest

import simprune as sp
from helpers import (
    CALLS,
    CONSTRAINTS,
    GRIDS,
    MEANS,
    WINDOWS,
    answer,
    assert_same_state,
    noisy,
    noisy_blocks,
    normal_model,
    run_python,
    small_study,
    start_python,
    wait_until,
)
from simprune._storage import database


@pytest.fixture
def path(tmp_path):
    return tmp_path / ("my study #1%3f.simprune" if WINDOWS else "my study #1?.simprune")


@pytest.fixture
def stored(path):
    with small_study(path=path) as study:
        study.check(GRIDS, max_replications=150)
    return path


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("simulator", [noisy, noisy_blocks, normal_model()])
def test_a_study_reopened_many_times_ends_as_one_left_open(simulator, call, path):
    kept_open = small_study(simulator, batch=2)
    for seed in [7, *[None] * 30]:
        with small_study(simulator, batch=2, path=path, seed=seed) as study:
            result = CALLS[call](study, max_replications=175)
        assert answer(result) == answer(CALLS[call](kept_open, max_replications=175))
        if result.complete:
            break
    assert result.complete
    assert_same_state(study, kept_open)
    assert study.simulated == kept_open.simulated


@pytest.mark.usefixtures("doubts_expected")
def test_a_study_opens_without_its_simulator_and_writes_nothing(path):
    systems = {("plan", 1): {"mean": 0.0, "shifts": (1, [2])}, "=b": {"mean": 3, "shifts": None}}
    outside = np.random.default_rng(0)
    with small_study(
        lambda system, _: noisy(system["mean"], outside), systems=systems, path=path
    ) as study:
        result = study.check(GRIDS)
        study.tighten(order=[{"a": np.inf, "b": 1}])
        study.prune({"a": 1.4})
    before = path.read_bytes()
    viewer = sp.Study.open(path)
    assert_same_state(viewer, study)
    assert (list(viewer.systems), viewer.history) == (list(systems.values()), study.history)
    assert viewer.diagnose().equals(study.diagnose())
    assert answer(viewer.check(GRIDS)) == answer(result)
    assert "with its simulator" in repr(viewer.check({"a": np.arange(-1, 1, 0.01)}))
    with pytest.raises(ValueError, match="without its simulator"):
        viewer.observations(0, 10**6, 1)
    assert path.read_bytes() == before


def test_open_with_the_simulator_goes_on(stored):
    with sp.Study.open(stored, noisy) as study:
        assert answer(study.check(GRIDS)) == answer(small_study().check(GRIDS))


@dataclasses.dataclass
class Plan:
    mean: float


def test_systems_that_are_objects_are_compared_but_not_rebuilt(path):
    def simulator(plan, rng):
        return noisy(plan.mean, rng)

    small_study(simulator, systems=[Plan(0), Plan(1)], path=path).check(GRIDS)
    assert sp.Study.open(path).summary().label[2] == "mean=1"
    with pytest.raises(ValueError, match="systems="):
        sp.Study.open(path, simulator)
    with pytest.raises(
        sp.StudyFileError, match=r"index 1 was \{'mean': 1\} and is now \{'mean': 2\}"
    ):
        sp.Study.open(path, simulator, systems=[Plan(0), Plan(2)])
    assert sp.Study.open(path, simulator, systems=[Plan(0), Plan(1)]).check(GRIDS).replications == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 0.1}, "alpha was 0.05 and is now 0.1"),
        ({"n0": 30, "c": 2}, "n0 was 20 and is now 30; c was 1 and is now 2"),
        ({"seed": 8}, "seed was 7 and is now 8"),
        ({"crn": True}, "crn was False"),
        ({"split": "threshold"}, "split was 'constraint'"),
        ({"batch": 2}, "batch was 1"),
        ({"constraints": [CONSTRAINTS[0], sp.AtMost("b", 0.3)]}, "was AtLeast.* is now AtMost"),
        ({"constraints": [sp.AtMost("a", 0.2), CONSTRAINTS[1]]}, "tolerance=0.3.*tolerance=0.2"),
        ({"constraints": CONSTRAINTS[:1]}, "constraints was"),
        ({"systems": MEANS[:4]}, "were 5 systems and are now 4"),
        ({"systems": MEANS[::-1]}, "index 0 was 0.0 and is now 1.6"),
        ({"systems": dict(zip("vwxyz", MEANS, strict=True))}, "label at index 0"),
        ({"simulator": noisy_blocks}, "kind was 'plain' and is now 'vectorized'"),
    ],
)
def test_another_study_is_refused_by_its_difference(stored, change, message):
    before = stored.read_bytes()
    with pytest.raises(sp.StudyFileError, match=message):
        small_study(path=stored, **change)
    assert stored.read_bytes() == before


def test_a_changed_model_is_refused(path):
    small_study(normal_model(), path=path).close()
    with pytest.raises(sp.StudyFileError, match="simulator's means"):
        sp.Study.open(path, sp.models.Normal(np.zeros((5, 2)), names=["a", "b"]))


def test_recorded_data_may_grow_but_not_change(path):
    live = small_study()
    data = np.array([live.observations(system, 0, 600) for system in range(5)])
    assert not small_study(sp.Recorded(data[:, :25]), path=path).check(GRIDS).complete
    assert answer(small_study(sp.Recorded(data), path=path).check(GRIDS)) == answer(
        live.check(GRIDS)
    )
    data[3, 21, 0] += 1e-6
    with pytest.raises(sp.StudyFileError, match="have changed"):
        small_study(sp.Recorded(data), path=path)


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        *[
            (lambda path, end=end: path.write_bytes(path.read_bytes()[:end]), "truncated")
            for end in (0, 50, 100, 4096, -4096, -1)
        ],
        (lambda path: path.write_text("system,wait\n" * 50), "not a simprune study"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "not a simprune study"),
        (lambda path: execute(path, "PRAGMA user_version = 4"), "format version 4.*upgrade"),
        (
            lambda path: execute(path, "UPDATE state SET content = zeroblob(length(content))"),
            "checksum",
        ),
        (lambda path: execute(path, "DROP TABLE history"), "damaged"),
        (lambda path: execute(path, "DELETE FROM meta"), "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_left_untouched(stored, spoil, message):
    spoil(stored)
    before = stored.read_bytes()
    for attempt in (lambda: small_study(path=stored), lambda: sp.Study.open(stored)):
        with pytest.raises(sp.StudyFileError, match=message):
            attempt()
    assert stored.read_bytes() == before
    assert list(stored.parent.iterdir()) == [stored]


def test_missing_files_and_folders_are_named(tmp_path):
    with pytest.raises(sp.StudyFileError, match=r"nowhere.*No such file"):
        sp.Study.open(tmp_path / "nowhere")
    with pytest.raises(sp.StudyFileError, match="folder exists"):
        small_study(path=tmp_path / "nowhere" / "study")
    with pytest.raises(sp.StudyFileError, match="Permission denied" if WINDOWS else "directory"):
        small_study(path=tmp_path)


SECOND_PROCESS = """
    import simprune as sp
    from helpers import small_study
    print(sp.Study.open(sys.argv[1]).replications)
    try:
        small_study(path=sys.argv[1])
    except sp.StudyFileError as error:
        print(error)
"""


def test_a_second_writer_is_refused_and_a_reader_is_not(stored):
    with small_study(path=stored) as study:
        study.check(GRIDS, max_replications=10)
        assert sp.Study.open(stored).replications == 160
        output = run_python(SECOND_PROCESS, stored)
        assert output.startswith("160\n")
        assert "Another study is writing" in output
        assert study.check(GRIDS).complete
    assert "Another" not in run_python(SECOND_PROCESS, stored)


def test_within_a_process_a_new_study_takes_over_from_an_idle_one_only(stored):
    old, new = (
        small_study(path=stored),
        small_study(path=stored, progress=lambda _: small_study(path=stored)),
    )
    with pytest.raises(sp.StudyFileError, match="taken the file over"):
        old.check(GRIDS)
    assert old.replications == 150
    with pytest.raises(sp.StudyFileError, match="Another study is writing"):
        new.check(GRIDS)


@pytest.mark.skipif(WINDOWS, reason="a limit on the size of files stands for the full disk")
def test_a_full_disk_is_explained_and_loses_nothing(path):
    output = run_python(
        """
        import os, resource, simprune as sp
        from helpers import GRIDS, small_study
        study = small_study(path=sys.argv[1], systems=[0.5] * 300)
        study.check(GRIDS, max_replications=100)
        unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(sys.argv[1]), unlimited[1]))
        try:
            study.check(GRIDS, max_replications=6000)
        except sp.StudyFileError as error:
            print(error)
        print(sp.Study.open(sys.argv[1]).replications, study.replications)
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
        study.check(GRIDS, max_replications=0)
        """,
        path,
    )
    assert "disk may be full" in output
    assert output.endswith("\n100 6100\n")
    assert sp.Study.open(path).replications == 6100


KILLED = """
    import time
    from helpers import GRIDS, noisy, small_study
    path, log, workers, pause = sys.argv[1:]
    def slow(mean, rng):
        time.sleep(float(pause))
        with open(log, "a") as file:
            file.write(".")
        return noisy(mean, rng)
    print(flush=True)
    study = small_study(slow, systems=[i / 25 for i in range(40)], path=path, workers=int(workers))
    study.tighten(GRIDS, order="ranked")
    study.check(GRIDS)
"""


def finished_before_a_kill(replications, path, log, workers, pause):
    log.touch()
    with start_python(KILLED, path, log, workers, pause) as process:
        try:
            process.stdout.readline()
            wait_until(lambda: log.stat().st_size >= replications)
            assert process.poll() is None
            return log.stat().st_size
        finally:
            process.kill()


def test_twenty_kills_lose_little_and_change_nothing(path, tmp_path):
    """Seconds are counted in finished replications, which makes the machine's speed moot."""
    rng, saved, pause = np.random.default_rng(1), 0, 0.01
    for attempt in range(20):
        workers = 1 + attempt % 2
        per_second = workers / pause
        # Every fifth run does more work than it may lose.
        seconds = rng.uniform(2.5, 3.5) if attempt % 5 == 4 else rng.uniform(-0.1, 1.5)
        log = tmp_path / f"log{attempt}"
        finished = finished_before_a_kill(seconds * per_second, path, log, workers, pause)
        now = sp.Study.open(path).simulated if path.exists() else 0
        assert now - saved >= max(0, finished - 2 * per_second)
        saved = now
    run_python(KILLED, path, tmp_path / "log", 1, 0)
    unbroken = small_study(systems=[i / 25 for i in range(40)])
    unbroken.tighten(GRIDS, order="ranked")
    unbroken.check(GRIDS)
    assert_same_state(sp.Study.open(path), unbroken)


def test_a_kill_in_the_middle_of_a_save_leaves_the_save_before(path):
    systems = [0.5] * 3000
    with small_study(systems=systems, path=path) as before:
        before.check(GRIDS, max_replications=100)
    whole = path.read_bytes()
    source = """
        from helpers import GRIDS, die, small_study
        study = small_study(systems=[0.5] * 3000, path=sys.argv[1])
        connection = study._engine.file.database.connection
        # With next to no cache, pages reach the file before the commit.
        connection.execute("PRAGMA cache_size = 1")
        connection.set_trace_callback(lambda sql: sql == "COMMIT" and die())
        study.check(GRIDS, max_replications=20_000)
    """
    with start_python(source, path) as process:
        assert abs(process.wait(timeout=240)) == 9
    assert path.read_bytes() != whole
    assert_same_state(sp.Study.open(path), before)
    with small_study(systems=systems, path=path) as resumed:
        resumed.check(GRIDS, max_replications=100)
    assert sp.Study.open(path).replications == 200


def test_a_backup_does_not_let_a_second_writer_in(stored):
    with small_study(path=stored) as study:
        shutil.copy(stored, stored.with_name("backup"))
        assert "Another study is writing" in run_python(SECOND_PROCESS, stored)
        assert study.check(GRIDS).complete


@pytest.mark.skipif(WINDOWS, reason="there a backup does not drop the lock that keeps others out")
def test_what_another_program_wrote_is_never_overwritten(stored):
    with small_study(path=stored) as study:
        shutil.copy(stored, stored.with_name("backup"))
        run_python(
            "import sqlite3; sqlite3.connect(sys.argv[1]).execute('CREATE TABLE notes (text)')",
            stored,
        )
        with pytest.raises(sp.StudyFileError, match="Another program has written"):
            study.check(GRIDS)
    assert sp.Study.open(stored).replications == 150


@pytest.mark.skipif(WINDOWS, reason="Windows has no fork")
def test_a_forked_child_does_not_keep_the_file_from_the_next_writer(stored):
    source = """
        import os
        from helpers import small_study
        study = small_study(path=sys.argv[1])
        if os.fork() == 0:
            print("forked", flush=True)
            sys.stdin.read()
        os._exit(0)
    """
    with start_python(source, stored, stdin=subprocess.PIPE) as process:
        assert process.stdout.readline() == "forked\n"
        process.wait(timeout=240)
        with small_study(path=stored) as study:
            assert study.check(GRIDS).complete


def test_the_journal_of_a_deleted_file_is_not_played_into_a_new_one(stored):
    journal = stored.with_name(f"{stored.name}-journal")
    with contextlib.closing(sqlite3.connect(stored, isolation_level=None)) as connection:
        connection.executescript(
            "PRAGMA cache_size = 1; BEGIN; UPDATE state SET content = zeroblob(1000000)"
        )
        hot = journal.read_bytes()
    assert any(hot[:8])
    stored.unlink()
    journal.write_bytes(hot)
    with small_study(path=stored) as study:
        assert (study.replications, study.history) == (0, ())
    assert [each.read_bytes() for each in stored.parent.glob("*.old")] == [hot]


def test_only_damage_is_called_damage(stored):
    with small_study(path=stored) as study:
        connection = study._engine.file.database.connection
        connection.set_progress_handler(lambda: True, 1)
        with pytest.raises(sp.StudyFileError, match=r"interrupted\. This is no sign of damage"):
            study.check(GRIDS)
        connection.set_progress_handler(None, 1)
        study.check(GRIDS)
    assert_same_state(sp.Study.open(stored), study)


@pytest.mark.skipif(WINDOWS, reason="there it would take a real share")
def test_a_windows_network_path_is_opened(stored):
    """POSIX takes //tmp/folder for /tmp/folder, which lets a local file stand for a share."""
    share = PureWindowsPath(f"/{stored}")
    assert not share.as_uri().startswith("file:///")
    with contextlib.closing(database._connect(share, "rw")) as connection:
        assert connection.execute("SELECT count(*) FROM history").fetchone() == (1,)

"""Simulators that are not the function that they seem, and the checks that find them out."""

import importlib
import itertools
import multiprocessing
import random
import shutil
import sys
import types
import warnings

import numba
import numpy as np
import pytest

import simprune as sp
from helpers import GRIDS, MEANS, ROOT, assert_same_state, noisy, noisy_blocks, small_study

pytestmark = pytest.mark.usefixtures("doubts_expected")


def doubts_of(study):
    frame = study.diagnose()
    return set(frame.doubt[frame.constraint.isna() | (frame.doubt == "not repeatable")])


def checked(simulator=noisy, **options):
    with small_study(simulator, **options) as study:
        study.check(GRIDS)
    return study


def shifted(by):
    return lambda mean, rng: noisy(mean + by, rng)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.simprune"


@pytest.mark.parametrize("batch", [1, 50])
def test_a_sound_model_pays_at_most_three_replications_a_call(batch, path):
    calls = []
    options = {"batch": batch, "n0": 4, "path": path}
    study = small_study(lambda mean, rng: calls.append(mean) or noisy(mean, rng), **options)
    is_complete = False
    while not is_complete:
        calls.clear()
        result = study.check(GRIDS, max_replications=40 * batch)
        assert 0 < len(calls) - result.replications <= 3
        is_complete = result.complete
    assert_same_state(study, checked(batch=batch, n0=4, verify=False))
    calls.clear()
    resumed = small_study(lambda mean, rng: calls.append(mean) or noisy(mean, rng), **options)
    assert 0 < len(calls) <= 3
    assert not doubts_of(resumed)


def with_a_class_level_list():
    class Clinic:
        waits = []  # noqa: RUF012

    def simulator(mean, rng):
        Clinic.waits.append(rng.normal())
        return mean + Clinic.waits[-1] + np.mean(Clinic.waits[-5:]), mean + rng.normal()

    return simulator


def with_a_counter():
    calls = 0

    def simulator(mean, rng):
        nonlocal calls
        calls += 1
        return noisy(mean + calls % 7 / 10, rng)

    return simulator


def with_its_own_generator():
    own = np.random.default_rng(0)
    return lambda mean, rng: (mean + rng.normal(), mean + own.normal())


def with_the_global_generator():
    random.seed(0)
    return lambda mean, rng: (mean + rng.normal(), random.gauss(mean, 1))


@numba.njit
def numbas_normal(seed=-1):
    if seed >= 0:
        np.random.seed(seed)  # noqa: NPY002
    return np.random.normal()  # noqa: NPY002


def with_numbas_generator():
    numbas_normal(0)
    return lambda mean, rng: (mean + rng.normal(), mean + numbas_normal(-1))


def with_a_stream_of_data():
    data = itertools.cycle(np.random.default_rng(0).normal(size=5000))
    return lambda mean, _: (mean + next(data), mean + next(data))


@pytest.mark.parametrize(
    ("make", "doubt"),
    [
        (with_a_class_level_list, "not repeatable"),
        (with_a_counter, "not repeatable"),
        (with_its_own_generator, "not repeatable"),
        (with_the_global_generator, "not repeatable"),
        (with_numbas_generator, "not repeatable"),
        (with_a_stream_of_data, "ignores rng"),
    ],
)
@pytest.mark.parametrize("verified_at_first", [True, False])
def test_state_is_a_stored_doubt_and_the_checks_do_not_disturb_it(
    make, doubt, verified_at_first, tmp_path
):
    def run(name, first, second):
        with small_study(make(), path=tmp_path / name, verify=first) as study:
            study.check(GRIDS, max_replications=120)
            study.check(GRIDS, max_replications=40)
        return checked(make(), path=tmp_path / name, verify=second)

    unchecked = run("unchecked", False, False)
    assert_same_state(run("checked", verified_at_first, True), unchecked)
    assert doubts_of(sp.Study.open(tmp_path / "checked")) == {doubt}
    assert doubts_of(unchecked) <= {"ignores rng"}


def test_a_counter_that_names_files_is_not_wound_back(tmp_path):
    runs = []

    def simulator(mean, rng):
        runs.append(mean)
        (tmp_path / str(len(runs))).mkdir()
        return noisy(mean + random.SystemRandom().random(), rng)

    study = small_study(simulator)
    study.check(GRIDS, max_replications=100)
    assert study.check(GRIDS).complete
    assert doubts_of(study) == {"not repeatable"}


@pytest.mark.parametrize("form", [dict, types.SimpleNamespace])
def test_a_model_that_changes_its_system_is_named_and_labels_stay_right(form):
    def spends(system, rng):
        fields = system if form is dict else vars(system)
        fields["stock"][0] -= 0.001
        return noisy(fields["stock"][0], rng)

    def systems():
        return [form(stock=[mean]) for mean in MEANS]

    study = small_study(spends, systems=systems())
    labels = study.summary().label.tolist()
    study.plan(GRIDS)
    assert list(study.systems) == systems()
    with pytest.warns(sp.GuaranteeWarning, match="deepcopy"):
        result = study.check(GRIDS)
    assert doubts_of(study) == {"changes its system"}
    assert list(study.systems) == systems()
    assert study.summary().label.tolist() == labels
    assert set(result.to_frame().label) == set(labels)


def test_a_harmless_note_in_a_system_is_no_doubt():
    systems = [{"mean": mean} for mean in MEANS]
    study = checked(lambda s, rng: noisy(s.setdefault("cached", s["mean"]), rng), systems=systems)
    assert not doubts_of(study)
    assert study.summary().label[0] == "mean=0.0"


@pytest.mark.parametrize(("level", "error"), [(0, 1e-9), (1e3, 1e-4), (1e12, 1e-3)])
def test_rounding_is_no_doubt(level, error, path):
    def simulator(mean, rng):
        return noisy(level + mean + error * random.SystemRandom().random(), rng)

    for _ in range(2):
        assert not doubts_of(checked(simulator, path=path))


@pytest.mark.slow
def test_the_remedy_for_numbas_generator_works_when_compiled():
    def careless(mean, rng):
        return mean + rng.normal(), mean + np.random.normal()  # noqa: NPY002

    def mended(mean, rng):
        np.random.seed(rng.integers(0, 2**32))  # noqa: NPY002
        return mean + rng.normal(), mean + np.random.normal()  # noqa: NPY002

    with pytest.warns(sp.GuaranteeWarning, match=r"np.random.seed\(rng.integers\(0, 2\*\*32\)\)"):
        checked(sp.compiled(careless))
    simulator = sp.compiled(mended)
    one, many = checked(simulator, workers=1), checked(simulator, workers=3)
    assert_same_state(one, many)
    assert not doubts_of(many)
    with pytest.raises(ValueError, match="cannot end a compiled"):
        small_study(simulator, replication_timeout=1)


@pytest.mark.parametrize(
    ("before", "after", "options"),
    [
        (noisy, shifted(0.01), {}),
        (noisy, shifted(0.01), {"batch": 3}),
        (noisy, shifted(0.01), {"workers": 2}),
        (noisy_blocks, sp.vectorized(lambda m, rng, n: noisy_blocks(2 * m, rng, n)), {}),
        (lambda mean, _: (mean, 2), lambda mean, _: (mean, 3), {}),
    ],
)
@pytest.mark.slow
def test_an_edited_model_is_refused_with_the_ways_out(before, after, options, path):
    stored = checked(before, path=path, **options)
    content = path.read_bytes()
    with pytest.raises(sp.StudyFileError, match=r"was \S+ and is now .*another path.*verify=False"):
        small_study(after, path=path, **options)
    assert path.read_bytes() == content
    assert_same_state(sp.Study.open(path, after, verify=False), stored)
    assert_same_state(sp.Study.open(path, before), stored)


def closures(changed, note=0):
    def policy(level):
        return lambda: level + 0 * note

    return [policy(changed if index == 7 else 0.0) for index in range(30)]


def test_one_changed_system_among_many_is_refused_and_a_changed_cache_is_not(path):
    def simulator(policy, rng):
        return noisy(policy(), rng)

    checked(simulator, systems=closures(1.0), path=path)
    with pytest.raises(sp.StudyFileError, match=r"level of system 7 was 1\.0 and is now 2\.0"):
        small_study(simulator, systems=closures(2.0), path=path)
    assert not doubts_of(checked(simulator, systems=closures(1.0, note=5), path=path))


def test_a_changed_system_whose_coarse_output_agrees_is_a_doubt(path):
    def simulator(policy, rng):
        return np.round(rng.normal(policy(), size=2))

    checked(simulator, systems=closures(1.0), path=path)
    assert doubts_of(checked(simulator, systems=closures(1.000001), path=path)) == {
        "changed system"
    }


def test_an_edited_model_is_refused_by_a_file_of_version_1(tmp_path):
    from test_format_v1 import plain

    path = shutil.copy(ROOT / "tests" / "format_v1" / "plain.simprune", tmp_path)
    # A replay that agrees shows that this NumPy serves as well as the one that made the file.
    with sp.Study.open(path, plain) as study:
        study.restore()
    assert not doubts_of(study)
    with pytest.raises(sp.StudyFileError, match="first observation of 'cost'"):
        sp.Study.open(path, lambda system, rng: np.add(plain(system, rng), (0, 0.5)))


def test_under_another_numpy_a_difference_is_only_a_doubt(path, monkeypatch):
    checked(path=path)
    monkeypatch.setattr(np, "__version__", "9.0.0")
    assert not doubts_of(sp.Study.open(path, noisy, read_only=True))
    assert doubts_of(checked(shifted(0.01), path=path)) == {"changed simulator"}


@pytest.mark.slow
def test_a_model_mended_after_a_failure_goes_on_even_if_it_draws_otherwise(path):
    def broken(mean, rng):
        return noisy(mean, rng) if rng.random() < 0.97 else (np.nan, 0)

    with pytest.raises(sp.SimulatorError):
        checked(broken, path=path)
    for _ in range(2):
        assert doubts_of(checked(noisy, path=path)) == {"changed simulator"}


@pytest.mark.slow
def test_a_model_that_varies_between_processes_is_not_taken_for_an_edited_one(path):
    def in_a_process(word):
        return lambda mean, rng: noisy(mean + hash(word) % 10**6 / 10**6, rng)

    checked(in_a_process("earlier"), path=path)
    assert doubts_of(checked(in_a_process("later"), path=path)) == {"not repeatable"}


def test_a_resume_that_cannot_be_checked_says_so_until_it_can(path):
    checked(path=path)
    assert doubts_of(checked(lambda *_: 1 / 0, path=path)) == {"unchecked resume"}
    assert not doubts_of(checked(path=path))


@pytest.mark.parametrize("fault", [lambda: 1 / 0, sys.exit])
@pytest.mark.slow
def test_a_model_that_runs_only_in_workers_is_left_alone(fault, path):
    def simulator(mean, rng):
        return noisy(mean, rng) if multiprocessing.parent_process() else fault()

    if multiprocessing.parent_process():
        pytest.skip("the tests themselves run in a worker")
    for _ in range(2):
        assert not doubts_of(checked(simulator, workers=2, path=path))


def test_state_in_workers_is_noticed():
    assert doubts_of(checked(with_its_own_generator(), workers=2)) == {"not repeatable"}


WARD = """
import os
from ward_rates import EXTRA, RATES

SCRATCH = f"scratch{os.getpid()}"
HOURS = 2 * 4
connection = None
_hidden = 0

class Params:
    demand = 1 / HOURS

def run(mean, rng):
    global connection
    connection = connection or os.getpid()
    assert os.getpid() == connection == int(SCRATCH[7:])
    level = mean + Params.demand + RATES["late"] + HOURS - 8 + EXTRA + _hidden
    return level + rng.normal(), level + rng.normal()
"""


@pytest.fixture
def ward(tmp_path, monkeypatch):
    (tmp_path / "ward.py").write_text(WARD)
    (tmp_path / "ward_rates.py").write_text("RATES = {'late': 0}\nEXTRA = 0")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("ward")
    del sys.modules["ward"], sys.modules["ward_rates"]


def test_settings_reach_the_workers_and_what_belongs_to_a_process_does_not(ward):
    ward.Params.demand, ward.HOURS, ward.RATES["late"] = 0.5, 7.25, 0.25
    ward.EXTRA = 0.125
    serial, study = checked(ward.run), checked(ward.run, workers=2)
    assert_same_state(study, serial)
    assert not doubts_of(study)


def test_a_setting_that_stays_behind_is_a_doubt(ward):
    ward._hidden = 0.5
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert doubts_of(checked(ward.run, workers=2)) == {"differs in workers"}
    assert "functools.partial" in str(caught[-1].message)


def test_such_a_setting_is_not_taken_for_an_edit_on_resume(ward, path):
    ward._hidden = 0.5
    checked(ward.run, path=path)
    assert doubts_of(checked(ward.run, path=path, workers=2)) == {"differs in workers"}


def test_bad_options_are_refused():
    with pytest.raises(sp.SimpruneError, match="verify"):
        small_study(verify="yes")
    for seconds in (0, -1, "soon", np.nan):
        with pytest.raises(sp.SimpruneError, match="replication_timeout"):
            small_study(replication_timeout=seconds)

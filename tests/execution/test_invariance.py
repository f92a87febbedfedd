"""Nothing about how work is done may change a result."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import simprune as sp
from helpers import (
    CALLS,
    GRIDS,
    OWN_CONSOLE,
    answer,
    assert_same_state,
    noisy,
    noisy_blocks,
    normal_model,
    press_ctrl_c,
    run_python,
    small_study,
    start_python,
)
from simprune._kernel import supported_backends
from simprune._paper import inventory

pytestmark = pytest.mark.usefixtures("doubts_expected")

NARROWER_PATHS = supported_backends()[:-1]


def correlated_study(**options):
    means = np.random.default_rng(0).uniform(0, 1.6, (300, 2))
    model = sp.models.Normal(means, sd=[1, 2], corr=0.6, names=["a", "b"])
    study = sp.Study(
        model, constraints=[sp.AtMost("a", 0.05), sp.AtLeast("b", 0.1)], seed=3, **options
    )
    return study, GRIDS


def inventory_study(**options):
    model = sp.models.Inventory(inventory.model().policies[200:700:10], warmup=37, periods=41)
    constraints = [sp.AtMost("shortage", 0.01, support=(0, 1)), sp.AtMost("cost", 0.2)]
    return sp.Study(model, constraints=constraints, seed=3, **options), inventory.GRIDS


def flow_line_study(**options):
    model = sp.models.FlowLine([(5, 6, 7, b2, 4) for b2 in range(1, 9)], warmup=45, jobs=30)
    study = sp.Study(model, constraints=[sp.AtLeast("throughput", 0.05)], seed=3, **options)
    return study, {"throughput": [4, 4.5, 5]}


def recorded_study(**options):
    data = sp.Recorded(np.random.default_rng(0).normal(0.5, 1, (8, 30_000, 2)))
    constraints = [sp.AtMost("a", 0.1), sp.AtLeast("b", 0.1)]
    return sp.Study(data, constraints=constraints, **options), GRIDS


@pytest.mark.parametrize("call", ["check", "tighten", "frontier"])
@pytest.mark.parametrize(
    "make", [correlated_study, inventory_study, flow_line_study, recorded_study]
)
@pytest.mark.parametrize("batch", [1, 3])
@pytest.mark.parametrize("bounds", ["paper", "adaptive"])
def test_threads_and_simd_change_no_bit(make, call, batch, bounds, monkeypatch):
    def run(workers):
        study, grids = make(workers=workers, batch=batch, bounds=bounds)
        return study, answer(getattr(study, call)(grids))

    expected, expected_answer = run(1)
    outcomes = [run(2), run(7)]
    for path in NARROWER_PATHS:
        monkeypatch.setenv("SIMPRUNE_SIMD", path)
        outcomes.append(run(2))
    for study, found in outcomes:
        assert_same_state(study, expected)
        assert found == expected_answer


def test_a_budget_stops_at_the_same_place_on_any_number_of_threads():
    one, many = (correlated_study(workers=workers)[0] for workers in (1, 5))
    assert [study.check(GRIDS, max_replications=123_457).replications for study in (one, many)] == [
        123_457
    ] * 2
    assert_same_state(one, many)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("simulator", [noisy, noisy_blocks, normal_model()])
@pytest.mark.parametrize("batch", [1, 4])
def test_many_small_budgets_end_as_one_call_does(simulator, call, batch):
    whole, pieces = small_study(simulator, batch=batch), small_study(simulator, batch=batch)
    expected = CALLS[call](whole)
    while not (result := CALLS[call](pieces, max_replications=37)).complete:
        assert result.replications == 37
    assert answer(result) == answer(expected)
    assert_same_state(pieces, whole)
    assert sum(step.replications for step in pieces.history) == whole.replications


@pytest.mark.parametrize("simulator", [noisy, noisy_blocks, normal_model()])
def test_timeouts_and_interrupts_change_nothing(simulator):
    def interrupt(progress):
        if progress.open:
            raise KeyboardInterrupt

    whole, broken = small_study(simulator), small_study(simulator, progress=interrupt)
    expected = whole.check(GRIDS)
    assert not whole.check({"a": 0.01}, timeout=0).replications
    with pytest.raises(KeyboardInterrupt):
        broken.check(GRIDS, max_replications=150)
    while True:
        try:
            result = broken.check(GRIDS, timeout=0.002)
            break
        except KeyboardInterrupt:
            pass
    assert answer(result) == answer(expected)
    assert_same_state(broken, whole)


def test_ctrl_c_stops_an_endless_native_pass_and_leaves_the_study_usable():
    source = """
        import warnings, simprune as sp
        warnings.simplefilter("ignore")
        def make(**options):
            constraints = [sp.AtMost("y1", 1e-7)]
            return sp.Study(sp.models.Normal([0, 0, 0]), constraints=constraints, seed=1, **options)
        reports = []
        def announce(report):
            if not reports:
                print(flush=True)
            reports.append(report)
        study = make(progress=announce)
        try:
            study.check({"y1": 0})
        except KeyboardInterrupt:
            print(study.replications > 0, study.history[-1].complete)
        print(study.check({"y1": [-1e6, 1e6]}).decisions["y1"].tolist())
    """
    process = start_python(source, **OWN_CONSOLE)
    process.stdout.readline()
    time.sleep(0.1)
    press_ctrl_c(process)
    assert process.communicate(timeout=60)[0] == "True False\n[[0, 1], [0, 1], [0, 1]]\n"


def test_another_thread_can_watch_a_native_pass():
    study = sp.Study(sp.models.Normal([0, 0]), constraints=[sp.AtMost("y1", 1e-7)], seed=1)
    with ThreadPoolExecutor(1) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.LongRunWarning)
        call = executor.submit(study.check, {"y1": 0}, max_replications=2 * 10**8)
        seen = []
        while not call.done():
            seen.append(study.replications)
            time.sleep(0.01)
    assert any(0 < count < call.result().replications for count in seen)


def test_import_leaves_heavy_packages_alone():
    output = run_python("""
        import simprune as sp
        sp.Study(sp.models.Normal([0]), constraints=[sp.AtMost("y1", 1)]).check({"y1": 1}).decisions
        print({"pandas", "matplotlib", "numba", "cloudpickle", "tqdm"} & set(sys.modules))
    """)
    assert output == "set()\n"

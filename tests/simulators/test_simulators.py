"""Plain, vectorized and recorded simulators."""

import collections
import copy
import dataclasses
import signal
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import simprune as sp
from helpers import (
    CALLS,
    GRIDS,
    MEANS,
    answer,
    assert_same_state,
    noisy,
    noisy_blocks,
    normal_model,
    small_study,
)

Named = collections.namedtuple("Named", "extra b a")
Record = dataclasses.make_dataclass("Record", ["b", "a"])


@pytest.mark.parametrize(
    "shape",
    [
        lambda a, b: (a, b),
        lambda a, b: [np.float64(a), b],
        lambda a, b: np.array([a, b]),
        lambda a, b: {"b": b, "extra": "ignored", "a": np.array(a), "other": None},
        lambda a, b: pd.Series({"b": b, "a": a}),
        lambda a, b: pd.DataFrame({"b": [b], "a": [a], "extra": ["x"]}),
        lambda a, b: Named(None, b, a),
        lambda a, b: Record(b, a),
    ],
)
def test_outputs_come_in_many_forms(shape):
    study = small_study(lambda mean, rng: shape(**noisy(mean, rng)))
    assert (study.observations(2, 0, 4) == small_study().observations(2, 0, 4)).all()


@pytest.mark.parametrize("value", [True, 1, np.True_, np.float32(1), np.array(1), [1]])
def test_one_output_needs_no_container(value):
    assert small_study(lambda *_: value, constraints=[sp.AtMost("a", 1)]).observations(0, 0, 1) == 1


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("batch", [1, 3])
def test_no_plain_replication_is_needless(call, batch):
    calls = []
    study = small_study(
        lambda mean, rng: calls.append(mean) or noisy(mean, rng), batch=batch, verify=False
    )
    CALLS[call](study, max_replications=151)
    assert len(calls) == 151
    CALLS[call](study)
    assert len(calls) == study.replications == study.simulated


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.random(),
        lambda rng: rng.integers(2**32, dtype=np.uint32),
        lambda rng: rng.spawn(2)[1].random(),
        lambda rng: [rng.spawn(1), rng.spawn(1)][1][0].spawn(1)[0].random(),
        lambda rng: np.random.default_rng(rng.bit_generator.seed_seq.spawn(1)[0]).random(),
        lambda rng: np.random.Generator(rng.bit_generator.jumped()).random(),
        lambda rng: copy.deepcopy(rng).random(),
        lambda rng: rng.bit_generator.seed_seq.pool[0],
        sp.integer_seed,
    ],
)
def test_every_way_to_draw_depends_on_seed_system_and_replication_alone(draw):
    def simulator(_, rng):
        assert type(rng) is np.random.Generator
        return draw(rng), rng.random(dtype=np.float32)

    def table(**options):
        study = small_study(simulator, **options)
        return np.array([study.observations(system, 0, 30)[:, 0] for system in range(5)])

    values, study = table(), small_study(simulator)
    assert len({*values.ravel(), *table(seed=8).ravel()}) == 2 * values.size
    assert [study.observations(3, n, 1)[0, 0] for n in (17, 2, 17)] == values[
        3, [17, 2, 17]
    ].tolist()
    common = table(crn=True)
    assert (common == common[0]).all()


@pytest.mark.parametrize(
    "other", [lambda rng: np.random.Generator(rng.bit_generator.jumped()), copy.deepcopy]
)
def test_drawing_from_a_copy_of_rng_raises_no_doubt(other):
    study = small_study(lambda mean, rng: noisy(mean, other(rng)))
    study.check(GRIDS)
    assert study.diagnose().empty


def test_rng_has_the_seed_sequence_that_the_format_names():
    def simulator(_, rng):
        rng.spawn(2)
        return rng.bit_generator.seed_seq.state == named.state, rng.bit_generator.seed_seq.pool_size

    named = np.random.SeedSequence(7, spawn_key=(3, 5, 0), n_children_spawned=2)
    assert small_study(simulator).observations(3, 5, 1).tolist() == [[True, 4]]


def test_a_signal_handler_can_still_end_the_program():
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(3))
    try:
        with pytest.raises(SystemExit):
            small_study(lambda *_: signal.raise_signal(signal.SIGTERM)).check(GRIDS)
    finally:
        signal.signal(signal.SIGTERM, before)


def test_integer_seeds_do_not_repeat():
    study = small_study(None, systems=range(1000), n0=1000)
    study.check(GRIDS)
    seeds = study.ask().seed
    assert seeds.nunique() == 1_000_000
    assert seeds.between(1, 2**30).all()


def boom():
    raise ZeroDivisionError("no servers")


@pytest.mark.parametrize(
    ("fault", "message", "output"),
    [
        (boom, "raised ZeroDivisionError at {}: no servers", None),
        (lambda: {"a": 0, "b": np.nan}, "'b' of {} is NaN.*undefined in some runs", "b"),
        (sys.exit, r"raised SystemExit at {}: it called sys.exit\(None\)", None),
        (lambda: (-np.inf, 0), "'a' of {} is -inf", "a"),
        (lambda: (1e200, 0), "'a' of {} is 1e.200, beyond", "a"),
        (lambda: {"a": 0, "b": None}, "'b' of {} is None", "b"),
        (lambda: {"a": 0, "b": "3"}, "'b' of {} is '3'", "b"),
        (lambda: {"a": 0, "b": [1, 2]}, r"'b' of {} has the shape \(2,\)", "b"),
        (lambda: {"a": 0, "B": 0}, "'b' of {} is missing.* Did you mean 'B'", "b"),
        (lambda: None, "{} is None", "a"),
        (lambda: (0, 0, 0), "{} .*3 values for the 2 outputs", None),
        (lambda: 0.5, "{} .*1 value for the 2 outputs", None),
    ],
)
def test_a_failure_is_named_and_loses_nothing(fault, message, output):
    visits = collections.Counter()

    def flaky(mean, rng):
        visits[mean] += 1
        return fault() if (mean, visits[mean]) == (0.8, 24) else noisy(mean, rng)

    study, unbroken = small_study(flaky), small_study()
    with pytest.raises(
        sp.SimulatorError, match=message.format(r"system 0\.8, replication 23")
    ) as caught:
        study.check(GRIDS)
    assert (caught.value.system, caught.value.replication, caught.value.output) == (2, 23, output)
    assert fault is not boom or isinstance(caught.value.__cause__, ZeroDivisionError)
    assert study.replications == visits.total() - 1
    assert answer(study.check(GRIDS)) == answer(unbroken.check(GRIDS))
    assert_same_state(study, unbroken)


@pytest.mark.parametrize(
    "shape",
    [
        lambda rows: {"b": rows[:, 1], "a": rows[:, 0].tolist(), "extra": None},
        lambda rows: (rows[:, 0], rows[:, 1]),
        lambda rows: pd.DataFrame(rows, columns=["a", "b"]),
        np.asfortranarray,
    ],
)
def test_blocks_come_in_many_forms(shape):
    study = small_study(sp.vectorized(lambda *arguments: shape(noisy_blocks(*arguments))))
    assert (
        study.observations(1, 15, 40) == small_study(noisy_blocks, n0=7).observations(1, 0, 55)[15:]
    ).all()


def test_no_block_is_run_twice_and_little_goes_unused():
    sizes, reused = [], np.empty((10_000, 2))

    @sp.vectorized
    def counted(mean, rng, n):
        sizes.append(n)
        reused[:n] = noisy_blocks(mean, rng, n)
        return reused[:n]

    study = small_study(
        counted, constraints=[sp.AtMost("a", 0.02), sp.AtMost("b", 0.02)], verify=False
    )
    for thresholds in ([1.0], [0.45, 0.85], MEANS):
        study.check({"a": thresholds})
        assert sum(sizes) == study.simulated > study.replications >= 0.75 * study.simulated
    assert study.cross_check([1])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.T, r"replications 30 to 39 has the shape \(2, 10\)"),
        (lambda rows: {"a": rows[1:, 0], "b": rows[:, 1]}, "'a' .* Return 10 numbers"),
        (
            lambda rows: np.where(np.arange(20).reshape(10, 2) == 7, np.nan, rows),
            "'b' .* replication 33 is NaN",
        ),
        (lambda rows: boom(), "raised ZeroDivisionError at .* replications 30 to 39"),
    ],
)
def test_a_failed_block_is_run_again(spoil, message):
    visits = collections.Counter()

    @sp.vectorized
    def flaky(mean, rng, n):
        visits[mean] += 1
        rows = noisy_blocks(mean, rng, n)
        return spoil(rows) if (mean, visits[mean]) == (0.8, 3) else rows

    study, unbroken = small_study(flaky), small_study(noisy_blocks)
    with pytest.raises(sp.SimulatorError, match=message):
        study.check(GRIDS)
    assert answer(study.check(GRIDS)) == answer(unbroken.check(GRIDS))
    assert_same_state(study, unbroken)


def recorded_data(count=600):
    study = small_study()
    return np.array([study.observations(system, 0, count) for system in range(5)])


def tidy(data):
    systems, replications = np.indices(data.shape[:2]).reshape(2, -1)
    rows = {
        "system": systems,
        "replication": replications,
        "b": data[..., 1].ravel(),
        "a": data[..., 0].ravel(),
    }
    return pd.DataFrame(rows).assign(note="ignored")


@pytest.mark.parametrize(
    "form",
    [
        lambda data: data,
        np.asfortranarray,
        lambda data: [rows[: 600 - system] for system, rows in enumerate(data)],
        lambda data: tidy(data).sample(frac=1, random_state=0),
        lambda data: pl.DataFrame(tidy(data).drop(columns="replication").to_dict("list")),
    ],
)
def test_recorded_data_give_what_their_simulator_gave(form):
    recorded, live = small_study(sp.Recorded(form(recorded_data()))), small_study()
    assert answer(recorded.check(GRIDS)) == answer(live.check(GRIDS))
    assert_same_state(recorded, live)
    assert recorded.simulated == recorded.replications


@pytest.mark.parametrize("call", CALLS)
def test_where_data_run_out_the_call_is_incomplete(call):
    data = list(recorded_data())
    data[1] = data[1][:12]
    study = small_study(sp.Recorded(data))
    result = CALLS[call](study)
    assert not result.complete
    assert "data ran out" in repr(result)
    assert call != "check" or (result.decisions["a"] == -1).any(axis=1).tolist() == [0, 1, 0, 0, 0]
    with pytest.raises(ValueError, match="run out"):
        study.observations(1, 10, 3)


def test_a_bad_recorded_value_matters_only_when_it_is_needed():
    live = small_study()
    expected, data = live.check(GRIDS), recorded_data()
    stop = live.summary().r[0]
    data[0, stop, 1] = np.nan
    assert answer(small_study(sp.Recorded(data)).check(GRIDS)) == answer(expected)
    data[0, stop - 1, 1] = np.inf
    with pytest.raises(sp.SimulatorError, match=f"'b' of system 0, replication {stop - 1} is inf"):
        small_study(sp.Recorded(data), systems=None).check(GRIDS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.zeros(5), r"not \(5,\)"),
        (np.zeros((5, 9, 3)), "3 outputs for the 2 constraints"),
        ([np.zeros((4, 2)), np.zeros((4, 1))], "same outputs"),
        (pd.DataFrame({"System": [0], "a": 0, "b": 0}), "Did you mean 'System'"),
        (pd.DataFrame({"system": [0], "a": 0}), "no column 'b'"),
        (pd.DataFrame({"system": [0, None], "a": 0, "b": 0}), "Row 1 .* no 'system'"),
        (
            pd.DataFrame({"system": [0, 0], "replication": 3, "a": 0, "b": 0}),
            "repeats replication 3",
        ),
        (pd.DataFrame({"system": [0], "a": "x", "b": 0}), "'x'"),
        (pd.DataFrame({"system": [], "a": [], "b": []}), "no replications"),
    ],
)
def test_bad_recorded_data_are_refused(data, message):
    with pytest.raises(sp.SimpruneError, match=message):
        small_study(sp.Recorded(data), systems=None)


@pytest.mark.parametrize(
    "simulator", [noisy, noisy_blocks, normal_model(), sp.Recorded(recorded_data(2000))]
)
@pytest.mark.parametrize("batch", [3, 50])
def test_a_batch_is_the_mean_of_its_replications(simulator, batch):
    raw = np.array([small_study(simulator).observations(system, 0, 1950) for system in range(5)])
    means = raw.reshape(5, -1, batch, 2).mean(axis=2)
    batched, by_hand = small_study(simulator, batch=batch), small_study(sp.Recorded(means))
    assert answer(batched.check(GRIDS)) == answer(by_hand.check(GRIDS))
    assert batched.replications == batch * by_hand.replications == batched.summary().r.sum() / 2
    assert batched.observations(2, 5, 7) == pytest.approx(means[2, 5:12])

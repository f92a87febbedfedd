import collections
import sys
import types

import numba
import numpy as np
import pytest

import simprune as sp
from helpers import CALLS, GRIDS, MEANS, answer, assert_same_state, small_study

Outputs = collections.namedtuple("Outputs", "b extra a")


def many_draws(system, rng):
    mixed = (
        rng.poisson(25.0) / 25 + rng.exponential() - rng.random(3).sum() + rng.integers(0, 10) / 9
    )
    return system["mean"] + rng.normal() + 0.01 * mixed, system["mean"] + system[
        "sd"
    ] * rng.standard_normal()


COMPILED = sp.compiled(many_draws)
SYSTEMS = sp.grid(mean=MEANS, sd=1)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("options", [{"workers": 1}, {"workers": 3, "batch": 2, "crn": True}])
def test_compiled_equals_the_same_function_run_as_python(call, options):
    compiled = small_study(COMPILED, systems=SYSTEMS, **options)
    plain = small_study(many_draws, systems=SYSTEMS, **{**options, "workers": None})
    assert answer(CALLS[call](compiled)) == answer(CALLS[call](plain))
    assert compiled.replications == plain.replications == compiled.simulated
    assert compiled.observations(1, 3, 50) == pytest.approx(plain.observations(1, 3, 50), rel=1e-12)


@pytest.mark.parametrize(
    ("function", "system"),
    [
        (lambda system, rng: (system, system + 1), 2),
        (lambda system, rng: np.array([len(range(system[0])), 2 * system[1]]), (2, 1.5)),
        (lambda system, rng: {"b": system[1], "a": system[0]}, [2.0, 3.0]),
        (lambda system, rng: Outputs(system.b, True, system.a), Outputs(3, 0, 2.0)),
        (lambda system, rng: (system[2], system[0]), Outputs(3, 0, 2.0)),
    ],
)
def test_systems_and_outputs_come_in_many_forms(function, system):
    assert small_study(sp.compiled(function), systems=[system]).observations(0, 0, 1).tolist() == [
        [2, 3]
    ]


def test_a_replication_cannot_change_its_system_for_the_next():
    @sp.compiled
    def spend(system, rng):
        system["stock"] -= 1
        return system["stock"], 0

    assert small_study(spend, systems=[{"stock": 5}]).observations(0, 0, 3)[:, 0].tolist() == [
        4,
        4,
        4,
    ]


def test_failures_are_reported_as_for_plain_simulators():
    def faulty(mode, rng):
        values = rng.normal(0, 1, 2)
        if rng.random() < 0.03:
            if mode == 0:
                raise ValueError("queue overflow")
            return values[1 + int(mode == 1)], np.nan
        return values[0], values[1]

    compiled = sp.compiled(faulty)
    for mode, cause in [(0, ValueError), (1, IndexError), (2, type(None))]:
        studies, errors = [small_study(each, systems=[mode]) for each in (compiled, faulty)], []
        for study in studies:
            with pytest.raises(sp.SimulatorError) as caught:
                study.check(GRIDS)
            assert isinstance(caught.value.__cause__, cause)
            errors.append((caught.value.system, caught.value.replication, caught.value.output))
        assert errors[0] == errors[1]
        assert_same_state(*studies)


@pytest.mark.parametrize(
    ("function", "systems", "message"),
    [
        (lambda system, rng: (sys.maxsize, open("x")), [0], "Numba cannot compile"),  # noqa: SIM115
        (lambda system, rng: (len(f"{system:.1f}"), 0), [0], "Numba cannot compile"),
        (lambda system, rng: 1.0, [0], "one number for each"),
        (many_draws, [{"mean": "high"}], "only numbers"),
        (many_draws, [{"mean": 0}, {"sd": 0}], "one form"),
    ],
)
def test_what_cannot_be_compiled_is_refused(function, systems, message):
    with pytest.raises(sp.SimpruneError, match=message):
        small_study(sp.compiled(function), systems=systems)


def test_a_compiled_model_that_ignores_its_rng_is_noticed():
    study = small_study(sp.compiled(lambda mean, rng: (np.random.randn(), np.random.randn())))  # noqa: NPY002
    with pytest.warns(sp.GuaranteeWarning, match="drew nothing"):
        study.check({"a": 99})


@numba.njit
def item(values, index):
    return values[index]


@numba.njit("float64(float64[:], int64, int64)")
def item_after_recursion(values, index, depth):
    return item_after_recursion(values, index, depth - 1) if depth else item(values, index)


TOOLS = types.ModuleType("tools")
TOOLS.item = item


@pytest.mark.parametrize(
    "function",
    [
        lambda index, rng: (TOOLS.item(np.ones(3), index), 2),
        lambda index, rng: (item_after_recursion(np.ones(3), index, 2), 2),
    ],
)
def test_indices_are_checked_in_helpers_that_are_compiled_already(function):
    assert item(np.ones(3), 0) == 1
    study = small_study(sp.compiled(function), systems=[2, 5])
    assert study.observations(0, 0, 1).tolist() == [[1, 2]]
    with pytest.raises(sp.SimulatorError, match="IndexError at system 5"):
        study.observations(1, 0, 1)


@pytest.mark.filterwarnings("ignore:.*running in object mode")
def test_object_mode_works_but_cannot_take_the_generator():
    @numba.njit
    def draw(rng):
        with numba.objmode(value="float64"):
            value = rng.choice(np.ones(2))
        return value

    def rounded(system, rng):
        drawn = rng.random()
        with numba.objmode(value="float64"):
            value = float(format(drawn, ".0f")) // int(system)
        return value, 0

    with pytest.raises(TypeError, match=r"rng inside numba\.objmode, in .*draw"):
        small_study(sp.compiled(lambda system, rng: (draw(rng), 0)))
    study = small_study(sp.compiled(rounded), systems=[1, 0])
    assert set(study.observations(0, 0, 20)[:, 0]) == {0, 1}
    for call in (lambda: study.observations(1, 0, 1), lambda: study.check(GRIDS)):
        with pytest.raises(sp.SimulatorError, match="ZeroDivisionError at system 0"):
            call()


def test_an_old_numba_or_another_layout_of_its_generator_is_refused(monkeypatch):
    small_study(COMPILED, systems=SYSTEMS)
    model = numba.core.datamodel.default_manager[numba.typeof(np.random.default_rng(0))]
    monkeypatch.setattr(model, "_fields", ("bits", *model._fields[1:]))
    with pytest.raises(ImportError, match="lays out its Generator"):
        small_study(sp.compiled(many_draws), systems=SYSTEMS)
    monkeypatch.setattr(numba, "version_info", types.SimpleNamespace(short=(0, 60)))
    with pytest.raises(ImportError, match=r"0\.61 or later"):
        small_study(sp.compiled(many_draws), systems=SYSTEMS)

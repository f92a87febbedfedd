"""Units, the limits on size, and the corners of other libraries."""

import datetime
import sys
import types
import warnings

import numpy as np
import pandas as pd
import pint
import pytest

import simprune as sp
from helpers import GRIDS, small_study

UNITS = pint.UnitRegistry()
WAIT = [sp.AtMost("wait", 1)]
WITH_UNITS = [
    3 * UNITS.minute,
    np.timedelta64(3, "ns"),
    np.timedelta64(3, "m"),
    np.datetime64(3, "ns"),
    datetime.timedelta(minutes=3),
    pd.Timedelta(minutes=3),
]


def first_of(simulator):
    return sp.Study(simulator, systems=[0], constraints=WAIT).observations(0, 0, 1).item()


@pytest.mark.parametrize("value", WITH_UNITS, ids=repr)
@pytest.mark.parametrize("wrap", [lambda y: y, lambda y: [y], lambda y: {"wait": y}])
def test_an_output_with_a_unit_is_refused(value, wrap):
    with pytest.raises(sp.SimulatorError, match=r"'wait' of system 0.* has a unit"):
        first_of(lambda *_: wrap(value))


@pytest.mark.parametrize(
    "column",
    [
        lambda n: np.ones(n) * UNITS.minute,
        lambda n: [1 * UNITS.second] * n,
        lambda n: np.ones(n, "m8[ns]"),
        lambda n: pd.Series(np.ones(n, "m8[ns]")),
    ],
)
def test_arrays_with_a_unit_are_refused_wherever_they_enter(column):
    for wrap in (lambda y: y, lambda y: {"wait": y}):
        with pytest.raises(sp.SimulatorError, match="has a unit"):
            first_of(sp.vectorized(lambda _, rng, n, wrap=wrap: wrap(column(n))))
    with pytest.raises(TypeError, match="no unit"):
        sp.Recorded([column(3)])
    with pytest.raises(TypeError, match="no unit"):
        small_study().check({"a": column(3)})


@pytest.mark.parametrize("value", WITH_UNITS[:3], ids=repr)
def test_told_values_and_tolerances_with_a_unit_are_refused(value):
    with pytest.raises(TypeError, match="no unit"):
        sp.Study(None, systems=[0], constraints=WAIT).tell(
            [{"system": 0, "replication": 0, "wait": value}]
        )
    with pytest.raises(TypeError, match="no unit"):
        sp.AtMost("wait", value)


def test_a_ratio_whose_units_cancel_is_a_number():
    assert first_of(lambda *_: (3 * UNITS.minute) / (6 * UNITS.minute)) == 0.5
    assert first_of(lambda *_: {"wait": (30 * UNITS.minute) / (1 * UNITS.hour)}) == 0.5


@pytest.mark.parametrize(
    "axes",
    [
        dict.fromkeys("abc", range(1000)),
        {"a": range(10**30)},
        {"where": lambda system: system["c"] % 2, **dict.fromkeys("abc", range(1000))},
    ],
)
def test_a_grid_too_large_to_hold_is_refused(axes):
    with pytest.raises(ValueError, match="over the limit of 100,000,000"):
        sp.grid(**axes)


def test_a_large_grid_that_keeps_few_is_made(monkeypatch):
    monkeypatch.setattr("simprune._asked.systems._LARGEST_GRID", 1000)
    monkeypatch.setattr("simprune._asked.systems._KEPT_BEFORE_FORECAST", 10)
    kept = sp.grid(lambda system: system["a"] < 5, a=range(100), b=iter(range(100)))
    assert kept == sp.grid(a=range(5), b=range(100))


def test_a_report_that_no_browser_could_open_is_refused(tmp_path):
    for systems, message in [(range(200_001), "200,000 systems"), (["x" * 10**6] * 600, "512 MiB")]:
        with pytest.raises(ValueError, match=message):
            small_study(systems=systems).report(tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_a_simopt_model_is_told_that_it_was_created():
    class Model:
        n_rngs, specifications, wait = 1, (), 0

        def __init__(self, fixed_factors):
            pass

        def model_created(self):
            self.wait = 7

        def before_replicate(self, generators):
            self.outputs = {"wait": self.wait}

        def replicate(self):
            return self.outputs, {}

    assert sp.adapters.simopt(Model)({}, np.random.default_rng(0)) == {"wait": 7}


def test_a_notebook_without_widgets_gets_a_bar_and_no_warning(monkeypatch, capsys):
    import tqdm.notebook

    shell = types.SimpleNamespace(config={"IPKernelApp": {}})
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "ipykernel.zmqshell", types.ModuleType("zmqshell"))
    monkeypatch.setattr(tqdm.notebook, "IProgress", None)
    monkeypatch.setattr("simprune._shown.progress._BAR_DELAY", 0)
    for name in ("tqdm.auto", "tqdm.autonotebook"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        small_study(progress=True).check(GRIDS)
    assert [str(each.message) for each in caught if "IProgress" in str(each.message)] == []
    assert "systems" in capsys.readouterr().err


def test_decisions_too_many_to_hold_are_refused_and_the_pass_still_answers():
    study = small_study(systems=range(100_000))
    result = study.check({"a": np.arange(10**6)}, max_replications=0)
    for table in (lambda: result.decisions, result.to_frame):
        with pytest.raises(ValueError, match="100,000,000,000 decisions"):
            table()
    assert len(result.feasible({"a": 5})) == 0

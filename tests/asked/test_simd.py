"""The choice of instruction set."""

import numpy as np
import pytest

import simprune as sp
from simprune._asked.simd import widest
from simprune._kernel import BACKENDS, backend_name, supported_backends


@pytest.fixture(autouse=True)
def no_cap(monkeypatch):
    monkeypatch.delenv("SIMPRUNE_SIMD", raising=False)
    monkeypatch.delenv("SIMPRUNE_PORTABLE", raising=False)


def test_the_widest_path_of_this_host_passes_its_check_and_is_used():
    assert backend_name(widest()) == supported_backends()[-1]


@pytest.mark.parametrize("cap", BACKENDS)
def test_a_cap_gives_its_path_or_the_widest_there_is(cap, monkeypatch):
    monkeypatch.setenv("SIMPRUNE_SIMD", cap.upper())
    supported = supported_backends()
    assert backend_name(widest()) == (cap if cap in supported else supported[-1])


@pytest.mark.parametrize(("flag", "expected"), [("1", "portable"), ("0", "avx2"), ("", "avx2")])
def test_the_portable_flag_overrides_the_cap(flag, expected, monkeypatch):
    monkeypatch.setenv("SIMPRUNE_SIMD", "avx2")
    monkeypatch.setenv("SIMPRUNE_PORTABLE", flag)
    assert widest() == expected


@pytest.mark.parametrize(("simulator", "systems"), [(sp.models.Normal([0]), None), (None, [0])])
def test_an_unknown_cap_is_named_with_the_choices(simulator, systems, monkeypatch):
    monkeypatch.setenv("SIMPRUNE_SIMD", "sse2")
    with pytest.raises(sp.SimpruneError, match=r"^SIMPRUNE_SIMD is 'sse2'.*portable, avx2, avx512"):
        sp.Study(simulator, systems=systems, constraints=[sp.AtMost("y1", 1)])


@pytest.mark.parametrize("path", supported_backends())
@pytest.mark.parametrize("bad", [np.nan, -np.inf, 2e100])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (19, 1), (700, 1), (1001, 0)])
def test_every_path_finds_a_bad_recorded_value(path, bad, row, column, monkeypatch):
    monkeypatch.setenv("SIMPRUNE_SIMD", path)
    data = np.random.default_rng(0).normal(size=(1, 2000, 2))
    data[0, row, column] = bad
    study = sp.Study(sp.Recorded(data), constraints=[sp.AtMost(name, 0.01) for name in "ab"])
    with pytest.raises(sp.SimpruneError, match=f"'{'ab'[column]}'"):
        study.check({"a": 0, "b": 0})
    assert study.replications == row

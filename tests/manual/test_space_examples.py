"""The examples that search a Space."""

import importlib

import numpy as np
import pytest

from helpers import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


def test_the_call_centre_has_a_good_roster_after_10_000_runs(example):
    module = example("call_centre")
    study = module.make_study(module.make_model(), seed=1)
    choice = study.best("agent_hours", module.limits(), max_replications=10_000)
    roster = np.array(list(study.systems[choice.leader].values()), float)
    assert choice.bound <= 137 <= roster.sum() <= 141
    rates, rng = np.array(module.RATES, float), np.random.default_rng(1)
    counts = sum(module.day(roster, rates, rng) for _ in range(2000))
    assert (counts[:12] / counts[12:] > 0.79).all()


def test_the_clinic_has_a_leader_after_a_few_runs(example):
    study, choice = example("clinic_space").main(max_replications=150)
    assert len(study.systems[choice.leader]) == 6
    assert choice.bound <= choice.to_frame()["mean_cost"][0]

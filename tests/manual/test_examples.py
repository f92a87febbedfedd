"""The examples, on the real third-party models."""

import importlib
import os
import shutil
import warnings

import numpy as np
import pytest
from simopt.models.cntnv import CntNV

import simprune as sp
from helpers import ROOT


@pytest.fixture(autouse=True)
def only_doubts_about_normality():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.GuaranteeWarning)
        warnings.filterwarnings("error", "(?s).*- The simulator", sp.GuaranteeWarning)
        yield


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


def test_the_clinic_needs_a_second_triage_bay(example):
    feasible, leanest = example("clinic").main()
    assert leanest in feasible
    assert {system["n_triage"] for system in feasible} == {2}
    assert all(system["n_exam"] > 3 for system in feasible)


def test_the_clinics_scenarios_are_compared_and_fifty_paired_runs_settle_the_best(example):
    choice, comparison, from_table = example("clinic_scenarios").main()
    assert (choice.complete, comparison.complete, from_table.complete) == (True, True, True)
    assert choice.replications <= 150
    assert choice.index == from_table.index
    verdicts = comparison.to_frame().set_index("system").verdict
    assert verdicts[choice.index] == "better"


def test_ciw_agrees_with_the_mmc_formula(example):
    module = example("ciw_queue")
    table, study = module.main()
    assert module.exact_wait(3) == pytest.approx(4 / 9)
    assert (abs(table.exact - table.threshold) >= module.TOLERANCE).all()
    assert (table.decision == (table.exact < table.threshold)).all()
    waits = study.observations(1, 0, 100)
    assert abs(waits.mean() - module.exact_wait(4)) < 4 * waits.std() / 10


@pytest.mark.skipif(not shutil.which("Rscript") and "CI" not in os.environ, reason="needs R")
def test_the_r_script_gives_the_cheapest_counter_by_the_mmc_formula(example):
    choice = example("r_queue").main()
    # With arrivals at 2 and services at 1, the mean waits are 0.444, 0.087 and 0.020.
    assert choice.system == {"servers": 4}
    assert choice.to_frame()["mean_wait"].item() == pytest.approx(0.087, abs=0.03)


def test_the_newsvendor_orders_what_the_formula_says(example):
    best = example("simopt_newsvendor").main()
    quantities = np.array([0.1, 0.2, 0.32, 0.5])
    # Profit falls with the order beyond 0.19, so the least order that rarely runs out is best.
    rarely_runs_out = (1 + quantities**2) ** -20 <= 0.25
    assert best.systems == [{"order_quantity": quantities[rarely_runs_out][0]}]


def test_simopt_replications_have_the_models_distribution():
    simulator = sp.adapters.simopt(CntNV)
    study = sp.Study(
        simulator, systems=[{"order_quantity": 0.2}], constraints=[sp.AtMost("stockout", 1)], seed=1
    )
    exact = (1 + 0.2**2) ** -20
    assert abs(study.observations(0, 0, 2000).mean() - exact) < 4 * np.sqrt(
        exact * (1 - exact) / 2000
    )


def test_simopt_refuses_a_misspelt_factor():
    with pytest.raises(ValueError, match="Did you mean 'Burr_c'"):
        sp.adapters.simopt(CntNV, {"Bur_c": 2})
    with pytest.raises(ValueError, match="Did you mean 'order_quantity'"):
        sp.adapters.simopt(CntNV)({"order_quantitiy": 1}, np.random.default_rng(0))
    with pytest.raises(TypeError, match="class of a SimOpt model"):
        sp.adapters.simopt(CntNV())


def test_simopt_models_that_take_their_factors_in_replicate():
    class TakesConfig(CntNV):
        def replicate(self, factors: CntNV.config_class, rngs):
            self.before_replicate(rngs)
            return {**super().replicate()[0], "seen": factors.order_quantity}, {}

    system = {"order_quantity": 0.3}
    new, released = (
        sp.adapters.simopt(each)(system, np.random.default_rng(0)) for each in (TakesConfig, CntNV)
    )
    assert new == {**released, "seen": 0.3}

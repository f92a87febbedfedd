"""Rows that a call did not need may contradict its intervals."""

import numpy as np
import pytest

import simprune as sp
from simprune._doubts.simulator_doubts import CONTRADICTED

DRAWS = {
    "normal": (lambda rng, shape: rng.normal(size=shape), 0),
    "exponential": (lambda rng, shape: rng.exponential(size=shape), 1),
    "lognormal": (lambda rng, shape: rng.lognormal(0, 1.5, shape), np.exp(1.5**2 / 2)),
    "rare": (lambda rng, shape: 1.0 * (rng.random(shape) < 0.03), 0.03),
    "constant": (lambda rng, shape: np.full(shape, 0.1), 0.1),
}


@pytest.mark.parametrize("bounds", ["paper", "adaptive"])
@pytest.mark.parametrize("kind", [sp.AtMost, sp.AtLeast])
def test_a_contradiction_is_a_doubt_that_the_file_keeps(tmp_path, bounds, kind):
    rows = np.random.default_rng(1).normal(size=(2, 200))
    rows[1, 50:] += 20
    path = tmp_path / "study.simprune"
    study = sp.Study(sp.Recorded(rows), constraints=[kind("y", 1)], bounds=bounds, path=path)
    with study, pytest.warns(sp.GuaranteeWarning, match=r"were not needed.*\(system 1\)"):
        assert "cast doubt" in str(study.check({"y": 8}))
    with sp.Study.open(path) as study:
        doubts = study.diagnose()
    assert list(zip(doubts.system, doubts.doubt, strict=True)) == [(1, CONTRADICTED)]


@pytest.mark.filterwarnings("ignore::simprune.GuaranteeWarning")
@pytest.mark.parametrize("bounds", ["paper", "adaptive"])
@pytest.mark.parametrize("rows", [22, 60, 1000])
@pytest.mark.parametrize("name", DRAWS)
def test_an_interval_that_holds_its_mean_is_never_doubted(name, rows, bounds):
    draw, mean = DRAWS[name]
    data = sp.Recorded(draw(np.random.default_rng(2), (300, rows)))
    study = sp.Study(data, constraints=[sp.AtMost("y", 0.3)], bounds=bounds)
    study.check({"y": mean + 1})
    low, high = study._ledger.interval("y")
    doubts = study.diagnose()
    doubted = doubts.system[doubts.doubt == CONTRADICTED].to_numpy()
    assert not ((low <= mean + 1e-9) & (mean - 1e-9 <= high))[doubted].any()

"""Measures the costs in the table of docs/guides/outputs.md. `pytest -s` prints them."""

import re

import numpy as np
import pytest

import simprune as sp
from helpers import ROOT

SYSTEMS, STUDIES, MEAN, TOLERANCE = 20, 10, 0.5, 0.005
OPTIONS = {
    "nothing": {},
    '`tail="normal"`': {"tail": "normal"},
    '`tail="heavy"`': {"tail": "heavy"},
    "`rare=0.01`": {"rare": 0.01},
    "`support=(0, 1)`": {"support": (0, 1)},
    '`per="patients"`': {"per": "patients"},
}


def runs_a_system(options, limit):
    @sp.vectorized
    def share(_, rng, n):  # with a standard deviation of 0.05
        patients = rng.poisson(100, n) if "per" in options else np.ones(n)
        return {"y": rng.beta(50, 50, n) * patients, "patients": patients}

    problem = {"systems": range(SYSTEMS), "constraints": [sp.AtMost("y", TOLERANCE, **options)]}
    studies = (sp.Study(share, **problem, bounds="adaptive", seed=seed) for seed in range(STUDIES))
    return np.mean([study.check({"y": limit}).replications for study in studies]) / SYSTEMS


@pytest.mark.slow
@pytest.mark.usefixtures("doubts_expected")
@pytest.mark.parametrize("given", OPTIONS)
def test_an_option_costs_what_the_table_says(given):
    measured = [runs_a_system(OPTIONS[given], MEAN + gap) for gap in (TOLERANCE, 20 * TOLERANCE)]
    print(given, np.round(measured))
    page = (ROOT / "docs" / "guides" / "outputs.md").read_text("utf-8")
    row = re.search(rf"\| {re.escape(given)} \|.*\| ([\d,]+) \| ([\d,]+) \|$", page, re.M)
    shown = [int(cell.replace(",", "")) for cell in row.groups()]
    # The seeds are fixed. The margin is for a NumPy that draws differently: a system's count
    # varies by about half its mean, so this is over three standard errors of a difference.
    assert measured == pytest.approx(shown, rel=0.16)

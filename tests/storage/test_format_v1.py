"""Files of format version 1 must open and resume to the same results for ever.

Each file in format_v1/ is a study below, stopped part-way. Never write them again: a failure here
means that the format or a random stream has changed, and needs a migration.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import simprune as sp
from helpers import ROOT, answer

FOLDER = ROOT / "tests" / "format_v1"
GRIDS = {"shortage": [0.02, 0.05, 0.3], "cost": [115, 118, 125]}
CONSTRAINTS = [sp.AtMost("shortage", 0.05, support=(0, 1)), sp.AtLeast("cost", 0.5)]
SYSTEMS = {"lean": {"level": 116, "days": (1, 2)}, "ample": {"level": 121.5, "days": (3, 4)}}


def plain(system, rng):
    """Raw bits only, since NumPy may change how it shapes them into distributions."""
    own, spawned = rng.bit_generator.random_raw(), rng.spawn(2)[1].bit_generator.random_raw()
    return own % 10 == 0, system["level"] + spawned % 7 - sp.integer_seed(rng) % 7


@sp.vectorized
def vectorized(system, rng, n):
    bits = rng.bit_generator.random_raw(n)
    return {"shortage": bits % 10 == 0, "cost": system["level"] + bits % 7 - 3}


NORMAL = sp.models.Normal([[0.3, 116], [0.4, 121]], sd=[0.03, 3], corr=0.5, names=list(GRIDS))
STUDIES = {
    "plain": (plain, {"systems": SYSTEMS, "batch": 3}),
    "vectorized": (vectorized, {"systems": SYSTEMS, "c": 2}),
    "normal": (NORMAL, {"crn": True}),
    "inventory": (sp.models.Inventory([(24, 60), (30, 70)]), {"split": "threshold"}),
    "external": (None, {"systems": SYSTEMS}),
}


def finish(study):
    while not (result := study.check(GRIDS)).complete:
        runs = study.ask()
        study.tell(runs.assign(shortage=runs.seed % 10 == 0, cost=runs.level + runs.seed % 7 - 3))
    columns = ["r", "mean", "S2", "LB", "UB"]
    return {"decisions": answer(result), "state": study.summary()[columns].to_numpy().tolist()}


@pytest.mark.usefixtures("doubts_expected")
@pytest.mark.parametrize("name", STUDIES)
def test_a_version_1_file_resumes_to_its_results(name, tmp_path):
    path = shutil.copy(FOLDER / f"{name}.simprune", tmp_path)
    expected = json.loads((FOLDER / "results.json").read_text())[name]
    simulator, options = STUDIES[name]
    with sp.Study.open(path) as viewer:
        assert [step.call for step in viewer.history] == ["prune", "tighten", "check"]
        assert 0 < viewer.replications < np.sum(expected["state"], axis=0)[0] / 2
    with sp.Study(simulator, constraints=CONSTRAINTS, path=path, **options) as study:
        assert finish(study) == expected
    assert (
        finish(sp.Study(simulator, constraints=CONSTRAINTS, seed=study.seed, **options)) == expected
    )


@pytest.mark.usefixtures("doubts_expected")
def test_a_version_1_file_becomes_one_of_the_present_version_at_its_first_save(tmp_path):
    path = Path(shutil.copy(FOLDER / "normal.simprune", tmp_path))
    versions = []
    for call in (lambda study: study.check(GRIDS), lambda study: study.estimate({"cost": 0.5})):
        with sp.Study.open(path, NORMAL) as study:
            call(study)
        versions.append(int.from_bytes(path.read_bytes()[60:64]))
        viewer = sp.Study.open(path)
        assert viewer.summary().equals(study.summary())
        assert viewer.history == study.history
    assert versions == [3, 3]

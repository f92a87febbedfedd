"""Outputs that no constraint names, and a study's own runs as data."""

import numpy as np
import pandas as pd
import pytest

import simprune as sp
from simprune._tables import write_csv

NAN = np.nan


@pytest.fixture(params=["frame", "file"])
def recorded(request, tmp_path):
    def make(frame, **options):
        write_csv(frame, tmp_path / "runs.csv")
        return sp.Recorded(frame if request.param == "frame" else tmp_path / "runs.csv", **options)

    return make


def test_odd_columns_are_passed_over_and_rows_follow_the_runs(recorded):
    columns = {"system": list("BABA"), "replication": [1, 1, 0, 0], "seed": [5, 6, 7, 8]}
    columns |= {"y": [1, 2, 3, 4], "time": [0.5, NAN, np.inf, 2], "note": list("abcd")}
    data = recorded(pd.DataFrame({**columns, "mixed": [1, "none", 3, 4]}))
    assert data._runs(["y"]).values.ravel().tolist() == [3, 1, 4, 2]
    np.testing.assert_equal(
        data._other_outputs(["y"]), {"time": [np.inf, 0.5, 2, NAN], "mixed": [3, 1, 4, NAN]}
    )


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(("over_steps", "expected"), [("last", [2, 12]), ("mean", [1, 11])])
def test_they_are_reduced_as_the_others_are(recorded, is_long, over_steps, expected):
    rows = pd.DataFrame(sp.grid(system="A", run=[0, 1], step=[2, 0, 1], y=7))
    rows["z"] = 10 * rows.run + rows.step
    rows = rows.melt(["system", "run", "step"]) if is_long else rows
    found = recorded(rows, over_steps=over_steps)._other_outputs(["y"])
    np.testing.assert_equal(found, {"z": expected})


def test_gathered_data_lack_what_one_part_lacks():
    first = sp.Recorded(pd.DataFrame({"system": "A", "y": [1, 2]}))
    second = sp.Recorded(pd.DataFrame({"system": list("BCC"), "y": 0, "z": [3, 4, 5]}))
    found = first._gathered([(first, 0), (second, 1)])._other_outputs(["y"])
    np.testing.assert_equal(found, {"z": [NAN, NAN, 4, 5]})


def test_a_table_of_a_studys_runs_reads_as_that_study(recorded):
    rng, parts = np.random.default_rng(1), []
    for system, (servers, count) in enumerate([(2, 40), (3, 64), (4, 24)]):
        own = {"system": system, "label": f"servers={servers}", "param_servers": servers}
        parts.append(pd.DataFrame({**own, "replication": range(count)}))
        # An output that looks like a factor, and has the name of a parameter.
        parts[-1]["servers"] = np.arange(count) % 2
        parts[-1]["wait"] = rng.normal(12 / servers, 0.1, count) + parts[-1]["servers"] / 2
        parts[-1]["lost"] = np.where(rng.random(count) < 0.5, NAN, 1)
    frame = pd.concat(parts)
    data = recorded(frame)
    constraints = [sp.AtMost("wait", 0.3), sp.AtMost("cost", known={"servers": 10})]
    study = sp.Study(data, constraints=constraints, bounds="adaptive")
    assert str(study.best("cost", {"wait": 5})).startswith("Best: servers=3 ")
    assert study.diagnose().empty
    assert data._runs(["wait"]).values.ravel().tolist() == frame.wait.tolist()
    np.testing.assert_equal(
        data._other_outputs(["wait"]),
        {name: frame[name].to_numpy() for name in ("servers", "lost")},
    )

import io

import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import simprune as sp
from helpers import GRIDS, small_study


@pytest.fixture
def ax():
    ax = Figure().add_subplot()
    yield ax
    ax.figure.savefig(io.BytesIO())


@pytest.fixture
def study():
    study = small_study(systems={"$lean^$": 0.2, "middle": 0.7, "ample": 1.5})
    study.check(GRIDS)
    return study


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


@pytest.mark.parametrize("name", ["a", "b"])
def test_bounds_end_where_the_summary_stands(study, ax, name):
    assert sp.plot.bounds(study, 0, name, ax=ax) is ax
    row = study.summary().query("system == 0 and constraint == @name").iloc[0]
    ends = [line(ax, label).get_ydata()[-1] for label in ("LB", "sample mean", "UB")]
    assert ends == pytest.approx([row.LB, row["mean"], row.UB])
    assert line(ax, "LB").get_xdata()[[0, -1]].tolist() == [20, row.r]


@pytest.mark.parametrize("thresholds", [{"a": [0.5, 1, 2], "b": GRIDS["b"]}, {"b": GRIDS["b"]}])
def test_the_heat_map_holds_the_counts(study, ax, thresholds):
    result = study.check(thresholds)
    assert sp.plot.counts(result, ax=ax) is ax
    assert ax.images[0].get_array().ravel().tolist() == result.counts().feasible.tolist()


def test_the_frontier_plot_holds_the_points(study, ax):
    result = study.frontier(GRIDS)
    assert sp.plot.frontier(result, ax=ax) is ax
    assert line(ax, "tightest limits met").get_xydata().tolist() == [
        [*point.thresholds.values()] for point in result.points
    ]


def test_replications_are_drawn_on_a_new_figure_by_default(study):
    study.prune({"a": 1})
    ax = sp.plot.replications(study)
    assert (
        sum(line(ax, label).get_ydata().sum() for label in ("active", "pruned"))
        == study.replications
    )
    pyplot.close(ax.figure)


def test_the_wrong_argument_is_named(study):
    with pytest.raises(TypeError, match="result of check, not a Study"):
        sp.plot.counts(study)
    with pytest.raises(ValueError, match="two constraints"):
        sp.plot.frontier(study.frontier({"a": [1]}))
    with pytest.raises(ValueError, match="no bounds yet"):
        sp.plot.bounds(small_study(), 0)

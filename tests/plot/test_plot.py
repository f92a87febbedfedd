import io

import numpy as np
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


def texts(items):
    return [each.get_text() for each in items]


def test_the_frontier_plot_names_its_systems_and_shows_no_beaten_point(ax):
    means = [[1, 3, 3, 1], [1, 3, 1, 3], [2, 4, 0, 0], [3, 1, 3, 3]]
    model = sp.models.Normal(np.array(means) - 0.5, sd=0.1, names=[*"abcd"])
    constraints = [sp.AtMost(name, 0.1) for name in "abcd"]
    study = sp.Study(model, systems=[*"pqrs"], constraints=constraints, seed=1)
    result = study.frontier(dict.fromkeys("abcd", range(5)))
    sp.plot.frontier(result, ax=ax)
    assert line(ax, "tightest limits met").get_xydata().tolist() == [[1, 3], [3, 1]]
    assert texts(ax.get_legend().texts)[2:] == ["1: q", "2: s"]
    assert ax.get_title().startswith("2 of 4 points")
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert not legend.overlaps(line(ax, "tightest limits met").get_window_extent())


def test_an_empty_frontier_says_so(study, ax):
    sp.plot.frontier(study.frontier({"a": [-9], "b": [9]}), ax=ax)
    assert ax.get_title() == "No system meets the limits"


@pytest.mark.parametrize("name", ["a", "b"])
def test_intervals_are_those_of_the_study(study, ax, name):
    study.check({"a": 1.1, "b": -1})
    assert sp.plot.intervals(study, name, systems=[2, 0], ax=ax) is ax
    rows = study.intervals().query("constraint == @name").set_index("system")
    bars = {bar[0, 1]: bar[:, 0].tolist() for each in ax.collections for bar in each.get_segments()}
    assert [bars[0], bars[1]] == rows.loc[[2, 0], ["low", "high"]].to_numpy().tolist()
    assert texts(ax.get_yticklabels()) == ["ample", r"\$lean^\$"]
    assert line(ax, "meets all").get_xydata().tolist() == [[rows["mean"][0], 1]]
    assert line(ax, "misses a limit").get_xydata().tolist() == [[rows["mean"][2], 0]]


def test_intervals_begin_with_the_choice_and_leave_out_what_was_never_simulated():
    constraints = [sp.AtLeast("y", 0.2), sp.AtMost("cost", known=float)]
    study = sp.Study(
        lambda mean, rng: rng.normal(mean), systems=range(40), constraints=constraints, seed=1
    )
    study.best("cost", {"y": 19.5})
    ax = sp.plot.intervals(study)
    assert texts(ax.get_yticklabels()) == ["20 (best)", "19", "18", "17", "16"]
    assert line(ax, "at least 19.5").get_xdata()[0] == 19.5
    pyplot.close(ax.figure)
    with pytest.raises(ValueError, match="has an estimate of 'y' yet"):
        sp.plot.intervals(study, systems=[39])
    with pytest.raises(ValueError, match="1 to 200 indices, not 0"):
        sp.plot.intervals(study, systems=[])


@pytest.mark.parametrize("budget", [150, None])
def test_intervals_show_as_out_what_the_answer_has_ruled_out(ax, budget):
    model = sp.models.Normal([[0, 0], [0.1, 1], [5, 0], [6, 1], [0, 9]], names=["a", "b"])
    constraints = [sp.AtMost("a", 0.2), sp.AtMost("b", 0.2)]
    study = sp.Study(model, constraints=constraints, bounds="adaptive", seed=1)
    study.check({"b": 4})
    running = study.best("a", {"b": 4}, max_replications=budget).to_frame().system
    sp.plot.intervals(study, systems=range(5), ax=ax)
    assert set(line(ax, "meets all").get_ydata()) == set(running)
    assert set(line(ax, "cannot win").get_ydata()) == {0, 1, 2, 3} - set(running)
    assert line(ax, "misses a limit").get_ydata().tolist() == [4]


def test_the_nearest_misses_are_those_of_the_answer(ax):
    model = sp.models.Normal([[9, 300], [3, 900], [5, 400]], names=["a", "b"])
    constraints = [sp.AtMost("a", 0.2), sp.AtMost("b", 1)]
    study = sp.Study(model, constraints=constraints, bounds="adaptive", seed=1)
    nearest = study.best("a", {"a": 1, "b": 90}).to_frame().label.astype(str).tolist()
    assert texts(sp.plot.intervals(study, ax=ax).get_yticklabels()) == nearest == ["2", "0", "1"]


def test_replications_count_every_run_of_a_batch(ax):
    study = small_study(batch=3)
    study.check(GRIDS)
    assert (
        line(sp.plot.replications(study, ax=ax), "active").get_ydata().sum() == study.replications
    )


def test_axes_have_plain_numbers(ax):
    model = sp.models.Normal([5e6, 5e6 + 40], sd=10)
    study = sp.Study(model, constraints=[sp.AtMost("y1", 1)], seed=1)
    study.check({"y1": 5e6 + 20})
    sp.plot.intervals(study, ax=ax).figure.draw_without_rendering()
    assert "5,000,000" in texts(ax.get_xticklabels())
    ax.clear()
    sp.plot.replications(study, ax=ax).figure.draw_without_rendering()
    assert "20" in texts(ax.get_yticklabels())

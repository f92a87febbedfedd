"""tighten and frontier against brute force over RF's decisions and first-exit stages."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simprune as sp
from helpers import GRIDS, answer, normal_model, run_python, small_study
from problems import problems
from simprune import reference
from simprune._paper import inventory

pytestmark = pytest.mark.usefixtures("doubts_expected")
KINDS = ("normal", "integer", "rare", "jumpy", "coin")


class BruteForce:
    def __init__(self, problem):
        self.problem, setup = problem, problem.setup()
        self.grids = [sorted(each) for each in problem.mirrored(problem.grids)]
        self.systems = range(len(problem.data))
        self.exits = {}
        for position, grid in enumerate(self.grids):
            for m, q in enumerate(grid):
                alone = [[q] if other == position else [] for other in range(len(self.grids))]
                decisions, stages = reference.rf(problem.observe, setup, alone)
                for i in self.systems:
                    self.exits[i, position, m] = decisions[i][position][0], stages[i]
        self.everything = list(itertools.product(*(range(len(grid)) for grid in self.grids)))

    def ordered(self, order):
        if order == "equal":
            steps = range(max(map(len, self.grids)))
            return [tuple(min(t, len(grid) - 1) for grid in self.grids) for t in steps]
        return sorted(
            self.everything, key=(lambda m: (sum(m), m)) if order == "violation" else None
        )

    def feasible(self, point):
        return [
            i for i in self.systems if all(self.exits[i, *pair][0] for pair in enumerate(point))
        ]

    def thresholds(self, point):
        parts = zip(self.problem.grids, self.problem.signs, self.grids, point, strict=True)
        return {name: sign * grid[m] for name, sign, grid, m in parts}

    def cost(self, points):
        def settled_at(i, point):
            exits = [self.exits[i, *pair] for pair in enumerate(point)]
            return min(
                [stage for feasible, stage in exits if not feasible],
                default=max(s for _, s in exits),
            )

        return sum(max(settled_at(i, point) for point in points) for i in self.systems)

    def assert_walk(self, selection, order):
        empty = list(itertools.takewhile(lambda point: not self.feasible(point), order))
        best = order[len(empty) :][:1]
        expected = (self.thresholds(*best), self.feasible(*best)) if best else (None, [])
        assert selection.complete
        assert answer(selection) == expected
        assert selection.ruled_out == len(empty)
        assert selection.replications == self.cost(empty + best)


@pytest.mark.parametrize("order", ["equal", "ranked", "violation"])
@given(problem=problems(KINDS, most_thresholds=5))
def test_tighten_gives_rfs_answer_at_the_cost_of_its_certificate(order, problem):
    brute = BruteForce(problem)
    brute.assert_walk(problem.study().tighten(problem.grids, order=order), brute.ordered(order))


@given(problems(KINDS, most_thresholds=4), st.integers(0, 1000))
def test_an_explicit_list_is_walked_in_its_order(problem, seed):
    brute = BruteForce(problem)
    points = [
        tuple(point) for point in np.random.default_rng(seed).permutation(brute.everything)[:6]
    ]
    brute.assert_walk(
        problem.study().tighten(order=[brute.thresholds(point) for point in points]), points
    )


@given(problems(KINDS, most_thresholds=5))
def test_frontier_gives_rfs_minimal_points_at_the_cost_of_their_certificate(problem):
    brute = BruteForce(problem)
    met = [point for point in brute.everything if brute.feasible(point)]
    minimal = [p for p in met if not any(o != p and all(np.less_equal(o, p)) for o in met)]
    frontier = problem.study().frontier(problem.grids)
    assert answer(frontier) == [
        (brute.thresholds(point), brute.feasible(point)) for point in minimal
    ]
    assert frontier.replications == brute.cost(
        [p for p in brute.everything if p not in met] + minimal
    )


@pytest.mark.parametrize(
    ("order", "most"), [("equal", 1.45e6), ("ranked", 1.45e6), ("violation", 1.45e6), (None, 1.8e6)]
)
def test_inventory_searches_are_cheap(order, most):
    study = inventory.study(seed=1)
    result = (
        study.frontier(inventory.GRIDS)
        if order is None
        else study.tighten(inventory.GRIDS, order=order)
    )
    assert 1e6 < result.replications <= most
    for point in result.points if order is None else [result]:
        exact = inventory.exact_means()[point.indices]
        assert len(exact)
        assert (exact < np.add(list(point.thresholds.values()), [0.001, 0.1])).all()


def test_mim_costs_about_2370_replications():
    epsilon = 20**-0.5
    model, grids = (
        sp.models.Normal(2 * epsilon * np.arange(100)),
        {"y1": epsilon * np.arange(1, 200, 2)},
    )
    costs = [
        sp.Study(model, constraints=[sp.AtMost("y1", epsilon)], seed=seed)
        .tighten(grids)
        .replications
        for seed in range(200)
    ]
    assert abs(np.mean(costs) - 2370) < 4 * np.std(costs) / np.sqrt(len(costs))


def test_five_grids_of_fifty_are_never_enumerated():
    peak_megabytes = run_python("""
        import numpy as np, simprune as sp
        model = sp.models.Normal(np.random.default_rng(0).uniform(0, 10, (1000, 5)))
        grids = {name: np.linspace(0.2, 10, 50) for name in model.names}
        constraints = [sp.AtMost(name, 0.1) for name in model.names]
        def study():
            return sp.Study(model, constraints=constraints, seed=1)
        for order in ["equal", "ranked", "violation"]:
            assert len(study().tighten(grids, order=order).indices)
        assert len(study().frontier(grids).points) > 50
        if sys.platform == "linux":
            print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) >> 10)
        else:
            from simprune._execution.serve import _memory
            print(_memory() >> 20)
    """)
    assert int(peak_megabytes) < 500


def test_too_large_a_frontier_is_refused_and_the_work_kept():
    study = small_study(normal_model())
    with pytest.raises(ValueError, match=r"max_points=1 .*raise max_points"):
        study.frontier(GRIDS, max_points=1)
    spent, fresh = study.replications, small_study(normal_model()).frontier(GRIDS)
    resumed = study.frontier(GRIDS)
    assert 0 < spent == fresh.replications - resumed.replications < fresh.replications
    assert answer(resumed) == answer(fresh)


def test_an_incomplete_search_offers_no_answer_and_says_what_is_ruled_out():
    whole = small_study().tighten(GRIDS, order="ranked")
    partial = small_study().tighten(GRIDS, order="ranked", max_replications=whole.replications - 1)
    assert (partial.complete, partial.thresholds, partial.systems) == (False, None, [])
    assert partial.undecided == whole.thresholds
    assert partial.ruled_out == whole.ruled_out > 0
    assert "no answer yet" in repr(partial)
    assert partial.to_frame().empty
    assert (
        small_study().tighten(GRIDS, order="ranked", max_replications=whole.replications).complete
    )


def test_an_incomplete_frontier_lists_only_certified_points():
    whole = small_study().frontier(GRIDS)
    partial = small_study().frontier(GRIDS, max_replications=whole.replications - 1)
    assert not partial.complete
    assert partial.undecided
    assert all(point in answer(whole) for point in answer(partial))
    assert "Incomplete" in repr(partial)


@pytest.mark.parametrize("call", ["tighten", "frontier"])
def test_a_search_says_when_nothing_meets_the_loosest_thresholds(call):
    result = getattr(small_study(), call)({"a": [-9, -5], "b": [7, 8]})
    assert result.complete
    assert "No system has a at most -5 and b at least 7, even at the loosest" in repr(result)
    assert result.to_frame().empty


def test_the_guarantee_is_stated_in_the_users_units():
    selection = small_study().tighten({"a": [1.25], "b": [0.4]})
    assert "at least 95%" in selection.guarantee
    assert "each selected system has a at most 1.55 and b at least 0.1" in selection.guarantee
    assert "every system with a at most 0.95 and b at least 0.7 is selected" in selection.guarantee
    assert selection.to_frame()["system"].tolist() == selection.indices.tolist()


def test_searches_reuse_passes_and_leave_pruned_systems_out():
    study = small_study()
    study.check(GRIDS)
    first = study.tighten({"a": GRIDS["a"]})
    assert first.replications == 0
    assert 0 in first.indices
    study.prune({"b": 1.0})
    second = study.tighten({"a": GRIDS["a"]})
    assert set(second.indices) <= set(study.active)
    assert second.thresholds["a"] > first.thresholds["a"]
    assert "pruned" in second.guarantee


@pytest.mark.parametrize(
    ("grids", "order", "message"),
    [
        ({}, "equal", "grids are empty"),
        (None, "equal", "grids are empty"),
        ({"a": []}, "equal", "grid of 'a' is empty"),
        (GRIDS, "rankd", "Did you mean 'ranked'"),
        (GRIDS, [], "order is empty"),
        (GRIDS, [{"a": 1, "bb": 2}], "Unknown constraint 'bb'. Did you mean 'b'"),
        (GRIDS, [(1, 2, 3)], "one threshold for each"),
        (GRIDS, 3, "not 3"),
    ],
)
def test_bad_searches_are_refused(grids, order, message):
    study = small_study()
    with pytest.raises(sp.SimpruneError, match=message):
        study.tighten(grids, order=order)
    assert (study.replications, study.history) == (0, ())

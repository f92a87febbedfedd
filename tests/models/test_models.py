"""The built-in models' distributions."""

import numpy as np
import pytest
from scipy import stats

import simprune as sp
from simprune._paper import inventory
from simprune._paper.reproduce import exact_counts
from simprune._paper.tables import EXACT


def draws(model, count, system=0, start=0, seed=1, **options):
    constraints = [sp.AtMost(name, 1) for name in model.names]
    return sp.Study(model, constraints=constraints, seed=seed, **options).observations(
        system, start, count
    )


def test_normal_has_its_distribution_in_the_body_and_both_tails():
    sample = draws(sp.models.Normal([0]), 20_000_000)[:, 0]
    edges = np.array([-np.inf, -4.75, *np.arange(-4.25, 4.3, 0.25), 4.75, np.inf])
    expected = len(sample) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(sample, edges)[0], expected).pvalue > 0.001
    for beyond in (4, 4.5, 5):
        mean = 2 * len(sample) * stats.norm.sf(beyond)
        assert abs((abs(sample) > beyond).sum() - mean) < 4 * np.sqrt(mean)
    assert stats.kstest(sample[:1_000_000], "norm").pvalue > 0.001


@pytest.mark.parametrize("power", [1, 2])
def test_neighbouring_normal_draws_are_independent(power):
    sample = draws(sp.models.Normal([0]), 1_000_000)[:, 0] ** power
    for lag in (1, 2, 3, 4, 8, 16):
        assert abs(np.corrcoef(sample[lag:], sample[:-lag])[0, 1]) < 4 / np.sqrt(len(sample))


def test_normal_has_its_means_deviations_and_correlations():
    corr = np.array([[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]])
    count, sd = 200_000, np.array([1, 0.1, 5])
    sample = draws(sp.models.Normal([[0, 0, 0], [1, -2, 30]], sd=sd, corr=corr), count, system=1)
    assert (abs(sample.mean(0) - [1, -2, 30]) < 4 * sd / np.sqrt(count)).all()
    assert (abs(sample.std(0) - sd) < 4 * sd / np.sqrt(2 * count)).all()
    assert (abs(np.corrcoef(sample.T) - corr) <= 4 * (1 - corr**2) / np.sqrt(count) + 1e-12).all()


def test_constraints_pick_a_models_outputs_by_name():
    model = sp.models.Normal([[0, 5, 9]], corr=0.5)
    picked = sp.Study(model, constraints=[sp.AtLeast("y3", 1), sp.AtMost("y2", 1)], seed=1)
    assert (picked.observations(0, 0, 50) == draws(model, 50)[:, [2, 1]]).all()


@pytest.mark.parametrize(
    "model", [sp.models.Normal([0, 0, 0]), sp.models.Inventory([(30, 60)] * 3)]
)
def test_streams_differ_by_system_and_seed_unless_common(model):
    count = 20_000
    samples = [
        draws(model, count, system, seed=seed)[:, -1]
        for system in range(3)
        for seed in (0, 1, 2**32, 2**63)
    ]
    correlations = np.corrcoef(samples)[np.triu_indices(len(samples), 1)]
    assert abs(correlations).max() < 4.5 / np.sqrt(count)
    assert (draws(model, 99, 0, crn=True) == draws(model, 99, 2, crn=True)).all()
    assert (draws(model, 1500)[1003:1100] == draws(model, 97, start=1003)).all()


@pytest.mark.parametrize("mean", [0.5, 25, 400])
def test_inventory_demand_is_poisson_tails_included(mean):
    """With no stock, one period's cost is the demand."""
    model = sp.models.Inventory([(0, 0)], warmup=0, periods=1, demand=mean, shortage_cost=1)
    demand = draws(model, 3_000_000)[:, 1].astype(int)
    low, high = stats.poisson.ppf([1e-5, 1 - 1e-5], mean).astype(int)
    observed = np.bincount(demand.clip(low, high) - low)
    expected = len(demand) * np.diff([0, *stats.poisson.cdf(np.arange(low, high), mean), 1])
    assert stats.chisquare(observed, expected).pvalue > 0.001


def test_exact_means_reproduce_table_7():
    assert len(inventory.model().policies) == 2901
    assert inventory.model().policies[:2] == ((20, 40), (20, 41))
    assert exact_counts("7") == EXACT["7"][1]


def test_table_6_differs_only_by_costs_a_hair_above_a_threshold():
    shortage, cost = inventory.exact_means().T
    costs, paper = EXACT["6"]
    assert {
        q: [((shortage <= q) & (cost <= each + 4e-6)).sum() for each in costs] for q in paper
    } == paper


@pytest.mark.parametrize(
    "model",
    [
        sp.models.Inventory([(20, 40), (27, 59), (35, 100), (40, 40)]),
        sp.models.Inventory(
            [(-3, 9), (2, 5)],
            demand=3.5,
            order_cost=7,
            unit_cost=0.5,
            holding_cost=2,
            shortage_cost=11,
            periods=50,
        ),
    ],
)
def test_simulated_means_agree_with_the_exact_ones(model):
    count = 200_000
    for system, exact in enumerate(model.exact_means()):
        sample = draws(model, count, system)
        assert (abs(sample.mean(0) - exact) < 4 * sample.std(0) / np.sqrt(count)).all()


def test_the_warm_up_is_simulated_and_left_out():
    def total(warmup, periods):
        return periods * draws(sp.models.Inventory([(25, 70)], warmup, periods), 40)

    assert total(0, 130) == pytest.approx(total(0, 100) + total(100, 30))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sp.models.Normal([]), "shape"),
        (lambda: sp.models.Normal([0, np.nan]), "finite"),
        (lambda: sp.models.Normal([[0, 1], [2]]), "one length"),
        (lambda: sp.models.Normal([0], sd=-2), "-2"),
        (lambda: sp.models.Normal([[0, 0]], sd=[1, 2, 3]), "shape"),
        (lambda: sp.models.Normal([[0, 0]], corr=1.5), "semidefinite"),
        (lambda: sp.models.Normal([[0, 0]], corr=[[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: sp.models.Normal([[0, 0]], names=["a", "a"]), "different"),
        (lambda: sp.models.Inventory([(50, 40)]), r"\(50, 40\)"),
        (lambda: sp.models.Inventory([(1.5, 40)]), "1.5"),
        (lambda: sp.models.Inventory([(0, 10**9)]), "32 bits"),
        (lambda: sp.models.Inventory([]), r"\(s, S\) tuples"),
        (lambda: sp.models.Inventory(periods=0), "periods"),
        (lambda: sp.models.Inventory(demand=0), "demand"),
        (
            lambda: sp.Study(sp.models.Inventory(), constraints=[sp.AtMost("costs", 1)]),
            "Did you mean 'cost'",
        ),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(sp.SimpruneError, match=message):
        make()

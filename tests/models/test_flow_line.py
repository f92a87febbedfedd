"""The flow line against its Markov chain and a plain recursion."""

import numpy as np
import pytest

import simprune as sp


def throughputs(model, count, system=0, start=0):
    study = sp.Study(model, constraints=[sp.AtLeast("throughput", 0.1)], seed=1)
    return study.observations(system, start, count)[:, 0]


def test_the_default_designs_and_the_known_optimum():
    assert len(set(sp.models.FlowLine().designs)) == 57_624
    best = sp.models.FlowLine([(17, 17, 16, 21, 29), (16, 17, 17, 29, 21)]).exact_means()
    assert best.round(4).tolist() == [[15.6976]] * 2


def test_the_chain_gives_the_textbook_value_without_buffers():
    assert sp.models.FlowLine([(1, 1, 1, 1, 1)]).exact_means()[0, 0] == pytest.approx(22 / 39)


@pytest.mark.parametrize(
    "design", [(17, 17, 16, 21, 29), (2, 9, 3, 1, 4), (48, 1, 1, 49, 1), (1000, 30, 1, 256, 2)]
)
def test_the_mean_time_between_departures_is_the_chains(design):
    model = sp.models.FlowLine([design], warmup=6000, jobs=200)
    gaps = 1 / throughputs(model, 1500)
    assert abs(gaps.mean() - 1 / model.exact_means()[0, 0]) < 4 * gaps.std() / np.sqrt(len(gaps))


def test_a_start_from_empty_has_the_distribution_of_a_plain_recursion():
    runs, jobs, (*rates, b2, b3) = 20_000, 7, (3, 1, 2, 2, 1)
    services = np.random.default_rng(1).exponential(1 / np.array(rates), (jobs, runs, 3))
    left = np.zeros((jobs + 2, runs, 3))
    for job, (first, second, third) in enumerate(services.transpose(0, 2, 1), start=2):
        now, before = left[job].T, left[job - 1].T
        now[0] = np.maximum(before[0] + first, left[job - b2, :, 1])
        now[1] = np.maximum(np.maximum(now[0], before[1]) + second, left[job - b3, :, 2])
        now[2] = np.maximum(now[1], before[2]) + third
    theirs = left[-1, :, 2] - left[3, :, 2]
    ours = 5 / throughputs(sp.models.FlowLine([(*rates, b2, b3)], warmup=2, jobs=5), runs)
    for power in (1, 2):
        error = np.std(theirs**power) * np.sqrt(2 / runs)
        assert abs(np.mean(ours**power) - np.mean(theirs**power)) < 4 * error


def test_a_replication_depends_on_neither_its_block_nor_the_instruction_set(monkeypatch):
    model = sp.models.FlowLine([(17, 17, 16, 21, 29)], warmup=77, jobs=9)
    whole = throughputs(model, 50)
    monkeypatch.setenv("SIMPRUNE_PORTABLE", "1")
    assert (throughputs(model, 37, start=13) == whole[13:]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([[(1, 2, 3)]], r"\(s1, s2, s3, b2, b3\) tuples"),
        ([[(1, 2, 3, 0, 5)]], "at least 1"),
        ([[(1.5, 2, 3, 4, 5)]], "whole number"),
        ([[(1, 2, 3, 4, 500)]], "buffers from 1 to 256"),
        ([None, 10, 1], "jobs must be at least 2"),
    ],
)
def test_bad_lines_are_refused(arguments, message):
    with pytest.raises(sp.SimpruneError, match=message):
        sp.models.FlowLine(*arguments)

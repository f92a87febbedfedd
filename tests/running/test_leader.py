"""`best` has a leader and a bound at any budget, and can stop within a gap."""

import numpy as np
import pytest

import simprune as sp
from helpers import assert_same_state

MEANS = 10 + 0.2 * np.arange(8)
#: Waits fall with the staff, and 20 is just short of the limit of 1.
STAFF = np.arange(1, 41)
WAITS = 20.1 / STAFF


def race(sign=1, **options):
    kind = sp.AtMost if sign > 0 else sp.AtLeast
    model = sp.models.Normal(sign * MEANS)
    return sp.Study(model, constraints=[kind("y1", 0.02)], bounds="adaptive", seed=1, **options)


def staffing(**options):
    constraints = [sp.AtMost("y1", 0.005), sp.AtMost("cost", known=lambda index: STAFF[index])]
    model = sp.models.Normal(WAITS, sd=0.1)
    return sp.Study(model, constraints=constraints, bounds="adaptive", seed=1, **options)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bound_holds_and_closes_in_while_the_index_stays_none(sign):
    study, bounds = race(sign), []
    assert study.best("y1", max_replications=0).leader is None
    early = study.best("y1", max_replications=30)
    assert "too early to say" in repr(early)
    assert "at least about" in repr(early)
    while not (choice := study.best("y1", max_replications=400)).complete:
        assert choice.index is None
        assert choice.leader in choice.to_frame().system.tolist()
        assert f"No system has y1 {'below' if sign > 0 else 'above'} " in repr(choice)
        bounds.append(sign * choice.bound)
    assert choice.leader == choice.index == 0
    assert len(bounds) > 2
    assert bounds == sorted(bounds)
    assert bounds[0] < sign * choice.bound <= MEANS[0]


def test_the_forecast_of_what_would_settle_it_is_of_the_right_size():
    study = race()
    text = repr(study.best("y1", max_replications=2000))
    forecast = int(text.split("about ")[1].split()[0].replace(",", ""))
    assert 1 / 4 < forecast / study.best("y1").replications < 4


def test_a_gap_stops_a_race_sooner_and_says_what_it_gave_up():
    exact, study = race().best("y1"), race()
    choice = study.best("y1", gap=0.05)
    assert choice.complete
    assert 3 * choice.replications < exact.replications
    assert MEANS[choice.index] - MEANS[0] <= 0.05 * choice.bound
    assert "is within 5% of the lowest y1" in repr(choice)
    assert 0.02 < float(choice.guarantee.split("more than ")[1].split(". ")[0]) <= 0.5
    assert study.cross_check().ok
    setup = sp.reference.AdaptiveSetup(k=8, epsilon=[0.02])
    index, counts = sp.reference.best(
        lambda i, n: study.observations(i, n, 1)[0], setup, 0, {}, gap=0.05
    )
    assert (index, sum(counts.values())) == (choice.index, choice.replications)


def test_under_a_known_objective_the_bound_is_the_cheapest_that_is_not_ruled_out():
    choice = staffing().best("cost", {"y1": 1}, max_replications=110)
    assert (choice.index, choice.leader, choice.bound) == (None, 5, 6)
    assert "not yet known to meet the limits" in repr(choice)
    assert "Pass gap=0" in repr(choice)
    early = staffing().best("cost", {"y1": 1}, gap=0, max_replications=110)
    assert WAITS[early.leader] < 1
    assert "Too close to call, counted as met: y1 at most 1." in repr(early)
    none = staffing().best("cost", {"y1": 0.1})
    assert (none.complete, none.leader, none.bound) == (True, None, None)


@pytest.mark.parametrize("gap", [0, 0.06, 0.2])
def test_a_gap_under_a_known_objective_survives_interruptions_and_agrees_with_the_reference(gap):
    whole, stopped = staffing(), staffing(workers=1)
    choice = whole.best("cost", {"y1": 1}, gap=gap)
    assert WAITS[choice.index] < 1.005
    assert STAFF[choice.index] <= (1 + gap) * choice.bound <= (1 + gap) * 21
    if gap:
        assert 3 * choice.replications < staffing().best("cost", {"y1": 1}).replications
    while not stopped.best("cost", {"y1": 1}, gap=gap, max_replications=33).complete:
        pass
    assert_same_state(stopped, whole)
    index, counts = sp.reference.within_gap(
        lambda i, n: whole.observations(i, n, 1)[0],
        sp.reference.AdaptiveSetup(k=40, epsilon=[0.005]),
        {0: 1},
        dict(enumerate(STAFF)),
        gap,
    )
    assert (index, sum(counts.values())) == (choice.index, choice.replications)


def test_progress_has_the_leader_and_the_gap(capsys, monkeypatch):
    reports = []
    choice = race(progress=reports.append).best("y1")
    assert (reports[-1].leader, reports[-1].label) == (choice.index, "system 0")
    assert 0 <= reports[-1].gap <= 0.02
    monkeypatch.setattr("simprune._shown.progress._BAR_DELAY", 0)
    race(progress=True).best("y1")
    assert "best so far system 0, beatable by at most 0" in capsys.readouterr().err


@pytest.mark.parametrize("gap", [-0.1, 2, np.nan, "2%"])
def test_a_bad_gap_is_refused(gap):
    with pytest.raises(sp.SimpruneError, match="gap must be"):
        race().best("y1", gap=gap)

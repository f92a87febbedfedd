"""The doubts about an output's tail, and the advice where runs are too few."""

import warnings

import numpy as np
import pytest

import simprune as sp
from error_rates import TOO_HEAVY, declaring, jumps, measure


def study_of(draw, systems, constraint, seed=1, **options):
    options = {"bounds": "adaptive", "verify": False, "seed": seed, **options}
    return sp.Study(sp.vectorized(draw), systems=systems, constraints=[constraint], **options)


def warning_of(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    return "".join(str(each.message) for each in caught)


def one_has_been_lucky(sign=1):
    """Each system breaks down in a tenth of its runs, but for the first one's first 100."""
    rng = np.random.default_rng(1)
    breaks = rng.random((20, 2000)) < 0.1
    breaks[0, :100] = False
    return sp.Recorded(sign * (rng.normal(size=breaks.shape) + 40 * breaks))


@pytest.mark.parametrize(("kind", "sign"), [(sp.AtMost, 1), (sp.AtLeast, -1)])
def test_a_regime_of_other_systems_is_a_doubt_where_it_would_change_the_answer(kind, sign):
    def study(**options):
        constraints = [kind("y", 1, **options)]
        return sp.Study(one_has_been_lucky(sign), constraints=constraints, bounds="adaptive")

    warning = warning_of(study().check, {"y": 2 * sign})
    assert "too few runs here to exclude them (" in warning
    assert "rare=0.05 or less" in warning
    assert "reuse=" in warning
    assert "rare=" in warning_of(study().best, "y")
    for harmless in (-3, 9):
        assert "too few runs" not in warning_of(study().check, {"y": harmless * sign})
    assert not study(rare=0.05).check({"y": 2 * sign}).decisions["y"].any()


def test_a_regime_of_good_runs_asks_for_a_larger_first_stage():
    study = sp.Study(one_has_been_lucky(), constraints=[sp.AtLeast("y", 1)], bounds="adaptive")
    assert "set n0=80 or more" in warning_of(study.check, {"y": 2})


def test_systems_that_differ_in_scale_alone_show_no_regime():
    scales, constraint = np.geomspace(0.3, 10, 12), sp.AtMost("y", 0.1)
    studies = (
        study_of(lambda scale, rng, n: rng.gamma(2, scale / 2, n), scales, constraint, seed)
        for seed in range(40)
    )
    warned = [bool(warning_of(study.check, {"y": 3})) for study in studies]
    assert np.mean(warned) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 40)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.05, 0.2])
def test_breakdowns_are_decided_wrongly_only_with_a_warning_and_rightly_under_rare(share):
    runs = 100
    most = 0.05 + 2 * np.sqrt(0.05 * 0.95 / runs)
    undeclared = measure(jumps(share), "adaptive", 20, runs)
    assert undeclared.silent <= most < undeclared.wrong
    declared = measure(declaring(jumps(share), rare=share), "adaptive", 20, runs)
    assert max(declared.missed, declared.warned) <= most


def test_a_mean_outside_its_interval_is_a_doubt_before_the_ends_cross():
    values = np.random.default_rng(1).normal(size=300)
    values[200:] += 1.5
    study = sp.Study(sp.Recorded([values]), constraints=[sp.AtMost("y", 1)], bounds="adaptive")
    warning = warning_of(study.replicate)
    assert all(words in warning for words in ("left an interval", "rare=", "reuse="))
    with pytest.warns(sp.GuaranteeWarning):
        row = study.intervals().iloc[0]
    assert study._ledger.field("low", "y") < row.high < row["mean"]


def test_an_estimate_whose_interval_was_contradicted_says_so():
    values = np.r_[np.sin(np.arange(300)), np.full(3000, 50.0)]
    study = sp.Study(sp.Recorded([values]), constraints=[sp.AtMost("y", 1)], bounds="adaptive")
    with pytest.warns(sp.GuaranteeWarning):
        text = str(study.estimate({"y": 1e-3}))
    assert "contradicted the earlier ones" in text
    assert "paper" not in text


@pytest.mark.parametrize("crn", [False, True])
def test_a_heavy_tail_is_a_doubt_until_it_is_declared(crn):
    def draw(system, rng, n):
        # Systems that take different amounts from a common stream drift apart.
        rng.bit_generator.advance(10_000 * system)
        return TOO_HEAVY.draw(rng, n)

    def warning(tail):
        study = study_of(draw, range(60), sp.AtMost("y", 0.9, tail=tail), crn=crn)
        return warning_of(study.check, {"y": TOO_HEAVY.mean - 0.9})

    assert "tail='heavy'" in warning(None)
    assert not warning("heavy")


def test_copies_of_one_sample_are_one_witness_of_a_heavy_tail():
    values = np.random.default_rng(1).lognormal(size=100)
    values[50] = 30
    data = sp.Recorded(np.arange(1, 41)[:, None] * values)
    for crn in (False, True):
        study = sp.Study(data, constraints=[sp.AtMost("y", 1)], bounds="adaptive", crn=crn)
        assert ("heavier tail" in warning_of(study.replicate)) != crn


@pytest.mark.parametrize("runs", [5, 10])
def test_pooled_residuals_show_the_skew_that_no_one_system_can(runs):
    def warned(draw):
        constraints = [sp.AtMost("y", 1, tail="normal")]
        studies = (
            sp.Study(sp.Recorded(draw((40, runs))), constraints=constraints) for _ in range(40)
        )
        return np.mean(["is skewed" in warning_of(study.replicate) for study in studies])

    rng = np.random.default_rng(1)
    assert warned(rng.standard_exponential) > 0.8
    assert warned(rng.standard_normal) <= 0.02 + 3 * np.sqrt(0.02 / 40)


FIVE_RUNS = np.random.default_rng(1).normal([[1], [50], [100]], 0.1, (3, 5))


@pytest.mark.parametrize(
    ("call", "arguments", "decided"),
    [
        ("best", ["y"], "choose system 0"),
        ("check", [{"y": 60}], "decide every threshold, with 2 of 3 meeting them all"),
        ("tighten", [{"y": [0, 5, 60]}], "find that y at most 5 can be met"),
        ("tighten", [{"y": [-5]}], "show that no system meets the limits"),
        ("estimate", [{"y": 1}], "give every interval its half-width"),
        ("estimate", [{"y": 0.01}], "give intervals, but leave 3 of 3 systems open"),
    ],
)
@pytest.mark.parametrize("n0", [None, 5])
def test_too_few_runs_say_what_normal_tails_would_decide(call, arguments, decided, n0):
    data = sp.Recorded(FIVE_RUNS)
    study = sp.Study(data, constraints=[sp.AtMost("y", 0.1)], bounds="adaptive", n0=n0)
    text = str(getattr(study, call)(*arguments))
    assert f"these runs would {decided}. That assumes" in text
    assert "set n0" not in text
    normal = sp.Study(data, constraints=[sp.AtMost("y", 0.1, tail="normal")])
    result = getattr(normal, call)(*arguments)
    assert result.complete != ("open" in decided)
    assert result.guarantee.count("this is proved if y is normal.") == 1
    assert str(result).count("it assumes that y follows a bell curve.") == 1


def test_a_smaller_first_stage_is_advised_where_it_gives_intervals_and_normal_tails_if_they_fit():
    rng = np.random.default_rng(1)

    def advice(data, **options):
        constraints = [sp.AtMost("y", 0.1, **options)]
        return str(
            sp.Study(sp.Recorded(data), constraints=constraints, bounds="adaptive").best("y")
        )

    assert "set n0=15" in advice(rng.normal(size=(3, 15)))
    assert "too skewed for tail='normal'" in advice(rng.exponential(size=(40, 10)))
    assert "tail='normal'" not in advice(FIVE_RUNS, tail="heavy")


def test_the_guarantee_names_what_was_declared():
    study = study_of(lambda _, rng, n: rng.normal(size=n), [0], sp.AtMost("y", 1, rare=0.05))
    assert "and bad runs of y as rare as 5%." in study.check({"y": 3}).guarantee

"""Distribution-free bounds, and the diagnosis of doubts."""

import warnings

import numpy as np
import pytest

import error_rates
import simprune as sp
from helpers import GRIDS, assert_same_state, noisy, small_study

BOUNDED = [output for output in error_rates.OUTPUTS if output.support]
SKEWED = error_rates.Output(
    "beta", lambda rng, n: 3 + 10 * rng.beta(0.2, 2, n), 3 + 10 / 11, 0.3, (3, 13)
)


@pytest.mark.parametrize("output", [*BOUNDED, SKEWED], ids=lambda output: output.name)
def test_with_support_the_error_is_within_alpha_and_nothing_warns(output):
    wrong, _, warned, *_ = error_rates.measure(output, "paper, support", 1, runs := 500)
    assert wrong < 0.05 + 2 * np.sqrt(0.05 * 0.95 / runs)
    assert warned == 0


def test_without_support_a_rare_event_is_decided_wrongly_but_never_silently():
    wrong, _, warned, *_ = error_rates.measure(BOUNDED[1], "paper", 1, runs := 300)
    # No event in the first stage means a wrong decision.
    assert wrong > 0.94**20 - 3 * np.sqrt(0.25 / runs)
    assert warned == 1


def test_the_mm1_output_has_its_stated_mean():
    output = error_rates.SKEWED[2]
    sample = output.draw(np.random.default_rng(0), 200_000)
    assert abs(sample.mean() - output.mean) < 4 * sample.std() / np.sqrt(len(sample))


@pytest.mark.parametrize(
    ("direction", "value", "threshold"), [(sp.AtMost, 0, 0.01), (sp.AtLeast, 1, 0.99)]
)
def test_a_system_that_never_fails_is_feasible_one_tolerance_from_perfect(
    direction, value, threshold
):
    constraints = [direction("a", 0.01, support=(0, 1))]
    study = small_study(lambda _, rng: value + 0 * rng.random(), constraints=constraints)
    assert (study.check({"a": threshold}).decisions["a"] == 1).all()


@pytest.mark.parametrize("batch", [1, 50])
def test_a_replication_outside_the_support_is_named(batch):
    data = np.full((1, 5000), 0.5)
    data[0, 7] = 1.25
    study = sp.Study(
        sp.Recorded(data), constraints=[sp.AtLeast("p", 0.1, support=(0, 1))], batch=batch
    )
    with pytest.raises(
        sp.SimulatorError,
        match=r"'p' of system 0, replication 7 is 1.25, outside its support \(0.0, 1.0\)",
    ):
        study.check({"p": 0.5})


OUTSIDE = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("simulator", "doubt", "constraint", "remedy"),
    [
        (lambda mean, rng: (0.1, mean + rng.normal()), "zero variance", "a", "support="),
        (
            lambda mean, rng: (3 * (rng.random() < 0.02), mean + 3 * rng.normal()),
            "contradicted zero variance",
            "a",
            "bounds='adaptive'",
        ),
        (
            lambda mean, rng: (mean + rng.normal(), rng.random() < 0.06),
            "0/1 output",
            "b",
            "support=(0, 1)",
        ),
        (lambda mean, rng: (rng.lognormal(), mean + rng.normal()), "strong skew", "a", "batch="),
        (lambda mean, rng: noisy(mean, OUTSIDE), "ignores rng", None, "integer_seed"),
        (
            lambda mean, rng: noisy(mean, np.random.default_rng(42)),
            "same run every time",
            None,
            "integer_seed",
        ),
    ],
)
def test_each_doubt_is_one_warning_and_a_row_with_its_remedy(simulator, doubt, constraint, remedy):
    study = small_study(simulator)
    with pytest.warns(sp.GuaranteeWarning) as caught:
        result = study.check(GRIDS)
    assert len(caught) == 1
    assert remedy in str(caught[0].message)
    assert caught[0].filename == __file__
    assert "cast doubt" in result.guarantee
    rows = study.diagnose().query("doubt == @doubt")
    assert set(rows.constraint.fillna("")) == {constraint or ""}
    assert remedy in rows.remedy.iloc[0]


def test_skew_too_mild_to_show_in_one_first_stage_shows_in_many():
    study = small_study(
        lambda _, rng: -rng.exponential(), systems=range(50), constraints=[sp.AtMost("a", 1)]
    )
    with pytest.warns(sp.GuaranteeWarning, match="strongly skewed"):
        study.check({"a": 100})
    assert study.replications == 50 * 20


@pytest.mark.parametrize("options", [{}, {"crn": True}, {"n0": 8}])
def test_clean_normal_studies_of_1000_systems_rarely_warn(options):
    model, runs = sp.models.Normal(np.linspace(0, 10, 1000)), 400
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(runs):
            sp.Study(
                model, constraints=[sp.AtMost("y1", 0.5)], seed=seed, workers=1, **options
            ).check({"y1": [2, 5]})
    assert len(caught) < 0.01 * runs


def test_diagnosis_changes_nothing():
    study, undiagnosed = small_study(), small_study()
    study.check(GRIDS, max_replications=150)
    assert list(study.diagnose().columns) == ["system", "label", "constraint", "doubt", "remedy"]
    assert study.diagnose().empty
    study.check(GRIDS)
    undiagnosed.check(GRIDS)
    assert_same_state(study, undiagnosed)

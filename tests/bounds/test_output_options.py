"""Verdicts that follow the sample mean, and a constraint's `tail`, `rare` and `per`."""

import math
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import simprune as sp
from helpers import answer, assert_same_state
from simprune import reference

pytestmark = [
    pytest.mark.usefixtures("doubts_expected"),
    pytest.mark.filterwarnings("ignore::simprune.LongRunWarning"),
]
LATE = sp.AtMost("late", 0.02, per="patients")


def recorded(values, constraint, **options):
    return sp.Study(sp.Recorded(np.asarray(values, float)), constraints=[constraint], **options)


def use_all(study):
    study.estimate({each.name: 1e-30 for each in study.constraints})
    return study.intervals()


def day(load, rng):
    """Busy days have both more patients and a larger share of late ones, and some have none."""
    demand = rng.choice([0.0, 0.5, 1.5])
    patients = rng.poisson(20 * demand)
    return {"late": rng.binomial(patients, load * demand), "patients": patients}


def late_share(load):
    return load * (0.5**2 + 1.5**2) / (0.5 + 1.5)


@pytest.mark.parametrize(("kind", "mean"), [(sp.AtMost, 0.044), (sp.AtLeast, 0.956)])
def test_a_share_inside_its_limit_meets_it_though_its_interval_is_lopsided(kind, mean):
    study = sp.Study(
        sp.vectorized(lambda _, rng, n: rng.beta(420 * mean, 420 * (1 - mean), n)),
        systems=range(20),
        constraints=[kind("y", 0.01, support=(0, 1))],
        bounds="adaptive",
        seed=1,
    )
    assert (study.check({"y": round(mean * 20) / 20}).decisions["y"] == 1).all()
    study.set_tolerances({"y": 0.02})
    assert (study.check({"y": round(mean * 20) / 20}).decisions["y"] == 1).all()


@pytest.mark.parametrize("kind", [sp.AtMost, sp.AtLeast])
@pytest.mark.parametrize("first", [0, 1])
def test_a_sample_mean_that_equals_its_limit_meets_it(kind, first):
    values = np.roll(np.arange(200) < 10, 10 * (1 - first))
    study = recorded([values], kind("y", 0.5), bounds="adaptive", n0=200)
    assert study.check({"y": 0.05}).decisions["y"].item() == 1


@st.composite
def studies(draw):
    """Makes studies of two outputs and a count, under any options, on the same data."""
    rng, shape = np.random.default_rng(draw(st.integers(0, 2**32))), (2, 330)
    count = rng.poisson(draw(st.sampled_from([0.3, 3, 50])), shape)
    columns, constraints = {"n": count}, []
    for name in "ab":
        per = draw(st.sampled_from([None, "n", "n"]))
        size = count if per else np.ones(shape, int)
        kinds = {
            "share": rng.binomial(size, 0.4),
            "seldom": rng.binomial(size, 0.5) * (rng.random(shape) < 0.02),
            "none": 0 * size,
            "smooth": size * rng.beta(2, 5, shape),
            "multiple": 0.3 * size,
            "signed": rng.normal(size, 1),
            "long": rng.lognormal(0, 1.5, shape),
        }
        kind = draw(st.sampled_from(list(kinds)))
        columns[name] = kinds[kind]
        is_bounded = kind not in ("signed", "long") and draw(st.booleans())
        constraints.append(
            draw(st.sampled_from([sp.AtMost, sp.AtLeast]))(
                name,
                draw(st.sampled_from([0.02, 0.3])),
                support=(0, 1) if is_bounded else None,
                tail=draw(st.sampled_from([None, "normal", "heavy"])),
                rare=draw(st.sampled_from([None, None, 0.1])),
                per=per,
            )
        )
    if draw(st.booleans()):
        constraints.insert(1, sp.AtLeast("n", 0.5))
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data = sp.Recorded(table.assign(system=np.repeat(range(2), shape[1])), replication=None)
    options = {"n0": draw(st.sampled_from([3, 20])), "batch": draw(st.sampled_from([1, 1, 3]))}
    return lambda **more: sp.Study(
        data, constraints=constraints, bounds="adaptive", **options, **more
    )


@settings(max_examples=30, phases=[Phase.generate])
@given(studies())
def test_the_kernel_equals_the_reference_under_any_options(make):
    study = make()
    study.check({"a": [0, 0.25, 0.4, 1], "b": [0.01, 0.3]})
    study.best("a", {"b": 0.35})
    use_all(study)
    assert not study.cross_check([1]).differences


@settings(max_examples=30, phases=[Phase.generate])
@given(studies(), st.lists(st.integers(1, 90), min_size=1, max_size=4))
def test_cuts_threads_and_the_instruction_set_change_no_bit(make, budgets):
    whole = make(workers=1)
    expected = use_all(whole)
    for path in ("portable", "avx2"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("SIMPRUNE_SIMD", path)
            cut = make(workers=2)
        for budget in budgets:
            cut.estimate({each.name: 1e-30 for each in cut.constraints}, max_replications=budget)
        pd.testing.assert_frame_equal(use_all(cut), expected, check_exact=True)
        assert_same_state(whole, cut)


@pytest.mark.parametrize("options", [{"rare": 0.05}, {"per": "n"}, {"tail": "normal"}])
def test_best_takes_the_runs_that_the_reference_takes(options):
    rng = np.random.default_rng(1)
    means = np.linspace(0, 3, 6)[:, None]
    data = np.stack([rng.normal(means, 1, (6, 3000)), rng.uniform(0.8, 1.2, (6, 3000))], axis=-1)
    data = data[..., : 1 + ("per" in options)]
    study = recorded(data, sp.AtMost("y", 0.3, **options), n0=20)
    choice = study.best("y")
    own = {name: {0: 1 if name == "per" else value} for name, value in options.items()}
    index, counts = reference.best(
        lambda i, n: data[i, n], reference.AdaptiveSetup(6, [0.3], **own), 0, {}
    )
    assert (choice.index, study.summary().r.tolist()) == (index, list(counts.values()))


@pytest.mark.parametrize("runs", [2, 3, 5, 10, 400])
@pytest.mark.parametrize("systems", [1, 8])
def test_normal_tails_begin_with_a_t_interval_on_all_recorded_rows(systems, runs):
    data = np.random.default_rng(1).normal(size=(systems, runs))
    table = use_all(recorded(data, sp.AtMost("y", 1, tail="normal")))
    quantile = stats.t.isf(0.8 * 0.05 / systems / 4, runs - 1)
    assert (table.high - table["mean"]).tolist() == pytest.approx(quantile * stats.sem(data, 1))
    assert runs < 5 or quantile <= 1.35 * stats.t.isf(0.05 / systems / 2, runs - 1)


def test_rounded_runs_that_tie_still_give_a_normal_interval_but_equal_ones_do_not():
    table = use_all(recorded([[3, 3, 4, 5, 5], [3] * 5], sp.AtMost("y", 1, tail="normal")))
    assert np.isfinite(table.high).tolist() == [True, False]


def test_a_study_of_normal_runs_keeps_its_first_stage_when_the_data_grow(tmp_path):
    data, constraint = (
        np.random.default_rng(1).normal(size=(2, 40)),
        sp.AtMost("y", 1, tail="normal"),
    )
    for rows in (5, 40):
        with recorded(data[:, :rows], constraint, path=tmp_path / "study") as study:
            table = use_all(study)
    assert table.equals(use_all(recorded(data, constraint, n0=5)))


def test_heavy_tails_widen_each_side_as_stated():
    values = np.random.default_rng(1).lognormal(size=20)
    usual, heavy = (
        use_all(recorded([values], sp.AtMost("y", 1, tail=tail), bounds="adaptive")).iloc[0]
        for tail in (None, "heavy")
    )
    s, g = values.std(), stats.skew(values)
    w = np.roots([0.6, 1, (usual.low - values.mean()) / s]).max()
    assert heavy.high == pytest.approx(values.mean() + s * w * (1 + (1.5 + 2 * g) * w))
    assert heavy.low == pytest.approx(values.mean() - s * w * (1 + 1.5 * w))


@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.parametrize(("kind", "sign"), [(sp.AtMost, 1), (sp.AtLeast, -1)])
def test_rare_runs_hold_back_feasible_verdicts_but_not_infeasible_ones(kind, sign, batch):
    model = sp.models.Normal([0, 100 * sign])
    study = sp.Study(model, constraints=[kind("y1", 1, rare=0.01)], batch=batch, seed=1)
    assert study.check({"y1": 50 * sign}).decisions["y1"].ravel().tolist() == [1, 0]
    good, hopeless = study.summary().r
    assert 1 <= good / (math.log(4 / 0.02) / 0.01) < 1.02
    assert hopeless == 20 * batch


def test_best_waits_for_rare_runs_of_the_leader_alone():
    model = sp.models.Normal(np.arange(50) * 10.0)
    study = sp.Study(model, constraints=[sp.AtMost("y1", 1, rare=0.01)], seed=1)
    assert study.best("y1").index == 0
    assert study.summary().r[0] > 850
    assert study.summary().r[1:].median() == 20


def test_a_ratio_is_of_the_totals_and_its_interval_holds_the_share_of_all_customers():
    study = sp.Study(day, systems=[0.1, 0.3], constraints=[LATE], seed=1)
    table = study.estimate({"late": 0.01}).to_frame()
    for row, load in zip(table.itertuples(), study.systems, strict=True):
        late, patients = study.observations(row.system, 0, row.replications).sum(axis=0)
        assert row.mean == pytest.approx(late / patients)
        assert load < row.low < late_share(load) < row.high
    assert "late is normal together with patients" in study.check({"late": 0.2}).guarantee
    assert study.cross_check([0])


def test_a_ratio_over_a_constant_is_a_scaled_mean():
    values = np.random.default_rng(1).exponential(size=300)
    ratio = use_all(recorded([np.c_[values, np.full(300, 4)]], LATE))
    mean = use_all(recorded([values / 4], sp.AtMost("late", 0.02, tail="heavy")))
    pd.testing.assert_frame_equal(ratio, mean)


def test_a_share_that_has_never_been_seen_keeps_an_interval_within_its_support():
    data = [np.c_[np.zeros(400), np.arange(400) % 7]]
    row = use_all(recorded(data, sp.AtMost("late", 0.01, per="n", support=(0, 1)))).iloc[0]
    assert row.low == 0
    assert 3 / 400 < row.high < 0.03


CALLS = {
    "check": lambda study, **budget: answer(study.check({"late": [0.2, 0.3]}, **budget)),
    "tighten": lambda study, **budget: answer(study.tighten({"late": [0.05, 0.2]}, **budget)),
    "frontier": lambda study, **budget: answer(study.frontier({"late": [0.05, 0.2]}, **budget)),
    "best": lambda study, **budget: study.best("late", **budget).index,
}


@pytest.mark.parametrize("call", CALLS)
def test_a_ratio_has_one_answer_however_its_runs_come(call, tmp_path):
    options = {"systems": [0.1, 0.3], "constraints": [LATE], "seed": 1, "batch": 2}
    plain = sp.Study(day, **options)
    expected = CALLS[call](plain)
    single = sp.Study(day, **{**options, "batch": 1})
    data = np.array([single.observations(system, 0, 3 * plain.replications) for system in (0, 1)])
    from_data, told = sp.Study(sp.Recorded(data), **options), sp.Study(None, **options)
    assert CALLS[call](from_data) == expected
    assert_same_state(from_data, plain)
    for system, rows in enumerate(data):
        table = pd.DataFrame(rows, columns=["late", "patients"])
        told.tell(table.assign(system=system, replication=table.index))
    assert CALLS[call](told) == expected
    assert_same_state(told, plain)
    for budget in (33, 77, None):
        with sp.Study(day, **options, path=tmp_path / "study") as resumed:
            found = CALLS[call](resumed, max_replications=budget)
    assert found == expected
    assert_same_state(resumed, plain)


def three_per_four(_, rng):
    size = 1.0 + rng.random()
    return 3 * size + rng.normal(0, 0.01), 4 * size


SCRIPT = (
    "import random, sys; random.seed(sys.argv[1]); n = 1 + random.random(); "
    "print('patients,late'); print(4 * n, 3 * n + random.gauss(0, 0.01), sep=',')"
)


@pytest.mark.parametrize(
    "make",
    [
        lambda: three_per_four,
        lambda: sp.vectorized(lambda _, rng, n: rng.normal([3, 4], 0.01, (n, 2))),
        pytest.param(lambda: sp.compiled(three_per_four), marks=pytest.mark.slow),
        lambda: sp.Command([sys.executable, "-S", "-c", SCRIPT, "{seed}"]),
        lambda: sp.models.Normal([[40, 30]], names=["patients", "late"]),
    ],
    ids=["tuple", "vectorized", "compiled", "command", "built in"],
)
def test_every_kind_of_simulator_gives_its_denominator_after_the_outputs(make):
    constraint = sp.AtMost("late", 0.1, per="patients", tail="normal")
    study = sp.Study(make(), systems=[0], constraints=[constraint], n0=10, seed=1)
    assert study.check({"late": [0.6, 0.9]}).decisions["late"].tolist() == [[0, 1]]


def test_the_forecast_of_a_ratio_is_within_a_factor_of_two():
    study = sp.Study(day, systems=np.linspace(0.05, 0.6, 20), constraints=[LATE], seed=1)
    forecast = study.plan({"late": 0.32})
    assert 0.5 < forecast.replications / study.check({"late": 0.32}).replications < 2


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"late": 1}, "'patients' of .* is missing"),
        ({"late": 0, "patients": -2}, "'patients' of .* is -2.0, .*cannot be negative"),
        ({"late": 0, "patients": math.nan}, "'patients' of .* is NaN.*give 0"),
        ({"late": 3, "patients": 2}, "'late' .* is 3.0, which over its 'patients' is outside"),
        ({"late": 3, "patients": 0}, "'late' .* is 3.0, which over its 'patients' is outside"),
        ({"late": 0, "patients": 0}, "'patients' of system 0 is 0 in all of its 1,000 repl"),
    ],
)
@pytest.mark.parametrize("batch", [1, 7])
def test_a_bad_denominator_is_named(result, message, batch):
    constraint = sp.AtMost("late", 0.02, per="patients", support=(0, 1))
    study = sp.Study(lambda _, rng: result, systems=[0], constraints=[constraint], batch=batch)
    with pytest.raises(sp.SimulatorError, match=message):
        study.best("late", {"late": 0.5})


def test_recorded_denominators_that_are_all_zero_are_named_and_told_bad_ratios_refused():
    with pytest.raises(sp.SimulatorError, match="'patients' of system 1 is 0 in all of its 5 "):
        recorded([np.ones((5, 2)), np.zeros((5, 2))], LATE).check({"late": 0.5})
    constraint = sp.AtMost("late", 0.02, per="patients", support=(0, 1))
    row = {"system": [0], "replication": [0], "late": [3], "patients": [2]}
    with pytest.raises(ValueError, match="over its 'patients' is outside"):
        sp.Study(None, systems=[0], constraints=[constraint]).tell(pd.DataFrame(row))


def test_the_advice_on_a_nan_names_per():
    with pytest.raises(sp.SimulatorError, match=r"is NaN.*per="):
        recorded([[1, math.nan]], sp.AtMost("wait", 1)).check({"wait": 1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tail": "heavey"}, "Did you mean 'heavy'"),
        ({"rare": 0}, "below 1, not 0. It is a share"),
        ({"rare": 5}, "below 1, not 5. It is a share"),
        ({"rare": "often"}, "must be a number"),
        ({"per": 80}, "must name another output.*not 80"),
        ({"per": "y"}, "must name another output.*not 'y'"),
        ({"per": "cost"}, "'cost', which is known"),
        ({"known": abs, "rare": 0.1}, "known, so it needs no rare"),
        ({"rare": 0.1}, "rare= of 'y' needs adaptive bounds"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(sp.SimpruneError, match=message):
        sp.Study(
            day,
            systems=[0],
            constraints=[sp.AtMost("y", 1, **options), sp.AtMost("cost", known=abs)],
            bounds="paper",
        )


@pytest.mark.parametrize("option", [{"tail": "heavy"}, {"rare": 0.1}, {"per": "patients"}])
def test_a_study_file_refuses_other_options(option, tmp_path):
    same = {"systems": [0.1], "bounds": "adaptive", "path": tmp_path / "study"}
    sp.Study(day, constraints=[sp.AtMost("late", 1)], **same).close()
    with pytest.raises(sp.SimpruneError, match=next(iter(option))):
        sp.Study(day, constraints=[sp.AtMost("late", 1, **option)], **same)

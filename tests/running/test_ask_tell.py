import numpy as np
import pandas as pd
import polars as pl
import pytest

import simprune as sp
from helpers import CALLS, GRIDS, MEANS, answer, assert_same_state, noisy, small_study

SYSTEMS = sp.grid(mean=MEANS)


def outside_model(mean, seed):
    return noisy(mean, np.random.default_rng(seed))


def direct(system, rng):
    return outside_model(system["mean"], sp.integer_seed(rng))


def results(runs):
    outputs = [
        outside_model(mean, seed) for mean, seed in zip(runs["mean"], runs.seed, strict=True)
    ]
    return runs.join(pd.DataFrame(outputs, index=runs.index))


@pytest.fixture
def waiting():
    study = small_study(None, systems=SYSTEMS)
    assert "ask()" in repr(study.check(GRIDS))
    return study


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "options", [{}, {"batch": 3, "crn": True}, {"systems": sp.grid(mean=np.arange(60) / 30)}]
)
def test_a_few_round_trips_end_as_the_simulator_run_directly(call, options):
    options = {"systems": SYSTEMS, **options}
    study, expected, trips = small_study(None, **options), small_study(direct, **options), 0
    while not (result := CALLS[call](study)).complete:
        runs = study.ask()
        assert study.tell(results(runs).sample(frac=1, random_state=0)) == len(runs) > 0
        trips += 1
    assert answer(result) == answer(CALLS[call](expected))
    assert_same_state(study, expected)
    assert trips <= 10
    assert study.simulated < 2 * study.replications
    assert study.ask().empty
    assert study.cross_check([1])


def test_ask_goes_on_without_a_check_between_and_changes_nothing(waiting):
    assert list(waiting.ask().columns) == ["system", "label", "mean", "replication", "seed"]
    assert waiting.ask().equals(waiting.ask())
    while len(runs := waiting.ask()):
        waiting.tell(results(runs))
    assert waiting.replications == 0
    assert answer(waiting.check(GRIDS)) == answer(small_study(direct, systems=SYSTEMS).check(GRIDS))


def test_rows_not_told_are_asked_again(waiting):
    runs = waiting.ask()
    waiting.tell(results(runs.iloc[::2]))
    assert waiting.ask().equals(runs.iloc[1::2].reset_index(drop=True))


def test_repeating_a_row_is_harmless_even_after_a_spreadsheet_and_a_restart(tmp_path):
    with small_study(None, systems=SYSTEMS, path=tmp_path / "study") as study:
        study.check(GRIDS)
        rows = results(study.ask())
        assert study.tell(pd.concat([rows, rows[:7]])) == len(rows)
        study.check(GRIDS)
    with sp.Study.open(tmp_path / "study") as study:
        assert study.tell(rows.assign(a=[float(f"{a:.15g}") for a in rows.a])) == 0
        with pytest.raises(ValueError, match="conflicts"):
            study.tell(rows.assign(a=rows.a + 1e-9))
        assert study.simulated == len(rows)


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: rows.to_dict("records"),
        lambda rows: pl.DataFrame(rows.to_dict("list")),
        lambda rows: rows.drop(columns=["system", "seed"]),
    ],
)
def test_results_come_in_many_forms(waiting, form):
    rows = results(waiting.ask())
    waiting.tell(form(rows))
    assert (waiting.observations(4, 0, 20) == rows[rows.system == 4][["a", "b"]].to_numpy()).all()


def with_cell(column, value):
    return lambda rows: rows.assign(**{column: [*rows[column][:99], value]})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (with_cell("a", np.nan), r"Row 99 .*'a' of mean=1.6, replication 19 is NaN"),
        (with_cell("b", 99), "outside its support"),
        (with_cell("a", "n/a"), "Row 99 .*'n/a'"),
        (with_cell("system", 5), "system is 5, not a whole number from 0 to 4"),
        (with_cell("replication", -1), "replication is -1"),
        (with_cell("replication", 0.5), "replication is 0.5"),
        (with_cell("seed", 12), "has the seed 12"),
        (
            lambda rows: with_cell("label", "mean=16")(rows).drop(columns="system"),
            "Did you mean 'mean=1.6'",
        ),
        (lambda rows: pd.concat([rows, rows[:1].assign(a=0)]), "Row 100 .* conflicts"),
        (lambda rows: rows.rename(columns={"a": "A"}), "no column 'a'. Did you mean 'A'"),
        (lambda rows: 5, "not 5"),
    ],
)
def test_one_bad_row_stores_nothing(spoil, message):
    study = small_study(
        None, systems=SYSTEMS, constraints=[sp.AtMost("a", 1), sp.AtLeast("b", 1, support=(-9, 9))]
    )
    study.check(GRIDS)
    with pytest.raises(sp.SimpruneError, match=message):
        study.tell(spoil(results(study.ask())))
    assert study.simulated == 0


@pytest.mark.parametrize("dropped", [[], ["system"]])
def test_labels_are_no_formulas_in_a_csv_and_come_back(tmp_path, dropped):
    labels = ["=1+1", "+a", "-b", "@SUM(A1)", "'=c", "\t=d", 'é, "x";=y', "007"]
    study = small_study(None, systems={label: {"=p": label, "mean": -1} for label in labels})
    study.check(GRIDS)
    study.ask(tmp_path / "runs.csv")
    runs = pd.read_csv(tmp_path / "runs.csv", dtype={"label": str})
    texts = [*runs.columns, *runs.label, *runs["'=p"]]
    assert not any(text.lstrip().startswith(tuple("=+-@")) for text in texts)
    assert set(runs["mean"]) == {-1}
    runs.assign(a=runs.system, b=0).drop(columns=dropped).to_csv(tmp_path / "done.csv", index=False)
    assert study.tell(tmp_path / "done.csv") == 160
    assert [study.observations(system, 0, 1)[0, 0] for system in range(8)] == list(range(8))


@pytest.mark.parametrize(
    ("systems", "cells", "is_refused"),
    [
        ({"A": 0, "B": 1}, {"label": "B"}, True),
        ({"A": 0, "B": 1}, {"label": "C"}, True),
        ({"=1+1": 0, "B": 1}, {"label": "B"}, True),
        ([10, 20], {"label": 20.0}, True),
        (sp.grid(n=[2, 3]), {"label": "n=9"}, True),
        (sp.grid(n=[2, 3]), {"n": 3}, True),
        (sp.grid(n=[2, 3]), {"n": 9}, True),
        (sp.grid(n=[2.6, 3]), {"n": 3}, True),
        (sp.grid(n=[2.6, 3.0]), {"n": 3}, True),
        (sp.grid(rule=["fifo", "lifo"]), {"rule": "lifo"}, True),
        (sp.grid(on=[True, False]), {"on": "FALSE"}, True),
        (sp.grid(seed=[1, 2]), {"param_seed": 2}, True),
        (sp.grid(n=[1 / 3, 1]), {"n": "0,33"}, False),
        (sp.grid(n=[0.1, 1]), {"n": np.float32(0.1)}, False),
        (sp.grid(n=[1200, 1]), {"n": "1,200"}, False),
        (sp.grid(n=[2.0, 3.0]), {"n": 2, "label": " N=2"}, False),
        (sp.grid(n=[2, 3]), {"n": None, "label": ""}, False),
        (sp.grid(on=[True, False]), {"on": 1}, False),
        (sp.grid(s=[1, 2], S=[5]), {"s": 1}, False),
        (sp.grid(x=[1, 2], y=[5]), {"label": "y=5, x=1"}, False),
        (sp.grid(shifts=[(1, 2), (2, 1)]), {"shifts": "1 2"}, False),
        ({"007": 0, "B": 1}, {"label": 7}, False),
        ({"1-2": 0, "B": 1}, {"label": "02-Jan"}, False),
        ({"=1+1": 0, "B": 1}, {"label": 2}, False),
        ({"Zürich": 0, "B": 1}, {"label": "ZÃ¼rich"}, False),
        ({"Zürich": 0, "B": 1}, {"label": "Zu\u0308rich"}, False),
        ([object(), object()], {"label": "<object object at 0x1>"}, False),
    ],
)
@pytest.mark.parametrize("as_file", [False, True])
def test_a_label_or_parameter_must_not_contradict_the_system(
    systems, cells, is_refused, as_file, tmp_path
):
    study = small_study(None, systems=systems)
    rows = pd.DataFrame([{"system": 0, "replication": 0, "a": 1, "b": 1, **cells}])
    if as_file:
        rows.to_csv(tmp_path / "rows.csv", index=False)
        rows = tmp_path / "rows.csv"
    if is_refused:
        with pytest.raises(
            ValueError, match=rf"{next(iter(cells))} is .*, but the system at index 0"
        ):
            study.tell(rows)
    else:
        study.tell(rows)
    assert study.simulated == (not is_refused)

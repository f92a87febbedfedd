"""Tables as tools write them give the runs that they hold, or the option that they need."""

import csv
import io
import pickle
import re

import layouts
import numpy as np
import openpyxl
import pandas as pd
import pytest
from layouts import BY_FACTORS, LAYOUTS, MEAN, RUNS, SYSTEMS, text

import simprune as sp
from simprune._tables import ReadOptions
from simprune._tables.table import FrameTable

CONSTRAINTS = [sp.AtMost("wait", 1), sp.AtMost("cost", 1)]


def with_decimal_commas(rows):
    return [[str(c).replace(".", ",") if isinstance(c, float) else c for c in row] for row in rows]


def saved_again(rows):
    """By a spreadsheet that expected semicolons, and so had each line in one cell."""
    lines = text(rows, quoting=csv.QUOTE_ALL).splitlines()
    return text([[re.sub(r'^"([^"]*)"', r"\1", line), ""] for line in lines], ";")


FORMS = {
    "commas": lambda rows: text(rows).encode(),
    "quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "tabs in utf-16": lambda rows: text(rows, "\t").replace("\n", "\r\n").encode("utf-16"),
    "european": lambda rows: ("Résultats\n" + text(with_decimal_commas(rows), ";")).encode(
        "cp1252"
    ),
    "capitals": lambda rows: text(rows).upper().encode(),
    "rows quoted whole": lambda rows: saved_again(rows).encode(),
}


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "results.csv"
        path.write_bytes(content if isinstance(content, bytes) else text(content).encode())
        return path

    return write


def study_of(data, constraints=CONSTRAINTS, **options):
    own = {key: options.pop(key) for key in ("n0", "crn", "bounds", "path") if key in options}
    return sp.Study(sp.Recorded(data, **options), constraints=constraints, **own)


def assert_holds(study, values):
    assert [study.observations(each, 0, RUNS).tolist() for each in range(4)] == values.tolist()
    with pytest.raises(ValueError, match="run out"):
        study.observations(0, RUNS, 1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_in_each_form(layout, form, write):
    rows, options, values = LAYOUTS[layout]
    study = study_of(write(FORMS[form](rows)), **options)
    assert_holds(study, values)
    if layout == "jaamsim":
        assert list(study.systems) == [1, 2, 3, 4]
    else:
        assert [{k.lower(): v for k, v in each.items()} for each in study.systems] == SYSTEMS


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_in_a_workbook(layout, tmp_path):
    rows, options, values = LAYOUTS[layout]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(tmp_path / "results.xlsx")
    assert_holds(study_of(tmp_path / "results.xlsx", **options), values)


@pytest.mark.parametrize("layout", ["factors", "mean step", "long steps", "mesa agents"])
def test_frames_have_the_same_layouts_and_can_be_pickled(layout):
    rows, options, values = LAYOUTS[layout]
    data = sp.Recorded(pd.read_csv(io.StringIO(text(rows))), **options)
    assert_holds(sp.Study(pickle.loads(pickle.dumps(data)), constraints=CONSTRAINTS), values)


@pytest.mark.parametrize("layout", ["last step", "mean step", "long", "long steps"])
def test_tell_takes_them_too_and_finds_systems_by_their_parameters(layout, write):
    rows, options, values = LAYOUTS[layout]
    study = sp.Study(None, systems=SYSTEMS, constraints=CONSTRAINTS)
    own = ReadOptions(**{key: value for key, value in options.items() if key != "system"})
    path = write(FORMS["european"]([*rows, rows[-2]]))
    assert [study._engine.tell(path, own) for _ in range(2)] == [16, 0]
    assert [study.observations(each, 0, RUNS).tolist() for each in range(4)] == values.tolist()


def test_tell_refuses_steps_and_parameters_that_fit_no_one_system(write):
    study = sp.Study(None, systems=SYSTEMS, constraints=CONSTRAINTS)
    with pytest.raises(ValueError, match=r"row per 'time'. Give over_steps='last'"):
        study.tell(write(layouts.steps()))
    row = {"servers": 1, "replication": 0, "wait": 1, "cost": 1}
    with pytest.raises(ValueError, match=r"lacks the parameters \['speed'\]"):
        study.tell([row])
    with pytest.raises(ValueError, match="no system has the parameters"):
        study.tell([{**row, "speed": 0.6}])


@pytest.mark.parametrize(
    ("layout", "sentence"),
    [
        ("factors", ": 4 systems by servers, speed, 4 replications each."),
        ("long", ": 4 systems by servers, speed, 4 replications each, with a row per metric."),
        (
            "netlogo steps",
            " as NetLogo BehaviorSpace output: 4 systems by servers, speed, 4 replications each, "
            "from the mean of 3 steps.",
        ),
        (
            "jaamsim",
            " as JaamSim output: 4 systems by Scenario, 4 replications each, "
            "without 4 summary rows.",
        ),
    ],
)
def test_the_result_says_what_was_understood(layout, sentence, write):
    rows, options, _ = LAYOUTS[layout]
    assert f"Read results.csv{sentence}" in repr(
        study_of(write(rows), **options).check({"wait": 9})
    )


def changed(rows, row, column, cell):
    rows = [list(each) for each in rows]
    rows[row][column] = cell
    return rows


ONE_FACTOR = {"system": "servers"}
NAME_SPEED = r"give system=\['servers', 'speed'\]"
ASK_STEPS = "steps are not replications. Give over_steps='last'"


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (layouts.steps(), BY_FACTORS, ASK_STEPS),
        (layouts.unnumbered_steps(), BY_FACTORS, ASK_STEPS),
        (layouts.mesa(True), BY_FACTORS, ASK_STEPS),
        (layouts.netlogo_table(True), {}, ASK_STEPS),
        (layouts.netlogo_sheet(True), {}, ASK_STEPS),
        (layouts.factors(), ONE_FACTOR, NAME_SPEED),
        (layouts.steps(), {**ONE_FACTOR, "over_steps": "last"}, NAME_SPEED),
        (layouts.long(), ONE_FACTOR, NAME_SPEED),
        (layouts.mesa(), ONE_FACTOR, NAME_SPEED),
        ([row for row in layouts.mesa() if row[2] not in (1, 2, 3)], ONE_FACTOR, NAME_SPEED),
        (layouts.netlogo_table(), ONE_FACTOR, NAME_SPEED),
        (layouts.netlogo_sheet(), ONE_FACTOR, NAME_SPEED),
        (layouts.omnet_records(), ONE_FACTOR, NAME_SPEED),
        (layouts.mesa(), {}, "no column 'system'. Name the column or the factors"),
        (changed(layouts.mesa(agents=2), 2, 6, 99), BY_FACTORS, "for each AgentID"),
        (layouts.factors() + layouts.factors()[1:2], BY_FACTORS, "row 18 repeats replication 3"),
        (layouts.long()[:-3] + layouts.long()[-2:], BY_FACTORS, "has no row for 'wait'"),
        (changed(layouts.long(), 5, 4, "NA"), BY_FACTORS, "row 6, column 'value': 'NA'"),
        (layouts.long_steps(), BY_FACTORS, "give metric='what'"),
        (layouts.long_steps(), {**BY_FACTORS, "metric": "what"}, "both metric= and value="),
        (layouts.steps(), {**BY_FACTORS, "over_steps": "max"}, "Unknown over_steps 'max'"),
        (layouts.steps(), {**BY_FACTORS, "step": "tim"}, "Did you mean 'time'"),
        (
            changed(layouts.jaamsim(), 3, 1, ""),
            {},
            "row 4, column 'Replication': the cell is empty",
        ),
        (changed(layouts.netlogo_sheet(), -1, 3, ""), {}, "column 'wait': the cell is empty"),
        ([row[::-1] for row in layouts.netlogo_table()], {}, "no column 'system'"),
        (changed(layouts.factors(), 2, 1, "#REF!"), BY_FACTORS, "row 3, column 'speed'"),
        (layouts.netlogo_sheet()[:8], {}, "cut short"),
        (layouts.omnet_records()[:20], {}, "no scalars"),
        (layouts.omnet_records()[:-6], {}, "'General-16-.*may have failed"),
        (changed(layouts.omnet_sheet(), 1, -1, "NaN"), {}, "row 2.*a number in every run"),
        (changed(layouts.omnet_modules(), 1, 5, ""), {}, "row 2, column 'wait': the cell is empty"),
        (layouts.omnet_modules()[:-1], {}, "replication 3 of .* has no row for 'cost'"),
        (changed(layouts.jaamsim(), 0, 4, "delay"), {}, "'speed', 'delay', 'cost'\\.$"),
        (layouts.factors(), {"system": []}, "or a list of them"),
    ],
)
def test_what_could_be_misread_is_refused_with_the_remedy(rows, options, message, write):
    with pytest.raises(sp.SimpruneError, match=message):
        study_of(write(rows), **options)


def test_cells_that_are_spelt_differently_split_no_system_and_no_metric(write):
    rows, options, values = LAYOUTS["long steps"]
    rows = changed(changed(changed(rows, 1, 4, "WAIT"), 3, 0, "1.0"), 4, 1, "\uff10.\uff15")
    study = study_of(write(rows), **options)
    assert_holds(study, values)
    assert repr(list(study.systems)) == repr(SYSTEMS)
    levels = [["v", "n", "wait", "cost"], ["1.1", "007", 1, 1], ["1.10", "none", 1, 1]]
    assert list(study_of(write([*levels, ["1.1", 5, 1, 1]]), system=["v", "n"]).systems) == [
        {"v": "1.1", "n": "007"},
        {"v": "1.1", "n": 5},
        {"v": "1.10", "n": "none"},
    ]


def test_omnet_names_a_scalar_in_full_where_modules_share_it(write):
    rows = changed(layouts.omnet_records(), -1, -1, "1 " * 100_000)
    with pytest.raises(ValueError, match=r"Name one in full.*Net.desk.busy"):
        study_of(write(rows), [sp.AtMost("busy", 1)])
    study = study_of(write(rows), [sp.AtMost("Net.desk.busy", 1), sp.AtMost("Net.till.busy", 1)])
    assert study.observations(3, 3, 1).tolist() == [[1, 0]]


def test_omnet_with_a_row_per_module_names_one_or_takes_their_mean(write):
    path, busy = write(layouts.omnet_modules()), [sp.AtMost("busy", 1)]
    study = study_of(path, [sp.AtMost("Net.till.busy", 1), sp.AtMost("Net.desk.busy", 1)])
    assert study.observations(3, 2, 2).tolist() == [[3, 2], [4, 3]]
    with pytest.raises(ValueError, match=r"Did you mean 'Net.till.busy'"):
        study_of(path, [sp.AtMost("Net.til.busy", 1)])
    with pytest.raises(ValueError, match=r"in full: 'Net.desk.busy'.*step='Module' and over_steps"):
        study_of(path, busy)
    as_mean = {"step": "module", "over_steps": "mean"}
    assert study_of(path, busy, **as_mean).observations(3, 2, 2).tolist() == [[2.5], [3.5]]
    assert len(study_of(path, busy, system=["servers", "speed", "module"]).systems) == 8
    study = study_of(write(layouts.omnet_records()), busy, **as_mean)
    assert study.observations(3, 3, 1).tolist() == [[0.5]]


def test_omnet_sheets_may_be_joined_if_their_variables_agree(write):
    header, *rows = layouts.omnet_unnamed_values()
    assert_holds(study_of(write([header, *rows[:8], header, *rows[8:]])), layouts.LAST)
    whole = layouts.omnet_sections()
    first = [*whole[:11], *whole[-4:]]
    assert_holds(study_of(write([*first, *whole[:3], *whole[11:]])), layouts.LAST)
    with pytest.raises(ValueError, match="Export all the runs at once"):
        study_of(write([*first, *changed(whole, 2, 1, "desks")]))


def test_omnet_sheets_name_their_configurations_only_in_the_runs(write):
    rows = [
        [f"{config}-{run}-20250304-10:11:12-77", size, run, "Net", wait + run, 0]
        for config, size, wait in [("Fifo", "", 10), ("Last-in", "", 20), ("Pool", 2, 30)]
        for run in range(2)
    ]
    study = study_of(write([["run", "size", "repetition", "Module", "wait", "cost"], *rows]))
    assert [tuple(each.values()) for each in study.systems] == [
        ("Fifo", "unset"),
        ("Last-in", "unset"),
        ("Pool", 2),
    ]
    assert study.observations(1, 0, 2).tolist() == [[20, 0], [21, 0]]


def test_jaamsim_without_run_labels_and_with_an_expression_that_failed(write):
    names = ["[Desk].Wait/1[min]", "[Till].Cost"]
    constraints = [sp.AtMost(name, 1) for name in names]
    rows = [row[2:] for row in layouts.jaamsim()]
    rows[0][2::2] = names
    assert_holds(study_of(write(rows), constraints, **BY_FACTORS), layouts.LAST)
    with pytest.raises(ValueError, match=r"row 2.*repeats the expression.*RunOutputList"):
        study_of(write(changed(rows, 1, 2, names[0])), constraints, **BY_FACTORS)


def test_a_seed_under_a_name_of_the_models_own_is_pointed_out(write):
    rows = [[number, run + 70, *own, 9, *each[-1]] for number, _, own, run, each in layouts.runs()]
    path = write([["[run number]", "dice", "servers", "speed", "[step]", "wait", "cost"], *rows])
    assert "give replication='dice'." in str(study_of(path).check({"wait": 1}))
    study = study_of(path, replication="dice")
    assert list(study.systems) == SYSTEMS
    assert_holds(study, layouts.LAST)
    once = [*layouts.netlogo_table()[:7], *layouts.netlogo_table()[7::RUNS]]
    assert str(study_of(write(once)).check({"wait": 1})).endswith("1 replication each.")


def test_netlogo_runs_of_different_lengths_with_a_seed_as_a_parameter(write):
    rows = [
        ["[run number]", 1, 1, 2, 2],
        ["random-seed", 7, "", 8, ""],
        ["wait", 5, "", 5, ""],
        ["[steps]", 0, 0, 1, 1],
        ["[all run data]", "wait", "cost", "wait", "cost"],
        ["", 1, 2, 3, 4],
        ["", "", "", 5, 6],
    ]
    study = study_of(write(rows), over_steps="mean")
    assert study.observations(0, 0, 2).tolist() == [[1, 2], [4, 5]]
    assert "1 system, 2 replications, from the mean of 1 to 2 steps" in repr(
        study.check({"wait": 1})
    )


def design(runs=20, seed=0, effect=5):
    """Two systems at two speeds, with no numbers for the runs."""
    frame = pd.DataFrame(sp.grid(system=["A", "B"], speed=[1, 2], n=range(runs))).drop(columns="n")
    noise = np.random.default_rng(seed).normal(size=(2, len(frame)))
    return frame.assign(wait=effect * frame.speed + noise[0], cost=noise[1])


def test_a_factor_left_out_shows_without_run_numbers():
    interleaved = design().iloc[np.arange(80).reshape(4, 20).T.ravel()]
    for frame in (design(), interleaved, design()[:-3], design().assign(run=range(80))):
        with pytest.raises(ValueError, match=r"left out.*system=\['system', 'speed'\]"):
            study_of(frame)
    assert study_of(design(), replication=None).observations(0, 0, 40).shape == (40, 2)


def test_runs_of_two_systems_are_not_taken_for_steps_of_one():
    frame = design().assign(run=[*range(20)] * 4, step=np.random.default_rng(0).permutation(80))
    for options in ({}, {"over_steps": "last"}):
        with pytest.raises(ValueError, match=r"system=\['system', 'speed'\]"):
            study_of(frame, **options)


def test_harmless_columns_raise_no_error_and_no_doubt_and_keep_the_order():
    rng = np.random.default_rng(1)
    for seed in range(60):
        frame = design(int(rng.integers(5, 30)), seed, effect=0).rename(columns={"speed": "batch"})
        size = len(frame)
        frame = frame.assign(
            late=frame.wait > 0,
            longest=frame.wait.round(),
            time=rng.random(size),
            step=rng.integers(1, 50, size),
            seed=rng.integers(0, 1000, size),
            run=[rng.permutation(size), 1, frame.system][seed % 3],
        )
        study = study_of(frame)
        assert study.observations(0, 0, size // 2)[:, 0].tolist() == [*frame.wait[: size // 2]]
        assert study._ledger.findings.data_doubts == []


def test_batches_that_each_count_from_one_are_told_apart_by_their_seeds():
    frame = design(effect=0).drop(columns="speed").assign(run=[*range(20)] * 4)
    with pytest.raises(ValueError, match=r"repeats replication 0.*replication=None"):
        study_of(frame)
    assert len(study_of(frame.assign(seed=range(80))).observations(1, 0, 40)) == 40


def doubts_of(frame, **options):
    study = study_of(frame, **options)
    study.check({"wait": 50})
    found = study.diagnose()
    kinds = ["serial correlation", "shared seeds", "repeated runs", "reused seeds"]
    return found[found.doubt.isin(kinds)][["doubt", "label"]].to_numpy().tolist()


@pytest.mark.usefixtures("doubts_expected")
def test_dependent_rows_are_doubts_that_the_study_file_keeps(tmp_path):
    frame = design(50, effect=0).drop(columns="speed")
    walk = frame.assign(wait=np.where(frame.system == "B", frame.wait.cumsum(), frame.wait))
    assert doubts_of(frame) == []
    assert doubts_of(walk, path=tmp_path / "walk") == [["serial correlation", "B"]]
    assert "serial correlation" in set(sp.Study.open(tmp_path / "walk").diagnose().doubt)
    assert len(doubts_of(frame.sort_values("cost"))) == 2
    assert doubts_of(frame.assign(wait=frame.index.isin([40, 41]))) == []
    shared = frame.assign(seed=[*range(100)] * 2)
    assert doubts_of(shared) == [["shared seeds", "A"], ["shared seeds", "B"]]
    assert doubts_of(shared, crn=True) == doubts_of(frame.assign(seed=42)) == []
    assert doubts_of(shared, bounds="adaptive") == []
    grown = study_of(shared[:100], bounds="adaptive")
    grown.add(sp.Recorded(shared))
    grown.check({"wait": 50})
    assert grown.diagnose()[["doubt", "label"]].to_numpy().tolist() == [["reused seeds", "B"]]
    twice = pd.concat([frame.assign(seed=range(200))] * 2)[:300]
    assert doubts_of(twice) == [["repeated runs", "A"]]


@pytest.mark.parametrize("bounds", ["paper", "adaptive"])
@pytest.mark.usefixtures("doubts_expected")
def test_the_runs_that_are_said_to_be_lacking_about_settle_it(bounds):
    data = np.random.default_rng(0).normal([[0], [4.7], [9]], 1, (3, 5000))

    def check(runs, **budget):
        recorded = sp.Recorded(data[:, :runs])
        study = sp.Study(recorded, constraints=[sp.AtMost("y", 0.05)], bounds=bounds)
        return study.check({"y": 5}, **budget), study

    assert "3 systems have 8 replications each, and n0 is 20" in repr(check(8)[0])
    assert "set n0=8" in repr(check(8)[0])
    assert "ran out" not in repr(check(5000, max_replications=70)[0])
    (more,) = re.findall(r"settle it: ([\d,]+) of system 1\.", repr(check(60)[0]))
    needed = check(5000)[1].summary().r[1]
    assert needed / 3 < 60 + int(more.replace(",", "")) < 3 * needed


@pytest.mark.usefixtures("doubts_expected")
def test_a_price_may_name_any_column_that_is_fixed_for_each_system(write):
    priced = [CONSTRAINTS[0], sp.AtMost("price", known={"servers": 10, "speed": 4})]
    choice = study_of(write(layouts.jaamsim()), priced, n0=4).best("price", {"wait": 1000})
    assert (choice.system, choice.to_frame()["mean_price"].item()) == (1, 12)


def test_the_forecast_covers_systems_that_the_search_has_not_reached():
    frame = pd.DataFrame(sp.grid(n=[1, 2, 3], run=range(30)))
    noise = np.random.default_rng(0).normal(size=(3, 30))
    frame["wait"] = (noise - noise.mean(axis=1, keepdims=True) + [[5.2], [4.8], [1]]).ravel()
    constraints = [sp.AtMost("wait", 0.05), sp.AtMost("price", known={"n": 1})]
    said = repr(study_of(frame, constraints, system="n").best("price", {"wait": 5}))
    assert sorted(re.findall(r"\d of n=(\d)", said)) == ["1", "2"]


def test_mesa_runs_may_be_repeated_by_a_parameter():
    frame = pd.read_csv(io.StringIO(text(layouts.mesa())))
    for name in ("rng", "seed", "replicate"):
        repeated = frame.assign(**{name: frame.iteration}, iteration=0)
        assert_holds(study_of(repeated, **BY_FACTORS), layouts.LAST)


def test_a_table_pickled_by_the_first_release_is_read_as_it_was():
    frame = pd.DataFrame({"system": ["A", "A"], "wait": [1, 2], "cost": [3, 4]})
    old, new = sp.Recorded.__new__(sp.Recorded), sp.Recorded(frame)
    vars(old).update(
        _values=FrameTable(frame),
        _order=np.array([1, 0]),
        _own_systems=new._systems(),
        _offsets=[0, 2],
    )
    study = sp.Study(pickle.loads(pickle.dumps(old)), constraints=CONSTRAINTS)
    assert study.observations(0, 0, 2).tolist() == [[2, 4], [1, 3]]


def test_more_recorded_systems_need_the_same_factors(write):
    rows = layouts.netlogo_table(True)
    first = [row for row in rows if len(row) < 7 or row[2:4] != [2, 1.25]]
    study = study_of(write(first), over_steps="mean", bounds="adaptive")
    with pytest.raises(ValueError, match="same system="):
        study.add(sp.Recorded(write(rows[:31]), over_steps="mean"))
    assert study.add(sp.Recorded(write(rows), over_steps="mean")).tolist() == [0, 1, 2, 3]
    assert_holds(study, MEAN)

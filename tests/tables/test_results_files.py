"""A results file gives the clean file's numbers, or a message that names the cause."""

import datetime
import gzip
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest

import simprune as sp
from simprune._tables import files

CLEAN = (
    "system,replication,mean wait,cost\nA,0,1.5,1200.25\nA,1,-0.25,980\nB,0,2e-3,1100.5\nB,1,3,7\n"
)
VALUES = [[[1.5, 1200.25], [-0.25, 980]], [[0.002, 1100.5], [3, 7]]]
SEMICOLONS = CLEAN.replace(",", ";")
EUROPEAN = SEMICOLONS.replace(".", ",")
CONSTRAINTS = [sp.AtMost("mean wait", 1), sp.AtMost("cost", 1)]


def read(path, **options):
    study = sp.Study(sp.Recorded(path, **options), constraints=CONSTRAINTS)
    return list(study.systems), [
        study.observations(system, 0, 2).tolist() for system in range(len(study.systems))
    ]


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "results.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "decimal commas": EUROPEAN,
    "quoted decimal commas": "\n".join(
        '"' + line.replace(";", '","') + '"' for line in EUROPEAN.split("\n")
    ),
    "thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "european thousands": EUROPEAN.replace("1200,25", "1.200,25").replace("1100,5", "1\u00a0100,5"),
    "minus sign": CLEAN.replace("-0.25", "\u22120.25"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Résultats – été\n" + EUROPEAN).encode("cp1252"),  # noqa: RUF001
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "header case and spaces": CLEAN.replace(
        "system,replication,mean wait,cost", " System ,REPLICATION,Mean_Wait, Cost"
    ),
    "spaces after commas": CLEAN.replace(",", ", "),
    "title": "Results, by system\nsystem,clinic\n\n" + CLEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "blank rows": "\n" + CLEAN.replace("\nB,0", "\n,,,\n\n \nB,0") + ",,,\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "index column": "".join(
        f"{number or ''},{line}\n" for number, line in enumerate(CLEAN.splitlines())
    ),
    "joined files": CLEAN.replace("B,0", "\ufeff" + CLEAN.splitlines()[0] + "\nB,0"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(form, write):
    assert read(write(FORMS[form])) == (["A", "B"], VALUES)


@pytest.mark.parametrize("form", FORMS)
def test_tell_reads_the_same_forms(form, write):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    for code in ("ascii", "utf-16-be", "utf-16-le"):
        for name in ("system", "System"):
            content = content.replace(name.encode(code), "Label".encode(code))
    study = sp.Study(None, systems=["A", "B"], constraints=CONSTRAINTS)
    assert study.tell(write(content)) == 4
    assert [study.observations(system, 0, 2).tolist() for system in (0, 1)] == VALUES


AMBIGUOUS = "system;mean wait;cost\nA;1.500;2\nA;2.250;3\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("980", ""), "row 3, column 'cost': the cell is empty"),
        (
            "title\n\n" + CLEAN.replace("980", "#DIV/0!"),
            "row 5, column 'cost': '#DIV/0!' is not a number",
        ),
        *[
            (CLEAN.replace("980", cell), f"row 3, column 'cost': '{cell}'")
            for cell in ("NaN", "inf", "9_80", "12%", "1e999", "9 8")
        ],
        (CLEAN.replace("1.5", "1,5"), "row 2, has 5 cells"),
        (CLEAN.replace(",980", ""), "row 3, has 3 cells"),
        (EUROPEAN.replace("1100,5", "1100.5"), "row 4, column 'cost'.*decimal mark"),
        (AMBIGUOUS, "'1.500' could have a decimal mark or a thousands separator"),
        ('system,mean wait,cost\nA,"1,500",2\nA,2,3\n', "thousands separator"),
        (CLEAN.replace("B", "Zoë").encode("cp1252"), "row 4, column 'system'.*code page"),
        (CLEAN.replace("B,1", ",1"), "row 5, column 'system': the cell is empty"),
        (CLEAN + "Total,2,4.2,3287\n", "looks like a summary"),
        (CLEAN.replace("B,1", "B,0"), "row 5 repeats replication 0"),
        (CLEAN.replace("replication", "COST").replace("cost", "Cost"), "2 columns named 'cost'"),
        (CLEAN.replace("cost", "costs"), "no column 'cost'. Did you mean 'costs'"),
        (CLEAN.replace("system", "plan"), r"no column 'system'.*system=\['plan'\]"),
        (CLEAN.splitlines()[0], "no replications"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"x" * 99, "not text"),
        (b"PK\x03\x04 cut short", "not a readable workbook"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, message, write):
    with pytest.raises(sp.SimpruneError, match=message):
        read(write(content))


def test_options_settle_what_is_ambiguous(write):
    assert read(write(AMBIGUOUS), decimal=".")[1] == [[[1.5, 2], [2.25, 3]]]
    assert read(write(AMBIGUOUS), decimal=",")[1] == [[[1500, 2], [2250, 3]]]
    assert read(write(CLEAN.replace("B", "Łódź").encode("cp1250")), encoding="cp1250")[0] == [
        "A",
        "Łódź",
    ]
    renamed = write(CLEAN.replace("system,replication", "plan,run"))
    assert read(renamed, system="plan", replication="run") == (["A", "B"], VALUES)


def test_true_and_false_are_one_and_zero(write):
    assert read(write("system,mean wait,cost\n7,TRUE,1\n7,False,2\n")) == ([7], [[[1, 1], [0, 2]]])


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    book.active.append(["notes only"])
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Run {number}")
        for row in [[], [None, "Results"], [None, "System", "Mean wait ", "cost"], *rows]:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path = tmp_path / "results.xlsx"
    rows = [
        [None, 1, 1.5, 1200.25],
        [None, 1, "-0,25", 980],
        [],
        [None, 2, 0.002, 1100.5],
        [None, 2, 3, 7],
    ]
    assert read(workbook(path, rows)) == ([1, 2], VALUES)
    with pytest.raises(ValueError, match=r"sheets \['Run 0', 'Run 1'\]"):
        read(workbook(path, rows[:2], rows))
    assert read(path, sheet="Run 1") == ([1, 2], VALUES)
    for cell in (None, "#N/A", "=A1", datetime.date(2024, 1, 5)):
        with pytest.raises(ValueError, match="sheet 'Run 0', row 9, column 'cost'"):
            read(workbook(path, [*rows, [None, 2, 1, cell]]))


def test_a_file_over_the_limit_or_missing_is_refused(write, monkeypatch, tmp_path):
    monkeypatch.setattr(files, "LARGEST_FILE", len(CLEAN) - 1)
    with pytest.raises(ValueError, match="over the limit"):
        read(write(CLEAN))
    with pytest.raises(ValueError, match="No such file"):
        read(tmp_path / "missing.csv")


def test_many_rows_are_read_to_the_bit(tmp_path):
    values = np.random.default_rng(0).normal(size=(50_000, 2)) * [1, 1e6]
    frame = pd.DataFrame(values, columns=["mean wait", "cost"]).assign(system=0)
    frame.to_csv(tmp_path / "many.csv", sep=";", decimal=",", index=False)
    study = sp.Study(sp.Recorded(tmp_path / "many.csv"), constraints=CONSTRAINTS)
    assert (study.observations(0, 0, len(values)) == values).all()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_small_file_takes_little_memory(tmp_path, pack):
    path = tmp_path / "results.csv"
    path.write_bytes(pack(CLEAN.encode()))
    tracemalloc.start()
    try:
        files.read_table(str(path), "system", files.ReadOptions())
        assert tracemalloc.get_traced_memory()[1] < files.LARGEST_FILE / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("text", [CLEAN, SEMICOLONS])
def test_a_misnamed_column_of_systems_gets_a_suggestion(text, tmp_path):
    (path := tmp_path / "runs.csv").write_text(text.replace("system", "Scenario No"))
    with pytest.raises(ValueError, match=r"no column 'scenario'.* Did you mean 'Scenario No'\?"):
        sp.Recorded(path, system="scenario")

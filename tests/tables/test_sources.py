"""Arena, Simio, a single system, gzip, and several files."""

import gzip

import pandas as pd
import pytest

import simprune as sp
from simprune._tables import files

REPLICATION = """Beginning replication {0} of 2
          Summary for Replication {0} of 2
Replication ended at time      : 480.0 Minutes

          TALLY VARIABLES
Identifier                 Average   Half Width  Minimum    Maximum   Observations
__________________________________________________________________________________

Teller 1.Queue.WaitingTime {1}     (Insuf)    .00000     9.1000        31
Idle.WaitTime                 --         --         --         --          0

          COUNTERS
Identifier                 Count   Limit
Served                      {2}   Infinite

          OUTPUTS
Identifier                 Value
System.NumberOut           {2}.000

"""
SUMMARY = """          Output Summary for 2 Replications
Identifier                 Average   Half-width  Minimum    Maximum # Replications
System.NumberOut           35.000     63.530     30.000     40.000       2
"""
REPORT = REPLICATION.format(1, ".50000", 30) + REPLICATION.format(2, "1.2E+01", 40) + SUMMARY
ACROSS = """Statistic Name,Statistic Type,Database Category,Rep 1,Rep 2
Teller 1.Queue.WaitingTime,TALLY AVERAGE,Queue,0.5,12
Teller 1.Queue.WaitingTime,TALLY MAXIMUM,Queue,9.1,19
Served,COUNTER VALUE,System,30,40
System.NumberOut,OUTPUT VALUE,System,30,40
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def read(source, output="y", **options):
    data = sp.Recorded(source, **options)
    runs, systems = data._runs([output]), data._systems()
    return {
        systems.label(at): runs.values[slice(*runs.offsets[at : at + 2]), 0].tolist()
        for at in range(len(systems))
    }


@pytest.mark.parametrize("text", [REPORT, ACROSS, ACROSS.replace(",", ";").replace("0.5", "0,5")])
def test_arena(text):
    assert read(write("a.out", text), "Teller 1.Queue.WaitingTime") == {"all runs": [0.5, 12]}
    assert read("a.out", "Served") == read("a.out", "System.NumberOut") == {"all runs": [30, 40]}
    assert read([write("b.out", text), "a.out"], "Served") == {"b": [30, 40], "a": [30, 40]}


@pytest.mark.parametrize(
    ("content", "output", "message"),
    [
        (REPORT, "Idle.WaitTime", "row 10.*'--' is not a number"),
        (REPORT[: REPORT.index("(Insuf)", 800)], "Served", "no statistics for replication 2"),
        (SUMMARY, "y", "no statistics of single replications"),
        (ACROSS.replace("0.5", "0,5"), "Served", "row 2, has 4 cells"),
        (
            "Name,ReplicationsRequired,ReplicationsCompleted,y\nA,9,9 of 9,1\nB,9,9 of 9,2\n",
            "y",
            "each row is a mean of 9 .*Export Details",
        ),
        ("run,y\n1,4\n2,5\n", "y", "No other column.*system=None"),
        ("run,step,plan,y\n1,9,1,4\n2,9,1,5\n1,9,2,6\n2,9,2,7\n", "y", r"system=\['plan'\]\."),
        ("run,system,y\n1,1,4\n2,1,5\nTotal,2,9\n", "y", "row 4: 'Total' looks like a summary"),
        (gzip.compress(b"system,y\nA,1\n" * 50)[:-9], "y", "incomplete gzip"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_explained(content, output, message):
    with pytest.raises(ValueError, match=message):
        read(write("a.csv", content), output)


@pytest.mark.parametrize("text", ["y\n1.5\n2\n", "Results\n\nrun;y\n1;1,5\n2;2\n", "y\n1,5\n2\n"])
def test_a_single_system(text):
    assert read(write("a.csv", text), system=None) == {"all runs": [1.5, 2]}


def test_a_mean_over_modules_leaves_out_only_those_that_never_have_a_value():
    text = "run,module,name,value\n0,a,y,1\n0,b,y,3\n0,c,y,\n1,a,y,5\n1,b,y,7\n1,c,y,\n"
    options = {"step": "module", "over_steps": "mean"}
    assert read(write("a.csv", text), **options) == {"all runs": [2, 6]}
    with pytest.raises(ValueError, match=r"row 6.*empty"):
        read(write("a.csv", text.replace(",7", ",")), **options)


def test_gzip_is_read_within_the_limit(monkeypatch):
    write("a.csv.gz", gzip.compress(b"system,y\n" + b"A,1\n" * 500))
    assert read("a.csv.gz") == {"A": [1] * 500}
    monkeypatch.setattr(files, "LARGEST_FILE", 1000)
    with pytest.raises(ValueError, match="once unpacked, is over the limit"):
        read("a.csv.gz")


def test_labels_that_look_alike_are_one_system():
    labels = ["Café\u00a0A", "Cafe\u0301 A", "Café  A\u200b", "café A"]
    frame = pd.DataFrame({"system": labels, "y": range(4)})
    assert read(frame) == {"Café A": [0, 1, 2], "café A": [3]}


def test_numbered_systems_are_named_by_their_column():
    frame = pd.DataFrame({"plan": [3, 3, 5, 5], "y": [0.1, 0.2, 9.1, 9.2]})
    study = sp.Study(sp.Recorded(frame, system="plan"), constraints=[sp.AtMost("y", 5)], n0=2)
    assert "plan=3" in str(study.check({"y": 4}))
    assert list(study.systems) == [3, 5]


def test_a_file_for_each_scenario():
    write("plan10.csv", "replication,y\n1,1\n2,2\n")
    write("plan9.csv", "Y;note;Replication\n4;b;2\n3;a;1\n")
    assert list(read("plan*.csv").items()) == [("plan9", [3, 4]), ("plan10", [1, 2])]
    assert read("plan{n}.csv", system=["n"]) == {"n=9": [3, 4], "n=10": [1, 2]}
    with pytest.raises(ValueError, match="another file has too"):
        read("plan*.csv", system=None)
    with pytest.raises(ValueError, match="given twice"):
        read(["plan9.csv", "./plan9.csv"])
    with pytest.raises(ValueError, match="No file matches"):
        read("other*.csv")
    write("plan9.csv", "replication,y\n1,1\n2,oops\n")
    with pytest.raises(ValueError, match=r"plan9\.csv, row 3, column 'y'"):
        read("plan*.csv")
    write("plan9.csv", "replication,y\n")
    with pytest.raises(ValueError, match=r"plan9\.csv begins with.*rows of numbers"):
        read("plan*.csv")


def test_a_file_for_each_run():
    for name, last in [("a_b_2", 1), ("a_b_10", 2), ("c_1", 3)]:
        write(f"{name}.csv", f"step,y\n0,0\n1,{last}\n")
    options = {"over_steps": "last"}
    assert read("{system}_{replication}.csv", **options) == {"a_b": [1, 2], "c": [3]}
    assert read("a*.csv", system=None, replication="file", **options) == {"all runs": [1, 2]}
    with pytest.raises(ValueError, match="one run in each file"):
        read("*.csv", **options)


def test_files_are_not_taken_for_systems_where_a_column_could_be():
    paths = [write(f"{run}.csv", f"plan,y\nA,{run}.1\nB,{run}.2\n") for run in (1, 2)]
    with pytest.raises(ValueError, match=r"system=\['plan'\]"):
        read(paths)
    assert read(paths, system="plan") == {"A": [1.1, 2.1], "B": [1.2, 2.2]}


def test_tell_takes_several_files():
    study = sp.Study(None, systems=[0, 1], constraints=[sp.AtMost("y", 1)])
    for system in (0, 1):
        write(f"{system}-0.csv", f"y\n{system}.5\n")
    assert study.tell("{system}-{replication}.csv") == 2
    assert study.observations(1, 0, 1).tolist() == [[1.5]]

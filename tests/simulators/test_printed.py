"""The last result that a program printed counts, or is an error."""

import math

import numpy as np
import pytest

from simprune._simulators.outputs import UnusableOutput
from simprune._simulators.printed import results_in

JSON, CSV = '{"y": 1, "z": 2}\n', "y,z\n1,2\n"


@pytest.mark.parametrize(
    ("word", "value"),
    [("nan", math.nan), ("-nan(ind)", math.nan), ("NA", math.nan), ("-1.#INF00", -math.inf)],
)
@pytest.mark.parametrize("last", ['{"y": 3, "z": WORD}', "y,z\n3,WORD\n"])
@pytest.mark.parametrize("first", [JSON, CSV])
def test_what_is_no_number_stays_so(first, last, word, value):
    found = results_in(first + last.replace("WORD", word), ["y"])
    np.testing.assert_equal(found, {"y": 3, "z": value})


@pytest.mark.parametrize(
    ("first", "last"),
    [
        (JSON, '{"step": 2, "in": {"y": 7, "z": 8}, "y": 3, "z": 4}'),
        (JSON, '{\n  "y": 3,\n  "z": 4\n}'),
        (CSV, '{"y": 3, "z": 4}'),
        (CSV, "y,z\n3,4"),
        (CSV, "3,4"),
    ],
)
def test_no_cut_brings_back_an_earlier_result(first, last):
    for length in range(1, len(last)):
        try:
            found = results_in(first + last[:length], ["y", "z"])
        except UnusableOutput:
            continue
        assert found == {"y": 3, "z": ""}, last[:length]


@pytest.mark.parametrize(
    "last", ['{"y": 3,5, "z": 4}', '{"y": , "z": 4}\nbye\n', "y,z\nfailed,failed\n", "y,z\n3\n"]
)
@pytest.mark.parametrize("first", [JSON, CSV])
def test_a_malformed_last_result_is_an_error(first, last):
    with pytest.raises(UnusableOutput, match="No earlier result"):
        results_in(first + last, ["y", "z"])


@pytest.mark.parametrize("before", ["", '{"y": oops}\n', '{"y": 5, "z\n', "y,z\n3\n"])
@pytest.mark.parametrize("after", ["", '{"log": oops}\n', "done, 3 s\n", "saved: step, y\n"])
@pytest.mark.parametrize("result", [JSON, CSV])
def test_other_text_does_no_harm(before, result, after):
    assert results_in(before + result + after, ["y", "z"]) == {"y": 1, "z": 2}


def test_every_output_is_given_once():
    found = results_in('{"Y": 1, "more": [2], "note": "nan", "none": null}', ["y"])
    assert found == {"y": 1, "more": 2, "note": "nan", "none": None}


def test_a_single_column_may_have_a_decimal_comma():
    assert results_in("y\n1,5\n", ["y"]) == {"y": 1.5}

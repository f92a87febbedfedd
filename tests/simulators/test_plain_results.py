"""The kernel reads plain results itself, and must read them as Python does."""

import collections

import numpy as np
import pytest

import simprune as sp
from simprune._errors import OutputError

pytestmark = pytest.mark.usefixtures("doubts_expected")


def study_of(shape, names="ab"):
    def simulator(system, rng):
        return shape(int(rng.integers(10)), rng.random())

    constraints = [sp.AtMost(name, 1) for name in names]
    return sp.Study(simulator, systems=[0], constraints=constraints, seed=1)


def means(study, names="ab"):
    study.check(dict.fromkeys(names, 1e9))
    return study.summary()["mean"].tolist()


class Doubling(dict):
    def __getitem__(self, name):
        return 2 * super().__getitem__(name)


@pytest.mark.parametrize(
    "shape",
    [
        lambda a, b: {"other": None, "b": b, "a": a},
        lambda a, b: (a, np.float64(b)),
        lambda a, b: [float(a), b],
        lambda a, b: {"a": np.int8(a) if a % 2 else a, "b": b},
        lambda a, b: collections.namedtuple("Reversed", "b a")(b, a),
        lambda a, b: Doubling(a=a / 2, b=b / 2),
    ],
)
def test_every_shape_gives_the_means_that_an_array_does(shape):
    assert means(study_of(shape)) == means(study_of(lambda a, b: np.array([a, b])))


def test_one_bare_value_is_one_output():
    expected = means(study_of(lambda a, b: np.array([float(a > 4)]), "a"), "a")
    assert means(study_of(lambda a, b: a > 4, "a"), "a") == expected


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ((1.0, 2.0, 3.0), "3 values for the 2 outputs"),
        (1.0, "1 value for the 2 outputs"),
        ({"a": 1.0}, "'b'.*is missing"),
        ({"a": 1.0, "b": "x"}, "'b'.*not numeric"),
        ({"a": 1.0, "b": np.timedelta64(1, "s")}, "'b'.*has a unit"),
        ({"a": 1.0, "b": 10**400}, "'b'"),
        ({"a": 1.0, "b": float("nan")}, "'b'.*NaN"),
    ],
)
def test_a_bad_result_after_good_ones_is_named(bad, message):
    results = iter([(0.0, 0.5), (1.0, 0.25), bad])
    study = study_of(lambda a, b: next(results))
    with pytest.raises(OutputError, match=message) as caught:
        means(study)
    assert (caught.value.replication, study.replications) == (2, 2)

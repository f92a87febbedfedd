"""Systems whose change does not show in their public fields."""

import collections
import dataclasses
import functools
import json
import random
import threading

import numpy as np
import pytest
import scipy.sparse
import scipy.stats

import simprune as sp
from helpers import run_python, small_study
from simprune._storage import Header


def closure(level):
    return lambda: level


class Private:
    def __init__(self, level):
        self.name, self._level = "plan", level

    def __call__(self):
        return self._level

    def level(self):
        return self._level


class Slotted:
    __slots__ = ("__level", "name")

    def __init__(self, level):
        self.name, self.__level = "plan", level

    def __call__(self):
        return self.__level


def in_the_middle(level, dtype):
    values = np.zeros(5000, dtype)
    values[2500] = level
    return values


def from_source(source):
    return lambda level: eval(source.format(level), {"LEVEL": level})


HIDING_PLACES = {
    "closure": closure,
    "default": lambda level: lambda value=level: value,
    "keyword default": lambda level: lambda *, value=level: value,
    "constant": from_source("lambda: {}"),
    "global": from_source("lambda: LEVEL"),
    "private attribute": Private,
    "slot": Slotted,
    "bound method": lambda level: Private(level).level,
    "partial": lambda level: functools.partial(closure(level)),
    "in a dict": lambda level: {"rule": closure(level), "lock": threading.Lock()},
    "complex array": lambda level: in_the_middle(level, complex),
    "object array": lambda level: in_the_middle(level, object),
    "array in a deque": lambda level: collections.deque([in_the_middle(level, float)]),
    "sparse matrix": lambda level: closure(scipy.sparse.csr_array([[level]])),
    "distribution": lambda level: scipy.stats.norm(level).rvs,
    "generator": lambda level: random.Random(level).random,
}


def header_of(systems):
    """As it comes back from a file."""
    ledger = small_study(systems=systems)._ledger
    header = Header.of(ledger, {})
    stored = json.loads(json.dumps(header.encoded_systems))
    return dataclasses.replace(header, encoded_systems=stored)


def suspects(before, now):
    return header_of(before).suspects(header_of(now), range(len(before)))


@pytest.mark.parametrize("make", HIDING_PLACES.values(), ids=HIDING_PLACES)
def test_only_the_changed_system_is_suspected(make):
    found = suspects([make(1), make(2), make(3)], [make(1), make(9), make(3)])
    assert [each.system for each in found] == [1]


def test_one_changed_parameter_is_found_among_traits_that_always_differ():
    def systems(run, odd_one):
        made = [Private(odd_one if index == 37 else index) for index in range(100)]
        for index, each in enumerate(made):
            each._folder, each._started, each._itself = f"{run}/{index}", run, each
        return made

    first, *others = suspects(systems(1, 37), systems(2, 0))
    assert (first.change, first.is_likely) == ("_level of system 37 was 37 and is now 0", True)
    assert len(others) == 3


def test_a_header_without_traits_suspects_nothing():
    old, new = header_of([closure(1)]), header_of([closure(2)])
    del old.encoded_systems["traits"]
    assert (old.suspects(new, [0]), list(old.differences(new))) == ([], [])


def test_hidden_text_is_compared_but_not_stored():
    assert suspects([closure("swordfish")], [closure("herring")])
    assert "swordfish" not in str(header_of([closure("swordfish")]).encoded_systems)


def test_traits_are_the_same_in_every_process():
    source = """
        from simprune._storage.traits import traits_of
        names, rules = {"a", "b", "c", "d"}, {(len, 1): object(), frozenset("xyz"): print}
        print(traits_of([lambda: (names, rules, "a" in {"a", "b", "c"})]))
    """
    assert run_python(source) == run_python(source)


def resumed(path, systems, simulator=lambda rule, rng: rng.normal(rule()), **options):
    limit = sp.AtMost("y", 0.5, support=options.pop("support", None))
    with sp.Study(
        simulator, systems=systems, constraints=[limit], seed=1, path=path, **options
    ) as study:
        if simulator is None:
            study.tell([{"system": 0, "replication": 0, "y": 1}])
        return study.check({"y": 0.5})


@pytest.mark.parametrize(("make", "batch"), [(closure, 1), (Private, 2)])
def test_one_changed_system_among_many_is_refused(make, batch, tmp_path):
    resumed(tmp_path / "s", [make(level) for level in range(9)], batch=batch)
    before, changed = (tmp_path / "s").read_bytes(), [*map(make, [0, 1, 7, *range(3, 9)])]
    with pytest.raises(sp.StudyFileError, match=r"level of system 2 was 2 and is now 7.*another p"):
        resumed(tmp_path / "s", changed, batch=batch)
    assert (tmp_path / "s").read_bytes() == before
    assert resumed(tmp_path / "s", changed, batch=batch, verify=False).replications == 0


@pytest.mark.parametrize("options", [{}, {"batch": 3}, {"support": (-99, 99)}])
def test_a_cache_or_a_clock_reading_is_no_change(tmp_path, options):
    for run, is_new in [(1.5, True), (2.5, False)]:
        systems = [Private(90), Private(-90)]
        for each in systems:
            each._started, each._cache = run, None if is_new else {"key": run}
        assert bool(resumed(tmp_path / "s", systems, **options).replications) == is_new


def test_where_nothing_can_be_replayed_a_changed_number_is_a_doubt(tmp_path):
    resumed(tmp_path / "s", [closure(1)], None)
    with pytest.warns(sp.GuaranteeWarning, match="level of system 0 was 1 and is now 2"):
        resumed(tmp_path / "s", [closure(2)], None)

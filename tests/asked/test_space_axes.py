"""A Space's axes, and the directions that constraints give them."""

import itertools

import numpy as np
import pytest

import simprune as sp


def test_numbers_are_put_in_order_and_categories_kept():
    space = sp.Space(a=range(9, 0, -4), b=np.array([2.5, 1, 1]), c=["y", "x", "y"], self="one")
    axes = {name: list(values) for name, values in space.axes.items()}
    assert axes == {"a": [1, 5, 9], "b": [1, 2.5], "c": ["y", "x"], "self": ["one"]}
    assert space.size == 12
    assert {"a": 5, "b": 1, "c": "x", "self": "one"} in space
    assert {"a": 4, "b": 1, "c": "x", "self": "one"} not in space
    assert sp.Space(a=[2, 1]) == sp.Space(a=range(1, 3)) != sp.Space(a=[1, 3])
    assert sp.Space(**dict.fromkeys("abcdefghijklmn", range(100))).size == 10**28


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({}, "needs an axis"),
        ({"a": []}, "'a' is empty"),
        ({"a": [1, np.nan]}, "includes NaN"),
        ({"a": range(10**30)}, "more than 100,000 values"),
        ({"a": itertools.count()}, "more than 100,000 values"),
        ({"a": {"x", "y"}}, "is a set"),
        ({"a": {"x": 1}}, "must be a list"),
    ],
)
def test_a_bad_axis_is_refused(axes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sp.Space(**axes)


@pytest.mark.parametrize(
    ("wait", "cost", "options", "message"),
    [
        ({"improves_with": ["nurse"]}, {}, {}, "no axis of the Space. Did you mean 'nurses'"),
        ({"improves_with": "rule"}, {}, {}, "'rule', whose values are not all numbers"),
        ({"improves_with": [1]}, {}, {}, "must list parameters by name"),
        ({}, {"known": {"rule": 1}}, {}, "give known= a function"),
        ({}, {"known": {"beds": 1}}, {}, "known= of 'cost' names 'beds'"),
        ({}, {"improves_with": True}, {}, "goes against its price of 1"),
        ({}, {}, {"crn": True}, "cannot share random numbers"),
        ({}, {}, {"paired": True}, "cannot share random numbers"),
        ({}, {}, {"bounds": "paper"}, "A Space needs adaptive bounds"),
        ({}, {}, {"simulator": sp.models.Normal([0])}, "brings its own systems"),
    ],
)
def test_what_does_not_fit_a_space_is_refused(wait, cost, options, message):
    def study():
        constraints = [
            sp.AtMost("wait", 1, **wait),
            sp.AtMost("cost", **{"known": {"nurses": 1}, **cost}),
        ]
        space = sp.Space(nurses=range(1, 5), rule=["a", "b"])
        return sp.Study(**{"simulator": None, **options}, systems=space, constraints=constraints)

    with pytest.raises((ValueError, TypeError), match=message):
        study()


def test_true_leaves_out_switches_and_both_ways_means_no_effect():
    wait = sp.AtMost("wait", 1, improves_with=True, worsens_with="beds")
    late = sp.AtMost("late", 1, improves_with=["fast", "rule"], worsens_with=["rule"])
    space = sp.Space(nurses=[1, 2], beds=[1, 2], fast=[False, True], rule=["a", "b"])
    study = sp.Study(None, systems=space, constraints=[wait, late])
    assert study.best("wait", {"late": 1}).guarantee.endswith(
        "It assumes that wait never gets worse with a rise in nurses, and does not depend on beds; "
        "and that late never gets worse with a rise in fast, and does not depend on rule."
    )

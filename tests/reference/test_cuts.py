"""The plain search over cuts, against listing every plan."""

import itertools
import math

from hypothesis import given, settings
from hypothesis import strategies as st

from simprune import reference

SIZES = (4, 3, 5)
PLANS = list(itertools.product(*map(range, SIZES)))
ORDERS = {"falls": int.__le__, "rises": int.__ge__, "unknown": int.__eq__, "flat": lambda *_: True}
DIRECTIONS = st.tuples(*[st.sampled_from(list(ORDERS))] * 3)
PRICES = st.tuples(*[st.integers(-2, 4)] * 3)


def known(prices, limit):
    directions = ["falls" if price < 0 else "rises" for price in prices[:2]]
    return reference.Known(
        lambda plan: prices[0] * plan[0] + prices[1] * plan[1] + prices[2] * (plan[2] % 3),
        [*directions, "unknown"],
        limit,
    )


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from(PLANS), DIRECTIONS)), PRICES, PRICES, st.integers(-2, 9))
def test_the_cheapest_plan_outside_the_cuts(corners, prices, weights, limit):
    cost, weight = known(prices, math.inf), known(weights, limit)

    def is_cut(plan, corner, directions):
        return all(ORDERS[each](a, b) for each, a, b in zip(directions, plan, corner, strict=True))

    left = [
        plan
        for plan in PLANS
        if weight.value(plan) <= limit and not any(is_cut(plan, *each) for each in corners)
    ]
    cuts = [reference.cut(*each, SIZES) for each in corners]
    found = reference.cheapest_outside(SIZES, cuts, [cost, weight])
    if left:
        assert found in left
        assert cost.value(found) == min(map(cost.value, left))
    else:
        assert found is None

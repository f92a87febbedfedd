"""The choice of the best system, as docs/reference/method.md states it.

`limits` maps a constraint to its threshold. Each function returns the choice, or None if no
system meets the limits, and the number of observations `r` by system.
"""

import math
from collections.abc import Iterable, Mapping

from ._adaptive import AdaptiveSetup, AdaptiveState
from ._pairs import difference
from ._paper import Setup, SystemState, _Observations, _retrieve

_Limits = Mapping[int, float]
_Result = tuple[int | None, dict[int, int]]


def first_feasible(
    Y: _Observations, setup: Setup | AdaptiveSetup, limits: _Limits, systems: Iterable[int]
) -> _Result:
    """For a known objective, with `systems` from best to worst."""
    r = {}
    for i in systems:
        system = (
            SystemState(Y, i, setup) if isinstance(setup, Setup) else AdaptiveState(Y, i, setup)
        )
        while True:
            if isinstance(system, SystemState):
                for l in range(len(setup.epsilon)):
                    if system.UB[l] > system.LB[l]:
                        system.update_bounds(l)
            if (verdict := _jointly(system, limits)) is not None:
                break
            system.observe()
        r[i] = system.r
        if verdict:
            return i, r
    return None, r


def within_gap(
    Y: _Observations, setup: AdaptiveSetup, limits: _Limits, values: Mapping[int, float], gap: float
) -> _Result:
    """As `first_feasible`, but a value within the share `gap` of the best possible will do."""
    order, states = sorted(values, key=values.__getitem__), dict[int, AdaptiveState]()

    def count(i: int) -> int:
        return states[i].r if i in states else 0

    def verdict(i: int) -> int | None:
        return _jointly(states[i], limits) if i in states else None

    def trial() -> tuple[int, int] | None:
        low, high = 0, len(order)
        while low < high:
            i = order[middle := (low + high) // 2]
            if verdict(i) is None and count(i) < 2 * setup.n0:
                return i, 2 * setup.n0
            low, high = (low, middle) if verdict(i) else (middle + 1, high)
        return None

    def rung(i: int) -> int:
        return int(setup.n0 * 2 ** (count(i) // setup.n0).bit_length())

    while left := [i for i in order if verdict(i) != 0]:
        window = [i for i in left if values[i] <= values[left[0]] + gap * abs(values[left[0]])]
        if feasible := [i for i in window if verdict(i)]:
            return feasible[0], {i: state.r for i, state in states.items()}
        i, wish = trial() or (least := min(window, key=rung), rung(least))
        states[i] = states.get(i) or AdaptiveState(Y, i, setup)
        while states[i].r < wish and verdict(i) is None:
            states[i].observe()
    return None, {i: state.r for i, state in states.items()}


def best(
    Y: _Observations,
    setup: AdaptiveSetup,
    objective: int,
    limits: _Limits,
    systems: Iterable[int] | None = None,
    gap: float = 0.0,
) -> _Result:
    """For a simulated objective, of which less is better."""
    states = {
        i: AdaptiveState(Y, i, setup) for i in (range(setup.k) if systems is None else systems)
    }

    def low(i: int) -> float:
        return states[i].L[objective]

    def mean(i: int) -> float:
        return math.inf if math.isnan(states[i].mean(objective)) else states[i].mean(objective)

    def by_high(i: int) -> tuple[float, float]:
        return states[i].U[objective], mean(i)

    def looks_feasible(i: int) -> bool:
        verdicts = {l: states[i].verdict(l, q) for l, q in limits.items()}
        return all(states[i].mean(l) <= limits[l] if v is None else v for l, v in verdicts.items())

    def raise_to(i: int, wish: float, bar: float = math.inf) -> None:
        count = setup.next_look(wish)
        while states[i].r < count and low(i) < bar and _jointly(states[i], limits) != 0:
            states[i].observe()

    def behind(j: int, leader: int) -> tuple[float, float]:
        return difference(setup, states[j], states[leader], objective)

    def paired_leader(plausible: list[int]) -> int:
        leader = min(plausible, key=lambda i: (-states[i].r, mean(i)))
        for _ in range(8):
            highs = {j: behind(j, leader)[1] for j in plausible if j != leader}
            if min(highs.values(), default=0) >= 0:
                break
            leader = min(highs, key=highs.__getitem__)
        return leader

    while field := [i for i in states if _jointly(states[i], limits) != 0]:
        highs = [states[i].U[objective] for i in field if _jointly(states[i], limits)]
        size = max(min(map(low, field)), -min(highs, default=0), 0)
        tolerance = max(setup.epsilon[objective], gap * size)
        for i in sorted((i for i in field if _jointly(states[i], limits)), key=by_high):
            if all(low(j) >= states[i].U[objective] - tolerance for j in field if j != i):
                return i, {i: state.r for i, state in states.items()}
        plausible = [i for i in field if looks_feasible(i)]
        if setup.paired and plausible:
            first = paired_leader(plausible)
            ends = {j: behind(j, first) for j in field if j != first}
            rivals = [j for j in ends if ends[j][0] < -tolerance]
            if not rivals and _jointly(states[first], limits):
                return first, {i: state.r for i, state in states.items()}
            while not rivals and _jointly(states[first], limits) is None:
                states[first].observe()
            # Of a rival that is clearly better, only its own feasibility is in question.
            rivals += [first] * any(ends[j][1] >= 0 for j in rivals)
            level = 1.1 * min((states[j].r for j in rivals), default=0)
            for j in rivals:
                raise_to(j, level)
            continue
        leader = min(plausible, key=by_high, default=None)
        bar = math.inf if leader is None else states[leader].U[objective] - tolerance
        rivals = [i for i in field if i != leader and low(i) < bar]
        if leader is not None and not rivals:
            while _jointly(states[leader], limits) is None:
                states[leader].observe()
            continue
        level = 1.1 * min(states[i].r for i in rivals)
        lead = math.sqrt(sum(max(states[i].r, level) ** 2 for i in rivals))
        likeliest = sorted(set(rivals) & set(plausible), key=lambda i: (mean(i), i))
        blind = 0 if leader is None else setup.unbounded_until(leader, objective)
        wishes = {
            i: wish
            for rank, i in enumerate([] if leader is None else [leader, *likeliest], start=1)
            if (wish := min(max(lead / rank, blind * (rank == 1)), 2 * states[i].r)) > states[i].r
            and (rank == 1 or wish > level)
        }
        if leader is None or states[leader].r >= max(lead / 8, blind):
            for i in set(field) - set(wishes):
                raise_to(i, level, bar)
        for i, wish in wishes.items():
            raise_to(i, wish)
    return None, {i: state.r for i, state in states.items()}


def _jointly(system: SystemState | AdaptiveState, limits: _Limits) -> int | None:
    verdicts = [
        _retrieve(system, l, q) if isinstance(system, SystemState) else system.verdict(l, q)
        for l, q in limits.items()
    ]
    return 0 if 0 in verdicts else None if None in verdicts else 1

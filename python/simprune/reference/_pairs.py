"""Differences between systems, as docs/reference/method.md states them."""

import math
from collections.abc import Iterable, Mapping

from ._adaptive import AdaptiveSetup, AdaptiveState
from ._paper import _Observations

_Interval = tuple[float, float]


def difference(setup: AdaptiveSetup, one: AdaptiveState, other: AdaptiveState, l: int) -> _Interval:
    """The interval for one system's mean less another's, from all that they have observed."""
    (L, U), (other_L, other_U) = (sorted((each.L[l], each.U[l])) for each in (one, other))
    low, high = _paired(setup, one, other, l) if setup.paired else (-math.inf, math.inf)
    return max(low, L - other_U), min(high, U - other_L)


def verdict(interval: _Interval, tolerance: float) -> str:
    low, high = sorted(interval)
    if high < 0 or low > 0:
        return "better" if high < 0 else "worse"
    return "same" if -tolerance <= low and high <= tolerance else "open"


def compare(
    Y: _Observations,
    setup: AdaptiveSetup,
    baseline: int,
    within: Mapping[int, float] | None = None,
    systems: Iterable[int] | None = None,
) -> tuple[dict[int, list[str]], dict[int, int]]:
    """Returns each system's verdicts by constraint, and the number of observations `r` by system.

    `within` maps a constraint to a half-width, which is then reached in place of a verdict.
    """
    others = [i for i in (range(setup.k) if systems is None else systems) if i != baseline]
    states = {i: AdaptiveState(Y, i, setup) for i in [*others, baseline]}
    constraints, within = range(len(setup.epsilon)), within or {}

    def is_settled(l: int, interval: _Interval) -> bool:
        if l in within:
            return abs(interval[1] - interval[0]) <= 2 * within[l]
        return verdict(interval, setup.epsilon[l]) != "open"

    while True:
        found = {
            i: [difference(setup, states[i], states[baseline], l) for l in constraints]
            for i in others
        }
        weights = {i: 1.0 for i in others if not all(map(is_settled, constraints, found[i]))}
        if not weights:
            verdicts = {i: list(map(verdict, found[i], setup.epsilon)) for i in others}
            return verdicts, {i: state.r for i, state in states.items()}
        weights[baseline] = 1.0 if setup.paired else math.sqrt(len(weights))
        level = 1.1 * min(states[i].r / weight for i, weight in weights.items())
        for i, weight in weights.items():
            while states[i].r < setup.next_look(level * weight):
                states[i].observe()


def _paired(setup: AdaptiveSetup, one: AdaptiveState, other: AdaptiveState, l: int) -> _Interval:
    if one.i < other.i:
        low, high = _paired(setup, other, one, l)
        return -high, -low
    r, n0 = min(one.r, other.r), setup.n0
    xs, ys = one.column(l)[:r], other.column(l)[:r]
    last_look = n0
    while setup.next_look(last_look + 1) <= r:
        last_look = setup.next_look(last_look + 1)

    delta, tail = (
        setup.pair_delta(one.i, other.i),
        setup.tail.get(l, "heavy" if l in setup.per else "usual"),
    )
    tail = "usual" if tail == "normal" and l in setup.rare else tail
    first_look: float = math.ceil(math.log(4 / delta) / setup.rare[l]) if l in setup.rare else 0
    ends = None if l in setup.per else setup.support.get(l)
    if ends is None or tail == "normal":
        first_look = max(first_look, min(_ties_outnumbered(xs, ys, n0), max(last_look, 200)))
    is_zero_one = {*one.column(l), *other.column(l)} <= {*setup.zero_one.get(l, (0, 1))}
    if is_zero_one and l not in setup.support and l not in setup.per:
        ends, tail = (0, 1), "usual"
    if l in setup.per:
        ns, ms = (each.column(setup.per[l])[:r] for each in (one, other))
        if not (any(ns) and any(ms)):
            return -math.inf, math.inf
        xs, ys, first_look = _linearised(xs, ns), _linearised(ys, ms), max(first_look, last_look)
    if r < first_look:
        return -math.inf, math.inf

    single = AdaptiveSetup(
        k=1,
        epsilon=[setup.epsilon[l]],
        alpha=delta / 0.8,
        n0=n0,
        support={} if ends is None else {0: (ends[0] - ends[1], ends[1] - ends[0])},
        # No series of differences is taken for one of zeros and ones.
        zero_one={0: (math.nan, math.nan)},
        tail={0: tail},
    )
    series = AdaptiveState(lambda _, n: [xs[n] - ys[n]], 0, single)
    unknown = single.support[0] if ends and tail == "normal" else (-math.inf, math.inf)
    while series.r < r:
        if series.r < first_look:
            series.L[0], series.U[0] = unknown
        series.observe()
    rounding = _rounding(xs, ys, n0)
    return series.L[0] - rounding, series.U[0] + rounding


def _rounding(xs: list[float], ys: list[float], n0: int) -> float:
    return 1e-12 * max(map(abs, [*xs[:n0], *ys[:n0]]))


def _ties_outnumbered(xs: list[float], ys: list[float], n0: int) -> float:
    """The count by which 10 differences are not the usual one; 0 if none is usual."""
    differences = [x - y for x, y in zip(xs, ys, strict=True)]
    usual, rounding = sorted(differences[:n0])[n0 // 2], _rounding(xs, ys, n0)
    others = [n for n, each in enumerate(differences, start=1) if abs(each - usual) > rounding]
    if n0 - sum(n <= n0 for n in others) < 2:
        return 0
    return others[9] if len(others) >= 10 else math.inf


def _linearised(ys: list[float], ns: list[float]) -> list[float]:
    p, n = sum(ys) / sum(ns), sum(ns) / len(ns)
    return [p + (y - p * each) / n for y, each in zip(ys, ns, strict=True)]

"""The adaptive bounds, as docs/reference/method.md states them. Each look reads every run."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ._paper import _bisect, _Decisions, _Observations, _Thresholds

_STAKES = [0.99, *(0.8 / 1.5**j for j in range(63))]
#: The skewness that is allowed for: this much, and this multiple of the sample's.
_Guard = tuple[float, float]
_GUARDS = {"normal": (0.0, 0.0), "usual": (0.6, 1.0), "heavy": (1.5, 2.0)}


@dataclass(frozen=True)
class AdaptiveSetup:
    """`k` counts the systems that the study began with; those from `k` on were added. The plans
    of a space have `k` = 0.

    `support` maps a constraint to its range. `zero_one` maps a constraint that was negated to
    (-1, 0), which is what its values 0 and 1 have become. `tail` maps a constraint to "normal" or
    "heavy", and `rare` to the share of bad observations that must not be missed. `per` maps a ratio
    to the place of its denominator, never negated, in an observation. Without `follow_mean`, LB and
    UB meet in the middle of the interval, as in older study files. With `paired`, half of `alpha`
    goes to the differences between systems.
    """

    k: int
    epsilon: Sequence[float]
    alpha: float = 0.05
    n0: int = 20
    support: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    zero_one: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    tail: Mapping[int, str] = field(default_factory=dict)
    rare: Mapping[int, float] = field(default_factory=dict)
    per: Mapping[int, int] = field(default_factory=dict)
    follow_mean: bool = True
    paired: bool = False

    def delta(self, i: int) -> float:
        """The error share of each constraint of system `i`, both sides together."""
        j, k = i - self.k + 1, self.k
        if k == 0:
            share = 100 / ((i + 100) * (i + 101))
        else:
            share = 0.8 / k if j < 1 else 0.2 * k / ((k + j) * (k + j - 1))
        return self.alpha * share / len(self.epsilon) / (2 if self.paired else 1)

    def pair_delta(self, i: int, j: int) -> float:
        """The same, for the difference between two systems."""
        later = max(i, j)
        return self.delta(later) / (later if later >= self.k else (self.k - 1) / 2)

    def unbounded_until(self, i: int, l: int) -> int:
        """The count before which U does not move."""
        return math.ceil(math.log(4 / self.delta(i)) / self.rare[l]) if l in self.rare else 0

    def guards(self, l: int) -> tuple[_Guard, _Guard]:
        """Against skew, for L and for U."""
        tail = self.tail.get(l, "heavy" if l in self.per else "usual")
        return _GUARDS[tail], _GUARDS["usual" if tail == "normal" and l in self.rare else tail]

    def is_proved(self, l: int) -> bool:
        """Whether the interval rests on the support alone."""
        return l in self.support and l not in self.per and self.tail.get(l) != "normal"

    def next_look(self, r: float) -> int:
        """The first stage from `r` on at which the interval is looked at."""
        stage = self.n0
        while stage < r:
            stage += max(1, stage // 64)
        return stage


class AdaptiveState:
    """One system: its `r`, and by constraint its interval `L`, `U` and its `LB`, `UB`, `LAST`."""

    def __init__(self, Y: _Observations, i: int, setup: AdaptiveSetup) -> None:
        self._Y, self.i, self._setup = Y, i, setup
        s = len(setup.epsilon)
        self.r, self._look = 0, setup.n0
        self.L, self.U = [-math.inf] * s, [math.inf] * s
        self.LB, self.UB, self.LAST = [-math.inf] * s, [math.inf] * s, [""] * s
        for l, ends in setup.support.items():
            if not setup.is_proved(l):
                self.L[l], self.U[l] = ends
        self._columns: dict[int, list[float]] = {j: [] for j in (*range(s), *setup.per.values())}
        # About the first observation. A plain running sum rounds as the kernel's does, which
        # matters where the mean of whole numbers comes back to a value that it had.
        self._sums = dict.fromkeys(self._columns, 0.0)
        while self.r < setup.n0:
            self.observe()

    def mean(self, l: int) -> float:
        """Of a ratio, the ratio of the totals; NaN while that of the denominator is 0."""
        if l not in self._setup.per:
            return self._average(l)
        n = self._average(self._setup.per[l])
        return self._average(l) / n if n > 0 else math.nan

    def column(self, j: int) -> list[float]:
        """The observations so far of one constraint or denominator."""
        return self._columns[j]

    def _average(self, j: int) -> float:
        return self._columns[j][0] + self._sums[j] * (1 / self.r)

    def observe(self) -> None:
        """Takes one additional observation, and looks if that is due."""
        observation = self._Y(self.i, self.r)
        for j, column in self._columns.items():
            column.append(float(observation[j]))
            self._sums[j] += column[-1] - column[0]
        self.r += 1
        if self.r == self._look:
            self._look += max(1, self.r // 64)
            for l in range(len(self.L)):
                self._narrow(l)
                self._update_bounds(l)

    def verdict(self, l: int, q: float) -> int | None:
        feasible, infeasible = self.UB[l] <= q, self.LB[l] >= q
        if feasible and infeasible:
            return int(self.LAST[l] == "LB")
        return int(feasible) if self.LAST[l] and (feasible or infeasible) else None

    def _narrow(self, l: int) -> None:
        setup, ys = self._setup, self._columns[l]
        delta, is_normal = setup.delta(self.i), setup.tail.get(l) == "normal"
        ns = self._columns[setup.per[l]] if l in setup.per else None
        values = ys if ns is None else _ratios(ys, ns)
        zero_one = setup.zero_one.get(l, (0, 1))
        is_binary = set(values) <= set(zero_one)
        ends = setup.support.get(l, zero_one if is_binary else None)
        bets = setup.is_proved(l) or (is_binary if ns is None else len(set(values)) == 1)
        if bets and ends is not None:
            L = _betting_end(values, ends, delta, self.L[l])
            U = -_betting_end([-y for y in values], (-ends[1], -ends[0]), delta, -self.U[l])
        else:
            if is_normal and self.r == setup.n0:
                w = _single_width(self.r, delta / 2)
            else:
                w = _sequence_width(self.r, delta / 2 if is_normal else delta)
            guards = setup.guards(l)
            L, U = _student(ys, w, guards) if ns is None else _fieller(ys, ns, w, guards)
        if values and len(values) < 200 and not setup.is_proved(l):
            others = 1 if is_normal else 10
            L = -math.inf if _hides_tail(values, max(values), others) else L
            U = math.inf if _hides_tail(values, min(values), others) else U
        self.L[l] = max(self.L[l], L)
        if self.r >= setup.unbounded_until(self.i, l):
            self.U[l] = min(self.U[l], U)

    def _update_bounds(self, l: int) -> None:
        L, U, epsilon = self.L[l], self.U[l], self._setup.epsilon[l]
        if self.UB[l] <= self.LB[l] or (-math.inf, math.inf) == (L, U) or math.isnan(self.mean(l)):
            return
        # A mean that only rounding keeps from a threshold meets it.
        mean = self.mean(l) - 1e-10 * epsilon
        centre = sorted([L, mean, U])[1] if self._setup.follow_mean else (L + U) / 2
        if (upper := max(U - epsilon, centre)) < self.UB[l]:
            self.UB[l], self.LAST[l] = upper, "UB"
        if (lower := min(L + epsilon, centre)) > self.LB[l]:
            self.LB[l], self.LAST[l] = lower, "LB"


def adaptive(
    Y: _Observations, setup: AdaptiveSetup, q: _Thresholds, systems: Iterable[int] | None = None
) -> tuple[dict[int, _Decisions], dict[int, int]]:
    """One pass. Returns the decisions `Z` and the number of observations `r`, by system."""
    Z, r = {}, {}
    for i in range(setup.k) if systems is None else systems:
        system = AdaptiveState(Y, i, setup)
        while any(system.verdict(l, each) is None for l in range(len(q)) for each in q[l]):
            system.observe()
        Z[i] = [[system.verdict(l, each) or 0 for each in q[l]] for l in range(len(q))]
        r[i] = system.r
    return Z, r


def _ratios(ys: list[float], ns: list[float]) -> list[float]:
    """Of the observations that are not 0 over 0."""
    return [y / n if n else y * math.inf for y, n in zip(ys, ns, strict=True) if y or n]


def _hides_tail(ys: list[float], extreme: float, others: int) -> bool:
    return ys.count(extreme) > 1 and len(ys) - ys.count(extreme) < others


def _moments(ys: list[float]) -> tuple[float, float, float]:
    """The mean, and the second and third moments about it."""
    offsets = [y - ys[0] for y in ys]
    offset = math.fsum(offsets) / len(ys)
    second, third = (math.fsum((y - offset) ** p for y in offsets) / len(ys) for p in (2, 3))
    return ys[0] + offset, second, third


def _sequence_width(r: int, delta: float) -> float:
    w = math.inf
    for c2 in (0.5, 50):
        a = ((delta / 2) ** 2 * c2 / (r + c2)) ** (1 / r)
        if (r + c2) * a > c2:
            w = min(w, math.sqrt((r + c2) * (1 - a) / ((r + c2) * a - c2)))
    return w


@functools.cache
def _single_width(r: int, delta: float) -> float:
    """Of a plain t interval, with at most 1,000 degrees of freedom."""
    nu = min(r - 1, 1000)

    def tails(t: float) -> float:
        x, terms = nu / (nu + t * t), [1.0]
        while terms[-1] > 1e-20:
            terms.append(terms[-1] * x * (nu + 2 * len(terms) - 1) / (nu + 2 * len(terms)))
        scale = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2 + 1))
        return float(scale * x ** (nu / 2) * math.sqrt((1 - x) / math.pi) * math.fsum(terms))

    return _bisect(lambda t: tails(t) > delta, 0.5, 1 / delta) / math.sqrt(r - 1)


def _guarded(w: float, g: float, guard: _Guard) -> float:
    return w * (1 + (guard[0] + guard[1] * max(g, 0)) * w)


def _student(ys: list[float], w: float, guards: tuple[_Guard, _Guard]) -> tuple[float, float]:
    if w == math.inf:
        return -math.inf, math.inf
    m, variance, third = _moments(ys)
    s = math.sqrt(variance)
    g = third / s**3 if s else 0.0
    return m - s * _guarded(w, -g, guards[0]), m + s * _guarded(w, g, guards[1])


def _fieller(
    ys: list[float], ns: list[float], w: float, guards: tuple[_Guard, _Guard]
) -> tuple[float, float]:
    """The ratios p with |mean(Y - p N)| at most W sd(Y - p N)."""
    r, (n, n_variance, _) = len(ys), _moments(ns)
    if w == math.inf or not any(ns):
        return -math.inf, math.inf
    p = math.fsum(ys) / math.fsum(ns)
    residuals = [y - p * each for y, each in zip(ys, ns, strict=True)]
    _, variance, third = _moments(residuals)
    covariance = math.fsum(e * (each - n) for e, each in zip(residuals, ns, strict=True)) / r
    terms = ((y - ys[0]) ** 2 + (p * (each - ns[0])) ** 2 for y, each in zip(ys, ns, strict=True))
    if variance <= 1e-12 * math.fsum(terms) / r:
        variance = covariance = 0.0  # Y is a multiple of N, but for rounding.
    g = third / variance**1.5 if variance else 0.0

    def end(side: int, guard: _Guard) -> float:
        square = _guarded(w, side * g, guard) ** 2
        a, b, c = n * n - square * n_variance, square * covariance, square * variance
        return p + (side * math.sqrt(b * b + a * c) - b) / a if a > 0 else side * math.inf

    return end(-1, guards[0]), end(1, guards[1])


def _betting_end(ys: list[float], ends: tuple[float, float], delta: float, L: float) -> float:
    """The lower end. Stakes that cannot improve on `L` are passed over."""
    low, width = ends[0], ends[1] - ends[0]
    xs = [(y - low) / width for y in ys]
    m, variance, _ = _moments(xs)
    if m <= 0:
        return low - 1e-12 * width - 4 * math.ulp(1.0) * max(map(abs, ends))
    least = min(xs)
    p = (m - least) ** 2 / ((m - least) ** 2 + variance) if m > least else 1.0
    other = least + (m - least) / p

    def rules_out(mu: float, j: int) -> bool:
        b, weight = _STAKES[j], 4 / ((j + 4) * (j + 5))
        growth = (1 - p) * math.log1p(b * (least / mu - 1)) + p * math.log1p(b * (other / mu - 1))
        return len(xs) * growth >= math.log(2 / (weight * delta))

    end = max(0.0, (L - low) / width)
    for j in range(len(_STAKES)):
        if end == 0 or (end < m and rules_out(end, j)):
            end = _bisect(lambda mu, j=j: rules_out(mu, j), max(end, 1e-300), m)  # type: ignore[misc]
    return low + width * end

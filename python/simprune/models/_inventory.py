"""The (s, S) inventory model of Zhou, Andradóttir, Kim and Park (2024), section 5.2.3."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from simprune import _validate
from simprune._asked.settings import Settings
from simprune._asked.simd import widest
from simprune._errors import InvalidValueError
from simprune._kernel import Source
from simprune._types import Floats

from ._tuples import TupleModel

_OUTPUTS = ("shortage", "cost")


class Policy(NamedTuple):
    s: int
    S: int


class Inventory(TupleModel):
    """Periodic review with Poisson demand; a system is a policy (s, S).

    Stock starts at S. Each period, a level below s is raised to S at once, for `order_cost` plus
    `unit_cost` a unit. Then demand is taken off, and each unit left costs `holding_cost`, each
    unit missing `shortage_cost`. Backlog carries over. A replication drops `warmup` periods and
    averages over the next `periods`: `shortage` is the share that end below zero, and `cost` the
    cost per period. The default policies are the paper's 2,901, with s outermost.
    """

    _kind = "inventory"
    _form, _noun = Policy, "policies"

    def __init__(
        self,
        policies: ArrayLike | None = None,
        warmup: int = 100,
        periods: int = 30,
        *,
        demand: float = 25.0,
        order_cost: float = 32.0,
        unit_cost: float = 3.0,
        holding_cost: float = 1.0,
        shortage_cost: float = 5.0,
    ) -> None:
        self._policies = _all_policies() if policies is None else self._checked(policies)
        self._warmup = _validate.integer(warmup, "warmup", 0, 10**6)
        self._periods = _validate.integer(periods, "periods", 1, 10**6)
        self._demand = _validate.finite(demand, "demand")
        self._costs = {
            "order_cost": _validate.finite(order_cost, "order_cost"),
            "unit_cost": _validate.finite(unit_cost, "unit_cost"),
            "holding_cost": _validate.finite(holding_cost, "holding_cost"),
            "shortage_cost": _validate.finite(shortage_cost, "shortage_cost"),
        }
        # The kernel knows the limits of its sampler and its counters.
        self._native([], (0, 0))

    def __repr__(self) -> str:
        return f"<Inventory: {len(self._policies):,} policies, outputs shortage, cost>"

    @property
    def names(self) -> tuple[str, ...]:
        """The outputs' names."""
        return _OUTPUTS

    @property
    def policies(self) -> tuple[tuple[int, int], ...]:
        """The (s, S) pairs, in the order of the systems."""
        return self._policies

    def exact_means(self) -> Floats:
        """Steady-state shortage probability and cost per period, of shape (policies, 2).

        The level after ordering is a Markov chain on s..S that starts anew at S with each order,
        so its stationary law is the expected visits to each level between two orders, normalised.
        """
        order_cost, unit_cost, holding_cost, shortage_cost = self._costs.values()
        mean = self._demand
        demands = np.arange(int(mean + 12 * math.sqrt(mean)) + 30)
        log_factorials = np.array([math.lgamma(demand + 1) for demand in demands])
        mass = np.exp(demands * math.log(mean) - mean - log_factorials)
        exceeds = np.append(np.cumsum(mass[::-1])[::-1][1:], 0.0)
        expected_excess = np.cumsum(exceeds[::-1])[::-1]
        visits = _visits(mass, max(high - low for low, high in self._policies))

        means = np.empty((len(self._policies), 2))
        for row, (low, high) in zip(means, self._policies, strict=True):
            levels = np.arange(high, low - 1, -1)
            cycle = visits[: len(levels)].sum()
            law = visits[: len(levels)] / cycle
            clipped = np.clip(levels, 0, len(mass) - 1)
            missing = law @ np.where(levels < 0, mean - levels, expected_excess[clipped])
            held = law @ levels - mean + missing
            row[0] = law @ np.where(levels < 0, 1.0, exceeds[clipped])
            row[1] = (
                order_cost / cycle
                + unit_cost * mean
                + holding_cost * held
                + shortage_cost * missing
            )
        return means

    def _tuples(self) -> tuple[Any, ...]:
        return self._policies

    def _with_tuples(self, given: Any) -> Self:
        return type(self)(given, self._warmup, self._periods, demand=self._demand, **self._costs)

    def _output_names(self) -> tuple[str, ...]:
        return _OUTPUTS

    def _source(self, settings: Settings) -> Source:
        outputs = _validate.output_positions(settings.columns, _OUTPUTS, "The Inventory model")
        return self._native(outputs, settings.streams)

    def _native(self, outputs: list[int], streams: tuple[int, int]) -> Source:
        lengths, costs = (self._warmup, self._periods), list(self._costs.values())
        path = widest()
        try:
            return Source.inventory(
                self._policies, lengths, self._demand, costs, outputs, streams, path
            )
        except ValueError as error:
            raise InvalidValueError(f"Cannot set up the Inventory model: {error}.") from None

    def _parameters(self, founders: int) -> dict[str, Any]:
        return {
            **super()._parameters(founders),
            "warmup": self._warmup,
            "periods": self._periods,
            "demand": self._demand,
            **self._costs,
        }


def _visits(mass: Floats, deepest: int) -> Floats:
    """Expected periods that begin with each total demand since the last order."""
    visits = np.empty(deepest + 1)
    for depth in range(deepest + 1):
        reach = min(depth, len(mass) - 1)
        arrivals = visits[depth - reach : depth][::-1] @ mass[1 : reach + 1] if depth else 1.0
        visits[depth] = arrivals / (1 - mass[0])
    return visits


def _all_policies() -> tuple[Policy, ...]:
    return tuple(Policy(s, S) for s in range(20, 81) for S in range(max(s, 40), 101))

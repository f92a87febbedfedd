"""Spaces of plans whose true means are known, for the benchmarks and the tests of the search."""

import math

import numpy as np

import simprune as sp


class Line:
    """Stations in series, each with 1 to `top` servers. A run gives the mean total wait times gamma
    noise with a coefficient of variation of 0.35. The wait's limit is the number of stations."""

    def __init__(self, stations, top, seed):
        rng = np.random.default_rng(seed)
        loads = rng.uniform(2, 0.45 * top, stations)
        prices = 10 * rng.integers(2, 10, stations)
        self.limit = float(stations)
        self.prices = {f"s{station}": int(price) for station, price in enumerate(prices)}
        self.space = sp.Space(**dict.fromkeys(self.prices, range(1, top + 1)))
        self.waits = {
            name: _waits(load, top) for name, load in zip(self.prices, loads, strict=True)
        }

    def wait(self, plan):
        return sum(waits[plan[name]] for name, waits in self.waits.items())

    def __call__(self, plan, rng):
        return {"wait": self.wait(plan) * rng.gamma(1 / 0.35**2, 0.35**2)}

    def study(self, tolerance=None, simulator=None, **options):
        constraints = [
            sp.AtMost("wait", tolerance or 0.05 * self.limit, improves_with=True),
            sp.AtMost("cost", known=self.prices),
        ]
        return sp.Study(simulator or self, systems=self.space, constraints=constraints, **options)

    def least_waits(self):
        """By cost, found station by station."""
        least = {0: 0.0}
        for name, waits in self.waits.items():
            options = [
                (cost + servers * self.prices[name], wait + own)
                for cost, wait in least.items()
                for servers, own in waits.items()
            ]
            least = dict(sorted(options, reverse=True))
        return least

    def least_cost(self, limit):
        return min(cost for cost, wait in self.least_waits().items() if wait <= limit)


def _waits(load, top):
    """Erlang's, by the number of servers, with the cap that a day's end puts on an overload."""
    waits, least, loss = {}, math.inf, 1.0
    for servers in range(1, top + 1):
        loss = load * loss / (servers + load * loss)
        if servers > load:
            queueing = servers * loss / (servers - load * (1 - loss))
            least = min(least, queueing * load / (servers - load))
        waits[servers] = least = min(least, 30 * max(load / servers, 0.3) ** 2)
    return waits


class Facility:
    """SimOpt's FACSIZE-1: three capacities against correlated normal demands."""

    covariance = np.array([[2000, 1500, 500], [1500, 2000, 750], [500, 750, 2000]])
    factor = np.linalg.cholesky(covariance)

    def __call__(self, plan, rng, n):
        demand = 100 + rng.standard_normal((n, 3)) @ self.factor.T
        return {"stockout": (demand > list(plan.values())).any(axis=1)}

    def study(self, **options):
        constraints = [
            sp.AtMost("stockout", 0.005, support=(0, 1), improves_with=True),
            sp.AtMost("cost", known={"a": 1, "b": 1, "c": 1}),
        ]
        space = sp.Space(a=range(401), b=range(401), c=range(401))
        return sp.Study(sp.vectorized(self), systems=space, constraints=constraints, **options)


class Instance:
    """A random problem that is small enough to know every mean of.

    It has two to four axes, of which one may be a category or have no direction, and one or two
    limits. A mean is a sum, a product or the worst of the axes' effects, and the noise is normal,
    gamma or lognormal. A third have a simulated objective under a budget, and a third a gap.
    With `is_false`, the mean of "y0" turns back along one axis, against its declared direction.
    """

    TOLERANCE = 0.25

    def __init__(self, seed, is_false=False):
        rng = self._rng = np.random.default_rng(seed)
        sizes = rng.integers(4, 13, rng.integers(2, 5)).tolist()
        self.axes = {f"x{axis}": range(size) for axis, size in enumerate(sizes)}
        self.prices = {name: int(rng.integers(1, 10)) for name in self.axes}
        if (last := rng.choice(["ordered", "ordered", "category", "undirected"])) == "category":
            self.axes[f"x{len(sizes) - 1}"], sizes[-1] = list("abc"), 3
            self.prices.popitem()
        self.levels = np.indices(sizes)
        self.costs = np.tensordot(
            [float(self.prices.get(name, 0)) for name in self.axes], self.levels, 1
        )
        self.means, self.constraints = {}, []
        directed = list(self.axes)[: len(sizes) - (last != "ordered")]
        for name in ["y0", "y1"][: rng.integers(1, 3)]:
            # A second output may get worse with the first axis, as the wait at the next stage does.
            against = directed[:1] * bool(name == "y1" and rng.random() < 0.5)
            self.means[name] = self._mean(directed, against)
            directions = {"improves_with": directed[len(against) :], "worsens_with": against}
            self.constraints.append(sp.AtMost(name, self.TOLERANCE, **directions))
        self.constraints.append(
            sp.AtMost("cost", known=self._cost, worsens_with=True)
            if rng.random() < 0.2
            else sp.AtMost("cost", known=self.prices)
        )
        self.limits = {
            name: float(np.quantile(means, rng.uniform(0.02, 0.5)))
            for name, means in self.means.items()
        }
        self.objective = "y0" if rng.random() < 1 / 3 else "cost"
        if self.objective == "y0":
            del self.limits["y0"]
            self.limits["cost"] = float(np.quantile(self.costs, rng.uniform(0.2, 0.7)))
        self.gap = 0.05 if rng.random() < 1 / 3 else None
        self.noise, self.deviation = rng.integers(3), rng.uniform(0.5, 2)
        if is_false:
            axis = rng.integers(len(directed))
            turn = rng.uniform(0.2, 0.8) * (sizes[axis] - 1)
            harm = rng.uniform(1, 6) / (sizes[axis] - 1 - turn)
            self.means["y0"] = self.means["y0"] + harm * np.maximum(self.levels[axis] - turn, 0)

    def _mean(self, directed, against):
        rng, effects = self._rng, []
        for name, levels in zip(self.axes, self.levels, strict=True):
            size = levels.max() + 1
            steps = rng.exponential(size=size) * rng.uniform(0.4, 1) ** np.arange(size)
            effect = np.cumsum(steps[::-1])[:: 1 if name in against else -1]
            effect = effect if name in directed else rng.permutation(effect)
            effects.append((rng.uniform(2, 10) * effect / effect.max())[levels])
        product = 3 * np.prod(1 + np.array(effects) / 8, axis=0)
        return [np.sum(effects, axis=0), product, 2 * np.max(effects, axis=0)][rng.integers(3)]

    def _cost(self, plan):
        return self.costs[self.place(plan)]

    def place(self, plan):
        return tuple(values.index(plan[name]) for name, values in self.axes.items())

    def __call__(self, plan, rng, n):
        def noise():
            if self.noise == 0:
                return rng.standard_normal(n)
            if self.noise == 1:
                return (rng.gamma(2, size=n) - 2) / math.sqrt(2)
            return (rng.lognormal(0, 0.5, n) - math.exp(0.125)) / 0.604

        place = self.place(plan)
        return {name: means[place] + self.deviation * noise() for name, means in self.means.items()}

    def study(self, listed=False, **options):
        systems = sp.grid(**self.axes) if listed else sp.Space(**self.axes)
        options = {
            "systems": systems,
            "constraints": self.constraints,
            "bounds": "adaptive",
            **options,
        }
        return sp.Study(sp.vectorized(self), **options)

    def ask(self, study, **budget):
        return study.best(self.objective, self.limits, gap=self.gap, **budget)

    def objective_of(self, choice):
        values = {**self.means, "cost": self.costs}[self.objective]
        return math.inf if choice.system is None else values[self.place(choice.system)]

    def is_wrong(self, choice):
        """Whether the answer or the bound breaks the guarantee, also of an incomplete call."""
        values = {**self.means, "cost": self.costs}
        spare = dict.fromkeys(self.means, self.TOLERANCE) | {"cost": 0}
        clear = np.all([values[name] <= q - spare[name] for name, q in self.limits.items()], axis=0)
        best = values[self.objective][clear].min(initial=math.inf)
        if (math.inf if choice.bound is None else choice.bound) > best + 1e-9:
            return True
        if choice.system is None:
            return choice.complete and best < math.inf
        own = {name: each[self.place(choice.system)] for name, each in values.items()}
        allowed = max(spare[self.objective], self.gap * abs(best) if self.gap else 0)
        misses = any(own[name] > q + spare[name] for name, q in self.limits.items())
        return bool(misses or own[self.objective] > best + allowed + 1e-9)

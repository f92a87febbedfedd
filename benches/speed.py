"""simprune against what a user could write instead. Times are per replication consumed.

Run with `make bench`, or name the benchmarks to run: `python benches/speed.py normal inventory`.
"""

import ctypes
import functools
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import baselines
import harness
import simprune as sp
from harness import by_path, costs, duration, faster, medians, row
from simprune._paper import inventory as paper
from space_problems import Line

EPSILON = 0.05
CONCENTRATED = EPSILON * np.append(0, np.full(999, 198))
THRESHOLDS = EPSILON * np.arange(1, 200, 2)


def rf(simulator, thresholds, tolerance=EPSILON, support=None, workers=1, **options):
    """A whole use of the public interface, from making the study to reading the decisions."""
    constraints = [sp.AtMost(name, tolerance, support=support) for name in thresholds]
    study = sp.Study(
        simulator, constraints=constraints, seed=1, workers=workers, progress=False, **options
    )
    result = study.check(thresholds)
    assert result.complete
    result.feasible({name: values[0] for name, values in thresholds.items()})
    return study


def inventory_rf(simulator, workers, **options):
    study = sp.Study(
        simulator, constraints=paper.CONSTRAINTS, seed=1, workers=workers, progress=False, **options
    )
    return study.check(paper.GRIDS).replications


def numba_inventory_rf(policies):
    grids = [np.array(grid) for grid in paper.GRIDS.values()]
    eta = baselines.eta(len(policies), 2)
    return baselines.numba_inventory(
        np.array(policies), np.random.default_rng(1), len(policies), *grids, 0.001, 0.1, eta
    )


def floor(model, count, threads=1):
    """The kernel's own generator with its output dropped, in blocks that stay in the cache.

    Its threads share no work, so their gain shows what a second core is worth just then.
    """
    constraints = [sp.AtMost(name, 1) for name in model.names]
    source = sp.Study(model, constraints=constraints, seed=1)._engine.simulator.source
    with ThreadPoolExecutor(1) as executor:
        others = [executor.submit(source.generate, 0, count) for _ in range(1, threads)]
        source.generate(0, count)
    return count * (1 + len([other.result() for other in others]))


def normal():
    model, rng, eta = (
        sp.models.Normal(CONCENTRATED),
        np.random.default_rng(1),
        baselines.eta(1000, 1),
    )
    setup, listed, buffer = (
        sp.reference.Setup(1000, [EPSILON]),
        [THRESHOLDS.tolist()],
        np.empty(8192),
    )

    def reference():
        stages = sp.reference.rf(
            lambda i, _: [rng.normal(CONCENTRATED[i])], setup, listed, range(5)
        )[1]
        return sum(stages.values())

    times = medians(
        {
            "one": lambda: rf(model, {"y1": THRESHOLDS}).replications,
            "two": lambda: rf(model, {"y1": THRESHOLDS}, workers=2).replications,
            "adaptive": lambda: rf(model, {"y1": THRESHOLDS}, bounds="adaptive").replications,
            "Numba loop": lambda: baselines.numba_normal(
                rng, CONCENTRATED, THRESHOLDS, EPSILON, eta
            ),
            "NumPy": lambda: baselines.numpy_normal(rng, CONCENTRATED, THRESHOLDS, EPSILON, eta),
            "reference": reference,
            "floor": lambda: floor(model, 5_000_000),
            "two floors": lambda: floor(model, 5_000_000, 2),
            "NumPy's draws alone": lambda: sum(
                len(rng.standard_normal(out=buffer)) for _ in range(600)
            ),
        },
        rounds=31,
    )
    work = "normal RF, CM, k = 1,000"
    faster(work, times["one"], "Numba loop", times["Numba loop"], by_path(avx512=3, avx2=2))
    for rival in ("NumPy", "reference", "NumPy's draws alone"):
        faster(work, times["one"], rival, times[rival])
    costs(work, times["one"], "floor", times["floor"], at_most=2)
    costs(
        "an adaptive step on the same problem",
        times["adaptive"],
        "the paper's step",
        times["one"],
        at_most=1.3,
    )
    faster(f"{work}, two threads", times["two"], "one thread", times["one"], at_least=1.8)
    faster("normal floor, two threads", times["two floors"], "one thread", times["floor"])


def inventory():
    few, many = paper.model().policies[::500], sp.models.Inventory(paper.model().policies[::10])
    times = medians(
        {
            "one": lambda: inventory_rf(many, 1),
            "two": lambda: inventory_rf(many, 2),
            "numba": lambda: numba_inventory_rf(few),
            "floor": lambda: floor(many, 2_000_000),
            "two floors": lambda: floor(many, 2_000_000, 2),
        }
    )
    faster("inventory RF", times["one"], "Numba loop", times["numba"], by_path(avx512=150, avx2=80))
    costs("inventory RF", times["one"], "the model alone", times["floor"])
    faster("inventory RF, two threads", times["two"], "one thread", times["one"], at_least=1.8)
    faster("inventory model alone, two threads", times["two floors"], "one thread", times["floor"])


def answer():
    """The time until the tightest limits that an inventory policy meets are known."""
    answers = []

    def passes():
        study = paper.study(1, progress=False)
        for thresholds, combination in paper.PASSES:
            kept = study.check(thresholds).feasible(combination)
        assert len(kept)
        return 1

    def search(constraints, bounds):
        study = sp.Study(
            paper.model(), constraints=constraints, bounds=bounds, seed=1, progress=False
        )
        answers.append(study.tighten(paper.GRIDS).thresholds)
        return 1

    supported = [sp.AtMost("shortage", 0.001, support=(0, 1)), paper.CONSTRAINTS[1]]
    # Numba would need many minutes, so its time on a few policies is scaled to RF's whole count.
    whole = paper.study(1, progress=False).check(paper.GRIDS).replications
    times = medians(
        {
            "RF in Numba": lambda: numba_inventory_rf(paper.model().policies[::500]) / whole,
            "the paper's three passes": passes,
            "search, the paper's bounds": lambda: search(paper.CONSTRAINTS, "paper"),
            "search, adaptive bounds": lambda: search(supported, "adaptive"),
        },
        rounds=3,
    )
    assert all(found == paper.PASSES[-1][1] for found in answers)
    numba = times.pop("RF in Numba")
    for way, seconds in times.items():
        faster(f"inventory answer, in all: {way}", seconds, "RF in Numba, scaled up", numba)


def recommended():
    """The calls that the manual recommends, on all the policies, against the paper's step."""
    some = sp.models.Inventory(paper.model().policies[::10])
    supported = [sp.AtMost("shortage", 0.001, support=(0, 1)), paper.CONSTRAINTS[1]]
    calls = {
        "tighten": lambda study: study.tighten(paper.GRIDS),
        "best": lambda study: study.best("cost", {"shortage": 0.03}),
    }

    def ask(call, constraints, workers=1):
        options = {"bounds": "adaptive", "seed": 1, "workers": workers, "progress": False}
        return calls[call](sp.Study(paper.model(), constraints=constraints, **options)).replications

    ways = {"": (paper.CONSTRAINTS, 1.4), " with support": (supported, 2)}
    cases = {
        (call, way): functools.partial(ask, call, constraints)
        for way, (constraints, _) in ways.items()
        for call in calls
    }
    two = functools.partial(ask, "best", paper.CONSTRAINTS, 2)
    times = medians({**cases, "check": lambda: inventory_rf(some, 1), "two": two}, rounds=9)
    for call, way in cases:
        work = f"inventory, adaptive {call}{way}"
        costs(work, times[call, way], "the paper's check", times["check"], at_most=ways[way][1])
    faster("inventory, best, two threads", times["two"], "one thread", times["best", ""], 1.6)


def pairs():
    model = sp.models.Normal(0.02 * np.arange(100))

    def best(**options):
        constraints = [sp.AtMost("y1", 0.05)]
        options |= {"bounds": "adaptive", "seed": 1, "workers": 1, "progress": False}
        return sp.Study(model, constraints=constraints, **options).best("y1").replications

    times = medians({"pairs": lambda: best(paired=True), "means": best})
    costs("best of 100 normal systems, by pairs", times["pairs"], "by means", times["means"])


def space():
    line = Line(6, 10, seed=1)

    def search():
        study = line.study(seed=1, workers=1, progress=False)
        return study.best("cost", {"wait": line.limit}).replications

    def alone():
        plan, rng = dict.fromkeys(line.prices, 10), np.random.default_rng(1)
        return len([line(plan, rng) for _ in range(5000)])

    times = medians({"search": search, "alone": alone}, rounds=3)
    costs("a Space of 6 stations", times["search"], "its plain simulator alone", times["alone"])


def flow_line():
    design, rng = (17, 17, 16, 21, 29), np.random.default_rng(1)
    model, theirs = sp.models.FlowLine([design] * 10), []

    def numba():
        theirs.extend(baselines.numba_flow_line(rng, design, 2000))
        return 2000

    def ours():
        return rf(model, {"throughput": [16]}, tolerance=0.1)

    times = medians({"ours": lambda: ours().replications, "numba": numba}, rounds=9)
    # Both must simulate the same line.
    means = ours().summary()["mean"]
    assert abs(means.mean() - np.mean(theirs)) < 0.1
    faster("flow line RF", times["ours"], "Numba loop", times["numba"], by_path(avx512=5, avx2=3))


def only_needed(data, *call, **options):
    """The rows that this call of `rf` takes. An answer reads any others too, to check them."""
    counts = rf(sp.Recorded(data), *call, **options).summary().groupby("system")["r"].first()
    return sp.Recorded([rows[:count] for rows, count in zip(data, counts, strict=True)])


def recorded():
    data = np.random.default_rng(1).standard_normal((500, 40_000, 2))
    q, eta = EPSILON * np.arange(-99, 100, 2), baselines.eta(500, 2)
    thresholds = {"a": q, "b": q}
    trimmed = only_needed(data, thresholds)
    cases = {
        "ours": lambda: rf(sp.Recorded(data), thresholds).replications,
        "trimmed": lambda: rf(trimmed, thresholds).replications,
        "numba": lambda: baselines.numba_recorded(data, 0, 500, q, q, EPSILON, EPSILON, eta),
    }
    # On the same data, the baseline must stop where simprune does.
    assert cases["ours"]() == cases["trimmed"]() == cases["numba"]()
    times, target = medians(cases, rounds=15), by_path(avx512=1.2, avx2=1)
    spare = f"{1 - cases['ours']() / data[..., 0].size:.0%} of the rows"
    for case, rows in (("ours", spare), ("trimmed", "no row")):
        faster(f"Recorded, {rows} unused", times[case], "Numba loop", times["numba"], target)


def support():
    for p, tolerance in ((0.5, 0.02), (0.06, 0.01)):
        data = (np.random.default_rng(1).random((500, 40_000)) < p).astype(float)
        call = {"y": [p - tolerance, p + tolerance]}, tolerance

        def use(recorded, ends, call=call):
            return rf(recorded, *call, support=ends).replications

        times = medians(
            {
                ends: functools.partial(use, only_needed(data, *call, support=ends), ends)
                for ends in (None, (0, 1))
            }
        )
        costs(
            f"a step with support, p = {p}", times[0, 1], "a normal step", times[None], at_most=50
        )


def ratio():
    """The same replications, of a share of 100 or so customers, as a mean and as a ratio."""
    rng = np.random.default_rng(1)
    for length, systems in ((200, 5000), (20_000, 100)):
        customers = rng.poisson(100, (systems, length))
        both = np.stack([rng.binomial(customers, 0.3), customers], axis=-1).astype(float)
        data = {None: sp.Recorded(both[..., 0].copy()), "customers": sp.Recorded(both)}

        def use_all(per, data=data):
            constraints = [sp.AtMost("y", 1, per=per)]
            study = sp.Study(data[per], constraints=constraints, bounds="adaptive", workers=1)
            return study.replicate().replications

        times = medians({per: functools.partial(use_all, per) for per in data}, rounds=15)
        work = f"a ratio's step, {length:,} recorded runs a system"
        costs(work, times["customers"], "a mean's", times[None], at_most=3)


def vectorized():
    def draw(mean, rng, n):
        return rng.normal(mean, 1, n)

    def ours():
        return rf(sp.vectorized(draw), {"y": [-0.005, 0.005]}, 0.005, systems=[0] * 20)

    # The same kind of generator as the simulator gets, in large blocks.
    rng = np.random.Generator(np.random.Philox(1))
    times = medians(
        {
            "ours": lambda: ours().replications,
            "alone": lambda: sum(len(draw(0, rng, 8192)) for _ in range(600)),
        },
        9,
    )
    costs(
        "vectorized, long runs", times["ours"], "the simulator alone", times["alone"], at_most=1.5
    )
    study = ours()
    unused = 100 * (1 - study.replications / study.simulated)
    row(
        "vectorized, run ahead unused",
        f"{study.replications:,}",
        f"run: {study.simulated:,}",
        unused,
        at_most=25,
        unit="%",
    )


def plain():
    def simulator(mean, rng):
        return {"y": mean + rng.standard_normal()}

    rng, count = np.random.Generator(np.random.Philox(1)), 100_000
    bits, state = rng.bit_generator, rng.bit_generator.state

    def alone():
        for _ in range(count):
            simulator(0.0, rng)
        return count

    def set_state():
        for _ in range(count):
            bits.state = state
        return count

    times = medians(
        {
            "ours": lambda: (
                rf(simulator, {"y": [-EPSILON, EPSILON]}, systems=[0.0] * 30).replications
            ),
            "alone": alone,
            "state": set_state,
        },
        9,
    )
    costs(
        "plain simulator, overhead",
        times["ours"] - times["alone"],
        "setting a Philox state",
        times["state"],
        at_most=1.5,
    )


def thresholds():
    model = sp.models.Normal(np.zeros(1000))

    def ours(count):
        side = np.linspace(EPSILON, 5, count // 2)
        return rf(model, {"y1": np.append(-side, side)}).replications

    times = medians({10: lambda: ours(10), 10_000: lambda: ours(10_000)}, rounds=15)
    costs("10,000 thresholds", times[10_000], "10 thresholds", times[10], at_most=1.2)


def many_systems(systems):
    model = sp.models.Normal(np.random.default_rng(1).uniform(0, 4, (systems, 2)))
    return rf(model, {"y1": [1, 2, 3], "y2": [1, 2, 3]}, tolerance=0.25).replications


def million():
    times = medians({k: lambda k=k: many_systems(k) for k in (10**5, 10**6)}, rounds=3)
    costs("k = 1,000,000, s = 2", times[10**6], "k = 100,000", times[10**5], at_most=1.3)
    spaced = sp.models.Normal(0.2 * np.arange(10**6))

    def best():
        options = {"bounds": "adaptive", "seed": 1, "workers": 1, "progress": False}
        study = sp.Study(spaced, constraints=[sp.AtMost("y1", 0.2)], **options)
        return study.best("y1").replications

    seconds = medians({"best": best}, rounds=3)["best"]
    costs("best, k = 1,000,000, 0.2 apart", seconds, "the paper's check", times[10**6])
    if sys.platform == "linux":
        source = """
import numpy as np, simprune as sp
model = sp.models.Normal(np.random.default_rng(1).uniform(0, 4, (10**6, 2)))
study = sp.Study(model, constraints=[sp.AtMost(name, 0.25) for name in model.names], seed=1)
study.check({"y1": [1, 2, 3], "y2": [1, 2, 3]}).decisions
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
        kibibytes = int(subprocess.check_output([sys.executable, "-c", source]))
        row(
            "k = 1,000,000, peak memory of the process",
            "",
            "",
            kibibytes * 1024 / 1e6,
            at_most=280,
            unit=" MB",
        )


def search():
    model = sp.models.Normal(np.random.default_rng(0).uniform(0, 10, (1000, 5)))
    grids = {name: np.linspace(0.2, 10, 50) for name in model.names}

    def run(order):
        study = sp.Study(
            model,
            constraints=[sp.AtMost(name, 0.1) for name in model.names],
            seed=1,
            progress=False,
        )
        return (
            study.frontier(grids) if order == "frontier" else study.tighten(grids, order=order)
        ).complete

    for order, seconds in medians(
        {each: lambda each=each: run(each) for each in ("equal", "ranked", "violation", "frontier")}
    ).items():
        row(f"5 grids of 50, k = 1,000: {order}, in all", duration(seconds), "", seconds, unit=" s")


def compiled():
    model, policies = sp.compiled(baselines.inventory_replication), paper.model().policies[::250]
    times = medians(
        {
            "one": lambda: inventory_rf(model, 1, systems=policies),
            "two": lambda: inventory_rf(model, 2, systems=policies),
            "numba": lambda: numba_inventory_rf(policies),
        }
    )
    costs("compiled inventory", times["one"], "Numba loop", times["numba"], at_most=1.2)
    faster(
        "compiled inventory, two threads", times["two"], "one thread", times["one"], at_least=1.8
    )


def sleeping():
    """Threads that only wait show how well they are used, however few the cores."""
    if sys.platform == "win32":
        return
    usleep = ctypes.CDLL(None).usleep
    usleep.argtypes, usleep.restype = [ctypes.c_uint], ctypes.c_int

    @sp.compiled
    def model(microseconds, rng):
        usleep(microseconds)
        return rng.normal()

    def seconds(threads, microseconds=50_000):
        began = time.perf_counter()
        study = rf(model, {"y": [1e9]}, 1, workers=threads, systems=[microseconds] * 16)
        return (time.perf_counter() - began) / study.replications

    # The first run compiles. Sleeping is steady, so one run of each is enough.
    seconds(1, microseconds=0)
    times = {threads: seconds(threads) for threads in (1, 8)}
    faster("compiled 50 ms sleeper, 8 threads", times[8], "one thread", times[1], at_least=7)


def files():
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "results.csv"), np.arange(10**6)
        values = np.random.default_rng(1).normal(size=(2, len(rows)))
        pd.DataFrame(
            {"system": rows % 1000, "replication": rows // 1000, "a": values[0], "b": values[1]}
        ).to_csv(path, index=False)

        def tell():
            return sp.Study(
                None, systems=range(1000), constraints=[sp.AtMost(name, 1) for name in "ab"]
            ).tell(path) / len(rows)

        seconds = medians({"tell": tell}, rounds=3)["tell"]
    row("tell, a CSV file of a million rows, in all", duration(seconds), "", seconds, unit=" s")


if __name__ == "__main__":
    harness.run(
        [
            answer,
            normal,
            inventory,
            recommended,
            pairs,
            space,
            flow_line,
            recorded,
            support,
            ratio,
            vectorized,
            plain,
            thresholds,
            million,
            search,
            compiled,
            sleeping,
            files,
        ],
        sys.argv[1:],
    )

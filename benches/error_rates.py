"""Error rates and costs at the hardest thresholds, on outputs that are not normal.

Prints the figures in docs/reference/method.md. Run with `make error-rates`, or name one table.
"""

import argparse
import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

import numpy as np

import queues
import simprune as sp

ALPHA, BATCH, CUSTOMERS, LOAD = 0.05, 50, 20, 0.7
#: Studies a cell, by their number of systems; and for outputs that take many replications.
RUNS, FEWER_RUNS = {1: 2000, 100: 400, 1000: 100}, {1: 500, 100: 100, 1000: 30}


@dataclasses.dataclass(frozen=True)
class Output:
    name: str
    draw: Callable
    mean: float
    tolerance: float
    support: tuple | None = None
    #: Further options of the constraint, and of the study.
    declared: dict = dataclasses.field(default_factory=dict)
    options: dict = dataclasses.field(default_factory=dict)
    #: Makes a built-in model of so many such systems, which is far quicker than `draw`.
    model: Callable | None = None

    def mirrored(self):
        """1 - y, which keeps a 0/1 output one."""
        draw, name = self.draw, f"{self.name}, mirrored"
        return Output(
            name, lambda rng, n: 1 - draw(rng, n), 1 - self.mean, self.tolerance, self.support
        )


class Rates(NamedTuple):
    """Shares of studies, and the mean replications of a system."""

    wrong: float
    missed: float
    warned: float
    replications: float
    #: Wrong, with no warning.
    silent: float


def mm1_wait(rng, n):
    """The mean wait of consecutive customers, the first of whom meets the steady state."""
    wait = (rng.random(n) < LOAD) * rng.exponential(1 / (1 - LOAD), n)
    steps = rng.exponential(1, (CUSTOMERS - 1, n)) - rng.exponential(1 / LOAD, (CUSTOMERS - 1, n))
    # Lindley's recursion, solved: a wait is the walk less its lowest point below zero.
    walk = np.vstack([wait, steps]).cumsum(axis=0)
    return (walk - np.minimum.accumulate(np.minimum(walk, 0), axis=0)).mean(axis=0)


def bernoulli(p, tolerance):
    return Output(f"0/1, p = {p}", lambda rng, n: rng.random(n) < p, p, tolerance, (0, 1))


def lognormal(name, sigma, tolerance):
    return Output(
        name, lambda rng, n: rng.lognormal(0, sigma, n), math.exp(sigma**2 / 2), tolerance
    )


def jumps(share, rise=4):
    """A standard normal with a jump in a share of the runs, which raises its mean by `rise`."""
    return Output(
        f"jumps of {rise / share:g} in {share:.0%}",
        lambda rng, n: rng.normal(size=n) + rise / share * (rng.random(n) < share),
        rise,
        round(0.4 * rise, 9),
    )


def per_patient(name, output, tolerance):
    """Days are drawn from a fixed set, whose totals so give the exact ratio."""
    days = queues.varying_days()
    rows = np.c_[days[output], days["patients"]]
    ratio = rows[:, 0].sum() / rows[:, 1].sum()
    return Output(name, lambda rng, n: rows[rng.integers(len(rows), size=n)], ratio, tolerance)


def declaring(output, options=None, **declared):
    words = [f"`{name}={value!r}`" for name, value in {**declared, **(options or {})}.items()]
    name = ", ".join([output.name, *words]).replace("'", '"')
    return dataclasses.replace(output, name=name, declared=declared, options=options or {})


NORMAL = Output("normal", lambda rng, n: rng.normal(size=n), 0, 0.1)
SKEWED = [
    Output("exponential", lambda rng, n: rng.exponential(size=n), 1, 0.1),
    lognormal("lognormal", 1, 0.2),
    Output("M/M/1 wait", mm1_wait, LOAD / (1 - LOAD), 0.25),
    Output(
        "zero-inflated", lambda rng, n: (rng.random(n) < 0.2) * rng.exponential(size=n), 0.2, 0.05
    ),
]
COINS = [
    bernoulli(0.5, 0.05),
    bernoulli(0.06, 0.01),
    bernoulli(0.02, 0.01),
    bernoulli(0.001, 0.0005),
]
OUTPUTS = [NORMAL, *SKEWED, *COINS]
TOO_HEAVY = lognormal("lognormal, sigma = 1.5", 1.5, 0.9)
METHODS = {
    "adaptive": {"bounds": "adaptive"},
    "paper": {},
    "paper, batch": {"batch": BATCH},
    "paper, support": {},
}


def measure(output, method, systems, runs, is_drawn_ahead=False):
    support = output.support if "support" in method else None
    constraints = [sp.AtMost("y", output.tolerance, support=support, **output.declared)]
    thresholds = {"y": [output.mean - output.tolerance, output.mean + output.tolerance]}
    options = {"constraints": constraints, "alpha": ALPHA, "n0": 20, "verify": False, "workers": 1}
    options |= METHODS[method] | output.options

    def attempt(simulator, seed):
        study = sp.Study(simulator, systems=range(systems), seed=seed, **options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sp.GuaranteeWarning)
            return study, study.check(thresholds).decisions["y"], bool(caught)

    # A live simulator has no unused rows to warn of, and no forecast of the rows that are lacking.
    @mock.patch("simprune._doubts.unused_rows.contradictions", return_value=[])
    @mock.patch("simprune._simulators.shortfall.of_recorded", return_value="")
    def on_recorded(seed, length, *_):
        """Many systems run far quicker on data drawn beforehand, and lengthened where too short."""
        rng = np.random.default_rng(seed)
        data = np.split(output.draw(rng, systems * length).astype(float), systems)
        while True:
            study, decisions, is_warned = attempt(sp.Recorded(data), seed)
            if not len(short := np.flatnonzero((decisions < 0).any(axis=1))):
                return study, decisions, is_warned
            for system in short:
                data[system] = np.concatenate(
                    [data[system], output.draw(rng, 3 * len(data[system]))]
                )

    outcomes, cost = [], 500
    for seed in range(runs):
        if output.model is not None:
            study, decisions, is_warned = attempt(output.model(systems), seed)
        elif systems == 1 or cost > 20_000 or not is_drawn_ahead:
            simulator = sp.vectorized(lambda _, rng, n: output.draw(rng, n))
            study, decisions, is_warned = attempt(simulator, seed)
        else:
            study, decisions, is_warned = on_recorded(seed, int(1.5 * cost))
        low, high = (study._ledger.field(end, "y") for end in ("low", "high"))
        is_missed = ((low > output.mean) | (high < output.mean)).any()
        is_wrong, cost = (decisions != [0, 1]).any(), study.replications / systems
        outcomes.append((is_wrong, is_missed, is_warned, cost, is_wrong and not is_warned))
    return Rates(*np.mean(outcomes, axis=0))


def share(value):
    return f"**{value:.1%}**" if value > ALPHA else f"{value:.1%}"


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_tables(tables, usual, description):
    """The table that the command line names, or else the usual ones."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("table", nargs="?", choices=list(tables))
    chosen = parser.parse_args().table
    for name in [chosen] if chosen else usual:
        tables[name]()
        print()


def error_table(rows, scale, warnings_too=True):
    """Each row is an output with its numbers of studies."""
    names = [f"{systems:,} system{'s' * (systems > 1)}" for systems in RUNS]
    print_row("output", "tolerance", *names, *["warned"] * warnings_too, "replications a system")
    print_row("---", *["---:"] * (len(RUNS) + 2 + warnings_too))
    for output, sizes in rows:
        rates = [
            measure(output, "adaptive", k, math.ceil(scale * runs), sizes is not RUNS)
            for k, runs in sizes.items()
        ]
        print_row(
            output.name,
            output.tolerance,
            *(f"{share(each.wrong)}; {share(each.missed)}" for each in rates),
            *["; ".join(f"{each.warned:.0%}" for each in rates)] * warnings_too,
            "; ".join(f"{each.replications:,.0f}" for each in rates),
        )


def adaptive_table(scale):
    error_table([(output, RUNS) for output in [*OUTPUTS, TOO_HEAVY]], scale, warnings_too=False)


def declared_table(scale):
    fewest = {1: 150, 100: 30, 1000: 9}
    rows = [
        (declaring(TOO_HEAVY, tail="heavy"), FEWER_RUNS),
        (declaring(jumps(0.01), rare=0.01), fewest),
        *((declaring(jumps(share), rare=share), FEWER_RUNS) for share in (0.05, 0.2)),
        (declaring(per_patient("wait", "wait", 2), per="patients"), FEWER_RUNS),
        (declaring(per_patient("late share", "late", 0.02), per="patients"), fewest),
    ]
    error_table(rows, scale)


def normal_table(scale):
    normal = dataclasses.replace(NORMAL, model=lambda k: sp.models.Normal(np.zeros(k), names=["y"]))
    usual = {1: 1000, 100: 300, 1000: 200}
    sizes = {3: dict.fromkeys(RUNS, 1000), 5: usual, 20: usual}
    error_table([(declaring(normal, {"n0": n0}, tail="normal"), sizes[n0]) for n0 in sizes], scale)


def regime_table(scale):
    runs = {20: 200, 100: 100}
    print_row("output", *(f"{systems} systems" for systems in runs))
    print_row("---", *["---:"] * len(runs))
    for output in (jumps(share, rise) for rise in (1, 4) for share in (0.05, 0.1, 0.2)):
        rates = [
            measure(output, "adaptive", k, math.ceil(scale * n), True) for k, n in runs.items()
        ]
        print_row(output.name, *(f"{each.wrong:.1%}; {share(each.silent)}" for each in rates))


def warning_table(scale):
    """How often the manual's own problems, and a share well inside its limit, meet trouble."""

    def row(name, studies, is_trouble, **options):
        studies = math.ceil(scale * studies)
        made = (
            sp.Study(**options, bounds="adaptive", seed=seed, verify=False)
            for seed in range(studies)
        )
        print_row(name, share(np.mean([is_trouble(study) for study in made])), f"{studies:,}")

    def warns(call, *arguments):
        def is_trouble(study):
            with warnings.catch_warnings(record=True, action="always") as caught:
                getattr(study, call)(*arguments)
            return any(each.category is sp.GuaranteeWarning for each in caught)

        return is_trouble

    def bakery(plan, rng, n):
        demand = rng.poisson(100 - 15 * plan["price"], (7, n))
        sold = demand.clip(max=plan["loaves"]).mean(axis=0)
        return {"profit": plan["price"] * sold - plan["loaves"], "waste": plan["loaves"] - sold}

    print_row("problem", "share of studies", "studies")
    print_row("---", "---:", "---:")
    for k, runs, outputs in ((1, 100, OUTPUTS), (100, 10, OUTPUTS[:7])):
        runs = math.ceil(scale * runs)
        warned = np.mean([measure(each, "adaptive", k, runs, True).warned for each in outputs])
        name = f"the first {len(outputs)} outputs above are warned, at {k} system{'s' * (k > 1)}"
        print_row(name, share(warned), f"{runs * len(outputs):,}")
    row(
        "the README's clinic is warned",
        100,
        warns("best", "cost", {"wait": 10, "late": 0.1}),
        simulator=sp.vectorized(queues.clinic),
        systems=sp.grid(nurses=range(1, 7), rooms=range(2, 9)),
        constraints=[
            sp.AtMost("wait", 0.5),
            sp.AtMost("late", 0.01, support=(0, 1)),
            sp.AtMost("cost", known={"nurses": 300, "rooms": 80}),
        ],
    )
    row(
        "the Ciw example's queue is warned",
        100,
        warns("check", {"wait": [0.055, 0.2, 0.8]}),
        simulator=sp.vectorized(queues.counter),
        systems=[3, 4, 5, 6],
        constraints=[sp.AtMost("wait", 0.03)],
    )
    row(
        "the Optuna example's bakery is warned",
        100,
        warns("best", "profit", {"waste": 3}),
        simulator=sp.vectorized(bakery),
        systems=sp.grid(price=[3.5, 3.75, 4, 4.25], loaves=[36, 39, 42, 45]),
        constraints=[sp.AtLeast("profit", 1), sp.AtMost("waste", 0.25)],
    )
    row(
        "a share of 0.044 with sd 0.01 misses a limit of 0.05",
        1000,
        lambda study: study.check({"y": 0.05}).decisions["y"].item() != 1,
        simulator=sp.vectorized(lambda _, rng, n: rng.beta(0.044 * 420, 0.956 * 420, n)),
        systems=[0],
        constraints=[sp.AtMost("y", 0.01, support=(0, 1))],
    )


def width_table(_):
    """The first interval under tail="normal", as a multiple of Bonferroni's."""
    from scipy import stats

    counts = (3, 5, 10, 30)
    print_row("systems", *(f"{runs} runs" for runs in counts))
    print_row(*["---:"] * (1 + len(counts)))
    for systems in (1, 8, 100):
        cells = []
        for runs in counts:
            data = np.random.default_rng(1).normal(size=(systems, runs))
            study = sp.Study(sp.Recorded(data), constraints=[sp.AtMost("y", 1, tail="normal")])
            with warnings.catch_warnings(action="ignore", category=sp.GuaranteeWarning):
                study.check({"y": 0})
                first = study.intervals().iloc[0]
            theirs = 2 * stats.t.isf(ALPHA / systems / 2, runs - 1) * stats.sem(data[0])
            cells.append(f"{(first.high - first.low) / theirs:.3f}")
        print_row(systems, *cells)


def paper_table(scale):
    print_row("output", "wrong", "warned", "replications", "with `batch`", "with `support`")
    print_row("---", *["---:"] * 5)
    for output in OUTPUTS:
        methods = list(METHODS)[1 : 4 if output.support else 3]
        plain, *mended = (measure(output, each, 1, math.ceil(scale * RUNS[1])) for each in methods)
        cells = [f"{share(each.wrong)}; {each.replications:,.0f}" for each in mended]
        print_row(
            output.name,
            share(plain.wrong),
            f"{plain.warned:.0%}",
            f"{plain.replications:,.0f}",
            *[*cells, ""][:2],
        )


def cost_tables(scale):
    def cost(simulator, constraint, threshold, studies, **options):
        def by(bounds):
            made = (
                sp.Study(simulator, constraints=[constraint], bounds=bounds, seed=seed, **options)
                for seed in range(math.ceil(scale * studies))
            )
            return np.mean(
                [each.check({"y1": threshold}).replications / len(each.systems) for each in made]
            )

        with warnings.catch_warnings(action="ignore", category=sp.GuaranteeWarning):
            return f"{by('paper'):,.0f} / {by('adaptive'):,.0f}"

    print_row("systems", "tolerance ε", "d = 0", "d = ε", "d = 0.3", "d = 1")
    print_row(*["---:"] * 6)
    for k, tolerance in [(1, 0.05), (20, 0.05), (1000, 0.05), (20, 0.22)]:
        model, constraint = sp.models.Normal(np.zeros(k)), sp.AtMost("y1", tolerance)
        cells = [cost(model, constraint, d, 4000 / k, workers=1) for d in (0, tolerance, 0.3, 1)]
        print_row(f"{k:,}", tolerance, *cells)
    print()
    print_row("output", "tolerance", "thresholds", "paper / adaptive")
    print_row("---", *["---:"] * 3)
    narrow = Output(
        "a share with mean 0.9 and sd 0.05", lambda rng, n: rng.beta(31.5, 3.5, n), 0.9, 0.005
    )
    for output in [narrow, *COINS]:
        thresholds = (
            [0.88] if output is narrow else output.mean + output.tolerance * np.array([-1, 1])
        )
        simulator = sp.vectorized(lambda _, rng, n, output=output: output.draw(rng, n))
        constraint = sp.AtMost("y1", output.tolerance, support=(0, 1))
        cell = cost(simulator, constraint, thresholds, 1000, systems=[0], verify=False)
        print_row(output.name, output.tolerance, ", ".join(f"{q:g}" for q in thresholds), cell)


def main():
    tables = {
        "adaptive": adaptive_table,
        "declared": declared_table,
        "normal": normal_table,
        "regimes": regime_table,
        "warnings": warning_table,
        "widths": width_table,
        "paper": paper_table,
        "costs": cost_tables,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=list(tables))
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of studies")
    arguments = parser.parse_args()
    for name in [arguments.table] if arguments.table else tables:
        tables[name](arguments.scale)
        print()


if __name__ == "__main__":
    main()

"""What the search of a Space costs, and how often it errs.

Prints tables of docs/reference/benchmarks.md. `python benches/spaces.py` runs all but the errors;
name parts, such as `line` or `errors`, to run only those. `--seeds` overrides each part's number of
seeds.
"""

import argparse
import contextlib
import functools
import statistics
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import simprune as sp
from error_rates import print_row
from simprune._execution import Execution
from space_problems import Facility, Instance, Line

sys.path.append(str(Path(__file__).parent.parent / "examples"))


@contextlib.contextmanager
def searching_time():
    """The processor's seconds outside the runners, which simulate and take in the runs."""
    seconds, make = [-time.process_time()], Execution.runner

    def runner(*arguments):
        made = make(*arguments)
        advance = made.advance

        def timed(limit):
            seconds[0] += time.process_time()
            try:
                return advance(limit)
            finally:
                seconds[0] -= time.process_time()

        made.advance = timed
        return made

    with mock.patch.object(Execution, "runner", runner):
        yield seconds
    seconds[0] += time.process_time()


def measure(name, make, ask, target, seeds):
    """A row of the table. `make(seed=, verify=)` gives a study, and `ask` its complete answer."""
    studies, answers, seconds = [], [], 0.0
    for seed in range(1, seeds + 1):
        studies.append(make(seed=seed, verify=False))
        with searching_time() as spent:
            choice = ask(studies[-1])
        assert choice.complete
        answers.append(choice)
        seconds += spent[0]
    counts = [study.replications for study in studies]
    mean = statistics.mean(counts)
    costs = sorted(
        {each.to_frame().filter(regex="mean_(cost|agent_hours)").sum(axis=None) for each in answers}
    )
    print_row(
        name,
        seeds,
        f"{mean:,.0f} ({min(counts):,} to {max(counts):,})",
        f"{target:,}" + (" **missed**" if mean > target else ""),
        f"{statistics.mean(len(study.systems) for study in studies):,.0f}",
        ", ".join(f"{cost:,g}" for cost in costs),
        f"{1e6 * seconds / sum(counts):.0f}",
    )


def _lines(stations, top, target, seeds):
    for instance in (1, 2, 3):
        problem = Line(stations, top, instance)
        ask = functools.partial(sp.Study.best, objective="cost", limits={"wait": problem.limit})
        measure(f"line of {stations} stations, no. {instance}", problem.study, ask, target, seeds)


def line(seeds=20):
    _lines(6, 10, 5000, seeds)


def long_line(seeds=5):
    _lines(8, 18, 70_000, seeds)


def line_wait(seeds=20):
    for instance in (1, 2, 3):
        problem = Line(6, 10, instance)
        limits = {"cost": problem.least_cost(6)}
        ask = functools.partial(sp.Study.best, objective="wait", limits=limits)
        make = functools.partial(problem.study, 0.6)
        measure(f"line of 6 stations, no. {instance}, least wait", make, ask, 10_000, seeds)


def _call_centre(hours, target, seeds):
    import call_centre

    rates = [*call_centre.RATES, *(0.7 * rate for rate in call_centre.RATES)][:hours]
    make = functools.partial(call_centre.make_study, call_centre.make_model(rates), hours)
    ask = functools.partial(
        sp.Study.best, objective="agent_hours", limits=call_centre.limits(hours)
    )
    measure(f"call centre, {hours} hours", make, ask, target, seeds)


def call_centre_12(seeds=5):
    _call_centre(12, 80_000, seeds)


def call_centre_24(seeds=2):
    _call_centre(24, 250_000, seeds)


def facility(seeds=5):
    ask = functools.partial(sp.Study.best, objective="cost", limits={"stockout": 0.05}, gap=0.02)
    measure("FACSIZE-1, `gap=0.02`", Facility().study, ask, 300_000, seeds)


def against_optuna(seeds=3, days=20):
    """On the 12-hour call centre. Each of Optuna's trials simulates so many days."""
    import call_centre as example
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    warnings.simplefilter("ignore", FutureWarning)
    rates, model = np.array(example.RATES, float), example.make_model()

    def shares_of(roster, days, rng):
        counts = sum(example.day(np.array(roster, float), rates, rng) for _ in range(days))
        return counts[:12] / counts[12:]

    def by_optuna(sampler, seed, budget):
        def cost(trial):
            roster = [trial.suggest_int(f"h{hour}", 1, 30) for hour in range(12)]
            trial.set_user_attr("short", (0.8 - shares_of(roster, days, rng)).tolist())
            return sum(roster)

        rng = np.random.default_rng(seed)
        options = {"seed": seed, "constraints_func": lambda trial: trial.user_attrs["short"]}
        search = optuna.create_study(sampler=sampler(**options))
        search.optimize(cost, n_trials=budget // days)
        return search.best_params

    def by_simprune(seed, budget):
        study = example.make_study(model, seed=seed)
        choice = study.best("agent_hours", example.limits(), max_replications=budget)
        return study.systems[choice.leader]

    tpe = functools.partial(by_optuna, optuna.samplers.TPESampler)
    genetic = functools.partial(by_optuna, optuna.samplers.NSGAIISampler)
    methods = {"simprune's leader": by_simprune, "Optuna, NSGA-II": genetic}
    print_row("budget", "method", "agent-hours, by seed", "worst hour's true share")
    print_row("---:", "---", "---:", "---:")
    # TPE's own time grows with the square of its trials.
    for budget, more in ((10_000, {"Optuna, TPE": tpe}), (40_000, {})):
        for name, method in (methods | more).items():
            rosters = [list(method(seed, budget).values()) for seed in range(1, seeds + 1)]
            shares = [shares_of(each, 2000, np.random.default_rng(0)).min() for each in rosters]
            costs = ", ".join(str(sum(each)) for each in rosters)
            print_row(f"{budget:,}", name, costs, ", ".join(f"{share:.2f}" for share in shares))


def workers(seeds=1, pause=0.05):
    problem = Line(6, 10, 1)

    def sleeping(plan, rng):
        time.sleep(pause)
        return problem(plan, rng)

    seconds = {1: 0.0, 8: 0.0}
    for seed in range(1, seeds + 1):
        for count in seconds:
            began = time.perf_counter()
            with problem.study(simulator=sleeping, seed=seed, workers=count) as study:
                study.best("cost", {"wait": problem.limit})
            seconds[count] += time.perf_counter() - began
    print(
        f"With runs of {1000 * pause:g} ms, one worker takes {seconds[1]:.0f} s and eight take "
        f"{seconds[8]:.1f} s: {seconds[1] / seconds[8]:.1f} times as fast (target: 4)."
    )


def _has_false_direction(study):
    return bool((study.diagnose()["doubt"] == "false direction").any())


def errors(seeds=400):
    wrong = early = warned = listed = same = allowed = 0
    for seed in range(seeds):
        instance = Instance(seed)
        study = instance.study(seed=seed, verify=False)
        early += instance.is_wrong(instance.ask(study, max_replications=500))
        wrong += instance.is_wrong(choice := instance.ask(study))
        warned += _has_false_direction(study)
        if instance.costs.size <= 200:
            other = instance.ask(instance.study(listed=True, seed=seed, verify=False))
            is_same = instance.objective_of(choice) == instance.objective_of(other)
            listed, same = listed + 1, same + is_same
            allowed += not (is_same or instance.is_wrong(choice) or instance.is_wrong(other))
    print(
        f"Of {seeds} instances, {wrong} have a wrong answer or bound, {early} a wrong bound after "
        f"500 replications, and {warned} a doubt about a direction. Of the {listed} with at most "
        f"200 plans, {same} have the same objective as listing every plan, and {allowed} differ as "
        "the tolerances or the gap allow."
    )


def false_directions(seeds=600):
    changed = caught = warned = 0
    for seed in range(seeds):
        instance = Instance(seed, is_false=True)
        study = instance.study(seed=seed, verify=False)
        is_wrong, is_warned = instance.is_wrong(instance.ask(study)), _has_false_direction(study)
        changed, warned = changed + is_wrong, warned + is_warned
        caught += is_wrong and is_warned
    print(
        f"Of {seeds} instances with a false direction, {warned} are warned. It makes the answer or "
        f"the bound wrong in {changed}, of which {caught} are warned ({caught / changed:.0%})."
    )


TABLE = [line, long_line, line_wait, call_centre_12, call_centre_24, facility]
USUAL, ERRORS = [*TABLE, against_optuna, workers], [errors, false_directions]

if __name__ == "__main__":
    parts = {part.__name__: part for part in USUAL + ERRORS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seeds", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    chosen = [parts[name] for name in arguments.parts] or USUAL
    warnings.simplefilter("ignore", sp.GuaranteeWarning)
    if set(chosen) & set(TABLE):
        print_row(
            "problem", "seeds", "replications", "target", "plans run", "costs", "search, µs a run"
        )
        print_row("---", *["---:"] * 6)
    for part in chosen:
        print(end="" if part in TABLE else "\n")
        part(*filter(None, [arguments.seeds]))

"""Compares the scenarios of treat-sim's urgent care clinic with its base case.

Needs `pip install treat-sim`, the SimPy model by Thomas Monks and Alison Harper.
"""

from treat_sim.model import Scenario, single_run

import simprune as sp

SCENARIOS = {
    "base": {},
    "triage+1": {"n_triage": 2},
    "exam+1": {"n_exam": 4},
    "treat+1": {"n_cubicles_1": 2},
    "swap_exam_treat": {"n_triage": 2, "n_exam": 2},
    "short_exam": {"n_triage": 2, "n_exam": 2, "exam_mean": 12.0},
}
#: Minutes from arrival to discharge, for patients without trauma.
TIME = sp.AtMost("time", tolerance=2)


def clinic(changes, rng):
    # The model gives each source of chance a stream of its own, so its runs pair well.
    day = single_run(Scenario(**changes), rc_period=1140, random_no_set=sp.integer_seed(rng))
    return {"time": day["05_total_time(non-trauma)"], "throughput": day["09_throughput"]}


def main():
    options = {"constraints": [TIME], "paired": True}
    with sp.Study(clinic, systems=SCENARIOS, **options, seed=1, workers=2) as study:
        choice = study.best("time")
        print(choice, end="\n\n")
        # The published design has 50 runs of each scenario.
        study.replicate(50)
        table = study.runs()
        comparison = study.compare("base")
        print(comparison, end="\n\n")
    from_table = sp.Study(sp.Recorded(table, system="label"), **options).best("time")
    print(from_table)
    return choice, comparison, from_table


if __name__ == "__main__":
    main()

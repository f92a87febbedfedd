"""The leanest staffing of treat-sim's urgent care clinic that keeps two waits short.

Needs `pip install treat-sim`, the SimPy model by Thomas Monks and Alison Harper.
"""

from treat_sim.model import Scenario, single_run

import simprune as sp


def clinic(system, rng):
    day = single_run(Scenario(**system), rc_period=1140, random_no_set=sp.integer_seed(rng))
    return {
        "triage_wait": day["01a_triage_wait"],
        "exam_wait": day["03a_examination_wait"],
    }


def main():
    systems = sp.grid(n_triage=[1, 2], n_reg=2, n_exam=[3, 4, 5])
    constraints = [sp.AtMost("triage_wait", tolerance=4), sp.AtMost("exam_wait", tolerance=4)]
    with sp.Study(clinic, systems=systems, constraints=constraints, seed=1, workers=2) as study:
        limits = {"triage_wait": 12, "exam_wait": 14}
        feasible = [systems[index] for index in study.check(limits).feasible(limits)]
    leanest = min(feasible, key=lambda system: sum(system.values()))
    print(f"{len(feasible)} of {len(systems)} plans keep to {limits}; the leanest is {leanest}.")
    return feasible, leanest


if __name__ == "__main__":
    main()

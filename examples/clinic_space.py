"""The cheapest way to equip treat-sim's urgent care clinic, over all six of its resources.

Needs `pip install treat-sim`, the SimPy model by Thomas Monks and Alison Harper.
"""

from treat_sim.model import Scenario, single_run

import simprune as sp

PRICES = {
    "n_triage": 3,
    "n_reg": 2,
    "n_exam": 5,
    "n_cubicles_1": 4,
    "n_trauma": 8,
    "n_cubicles_2": 4,
}


def clinic(plan, rng):
    day = single_run(Scenario(**plan), rc_period=1140, random_no_set=sp.integer_seed(rng))
    return {"minor": day["05_total_time(non-trauma)"], "trauma": day["08_total_time(trauma)"]}


def main(**budget):
    # More of a resource can lengthen the next queue, but not a patient's whole stay. The two
    # kinds of patient share only triage, so the other path's resources are named both ways.
    minor, trauma = ["n_reg", "n_exam", "n_cubicles_1"], ["n_trauma", "n_cubicles_2"]
    constraints = [
        sp.AtMost("minor", tolerance=10, improves_with=True, worsens_with=trauma),
        sp.AtMost("trauma", tolerance=30, improves_with=True, worsens_with=minor),
        sp.AtMost("cost", known=PRICES),
    ]
    space = sp.Space(**dict.fromkeys(PRICES, range(1, 9)))
    with sp.Study(clinic, systems=space, constraints=constraints, seed=1, workers=2) as study:
        choice = study.best("cost", {"minor": 75, "trauma": 200}, **budget)
    print(choice)
    return study, choice


if __name__ == "__main__":
    main()

"""How many servers does a Ciw queue need? The M/M/c formula checks the answer.

Needs `pip install ciw`.
"""

import math
import statistics

import ciw

import simprune as sp

ARRIVALS, SERVICES = 2.0, 1.0
WARMUP, HORIZON, COOLDOWN = 20, 120, 20
TOLERANCE = 0.03


def queue(servers, rng):
    # Ciw has one global generator, so run it in processes and never on threads.
    ciw.seed(sp.integer_seed(rng))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ARRIVALS)],
        service_distributions=[ciw.dists.Exponential(SERVICES)],
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(HORIZON + COOLDOWN)
    records = simulation.get_all_records()
    return statistics.fmean(r.waiting_time for r in records if WARMUP < r.arrival_date < HORIZON)


def exact_wait(servers):
    """The mean wait in an M/M/c queue, by Erlang's C formula."""
    load = ARRIVALS / SERVICES
    busy = load**servers / math.factorial(servers) / (1 - load / servers)
    idle = sum(load**n / math.factorial(n) for n in range(servers))
    return busy / (idle + busy) / (servers * SERVICES - ARRIVALS)


def main():
    constraints = [sp.AtMost("wait", tolerance=TOLERANCE)]
    with sp.Study(queue, systems=[3, 4, 5, 6], constraints=constraints, seed=1, workers=2) as study:
        result = study.check({"wait": [0.055, 0.2, 0.8]})
    table = result.to_frame().assign(exact=lambda frame: frame["label"].map(exact_wait))
    print(table[["label", "exact", "threshold", "decision"]].rename(columns={"label": "servers"}))
    return table, study


if __name__ == "__main__":
    main()

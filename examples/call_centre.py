"""The fewest agent-hours with which a call centre answers 80% of each hour's calls in 20 seconds.

Twelve hours with 1 to 30 agents each make 5 x 10^17 rosters. More agents in any hour never make a
caller wait longer, and that lets `best` certify one of them. Needs `pip install numba`.
"""

import heapq

import numpy as np
from numba import literal_unroll, njit

import simprune as sp

RATES = (30, 50, 80, 110, 120, 100, 90, 100, 110, 80, 50, 30)  # calls an hour
SERVICE, PROMPT = 6 / 60, 20 / 3600  # in hours


@njit
def day(agents, rates, rng):
    """Each hour's calls that start promptly, and then each hour's calls."""
    hours = len(agents)
    counts = np.zeros(2 * hours)
    ends, start = [np.inf], 0.0  # when the calls under way end; when the last one started
    for hour in range(hours):
        arrival = hour + rng.exponential(1 / rates[hour])
        while arrival < hour + 1:
            start = max(start, arrival)
            while True:
                while ends[0] <= start:
                    heapq.heappop(ends)
                now = min(int(start), hours - 1)  # the last hour's agents stay on
                if len(ends) - 1 < agents[now]:
                    break
                start = min(ends[0], now + 1.0) if now < hours - 1 else ends[0]
            heapq.heappush(ends, start + rng.exponential(SERVICE))
            counts[hour] += start - arrival <= PROMPT
            counts[hours + hour] += 1
            arrival += rng.exponential(1 / rates[hour])
    return counts


def make_model(rates=RATES):
    hours, rates = tuple(f"h{hour}" for hour in range(len(rates))), np.array(rates, float)

    @sp.compiled
    def call_centre(roster, rng):
        agents, position = np.zeros(len(hours)), 0
        for hour in literal_unroll(hours):
            agents[position] = roster[hour]
            position += 1  # noqa: SIM113 (Numba unrolls only a bare loop)
        return day(agents, rates, rng)  # the constraints' outputs, and then their denominators

    return call_centre


def make_study(model, length=12, **options):
    hours = [f"h{hour}" for hour in range(length)]
    return sp.Study(
        model,
        systems=sp.Space(**dict.fromkeys(hours, range(1, 31))),
        constraints=[
            *(sp.AtLeast(f"prompt_{h}", 0.01, per=f"calls_{h}", improves_with=True) for h in hours),
            sp.AtMost("agent_hours", known=dict.fromkeys(hours, 1)),
        ],
        **options,
    )


def limits(length=12):
    return {f"prompt_h{hour}": 0.8 for hour in range(length)}


def main():
    study = make_study(make_model(), seed=1)
    print(study.best("agent_hours", limits(), max_replications=10_000))  # a good roster, soon
    print(choice := study.best("agent_hours", limits()))
    return study, choice


if __name__ == "__main__":
    main()

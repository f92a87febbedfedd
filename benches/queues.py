"""Queues that run many days at once, for the tables of errors."""

import functools

import numpy as np

DAYS = 100_000


def waits(arrivals, services, servers):
    """First come, first served. The arrays have a row per customer and a column per day."""
    free, days = np.zeros((arrivals.shape[1], servers)), np.arange(arrivals.shape[1])
    waited = np.empty_like(arrivals)
    for customer, (arrival, service) in enumerate(zip(arrivals, services, strict=True)):
        server = free.argmin(axis=1)
        waited[customer] = np.maximum(free[days, server] - arrival, 0)
        free[days, server] = arrival + waited[customer] + service
    return waited


@functools.cache
def varying_days():
    """Five servers take 20 minutes a patient. Eight hours bring 80, at a rate that varies by 25%
    from day to day. By day: the total wait, those who waited over 30 minutes, and the patients."""
    rng, parts = np.random.default_rng(0), []
    for _ in range(DAYS // 10_000):
        gaps = rng.exponential(6, (240, 10_000)) / rng.gamma(16, 1 / 16, 10_000)
        arrivals = gaps.cumsum(axis=0)
        came = arrivals < 480
        waited = came * waits(arrivals, rng.exponential(20, gaps.shape), 5)
        parts.append([waited.sum(axis=0), (waited > 30).sum(axis=0), came.sum(axis=0)])
    return dict(zip(("wait", "late", "patients"), np.hstack(parts), strict=True))


def clinic(plan, rng, n):
    """The README's."""
    nurses, rooms = np.zeros((n, plan["nurses"])), np.zeros((n, plan["rooms"]))
    days, waited = np.arange(n), []
    for arrival in rng.exponential(6, (80, n)).cumsum(axis=0):
        nurse, room = (days, nurses.argmin(axis=1)), (days, rooms.argmin(axis=1))
        start = np.maximum(arrival, np.maximum(nurses[nurse], rooms[room]))
        nurses[nurse] = done = start + rng.gamma(3, 5, n)
        rooms[room] = done + 8
        waited.append(start - arrival)
    return {"wait": np.mean(waited, axis=0), "late": np.mean(np.array(waited) > 20, axis=0)}


def counter(servers, rng, n):
    """That of examples/ciw_queue.py: the mean wait of the arrivals from time 20 to 120."""
    arrivals = rng.exponential(0.5, (320, n)).cumsum(axis=0)
    waited = waits(arrivals, rng.exponential(1, arrivals.shape), servers)
    return waited.mean(axis=0, where=(arrivals > 20) & (arrivals < 120))

"""Keeps a chore to a small share of the time."""

from collections import deque
from collections.abc import Callable
from time import perf_counter, thread_time


class Throttle:
    def __init__(self, interval: float, share: float, delay: float = 0.0) -> None:
        self._interval, self._share = interval, share
        self._due = perf_counter() + delay
        self._durations = deque([0.0] * 3, maxlen=3)

    def run_if_due(self, chore: Callable[[], object]) -> None:
        began = perf_counter()
        if began < self._due:
            return
        worked_before = thread_time()
        chore()
        worked, duration = thread_time() - worked_before, perf_counter() - began
        self._durations.append(duration)
        # Waiting counts only once it is the rule, so that one stall of a disk puts off no save.
        cost = max(min(worked, duration), min(self._durations))
        self._due = began + max(self._interval, cost / self._share)

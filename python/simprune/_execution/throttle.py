"""Keeps a chore to a small share of the time."""

from collections.abc import Callable
from time import perf_counter


class Throttle:
    def __init__(self, interval: float, share: float, delay: float = 0.0) -> None:
        self._interval, self._share = interval, share
        self._due = perf_counter() + delay

    def run_if_due(self, chore: Callable[[], object]) -> None:
        began = perf_counter()
        if began >= self._due:
            chore()
            self._due = began + max(self._interval, (perf_counter() - began) / self._share)

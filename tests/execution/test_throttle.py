"""The spacing of saves, on a clock that the test moves."""

import numpy as np
import pytest

from simprune._execution import throttle


@pytest.mark.parametrize(
    ("working", "waiting", "gaps"),
    [
        pytest.param(0, [0] * 5, [1, 1, 1, 1], id="quick"),
        pytest.param(0, [0.5, 0, 0.5, 0.5, 0], [1, 1, 1, 1], id="a disk that stalls at times"),
        pytest.param(0, [0.25, 0.25, 0.25, 0, 0], [1, 1, 4, 1], id="a disk that stays slow"),
        pytest.param(0.5, [0] * 5, [8, 8, 8, 8], id="much to write"),
    ],
)
def test_only_a_lasting_cost_spaces_a_chore_out(monkeypatch, working, waiting, gaps):
    clock, starts = {"wall": 0, "processor": 0}, []
    monkeypatch.setattr(throttle, "perf_counter", lambda: clock["wall"])
    monkeypatch.setattr(throttle, "thread_time", lambda: clock["processor"])

    def chore():
        starts.append(clock["wall"])
        clock["wall"] += working + waiting[len(starts) - 1]
        clock["processor"] += working

    spacing = throttle.Throttle(interval=1, share=1 / 16)
    while len(starts) < len(waiting):
        spacing.run_if_due(chore)
        clock["wall"] += 0.25
    assert np.diff(starts).tolist() == gaps

"""The three-station flow line: the usual large benchmark for choosing the best system."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from simprune import _validate
from simprune._asked.settings import Settings
from simprune._asked.simd import widest
from simprune._errors import InvalidValueError
from simprune._kernel import Source
from simprune._types import Floats

from ._tuples import TupleModel

_OUTPUTS = ("throughput",)
_TOTAL = 50


class Design(NamedTuple):
    s1: int
    s2: int
    s3: int
    b2: int
    b3: int


class FlowLine(TupleModel):
    """Three stations in series; a system is a design (s1, s2, s3, b2, b3) of whole numbers.

    Service is exponential at the rates s1, s2 and s3, and jobs always wait before the first
    station. Stations 2 and 3 hold b2 and b3 jobs, the one in service included, and a served job
    stays until the next station has room. A replication starts empty and drops `warmup` jobs;
    `throughput` is `jobs` divided by the time that so many more take to leave. The default
    designs are the 57,624 whose rates sum to 50, and whose buffers do too.
    """

    _kind = "flow_line"
    _form, _noun = Design, "designs"

    def __init__(
        self, designs: ArrayLike | None = None, warmup: int = 2000, jobs: int = 50
    ) -> None:
        self._designs = _all_designs() if designs is None else self._checked(designs, least=1)
        self._warmup = _validate.integer(warmup, "warmup", 0, 10**6)
        self._jobs = _validate.integer(jobs, "jobs", 2, 10**6)
        # The kernel knows the limits of its clocks.
        self._native((0, 0))

    def __repr__(self) -> str:
        return f"<FlowLine: {len(self._designs):,} designs, output throughput>"

    @property
    def names(self) -> tuple[str, ...]:
        """The outputs' names."""
        return _OUTPUTS

    @property
    def designs(self) -> tuple[tuple[int, ...], ...]:
        """The (s1, s2, s3, b2, b3) tuples, in the order of the systems."""
        return self._designs

    def exact_means(self) -> Floats:
        """The steady-state throughput by the Markov chain, of shape (designs, 1).

        The simulated output is a ratio, so its mean is higher: by about 2% with `jobs=50`.
        """
        designs = np.array(self._designs)
        # A line and its mirror image have one throughput, and a small b3 is quicker to solve.
        designs = np.where(designs[:, 3:4] < designs[:, 4:], designs[:, [2, 1, 0, 4, 3]], designs)
        distinct, places = np.unique(designs, axis=0, return_inverse=True)
        means = np.empty(len(distinct))
        for b2, b3 in np.unique(distinct[:, 3:], axis=0).tolist():
            chosen = (distinct[:, 3:] == (b2, b3)).all(axis=1)
            means[chosen] = _throughputs(distinct[chosen, :3].astype(np.float64), b2, b3)
        return means[places.reshape(-1, 1)]

    def _tuples(self) -> tuple[Any, ...]:
        return self._designs

    def _with_tuples(self, given: Any) -> Self:
        return type(self)(given, self._warmup, self._jobs)

    def _source(self, settings: Settings) -> Source:
        _validate.output_positions(settings.columns, _OUTPUTS, "The FlowLine model")
        return self._native(settings.streams)

    def _native(self, streams: tuple[int, int]) -> Source:
        path = widest()
        try:
            return Source.flow_line(self._designs, (self._warmup, self._jobs), streams, path)
        except ValueError as error:
            raise InvalidValueError(f"Cannot set up the FlowLine model: {error}.") from None

    def _parameters(self, founders: int) -> dict[str, Any]:
        return {**super()._parameters(founders), "warmup": self._warmup, "jobs": self._jobs}


def _all_designs() -> tuple[Design, ...]:
    return tuple(
        Design(s1, s2, _TOTAL - s1 - s2, b2, _TOTAL - b2)
        for s1 in range(1, _TOTAL - 1)
        for s2 in range(1, _TOTAL - s1)
        for b2 in range(1, _TOTAL)
    )


def _throughputs(rates: Floats, b2: int, b3: int) -> Floats:
    """For each row of rates.

    A state is the jobs between the ends of service 1 and 2, its level, and those between the ends
    of service 2 and 3, its phase. The levels are folded away one by one, from the top.
    """
    s1, s2, s3 = rates.T[:, :, None, None]
    phases = b3 + 2
    identity, finishes, passes_on = np.eye(phases), np.eye(phases, k=-1), np.eye(phases, k=1)
    down = s2 * passes_on
    # Per unit of time in a phase of this level: all time spent here and above, and the part of
    # it in which station 3 works. `unit` is the scale on which both are kept.
    own = np.column_stack([np.ones(phases), np.arange(phases) > 0])
    time, unit, returns = own + 0 * s1, np.ones_like(s1), 0 * down

    def leaving(moves: Floats, exits: Floats) -> Floats:
        moves = moves * (1 - identity)
        return np.asarray(identity * (moves + exits).sum(axis=2, keepdims=True) - moves)

    for level in range(b2, -1, -1):
        # In the last phase, station 2 also holds a job that is served.
        up = s1 * np.diag(level + (np.arange(phases) > b3) <= b2)
        above = up @ np.linalg.inv(leaving(s3 * finishes + returns, down))
        time, returns = unit * own + above @ time, above @ down
        scale = time.max(axis=(1, 2), keepdims=True)
        time, unit = time / scale, unit / scale
    balance = leaving(s3 * finishes + returns, 0 * down)
    balance[:, :, 0] = 1
    total, working = (np.linalg.inv(balance)[:, :1] @ time)[:, 0].T
    return np.asarray(rates[:, 2] * working / total)

"""Simulators that Numba compiles, to run on the kernel's threads."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from simprune._asked.settings import Settings
from simprune._asked.systems import Systems
from simprune._errors import MissingExtraError, SimulatorError
from simprune._kernel import Source
from simprune._state.runs import Rows

from .base import MOST_KEPT, Simulator, SourceSimulator, read_source
from .python import PlainSimulator, require_signature
from .system_table import SystemTable


class Compiled:
    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            from . import numba_bridge
        except ImportError as error:
            raise MissingExtraError.of("@sp.compiled", "numba", "numba") from error
        function = getattr(function, "py_func", function)
        require_signature(function, "system", "rng")
        functools.update_wrapper(self, function)
        self._bridge = numba_bridge.Bridge(function)

    def __call__(self, system: Any, rng: np.random.Generator) -> Any:
        return self._bridge.jitted(SystemTable.of([system]).item(0), rng)

    def _bind(self, systems: Systems, settings: Settings) -> "CompiledSimulator":
        return CompiledSimulator(self._bridge, systems, settings)


def compiled(function: Callable[..., Any]) -> Compiled:
    """Compiles `f(system, rng)` with Numba, to run on all cores without the GIL.

    `rng` is a NumPy Generator with the methods that Numba supports, on the streams of a plain
    simulator. Systems are numbers, or tuples, dicts or dataclasses of numbers. `f` returns a
    number, a tuple or array in constraint order, a named tuple or a dict.
    """
    return Compiled(function)


class CompiledSimulator(SourceSimulator):
    # The streams are those of the same function run as plain Python.
    kind = PlainSimulator.kind
    runs_user_code = True
    most_kept = MOST_KEPT

    def __init__(self, bridge: Any, systems: Systems, settings: Settings) -> None:
        super().__init__(systems, settings)
        self._bridge = bridge
        self.extend(systems)

    def extend(self, systems: Systems) -> None:
        bridge, settings, table = self._bridge, self.settings, SystemTable.of(systems.items)
        callback, self._names = bridge.callback(table, settings.columns)
        self.source = Source.compiled(
            callback.address,
            table.rows.ctypes.data,
            (callback, table),
            self._names,
            settings.seed,
            [settings.stream(system) for system in range(len(systems))],
        )
        self.systems, self._jitted, self._table = systems, bridge.jitted, table

    def rows(self, system: int, start: int, count: int) -> Rows:
        return read_source(self.source, self._names, system, start, count)

    read = Simulator.read

    def bad_value(self, system: int, replication: int, column: int, value: float) -> SimulatorError:
        """Compiled code cannot say why it failed, so the replication is run again from Python."""
        item = self._table.item(system)
        plain = PlainSimulator(lambda _, rng: self._jitted(item, rng), self.systems, self.settings)
        try:
            plain.read(system, replication, 1)
        except SimulatorError as error:
            return error
        return super().bad_value(system, replication, column, value)

"""The kinds of simulator, each bound to one study's systems, constraints and seed."""

from collections.abc import Iterable, Mapping
from typing import Any

from simprune._asked.constraints import Constraint
from simprune._asked.known_values import known_values
from simprune._asked.settings import Settings
from simprune._asked.systems import Systems
from simprune._errors import InvalidTypeError, InvalidValueError
from simprune._types import Floats
from simprune._validate import show

from .base import Model, Simulator
from .command import Command, CommandSimulator
from .compiled import Compiled
from .python import PlainSimulator, Vectorized, VectorizedSimulator


def systems_for(simulator: object, given: Any) -> Systems:
    if not isinstance(simulator, Model):
        if given is None:
            raise InvalidValueError(
                "systems is missing. Give the candidates as a list, a mapping, a frame or "
                "sp.grid(...)."
            )
        return Systems.of(given)
    own = simulator._systems()
    if given is None:
        return own
    named = Systems.of(given)
    if len(named) != len(own):
        raise InvalidValueError(
            f"{type(simulator).__name__} brings {len(own)} systems, but systems names "
            f"{len(named)}. Leave systems out, or give one for each."
        )
    return named


def known_for(
    simulator: object, constraints: Iterable[Constraint], systems: Systems, first: int = 0
) -> dict[str, Floats]:
    """As `known_values`, but a price may also name a column of a table."""
    found: dict[str, Floats] = {}
    for constraint in constraints:
        priced, prices = systems, constraint.known
        is_priced = isinstance(simulator, Model) and isinstance(prices, Mapping)
        if is_priced and (items := simulator._priced(list(prices))):  # type: ignore[attr-defined,arg-type]
            priced = Systems(items, [systems.name(index) for index in range(len(systems))])
        found |= known_values([constraint], priced, first)
    return found


def bind(simulator: object, systems: Systems, settings: Settings) -> Simulator:
    if isinstance(simulator, Model | Compiled):
        return simulator._bind(systems, settings)
    if isinstance(simulator, Command):
        return CommandSimulator(simulator, systems, settings)
    if isinstance(simulator, Vectorized):
        return VectorizedSimulator(simulator.__wrapped__, systems, settings)
    if isinstance(simulator, type) and issubclass(simulator, Model):
        raise InvalidTypeError(f"Pass a model, not its class: {simulator.__name__}(...).")
    if callable(simulator):
        return PlainSimulator(simulator, systems, settings)
    raise InvalidTypeError(
        "The simulator must be a function f(system, rng), a built-in model, sp.Command(args), "
        f"sp.Recorded(data) or None, not {show(simulator)}."
    )

"""The values of the constraints that need no simulation."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from simprune import _validate
from simprune._errors import InvalidValueError, SimpruneError
from simprune._types import Floats

from .constraints import Constraint
from .systems import Systems, parameters_of


@dataclass(frozen=True)
class LeftBehind:
    """Stands for a user's function where only its values are kept, as in a study file."""

    def __call__(self, system: object) -> NoReturn:
        raise InvalidValueError(
            "a study file holds its values and not the function. Make the study again with "
            "Study(..., path=...), giving the function"
        )

    def __repr__(self) -> str:
        return "<function>"


def known_values(
    constraints: Iterable[Constraint], systems: Systems, first: int = 0
) -> dict[str, Floats]:
    """By known constraint, the values of the systems from `first` on."""
    return {
        each.name: np.array([_value(each, systems, index) for index in range(first, len(systems))])
        for each in constraints
        if each.known is not None
    }


def _value(constraint: Constraint, systems: Systems, index: int) -> float:
    return known_value(constraint, systems.items[index], lambda: systems.describe(index))


def known_value(
    constraint: Constraint, system: Any, describe: Callable[[], str] | None = None
) -> float:
    known = constraint.known
    try:
        value = known(system) if callable(known) else _price(known or {}, system)
        return _validate.finite(value, "it")
    except Exception as error:
        raised = "" if isinstance(error, SimpruneError) else f"it raised {type(error).__name__}: "
        which = describe() if describe else system
        raise InvalidValueError(
            f"known= gives no {constraint.name!r} for {which}: {raised}"
            f"{str(error).rstrip('.')}. It must give a finite number for every system."
        ) from error


def _price(prices: Mapping[str, float], system: Any) -> float:
    parameters = parameters_of(system)
    for name in prices:
        if name not in parameters:
            hint = _validate.suggestion(name, list(parameters))
            raise InvalidValueError(f"it has no parameter {name!r}. {hint}")
    return math.fsum(
        price * _validate.finite(parameters[name], f"its {name!r}")
        for name, price in prices.items()
    )

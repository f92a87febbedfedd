"""The record of what a study has been asked."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simprune._types import FrozenDict

from .requests import BY_CALL, DEFAULT_MAX_POINTS, Combination, Request, Thresholds


@dataclass(frozen=True)
class Step:
    """One entry of `Study.history`.

    `call` is the method's name. `replications` and `seconds` are its cost, and `active` counts the
    systems active after it. The other fields are its arguments, where it has them: the limits of
    `best` are its `thresholds`, and `systems` holds indices.
    """

    call: str
    thresholds: Thresholds = dataclasses.field(default_factory=FrozenDict)
    order: str | tuple[Combination, ...] | None = None
    max_points: int = DEFAULT_MAX_POINTS
    replications: int = 0
    seconds: float = 0.0
    complete: bool = True
    active: int = 0
    objective: str | None = None
    within: Mapping[str, float] | None = None
    relative: bool | None = None
    systems: tuple[int, ...] | None = None
    tolerances: Mapping[str, float] | None = None
    count: int | tuple[int, ...] | None = None
    gap: float | None = None
    baseline: int | None = None
    names: tuple[str, ...] | None = None


def request_of(step: Step) -> Request:
    kind = BY_CALL[step.call]
    return kind(**{field.name: getattr(step, field.name) for field in dataclasses.fields(kind)})


def to_plain(step: Step) -> dict[str, Any]:
    return {
        name: value for name, value in vars(step).items() if value is not None or name == "order"
    }


def from_plain(plain: Mapping[str, Any]) -> Step:
    return Step(**_frozen(plain))


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return FrozenDict({key: _frozen(item) for key, item in value.items()})
    return tuple(map(_frozen, value)) if isinstance(value, list) else value

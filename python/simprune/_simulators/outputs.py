"""Picks the numbers out of what a Python simulator returns."""

import array
import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simprune import _units, _validate
from simprune._asked.systems import is_frame
from simprune._errors import SimpruneError
from simprune._state.runs import Rows
from simprune._types import Floats
from simprune._words import counted


class UnusableOutput(Exception):
    """`problem` completes a sentence whose subject is the output `name`, or the whole result."""

    def __init__(self, problem: str, name: str | None = None) -> None:
        super().__init__(problem)
        self.problem, self.name = problem, name


def row(result: Any, names: tuple[str, ...]) -> Sequence[float]:
    """One replication's values, in the order of `names`."""
    kind = type(result)
    try:
        if kind is dict:
            # This runs for every replication, and a loop is quicker than a comprehension.
            numbers = []
            for name in names:
                value = result[name]
                if type(value) not in _units.BARE:
                    return _floats([result[name] for name in names])
                numbers.append(float(value))
            return numbers
        if kind is float and len(names) == 1:
            return (result,)
        if (kind is tuple or kind is list) and len(result) == len(names):
            return _floats(result)
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    values = _by_name(result, names)
    if values is None:
        values = list(result) if _is_sequence(result) else [result]
        if result is None:
            raise UnusableOutput(f"is None. Return the outputs {list(names)}", names[0])
        if len(values) != len(names):
            raise UnusableOutput(
                f"is {_validate.show(result)}, which has {counted(len(values), 'value')} for the "
                f"{counted(len(names), 'output')} {list(names)}. Return one for each, or a dict"
            )
    return [_column(value, name, 1).item() for value, name in zip(values, names, strict=True)]


def numbers_of(result: Any, names: tuple[str, ...]) -> dict[str, float]:
    """One replication's values of `names`, and then its other outputs that are numbers."""
    found = dict(zip(names, row(result, names), strict=True))
    return found | {name: column.item() for name, column in _others(result, names, 1).items()}


def block(result: Any, names: tuple[str, ...], count: int) -> Rows:
    """`count` replications, with the other outputs that have a number for each."""
    values, others = _block(result, names, count), _others(result, names, count)
    joined = np.column_stack([values, *others.values()]) if others else values
    return Rows((*names, *others), joined)


def _others(result: Any, names: tuple[str, ...], count: int) -> dict[str, Floats]:
    """No constraint names them, so what is not a number is passed over."""
    found = {}
    for name, values in (_named(result) or {}).items():
        if str(name) in names:
            continue
        # A list of waits is no output in the runs where it happens to have one item.
        is_list = isinstance(values, list | tuple) or getattr(values, "ndim", 0) > 0
        if values is not None and not (count == 1 and is_list and not is_frame(result)):
            with contextlib.suppress(Exception):
                found[str(name)] = _column(values, str(name), count)
    return found


def _floats(values: Sequence[Any]) -> Sequence[float]:
    # pint itself converts a ratio to a float, and refuses any other quantity.
    if not _units.BARE.issuperset(map(type, values)) and _units.remedy(
        [value for value in values if not hasattr(value, "m_as")]
    ):
        raise TypeError
    return array.array("d", values)


def _block(result: Any, names: tuple[str, ...], count: int) -> Floats:
    out = np.empty((count, len(names)))
    columns = _by_name(result, names)
    if columns is None and type(result) is tuple and len(result) == len(names) != count:
        columns = list(result)
    if columns is not None:
        for position, name in enumerate(names):
            out[:, position] = _column(columns[position], name, count)
        return out
    if type(result) is tuple and len(result) == len(names) == count:
        raise UnusableOutput("is a tuple that could be rows or columns. Return a dict of arrays")
    values = _numbers(result, None)
    if values.shape != out.shape and (values.shape, len(names)) != ((count,), 1):
        raise UnusableOutput(
            f"has the shape {values.shape}. Return the shape {out.shape}, with a column for "
            f"each of {list(names)}, or a dict of arrays"
        )
    out[:] = values.reshape(out.shape)
    return out


def _is_sequence(result: object) -> bool:
    return not isinstance(result, str | bytes | set | frozenset) and np.iterable(result)


def _named(result: Any) -> Mapping[Any, Any] | None:
    if isinstance(result, np.ndarray) and result.dtype.names is None:
        return None
    if is_frame(result):
        return {column: result[column] for column in result.columns}
    if isinstance(result, np.ndarray | np.void):
        return {field: result[field] for field in result.dtype.names or ()}
    if hasattr(result, "_asdict"):
        return dict(result._asdict())
    if dataclasses.is_dataclass(result):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return _validate.as_mapping(result)


def _by_name(result: Any, names: tuple[str, ...]) -> list[Any] | None:
    if (named := _named(result)) is None:
        return None
    for name in names:
        if name not in named:
            hint = _validate.suggestion(name, list(named)).rstrip(".")
            raise UnusableOutput(f"is missing from the result. {hint}", name)
    return [named[name] for name in names]


def _numbers(values: object, name: str | None) -> Floats:
    if remedy := _units.remedy(values):
        raise UnusableOutput(
            f"is {_validate.show(values)}, which has a unit. Return a plain number in the unit of "
            f"the thresholds: {remedy}",
            name,
        )
    try:
        return _validate.array(values, "the outputs")
    except SimpruneError as error:
        # A None among many values is an error only if its replication is ever needed.
        if isinstance(values, list | np.ndarray) and np.iterable(values):
            filled = [np.nan if value is None else value for value in values]
            if all(isinstance(value, int | float | np.number) for value in filled):
                return np.array(filled, dtype=np.float64)
        raise UnusableOutput(f"is {_validate.show(values)}, not numeric", name) from error


def _column(values: object, name: str, count: int) -> Floats:
    column = _numbers(values, name)
    if column.size != count or column.ndim > 1 + (column.shape == (count, 1)):
        wanted = "one number" if count == 1 else f"{count} numbers"
        raise UnusableOutput(f"has the shape {column.shape}. Return {wanted}", name)
    return column.reshape(count)

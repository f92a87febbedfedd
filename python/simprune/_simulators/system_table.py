"""Systems as one NumPy array, which compiled code can read."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simprune._errors import InvalidTypeError
from simprune._validate import refuse_units, show


@dataclasses.dataclass(frozen=True)
class SystemTable:
    """One record per system. `form` says how the simulator receives it."""

    rows: NDArray[Any]
    #: "record", read by name; "tuple"; "named", a named tuple; or "single", a number or an array.
    form: str
    #: The class of named tuples.
    named: Any = None

    @classmethod
    def of(cls, items: Sequence[Any]) -> "SystemTable":
        split = [_fields(item) for item in items]
        form, first = split[0]
        for index, (other_form, fields) in enumerate(split):
            if other_form != form or fields.keys() != first.keys():
                raise InvalidTypeError(
                    f"A compiled simulator needs systems of one form, but one is "
                    f"{show(items[index])} and the first is {show(items[0])}."
                )
        columns = {name: _column([fields[name] for _, fields in split], name) for name in first}
        layout = [(name, column.dtype, column.shape[1:]) for name, column in columns.items()]
        rows = np.zeros(len(items), np.dtype(layout, align=True))
        for name, column in columns.items():
            rows[name] = column
        return cls(rows, form, type(items[0]) if form == "named" else None)

    def item(self, index: int) -> Any:
        record = self.rows[index].copy()
        if self.named is not None:
            return self.named(*record)
        return {"record": record, "tuple": tuple(record), "single": record[0]}[self.form]


def _fields(item: Any) -> tuple[str, dict[str, Any]]:
    if hasattr(item, "_asdict"):
        return "named", item._asdict()
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        item = dataclasses.asdict(item)
    if isinstance(item, Mapping) and item:
        return "record", {str(name): value for name, value in item.items()}
    if isinstance(item, tuple) and item:
        return "tuple", {f"item{position}": value for position, value in enumerate(item)}
    return "single", {"value": item}


def _column(values: list[Any], name: str) -> NDArray[Any]:
    refuse_units(values, f"{name!r} in a compiled simulator's systems")
    try:
        column = np.array(values)
    except ValueError:
        column = np.array(None)
    if column.dtype.kind not in "biuf":
        raise InvalidTypeError(
            f"A compiled simulator's systems can hold only numbers, or arrays of one shape, but "
            f"{name!r} holds {show(values)}. Code each choice as a number."
        )
    return column

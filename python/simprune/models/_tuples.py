"""What the built-in models share whose systems are tuples of whole numbers."""

import hashlib
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from simprune import _validate
from simprune._asked.systems import Systems, is_frame
from simprune._errors import InvalidValueError
from simprune._simulators.base import Model


class TupleModel(Model):
    #: The named tuple of a system, and what several are called.
    _form: ClassVar[Any]
    _noun: ClassVar[str]

    @abstractmethod
    def _tuples(self) -> tuple[Any, ...]: ...

    @abstractmethod
    def _with_tuples(self, given: Any) -> Self:
        """The same model with other systems."""

    def _systems(self) -> Systems:
        return Systems(self._tuples())

    def _holding(self, given: object) -> Model:
        return self._with_tuples(given)

    def _gathered(self, parts: Sequence[tuple[Model, int]]) -> Model:
        return self._with_tuples([model._systems().items[index] for model, index in parts])

    def _parameters(self, founders: int) -> dict[str, Any]:
        content = np.array(self._tuples()[:founders], dtype="<i4").tobytes()
        return {self._noun: hashlib.sha256(content).hexdigest()[:16]}

    def _checked(self, given: Any, least: int = -(10**9)) -> tuple[Any, ...]:
        fields = self._form._fields
        given = (
            Systems.of(given).items if is_frame(given) and {*given.columns} == {*fields} else given
        )
        if isinstance(given, list | tuple):
            given = [
                [each[name] for name in fields]
                if isinstance(each, dict) and {*each} == {*fields}
                else each
                for each in given
            ]
        rows = _validate.finite_array(given, self._noun)
        if rows.ndim != 2 or rows.shape[1] != len(fields) or not len(rows):
            raise InvalidValueError(
                f"{self._noun} must be a list of ({', '.join(fields)}) tuples, not "
                f"{_validate.show(given)}."
            )
        what = f"Each number of the {self._noun}"
        return tuple(
            self._form(*(_validate.integer(value, what, least, 10**9) for value in row))
            for row in rows.tolist()
        )

"""What a kind of bounds says of itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from simprune._asked.settings import Settings
from simprune._state.ledger import Ledger
from simprune._types import Bools, Floats

#: As the reference takes them: a system's observation, mirrored to "at most" form, and then the
#: denominators as they are.
Observe = Callable[[int, int], Sequence[float]]


class Flag(NamedTuple):
    """The systems that have one kind of doubt on one constraint."""

    kind: str
    constraint: str
    systems: Bools
    #: How far from the sample mean the true one could be, if the doubt is well founded.
    reach: Floats | float = math.inf
    #: 1 if the true mean could only be higher, and -1 if only lower.
    side: int = 0
    #: One that fits the case better than its kind's.
    remedy: str | None = None


class Bounds(ABC):
    name: ClassVar[str]
    #: Whether a call sums up only the doubts that bear on its answer.
    weighs_doubts: ClassVar[bool]
    #: The sizes of first stage that a forecast compares.
    first_stages: ClassVar[tuple[int, ...]]
    #: In how many rounds a forecast's pilot goes deeper into the costliest systems.
    pilot_rounds: ClassVar[int]
    #: The meaning and the remedy of each kind of doubt, the most serious first.
    doubts: ClassVar[Mapping[str, tuple[str, str]]]

    @abstractmethod
    def flags(self, ledger: Ledger) -> Iterator[Flag]: ...

    def early_warning(self, ledger: Ledger) -> str | None:
        """What is worth knowing while a call is still under way."""
        return None

    @abstractmethod
    def assumptions(self, settings: Settings) -> str:
        """What the guarantee rests on, in words."""

    @abstractmethod
    def reference_states(self, settings: Settings, observe: Observe, index: int) -> Iterator[Any]:
        """A system's state in the reference, at each stage from the first on."""

    @abstractmethod
    def reference_fields(self, state: Any, column: int) -> dict[str, float]:
        """What the kernel's fields of these names should hold, besides mean, LB, UB and LAST."""

    def reference_difference(
        self, settings: Settings, one: Any, other: Any, column: int
    ) -> tuple[float, float] | None:
        """The interval of one state's mean less another's, where the reference has one."""
        return None

    @abstractmethod
    def reference_passes(
        self, settings: Settings, observe: Observe, index: int, q: Sequence[Sequence[float]]
    ) -> dict[str, tuple[list[list[int]], int]]:
        """By the reference's procedure, its decisions and how many observations it took."""


def mirrored_supports(settings: Settings) -> dict[int, tuple[float, float]]:
    return {
        column: each._mirrored_range(each.support)
        for column, each in enumerate(settings.outputs)
        if each.support is not None
    }

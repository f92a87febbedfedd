"""What a call tells of itself while it works."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback receives, a few times a second and once at the end.

    `replications` and `seconds` are this call's so far. Of the `active` systems, `open` are
    unsettled: in a search, at the combinations now being tested. In `best`, `leader` is the index
    of the best system so far, `label` its name, and `gap` the most by which another could beat it.
    """

    call: str
    replications: int
    seconds: float
    open: int
    active: int
    leader: int | None = None
    label: str | None = None
    gap: float | None = None


Callback = Callable[[Progress], object]


class Watcher(Protocol):
    """Follows one call."""

    def update(self, report: Callable[[], Progress], seconds: float) -> None: ...

    def close(self) -> None: ...

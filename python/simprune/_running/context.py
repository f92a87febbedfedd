"""What a result knows of where it came from."""

from dataclasses import dataclass

from simprune._asked.settings import Settings
from simprune._asked.systems import Systems


@dataclass(frozen=True)
class Context:
    """The study and the call that a result came from."""

    settings: Settings
    systems: Systems
    replications: int
    complete: bool
    active: int
    in_doubt: bool
    #: What to do about an incomplete call.
    advice: str
    #: A sentence for each doubt that bears on the result.
    doubts: tuple[str, ...] = ()
    #: What was understood of the data, in a sentence, where there is something to say.
    source: str = ""
    #: The systems that `exclude` has set aside.
    excluded: tuple[int, ...] = ()

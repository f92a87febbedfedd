"""Which random numbers the systems have in a study that reuses another's runs."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Ancestry:
    """A system keeps the stream that made its runs, wherever it stands in the new study."""

    #: How many systems the first study of the line began with, which fixes the integer seeds.
    founders: int
    #: The streams of the first systems.
    streams: Sequence[int]
    #: No earlier study had this stream or a later one. They go to the further systems.
    unused: int

    def stream(self, system: int) -> int:
        further = system - len(self.streams)
        return self.streams[system] if further < 0 else self.unused + further

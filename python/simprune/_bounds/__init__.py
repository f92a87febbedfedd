"""The kinds of bounds. Each has a twin of the same name in the kernel, which owns its state."""

from simprune._asked.settings import Settings

from .adaptive import Adaptive
from .base import Bounds
from .paper import Paper

_KINDS: dict[str, Bounds] = {kind.name: kind for kind in (Paper(), Adaptive())}


def of(settings: Settings) -> Bounds:
    return _KINDS[settings.bounds]

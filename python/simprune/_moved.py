"""Keeps old pickles loading. A pickle names the module of each class, and these have moved."""

import sys
from typing import Any

from ._asked.requests import BY_CALL

_MOVED = {
    "_constraints": "_asked.constraints",
    "_cross_check": "_shown.results.cross_check",
    "_known": "_state",
    "_known.verdicts": "_state.verdicts",
    "_ledger": "_asked.history",
    "_planning": "_shown.results.forecast",
    "_progress": "_running.progress",
    "_results": "_shown.results",
    "_results.base": "_shown.results.base",
    "_results.passes": "_shown.results.passes",
    "_results.searches": "_shown.results.searches",
    "_results.verdicts": "_state.verdicts",
    "_running.cross_check": "_shown.results.cross_check",
    "_running.planning": "_shown.results.forecast",
    "_running.simulators": "_simulators",
    "_running.simulators.command": "_simulators.command",
    "_running.simulators.compiled": "_simulators.compiled",
    "_running.simulators.python": "_simulators.python",
    "_running.simulators.recorded": "_simulators.recorded",
    "_running.simulators.streams": "_simulators.streams",
    "_settings": "_asked.settings",
    "_systems": "_asked.systems",
}


class Request:
    """There was one class for all calls. An old one turns into that of its call."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind = BY_CALL[state["call"]]
        vars(self).update({name: state[name] for name in state.keys() & kind.__dataclass_fields__})
        self.__class__ = kind  # type: ignore[assignment]


def keep_old_names() -> None:
    sys.modules["simprune._requests"] = sys.modules[__name__]
    for old, new in _MOVED.items():
        sys.modules[f"simprune.{old}"] = sys.modules[f"simprune.{new}"]

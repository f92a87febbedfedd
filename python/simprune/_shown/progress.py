"""Shows how a call is getting on."""

import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

from simprune._errors import InvalidTypeError
from simprune._running.progress import Callback, Progress
from simprune._validate import show
from simprune._words import rounded_up

_BAR_DELAY = 1.0


def watchers(progress: Callback | bool | None) -> Callable[[], "Display"]:
    """Makes a display for each call."""
    if progress is None or isinstance(progress, bool) or callable(progress):
        return lambda: Display(progress)
    raise InvalidTypeError(
        f"progress must be None, True, False or a function, not {show(progress)}."
    )


class Display:
    """Passes reports to the user's callback, or to a bar once the work has proved slow."""

    def __init__(self, progress: Callback | bool | None) -> None:
        self._progress = _is_watched() if progress is None else progress
        self._bar: Any = None

    def update(self, report: Callable[[], Progress], seconds: float) -> None:
        if callable(self._progress):
            self._progress(report())
        elif self._progress and seconds >= _BAR_DELAY:
            self._draw(report())

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _draw(self, progress: Progress) -> None:
        # A search does not know how many rounds are to come, so it has no share to show.
        is_pass = progress.call in ("check", "plan")
        if self._bar is None:
            with warnings.catch_warnings():
                # Without ipywidgets a notebook gets the text bar, which needs no warning.
                warnings.filterwarnings("ignore", message="IProgress not found")
                from tqdm.auto import tqdm

            layout = "{l_bar}{bar}| {n}/{total} systems" if is_pass else "{desc}:"
            self._bar = tqdm(
                desc=progress.call,
                total=progress.active if is_pass else None,
                bar_format=layout + " [{elapsed}{postfix}]",
                leave=False,
            )
        self._bar.n = progress.active - progress.open
        parts = [f"{progress.replications:,} replications", f"{progress.open:,} undecided"]
        if progress.label is not None:
            parts.append(f"best so far {progress.label[:40]}{'...' * bool(progress.label[40:])}")
        if progress.gap is not None and math.isfinite(progress.gap):
            parts.append(f"beatable by at most {rounded_up(progress.gap)}")
        self._bar.set_postfix_str(", ".join(parts))


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())

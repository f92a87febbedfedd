"""The plot of a comparison."""

from typing import TYPE_CHECKING

import numpy as np

from simprune import _validate
from simprune._errors import InvalidValueError
from simprune._shown.results import wording
from simprune._shown.results.comparison import Comparison
from simprune._words import amount

from ._common import (
    BLUE,
    GREY,
    VERMILION,
    axes_or_new,
    axis_title,
    plain_numbers,
    require,
    row_name,
    shortened,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 60
_WORDS = {"same": "the same", "open": "not decided"}
_STYLES = {
    "better": (BLUE, "o"),
    "same": (GREY, "s"),
    "worse": (VERMILION, "X"),
    "open": ("black", "D"),
}


def forest(
    comparison: Comparison, constraint: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Each system's difference from the baseline on one constraint, with its interval.

    The best come first, and the band around zero is the tolerance. Of more than 60 systems, it
    shows the best 60.
    """
    require(comparison, Comparison, "the result of Study.compare")
    context, names = comparison._context, comparison._request.names
    first = next((name for name in names if name in context.settings.output_names), names[0])
    name = first if constraint is None else _validate.choice(constraint, "constraint", names)
    measure, frame = context.settings.constraint(name), comparison.to_frame()
    frame = frame[(frame["constraint"] == name) & frame["difference"].notna()]
    if frame.empty:
        raise InvalidValueError(f"No system has a difference in {name!r} yet. Call compare again.")
    is_less_better = wording.better(measure) == "lower"
    shown = frame.sort_values("difference", ascending=is_less_better, kind="stable")[:_MOST_ROWS]

    is_new, ax, rows = ax is None, axes_or_new(ax), np.arange(len(shown))
    if is_new:
        ax.figure.figure.set_figheight(max(3.0, 1.6 + 0.27 * len(shown)))
    mean, low, high = (shown[part].to_numpy() for part in ("difference", "low", "high"))
    seen = np.concatenate([mean, low, high, [-measure.tolerance, measure.tolerance]])
    seen = seen[np.isfinite(seen)]
    margin = 0.05 * np.ptp(seen) or 1.0
    # An end that is not known yet runs to the edge.
    edges = seen.min() - margin, seen.max() + margin
    ax.axvspan(-measure.tolerance, measure.tolerance, color=GREY, alpha=0.15, linewidth=0)
    ax.axvline(0, color="black", linewidth=0.9)
    for verdict, (colour, marker) in _STYLES.items():
        if (own := (shown["verdict"] == verdict).to_numpy()).any():
            ends = np.clip([low[own], high[own]], *edges)
            ax.hlines(rows[own], *ends, color=colour, linewidth=4, alpha=0.4)
            ax.plot(mean[own], rows[own], marker, color=colour, label=_WORDS.get(verdict, verdict))
    ax.set_yticks(rows, [row_name(context.systems, index) for index in shown["system"].tolist()])
    baseline = shortened(context.systems.name(comparison.baseline))
    title = (
        f"Compared with {baseline}: {amount(100 * (1 - context.settings.alpha))}% joint intervals"
    )
    title += f", {len(shown)} of {len(frame):,}" * (len(shown) < len(frame))
    # The last row is left free for the legend.
    ax.set(
        xlim=edges, ylim=(len(shown) + 0.7, -0.7), title=title + " (in doubt)" * context.in_doubt
    )
    ax.set_xlabel(f"difference in {axis_title(measure)}, {wording.better(measure)} is better")
    plain_numbers(ax.xaxis)
    ax.legend(loc="lower center", ncols=4, fontsize="small", framealpha=1, columnspacing=1)
    return ax

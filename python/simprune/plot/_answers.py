"""Plots of a pass and of a frontier."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from simprune._asked import arguments, requests
from simprune._asked.constraints import Constraint
from simprune._errors import InvalidValueError
from simprune._shown.results.passes import Pass
from simprune._shown.results.searches import Frontier, Selection
from simprune._types import Floats
from simprune._words import amount, counted, joined, with_unit

from ._common import (
    BLUE,
    VERMILION,
    axes_or_new,
    axis_title,
    literal,
    plain_numbers,
    require,
    shortened,
    two_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The least distance between two numbered points, as a share of the frontier's span.
_SPACING = 0.07
_MOST_NUMBERED = 10


def counts(
    result: Pass,
    x: str | None = None,
    y: str | None = None,
    *,
    at: Mapping[str, float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A heat map of the feasible systems at each pair of a pass's thresholds: the paper's Table 6.

    Other constraints of the pass are held at the thresholds in `at`, or else at their loosest.
    """
    require(result, Pass, "the result of check")
    settings = result._context.settings
    grids = requests.tight_to_loose(result._thresholds, settings)
    rows, columns = two_of(list(grids), y, x)
    held = {name: grid[-1] for name, grid in grids.items() if name not in (rows, columns)}
    held |= arguments.combination(at, settings) if at else {}
    down = result._thresholds[rows]
    across = result._thresholds[columns] if columns else (None,)
    if len(down) * len(across) > 10**5:
        raise InvalidValueError(
            f"{len(down):,} by {len(across):,} thresholds are too many to draw. Check fewer."
        )
    meets = np.zeros_like(result._active)
    meets[result.feasible(held) if held else result._active] = True
    feasible = {
        name: (result.decisions[name][meets] == 1).astype(float) for name in (rows, columns) if name
    }
    table = feasible[rows].T @ (feasible[columns] if columns else np.ones((meets.sum(), 1)))

    ax = axes_or_new(ax)
    image = ax.imshow(
        table, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=max(table.max(), 1)
    )
    scale = ax.figure.colorbar(image, ax=ax, label="systems that meet the limits")
    scale.ax.locator_params(axis="y", integer=True)
    plain_numbers(scale.ax.yaxis)
    for axis, name, values in ((ax.yaxis, rows, down), (ax.xaxis, columns, across)):
        widest = max(len(amount(value or 0)) for value in values) if axis is ax.xaxis else 1
        ticks = (
            range(0, len(values), -(-len(values) // min(13, 48 // widest))) if name else range(0)
        )
        axis.set_ticks(ticks, [amount(values[tick] or 0) for tick in ticks])
        axis.set_label_text(_limit_title(settings.constraint(name)) if name else "")
    if len(down) <= 20 and len(across) <= 13:
        for (row, column), count in np.ndenumerate(table):
            colour = "white" if count > 0.55 * table.max() else "black"
            ax.text(
                column, row, f"{count:,.0f}", ha="center", va="center", color=colour, fontsize=8
            )
    notes = [
        f"{name} at {with_unit(q, settings.constraint(name).unit)}" for name, q in held.items()
    ]
    notes += ["incomplete"] * (not result.complete)
    ax.set_title(literal(", ".join(notes)))
    return ax


def frontier(
    result: Frontier, x: str | None = None, y: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The frontier's points on two constraints, with their systems' names and sample means.

    With more constraints, it leaves out the points that others match or beat on these two.
    """
    require(result, Frontier, "the result of frontier")
    names, settings = list(result._request.thresholds), result._context.settings
    x, y = two_of(names, x, y)
    if y is None:
        raise InvalidValueError(
            f"A frontier plot needs two constraints, and this one has only {x!r}."
        )
    is_new, ax, points = ax is None, axes_or_new(ax), _unbeaten(result, x, y)
    places = np.array([[(point.thresholds or {})[name] for name in (x, y)] for point in points])
    places = places.reshape(-1, 2)
    size = 6 if len(points) <= 30 else 3
    ax.step(*places.T, "o-", where="post", color=BLUE, markersize=size, label="tightest limits met")
    means = [[value for point in points for value in point._means[name]] for name in (x, y)]
    ax.plot(*means, "x", color=VERMILION, markersize=size, zorder=1.5, label="sample means")
    # The numbers go on the loose side, where no mean lies.
    offset = [settings.constraint(name)._mirrored(8.0) for name in (x, y)]
    for number, position in enumerate(_spaced(places), 1):
        ax.annotate(
            str(number),
            tuple(places[position]),
            xytext=(offset[0], offset[1]),
            textcoords="offset points",
            ha="center",
            va="center",
            color=BLUE,
        )
        first, *more = points[position].indices.tolist()
        name = shortened(result._context.systems.name(first))
        ax.plot([], [], " ", label=f"{number}: {name}" + f" and {len(more):,} more" * bool(more))
    ax.margins(0.12)
    notes = ["Incomplete frontier"] * (not result.complete)
    notes += ["No system meets the limits"] * (result.complete and not points)
    if points and (others := [name for name in names if name not in (x, y)]):
        notes.append(
            f"{len(points):,} of {counted(len(result.points), 'point')}: the tightest on these "
            f"two,\nwith {joined(others)} free to loosen"
        )
    across, up = (_limit_title(settings.constraint(name)) for name in (x, y))
    ax.set(xlabel=across, ylabel=up, title=literal("\n".join(notes)))
    plain_numbers(ax.xaxis, ax.yaxis)
    if is_new:
        ax.figure.figure.set_figwidth(8.5)
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    else:
        _legend_above_the_points(ax)
    return ax


def _limit_title(constraint: Constraint) -> str:
    return axis_title(constraint, constraint._words)


def _legend_above_the_points(ax: "Axes") -> None:
    """Outside the user's axes it could be cut off, so room is made inside."""
    legend = ax.legend(fontsize="x-small", loc="upper right")
    share = min(0.6, legend.get_window_extent().height / ax.get_window_extent().height)
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / (1 - share))


def _unbeaten(result: Frontier, x: str, y: str) -> list[Selection]:
    """From tight to loose on `x`. Of points that coincide here, the first."""

    def place(point: Selection) -> tuple[float, ...]:
        limits, settings = point.thresholds or {}, result._context.settings
        return tuple(settings.constraint(name)._mirrored(limits[name]) for name in (x, y))

    kept: list[Selection] = []
    for point in sorted(result.points, key=place):
        if not kept or place(point)[1] < place(kept[-1])[1]:
            kept.append(point)
    return kept


def _spaced(places: Floats) -> list[int]:
    """The positions of some points, spread along the frontier, whose numbers will not collide."""
    finite = np.flatnonzero(np.isfinite(places).all(axis=1))
    if len(finite) < 2:
        return [*map(int, finite)]
    shares, spacing = places / np.ptp(places[finite], axis=0), _SPACING
    while True:
        chosen = [int(finite[0])]
        for position in finite[1:].tolist():
            if np.hypot(*(shares[position] - shares[chosen[-1]])) >= spacing:
                chosen.append(position)
        if len(chosen) <= _MOST_NUMBERED:
            return chosen
        spacing *= 1.1

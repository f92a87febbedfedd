"""The plot of intervals."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from simprune import _validate
from simprune._asked import arguments
from simprune._asked.constraints import Constraint
from simprune._errors import InvalidValueError
from simprune._shown import close_calls
from simprune._shown.snapshots import Standings
from simprune._study import Study
from simprune._types import Bools, Floats, Ints
from simprune._words import amount, counted

from ._common import (
    BLUE,
    GREY,
    VERMILION,
    axes_or_new,
    axis_title,
    constraint_named,
    literal,
    plain_numbers,
    require,
    row_name,
    simulated_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_ROWS, _MOST_ROWS = 12, 200
_STYLES = {
    "feasible": ("meets all", BLUE, "o"),
    "open": ("not decided", VERMILION, "D"),
    "beaten": ("cannot win", GREY, "s"),
    "infeasible": ("misses a limit", GREY, "x"),
    "narrowly met": (close_calls.verdict(True, True).replace(", ", ",\n"), BLUE, "o"),
    "narrowly missed": (close_calls.verdict(False, True).replace(", ", ",\n"), GREY, "X"),
}


def intervals(
    study: Study,
    constraint: str | None = None,
    *,
    systems: Iterable[Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Systems' means and intervals on one constraint, with the limit of the last answer.

    `systems` are indices, from the top down. They default to a dozen at most: those of the last
    answer and their closest rivals. Marks show where each stands in that answer.
    """
    require(study, Study, "a Study")
    names = [each.name for each in study.constraints]
    name = (
        simulated_names(study)[0]
        if constraint is None
        else _validate.choice(constraint, "constraint", names)
    )
    drawn, standings = constraint_named(study, name), study._standings()
    answer, count = standings.answer, len(study.systems)
    if systems is None:
        shown = _closest(standings, name, constraint_named(study, answer.objective or name))
    else:
        shown = np.array(arguments.indices(systems, study._systems), np.int64)
        if not 0 < len(shown) <= _MOST_ROWS:
            raise InvalidValueError(
                f"systems must hold 1 to {_MOST_ROWS} indices, not {len(shown):,}. "
                "For more, use study.intervals()."
            )
    mean, low, high = (each[shown] for each in standings.intervals.values[name])
    if np.isnan(mean).all():
        raise InvalidValueError(
            f"None of these systems has an estimate of {name!r} yet. Call study.estimate first."
        )

    groups = _groups(study, standings, shown)
    has_close = bool((groups["narrowly met"] | groups["narrowly missed"]).any())
    is_new, ax, rows = ax is None, axes_or_new(ax), np.arange(len(shown))
    if is_new:
        ax.figure.figure.set_figheight(max(3.0, 1.6 + 0.27 * len(shown)) + 0.8 * has_close)
    limit = answer.limits.get(name, np.nan)
    seen = np.concatenate([mean, low, high, [limit]])
    seen = seen[np.isfinite(seen)]
    margin = 0.05 * np.ptp(seen) or drawn.tolerance or 1.0
    # An end that is not known yet runs to the edge.
    edges = seen.min() - margin, seen.max() + margin
    for group, (label, colour, marker) in _STYLES.items():
        if (own := groups[group] & ~np.isnan(mean)).any():
            ends = np.clip([low[own], high[own]], *edges)
            label, colour, marker = (label, colour, marker) if answer.limits else ("_", BLUE, "o")
            face = "white" if group.startswith("narrowly") else colour
            ax.hlines(rows[own], *ends, color=colour, linewidth=4, alpha=0.4)
            ax.plot(mean[own], rows[own], marker, color=colour, markerfacecolor=face, label=label)
    if np.isfinite(limit):
        words = literal(drawn._limit(limit))
        ax.axvline(limit, color="black", linestyle="--", linewidth=0.9, label=words)
    named = zip(shown.tolist(), np.isnan(mean).tolist(), strict=True)
    ax.set_yticks(rows, [_row_name(standings, *each) for each in named])
    title = f"{amount(100 * (1 - study.alpha))}% joint intervals"
    title = title if drawn.known is None else "Known values"
    title += f", {len(shown):,} of {counted(count, 'system')}" * (len(shown) < count)
    title += " (in doubt)" * bool(standings.in_doubt[shown].any())
    ax.set(xlim=edges, ylim=(len(shown) - 0.3, -0.7), xlabel=axis_title(drawn), title=title)
    ax.set_ylabel("system")
    plain_numbers(ax.xaxis)
    if answer.limits:
        legend = ax.legend(
            loc="lower center",
            ncols=2 if has_close else 5,
            fontsize="small",
            framealpha=1,
            columnspacing=1,
            handlelength=1,
            handletextpad=0.4,
        )
        # Room is made for it below the last row.
        share = min(0.6, legend.get_window_extent().height / ax.get_window_extent().height)
        ax.set_ylim((len(shown) + 0.4) / (1 - share) - 0.5, -0.7)
    return ax


def _groups(study: Study, standings: Standings, shown: Ints) -> dict[str, Bools]:
    """With the verdicts that were too close to call apart from the clear ones."""
    card = study._scorecard(shown, standings.answer.limits)
    groups = {group: marks[shown] for group, marks in standings.groups.items()}
    met, missed = (
        card.narrowly_met() & groups["feasible"],
        card.narrowly_missed() & groups["infeasible"],
    )
    clear = {"feasible": groups["feasible"] & ~met, "infeasible": groups["infeasible"] & ~missed}
    return {**groups, **clear, "narrowly met": met, "narrowly missed": missed}


def _row_name(standings: Standings, index: int, is_missing: bool) -> str:
    note = " (best)" * (index == standings.answer.choice) + " (not simulated)" * is_missing
    return row_name(standings.systems, index) + note


def _closest(standings: Standings, name: str, ranked_by: Constraint) -> Ints:
    """The feasible, the open, those that cannot win and the nearest misses, as in the report."""
    answer, values = standings.answer, standings.intervals.values
    merit = standings.worst_excess
    if answer.objective or not answer.limits:
        merit = ranked_by._mirrored(values[ranked_by.name][0])
    has_mean = answer.scope & ~np.isnan(values[name][0])

    def best_of(group: str, key: Floats) -> list[int]:
        own = np.flatnonzero(has_mean & standings.groups[group])
        return [*map(int, own[np.argsort(key[own], kind="stable")[:_USUAL_ROWS]])]

    misses = best_of("infeasible", standings.worst_excess)
    hopes = [index for group in ("feasible", "open", "beaten") for index in best_of(group, merit)]
    hopes = hopes[: _USUAL_ROWS - min(len(misses), _USUAL_ROWS // 3)]
    # Far misses would flatten the rest.
    is_crowded = hopes and np.count_nonzero(has_mean) > _USUAL_ROWS
    return np.array(hopes + misses[: _USUAL_ROWS // 3 if is_crowded else None], np.int64)

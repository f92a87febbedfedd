"""The plot of intervals."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from simprune import _validate
from simprune._asked import arguments
from simprune._doubts import diagnostics
from simprune._errors import InvalidValueError
from simprune._shown.last_answer import LastAnswer, last_answer
from simprune._state.ledger import Ledger
from simprune._state.verdicts import FEASIBLE, INFEASIBLE, OPEN, Verdicts
from simprune._study import Study
from simprune._types import Floats, Ints
from simprune._words import amount, counted

from ._common import BLUE, GREY, VERMILION, axes_or_new, literal, plain_numbers, require, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_ROWS, _MOST_ROWS = 12, 200
_STYLES = {
    FEASIBLE: ("meets all", BLUE, "o"),
    OPEN: ("open", VERMILION, "D"),
    INFEASIBLE: ("misses a limit", GREY, "x"),
}


def intervals(
    study: Study,
    constraint: str | None = None,
    *,
    systems: Iterable[int] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Systems' means and intervals on one constraint, with the limit of the last answer.

    `systems` are indices, from the top down. They default to a dozen at most: those of the last
    answer and their closest rivals. Marks show the verdict on all of that answer's limits.
    """
    require(study, Study, "a Study")
    ledger, settings = study._ledger, study._settings
    name = (
        settings.output_names[0]
        if constraint is None
        else _validate.choice(constraint, "constraint", settings.names)
    )
    answer, count = last_answer(ledger), len(ledger.systems)
    verdicts = np.full(count, OPEN)
    if answer.limits:
        verdicts[:] = Verdicts.of(ledger).jointly(answer.limits)
    if systems is None:
        shown = _closest(ledger, answer, verdicts, name)
    else:
        shown = np.array(arguments.indices(systems, count), np.int64)
        if not 0 < len(shown) <= _MOST_ROWS:
            raise InvalidValueError(
                f"systems must hold 1 to {_MOST_ROWS} indices, not {len(shown):,}. "
                "For more, use study.intervals()."
            )
    mean, low, high = (each[shown] for each in (ledger.field("mean", name), *ledger.interval(name)))
    if np.isnan(mean).all():
        raise InvalidValueError(
            f"None of these systems has an estimate of {name!r} yet. Call study.estimate first."
        )

    is_new, ax, rows = ax is None, axes_or_new(ax), np.arange(len(shown))
    if is_new:
        ax.figure.figure.set_figheight(max(3.0, 1.6 + 0.27 * len(shown)))
    limit = answer.limits.get(name, np.nan)
    seen = np.concatenate([mean, low, high, [limit]])
    seen = seen[np.isfinite(seen)]
    margin = 0.05 * np.ptp(seen) or settings.constraint(name).tolerance or 1.0
    # An end that is not known yet runs to the edge.
    edges = seen.min() - margin, seen.max() + margin
    for verdict, (label, colour, marker) in _STYLES.items():
        if (own := (verdicts[shown] == verdict) & ~np.isnan(mean)).any():
            ends = np.clip([low[own], high[own]], *edges)
            label, colour, marker = (label, colour, marker) if answer.limits else ("_", BLUE, "o")
            ax.hlines(rows[own], *ends, color=colour, linewidth=4, alpha=0.4)
            ax.plot(mean[own], rows[own], marker, color=colour, label=label)
    if np.isfinite(limit):
        words = f"{settings.constraint(name)._words} {amount(limit)}"
        ax.axvline(limit, color="black", linestyle="--", linewidth=0.9, label=words)
    named = zip(shown.tolist(), np.isnan(mean).tolist(), strict=True)
    ax.set_yticks(rows, [_row_name(ledger, answer, *each) for each in named])
    title = f"{amount(100 * (1 - settings.alpha))}% joint intervals"
    title = title if name in settings.output_names else "Known values"
    title += f", {len(shown):,} of {counted(count, 'system')}" * (len(shown) < count)
    title += " (in doubt)" * bool(diagnostics.doubts(ledger, np.isin(np.arange(count), shown)))
    # The last row is left free for the legend.
    ax.set(xlim=edges, ylim=(len(shown) + 0.7, -0.7), xlabel=literal(name), title=title)
    ax.set_ylabel("system")
    plain_numbers(ax.xaxis)
    if answer.limits:
        ax.legend(loc="lower center", ncols=4, fontsize="small", framealpha=1, columnspacing=1)
    return ax


def _row_name(ledger: Ledger, answer: LastAnswer, index: int, is_missing: bool) -> str:
    note = " (best)" * (index == answer.choice) + " (not simulated)" * is_missing
    return shortened(str(ledger.systems.label(index))) + note


def _closest(ledger: Ledger, answer: LastAnswer, verdicts: Ints, name: str) -> Ints:
    """The choice, the feasible, the open and the nearest misses, as in the report."""
    settings = ledger.settings

    def oriented(name: str) -> Floats:
        return settings.constraint(name)._mirrored(ledger.field("mean", name))

    excess = np.full(len(verdicts), -np.inf)
    for each, limit in answer.limits.items():
        if np.isfinite(limit):
            constraint = settings.constraint(each)
            scale = max(abs(limit), constraint.tolerance) or 1.0
            excess = np.maximum(excess, (oriented(each) - constraint._mirrored(limit)) / scale)
    merit = oriented(answer.objective or name) if answer.objective or not answer.limits else excess
    has_mean = answer.scope & ~np.isnan(ledger.field("mean", name))

    def best_of(verdict: int, key: Floats) -> list[int]:
        own = np.flatnonzero(has_mean & (verdicts == verdict))
        return [*map(int, own[np.argsort(key[own], kind="stable")[:_USUAL_ROWS]])]

    misses = best_of(INFEASIBLE, excess)
    choice = [] if answer.choice is None else [answer.choice]
    hopes = list(dict.fromkeys(choice + best_of(FEASIBLE, merit) + best_of(OPEN, merit)))
    hopes = hopes[: _USUAL_ROWS - min(len(misses), _USUAL_ROWS // 3)]
    # Far misses would flatten the rest.
    is_crowded = hopes and np.count_nonzero(has_mean) > _USUAL_ROWS
    return np.array(hopes + misses[: _USUAL_ROWS // 3 if is_crowded else None], np.int64)

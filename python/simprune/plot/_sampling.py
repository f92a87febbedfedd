"""Plots of how a study sampled."""

from typing import TYPE_CHECKING

import numpy as np

from simprune import _validate
from simprune._study import Study
from simprune._types import Ints
from simprune._words import counted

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
    simulated_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bounds(
    study: Study, index: int, constraint: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """One system's mean, LB and UB over its replications, with the thresholds tested so far.

    This is the paper's Figures 1 and 2. It is drawn from `study.observations`.
    """
    require(study, Study, "a Study")
    index = _validate.integer(index, "The system's index", 0, len(study.systems) - 1)
    names = simulated_names(study)
    name = (
        names[0]
        if constraint is None
        else _validate.choice(constraint, "simulated constraint", names)
    )
    trace = study._trace(index, name)
    stages, mean, lower, upper = trace.replications, trace.mean, trace.lower, trace.upper

    ax = axes_or_new(ax)
    marker = "o" if len(stages) == 1 else ""
    ax.step(stages, upper, where="post", color=VERMILION, marker=marker, label="UB")
    ax.plot(stages, mean, color="black", linewidth=0.8, marker=marker, label="sample mean")
    ax.step(stages, lower, where="post", color=BLUE, linestyle="--", marker=marker, label="LB")
    # The first bounds are far wider than the last, and would flatten the part that decides.
    late = len(stages) // 8
    seen = np.concatenate([lower[late:], mean[late:], upper[late:]])
    low, high = seen[np.isfinite(seen)].min(), seen[np.isfinite(seen)].max()
    margin = 0.05 * (high - low) + constraint_named(study, name).tolerance
    ax.set_ylim(low - margin, high + margin)
    tested = {q for step in study.history for q in step.thresholds.get(name, ())}
    for number, q in enumerate(q for q in sorted(tested) if low - margin <= q <= high + margin):
        ax.axhline(q, color=GREY, linestyle=":", linewidth=0.9, label="_" * number + "thresholds")
    ax.set(
        xlabel="replications",
        ylabel=axis_title(constraint_named(study, name)),
        title=literal(trace.title),
    )
    plain_numbers(ax.xaxis, ax.yaxis)
    ax.legend()
    return ax


def replications(study: Study, *, ax: "Axes | None" = None) -> "Axes":
    """The replications that each system has consumed, on a logarithmic scale."""
    require(study, Study, "a Study")
    ax, systems = axes_or_new(ax), study.summary().drop_duplicates("system")
    consumed, is_active = systems["r"].to_numpy(), systems["active"].to_numpy()
    size = 6 if len(consumed) <= 200 else 2.5
    for chosen, style, colour, label in (
        (~is_active, "x", GREY, "pruned"),
        (is_active, "o", BLUE, "active"),
    ):
        if chosen.any():
            ax.plot(
                np.flatnonzero(chosen),
                consumed[chosen],
                style,
                color=colour,
                markersize=size,
                label=label,
            )
    if consumed.all():
        ax.set_yscale("log")
    else:
        ax.set_yscale("symlog", linthresh=consumed[consumed > 0].min(initial=10), linscale=0.4)
    ax.locator_params(axis="x", integer=True)
    _label_counts(ax, consumed)
    ax.set(
        xlabel="system, by index",
        ylabel="replications",
        title=f"{counted(study.replications, 'replication')} in all",
    )
    if not is_active.all():
        ax.legend()
    return ax


def _label_counts(ax: "Axes", consumed: Ints) -> None:
    """A logarithmic axis labels only powers of ten, of which it may span none."""
    least, most = max(consumed[consumed > 0].min(initial=10**18), 1), max(consumed.max(), 1)
    least = min(least, most)
    factors = (1,) if most > 1000 * least else (1, 2, 5)
    rounds = [factor * 10**power for power in range(19) for factor in factors]
    first, last = np.searchsorted(rounds, least, "right") - 1, np.searchsorted(rounds, most)
    ax.set_yticks([0] * (not consumed.all()) + rounds[first : last + 1])
    ax.set_yticks([], minor=True)
    plain_numbers(ax.xaxis, ax.yaxis)

"""Plots of how a study sampled."""

from typing import TYPE_CHECKING

import numpy as np

from simprune import _validate
from simprune._errors import InvalidValueError
from simprune._running.cross_checking import replay, shown_state
from simprune._study import Study
from simprune._types import Ints
from simprune._words import counted

from ._common import BLUE, GREY, VERMILION, axes_or_new, literal, plain_numbers, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STAGES = 10**6


def bounds(
    study: Study, index: int, constraint: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """One system's mean, LB and UB over its replications, with the thresholds tested so far.

    This is the paper's Figures 1 and 2. The system's observations are simulated again.
    """
    require(study, Study, "a Study")
    settings, systems = study._settings, study._ledger.systems
    index = _validate.integer(index, "The system's index", 0, len(systems) - 1)
    names = settings.output_names
    name = (
        names[0]
        if constraint is None
        else _validate.choice(constraint, "simulated constraint", names)
    )
    count = min(study._ledger.kernel.count(index) // settings.batch, _MOST_STAGES)
    if count < settings.n0:
        raise InvalidValueError(f"{systems.describe(index)} has no bounds yet. Run a check first.")
    _, states = replay(study._ledger, study.observations, index, count)
    shown = [shown_state(study._ledger, state, names.index(name)) for state in states]
    mean, lower, upper = (
        np.array([each[key] for each in shown]) for key in ("mean", "lower", "upper")
    )

    ax = axes_or_new(ax)
    stages = np.arange(settings.n0, count + 1) * settings.batch
    marker = "o" if len(stages) == 1 else ""
    ax.step(stages, upper, where="post", color=VERMILION, marker=marker, label="UB")
    ax.plot(stages, mean, color="black", linewidth=0.8, marker=marker, label="sample mean")
    ax.step(stages, lower, where="post", color=BLUE, linestyle="--", marker=marker, label="LB")
    # The first bounds are far wider than the last, and would flatten the part that decides.
    late = len(stages) // 8
    seen = np.concatenate([lower[late:], mean[late:], upper[late:]])
    low, high = seen[np.isfinite(seen)].min(), seen[np.isfinite(seen)].max()
    margin = 0.05 * (high - low) + settings.constraint(name).tolerance
    ax.set_ylim(low - margin, high + margin)
    tested = {q for step in study.history for q in step.thresholds.get(name, ())}
    for number, q in enumerate(q for q in sorted(tested) if low - margin <= q <= high + margin):
        ax.axhline(q, color=GREY, linestyle=":", linewidth=0.9, label="_" * number + "thresholds")
    ax.set(xlabel="replications", ylabel=literal(name), title=literal(systems.describe(index)))
    plain_numbers(ax.xaxis, ax.yaxis)
    ax.legend()
    return ax


def replications(study: Study, *, ax: "Axes | None" = None) -> "Axes":
    """The replications that each system has consumed, on a logarithmic scale."""
    require(study, Study, "a Study")
    ax, ledger = axes_or_new(ax), study._ledger
    consumed = ledger.kernel.counts()
    size = 6 if len(consumed) <= 200 else 2.5
    for chosen, style, colour, label in (
        (~ledger.active, "x", GREY, "pruned"),
        (ledger.active, "o", BLUE, "active"),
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
        xlabel="system",
        ylabel="replications",
        title=f"{counted(study.replications, 'replication')} in all",
    )
    if not ledger.active.all():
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

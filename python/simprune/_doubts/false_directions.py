"""Finds runs that contradict a direction on which the cuts of a Space rest."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from simprune._asked import trends
from simprune._state.ledger import Ledger
from simprune._words import joined, with_unit

KIND = "false direction"


class Contradiction(NamedTuple):
    constraint: str
    systems: tuple[int, int]
    meaning: str
    remedy: str


def contradictions(ledger: Ledger, names: Collection[str]) -> Iterator[Contradiction]:
    """Two intervals must lie apart, so true directions raise one in at most a share alpha of
    studies, and then only where two means are nearly equal."""
    settings, systems = ledger.settings, ledger.systems
    if (space := settings.space) is None:
        return
    for position, each in enumerate(settings.constraints):
        if each.name not in names or not (each.improves_with or each.worsens_with):
            continue
        own = trends.trends(each, space)
        pair = ledger.kernel.contradiction(position, trends.axes(space), own, systems.levels or ())
        if pair is None:
            continue
        means = ledger.field("mean", each.name)
        better, worse = (
            f"{systems.name(index)} ({with_unit(f'{means[index]:.4g}', each.unit)})"
            for index in pair
        )
        one, other = (systems.levels[index] for index in pair if systems.levels)
        axes = [repr(name) for name, a, b in zip(space.axes, one, other, strict=True) if a != b]
        suspects = axes[0] if len(axes) == 1 else f"whichever of {joined(axes)} can do harm"
        yield Contradiction(
            each.name,
            pair,
            f"goes against its declared directions: it is better for {better} than for {worse}, "
            "so good plans may have been ruled out",
            f"take {suspects} out of improves_with= and worsens_with=, and search again; a study "
            "with path= keeps its runs",
        )

"""Lets the study of a Space grow by the plans that its search, or its user, comes to."""

import functools
from collections.abc import Callable, Iterable

from simprune._asked import trends
from simprune._asked.known_values import known_values
from simprune._asked.requests import Best
from simprune._asked.systems import Levels
from simprune._kernel import Run
from simprune._simulators import interrupts

from .engine import Engine


def starter(engine: Engine, request: Best) -> Callable[[int | None], Run] | None:
    """What starts each round of a search within a budget; None if the systems are listed."""
    settings = engine.ledger.settings
    if settings.space is None:
        return None
    names = dict.fromkeys([request.objective, *request.limits])
    trends.require_searchable([*map(settings.constraint, names)], settings.space)
    return functools.partial(_start_round, engine, request)


def _start_round(engine: Engine, request: Best, budget: int | None) -> Run:
    ledger = engine.ledger
    if ledger.settings.ancestry and not ledger.kernel.total and not ledger.handed_on(request):
        _begin_with_reused_runs(engine, request)
    add(engine, (tuple(leg["plan"]) for leg in ledger.legs(request)))
    return ledger.start(request, budget)


def _begin_with_reused_runs(engine: Engine, request: Best) -> None:
    """They cost nothing, and the search would come back to few of their plans by itself."""
    ledger = engine.ledger
    counts = zip(
        ledger.systems.levels or (), engine.simulator.at_hand(ledger).tolist(), strict=True
    )
    legs = [{"plan": plan, "count": count, "watched": [], "bar": None} for plan, count in counts]
    ledger.unfinished[ledger.key(request)] = {"legs": legs, "answer": None}


def add(engine: Engine, plans: Iterable[Levels]) -> list[int]:
    """The plans' indices. Workers keep running, since each task brings its plans along."""
    ledger, space = engine.ledger, engine.ledger.settings.space
    assert space is not None
    places = {plan: index for index, plan in enumerate(ledger.systems.levels or ())}
    first = len(places)
    indices = [places.setdefault(plan, len(places)) for plan in plans]
    if new := list(places)[first:]:
        systems = space._systems(new, ledger.systems)
        known = known_values(ledger.settings.constraints, systems, first)
        with interrupts.deferred():
            # The model gets dicts of its own, which it may write to.
            given = space._systems(new, engine.given_systems)
            engine.simulator.extend(given)
            engine.given_systems = given
            ledger.grow(systems, known)
    return indices

"""What a study file says of the study, and whether a new call to `Study` describes the same."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simprune._asked import encoding
from simprune._asked.constraints import Constraint
from simprune._asked.settings import Settings, without_function
from simprune._asked.systems import Systems
from simprune._state.ledger import Ledger
from simprune._types import Floats
from simprune._validate import show

from . import traits
from .database import Database

_MOST_SUSPECTS = 12


@dataclass(frozen=True)
class Suspect:
    """A system that looks the same, but holds something else."""

    system: int
    change: str
    #: Whether a number or an array became another, which is seldom a cache or a file's name.
    is_likely: bool


@dataclass(frozen=True)
class Header:
    settings: Settings
    simulator: Mapping[str, Any]
    #: `count`, and the encoded `items` and `labels`; null items are the numbers from 0.
    #: `traits` has an entry per system, and `known` a value per system by constraint. Version 1
    #: lacks both. The plans of a Space also have `levels`, and those of a results file may have
    #: `captions` and a `column`.
    encoded_systems: Mapping[str, Any]

    @classmethod
    def of(cls, ledger: Ledger, simulator: Mapping[str, Any]) -> "Header":
        systems = ledger.systems
        are_numbered = isinstance(systems.items, range) and systems.items == range(len(systems))
        encoded = {
            "count": len(systems),
            "items": None if are_numbered else encoding.encode(list(systems.items)),
            "labels": None if systems.labels is None else encoding.encode(list(systems.labels)),
            "shown": None,
            "traits": None,
            "known": {name: values.tolist() for name, values in ledger.known.items()},
        }
        if systems.levels is not None:
            encoded["levels"] = [*map(list, systems.levels)]
        if systems.captions:
            encoded["captions"] = encoding.encode(list(systems.captions))
        if systems.column:
            encoded["column"] = systems.column
        if systems.labels is None and not encoding.is_rebuilt(encoded["items"]):
            encoded["shown"] = [str(systems.label(index)) for index in range(len(systems))]
        if not encoding.is_rebuilt(encoded["items"]):
            encoded["traits"] = traits.traits_of(systems.items)
        return cls(ledger.settings, simulator, encoded)

    @property
    def count(self) -> int:
        return int(self.encoded_systems["count"])

    @property
    def known(self) -> dict[str, Floats]:
        return {
            name: np.array(values) for name, values in self.encoded_systems.get("known", {}).items()
        }

    @property
    def can_rebuild_systems(self) -> bool:
        space = self.settings.space
        return encoding.is_rebuilt(space._to_plain() if space else self.encoded_systems["items"])

    def systems(self) -> Systems:
        stored = self.encoded_systems
        if (space := self.settings.space) is not None:
            return space._systems(stored["levels"])
        items = (
            range(stored["count"]) if stored["items"] is None else encoding.decode(stored["items"])
        )
        return Systems(
            items,
            encoding.decode(stored["labels"]) or stored["shown"],
            captions=encoding.decode(stored.get("captions", [])),
            column=stored.get("column", ""),
        )

    def with_names_of(self, new: "Header") -> "Header":
        """A results file may have got other names since, and earlier releases kept none."""
        ours, theirs = (each.encoded_systems.get("captions", []) for each in (self, new))
        names = {
            "captions": [*theirs, *ours[len(theirs) :]],
            "column": new.encoded_systems.get("column"),
        }
        given = {key: value for key, value in names.items() if value}
        return dataclasses.replace(self, encoded_systems={**self.encoded_systems, **given})

    def grown_to(self, new: "Header") -> "Header":
        """With the further systems of `new`. What was noted of the others stays as it was."""
        encoded = dict(new.encoded_systems)
        for key in ("items", "shown", "traits"):
            if (before := self.encoded_systems.get(key)) and encoded[key]:
                encoded[key] = [*before, *encoded[key][self.count :]]
        return dataclasses.replace(self, encoded_systems=encoded)

    def with_known(self, known: Mapping[str, Floats]) -> "Header":
        values = {name: each.tolist() for name, each in known.items()}
        return dataclasses.replace(self, encoded_systems={**self.encoded_systems, "known": values})

    def differences(self, new: "Header") -> Iterator[str]:
        """Open-ended bounds allow other tolerances, and more or fewer added systems."""
        for field in dataclasses.fields(Settings):
            before, now = getattr(self.settings, field.name), getattr(new.settings, field.name)
            if field.name == "constraints" and len(before) == len(now):
                yield from (
                    f"a constraint was {old} and is now {without_function(fresh)}"
                    for old, fresh in zip(before, now, strict=True)
                    if self._essence(old) != self._essence(fresh)
                )
            elif before != now:
                yield f"{field.name} was {before!r} and is now {now!r}"
        for name, before in self.simulator.items():
            if before != (now := new.simulator.get(name)):
                yield f"the simulator's {name} was {before!r} and is now {now!r}"
                break
        yield from self._system_differences(new.encoded_systems)

    def _essence(self, constraint: Constraint) -> object:
        """Known values, directions and units may change, since no run depends on them."""
        tolerance = None if self.settings.is_open_ended else constraint.tolerance
        known = constraint.known is not None
        return (
            type(constraint),
            constraint.name,
            tolerance,
            constraint.fixed,
            constraint.support,
            known,
            constraint._guard,
            constraint.rare,
            constraint.per,
        )

    def suspects(self, new: "Header", used: Iterable[int]) -> list[Suspect]:
        """Of the `used` systems, a few for each trait that has changed, the likeliest first."""
        before, now = (each.encoded_systems.get("traits") or [] for each in (self, new))
        if not before and not now:
            before, now = self._spellings(new), new._spellings(self)
        systems = functools.cache(self.systems)
        by_trait: dict[tuple[str, bool], list[Suspect]] = {}
        for system in (each for each in used if each < min(len(before), len(now))):
            for path, old, fresh in _changes(before[system], now[system]):
                is_likely = traits.is_quantity(old) and traits.is_quantity(fresh)
                change = f"{path} of {systems().describe(system)} was {old} and is now {fresh}"
                by_trait.setdefault((path, is_likely), []).append(
                    Suspect(system, change, is_likely)
                )
        # What differs from run to run does so in every system, so rare changes come first.
        groups = sorted(by_trait.values(), key=lambda group: (not group[0].is_likely, len(group)))
        chosen: dict[int, Suspect] = {}
        for group in groups:
            for suspect in (group[0], group[len(group) // 2], group[-1]):
                chosen.setdefault(suspect.system, suspect)
        return list(chosen.values())[:_MOST_SUSPECTS]

    def _spellings(self, other: "Header") -> list[traits.Traits]:
        """Plain data that are equal may still differ to a model, as 1, 1.0 and True do."""
        ours, theirs = (each.encoded_systems["items"] for each in (self, other))
        if ours is None and theirs is None:
            return []
        ours, theirs = ours or range(self.count), theirs or range(other.count)
        return (
            [
                {}
                if encoding.key(one) == encoding.key(two)
                else {"the value": f"written {_shown(one)}"}
                for one, two in zip(ours, theirs, strict=False)
            ]
            if repr(ours) != repr(theirs)
            else []
        )

    def _system_differences(self, new: Mapping[str, Any]) -> Iterator[str]:
        count, settings = self.count, self.settings
        if count != new["count"] and (
            not settings.is_open_ended or new["count"] < settings.founders
        ):
            yield f"there were {count} systems and are now {new['count']}"
            return
        for key, noun in (("items", "the system"), ("labels", "the system's label")):
            if self.encoded_systems[key] == new[key]:
                continue
            pairs = zip(
                self.encoded_systems[key] or range(count),
                new[key] or range(new["count"]),
                strict=False,
            )
            for index, (before, now) in enumerate(pairs):
                if not encoding.is_same(before, now):
                    yield f"{noun} at index {index} was {_shown(before)} and is now {_shown(now)}"
                    break


def count_systems(path: Path) -> int:
    """A glance at a file that may take long to open in full; 0 if it shows nothing."""
    with contextlib.closing(Database(path)) as database, database.reading() as connection:
        query = "SELECT CAST(substr(content, 1, 30) AS BLOB) FROM meta WHERE key = 'systems'"
        row = connection.execute(query).fetchone()
    found = re.match(rb'\{"count":(\d+)', row[0]) if row else None
    return int(found[1]) if found else 0


def _changes(before: traits.Traits, now: traits.Traits) -> Iterator[tuple[str, str, str]]:
    for path in {**before, **now}:
        if before.get(path) != now.get(path):
            yield path, before.get(path, "absent"), now.get(path, "absent")


def _shown(encoded: Any) -> str:
    value = encoding.decode(encoded)
    return show(value.description["state"] if isinstance(value, encoding.Opaque) else value)

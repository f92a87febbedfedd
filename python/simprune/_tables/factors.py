"""The systems that a table's factor columns name, and the search for a factor that was left out."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simprune._asked.systems import Systems
from simprune._types import Floats, Ints

from . import groups, names
from .table import Table

#: In standard deviations of a normal variable.
_CLEAR_EFFECT = 4.0
#: With fewer runs or cells than these, an output falls into a design's pattern by chance.
_LEAST_RUNS, _LEAST_CELLS = 12, 24


def by_label(table: Table, column: str, caption: str | None = None) -> tuple[Ints, Systems]:
    """Each row's system, and the systems. The column `caption` says what to call them."""
    codes, labels = _levels(table, column, table.labels(column))
    if caption is not None:
        texts = table.texts(table.position(caption), groups.first_rows(codes))
        if all(texts) and texts != list(map(str, labels)):
            return codes, Systems(tuple(labels), captions=tuple(texts))
    if names.folded(column) != "system" and all(type(each) in (int, float) for each in labels):
        return codes, Systems(tuple(labels), column=str(table.name(column)))
    return codes, Systems(tuple(labels))


def could_be_systems(table: Table, skipped: Sequence[str | None]) -> list[str]:
    """The columns whose values come in groups, as names or as the levels of a design."""
    kinds = (names.RUN, names.ITERATION, names.STEP, names.SEED, names.METRIC, names.VALUE)
    is_long = bool(table.like(names.VALUE, ()))
    found = []
    for name in table.like(None, {at for each in skipped if each for at in table.matches(each)}):
        if any(names.is_like(name, kind) for kind in kinds if is_long or kind is not names.METRIC):
            continue
        codes = table.codes_of(name)
        sizes = np.bincount(codes)
        if 1 < len(sizes) <= len(codes) / 2 and (
            sizes.min() == sizes.max()
            or (sizes.min() > 1 and (np.diff(codes) >= 0).all())
            or np.isnan(table.loose_numbers(name)).all()
        ):
            found.append(name)
    return found


def by_factors(table: Table, columns: Sequence[str]) -> tuple[Ints, Systems]:
    """The systems are dicts, with the first factor outermost."""
    if not columns:
        return np.zeros(len(table), np.int64), Systems(("all runs",))
    found = {name: _levels(table, name, table.factor(name)) for name in columns}
    codes = groups.joint(np.zeros(len(table), np.int64), *(own for own, _ in found.values()))
    firsts = groups.first_rows(codes)
    order = np.lexsort([own[firsts] for own, _ in reversed(found.values())])
    items = tuple(
        {name: levels[own[row]] for name, (own, levels) in found.items()} for row in firsts[order]
    )
    return np.argsort(order)[codes], Systems(items)


def _levels(table: Table, column: str, cells: Sequence[Any]) -> tuple[Ints, list[Any]]:
    import pandas as pd

    keys = pd.Series(cells)
    codes, levels = pd.factorize(keys, sort=keys.dtype.kind in "iuf")
    table.require_filled(codes < 0, column)
    # Labels that look the same are one, under its plainest spelling.
    spellings: dict[Any, list[Any]] = {}
    looks = [_look(level) if isinstance(level, str) else level for level in levels.tolist()]
    for look, level in zip(looks, levels.tolist(), strict=True):
        spellings.setdefault(look, []).append(level)
    places = {look: place for place, look in enumerate(spellings)}
    merged = np.array([places[look] for look in looks], dtype=np.int64)
    return merged[codes], [own[0] if len(own) == 1 else look for look, own in spellings.items()]


def _look(label: str) -> str:
    visible = re.sub("[\u00ad\u200b\u200e\u200f\u2060\ufeff]", "", label)
    return " ".join(unicodedata.normalize("NFC", visible).split())


def telling_apart(keys: Ints, systems: Ints, columns: Mapping[str, Ints]) -> list[str]:
    """Columns that together make repeated keys distinct, and behave as factors; else none.

    A factor multiplies the keys by as much as it multiplies the systems. An output splits the
    systems much further.
    """
    chosen: list[str] = []
    while groups.count(keys) < len(keys):
        scores = {}
        for name, codes in columns.items():
            cells = groups.count(groups.joint(systems, codes))
            if groups.count(systems) < cells <= len(keys) / 2:
                gain = groups.count(groups.joint(keys, codes)) / groups.count(keys)
                scores[name] = math.log(gain) / math.log(cells / groups.count(systems))
        best = max(scores, key=scores.__getitem__, default=None)
        if best is None or scores[best] < 0.8:
            return []
        chosen.append(best)
        keys, systems = groups.joint(keys, columns[best]), groups.joint(systems, columns[best])
    return sorted(chosen, key=list(columns).index)


def leading(keys: Ints, columns: Mapping[str, Ints]) -> list[str]:
    """The first columns that help to make the keys distinct, where parameters precede outputs."""
    chosen = []
    for name, codes in columns.items():
        if groups.count(finer := groups.joint(keys, codes)) > groups.count(keys):
            chosen.append(name)
            keys = finer
    return chosen if groups.count(keys) == len(keys) else []


def is_hidden_factor(levels: Ints, systems: Ints, values: Floats) -> bool:
    """Whether a column is laid out as a design within systems, and clearly moves an output.

    There is an entry per run, system after system.
    """
    cells = groups.joint(systems, levels)
    sizes, owners = np.bincount(cells), systems[groups.first_rows(cells)]
    levels_of = np.bincount(owners)
    is_split = levels_of[owners] > 1
    if sizes[is_split].sum() < _LEAST_RUNS:
        return False
    least, most = sizes[is_split].min(), sizes[is_split].max()
    if least < max(2, most / 2):
        return False
    # Each level's place among those of its system, and each run's place in its system.
    level, place = groups.places(owners)[cells], groups.places(systems)
    block = np.full(len(levels_of), len(cells))
    np.minimum.at(block, systems[level > 0], place[level > 0])
    is_cyclic = (level == place // block[systems] % levels_of[systems]).all()
    is_in_blocks = (np.diff(cells) >= 0).all()
    is_balanced = least == most and is_split.sum() >= _LEAST_CELLS
    return bool(is_cyclic or is_in_blocks or is_balanced) and any(
        _has_effect(column, systems, cells) for column in values.T
    )


def _has_effect(values: Floats, systems: Ints, cells: Ints) -> bool:
    """The F test, by Paulson's normal approximation."""

    def scatter(codes: Ints) -> float:
        means = np.bincount(codes, values) / np.bincount(codes)
        return float(np.square(values - means[codes]).sum())

    if not np.isfinite(values).all() or np.abs(values).max() > 1e100:
        return False
    within, total = scatter(cells), scatter(systems)
    if total <= max(within, 1e-24 * float(np.square(values).sum())):
        return False
    between, rest = groups.count(cells) - groups.count(systems), len(values) - groups.count(cells)
    root = ((total - within) / between / max(within / rest, 1e-30 * total)) ** (1 / 3)
    one, other = 2 / (9 * between), 2 / (9 * rest)
    score = ((1 - other) * root - (1 - one)) / math.sqrt(other * root**2 + one)
    return bool(score > _CLEAR_EFFECT)

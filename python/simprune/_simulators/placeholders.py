"""The fields in braces that a command's text holds."""

import difflib
import functools
import numbers
import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from simprune._errors import InvalidTypeError, InvalidValueError
from simprune._tables.names import folded
from simprune._validate import show, suggestion

OWN = ("seed", "replication", "output")
_BRACES = re.compile(r"\{\{([^{}]+)\}\}|\{([^{}]+)\}")
#: These are always fields. Other braces may be a program's own, as in awk or JSON.
_PLAIN = re.compile(r"[^\W\d][\w.?-]*")
_FORMATTED = re.compile(r"(.+):(\+?\d{0,2}(?:\.\d\d?)?[deEfgGxX%]|0\d\d?|\.\d\d?)")


class Field(NamedTuple):
    name: str
    format: str = ""


@functools.lru_cache(maxsize=64)
def _braced(templates: tuple[str, ...]) -> tuple[str, ...]:
    found = (inner for each in templates for _, inner in _BRACES.findall(each) if inner)
    return tuple(dict.fromkeys(found))


def _field(inner: str, known: Collection[str]) -> Field | None:
    if _PLAIN.fullmatch(inner) or (inner in known and not inner.isdigit()):
        return Field(inner)
    parts = _FORMATTED.fullmatch(inner)
    if parts and parts[1] in known and parts[1] != "output":
        return Field(*parts.groups())
    return None


def fields(templates: tuple[str, ...], parameters: Collection[str]) -> dict[str, Field]:
    """By the text between their braces."""
    known = [*parameters, *OWN]
    return {inner: field for inner in _braced(templates) if (field := _field(inner, known))}


def require_fillable(templates: tuple[str, ...], parameters: Collection[str], system: Any) -> None:
    found, known = fields(templates, parameters), [*parameters, *OWN]
    named = {field.name for field in found.values()}
    for name in sorted(named.intersection(parameters, OWN)):
        raise InvalidValueError(
            f"A command's {{{name}}} is filled in by the study, but {name!r} is also a "
            "parameter of the systems. Rename the parameter."
        )
    for name in sorted(named.difference(known)):
        raise InvalidValueError(
            f"The command has {{{name}}}, which {show(system)} has no parameter for. "
            f"{suggestion(name, known)} For the braces themselves, write {{{{{name}}}}}."
        )
    unused = {folded(name): name for name in [*parameters, "seed"] if name not in named}
    for inner in _braced(templates) if unused else ():
        start = folded(re.split(r"[:!=\[]", inner)[0])
        if inner not in found and (close := difflib.get_close_matches(start, unused, 1, 0.85)):
            name = unused[close[0]]
            raise InvalidValueError(
                f"The command has {{{inner}}}, which would reach the program as it is, without "
                f"the value of {name!r}. Write {{{name}}}, or with a format {{{name}:d}} or "
                f"{{{name}:.2f}}."
            )


def filled(template: str, texts: Mapping[str, str], parameters: Collection[str]) -> str:
    def replacement(found: re.Match[str]) -> str:
        if found[1] is None:
            return texts.get(found[2], found[0])
        return found[0][1:-1] if _field(found[1], [*parameters, *OWN]) else found[0]

    return _BRACES.sub(replacement, template)


def text_of(field: Field, value: Any) -> str:
    if not field.format:
        return text(value, f"{{{field.name}}}")
    if field.format[-1] in "dxX" and isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        return format(value, field.format)
    except (TypeError, ValueError):
        raise InvalidValueError(
            f"The command's {{{field.name}:{field.format}}} cannot show {show(value)}. Use "
            f"another format, or {{{field.name}}} alone."
        ) from None


def text(value: object, what: str) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if not isinstance(value, str | numbers.Number):
        raise InvalidTypeError(f"{what} must be text, a path or a number, not {show(value)}.")
    if "\0" in str(value):
        raise InvalidValueError(f"{what} must have no NUL character, but is {show(value)}.")
    return str(value)

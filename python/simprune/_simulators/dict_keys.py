"""The keys that a compiled function may give its dict, which Numba's types do not tell."""

import contextlib
import dis
import inspect
import itertools
from typing import Any


def written_in(function: Any) -> list[str]:
    """Those spelt out in a dict or an assignment to an item, also in the functions it calls."""
    keys: dict[str, None] = {}
    functions = [function]
    for each in functions:
        steps = [step for step in dis.get_instructions(each) if step.opname != "EXTENDED_ARG"]
        for step, following in itertools.pairwise(steps):
            # A text that is loaded to look something up, such as a parameter, is no output.
            is_read = following.opname == "BINARY_SUBSCR" or following.argrepr == "[]"
            if step.opname == "LOAD_CONST" and not is_read:
                keys |= dict.fromkeys(_texts(step.argval))
        with contextlib.suppress(ValueError):
            scope = inspect.getclosurevars(each)
            for value in [*scope.nonlocals.values(), *scope.globals.values()]:
                keys |= dict.fromkeys(_texts(value))
                if (called := getattr(value, "py_func", None)) and called not in functions:
                    functions.append(called)
    return list(keys)


def _texts(value: object) -> list[str]:
    parts = value if isinstance(value, tuple) else [value]
    return [part for part in parts if isinstance(part, str)]

"""Tells a user's code from the libraries that it calls."""

import functools
import os
import sys
import types


def is_users(module_name: object) -> bool:
    """Whether the module is neither Python's, nor installed, nor ours."""
    if not isinstance(module_name, str) or module_name == "__main__":
        return True
    if module_name.partition(".")[0] in ("simprune", *sys.stdlib_module_names):
        return False
    file = getattr(sys.modules.get(module_name), "__dict__", {}).get("__file__") or ""
    return not {"site-packages", "dist-packages"}.intersection(file.split(os.sep))


@functools.lru_cache(maxsize=1024)
def names_in(code: types.CodeType) -> frozenset[str]:
    """The globals, attributes and imports that it names, with those of the functions inside it."""
    inner = (names_in(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return frozenset(code.co_names).union(*inner)

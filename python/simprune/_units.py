"""Finds values that carry a unit, which a conversion to float would drop without a word."""

import datetime
from typing import Any

import numpy as np

#: Types whose values are bare numbers.
BARE: frozenset[type] = frozenset(
    {float, int, bool, *(np.dtype(code).type for code in "?bBhHiIlLqQefdg")}
)
_TIMES = (datetime.timedelta, datetime.date, np.timedelta64, np.datetime64)
_FOR_TIMES = "divide a duration by the unit you mean, as in wait / np.timedelta64(1, 'm')"


def remedy(value: Any) -> str | None:
    """How to make plain numbers of a value, an array or nested lists; None if they are plain."""
    kind = type(value)
    if kind in BARE:
        return None
    if isinstance(value, list | tuple):
        if BARE.issuperset(map(type, value)):
            return None
        return next(filter(None, map(remedy, value)), None)
    # The first is pint's mark, and the second that of Astropy and unyt.
    if hasattr(kind, "dimensionality") or hasattr(kind, "to_value"):
        method = "to_value" if hasattr(kind, "to_value") else "m_as"
        if _is_pure_number(value, method):
            return None
        return f"convert it to the unit you mean, as in wait.{method}('min')"
    dtype = getattr(value, "dtype", None)
    if isinstance(value, _TIMES) or getattr(dtype, "kind", None) in ("m", "M"):
        return _FOR_TIMES
    if hasattr(dtype, "units"):
        return "convert it to the unit you mean, as in wait.pint.m_as('min')"
    if kind is np.ndarray and value.dtype.kind == "O":
        return remedy(value.ravel().tolist())
    return None


def _is_pure_number(quantity: Any, method: str) -> bool:
    """A ratio whose units cancel is one; a percentage, or minutes per hour, is not."""
    try:
        magnitude = quantity.value if method == "to_value" else quantity.magnitude
        return np.array_equal(getattr(quantity, method)(""), magnitude, equal_nan=True)
    except Exception:
        return False

"""How a report's data are written into its page."""

import base64
import json

import numpy as np
from numpy.typing import ArrayLike


def as_text(value: object) -> str:
    # No label can close the element or open a comment.
    return json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def packed(values: ArrayLike) -> str:
    """Shorter than decimals, and it keeps infinities and NaN, which JSON lacks."""
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()

"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from ._answers import counts, frontier
from ._forest import forest
from ._intervals import intervals
from ._sampling import bounds, replications

__all__ = ["bounds", "counts", "forest", "frontier", "intervals", "replications"]

"""What the plots share."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from simprune import _validate
from simprune._asked.constraints import Constraint
from simprune._asked.systems import Systems
from simprune._errors import InvalidTypeError, MissingExtraError
from simprune._study import Study
from simprune._words import heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# From Okabe and Ito's colour-blind-safe palette.
BLUE, VERMILION, GREY = "#0072b2", "#d55e00", "#777777"


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise MissingExtraError.of("sp.plot", "matplotlib", "plot") from error
    return pyplot.figure(layout="constrained").add_subplot()


def require(value: Any, kind: type, description: str) -> None:
    if not isinstance(value, kind):
        raise InvalidTypeError(f"This plot takes {description}, not a {type(value).__name__}.")


def simulated_names(study: Study) -> list[str]:
    return [each.name for each in study.constraints if each.known is None]


def constraint_named(study: Study, name: str) -> Constraint:
    return next(each for each in study.constraints if each.name == name)


def two_of(names: Sequence[str], first: str | None, second: str | None) -> tuple[str, str | None]:
    chosen = [
        _validate.choice(name, "constraint", names) for name in (first, second) if name is not None
    ]
    rest = iter(name for name in names if name not in chosen)
    first, second = first or next(rest, None), second or next(rest, None)
    if first is None or first == second:
        return str(second), None
    return first, second


def literal(text: str) -> str:
    """Matplotlib would read a pair of dollar signs as mathematics."""
    return text.replace("$", r"\$")


def shortened(text: str, most: int = 40) -> str:
    return literal(text if len(text) <= most else f"{text[: most - 1]}…")


def axis_title(constraint: Constraint, words: str = "") -> str:
    return literal(heading(f"{constraint.name} {words}".rstrip(), constraint.unit))


def row_name(systems: Systems, index: int) -> str:
    """Beside an axis of systems, a number needs no noun."""
    is_bare = isinstance(systems.label(index), Real) and not systems.column
    return shortened(str(systems.label(index)) if is_bare else systems.name(index))


def plain_numbers(*axes: "Axis") -> None:
    """With separators, and with no offset or power of ten to add in one's head."""
    from matplotlib.ticker import AutoLocator

    for axis in axes:
        axis.set_major_formatter(_plain)
        # Such labels are wider than Matplotlib allows for.
        if axis is axis.axes.xaxis and isinstance(locator := axis.get_major_locator(), AutoLocator):
            locator.set_params(nbins=6)


def _plain(value: float, _: object = None) -> str:
    if 1e-12 < abs(value) < 1e-4:
        return np.format_float_positional(value, precision=10, fractional=False, trim="-")
    return f"{value + 0.0:,.12g}"

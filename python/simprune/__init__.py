"""Find which simulated systems meet your limits, with a stated probability of being right."""

from . import _moved, adapters, models, plot, reference
from ._asked.constraints import AtLeast, AtMost
from ._asked.history import Step
from ._asked.space import Space
from ._asked.systems import grid
from ._errors import (
    GuaranteeWarning,
    LongRunWarning,
    OutputError,
    SimpruneError,
    SimulatorError,
    StudyFileError,
)
from ._kernel import __version__
from ._running.progress import Progress
from ._shown.results.choice import Choice
from ._shown.results.comparison import Comparison
from ._shown.results.cross_check import CrossCheck
from ._shown.results.estimates import Estimate
from ._shown.results.forecast import Forecast
from ._shown.results.passes import Pass
from ._shown.results.searches import Frontier, Selection
from ._simulators.command import Command
from ._simulators.compiled import compiled
from ._simulators.python import vectorized
from ._simulators.recorded import Recorded
from ._simulators.streams import integer_seed
from ._study import Study

_moved.keep_old_names()

__all__ = [
    "AtLeast",
    "AtMost",
    "Choice",
    "Command",
    "Comparison",
    "CrossCheck",
    "Estimate",
    "Forecast",
    "Frontier",
    "GuaranteeWarning",
    "LongRunWarning",
    "OutputError",
    "Pass",
    "Progress",
    "Recorded",
    "Selection",
    "SimpruneError",
    "SimulatorError",
    "Space",
    "Step",
    "Study",
    "StudyFileError",
    "__version__",
    "adapters",
    "compiled",
    "grid",
    "integer_seed",
    "models",
    "plot",
    "reference",
    "vectorized",
]

"""Find which simulated systems meet your limits, with a stated probability of being right."""

from . import adapters, models, plot, reference
from ._constraints import AtLeast, AtMost
from ._cross_check import CrossCheck
from ._errors import GuaranteeWarning, LongRunWarning, SimpruneError, SimulatorError, StudyFileError
from ._kernel import __version__
from ._ledger import Step
from ._planning import Forecast
from ._progress import Progress
from ._results.passes import Pass
from ._results.searches import Frontier, Selection
from ._simulators.compiled import compiled
from ._simulators.python import vectorized
from ._simulators.recorded import Recorded
from ._simulators.streams import integer_seed
from ._study import Study
from ._systems import grid

__all__ = [
    "AtLeast",
    "AtMost",
    "CrossCheck",
    "Forecast",
    "Frontier",
    "GuaranteeWarning",
    "LongRunWarning",
    "Pass",
    "Progress",
    "Recorded",
    "Selection",
    "SimpruneError",
    "SimulatorError",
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

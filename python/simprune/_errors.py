"""Errors and warnings."""

import os
import sys
import warnings
from types import FrameType


class SimpruneError(Exception):
    """The base of every error that simprune raises."""


class InvalidValueError(SimpruneError, ValueError):
    """An argument has a value that cannot be used."""


class InvalidTypeError(SimpruneError, TypeError):
    """An argument is of a kind that cannot be used."""


class MissingExtraError(SimpruneError, ImportError):
    """An optional dependency is not installed."""

    @classmethod
    def of(cls, feature: str, package: str, extra: str) -> "MissingExtraError":
        return cls(
            f"{feature} needs {package}. Install it with `pip install {package}`, "
            f"or install simprune with its [{extra}] extra."
        )


class SimulatorError(SimpruneError):
    """A replication failed. All earlier work is kept, and the same call can be made again.

    `system` is the system's index, `replication` counts from 0, and `output` is the name of the
    output at fault, where there is one.
    """

    def __init__(
        self,
        message: str,
        system: int | None = None,
        replication: int | None = None,
        output: str | None = None,
    ) -> None:
        super().__init__(message)
        self.system = system
        self.replication = replication
        self.output = output


class OutputError(SimulatorError, ValueError):
    """A replication returned something that cannot be used."""


class StudyFileError(SimpruneError):
    """A study file cannot be read, written or resumed."""


class StudyMismatchError(StudyFileError, ValueError):
    """A study file was made with other settings, systems or simulator."""


class GuaranteeWarning(UserWarning):
    """The observations cast doubt on the guarantee. `Study.diagnose` has the details."""


class LongRunWarning(UserWarning):
    """A call could take an astronomic number of replications."""


def warn(warning: Warning) -> None:
    """Warns at the nearest line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)

"""Systems with normal outputs."""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simprune import _validate
from simprune._asked.settings import Settings
from simprune._asked.simd import widest
from simprune._asked.systems import Systems, is_frame
from simprune._errors import InvalidValueError
from simprune._kernel import Source
from simprune._simulators.base import Model
from simprune._types import Floats


class Normal(Model):
    """Systems whose outputs are multivariate normal.

    `means` has the shape (systems, outputs); a flat list is one output. `sd` is anything that
    broadcasts to it. `corr` is the outputs' correlation matrix, or one number for every pair.
    `names` default to a frame's columns, or to y1, y2, ...
    """

    _kind = "normal"

    def __init__(
        self,
        means: ArrayLike,
        sd: ArrayLike = 1.0,
        corr: ArrayLike | None = None,
        names: Iterable[str] | None = None,
    ) -> None:
        table = _validate.finite_array(means, "means")
        if table.ndim not in (1, 2) or not table.size:
            raise InvalidValueError(
                f"means must have the shape (systems, outputs), not {table.shape}."
            )
        self._means = np.ndarray((len(table), table[0].size), np.float64, table.tobytes())
        outputs = self._means.shape[1]
        self._sd = _deviations(sd, self._means.shape)
        self._factor = _cholesky(_correlation(corr, outputs))
        if names is None and is_frame(means):
            columns = list(means.columns)  # type: ignore[union-attr]
            names = columns if all(isinstance(column, str) for column in columns) else None
        self._names = _names(names, outputs)

    def __repr__(self) -> str:
        return f"<Normal: {len(self._means):,} systems, outputs {', '.join(self._names)}>"

    @property
    def names(self) -> tuple[str, ...]:
        """The outputs' names."""
        return self._names

    def exact_means(self) -> Floats:
        """The true means, of shape (systems, outputs)."""
        return self._means.copy()

    def _systems(self) -> Systems:
        return Systems(range(len(self._means)))

    def _output_names(self) -> tuple[str, ...]:
        return self._names

    def _source(self, settings: Settings) -> Source:
        outputs = _validate.output_positions(settings.columns, self._names, "The Normal model")
        means, sd = _packed(self._means), self._sd.reshape(-1)
        return Source.normal(means, sd, self._factor, outputs, settings.streams, widest())

    def _parameters(self, founders: int) -> dict[str, Any]:
        def digest(values: ArrayLike) -> str:
            return hashlib.sha256(np.asarray(values, dtype="<f8").tobytes()).hexdigest()[:16]

        return {
            "names": list(self._names),
            "means": digest(self._means),
            "sd": digest(np.broadcast_to(self._sd, self._means.shape)),
            "corr": digest(self._factor),
        }


def _packed(values: Floats) -> bytes:
    """The kernel shares the bytes, so a million means are held once."""
    return values.base if isinstance(values.base, bytes) else values.tobytes()


def _deviations(sd: object, shape: tuple[int, ...]) -> Floats:
    """One row for all systems where that serves."""
    values = _validate.finite_array(sd, "sd")
    if (values < 0).any():
        raise InvalidValueError(f"sd must not be negative, but holds {values.min()}.")
    if values.ndim == 1 and shape[1] == 1:
        values = values[:, None]
    try:
        return np.broadcast_to(values, shape if values.ndim > 1 else shape[1:]).copy()
    except ValueError:
        raise InvalidValueError(
            f"sd has the shape {values.shape}. Give one number, one per output, or the "
            f"shape {shape}."
        ) from None


def _correlation(corr: object, outputs: int) -> Floats:
    matrix = _validate.finite_array(0.0 if corr is None else corr, "corr")
    if matrix.ndim == 0:
        matrix = np.where(np.eye(outputs, dtype=bool), 1.0, matrix)
    fits = matrix.shape == (outputs, outputs)
    if not fits or abs(matrix - matrix.T).max() > 1e-9 or abs(matrix.diagonal() - 1).max() > 1e-9:
        raise InvalidValueError(
            f"corr must be a symmetric {outputs} by {outputs} matrix with ones on its diagonal, "
            f"or one number, not {_validate.show(matrix.tolist())}."
        )
    return matrix


def _cholesky(matrix: Floats) -> list[list[float]]:
    """Not LAPACK's, whose last bits vary by machine and which refuses a correlation of 1."""
    size = len(matrix)
    factor = [[0.0] * size for _ in range(size)]
    for i, row in enumerate(matrix.tolist()):
        for j in range(i + 1):
            rest = row[j] - math.fsum(factor[i][n] * factor[j][n] for n in range(j))
            if i == j and rest > 1e-12:
                factor[i][j] = math.sqrt(rest)
            elif i > j and factor[j][j]:
                factor[i][j] = rest / factor[j][j]
            elif abs(rest) > 1e-6:
                raise InvalidValueError(
                    f"No outputs can have the correlations {_validate.show(matrix.tolist())}: "
                    "corr must be positive semidefinite."
                )
    return factor


def _names(given: Iterable[str] | None, outputs: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"y{number}" for number in range(1, outputs + 1))
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if (
        not all(isinstance(name, str) for name in names)
        or not len(set(names)) == len(names) == outputs
    ):
        raise InvalidValueError(
            f"names must be {outputs} different strings, not {_validate.show(given)}."
        )
    return names

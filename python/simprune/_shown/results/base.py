"""What all results share."""

import html
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from simprune import _bounds
from simprune._running.context import Context
from simprune._words import counted

from . import wording
from .basis import Basis
from .layout import About, Part, Table, as_lines, for_reading

if TYPE_CHECKING:
    import pandas as pd

# MathJax would read what stands between two dollar signs as mathematics.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


class Described(ABC):
    """Shown as sentences and tables. One that has no table gets a frame in a notebook."""

    @abstractmethod
    def _parts(self) -> list[Part]: ...

    @abstractmethod
    def _table(self) -> "pd.DataFrame | None": ...

    def _laid_out(self) -> list[str | Table]:
        parts: list[str | Table] = []
        for part in self._parts():
            if isinstance(part, About):
                parts += part.laid_out()
            elif part:
                parts.append(part)
        return parts

    def _with_frame(self) -> "tuple[list[str | Table], pd.DataFrame | None]":
        parts = self._laid_out()
        return parts, None if any(isinstance(each, Table) for each in parts) else self._table()

    def __repr__(self) -> str:
        return "\n".join(as_lines(self._laid_out()))

    def _repr_html_(self) -> str:
        parts, frame = self._with_frame()
        blocks = [
            f"<p>{html.escape(part)}</p>" if isinstance(part, str) else part.as_html()
            for part in parts
        ]
        table = "" if frame is None else frame.to_html(max_rows=20)
        return f'<div class="{_NO_MATHEMATICS}">{"".join(blocks)}{table}</div>'


@dataclass(frozen=True, eq=False, repr=False)
class Result(Described):
    _context: Context
    #: None in results of earlier releases.
    _basis: Basis | None = field(default=None, kw_only=True)
    #: What suggests that a limit was not meant as it was given.
    _slips: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def replications(self) -> int:
        """The replications that this call consumed."""
        return self._context.replications

    @property
    def complete(self) -> bool:
        """Whether the call finished. If not, the same call goes on from where it stopped."""
        return self._context.complete

    @property
    @abstractmethod
    def guarantee(self) -> str: ...

    @abstractmethod
    def _findings(self) -> list[Part]:
        """The first is the answer in one sentence."""

    def _answer(self) -> list[str]:
        """The findings without their tables."""
        return [str(part) for part in self._findings() if part and not isinstance(part, Table)]

    def _claim(self) -> str:
        """What holds with the study's probability, in short."""
        settings = self._context.settings
        used = self._basis.outputs if self._basis else settings.output_names
        tolerances = wording.tolerances(settings, used, briefly=True)
        within = f" within the tolerance ({tolerances})" * bool(used)
        return f"this is right{' so far' * (not self.complete)}{within}"

    def _is_of_active(self) -> bool:
        return True

    def _rests_on(self) -> str:
        settings = self._context.settings
        if self._basis is None:
            return _bounds.of(settings).assumptions(settings)
        return self._basis.in_words(settings, self.complete)

    def _assumed(self) -> str:
        return ""

    def _assurance(self) -> list[str]:
        """The guarantee in plain sentences: how sure the answer is, and what it rests on."""
        context, settings = self._context, self._context.settings
        lines = [
            f"{wording.confidence(settings)}, {self._claim()}.",
            self._rests_on(),
            self._assumed(),
            wording.left_out(context, briefly=True) * self._is_of_active(),
            wording.doubt(context),
            *self._slips,
        ]
        return list(filter(None, lines))

    def _for_reading(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        return for_reading(frame, self._context.settings, self._context.systems)

    def _cost(self) -> str:
        return f"This call took {counted(self.replications, 'replication')}."

    def _notes(self) -> list[str]:
        return []

    def _parts(self) -> list[Part]:
        closing = [*self._assurance(), self._cost(), self._context.source, *self._notes()]
        return [*self._findings(), *closing]

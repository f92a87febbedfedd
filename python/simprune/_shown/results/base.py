"""What all results share."""

import html
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from simprune._running.context import Context

if TYPE_CHECKING:
    import pandas as pd


class Described(ABC):
    """Shown as sentences and, in a notebook, a table."""

    @abstractmethod
    def _sentences(self) -> list[str]: ...

    @abstractmethod
    def _table(self) -> "pd.DataFrame | None": ...

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in self._sentences())
        table = self._table()
        return (
            f"<div>{text}{'' if table is None else table.to_html(max_rows=20, max_cols=20)}</div>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Result(Described):
    _context: Context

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
    def _answer(self) -> list[str]:
        """The first line is the answer in one sentence."""

    def _cost(self) -> str:
        count = self.replications
        return f"This call took {count:,} replication{'s' * (count != 1)}."

    def _notes(self) -> list[str]:
        return []

    def _sentences(self) -> list[str]:
        lines = [*self._answer(), self.guarantee, self._cost(), self._context.source]
        lines += self._notes()
        return list(filter(None, lines))

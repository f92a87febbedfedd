"""How the systems' states lie in the rows of a study file."""

from collections.abc import Mapping, Sequence

import numpy as np

from simprune._state.ledger import Ledger

#: Version 1 does not name its fields.
VERSION_1_FIELDS = (
    *("shift", "sum", "partial", "variance", "lower", "upper", "last"),
    *("square", "cube", "varied", "non_binary"),
)


def fields_of(ledger: Ledger) -> dict[str, list[str]]:
    """By output, the names of the kernel's numbers."""
    settings = ledger.settings
    return {
        name: ledger.kernel.stored_fields(settings.position(name)) for name in settings.output_names
    }


class Layout:
    """Maps the fields that a file names to the kernel's, whatever their order."""

    def __init__(self, stored: Mapping[str, Sequence[str]], ledger: Ledger) -> None:
        self.stored = stored
        self._columns: dict[int, list[int]] = {}
        columns = [(output, field) for output, fields in stored.items() for field in fields]
        for output, fields in fields_of(ledger).items():
            if sorted(fields) != sorted(stored[output]):
                raise ValueError(f"{output!r} has the fields {stored[output]}, not {fields}")
            places = [columns.index((output, field)) for field in fields]
            self._columns[ledger.settings.position(output)] = places
        cells = ("cells", "<f8", (len(columns),))
        self._row = np.dtype([("count", "<i8"), ("active", "<i8"), cells])

    def read(self, content: bytes, ledger: Ledger, first: int) -> None:
        rows = np.frombuffer(content, self._row)
        ledger.kernel.load_counts(first, rows["count"].tolist())
        for position, columns in self._columns.items():
            ledger.kernel.load(
                position, first, rows["cells"][:, columns].astype(np.float64).ravel()
            )
        ledger.active[first : first + len(rows)] = rows["active"]

    def write(self, ledger: Ledger, first: int, end: int) -> bytes:
        """Of those of the systems `first` to `end` that the ledger has, also on its shelf."""
        last = min(end, len(ledger.systems))
        content = b""
        if first < last:
            rows = np.empty(last - first, self._row)
            rows["count"] = [ledger.kernel.count(system) for system in range(first, last)]
            rows["active"] = ledger.active[first:last]
            for position, columns in self._columns.items():
                rows["cells"][:, columns] = ledger.kernel.dump(position, first, last).reshape(
                    len(rows), -1
                )
            content = rows.tobytes()
        if ledger.shelf is not None and last < end:
            content += self.write(ledger.shelf, max(first, last), end)
        return content

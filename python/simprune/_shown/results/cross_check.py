"""The result of `Study.cross_check`."""

from dataclasses import dataclass

from simprune._words import counted


@dataclass(frozen=True, repr=False)
class CrossCheck:
    """True if the kernel and the reference agree. `differences` says where they do not."""

    systems: int
    decisions: int
    differences: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.differences

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        scope = f"{counted(self.decisions, 'decision')} of {counted(self.systems, 'system')}"
        if self.ok:
            return f"The study agrees with the reference on {scope}."
        heading = (
            "The study differs from the reference in "
            f"{counted(len(self.differences), 'place')}, over {scope}:"
        )
        return "\n  ".join([heading, *self.differences[:10]])

"""What a study has learnt about its simulator, apart from the observations themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

#: Its kind, the output if it concerns only one, and the systems.
DataDoubt = tuple[str, str | None, list[int]]


@dataclass
class Findings:
    #: The kinds of doubt that the spot checks have raised.
    doubts: set[str] = field(default_factory=set)
    #: The outputs that differed when a replication was run again.
    unrepeatable: set[str] = field(default_factory=set)
    #: Outputs that no constraint names, and that differ from those of an earlier call or file.
    redefined: set[str] = field(default_factory=set)
    #: By constraint, the systems whose difference from another has left its own interval.
    contradicted_pairs: dict[str, list[int]] = field(default_factory=dict)
    #: Whether the last call that simulated ended in a failed replication.
    has_failed: bool = False
    #: The NumPy that is known to give the stored observations.
    numpy: str = field(default_factory=lambda: np.__version__)
    #: The systems that the model has written to in this process.
    altered_systems: set[int] = field(default_factory=set)
    #: What speaks against the recorded data that were last at hand.
    data_doubts: list[DataDoubt] = field(default_factory=list)

    def to_tallies(self, made_with_numpy: str) -> dict[str, Any]:
        """Only what there is to tell."""
        tallies = {
            "spot_check_doubts": sorted(self.doubts),
            "unrepeatable": sorted(self.unrepeatable),
            "redefined": sorted(self.redefined),
            "contradicted_pairs": self.contradicted_pairs,
            "simulator_failed": self.has_failed,
            "replayed_with_numpy": self.numpy != made_with_numpy and self.numpy,
            "data_doubts": self.data_doubts,
        }
        return {key: value for key, value in tallies.items() if value}

    def load(self, tallies: Mapping[str, Any], made_with_numpy: str) -> None:
        self.doubts.update(tallies.get("spot_check_doubts", ()))
        self.unrepeatable.update(tallies.get("unrepeatable", ()))
        self.data_doubts = list(map(tuple, tallies.get("data_doubts", ())))
        self.redefined.update(tallies.get("redefined", ()))
        self.contradicted_pairs = tallies.get("contradicted_pairs", {})
        self.has_failed = tallies.get("simulator_failed", False)
        self.numpy = tallies.get("replayed_with_numpy", made_with_numpy)

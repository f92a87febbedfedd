"""The `rng` of each replication of a Python simulator. The streams are part of the file format."""

import copy
import functools
import hashlib
import struct
from typing import Any, TypeVar

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from simprune._asked.settings import Settings
from simprune._errors import InvalidTypeError
from simprune._types import Ints
from simprune._validate import show

_SEED_MASK = 2**30 - 1
_MULTIPLIERS = (0x2C1B3C6D, 0x297A2D39, 0x1B873593)
#: 2**29 divided by the golden ratio.
_GOLDEN_STEP = 331_804_471
_Whole = TypeVar("_Whole", int, Ints)


class _Address(ISpawnableSeedSequence):
    """Stands in for the replication's SeedSequence, which is built only if the simulator asks."""

    def __init__(self, settings: Settings) -> None:
        (self.entropy, self.sharing), self.founders = settings.streams, settings.first_founders
        self.stream = self.replication = 0
        self.sequence: np.random.SeedSequence | None = None
        #: Whether the stream was used in a way that does not move its counter.
        self.was_used = False

    @property
    def spawn_key(self) -> tuple[int, int, int]:
        return self.stream, self.replication % 2**32, self.replication >> 32

    def _real(self) -> np.random.SeedSequence:
        if self.sequence is None:
            self.sequence = np.random.SeedSequence(self.entropy, spawn_key=self.spawn_key)
        return self.sequence

    def __getattr__(self, name: str) -> Any:
        if name not in ("pool", "pool_size", "state", "n_children_spawned"):
            raise AttributeError(f"'SeedSequence' object has no attribute {name!r}")
        return getattr(self._real(), name)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._real().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._real().spawn(n_children)


class Philox(np.random.Philox):
    """Notes the uses that draw from a copy. NumPy checks a state against the class's name."""

    def jumped(self, jumps: int = 1) -> Any:
        return self._copy().jumped(jumps)

    def __reduce__(self) -> Any:
        return self._copy().__reduce__()

    def _copy(self) -> np.random.Philox:
        address: Any = self.seed_seq
        if isinstance(address, _Address):
            address.was_used = True
        # The copy keeps its place when the stream moves on to the next replication.
        twin = np.random.Philox(copy.deepcopy(address))
        twin.state = self.state
        return twin


class Streams:
    """One Generator, moved to each replication in turn: a new one would cost ten times as much.

    The key is (seed, system) and the replication is the counter's last word, out of reach of both
    drawing and `jumped`.
    """

    def __init__(self, settings: Settings) -> None:
        self._address, self._stream_of = _Address(settings), settings.stream
        self._system = -1
        self._bits = Philox(self._address)
        self._rng = np.random.Generator(self._bits)
        self._key, self._counter = [settings.seed, 0], [0, 0, 0, 0]
        self._state: Any = {
            "bit_generator": "Philox",
            "state": {"counter": self._counter, "key": self._key},
            "buffer": (0, 0, 0, 0),
            "buffer_pos": 4,
            "has_uint32": 0,
            "uinteger": 0,
        }

    def at(self, system: int, replication: int) -> np.random.Generator:
        address = self._address
        if system != self._system:
            address.stream = self._key[1] = self._stream_of(system)
            self._system = system
        address.replication = self._counter[3] = replication
        address.sequence, address.was_used = None, False
        self._bits.state = self._state
        return self._rng

    def is_untouched(self) -> bool:
        if self._address.sequence is not None or self._address.was_used:
            return False
        return not self._bits.state["state"]["counter"][:3].any()


@functools.lru_cache(maxsize=16)
def _mixing_keys(seed: int) -> tuple[int, ...]:
    """Hashed, so that studies with neighbouring seeds do not share integer seeds."""
    return struct.unpack_from("<3I", hashlib.sha256(seed.to_bytes(8, "little")).digest())


def integer_seeds(
    seed: int, sharing: int, founders: int, system: _Whole, replication: _Whole
) -> _Whole:
    """Seeds from 1 to 2**30, a range that every simulation package takes.

    Each step permutes 30 bits, so seeds differ until systems times replications passes 2**30.
    """
    of_founder = replication if sharing else (replication & _SEED_MASK) * (founders | 1) + system
    # Added systems start far from the founders, and as far from one another as can be.
    of_added = 2**29 + (system - founders) * _GOLDEN_STEP % 2**29 + replication
    mixed = of_founder + (system >= founders) * (of_added - of_founder)
    for key, multiplier in zip(_mixing_keys(seed), _MULTIPLIERS, strict=True):
        mixed = (((mixed + key) & _SEED_MASK) * multiplier) & _SEED_MASK
        mixed = mixed ^ (mixed >> 15)
    return mixed + 1


def integer_seed(rng: np.random.Generator) -> int:
    """This replication's seed as a Python int, for models that seed themselves.

    It is the seed that `Study.ask` lists for the same replication. Unlike a number drawn from
    `rng`, it does not repeat between replications. Any other Generator gives a drawn number.
    """
    if not isinstance(rng, np.random.Generator):
        raise InvalidTypeError(f"integer_seed takes the simulator's rng, not {show(rng)}.")
    address = rng.bit_generator.seed_seq
    if not isinstance(address, _Address):
        return int(rng.integers(1, _SEED_MASK + 2))
    address.was_used = True
    return integer_seeds(
        address.entropy, address.sharing, address.founders, address.stream, address.replication
    )

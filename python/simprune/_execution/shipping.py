"""Packs a simulator so that in a worker it is the function that it is here."""

import io
import pickle
import sys
import types
from typing import Any, NamedTuple

from simprune._errors import InvalidTypeError
from simprune._simulators.python import PythonSimulator
from simprune._simulators.traces import global_generators
from simprune._simulators.user_code import names_in

from .module_settings import ModuleSettings


class Shipment(NamedTuple):
    simulator: PythonSimulator
    settings: ModuleSettings


def _global_generator(position: int) -> Any:
    return global_generators()[position]


def pack(simulator: PythonSimulator) -> bytes:
    try:
        packed, modules = _pickled(simulator)
    except Exception as error:
        raise InvalidTypeError(
            f"The simulator and its systems cannot be sent to workers: {error}. Open files, locks "
            "and connections inside the simulator, or leave out workers=, executor= and "
            "replication_timeout=."
        ) from error
    return pickle.dumps((packed, ModuleSettings.of(modules, lambda value: _pickled(value)[0])))


def unpack(payload: bytes) -> Shipment:
    packed, settings = pickle.loads(payload)
    return Shipment(pickle.loads(packed), settings)


def _pickled(value: object) -> tuple[bytes, set[str]]:
    """With the names of the modules that it refers to."""
    import cloudpickle

    shared = {id(generator): position for position, generator in enumerate(global_generators())}
    modules: set[str] = set()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            # `from random import expovariate` and SciPy's distributions hold a global generator.
            # A copy would be out of reach of the model's seeding, and the same in every worker.
            if id(part) in shared:
                return _global_generator, (shared[id(part)],)
            if isinstance(part, types.ModuleType):
                modules.add(part.__name__)
            elif isinstance(part, type):
                modules.add(part.__module__)
            elif isinstance(part, types.FunctionType):
                modules.update({part.__module__}, names_in(part.__code__) & sys.modules.keys())
            return super().reducer_override(part)

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue(), modules

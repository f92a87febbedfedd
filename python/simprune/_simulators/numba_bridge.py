"""Wraps a user's function as the C callback that the kernel calls (src/models/compiled.rs).

The wrapper is generated as text, because the form of the systems and of the result are known only
when a study starts. It holds positions and quoted names, never a user's code.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, errors, types
from numba.extending import intrinsic

from simprune import _validate
from simprune._errors import InvalidTypeError, InvalidValueError

from . import dict_keys, numba_checks
from .numba_checks import BITS, GENERATOR
from .system_table import SystemTable

# The second is no NumbaError in the versions that have it.
_CANNOT_COMPILE = errors.NumbaError, getattr(errors, "UnsupportedBytecodeError", errors.NumbaError)
_NUMBERS = types.Integer, types.Float, types.Boolean
_SIGNATURE = types.void(
    types.voidptr, types.intp, types.CPointer(types.uintp), types.CPointer(types.float64)
)
_TEMPLATE = """
def fill(table, index, draws, out):
    rows = carray(table, index + 1, dtype)[index : index + 1]{private}
    record = rows[0]
    result = model({system}, generator(draws[0], draws[1], draws[2], draws[3]))
    {guard}
    values = ({values},)
    for position in range(len(values)):
        out[position] = values[position]
    # A record does not keep its array alive, and Numba frees an array after its last use.
    keep_alive(rows)

def replicate(table, index, draws, out):
    try:
        compiled_fill(table, index, draws, out)
    except Exception:
        pass
    # The kernel's NaN is still there if the replication failed.
    if out[0] != out[0]:
        forget_python_error()
"""


@intrinsic  # type: ignore[untyped-decorator]
def _generator(_: Any, state: Any, next_u64: Any, next_u32: Any, next_f64: Any) -> Any:
    """A Numba Generator whose bits come from the kernel."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = cgutils.create_struct_proxy(BITS)(context, builder)
        bits.state, bits.fnptr_next_uint64, bits.fnptr_next_uint32, bits.fnptr_next_double = (
            arguments
        )
        generator = cgutils.create_struct_proxy(GENERATOR)(context, builder)
        # Code that hands the generator to Python then finds None, where a null would crash it.
        none = context.get_python_api(builder).get_c_object("_Py_NoneStruct")
        bits.parent = generator.parent = none
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return GENERATOR(state, next_u64, next_u32, next_f64), build


@intrinsic  # type: ignore[untyped-decorator]
def _keep_alive(_: Any, value: Any) -> Any:
    return types.void(value), lambda context, *_: context.get_dummy_value()


@intrinsic  # type: ignore[untyped-decorator]
def _forget_python_error(_: Any) -> Any:
    """An error in an `objmode` block stays set in Python, whatever compiled code catches."""

    def build(context: Any, builder: Any, *_: Any) -> Any:
        python = context.get_python_api(builder)
        state = python.gil_ensure()
        python.err_clear()
        python.gil_release(state)
        return context.get_dummy_value()

    return types.void(), build


class Bridge:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.jitted = numba_checks.with_checked_indices(function, nogil=True)
        self._callbacks: dict[object, tuple[Any, tuple[str, ...]]] = {}

    def callback(self, table: SystemTable, names: tuple[str, ...]) -> tuple[Any, tuple[str, ...]]:
        """With the names of the values that it writes: these, and then the other outputs."""
        key = (table.rows.dtype, table.form, table.named, names)
        if key not in self._callbacks:
            try:
                self._callbacks[key] = self._compile(table, names)
            except _CANNOT_COMPILE as error:
                raise InvalidTypeError(
                    "Numba cannot compile the simulator. Keep to what Numba supports, or drop "
                    f"@sp.compiled and use workers=. Numba says:\n{error}"
                ) from error
        return self._callbacks[key]

    def _compile(self, table: SystemTable, names: tuple[str, ...]) -> tuple[Any, tuple[str, ...]]:
        numba_checks.require_known_numba()
        arguments = (numba.typeof(table.item(0)), GENERATOR)
        self.jitted.compile(arguments)
        compiled = self.jitted.overloads[arguments]
        numba_checks.refuse_generator_in_object_mode(compiled, set())
        guard, values = _reader(compiled.signature.return_type, names)
        others = _other_outputs(compiled.signature.return_type, self.jitted.py_func, names)
        values += others.values()
        fields = [f"record[{name!r}]" for name in table.rows.dtype.names or ()]
        system = {"record": "record", "tuple": f"({', '.join(fields)},)", "single": fields[0]}
        system["named"] = f"named({', '.join(fields)})"
        # What the model could write to is copied, so that no replication affects another.
        is_writable = table.form == "record" or any(np.ndim(field) for field in table.rows[0])
        scope = {
            "carray": numba.carray,
            "dtype": table.rows.dtype,
            "named": table.named,
            "model": self.jitted,
            "generator": _generator,
            "float64": np.float64,
            "nan": np.nan,
            "keep_alive": _keep_alive,
            "forget_python_error": _forget_python_error,
        }
        source = _TEMPLATE.format(
            private=".copy()" if is_writable else "",
            system=system[table.form],
            guard=guard,
            values=", ".join(f"float64({value})" for value in values),
        )
        exec(source, scope)
        scope["compiled_fill"] = numba.njit(scope["fill"])
        return numba.cfunc(_SIGNATURE)(scope["replicate"]), (*names, *others)


def _other_outputs(result: Any, function: Any, names: tuple[str, ...]) -> dict[str, str]:
    """An expression for each number of the result that no constraint names."""
    kinds: dict[str, Any] = {}
    if isinstance(result, types.Optional):
        return _other_outputs(result.type, function, names)
    if isinstance(result, types.DictType):
        if result.key_type == types.unicode_type and isinstance(result.value_type, _NUMBERS):
            keys = [key for key in dict_keys.written_in(function) if key not in names]
            return {key: f"result[{key!r}] if {key!r} in result else nan" for key in keys}
    elif isinstance(result, types.LiteralStrKeyDict | types.BaseNamedTuple):
        kinds = dict(zip(result.fields, result.types, strict=True))
    by_name = isinstance(result, types.LiteralStrKeyDict)
    return {
        name: f"result[{name if by_name else position!r}]"
        for position, (name, kind) in enumerate(kinds.items())
        if name not in names and isinstance(kind, _NUMBERS)
    }


def _reader(result: Any, names: tuple[str, ...]) -> tuple[str, list[str]]:
    """A statement that leaves on a wrong shape, and an expression for each output's value."""
    positions = list(range(len(names)))
    if isinstance(result, types.Optional):
        return "if result is None: return", _reader(result.type, names)[1]
    if isinstance(result, types.DictType | types.LiteralStrKeyDict):
        return "", [f"result[{name!r}]" for name in names]
    if isinstance(result, types.BaseNamedTuple):
        positions = _validate.output_positions(names, result.fields, "The compiled simulator")
    elif isinstance(result, types.Number | types.Boolean) and len(names) == 1:
        return "", ["result"]
    elif isinstance(result, types.Array | types.List) and getattr(result, "ndim", 1) == 1:
        return f"if len(result) != {len(names)}: return", [f"result[{i}]" for i in positions]
    elif not (isinstance(result, types.BaseTuple) and len(result) == len(names)):
        raise InvalidValueError(
            f"The compiled simulator returns {result}, but the outputs are {list(names)}. "
            "Return one number for each: a tuple in their order, a named tuple or a dict."
        )
    return "", [f"result[{position}]" for position in positions]

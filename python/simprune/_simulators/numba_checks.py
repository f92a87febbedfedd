"""What keeps compiled code from crashing or reading stray memory."""

import weakref
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import (
    compiler,
    compiler_machinery,
    datamodel,
    ir,
    ir_utils,
    registry,
    types,
    untyped_passes,
)
from numba.extending import is_jitted

from simprune._errors import InvalidTypeError, MissingExtraError

GENERATOR = numba.typeof(np.random.default_rng(0))
BITS = numba.typeof(np.random.default_rng(0).bit_generator)
_OLDEST = (0, 61)
_ADDRESSES = "state_address state fnptr_next_uint64 fnptr_next_uint32 fnptr_next_double"
_LAYOUTS = {
    GENERATOR: {
        "bit_generator": BITS,
        "meminfo": types.MemInfoPointer(types.voidptr),
        "parent": types.pyobject,
    },
    BITS: {
        "parent": types.pyobject,
        **dict.fromkeys([*_ADDRESSES.split(), "bit_generator"], types.uintp),
    },
}
_checked_copies: "weakref.WeakKeyDictionary[Any, Any]" = weakref.WeakKeyDictionary()


def require_known_numba() -> None:
    """The bridge fills in Numba's Generator by hand, and its layout is private."""
    if numba.version_info.short < _OLDEST:
        raise MissingExtraError(
            f"@sp.compiled needs Numba 0.61 or later; {numba.__version__} can loop for ever in "
            "rng.binomial. Upgrade it with `pip install --upgrade numba`."
        )
    # Numba registers its types when it first compiles.
    registry.cpu_target.target_context.refresh()
    for kind, expected in _LAYOUTS.items():
        try:
            model = datamodel.default_manager[kind]
        except KeyError:
            model = None
        found = zip(getattr(model, "_fields", ()), getattr(model, "_members", ()), strict=False)
        if {name: type(member) for name, member in found} != {
            name: type(member) for name, member in expected.items()
        }:
            raise MissingExtraError(
                f"Numba {numba.__version__} lays out its Generator in a way that this simprune "
                "does not know. Upgrade simprune, install an earlier Numba, or drop @sp.compiled "
                "and use workers=, which gives the same results."
            )


def with_checked_indices(function: Callable[..., Any], **options: Any) -> Any:
    """Like `njit`, with indices checked in the function and in the jitted helpers that it calls."""
    options |= {"boundscheck": True, "nopython": True}
    return numba.jit(function, pipeline_class=_Compiler, **options)


def _checked_copy(helper: Any) -> Any:
    """The user's own helper is left as it is: it may be compiled already, or cached on disk."""
    options = helper.targetoptions
    has_chosen = options.get("boundscheck") is not None
    # A parallel loop cannot raise.
    if has_chosen or options.get("parallel") or options.get("forceobj"):
        return helper
    if helper not in _checked_copies:
        copy = with_checked_indices(helper.py_func, locals=helper.locals, **options)
        _checked_copies[helper] = copy
        if not helper._can_compile:
            for signature in helper.nopython_signatures:
                copy.compile(signature)
            copy.disable_compile()
    return _checked_copies[helper]


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _CallCheckedCopies(compiler_machinery.FunctionPass):  # type: ignore[misc]
    _name = "simprune_call_checked_copies"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        code._definitions = ir_utils.build_definitions(code.blocks)
        for block in code.blocks.values():
            for step in block.find_insts(ir.Assign):
                if is_jitted(helper := _constant(code, step.value)):
                    step.value = ir.Global(helper.__name__, _checked_copy(helper), step.loc)
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


def _constant(code: Any, value: Any) -> Any:
    """What a global, a closed-over variable or a module's attribute stands for."""
    if isinstance(value, ir.Global | ir.FreeVar):
        return value.value
    if isinstance(value, ir.Expr) and value.op == "getattr":
        owner = _constant(code, ir_utils.guard(ir_utils.get_definition, code, value.value))
        return getattr(owner, value.attr, None) if isinstance(owner, type(np)) else None
    return None


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_CallCheckedCopies, untyped_passes.InlineInlinables)
        passes.finalize()
        return [passes]


def refuse_generator_in_object_mode(compiled: Any, seen: set[int]) -> None:
    """The kernel's generator is no Python object, so it cannot enter an `objmode` block."""
    notes = compiled.type_annotation
    if id(compiled) in seen or not hasattr(notes, "calltypes"):
        return
    seen.add(id(compiled))
    for call, signature in notes.calltypes.items():
        if getattr(call, "op", None) != "call":
            continue
        callee = notes.typemap.get(call.func.name)
        if isinstance(callee, types.ObjModeDispatcher):
            if any(_holds_generator(notes.typemap[each.name]) for each in call.args):
                raise InvalidTypeError(
                    f"The compiled simulator uses rng inside numba.objmode, in "
                    f"{compiled.fndesc.qualname}. Draw before the block and pass the numbers in, "
                    "or drop @sp.compiled and use workers=."
                )
        elif isinstance(callee, types.Dispatcher) and (
            helper := callee.dispatcher.overloads.get(signature.args)
        ):
            refuse_generator_in_object_mode(helper, seen)


def _holds_generator(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(_holds_generator, kind.types))
    return isinstance(kind, type(GENERATOR) | type(BITS))

"""Numba's translation of a kernel to LLVM, with values in registers instead of on the stack.

Numba copies a bundle of arrays to the stack for each variable, and an array's description for each
entry that is read. Those copies would be much of the code that is written, parsed and optimised.
"""

import sys
from collections import Counter
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core import ir as numba_ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs, must_use_alloca
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.pythonapi import NativeValue, PythonAPI
from numba.core.typed_passes import NativeLowering

# As it was imported, for the name of the cache.
CODE = sys._getframe().f_code


def array_field(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """An array's "data", "shape" or "strides"."""
    return context.data_model_manager[kind].get(builder, array, name)


class _Builder(ir.IRBuilder):
    def __init__(self, block: Any) -> None:
        super().__init__(block)
        module = self.module
        # A cell's loops are short: unrolling those of unknown length would only add code.
        option = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        # LLVM wants a loop's options in a node whose first entry is the node itself.
        self._loop_options = ir.MDValue(module, [], name=str(len(module.metadata)))
        self._loop_options.operands = (self._loop_options, option)

    def branch(self, target: Any) -> Any:
        """A jump back ends a loop, and so carries its options."""
        jump = super().branch(target)
        if target.is_terminated:
            jump.set_metadata("llvm.loop", self._loop_options)
        return jump

    def cbranch(self, cond: Any, truebr: Any, falsebr: Any) -> Any:
        """Any conditional jump may end a loop, once LLVM has merged blocks."""
        jump = super().cbranch(cond, truebr, falsebr)
        jump.set_metadata("llvm.loop", self._loop_options)
        return jump

    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        """A member that was just inserted needs no instruction."""
        while isinstance(idx, int) and isinstance(agg, ir.InsertValue) and len(agg.indices) == 1:
            if agg.indices[0] == idx:
                return agg.value
            agg = agg.aggregate
        return super().extract_value(agg, idx, name)


class _PythonAPI(PythonAPI):
    """Writes the wrapper that unpacks Python's arguments."""

    def __init__(self, context: Any, builder: Any) -> None:
        super().__init__(context, builder)
        # It is long and runs once a call, so optimising it does not pay.
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("optnone")

    def to_native_value(self, typ: Any, obj: Any) -> Any:
        """Unpack all arrays of a type with one function, instead of a copy of its code for each."""
        if type(typ) is not types.Array:
            return super().to_native_value(typ, obj)
        result = ir.LiteralStructType([self.context.get_value_type(typ), cgutils.bool_t])
        signature = ir.FunctionType(result, [obj.type])
        unpack = cgutils.get_or_insert_function(self.module, signature, f"unpack {typ}")
        if unpack.is_declaration:
            unpack.linkage = "internal"
            builder = ir.IRBuilder(unpack.append_basic_block())
            array = PythonAPI(self.context, builder).to_native_value(typ, unpack.args[0])
            builder.ret(cgutils.make_anonymous_struct(builder, [array.value, array.is_error]))
        value, is_error = cgutils.unpack_tuple(self.builder, self.builder.call(unpack, [obj]), 2)
        return NativeValue(value, is_error=is_error)


class _Lower(Lower):
    def init(self) -> None:
        super().init()
        self._in_registers = {
            name for name in _assigned_once(self.blocks) if not self._counts(name)
        }
        self._registers: dict[str, Any] = {}

    def _counts(self, name: str) -> bool:
        """Whether a variable holds counted references, which Numba releases through the stack."""
        model = self.context.data_model_manager[self.typeof(name)]
        return bool(self.context.enable_nrt and model.contains_nrt_meminfo())

    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.builder = _Builder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        context = self.context.subtarget(get_python_api=partial(_PythonAPI, self.context))
        context.create_cpython_wrapper(
            self.library, self.fndesc, self.env, self.call_helper, release_gil=release_gil
        )

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._in_registers:
            self._registers[name] = value
        else:
            super().storevar(value, name, argidx)

    def loadvar(self, name: str) -> Any:
        return self._registers[name] if name in self._in_registers else super().loadvar(name)

    def delvar(self, name: str) -> None:
        if self._counts(name):
            super().delvar(name)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "getattr" and expr.attr == "shape":
            kind = self.typeof(expr.value.name)
            if type(kind) is types.Array and resty == types.UniTuple(types.intp, kind.ndim):
                array = self.loadvar(expr.value.name)
                return array_field(self.context, self.builder, kind, array, "shape")
        return super().lower_expr(resty, expr)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not self._is_entry(value, index):
            return super().lower_getitem(resty, expr, value, index, signature)
        dtype = self.typeof(value.name).dtype
        entry = self.context.unpack_value(self.builder, dtype, self._address(value, index))
        return self.context.cast(self.builder, entry, dtype, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if not self._is_entry(target_var, index_var):
            return super().lower_setitem(target_var, index_var, value_var, signature)
        dtype = self.typeof(target_var.name).dtype
        given = self.loadvar(value_var.name)
        entry = self.context.cast(self.builder, given, self.typeof(value_var.name), dtype)
        self.context.pack_value(self.builder, dtype, entry, self._address(target_var, index_var))
        return None

    def _is_entry(self, array: Any, index: Any) -> bool:
        """Whether array[index] is one number, at signed indices that need no check."""
        kind, indices = self.typeof(array.name), self._index_types(index)
        return (
            type(kind) is types.Array
            and kind.aligned
            and isinstance(kind.dtype, types.Number | types.Boolean)
            and len(indices) == kind.ndim
            and all(isinstance(each, types.Integer) and each.signed for each in indices)
            and not self.context.enable_boundscheck
        )

    def _index_types(self, index: Any) -> list[Any]:
        kind = self.typeof(index.name)
        return list(kind) if isinstance(kind, types.BaseTuple) else [kind]

    def _address(self, array: Any, index: Any) -> Any:
        """The address of array[index]. Negative indices count from the end."""
        context, builder, kind = self.context, self.builder, self.typeof(array.name)
        value, given = self.loadvar(array.name), self.loadvar(index.name)
        is_tuple = isinstance(self.typeof(index.name), types.BaseTuple)
        parts = cgutils.unpack_tuple(builder, given, kind.ndim) if is_tuple else [given]
        indices = [
            context.cast(builder, part, part_type, types.intp)
            for part, part_type in zip(parts, self._index_types(index), strict=True)
        ]
        data = array_field(context, builder, kind, value, "data")
        shape, strides = (
            cgutils.unpack_tuple(builder, array_field(context, builder, kind, value, name))
            for name in ("shape", "strides")
        )
        return cgutils.get_item_pointer2(
            context, builder, data, shape, strides, kind.layout, indices, wraparound=True
        )


def _assigned_once(blocks: dict[int, Any]) -> set[str]:
    """The variables with one assignment, which both runs and is translated before every use."""
    assignments = [
        (statement.target.name, label)
        for label, block in blocks.items()
        for statement in block.find_insts(numba_ir.Assign)
    ]
    counts, homes = Counter(name for name, _ in assignments), dict(assignments)
    names: set[str] = {name for name, count in counts.items() if count == 1}
    names -= must_use_alloca(blocks)
    dominators = compute_cfg_from_blocks(blocks).dominators()
    for label, used in compute_use_defs(blocks).usemap.items():
        earlier = {other for other in dominators.get(label, ()) if other < label}
        names -= {name for name in used if homes.get(name) not in earlier}
    return names


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(NativeLowering):
    """The compiler's pass that does this translation."""

    _name = "pcdg_lowering"
    lowering_class = _Lower

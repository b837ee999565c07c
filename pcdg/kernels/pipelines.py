"""Numba's compilation, without the steps whose results are thrown away.

Numba optimises each function by itself, then with all that it calls, and makes machine code of
that. Its callers do the same again with a copy of it. Here a kernel is only simplified by itself.
It is optimised, and becomes machine code, as a part of the one that Python calls.
"""

import sys
from typing import Any

import llvmlite.binding
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import AnnotateTypes, IRLegalization, NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

from pcdg.kernels.lowering import Lowering

# As it was imported, for the name of the cache.
CODE = sys._getframe().f_code
_addresses: set[str] = set()
# Older versions drive LLVM's passes through another interface, and keep their own choice of them.
_CHOOSES_PASSES = numba.version_info.short >= (0, 62)
# This keeps a listing of the types for a debugger.
_NEVER_NEEDED = {AnnotateTypes}
# These rewrite comprehensions and expressions of whole arrays, and mark where arrays are released.
_FOR_ALLOCATING = {InlineClosureLikes, NopythonRewrites, IRLegalization}


def register(kernel: object) -> None:
    """Make known an object that kernels call."""
    _addresses.add(f"numba.dynamic.globals.{id(kernel):x}")


class _Whole(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Shrink the code with the cheapest passes, before it is copied to callers."""
        module.data_layout = self._codegen._data_layout
        # A call leaves its kernel's address in the code. Nothing reads it, but until that is
        # optimised away, Numba would take it for a reason not to cache.
        for variable in module.global_variables:
            if ".".join(variable.name.split(".")[:4]) in _addresses:  # repeats have a suffix
                variable.name = f"unused.{variable.name}"
        if _CHOOSES_PASSES:
            passes = llvmlite.binding.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_sroa_pass()  # only now does nothing point to the counters of ranges
            passes.add_simplify_cfg_pass()
            passes.add_refprune_pass()
            passes.run(module, self._pass_builder())

    def _optimize_final_module(self) -> None:
        if not _CHOOSES_PASSES:
            super()._optimize_final_module()
            return
        # Of a function that no other module can call, LLVM drops the unused arguments, which are
        # most of a bundle's arrays, and the checks for errors that it never raises.
        for function in self._final_module.functions:
            if function.linkage == llvmlite.binding.Linkage.linkonce_odr:
                function.linkage = "internal"
        builder = self._pass_builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _pass_builder(self) -> Any:
        options = llvmlite.binding.create_pipeline_tuning_options(int(numba.config.OPT))
        options.loop_vectorization = bool(numba.config.LOOP_VECTORIZE)
        options.slp_vectorization = bool(numba.config.SLP_VECTORIZE)
        # A cell's loops are too short for several vectors in each step.
        options.loop_interleaving = False
        return llvmlite.binding.create_pass_builder(self._codegen._tm, options)


class _Linked(_Whole):
    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        """Keep the code for callers. The JIT gets only the variables that Numba will set."""
        self._finalize_dynamic_globals()
        self._finalized = True
        names = [v.name for v in self._get_module_for_linking().global_variables]
        lines = [f'@"{name}" = common global i8* null' for name in names if "NumbaEnv" in name]
        empty = str(self._codegen._create_empty_module(self.name))
        self._final_module = llvmlite.binding.parse_assembly("\n".join([empty, *lines]))
        super()._finalize_final_module()


class ForPython(Compiler):
    """For a kernel as Python calls it."""

    library_type = _Whole

    def __init__(self, typing: Any, target: Any, library: Any, *more: Any) -> None:
        if library is None:
            library = self.library_type(target.codegen(), "kernel")
            library.enable_object_caching()
        super().__init__(typing, target, library, *more)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        needless = _NEVER_NEEDED if self.state.flags.nrt else _NEVER_NEEDED | _FOR_ALLOCATING
        pipeline.passes = [
            (Lowering if step is NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in needless
        ]
        pipeline.finalize()
        return [pipeline]


class ForKernels(ForPython):
    """For a kernel as other kernels call it."""

    library_type = _Linked

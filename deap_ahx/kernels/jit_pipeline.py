"""numba's compiler, without the optimising that is repeated or never repaid."""

import inspect
from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelCode(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the finished kernel repeat those over each function."""
        module.data_layout = self._codegen._data_layout


class _GeneratorCode(_KernelCode):
    def add_ir_module(self, module: Any) -> None:
        """The wrapper that creates a generator runs once, and would take up to half of a run's compiling."""
        for function in module.functions:
            if function.name.startswith("_ZN7cpython") and "4next" not in function.name:  # mangled names
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _HelperCode(_KernelCode):
    """Neither optimised nor turned into machine code: each kernel that includes it does both."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        code = _GeneratorCode if inspect.isgeneratorfunction(function) else _KernelCode
        self.state.library = code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class HelperCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _HelperCode(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        return super().compile_extra(function)

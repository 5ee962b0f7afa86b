"""numba's compiler, less the work whose result is never used.

A caller takes in its callees as LLVM IR, yet numba also makes machine code of each callee alone,
and of every form that it tried on the way to the caller's types. The kernels come out the same.
"""

import copy
from typing import Any

from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.errors import TypingError


class Compiler(compiler.Compiler):
    """Compiles a kernel and all that it calls. A program's own numba code is left alone."""

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        usual, codegen._library_class = codegen._library_class, _Library
        try:
            return super().compile_extra(function)
        finally:
            codegen._library_class = usual


class Borrower(compiler.Compiler):
    """Compiles a function that counts no references, and refuses one that returns an array."""

    def compile_extra(self, function: Any) -> Any:
        compiled = super().compile_extra(function)
        model = self.state.targetctx.data_model_manager[compiled.signature.return_type]
        if model.contains_nrt_meminfo():
            raise TypingError(f"{function.__name__} returns an array, so it must be `allocating`")
        return compiled


class _Library(JITCodeLibrary):
    """One function's code. A callee's is optimised when a caller links it, and goes no further."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._codegen: Any = codegen
        self._modules: list[Any] = []
        self._is_callee = False

    def add_ir_module(self, module: Any) -> None:
        self._modules.append(module)

    def finalize(self) -> None:
        while self._modules:
            super().add_ir_module(self._modules.pop(0))
        super().finalize()

    def get_pointer_to_function(self, name: str) -> int:
        """numba asks every function for the wrapper that Python calls, which a callee lacks."""
        if self._finalized or any(name in module.globals for module in self._modules):
            return super().get_pointer_to_function(name)
        self._is_callee = True
        self._codegen = copy.copy(self._codegen)
        self._codegen.set_env = lambda *_: None  # there is no machine code to write it into
        return 0

    def _finalize_final_module(self) -> None:
        if self._is_callee:
            self._finalized = True
        else:
            super()._finalize_final_module()

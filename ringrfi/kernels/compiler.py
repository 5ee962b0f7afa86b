"""numba's compiler, less the work whose result is never used, or is already known.

numba optimises each function with all that it calls, and makes machine code of it, even if that
function is only a step on the way to a kernel. Here only kernels are optimised, once each.
"""

import contextlib
import copy
import gc
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import llvmlite.binding as llvm
from numba.core import compiler, ir, types
from numba.core.cgutils import normalize_ir_text
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass
from numba.core.errors import TypingError
from numba.core.typed_passes import NativeLowering, NopythonTypeInference

from ringrfi.kernels.lowering import Lower, inline_extremes
from ringrfi.kernels.scratch import align_scratch

# For what no kernel has: `with`, `raise`, functions within functions, and array expressions.
_NEEDLESS_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "Rewrite dynamic raises",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "dump_parfor_diagnostics",
}

_signatures: dict[Any, Any] = {}


class Compiler(compiler.Compiler):
    """Compiles a kernel and all that it calls. A program's own numba code is left alone."""

    def compile_extra(self, function: Any) -> Any:
        typing, target = self.state.typingctx, self.state.targetctx
        with (
            _collector_paused(),
            _replaced(target.codegen(), "_library_class", _Library),
            _replaced(typing, "resolve_function_type", partial(_signature, typing, target)),
            _replaced(ir.Assign, "list_vars", _names_in),
        ):
            return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_OWN_PASSES.get(each, each), description)
            for each, description in pipeline.passes
            if each.name() not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class Borrower(Compiler):
    """Compiles a function that counts no references, and refuses one that returns an array."""

    def compile_extra(self, function: Any) -> Any:
        compiled = super().compile_extra(function)
        model = self.state.targetctx.data_model_manager[compiled.signature.return_type]
        if model.contains_nrt_meminfo():
            raise TypingError(f"{function.__name__} returns an array, so it must be `allocating`")
        return compiled


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """It would go over the same few million objects again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _signature(typing: Any, target: Any, function: Any, arguments: Any, keywords: Any) -> Any:
    """Remembered, since numba tries every meaning of `+` each time that it meets one.

    What returns an array is not: its code depends on whether its caller counts references.
    """
    key = (function, *arguments)
    is_plain = not keywords and all(isinstance(each, types.Type) for each in arguments)
    if is_plain and key in _signatures:
        return _signatures[key]
    found = type(typing).resolve_function_type(typing, function, arguments, keywords)
    is_plain = is_plain and found is not None and found.return_type.is_precise()
    if is_plain and not target.data_model_manager[found.return_type].contains_nrt_meminfo():
        _signatures[key] = found
    return found


def _names_in(assignment: Any) -> list[Any]:
    """As numba lists them, dozens of times for each statement, but without its recursion."""
    value = assignment.value
    if type(value) is not ir.Expr:
        return [value, assignment.target] if type(value) is ir.Var else [assignment.target]
    found = []
    for part in value._kws.values():
        if type(part) is ir.Var:
            found.append(part)
        elif isinstance(part, (list, tuple, dict, ir.Inst)):
            found += value._rec_list_vars(part)
    return [*found, assignment.target]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "ringrfi_lowering"
    lowering_class = Lower


@register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(NopythonTypeInference):
    _name = "ringrfi_typing"

    def run_pass(self, state: Any) -> Any:
        inline_extremes(state.func_ir)
        align_scratch(state.func_ir)
        return super().run_pass(state)


_OWN_PASSES = {NativeLowering: _Lowering, NopythonTypeInference: _Typing}


class _Library(JITCodeLibrary):
    """One function's code. A kernel takes in all that it calls, and is optimised once, whole."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._codegen: Any = codegen
        self._modules: list[Any] = []
        self._callees: list[Any] = []
        self._is_callee = False

    def add_ir_module(self, module: Any) -> None:
        self._modules.append(module)

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, _Library) and library._is_callee:
            self._callees.append(library)
        else:
            super().add_linking_library(library)

    def finalize(self) -> None:
        libraries = [self]
        for library in libraries:
            libraries += [each for each in dict.fromkeys(library._callees) if each not in libraries]
        for library in libraries:
            self._linking_libraries += library._linking_libraries
            for code in library._own_code:
                self._final_module.link_in(code, preserve=True)
        super().finalize()

    def get_pointer_to_function(self, name: str) -> int:
        """numba asks every function for the wrapper that Python calls, which a callee lacks."""
        if self._finalized or any(name in module.globals for module in self._modules):
            return super().get_pointer_to_function(name)
        self._is_callee = True
        self._codegen = copy.copy(self._codegen)
        self._codegen.set_env = lambda *_: None  # there is no machine code to write it into
        return 0

    @cached_property
    def _own_code(self) -> list[Any]:
        return [llvm.parse_assembly(normalize_ir_text(str(each))) for each in self._modules]

    def _optimize_final_module(self) -> None:
        """Callees become private, so that LLVM may fit them to their calls, or drop them."""
        functions = [each for module in self._modules for each in module.functions]
        own = {each.name for each in functions if each.blocks and not each.linkage}
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "private"  # "internal" ones can still be found by name
        options = llvm.create_pipeline_tuning_options(speed_level=2)  # 3 makes no faster kernels
        options.loop_vectorization = True
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        if hasattr(passes, "add_refprune_pass"):  # older llvmlite lacks it
            passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self._is_callee:
            self._finalized = True
        else:
            super()._finalize_final_module()

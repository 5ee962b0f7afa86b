"""Short ways from numba's IR to LLVM's, for the few things that kernels do all the time.

numba copies every array and tuple to the stack to read one field of it, and counts a reference
each time. LLVM undoes that, but writing and undoing it is most of the time that compiling takes.
Anything that is not recognised here goes numba's own way.
"""

import contextlib
import operator
from collections import Counter
from functools import partial
from typing import Any

from llvmlite.ir import MDValue
from numba import types
from numba.core import cgutils, ir, lowering
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.np.arrayobj import load_item, store_item

from ringrfi.kernels.entry import LookingAPI
from ringrfi.kernels.vector import Typed, Vector, field_of, operation, typed, unrolled

_PLAIN = (types.Number, types.Boolean, Vector)


class Lower(lowering.Lower):
    def init(self) -> None:
        super().init()
        self._borrowed: set[str] = set()  # what the caller holds for as long as this runs
        self._is_borrowing = False
        graph = compute_cfg_from_blocks(self.blocks)
        self._settled = _settled_names(self.blocks, graph.dominators())
        self._loop_hints = {
            label: self._hint_for(step)
            for label, block in self.blocks.items()
            for step in block.find_exprs("iternext")
        }

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        """Python holds the arguments throughout, so none needs a count unless it is returned."""
        usual, is_counted = self.context, self._is_counted(self.fndesc.restype)
        self.context: Any = usual.subtarget(enable_nrt=is_counted)
        self.context.get_python_api = partial(LookingAPI, self.fndesc.argtypes, self.context)
        super().create_cpython_wrapper(release_gil)
        self.context = usual

    def pre_lower(self) -> None:
        super().pre_lower()
        for _, block in sorted(self.blocks.items()):
            for each in block.find_insts(ir.Assign):
                name = each.target.name
                if name in self._settled and self._is_lent(each.value):
                    self._borrowed.add(name)
        self._singly_assigned_vars |= self._borrowed | {
            name for name in self._settled if not self._is_counted(self.typeof(name))
        }

    def lower_block(self, block: Any) -> None:
        self.pre_block(block)
        for each in block.body:
            self.loc = each.loc
            if isinstance(each, ir.Assign):
                name = each.target.name
                self._is_borrowing = name in self._borrowed
                self.storevar(self.lower_assign(self.typeof(name), each), name)
                self._is_borrowing = False
            elif not isinstance(each, ir.Del) or self._is_owned(each.value):
                self.lower_inst(each)
        if isinstance(jump := block.terminator, ir.Jump) and jump.target in self._loop_hints:
            self.builder.block.terminator.set_metadata("llvm.loop", self._loop_hints[jump.target])
        self.post_block(block)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars or self._is_owned(name):
            super().storevar(value, name, argidx)
        else:
            self.builder.store(value, self.getvar(name))

    def alloca(self, name: str, kind: Any) -> Any:
        return cgutils.alloca_once(self.builder, self.context.get_value_type(kind))

    def incref(self, kind: Any, value: Any) -> None:
        if not self._is_borrowing and self._is_counted(kind):
            super().incref(kind, value)

    def lower_expr(self, result: Any, expr: Any) -> Any:
        if expr.op in ("getattr", "getiter", "iternext", "pair_first", "pair_second"):
            kind = self.typeof(expr.value.name)
            if (place := self._place_in(kind, expr)) is not None:
                value = self.builder.extract_value(self.loadvar(expr.value.name), place)
                self.incref(result, value)
                return value
            if expr.op == "getiter" and kind == types.range_state64_type:
                return self._start_range(self.loadvar(expr.value.name), result)
            if expr.op == "iternext" and kind == types.range_iter64_type:
                return self._step_range(self.loadvar(expr.value.name), result)
        return super().lower_expr(result, expr)

    def lower_binop(self, result: Any, expr: Any, function: Any) -> Any:
        signature, typing = self.fndesc.calltypes[expr], self.context.typing_context
        is_plain = all(isinstance(kind, _PLAIN) for kind in signature.args)
        if not is_plain or function in (operator.pow, operator.ipow):  # it unrolls whole powers
            return super().lower_binop(result, expr, function)
        function = typing.resolve_value_type(function)
        emit = self.context.get_function(
            function, typing.resolve_function_type(function, signature.args, {})
        )
        value = emit(self.builder, tuple(map(self._cast_var, (expr.lhs, expr.rhs), signature.args)))
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_call(self, result: Any, expr: Any) -> Any:
        if getattr(self.typeof(expr.func.name), "typing_key", None) is len and expr.args:
            kind, given = self.typeof(expr.args[0].name), self.loadvar(expr.args[0].name)
            if isinstance(kind, types.Array) and kind.ndim:
                shape = field_of(self.context, self.builder, kind, given, "shape")
                return self.context.cast(
                    self.builder, self.builder.extract_value(shape, 0), types.intp, result
                )
        return super().lower_call(result, expr)

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(result, expr, array, index, signature)
        kind = self.typeof(array.name)
        value = load_item(self.context, self.builder, kind, address)
        return self.context.cast(self.builder, value, kind.dtype, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        kind, given = self.typeof(array.name), signature.args[2]
        value = self.context.cast(self.builder, self._cast_var(value, given), given, kind.dtype)
        return store_item(self.context, self.builder, kind, value, address)

    def _is_counted(self, kind: Any) -> bool:
        context = self.context
        return bool(context.enable_nrt and context.data_model_manager[kind].contains_nrt_meminfo())

    def _is_owned(self, name: str) -> bool:
        return name not in self._borrowed and self._is_counted(self.typeof(name))

    def _is_lent(self, value: Any) -> bool:
        """An argument or a constant, another name for one, or a field of one."""
        if isinstance(value, ir.Expr) and value.op == "getattr":
            is_field = self._place_in(self.typeof(value.value.name), value) is not None
            return is_field and value.value.name in self._borrowed
        if isinstance(value, ir.Var):
            return value.name in self._borrowed
        return isinstance(value, (ir.Arg, ir.Global))

    def _place_in(self, kind: Any, expr: Any) -> int | None:
        """Of the field that an expression reads, if that is all it does."""
        if isinstance(kind, types.Pair):
            return int(expr.op == "pair_second")
        if expr.op != "getattr":
            return None
        if isinstance(kind, types.BaseNamedTuple) and expr.attr in kind.fields:
            return int(kind.fields.index(expr.attr))
        if isinstance(kind, types.Array) and expr.attr == "shape":
            return int(self.context.data_model_manager[kind].get_field_position("shape"))
        return None

    def _address(self, array: Any, index: Any) -> Any:
        """Of one element of a C-contiguous array, or None for any other kind of indexing."""
        context, builder = self.context, self.builder
        kind, indexed_by = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(indexed_by, types.BaseTuple)
        kinds = list(indexed_by) if is_tuple else [indexed_by]
        if context.enable_boundscheck or not (
            isinstance(kind, types.Array)
            and (kind.layout, kind.ndim) == ("C", len(kinds))
            and isinstance(kind.dtype, _PLAIN)
            and all(isinstance(each, types.Integer) for each in kinds)
        ):
            return None
        values, indices = self.loadvar(array.name), self.loadvar(index.name)
        shape, offset = field_of(context, builder, kind, values, "shape"), None
        for axis, each in enumerate(kinds):
            at = builder.extract_value(indices, axis) if is_tuple else indices
            at = context.cast(builder, at, each, types.intp)
            size = builder.extract_value(shape, axis)
            if each.signed:
                at = builder.select(
                    builder.icmp_signed("<", at, at.type(0)), builder.add(at, size), at
                )
            offset = at if offset is None else builder.add(builder.mul(offset, size), at)
        return builder.gep(field_of(context, builder, kind, values, "data"), [offset])

    def _hint_for(self, step: Any) -> Any:
        """Copies of a loop of unknown length gain nothing where its body is already vectors."""
        define, is_unrolled = self.func_ir.get_definition, False
        with contextlib.suppress(KeyError, AttributeError):
            is_unrolled = define(define(define(step.value).value).func).value is unrolled
        name = "llvm.loop.unroll.full" if is_unrolled else "llvm.loop.unroll.runtime.disable"
        hint = self.module.add_metadata([name])
        loop = MDValue(self.module, [], name=str(len(self.module.metadata)))
        loop.operands = (loop, hint)
        return loop

    def _start_range(self, bounds: Any, kind: Any) -> Any:
        start, stop, step = cgutils.unpack_tuple(self.builder, bounds, 3)
        found = self.context.get_constant_undef(kind)
        for place, value in enumerate([cgutils.alloca_once_value(self.builder, start), stop, step]):
            found = self.builder.insert_value(found, value, place)
        return found

    def _step_range(self, iterator: Any, kind: Any) -> Any:
        """A step of 0 gives an empty range, where Python would raise an error."""
        builder = self.builder
        counter, stop, step = cgutils.unpack_tuple(builder, iterator, 3)
        at, zero = builder.load(counter), step.type(0)
        builder.store(builder.add(at, step, flags=["nsw"]), counter)
        upwards, downwards = (
            builder.and_(builder.icmp_signed(sign, zero, step), builder.icmp_signed(sign, at, stop))
            for sign in "<>"
        )
        found = builder.insert_value(self.context.get_constant_undef(kind), at, 0)
        return builder.insert_value(found, builder.or_(upwards, downwards), 1)


def inline_extremes(function: Any) -> None:
    """numba makes a function of `min` and `max` for each pair of types, and calls it."""
    for block in function.blocks.values():
        for call in block.find_exprs("call"):
            with contextlib.suppress(KeyError):
                named = function.get_definition(call.func)
                if isinstance(named, ir.Global) and len(call.args) == 2:
                    named.value = (
                        _LESSER
                        if named.value is min
                        else _GREATER
                        if named.value is max
                        else named.value
                    )


def _extreme(beats: Any) -> Any:
    def typer(typing: Any, a: Any, b: Any) -> Typed:
        kind = typing.unify_types(types.unliteral(a), types.unliteral(b))

        def body(context: Any, builder: Any, first: Any, second: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            return builder.select(compare(builder, (second, first)), second, first)

        return (
            typed(kind, (kind, kind), body)
            if isinstance(kind, (types.Number, types.Boolean))
            else None
        )

    return operation(typer)


_LESSER, _GREATER = _extreme(operator.lt), _extreme(operator.gt)


def _settled_names(blocks: Any, dominators: Any) -> set[str]:
    """Those that get one value, before any use and on every path to it. They need no memory."""
    assigned = [
        (each.target.name, label)
        for label, block in blocks.items()
        for each in block.find_insts(ir.Assign)
    ]
    counts = Counter(name for name, _ in assigned)
    homes = {name: label for name, label in assigned if counts[name] == 1}
    for label, names in compute_use_defs(blocks).usemap.items():
        for name in names & homes.keys():
            if homes[name] >= label or homes[name] not in dominators.get(label, ()):
                del homes[name]
    return set(homes)

"""`np.empty` and `np.zeros` for kernels, with arrays that start on a cache line.

numba's start on half of one, so every other time each vector of 64 bytes would straddle two. And
it compiles a function of its own for each type and shape.
"""

import contextlib
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.np.arrayobj import populate_array

from ringrfi.base.arrays import CACHE_LINE_BYTES
from ringrfi.kernels.vector import Typed, operation, typed


def _maker(is_zeroed: bool) -> Any:
    def typer(_: Any, shape: Any, dtype: Any = None) -> Typed:
        axes = len(shape) if isinstance(shape, types.BaseTuple) else 1
        kind = types.Array(dtype.dtype if dtype else types.float64, axes, "C")

        def body(context: Any, builder: Any, sizes: Any, _: Any) -> Any:
            sizes = (
                cgutils.unpack_tuple(builder, sizes) if sizes.type != cgutils.intp_t else [sizes]
            )
            element = context.get_data_type(kind.dtype)
            steps = [cgutils.intp_t(context.get_abi_sizeof(element))]
            for size in reversed(sizes):
                with cgutils.if_unlikely(builder, cgutils.is_neg_int(builder, size)):
                    context.call_conv.return_user_exc(builder, ValueError, ("a negative size",))
                steps.insert(0, builder.mul(steps[0], size))
            owner = context.nrt.meminfo_alloc_aligned(builder, steps[0], CACHE_LINE_BYTES)
            start = context.nrt.meminfo_data(builder, owner)
            if is_zeroed:
                cgutils.memset(builder, start, steps[0], 0)
            array, data = (
                context.make_array(kind)(context, builder),
                builder.bitcast(start, element.as_pointer()),
            )
            populate_array(array, data, sizes, steps[1:], steps[-1], owner)
            return array._getvalue()

        whole = (
            types.UniTuple(types.intp, axes) if isinstance(shape, types.BaseTuple) else types.intp
        )
        return typed(kind, (whole, dtype or types.none), body)

    return operation(typer)


_MAKERS = {"empty": _maker(is_zeroed=False), "zeros": _maker(is_zeroed=True)}


def align_scratch(function: Any) -> None:
    """Put these in place of NumPy's, in a function's IR."""
    for block in function.blocks.values():
        for each in block.find_insts(ir.Assign):
            with contextlib.suppress(AttributeError, KeyError):
                maker = _MAKERS[each.value.attr]
                if function.get_definition(each.value.value).value is np:
                    each.value = ir.Global(each.value.attr, maker, each.loc)
                    function._definitions[each.target.name] = [each.value]

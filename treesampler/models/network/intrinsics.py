"""A comparison of many neighbours at once, which LLVM does not find by itself."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 32


def _matches(_context: Any, array: Any, _start: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.IntType(32), LANES)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        first = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        copies = builder.shuffle_vector(first, first, vector(None))
        equal = builder.icmp_unsigned("==", builder.load(address, align=4), copies)
        return builder.zext(builder.bitcast(equal, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(array, types.int64, types.uint32), generate


#: ``matches(vertices, start, v)`` has bit i set if ``vertices[start + i] == v``, for i < `LANES`.
matches: Callable[[Any, int, int], int] = cast(Any, intrinsic(_matches))

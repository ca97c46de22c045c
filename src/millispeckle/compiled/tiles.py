"""Tiles of a matrix product, summed in the processor's registers.

numba's own loops keep their sums in memory, which is several times slower. So these two are written with
LLVM's vectors, which it splits to suit any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

_intrinsic: Any = intrinsic(prefer_literal=True)  # a kernel passes all arguments but the first

VECTOR = 64 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 32
"""Bytes in a register. A tile keeps the processor busy with 8 of them, and most have room for 12."""
PAIR, LINE = 2 * VECTOR, 64


class _Array:
    """One argument, as the code that is being written sees it."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        if kind.layout != "C":
            raise TypeError(f"{kind} is not contiguous")
        self._context, self._builder, self._kind = context, builder, kind
        self._array = context.make_array(kind)(context, builder, value)
        self.shape = cgutils.unpack_tuple(builder, self._array.shape)

    def _address(self, place: tuple[Any, ...], kind: Any = None) -> Any:
        first = cgutils.get_item_pointer(self._context, self._builder, self._kind, self._array, place)
        return first if kind is None else self._builder.bitcast(first, kind.as_pointer())

    def vector(self, size: int) -> Any:
        """The type of that many bytes of its numbers, or of one."""
        number = self._kind.dtype
        return ir.VectorType(self._context.get_value_type(number), max(1, 8 * size // number.bitwidth))

    def load(self, *place: Any, kind: Any = None) -> Any:
        return self._builder.load(self._address(place, kind), align=1)

    def store(self, value: Any, *place: Any) -> None:
        self._builder.store(value, self._address(place, value.type), align=1)


def _arrays(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[_Array]:
    return [_Array(context, builder, signature.args[k], values[k]) for k in range(count)]


def _add(builder: Any, total: Any, factor: Any, line: Any) -> None:
    """total += factor × line."""
    index, fused = ir.IntType(32), ["contract"]
    first = builder.insert_element(line.type(None), factor, index(0))
    factors = builder.shuffle_vector(first, first, ir.VectorType(index, line.type.count)(None))
    builder.store(
        builder.fadd(builder.load(total), builder.fmul(factors, line, flags=fused), flags=fused), total
    )


@_intrinsic
def tile(_: Any, left: Any, right: Any, out: Any, row: Any, column: Any, height: Any, size: Any) -> Any:
    """`height` rows by `size` bytes of out = left @ right. The last row stands in for any beyond it."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (left, right, out), (first, column) = _arrays(context, builder, signature, values, 3), values[3:5]
        kind, last = out.vector(size.literal_value), builder.sub(left.shape[0], first.type(1))
        rows = [builder.add(first, first.type(step)) for step in range(height.literal_value)]
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
        totals = [cgutils.alloca_once_value(builder, kind(None)) for _ in rows]
        with cgutils.for_range(builder, left.shape[1]) as loop:
            line = right.load(loop.index, column, kind=kind)
            for row, total in zip(rows, totals, strict=True):
                _add(builder, total, left.load(row, loop.index), line)
        for row, total in zip(rows, totals, strict=True):
            out.store(builder.load(total), row, column)

    return types.void(left, right, out, types.intp, types.intp, height, size), code


@_intrinsic
def sparse_tile(
    _: Any, starts: Any, places: Any, values: Any, right: Any, out: Any, row: Any, column: Any
) -> Any:
    """One row by `LINE` bytes of out = left @ right, where the first three are `left` as a CSR matrix."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        starts, places, values, right, out = _arrays(context, builder, signature, arguments, 5)
        (row, column), kind = arguments[5:], out.vector(LINE)
        one, total = row.type(1), cgutils.alloca_once_value(builder, kind(None))
        first, stop = (builder.sext(starts.load(at), row.type) for at in (row, builder.add(row, one)))
        with cgutils.for_range_slice(builder, first, stop, one) as (entry, _):
            line = right.load(builder.sext(places.load(entry), row.type), column, kind=kind)
            _add(builder, total, values.load(entry), line)
        out.store(builder.load(total), row, column)

    return types.void(starts, places, values, right, out, types.intp, types.intp), code

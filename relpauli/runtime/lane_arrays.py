"""Arrays of `Lanes`, and moves between them and ordinary arrays."""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from relpauli.arrays import RealArray
from relpauli.runtime.lanes import LanesType, lanes_like, shuffle
from relpauli.runtime.numba_internals import cgutils, populate_array
from relpauli.runtime.target import WIDTH

LanesArray: TypeAlias = Any
"""In a kernel's signature: an array whose elements are `Lanes`."""

_VECTOR_BYTES = 8 * WIDTH
# In bytes: all that can be assumed of an address within an ordinary array.
_ALIGNMENT = 4


def lanes_array_type(element: LanesType, dimensions: int) -> Any:
    return types.Array(element, dimensions, "C")


def aligned_zeros(shape: tuple[int, ...], precision: type = np.float64) -> RealArray:
    """A NumPy array that starts on a vector boundary, as `view_lanes` needs."""
    size = int(np.prod(shape))
    padded: RealArray = np.zeros(size + 2 * WIDTH, precision)
    start = -padded.ctypes.data % _VECTOR_BYTES // padded.itemsize
    return padded[start : start + size].reshape(shape)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: Any, owner: Any) -> Any:
    """The LLVM structure of a C-ordered array of type `kind` at the address `data`."""
    itemsize = context.get_constant(types.intp, kind.dtype.count * _VECTOR_BYTES)
    extents = cgutils.unpack_tuple(builder, shape)
    strides = [itemsize]
    for extent in extents[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(data, array.data.type)
    populate_array(array, data, extents, strides, itemsize, owner)
    return array._getvalue()


@intrinsic(prefer_literal=True)
def empty_lanes(typing_context: Any, count: Any, shape: Any, like: Any) -> Any:
    """A new array of Lanes(count), in the precision of `like`. `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = lanes_array_type(lanes_like(count.literal_value, like), len(shape))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = context.get_constant(types.intp, count.literal_value * _VECTOR_BYTES)
        for extent in cgutils.unpack_tuple(builder, values[1]):
            size = builder.mul(size, extent)
        owner = context.nrt.meminfo_alloc_aligned(builder, size, _VECTOR_BYTES)
        data = context.nrt.meminfo_data(builder, owner)
        return _array(context, builder, kind, data, values[1], owner)

    return kind(count, types.UniTuple(types.intp, len(shape)), like), generate


@intrinsic
def view_lanes(typing_context: Any, array: Any, like: Any, shape: Any) -> Any:
    """The memory of an aligned `array` as an array of values like `like`. It owns nothing."""
    kind = lanes_array_type(lanes_like(like.count, like, array), len(shape))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return _array(context, builder, kind, data, values[2], None)

    return kind(array, like, types.UniTuple(types.intp, len(shape))), generate


def _exchange_blocks(builder: Any, rows: list[Any], block: int) -> list[Any]:
    """One round of a transposition: swap the off-diagonal blocks of each 2 × 2 set of blocks."""
    width = rows[0].type.count
    low = [k + width - block if k & block else k for k in range(width)]
    high = [k + block for k in low]
    return [
        shuffle(builder, rows[i & ~block], rows[i | block], high if i & block else low)
        for i in range(len(rows))
    ]


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose each of the square matrices that stand side by side in these rows."""
    for block in (1, 2, 4, 8)[: len(rows).bit_length() - 1]:
        rows = _exchange_blocks(builder, rows, block)
    return rows


@intrinsic
def transpose(typing_context: Any, array: Any, first: Any) -> Any:
    """Exchange lanes and elements in a square part of an array of Lanes(1), in place."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        addresses = [cgutils.gep(builder, data, k, 0) for k in range(array.dtype.width)]
        columns = _transposed(builder, [builder.load(address) for address in addresses])
        for column, address in zip(columns, addresses, strict=True):
            builder.store(column, address)
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def load(typing_context: Any, array: Any) -> Any:
    """A Lanes(1) of the first numbers of an array."""
    kind = lanes_like(1, array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        vector = builder.load(builder.bitcast(data, kind.vector.as_pointer()), align=_ALIGNMENT)
        return cgutils.pack_array(builder, [vector])

    return kind(array), generate


def _lane_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """For each lane, the address of the four numbers that `gather` or `scatter_add` touches."""
    data, starts = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args[:2], values[:2], strict=True)
    )
    vector = lanes_like(1, signature.args[0]).vector
    four = ir.VectorType(vector.element, 4)
    base = builder.gep(data, [values[2]])
    offsets = [builder.load(cgutils.gep(builder, starts, k)) for k in range(vector.count)]
    return [builder.bitcast(builder.gep(base, [k]), four.as_pointer()) for k in offsets]


def _end_to_end(builder: Any, vectors: list[Any]) -> Any:
    while len(vectors) > 1:
        picks = list(range(2 * vectors[0].type.count))
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [shuffle(builder, first, second, picks) for first, second in pairs]
    return vectors[0]


@intrinsic
def gather(typing_context: Any, array: Any, starts: Any, shift: Any) -> Any:
    """A Lanes(4) whose lane k holds the four numbers from array.flat[starts[k] + shift] on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fours = [
            builder.load(address, align=_ALIGNMENT)
            for address in _lane_addresses(context, builder, signature, values)
        ]
        rows = [_end_to_end(builder, fours[k::4]) for k in range(4)]
        return cgutils.pack_array(builder, _transposed(builder, rows))

    return lanes_like(4, array)(array, types.intp[::1], types.intp), generate


@intrinsic
def scatter_add(typing_context: Any, array: Any, starts: Any, shift: Any, value: Any) -> Any:
    """Add a Lanes(4) where `gather` would read it. Lanes may name the same address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _transposed(builder, cgutils.unpack_tuple(builder, values[3]))
        unused = ir.Constant(value.vector, ir.Undefined)
        for k, address in enumerate(_lane_addresses(context, builder, signature, values)):
            four = shuffle(builder, rows[k % 4], unused, [k // 4 * 4 + i for i in range(4)])
            summed = builder.fadd(builder.load(address, align=_ALIGNMENT), four)
            builder.store(summed, address, align=_ALIGNMENT)
        return context.get_dummy_value()

    return types.none(array, types.intp[::1], types.intp, lanes_like(4, array)), generate

"""A Numba type for SIMD arithmetic that reads like scalar code.

One *lane* belongs to one shell quartet, and a vector has WIDTH lanes. A value of type
`Lanes(count)` is `count` such vectors: one for a number, three for a point in space, four for a
quaternion, n for the roots of a quadrature.

`+ - * /` act element by element. A plain number, or an operand with fewer vectors, is stretched
to fit: (x, y, z) * (six vectors) scales the first two by x, the next two by y and the rest by z.
`@` is the quaternion product. The output is portable LLVM IR, so a narrower CPU runs it too.

In single precision a vector has twice as many lanes. A value takes the precision of the array that
it was read from, so one kernel compiles for both.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from relpauli.runtime.numba_internals import cgutils
from relpauli.runtime.target import WIDTH
from relpauli.spin.quaternions import PRODUCT

Lanes: TypeAlias = Any
"""In a kernel's signature: a value of `LanesType`."""

_FLAGS = ("contract",)


class LanesType(types.Type):
    def __init__(self, count: int, number: Any) -> None:
        self.count = count
        self.number = number
        self.width = WIDTH * 64 // number.bitwidth
        super().__init__(f"Lanes({count}, {number})")

    @property
    def vector(self) -> Any:
        element = ir.FloatType() if self.number == types.float32 else ir.DoubleType()
        return ir.VectorType(element, self.width)


def lanes_like(count: int, *kinds: Any) -> LanesType:
    """In the precision of the Lanes and arrays among `kinds`. Plain numbers alone are doubles."""
    elements = [kind.dtype if isinstance(kind, types.Array) else kind for kind in kinds]
    numbers = {x.number for x in elements if isinstance(x, LanesType)}
    numbers |= {x.dtype for x in kinds if isinstance(getattr(x, "dtype", None), types.Float)}
    if len(numbers) > 1:
        raise TypeError("Single and double precision cannot be mixed.")
    return LanesType(count, numbers.pop() if numbers else types.float64)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: LanesType) -> None:
        super().__init__(manager, lanes_type, ir.ArrayType(lanes_type.vector, lanes_type.count))


def vectors_of(context: Any, builder: Any, value: Any, kind: Any, like: LanesType) -> list[Any]:
    """The LLVM vectors in a Lanes value. A number is copied to every lane of one like `like`."""
    if isinstance(kind, LanesType):
        return cgutils.unpack_tuple(builder, value, kind.count)
    number = context.cast(builder, value, kind, like.number)
    empty = ir.Constant(like.vector, ir.Undefined)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return [shuffle(builder, first, first, [0] * like.width)]


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(first, second, mask)


def _count(kind: Any) -> int:
    return kind.count if isinstance(kind, LanesType) else 1


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[list[Any]]:
    """The vectors of each argument, stretched to the length of the result."""
    result = signature.return_type
    pairs = zip(values, signature.args, strict=True)
    found = [vectors_of(context, builder, value, kind, result) for value, kind in pairs]
    count = result.count
    return [[vectors[i * len(vectors) // count] for i in range(count)] for vectors in found]


def _binary_type(left: Any, right: Any) -> LanesType | None:
    kinds = (left, right)
    if not all(isinstance(kind, LanesType | types.Integer | types.Float) for kind in kinds):
        return None
    few, many = sorted(map(_count, kinds))
    is_ours = any(isinstance(kind, LanesType) for kind in kinds)
    return lanes_like(many, *kinds) if is_ours and many % few == 0 else None


def _define(operation: Any, combine: Callable[[Any, list[Any], list[Any]], list[Any]]) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = _operands(context, builder, signature, values)
        return cgutils.pack_array(builder, combine(builder, left, right))

    type_callable(operation)(lambda context: _binary_type)
    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *kinds)(generate)


def _elementwise(instruction: str) -> Callable[[Any, list[Any], list[Any]], list[Any]]:
    return lambda builder, left, right: [
        getattr(builder, instruction)(x, y, flags=_FLAGS) for x, y in zip(left, right, strict=True)
    ]


def _quaternion_product(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    result = [builder.fmul(left[0], component, flags=_FLAGS) for component in right]
    for a, b, c in np.argwhere(PRODUCT[1:]) + np.array([1, 0, 0]):
        accumulate = builder.fadd if PRODUCT[a, b, c] > 0 else builder.fsub
        term = builder.fmul(left[a], right[b], flags=_FLAGS)
        result[c] = accumulate(result[c], term, flags=_FLAGS)
    return result


def _chooser(comparison: str) -> Callable[[Any, list[Any], list[Any]], list[Any]]:
    return lambda builder, left, right: [
        builder.select(builder.fcmp_ordered(comparison, x, y), x, y)
        for x, y in zip(left, right, strict=True)
    ]


def maximum(left: Lanes, right: Lanes) -> Lanes:
    """The larger value in each lane."""
    return np.maximum(left, right)


def minimum(left: Lanes, right: Lanes) -> Lanes:
    """The smaller value in each lane."""
    return np.minimum(left, right)


for _operation, _instruction in [
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.imul, "fmul"),
    (operator.truediv, "fdiv"),
]:
    _define(_operation, _elementwise(_instruction))
_define(operator.matmul, _quaternion_product)
_define(maximum, _chooser(">"))
_define(minimum, _chooser("<"))


@type_callable(operator.neg)
def _negation_type(context: Any) -> Any:
    return lambda value: value if isinstance(value, LanesType) else None


@lower_builtin(operator.neg, LanesType)
def _negate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (vectors,) = _operands(context, builder, signature, values)
    return cgutils.pack_array(builder, [builder.fneg(x, flags=_FLAGS) for x in vectors])


@intrinsic
def sqrt(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function_type = ir.FunctionType(value.vector, [value.vector])
        name = f"llvm.sqrt.v{value.width}f{value.number.bitwidth}"
        root = cgutils.get_or_insert_function(builder.module, function_type, name)
        (vectors,) = _operands(context, builder, signature, values)
        return cgutils.pack_array(builder, [builder.call(root, [x]) for x in vectors])

    return value(value), generate


@intrinsic
def join(typing_context: Any, *parts: Any) -> Any:
    """One value from several, end to end: join(s, x, y, z) is a quaternion."""
    joined = lanes_like(sum(map(_count, parts)), *parts)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, values[0]), parts, strict=True)
        vectors = [x for pair in pairs for x in vectors_of(context, builder, *pair, joined)]
        return cgutils.pack_array(builder, vectors)

    return joined(types.StarArgTuple.from_types(parts)), generate


@intrinsic
def split(typing_context: Any, value: Any) -> Any:
    """The single vectors of a value: s, x, y, z = split(quaternion)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[0])
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, [x]) for x in vectors])

    return types.UniTuple(lanes_like(1, value), value.count)(value), generate


@intrinsic
def total(typing_context: Any, value: Any) -> Any:
    """The sum of the vectors of a value, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[0])
        summed = reduce(lambda x, y: builder.fadd(x, y, flags=_FLAGS), vectors)
        return cgutils.pack_array(builder, [summed])

    return lanes_like(1, value)(value), generate


@intrinsic
def filled_like(typing_context: Any, value: Any, number: Any) -> Any:
    """As many vectors as `value` has, with `number` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, _operands(context, builder, signature, values)[1])

    return value(value, number), generate


@intrinsic
def lane(typing_context: Any, value: Any, index: Any) -> Any:
    """The number in one lane of a single vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(builder.extract_value(values[0], 0), values[1])

    return value.number(value, types.intp), generate


@intrinsic
def width(typing_context: Any, like: Any) -> Any:
    """The number of lanes in the precision of a value or an array. It is a constant."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(types.intp, lanes_like(1, like).width)

    return types.intp(like), generate

"""The decorators that compile kernels."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from relpauli.runtime.cache import KernelCache
from relpauli.runtime.numba_internals import CFunc

Kernel = Callable[..., Any]

# Fused multiply-adds are allowed; reordering is not, so sums are repeatable.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_KEPT_ALIVE: list[Any] = []


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls, and keep the result on disk."""
    return _cached(numba.njit(function, nogil=True, **_OPTIONS), function)


def parallel_kernel(function: Kernel) -> Kernel:
    """The same for a function with a `prange` loop. Call it within `threads.using`."""
    return _cached(numba.njit(function, nogil=True, parallel=True, **_OPTIONS), function)


def _cached(compiler: Any, function: Kernel) -> Any:
    """With NUMBA_DISABLE_JIT there is no compiler, and the function comes back as it was."""
    if compiler is not function:
        compiler._cache = KernelCache(function)
    return compiler


def helper(function: Kernel) -> Kernel:
    """Compile a function that only kernels call, and that allocates."""
    return numba.njit(function, **_NO_WRAPPERS, **_OPTIONS)


def inner(function: Kernel) -> Kernel:
    """A `helper` that neither allocates nor returns arrays, and so skips reference counting."""
    return numba.njit(function, _nrt=False, **_NO_WRAPPERS, **_OPTIONS)


def inline(function: Kernel) -> Kernel:
    """An `inner` function that becomes part of its caller, so its values stay in registers."""
    return numba.njit(function, _nrt=False, forceinline=True, **_NO_WRAPPERS, **_OPTIONS)


@cache
def address_of(function: Kernel, argument_types: tuple[Any, ...]) -> int:
    """Compile a function that returns an integer, for a kernel to `call` by its address.

    The kernel around it is then compiled once, and not once for each function.
    """
    compiled = _cached(CFunc(function, (argument_types, types.int32), {}, dict(_OPTIONS)), function)
    compiled.compile()
    _KEPT_ALIVE.append(compiled)
    return compiled.address


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """In a kernel: call(address, (arguments...)), with the types that `address_of` was given."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        function_type = ir.FunctionType(ir.IntType(32), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], function_type.as_pointer()), unpacked)

    return types.int32(types.intp, arguments), generate

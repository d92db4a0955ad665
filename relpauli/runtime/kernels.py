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
    """The same for one that neither allocates nor returns arrays: it counts no references."""
    return numba.njit(function, _nrt=False, **_NO_WRAPPERS, **_OPTIONS)


def inline(function: Kernel) -> Kernel:
    """An `inner` function that becomes part of its caller, so its values stay in registers."""
    return numba.njit(function, _nrt=False, forceinline=True, **_NO_WRAPPERS, **_OPTIONS)


class FunctionPointer:
    """Lets a kernel call any function of one signature, chosen at run time by address.

    The kernel around it is then compiled once, and not once for each function.
    """

    def __init__(self, *argument_types: Any) -> None:
        self._signature = types.int32(*argument_types)
        self.address = cache(self._compile)
        arguments = types.Tuple(argument_types)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = [builder.extract_value(values[1], i) for i in range(len(argument_types))]
            function_type = ir.FunctionType(ir.IntType(32), [value.type for value in unpacked])
            return builder.call(builder.inttoptr(values[0], function_type.as_pointer()), unpacked)

        def call(typing_context: Any, address: Any, values: Any) -> Any:
            return types.int32(types.intp, arguments), generate

        self.call = intrinsic(call)
        """In a kernel: call(address, (arguments...))."""
        self._compiled: list[Any] = []

    def _compile(self, function: Kernel) -> int:
        signature = self._signature.args, self._signature.return_type
        compiled = _cached(CFunc(function, signature, {}, dict(_OPTIONS)), function)
        compiled.compile()
        self._compiled.append(compiled)
        return compiled.address

"""Matrix products on threads that sleep as soon as they are done.

OpenBLAS's own threads spin for about a tenth of a second after each product. An SCF alternates
between products and Numba kernels, so for a small molecule the spinning threads would take a core
from most of its kernels.
"""

from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar

import numpy as np

from relpauli.arrays import Array

# A thread's share must have this many multiplications, about 0.5 ms, to repay starting it.
_LEAST_SHARE = 4e6

PRODUCT_THREADS = ContextVar("product_threads", default=1)
"""Set by `runtime.threads.product_threads`."""


def product(first: Array, second: Array) -> Array:
    """first @ second, at half the cost of a complex product if only `second` is complex."""
    if np.iscomplexobj(second) and not np.iscomplexobj(first):
        return product(first, np.ascontiguousarray(second).view(float)).view(complex)
    threads = min(PRODUCT_THREADS.get(), int(first.size * second.shape[-1] / _LEAST_SHARE))
    if threads < 2 or first.ndim != 2 or second.ndim != 2:
        return first @ second
    result = np.empty((len(first), second.shape[1]), np.result_type(first, second))
    (rows, out), *others = zip(*(np.array_split(x, threads) for x in (first, result)), strict=True)
    with ThreadPoolExecutor(threads - 1) as pool:
        running = [pool.submit(np.matmul, part, second, target) for part, target in others]
        np.matmul(rows, second, out)
        for future in running:
            future.result()
    return result

"""The order of magnitude of a job's time: its work, over the speed that this machine shows."""

import timeit
from functools import cache

import numpy as np

from relpauli.runtime.threads import blas_threads
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian

# The unit of work is one product of two matrices of this size, which fit in a core's cache.
_MATRIX_SIZE = 256
_TRIALS = 40
# Cisplatin in dyall-v2z has this many functions, and with Gaunt takes as long as this many
# products. The other numbers are estimates.
_FUNCTIONS = 406
_PRODUCTS = {"full": 1.2e5, "fast": 3.5e4}
_POWERS = {"full": 2.7, "fast": 2.3}
# Each term's share of that time. The rest is the linear algebra of four components.
_SHARES = {"llll": 0.25, "llss": 0.2, "ssss": 0.05, "gaunt": 0.3, "gauge": 0.6}
_LINEAR_ALGEBRA = 0.2
# The share that more threads do not shorten.
_SERIAL = 0.15
# The time of an open shell, and of an atom, relative to a closed-shell molecule of that size.
_OPEN_SHELL = 4
_ATOM = 0.1
_START_PRODUCTS = 2500
# Coupled cluster reaches this share of the matrix product's rate of operations.
_CLUSTER_EFFICIENCY = 0.7


def scf_seconds(
    basis: Basis, hamiltonian: Hamiltonian, accuracy: str, threads: int, closed: bool
) -> float:
    share = sum(_SHARES.get(name, max(_SHARES.values())) for name in hamiltonian.terms)
    if hamiltonian.relativistic:
        share += _LINEAR_ALGEBRA
    is_atom = len(basis.molecule.atoms) == 1
    work = _ATOM * _PRODUCTS["full"] if is_atom else _PRODUCTS[accuracy]
    work *= share * (basis.size / _FUNCTIONS) ** _POWERS[accuracy] * (1 if closed else _OPEN_SHELL)
    return _product_seconds() * (_START_PRODUCTS + work * (_SERIAL + (1 - _SERIAL) / threads))


def cluster_seconds(operations: float, threads: int) -> float:
    rate = _CLUSTER_EFFICIENCY * 2 * _MATRIX_SIZE**3 / _product_seconds()
    return operations / rate * (_SERIAL + (1 - _SERIAL) / threads)


@cache
def _product_seconds() -> float:
    """The time of one product on one core. Like the kernels', it depends on the SIMD units."""
    matrix = np.ones((_MATRIX_SIZE, _MATRIX_SIZE))
    with blas_threads(1):
        return float(np.median(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=_TRIALS)))

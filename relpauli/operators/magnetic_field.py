"""Magnetic operators: of a uniform field B, with A = ½ B×(r − O), and of the nuclear moments.

A enters the Dirac operator as c α·A. Diamagnetism then comes from the negative-energy states,
which give each large component ψ the small component σ·A ψ / 2c. Kinetic balance holds only part of
that function: two thirds for an s shell, unless the basis has d functions of the same range. The
rest is folded into the LL block, with Sternheim's denominator of 2c²:

    Δ = ½ (A² − σ·A P σ·A),    where P projects onto the small functions.

Δ vanishes in a complete basis, and changes nothing in first order. In any basis, a large c gives
the nonrelativistic operator ½ (p + A)² + ½ σ·B.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg, sparse

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.distributions import CURRENT
from relpauli.integrals import one_electron
from relpauli.integrals.shells import cartesian_index, directions
from relpauli.operators.operator import EVEN, Operator
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import LEVI_CIVITA, from_spin_block, on_unit, to_spin_block
from relpauli.system.basis import Basis
from relpauli.system.contraction import Contraction
from relpauli.system.hamiltonian import Hamiltonian, gauge_origin


def zeeman_operators(
    basis: Basis, hamiltonian: Hamiltonian, origin: RealArray | None = None
) -> Operator:
    """∂h/∂B at B = 0: ½ c (r − O)×α, whose LS block is −(i/4) (r − O) × the current."""
    if origin is None:
        origin = gauge_origin(hamiltonian, basis.molecule)
    moments = one_electron.multipole_slopes(basis, origin, (0, 1))
    current = CURRENT.coupling[:, 0]
    blocks = np.einsum("kmt,tja,jmpq->kapq", LEVI_CIVITA, current, moments, optimize=True)
    return Operator.magnetic([QuaternionMatrix(LS=-0.25j * x) for x in blocks], hamiltonian)


def hyperfine_operators(builder: PrimitiveBuilder, atoms: Sequence[int]) -> Iterator[Operator]:
    """∂h/∂m for each atom's nuclear moment m, which is spread as the nuclear charge is."""
    matrices = builder.moment_operators(atoms)
    for _ in atoms:
        yield Operator.magnetic([next(matrices) for _ in "xyz"], builder.hamiltonian)


def diamagnetic_slopes(
    basis: Basis, hamiltonian: Hamiltonian, contraction: Contraction | None
) -> Operator:
    """∂Δ/∂B = A·∂A/∂B − ½ (σ·A P σ·∂A/∂B + its adjoint), for each axis. Δ is ½ B·∂Δ/∂B."""
    field = np.array(hamiltonian.magnetic_field)
    moments = one_electron.multipole_matrices(basis, 2, gauge_origin(hamiltonian, basis.molecule))
    products = moments[cartesian_index(directions(2)).reshape(3, 3)]
    whole = (np.multiply.outer(field, products.trace()) - np.tensordot(field, products, 1)) / 4

    # With Z = ⟨χ|c σ·A|small⟩ and the small metric T/2c², σ·A P σ·A is 2 Z T⁻¹ Z†.
    small = _small_functions(basis, contraction)
    kinetic = small.conj().T @ np.kron(np.eye(2), one_electron.kinetic_matrix(basis)) @ small
    couplings = [to_spin_block(x["LS"]) @ small for x in zeeman_operators(basis, hamiltonian)]
    projected = np.linalg.solve(kinetic, np.tensordot(field, couplings, 1).conj().T)
    slopes = []
    for of_axis, coupling in zip(whole, couplings, strict=True):
        half = coupling @ projected
        resolved = from_spin_block(half + half.conj().T).real
        slopes.append(QuaternionMatrix(LL=on_unit(of_axis, 0) - resolved))
    return Operator(slopes, EVEN)


def _small_functions(basis: Basis, contraction: Contraction | None) -> sparse.csr_array:
    """The small-component functions that the SCF uses, as columns over the α and β primitives."""
    overlap = one_electron.overlap_matrix(basis)
    if contraction is None:
        kept = sparse.eye_array(basis.size, format="csr")[:, _independent(overlap)]
        return sparse.block_diag([kept, kept], "csr")
    large = contraction.component(0)
    kept = _independent(large.conj().T @ np.kron(np.eye(2), overlap) @ large)
    return contraction.component(1)[:, kept]


def _independent(overlap: Array) -> IndexArray:
    """The functions to keep. Of each linearly dependent combination, the largest is dropped."""
    scale = overlap.diagonal().real ** -0.5
    values, vectors = np.linalg.eigh(overlap * scale * scale[:, None])
    dependent = vectors[:, values < one_electron.LINEAR_DEPENDENCE]
    return linalg.qr(dependent.conj().T, pivoting=True)[2][dependent.shape[1] :]

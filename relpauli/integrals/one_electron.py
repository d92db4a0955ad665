"""One-electron matrices over a whole basis."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from relpauli.arrays import RealArray
from relpauli.integrals import obara_saika
from relpauli.integrals.pair_products import NEGLIGIBLE_DECAY, decay_exponent
from relpauli.integrals.shells import Shell, ShellClass, monomials, shell_classes
from relpauli.spin.quaternions import DOT_AND_CROSS
from relpauli.system.basis import Basis, over_functions

PairIntegral = Callable[[Shell, Shell], RealArray]
"""Two batches of n shells → (n, components..., m_a, m_b)."""

LINEAR_DEPENDENCE = 1e-9
"""An eigenvector of the normalised overlap matrix is dropped if its eigenvalue is below this."""

# The size of a batch, in numbers. It bounds the memory that temporary arrays take.
_NUMBERS_PER_BATCH = 2**21


def overlap_matrix(basis: Basis, other: Basis | None = None) -> RealArray:
    """(N, N), or (N, M) between two bases."""
    return assemble(obara_saika.overlap, basis, other)


def kinetic_matrix(basis: Basis, other: Basis | None = None) -> RealArray:
    """(N, N), or (N, M) between two bases."""
    return assemble(obara_saika.kinetic, basis, other)


def nuclear_attraction_matrix(basis: Basis) -> RealArray:
    """⟨μ|V|ν⟩ of shape (N, N), for the potential V of all the nuclei."""
    return assemble(_nuclear_attraction(basis, (0, 0)), basis)


def nuclear_attraction_derivatives(basis: Basis) -> RealArray:
    """(4, N, N): ∇_μ·∇_ν ⟨μ|V|ν⟩, then the three components of ∇_μ×∇_ν ⟨μ|V|ν⟩."""
    return _dot_and_cross(_nuclear_attraction(basis, (1, 1)), basis)


def multipole_matrices(basis: Basis, rank: int, origin: ArrayLike = (0, 0, 0)) -> RealArray:
    """(powers, N, N): ⟨μ|(r−C)^k|ν⟩ for the powers of this rank, as in xx, xy, xz, yy, yz, zz."""
    return assemble(_multipole(rank, origin, (0, 0)), basis)


def multipole_derivatives(basis: Basis, rank: int, origin: ArrayLike = (0, 0, 0)) -> RealArray:
    """(4, powers, N, N): the ∇·∇ and ∇×∇ forms of `multipole_matrices`."""
    return _dot_and_cross(_multipole(rank, origin, (1, 1)), basis)


def overlap_slopes(basis: Basis) -> RealArray:
    """(3, N, N): the derivative of the overlap with respect to the centre of μ."""
    return assemble(lambda a, b: obara_saika.overlap(a, b, (1, 0)), basis, signs=-1)


def kinetic_slopes(basis: Basis) -> RealArray:
    """The same for the kinetic energy."""

    def derivatives(a: Shell, b: Shell) -> RealArray:
        return 0.5 * np.trace(obara_saika.overlap(a, b, (2, 1)), axis1=-4, axis2=-3)

    return assemble(derivatives, basis, signs=-1)


def multipole_slopes(basis: Basis, origin: ArrayLike, derivatives: tuple[int, int]) -> RealArray:
    """(3 for each derivative, …, 3, N, N): any centre derivatives of ⟨μ|r − C|ν⟩."""
    return assemble(_multipole(1, origin, derivatives), basis, basis)


def assemble(
    integral: PairIntegral, basis: Basis, other: Basis | None = None, signs: ArrayLike = 1.0
) -> RealArray:
    """The matrices (components..., N, M) of an integral over shell pairs.

    Within one basis only a triangle is computed; `signs` relates each component to its transpose.
    """
    classes = shell_classes(basis)
    components = integral(classes[0].shells[:1], classes[0].shells[:1]).shape[1:-2]
    matrix = np.zeros((basis.uncontracted.size, (other or basis).uncontracted.size, *components))
    if other is not None:
        for first, second in ((x, y) for x in classes for y in shell_classes(other)):
            _fill(matrix, integral, first, second, None)
    else:
        for first, second in combinations_with_replacement(classes, 2):
            _fill(matrix, integral, first, second, signs)
    matrix = over_functions(other or basis, over_functions(basis, matrix, [0]), [1])
    return np.ascontiguousarray(np.moveaxis(matrix, (0, 1), (-2, -1)))


def _fill(
    matrix: RealArray,
    integral: PairIntegral,
    first: ShellClass,
    second: ShellClass,
    mirror_signs: ArrayLike | None,
) -> None:
    wanted = decay_exponent(first.shells[:, None], second.shells) < NEGLIGIBLE_DECAY
    pairs = np.argwhere(np.tril(wanted) if first is second else wanted)
    la = first.shells.l
    lb = second.shells.l
    numbers_per_pair = 9 * (2 * la + 1) * (2 * lb + 1) * len(monomials(la + lb + 2))
    step = _NUMBERS_PER_BATCH // numbers_per_pair + 1
    for start in range(0, len(pairs), step):
        i, j = pairs[start : start + step].T
        block = np.moveaxis(integral(first.shells[i], second.shells[j]), (-2, -1), (1, 2))
        rows = first.functions[i, :, None]
        columns = second.functions[j, None, :]
        matrix[rows, columns] = block
        if mirror_signs is not None:
            matrix[columns, rows] = np.multiply(block, mirror_signs)


def _dot_and_cross(second_derivative: PairIntegral, basis: Basis) -> RealArray:
    def combined(a: Shell, b: Shell) -> RealArray:
        return np.einsum("qij,nij...ab->n...qab", DOT_AND_CROSS, second_derivative(a, b))

    return np.moveaxis(assemble(combined, basis, signs=[1, -1, -1, -1]), -3, 0)


def _nuclear_attraction(basis: Basis, derivatives: tuple[int, int]) -> PairIntegral:
    molecule = basis.molecule
    positions = molecule.positions
    exponents = molecule.nuclear_exponents
    charges = -molecule.nuclear_charges
    return lambda a, b: (
        obara_saika.nuclear_potential(a, b, positions, exponents, derivatives) @ charges
    )


def _multipole(rank: int, origin: ArrayLike, derivatives: tuple[int, int]) -> PairIntegral:
    return lambda a, b: np.moveaxis(obara_saika.multipole(a, b, rank, origin, derivatives), -1, -3)

"""The functions of one atom as spinors |l, κ, m, n⟩, in that order, for each component."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.constants import MAX_ANGULAR_MOMENTUM
from relpauli.integrals.radial import RADIAL_WEIGHTS, RADII, RadialFunctions
from relpauli.integrals.shells import radial_norm
from relpauli.spin.harmonics import shell_states, spinor_harmonics
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.spin.quaternions import from_spin_block
from relpauli.system.formats.basis_sets import Primitive


class SpinorBasis:
    def __init__(self, primitives: Sequence[Primitive], speed_of_light: float) -> None:
        momenta = sorted({l for l, _ in primitives})
        self.exponents = {l: np.array([a for k, a in primitives if k == l]) for l in momenta}
        self.speed_of_light = speed_of_light
        ends = np.cumsum([(4 * l + 2) * len(self.exponents[l]) for l in momenta]).tolist()
        self.slices = dict(zip(momenta, map(slice, [0, *ends], ends), strict=True))
        """The rows of each l."""
        self.size: int = ends[-1]
        """2N."""

    def rows(self, l: int, twice_j: int, twice_m: int) -> IndexArray:
        """The rows of the radial functions of one Ω."""
        state = shell_states(l).tolist().index([twice_j, twice_m])
        count = len(self.exponents[l])
        return self.slices[l].start + state * count + np.arange(count)

    @cached_property
    def unitary(self) -> sparse.csr_array:
        """(2N, 2N): the spinors as columns over α and β times the scalar functions."""
        spins = []
        for spin in range(2):
            shells = []
            for l, exponents in self.exponents.items():
                n = len(exponents)
                shell = np.einsum("ms,ab->amsb", spinor_harmonics(l)[spin], np.eye(n))
                shells.append(sparse.csr_array(shell.reshape((2 * l + 1) * n, -1)))
            spins.append(sparse.block_diag(shells))
        return sparse.csr_array(sparse.vstack(spins))

    def from_quaternions(self, matrix: QuaternionMatrix) -> BlockMatrix:
        """A density or an operator, from the scalar functions to the spinors."""
        adjoint = self.unitary.conj().T
        return BlockMatrix({x: adjoint @ matrix.spin_block(x) @ self.unitary for x in matrix})

    def to_quaternions(self, matrix: BlockMatrix) -> QuaternionMatrix:
        adjoint = self.unitary.conj().T
        return QuaternionMatrix(
            {name: from_spin_block(self.unitary @ x @ adjoint) for name, x in matrix.items()}
        )

    def level_weights(self, columns: ComplexArray, metric_columns: ComplexArray) -> RealArray:
        """[l, j = l − ½ or l + ½, spinor]: Mulliken's weights, from one component of C and S C."""
        left, right = (self.unitary.conj().T @ x for x in (metric_columns, columns))
        shares = (left.conj() * right).real
        weights = np.zeros((MAX_ANGULAR_MOMENTUM + 1, 2, columns.shape[1]))
        for l, rows in self.slices.items():
            lower, upper = np.split(shares[rows], [2 * l * len(self.exponents[l])])
            weights[l] = lower.sum(axis=0), upper.sum(axis=0)
        return weights

    def radial_matrix(
        self, component: str, values: RealArray, spin_orbit: bool = True
    ) -> RealArray:
        """(2N, 2N): a function of r, given at `RADII`, between the spinors of one component."""
        blocks = []
        for l in self.exponents:
            functions, sums = self.radial(component, l)
            radial = sums.swapaxes(1, 2) @ functions.at(RADII)
            lower, upper = radial * (RADIAL_WEIGHTS * values) @ radial.swapaxes(1, 2)
            if not spin_orbit:
                lower = upper = (l * lower + (l + 1) * upper) / (2 * l + 1)
            blocks += [lower] * (2 * l) + [upper] * (2 * l + 2)
        return block_diag(*blocks)

    def radial(self, component: str, l: int) -> tuple[RadialFunctions, RealArray]:
        """Terms r^k exp(−ar²), and the weights [j level, term, n] that sum them to function n.

        The large function is g = r^l exp(−ar²), normalised. The small one is
        f = (g′ + (1 + κ) g/r) / 2c = (−2a r^{l+1} + (l + 1 + κ) r^{l−1}) exp(−ar²) / 2c.
        """
        a = self.exponents[l]
        norm = radial_norm(l, a)
        ones = np.ones(len(a), int)
        identity = np.eye(len(a))
        if component == "L":
            return RadialFunctions(norm, l * ones, a), np.array([identity, identity])
        terms = [RadialFunctions(-2 * a * norm, (l + 1) * ones, a)]
        if l > 0:
            terms.append(RadialFunctions((2 * l + 1) * norm, (l - 1) * ones, a))
        coefficients, powers, exponents = map(np.concatenate, zip(*terms, strict=True))
        sums = np.array([np.vstack([identity, identity]), np.vstack([identity, 0 * identity])])
        functions = RadialFunctions(coefficients / (2 * self.speed_of_light), powers, exponents)
        return functions, sums[:, : len(powers)]

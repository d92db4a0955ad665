"""The derivative of the XC matrix and energy by a magnetic field, with GIAOs.

Each function Φ of `quadrature` changes by i φ, with φ_i = −(A_μ·r) Φ_i, plus A_i χ if it is small.
That changes the matrix of the fixed potential v, and gives a closed shell a magnetisation:

    δF = −i ⟨φ|v|Φ⟩ + its adjoint + the kernel's response to δm,        δm = 2 Σ φ M[iD] Φ.

In a field, τ is ½ |(∇ + iA) ψ|², as Maximoff and Scuseria proposed. So there ∇Φ changes by
i (∇φ + A Φ), in which the gauge origin cancels.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.energy.xc.functionals import Functional
from relpauli.energy.xc.noncollinear import energies_and_potentials, potential_changes
from relpauli.energy.xc.quadrature import TAU, Component, GridBatch, Quadrature
from relpauli.energy.xc.quadrature_kernels import add_quaternions
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.fock.london.products import phase_gradients
from relpauli.integrals.grids import Grid, GridSize, batched_grid
from relpauli.integrals.shells import monomials
from relpauli.integrals.values import Derivatives, fill_values
from relpauli.runtime.threads import in_threads
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import LEVI_CIVITA, adjoint
from relpauli.system.basis import function_atoms

# The screening threshold of `Quadrature`. It can be loose, since the bounds far exceed the true
# products of functions.
_THRESHOLD = 1e-8


def functional_changes(
    functional: Functional,
    size: GridSize,
    components: Sequence[Component],
    london: LondonDerivatives,
) -> list[QuaternionMatrix]:
    """δF of a closed shell, for each axis of B."""
    density = london.density
    quadratures, weights = _quadratures(functional, size, components, london)
    fields, magnetisations = _fields_and_changes(quadratures, density, london.origin)
    _, potential = energies_and_potentials(functional, fields[:1])
    induced = weights * potential_changes(functional, fields, list(magnetisations))
    found = [QuaternionMatrix() for _ in range(3)]
    for quadrature in quadratures:
        matrices = quadrature.matrix_changes(weights * potential[0], london.origin)
        for total, fixed, more in zip(found, matrices, quadrature.matrices(induced), strict=True):
            total[quadrature.block] = fixed + more
    return found


def energy_changes(
    functional: Functional,
    size: GridSize,
    components: Sequence[Component],
    london: LondonDerivatives,
    density: QuaternionMatrix,
) -> RealArray:
    """δE = ∫ v δρ + v_m·δm of an open shell, for each axis of B."""
    quadratures, weights = _quadratures(functional, size, components, london)
    fields, changes = _fields_and_changes(quadratures, density, london.origin)
    _, potential = energies_and_potentials(functional, fields)
    return np.tensordot(changes, weights * potential, 3)


def _quadratures(
    functional: Functional,
    size: GridSize,
    components: Sequence[Component],
    london: LondonDerivatives,
) -> tuple[list["_LondonQuadrature"], RealArray]:
    """One for each component, and the weights of their grid."""
    basis, threads = london.builder.basis, london.builder.threads
    batches = batched_grid(basis.molecule, size.for_basis(basis))
    settings = functional.family, batches, _THRESHOLD, threads
    return [_LondonQuadrature(basis, x, *settings) for x in components], Grid.joined(
        batches
    ).weights


def _fields_and_changes(
    quadratures: Sequence["_LondonQuadrature"], density: QuaternionMatrix, origin: RealArray
) -> tuple[RealArray, RealArray]:
    fields = [q.fields([density[q.block]], 4)[0] for q in quadratures]
    changes = [q.field_changes(density[q.block], origin) for q in quadratures]
    return np.sum(fields, axis=0), np.sum(changes, axis=0)


class _LondonQuadrature(Quadrature):
    def field_changes(self, block: Array, origin: RealArray) -> RealArray:
        """[axis of B, ρ or m, derivative, point], at a fixed density."""
        fields = np.zeros((3, 4, self._family, self._size))
        parts = {s: x for s, x in self._parts(1j * block).items() if x.any()}

        def fill(batch: GridBatch) -> None:
            values = self._all_values(batch)
            images = {s: self._form(s, x, batch) @ values for s, x in parts.items()}
            for axis, changes in enumerate(self._function_changes(batch, values, origin)):
                for s, image in images.items():
                    field = np.einsum("dmg,mg->dg", changes, image[0])
                    field[1:] += np.einsum("mg,dmg->dg", changes[0], image[1:])
                    fields[axis, s, :TAU, batch.members] = 2 * field
                for d, change in self._slope_changes(batch, values, changes, axis, origin):
                    for s, image in images.items():
                        fields[axis, s, TAU, batch.members] += np.sum(change * image[d], axis=0)

        list(in_threads(fill, self._reported("London densities on the grid"), self._threads))
        return fields

    def matrix_changes(self, potential: RealArray, origin: RealArray) -> list[ComplexArray]:
        """For each axis: δF in the fixed potential[derivative, point]."""
        n = self._basis.size
        halves = np.zeros((3, 4, n, n))

        def of_batch(batch: GridBatch) -> list[RealArray]:
            values = self._all_values(batch)
            factors = potential[:, batch.members]
            applied = np.einsum("dmg,dg->mg", values, factors[:TAU])
            products = []
            for axis, changes in enumerate(self._function_changes(batch, values, origin)):
                slopes = np.einsum("dmg,dg->mg", changes[1:], factors[1:TAU])
                product = changes[0] @ applied.T + slopes @ values[0].T
                for d, change in self._slope_changes(batch, values, changes, axis, origin):
                    product += change @ (factors[TAU] / 2 * values[d]).T
                products.append(product)
            return products

        found = in_threads(of_batch, self._reported("London orbitals on the grid"), self._threads)
        for batch, products in zip(self._batches, found, strict=True):
            for half, product in zip(halves, products, strict=True):
                add_quaternions(self._coupling[0], product, batch.functions, half)
        return [1j * (adjoint(half) - half) for half in halves]

    def _all_values(self, batch: GridBatch) -> RealArray:
        """Φ[derivative, i and μ, point]."""
        values = self._values(batch, self._derivatives)[self._rows]
        return values.reshape(len(values), -1, values.shape[3])

    def _slope_changes(
        self, batch: GridBatch, values: RealArray, changes: RealArray, axis: int, origin: RealArray
    ) -> Iterator[tuple[int, RealArray]]:
        """For τ: each direction d, with ∂_d φ + A_d Φ."""
        for d in self._tau_axes:
            vector_potential = phase_gradients(batch.points.T - origin)[:, axis, d - 1]
            yield d, changes[d] + vector_potential * values[0]

    def _function_changes(
        self, batch: GridBatch, values: RealArray, origin: RealArray
    ) -> Iterator[RealArray]:
        """φ[derivative, i and μ, point], for each axis of B."""
        basis = self._basis
        atoms = function_atoms(basis)[batch.functions]
        centres = basis.molecule.positions[atoms]
        offsets = batch.points[:, None] - centres.T[:, :, None]
        by_function = values.reshape(len(values), -1, *offsets.shape[1:])
        has_gradient = len(values) > 1
        plain = np.empty((len(values), *offsets.shape[1:]))
        fill_values(self._table, self._of_large, batch.shells, batch.points, plain)
        for axis, gradients in enumerate(phase_gradients(centres - origin).transpose(1, 2, 0)):
            changes = -np.einsum("xm,xmg->mg", gradients, offsets) * by_function
            if has_gradient:
                changes[1:] -= gradients[:, None, :, None] * by_function[0]
            if self.block == "SS":
                slopes = LEVI_CIVITA[:, axis] / 2
                changes += np.tensordot(slopes, offsets, 1) * plain[:, None]
                if has_gradient:
                    changes[1:] += slopes.T[:, :, None, None] * plain[0]
            yield changes.reshape(values.shape)

    @cached_property
    def _of_large(self) -> Derivatives:
        return Derivatives.of(self._basis, monomials(1)[: len(self._powers)])

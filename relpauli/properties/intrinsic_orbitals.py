"""Knizia's intrinsic atomic orbitals (IAOs), as four-component spinors.

The occupied subshells of the free atoms are a minimal basis B. With the projectors P on the
molecule's occupied spinors, and P̃ on their projections into B, the spinors

    A = [P P̃ + (1 − P)(1 − P̃)] B

still resemble the atoms' own, but span the occupied space exactly. After Löwdin's
orthonormalisation they divide the electrons among the atoms, almost whatever the basis.
"""

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.errors import InputError
from relpauli.reference.reference import Reference
from relpauli.scf.eigensolver import eigenpairs
from relpauli.states.guess import free_atom_shells

# An occupied spinor with less of its weight in the minimal basis is not spanned by the IAOs.
_LEAST_WEIGHT = 0.1
_HIGHEST_MOMENTUM = 3
NOT_SPANNED = (
    "An occupied spinor lies outside the subshells of the free atoms, so this state has no "
    "intrinsic charges or bond orders."
)


class IntrinsicOrbitals:
    def __init__(self, reference: Reference) -> None:
        builder, result = reference.builder, reference.result
        self._builder = builder
        self._nuclear_charges = result.molecule.nuclear_charges
        self._occupations = result.occupations[result.occupations > 0]
        occupied = builder.from_standard(result.coefficients[:, result.occupations > 0])
        shells = free_atom_shells(reference.mean_field)
        minimal = np.hstack([occupied[:, :0], *(shell.columns for _, shell in shells)])
        places = [(k, x.subshell.l) for k, x in shells for _ in range(x.subshell.capacity)]
        self._owners = np.zeros((len(self._nuclear_charges), _HIGHEST_MOMENTUM + 1, len(places)))
        """[atom, l, IAO]: 1 if the IAO has that atom and l, and otherwise 0."""
        for column, place in enumerate(places):
            self._owners[*place, column] = 1

        images = builder.metric @ minimal
        overlaps = images.conj().T @ occupied
        within = np.linalg.solve(images.conj().T @ minimal, overlaps)
        weights, mixing = eigenpairs(overlaps.conj().T @ within)
        self.spans_occupied = bool(np.all(weights > _LEAST_WEIGHT))
        """If False, as in a Rydberg state, there are no charges or bond orders."""
        mixing = mixing[:, weights > _LEAST_WEIGHT] / np.sqrt(weights[weights > _LEAST_WEIGHT])
        depolarised = minimal @ (within @ mixing @ (overlaps @ mixing).conj().T)  # P̃ B.
        # A = B − P̃ B + P (2 P̃ B − B).
        inside = occupied.conj().T @ (builder.metric @ (2 * depolarised - minimal))
        intrinsic = minimal - depolarised + occupied @ inside
        images = builder.metric @ intrinsic
        norms, mixing = eigenpairs(intrinsic.conj().T @ images)
        self._dual = (mixing / np.sqrt(norms) @ mixing.conj().T) @ images.conj().T
        """A† S, for the orthonormal A."""
        self._occupied = self._dual @ occupied

    def compositions(self, spinors: Array) -> RealArray:
        """[spinor, atom, l]: the weights on the IAOs. The rest is beyond the minimal basis."""
        weights = np.abs(self._dual @ self._builder.from_standard(spinors)) ** 2
        return np.moveaxis(self._owners @ weights, -1, 0)

    def charges(self) -> RealArray:
        return self._nuclear_charges - self._owners.sum(axis=1) @ self._density().diagonal().real

    def bond_orders(self) -> RealArray:
        """Wiberg's, 2 Σ |D_ab|² over the spinors a of one atom and b of another."""
        atoms = self._owners.sum(axis=1)
        orders = 2 * atoms @ np.abs(self._density()) ** 2 @ atoms.T
        np.fill_diagonal(orders, 0)
        return orders

    def _density(self) -> Array:
        if not self.spans_occupied:
            raise InputError(NOT_SPANNED)
        return self._occupied * self._occupations @ self._occupied.conj().T

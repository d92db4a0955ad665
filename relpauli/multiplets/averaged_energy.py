"""The state-averaged energy of CASSCF, and its gradient over the rotations of the spinors.

    E = E_HF[D] + ½ Σ Λ_tuvw (tu|vw),        Λ_tuvw = Γ_tuvw − γ_tu γ_vw + γ_tw γ_vu.

So it is the mean-field energy of the whole density D, and that of the cumulant Λ. Here t to w are
active, i is in the core, and p is any spinor, of negative energy too. With F the Fock matrix of D,
the gradient comes from the generalised Fock matrix

    G_pi = F_pi,        G_pt = Σ γ_tu F_pu + Σ Λ_tuvw (pu|vw).

As in the SCF, only (LL|LL) is built at every step. The other terms are reused from the last full
build (a refresh), which makes E wrong only in second order.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relpauli.arrays import ComplexArray, RealArray
from relpauli.correlation.interactions import Interaction, interactions_of
from relpauli.correlation.spinor_integrals import PAIR_UNITS
from relpauli.correlation.transformation import Transformation
from relpauli.energy.mean_field import LEADING_TERM
from relpauli.multiplets.casci import CHOLESKY_THRESHOLD, converged
from relpauli.multiplets.ci import CiHamiltonian
from relpauli.multiplets.model import Partition
from relpauli.reference.reference import Reference
from relpauli.scf.accuracy import TOLERANCES
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.solver import Solver
from relpauli.spin.kramers import time_reversed, with_partners
from relpauli.spin.matrices import BlockMatrix

# The Cholesky threshold for the (LL|LL) integrals of a step. A full build corrects their error.
_STEP_THRESHOLD = 1e-5


class Point(NamedTuple):
    """The energy and its matrices at one set of spinors.

    The matrices are over those spinors, in the order core, active, virtual, negative-energy.
    """

    rotation: ComplexArray
    """Those spinors, as columns over the starting spinors."""
    energy: float
    weights: RealArray
    density: ComplexArray
    """γ."""
    fock: ComplexArray
    """F, among the spinors of positive energy."""
    generalised_fock: ComplexArray
    """G, with a column for each core and active spinor."""


class AveragedEnergy:
    """`columns` are the starting spinors, in the order of a `Point`."""

    def __init__(
        self,
        reference: Reference,
        partition: Partition,
        columns: ComplexArray,
        count: int,
        weights_of: Callable[[RealArray], RealArray],
    ) -> None:
        self._reference, self._partition, self._columns = reference, partition, columns
        self._count, self._weights_of = count, weights_of
        self._active = slice(len(partition.core), len(partition.core) + len(partition.active))
        self._positive = slice(self._active.stop + len(partition.virtual))
        accuracy = reference.result.accuracy
        settings = accuracy, TOLERANCES[accuracy], None, 1
        self._fock = Solver.for_accuracy(reference.mean_field, reference.builder, *settings).fock
        self._density = np.diag(reference.result.occupations[partition.active] + 0j)
        self._vectors: ComplexArray | None = None

    def refreshed(self, rotation: ComplexArray) -> Point:
        """The point at these spinors, from a full build of every term."""
        hamiltonian, self._active_then = self._reference.hamiltonian, rotation[:, self._active]
        self._leading = self._transformations(
            interactions_of(hamiltonian, LEADING_TERM), _STEP_THRESHOLD
        )
        exact = self._transformations(interactions_of(hamiltonian), CHOLESKY_THRESHOLD)
        leading = self._integrals(self._leading, self._active_then)
        self._reused = self._integrals(exact, self._active_then) - leading
        return self._point(rotation, leading, is_refresh=True)

    def at(self, rotation: ComplexArray) -> Point:
        """The point at these spinors, with all terms but (LL|LL) from the last full build."""
        return self._point(
            rotation, self._integrals(self._leading, rotation[:, self._active]), False
        )

    def _point(self, rotation: ComplexArray, leading: ComplexArray, is_refresh: bool) -> Point:
        """`leading` is [p, u, v, w]: (pu|vw) of (LL|LL), with p among the starting spinors."""
        active = self._active
        columns = self._spinors(rotation)
        repulsion = np.tensordot(rotation[:, active].conj(), leading, (0, 0))
        repulsion += self._reused_repulsion(rotation[:, active])
        # The core's Fock matrix is F less the field of the active electrons, whatever their γ.
        images = self._fock_matrix(columns, is_refresh) @ columns[:, active]
        own_field = np.einsum("tuvw,vw->tu", repulsion - repulsion.swapaxes(1, 3), self._density)
        one_electron = columns[:, active].conj().T @ images - own_field
        hamiltonian = CiHamiltonian(one_electron, repulsion, self._partition.electrons)
        # From the last vectors, the CI could miss a state of another symmetry that has come lower.
        start = None if is_refresh else self._vectors
        states = hamiltonian.lowest_states(self._count, self._reference.threads, start)
        self._vectors = converged(states, self._reference.result).vectors
        weights = self._weights_of(states.energies)
        self._count = len(weights)  # If the count could fall again, E would jump back and forth.
        densities = hamiltonian.densities(np.sqrt(weights)[:, None] * states.vectors)
        self._density, pairs = map(_time_even, densities)
        products = np.multiply.outer(self._density, self._density)
        cumulant = pairs - products + products.swapaxes(1, 3)

        firsts = np.ascontiguousarray(columns[:, : self._positive.stop : 2])
        fock = with_partners(columns.conj().T @ (self._fock_matrix(columns, is_refresh) @ firsts))
        energy = sum(self._fock.energies().values()) + np.sum(cumulant * repulsion).real / 2
        of_cumulant = np.tensordot(leading + self._reused, cumulant, ([1, 2, 3], [1, 2, 3]))
        of_active = fock[:, active] @ self._density.T + rotation.conj().T @ of_cumulant
        generalised = np.hstack([fock[:, : active.start], with_partners(of_active[:, ::2])])
        return Point(rotation, energy, weights, self._density, fock[self._positive], generalised)

    def _fock_matrix(self, columns: ComplexArray, is_refresh: bool) -> BlockMatrix:
        """F, for the density of these spinors with the latest γ."""
        builder = self._reference.builder
        occupations, mixing = eigenpairs(self._density.T.copy())
        active = columns[:, self._active] @ (mixing * np.sqrt(occupations.clip(0)))
        weighted = np.hstack([np.sqrt(2) * columns[:, : self._active.start : 2], active])
        self._fock.update([builder.density(builder.from_standard(weighted), time_even=True)])
        if is_refresh and not self._fock.is_final:
            self._fock.refresh()
        return self._fock.matrices()[0]

    def _spinors(self, rotation: ComplexArray) -> ComplexArray:
        firsts = self._columns @ rotation[:, ::2]
        partners = time_reversed(firsts, self._reference.basis.size)
        return np.stack([firsts, partners], axis=2).reshape(len(firsts), -1)

    def _transformations(
        self, interactions: Sequence[Interaction], threshold: float
    ) -> list[Transformation]:
        active = self._columns @ self._active_then
        return [
            Transformation(self._reference, x, active, self._columns, threshold)
            for x in interactions
        ]

    def _integrals(self, sources: Sequence[Transformation], active: ComplexArray) -> ComplexArray:
        """[p, u, v, w]: (pu|vw) = (up|wv)*, for these active spinors and any starting spinor p."""
        size, n = active.shape
        found = np.zeros((n * size, n * n), complex)
        for source in sources:
            numbers = source.vectors(self._columns @ active[:, ::2])
            for sign, real in zip(source.interaction.signs, numbers.swapaxes(0, 1), strict=True):
                by_unit = real.reshape(n // 2, size // 2, len(PAIR_UNITS), -1)
                vectors = np.einsum("upxP,xab->uapbP", by_unit, PAIR_UNITS, optimize=True)
                vectors = vectors.reshape(n, size, -1)
                among_active = (active.T @ vectors).reshape(n * n, -1)
                found += vectors.reshape(n * size, -1) @ (sign * among_active.T)
        return found.reshape(n, size, n, n).transpose(1, 0, 3, 2).conj()

    def _reused_repulsion(self, active: ComplexArray) -> ComplexArray:
        """(tu|vw) of the reused terms, to first order in the change of each of the four spinors."""
        then, now = (
            np.tensordot(x.conj(), self._reused, (0, 0)) for x in (self._active_then, active)
        )
        change = now - then
        change = change + change.transpose(2, 3, 0, 1)
        return then + change + change.transpose(1, 0, 3, 2).conj()


def _time_even(array: ComplexArray) -> ComplexArray:
    """The time-even part of a density matrix.

    An average over whole levels has no odd part. But rounding makes one, which would grow from step
    to step where levels lie close.
    """
    reverse = array.conj()
    for axis, size in enumerate(array.shape):
        signs = np.expand_dims(1 - 2 * (np.arange(size) % 2), tuple(range(1, array.ndim - axis)))
        reverse = signs * reverse.take(np.arange(size) ^ 1, axis)
    return (array + reverse) / 2

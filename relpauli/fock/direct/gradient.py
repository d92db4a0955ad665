"""The derivative of the two-electron energy and the nuclear attraction, at a fixed density.

Whatever lies on one atom alone has no derivative, so the one-centre build has no part in this.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.fock.direct.coulomb import CoulombEngine, expansion_of, hermite_densities, sites_of
from relpauli.fock.direct.exchange import ClassPair, ExchangeEngine
from relpauli.fock.direct.gradient_kernel import Motion, add_gradient
from relpauli.fock.direct.hermite_densities import Field, Sources, raised_places, unit_charges
from relpauli.fock.direct.pairs import PairClass, PairClasses, pair_classes
from relpauli.fock.distributions import WHOLE, Distribution, charges_of
from relpauli.fock.spin_average import spin_probes
from relpauli.fock.term import Term
from relpauli.fock.terms import weighted_terms
from relpauli.integrals.hermite import coulomb_norm, pair_expansion
from relpauli.integrals.shells import Shell, cartesian_count, directions
from relpauli.runtime.mpi import Share, SharedWorker
from relpauli.runtime.progress import reported
from relpauli.runtime.threads import thread_count, using
from relpauli.spin.matrices import Blocks
from relpauli.symmetry.operations import Operation
from relpauli.symmetry.representations import Action, symmetric_part
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian

# What symmetry leaves of a density is dropped here, so it must be mere rounding.
_ROUNDING = 1e-9


def two_electron_gradient(
    basis: Basis,
    hamiltonian: Hamiltonian,
    density: Blocks,
    threshold: float,
    threads: int | None,
    operations: Sequence[Operation],
    comm: Any,
) -> RealArray:
    """(atoms, 3)."""
    actions = [Action.of(x, basis) for x in operations]
    terms = [term for _, term in weighted_terms(hamiltonian)]
    used = [*charges_of(hamiltonian), *(x for term in terms for x in (term.bra, term.ket))]
    atoms = np.arange(len(basis.molecule.atoms))
    classes = {
        block: pair_classes(basis, WHOLE[block], hamiltonian.speed_of_light, atoms, actions)
        for block in dict.fromkeys(x.block for x in used)
    }
    kept, density = symmetric_part(density, actions, _ROUNDING)
    worker = partial(_skeleton, basis, hamiltonian, classes, threshold, threads)
    (skeleton,) = SharedWorker(comm, worker)(density, kept)
    gradient = np.zeros_like(skeleton)
    for matrix, images in (action.operation for action in kept):
        gradient[images] += skeleton @ matrix.T / len(kept)
    return gradient


def _skeleton(
    basis: Basis,
    hamiltonian: Hamiltonian,
    classes: PairClasses,
    threshold: float,
    threads: int | None,
    share: Share,
    density: Blocks,
    actions: Sequence[Action],
) -> list[RealArray]:
    own = _Share(basis, hamiltonian, classes, threshold, thread_count(threads), share)
    return [own.skeleton(density, actions)]


class _Share:
    """One rank's part of the gradient."""

    def __init__(
        self,
        basis: Basis,
        hamiltonian: Hamiltonian,
        classes: PairClasses,
        threshold: float,
        threads: int,
        share: Share,
    ) -> None:
        self._basis = basis
        self._threshold = threshold
        self._threads = threads
        self._share = share
        self._terms = weighted_terms(hamiltonian)
        self._atoms = np.arange(len(basis.molecule.atoms))
        self._shell_atoms = basis.shell_atoms
        self._slopes = np.sqrt((2 * basis.momenta + 3) * basis.exponents)
        self._charges = charges_of(hamiltonian)
        c = hamiltonian.speed_of_light
        self._coulomb = CoulombEngine(basis, classes, c, threads, share)
        self._exchange = ExchangeEngine(basis, classes, c, threads, share)

    def skeleton(self, density: Blocks, actions: Sequence[Action]) -> RealArray:
        """(atoms, 3), from one quartet of each set that the actions relate."""
        with using(self._threads):
            plain = [(weight, x) for weight, x in self._terms if not x.spin_averaged]
            skeleton = self._coulomb_part(plain, self._charges, density, actions)
            for weight, term in self._terms:
                skeleton += weight * self._exchange_part(term, density, actions)
            if averaged := [(weight, x) for weight, x in self._terms if x.spin_averaged]:
                for weight, _, _, probe in spin_probes(density, self._threshold):
                    skeleton += weight * self._coulomb_part(averaged, [], probe, actions)
        return skeleton

    def _exchange_part(self, term: Term, density: Blocks, actions: Sequence[Action]) -> RealArray:
        engine, gradients = self._exchange, np.zeros((self._threads, len(self._atoms), 3))
        prepared = engine.prepared(term, density, self._threshold / self._slopes.max())
        calls = [
            (cost, (*arguments, motion))
            for pair in engine.class_pairs(term, actions)
            for motion in self._motions(pair)
            for cost, arguments in engine.calls(term, pair, self._threshold, motion.place)
        ]
        for arguments in reported(f"{term.name} gradient", calls):
            add_gradient(*arguments, prepared, gradients)
        return gradients.sum(axis=0)

    def _motions(self, pair: ClassPair) -> Iterator[Motion]:
        bras, _, kets = pair
        atoms = self._shell_atoms[bras.shells], self._shell_atoms[kets.shells]
        for place, shells in enumerate([*bras.shells.T, *kets.shells.T]):
            momenta = (l + (k == place) for k, l in enumerate(bras.momenta + kets.momenta))
            (na, nb, nc, nd), slopes = map(cartesian_count, momenta), self._slopes[shells]
            yield Motion(place, (na, nb, nc, nd), *atoms, slopes, slopes.max())

    def _coulomb_part(
        self,
        terms: Sequence[tuple[float, Term]],
        attracted: Sequence[Distribution],
        density: Blocks,
        actions: Sequence[Action],
    ) -> RealArray:
        """Each distribution moves in the field of all that it interacts with, nuclei included."""
        molecule, gradient = self._basis.molecule, np.zeros((len(self._atoms), 3))
        nuclei, norms = unit_charges(molecule.positions, molecule.nuclear_exponents, 1, self._atoms)
        charges = -molecule.nuclear_charges * norms
        attraction = Field.of([Sources.of(nuclei._replace(degree=0), charges[:, None, None])])
        felt = defaultdict(list, {x: [(1.0, attraction)] for x in attracted})
        links = [(w, t, *x) for w, t in terms for x in t.directions]
        sources = {
            x: self._coulomb.sources(x, density)
            for x in dict.fromkeys([*attracted, *(link[-1] for link in links)])
            if x.carrier(density[x.block]).any()
        }
        for weight, term, target, source in links:
            if source in sources:
                felt[target].append((weight, Field.of(sources[source], term.longitudinal)))
        for target, fields in felt.items():
            gradient += self._moved_functions(target, density, fields, actions)
        electrons = [own for x in attracted for own in sources.get(x, ())]
        if electrons and self._share.rank == 0:
            gradient += Field.of(electrons).at(nuclei, charges, 0, self._threads)[:, 0, 1:]
        return gradient

    def _moved_functions(
        self,
        target: Distribution,
        density: Blocks,
        fields: Sequence[tuple[float, Field]],
        actions: Sequence[Action],
    ) -> RealArray:
        """Σ ∂ρ_t V_t, with the derivative on the first or the second function of each pair."""
        matrix, gradient = self._coulomb.spread(target, density), np.zeros((len(self._atoms), 3))
        for turn, kind in enumerate(self._coulomb.classes[target.block]):
            if (weights := self._share.of(kind.weights(actions), turn)).any():
                slopes, degree = self._density_slopes(kind, matrix), sum(kind.degrees) + 1
                norms = coulomb_norm(slopes, kind.gaussians[:, 0], degree)
                sites = (
                    sites_of(kind)._replace(degree=degree).with_bounds(norms.max(axis=(1, 2, 3)))
                )
                for weight, field in fields:
                    potential = field.at(sites, weight * weights, self._threshold, self._threads)
                    forces = np.einsum("pfist,pst->pfi", slopes, potential)
                    np.add.at(gradient, self._shell_atoms[kind.shells], forces)
        return target.time_parity * gradient

    def _density_slopes(self, kind: PairClass, matrix: RealArray) -> RealArray:
        """∂ρ[pair, first or second centre, axis, component, t], by ∂_B = ∂_P − ∂_A."""
        basis, plain = self._basis, expansion_of(kind)
        a, b = (
            Shell(l, basis.exponents[x], basis.molecule.positions[self._shell_atoms[x]])
            for l, x in zip(kind.momenta, kind.shells.T, strict=True)
        )
        raised = plain._replace(
            coefficients=pair_expansion(a, b, (kind.degrees[0] + 1, kind.degrees[1]))
        )
        rows = (plain.row_powers + step for step in directions(1).astype(np.uint32))
        first = np.stack(
            [hermite_densities(kind, raised._replace(row_powers=x), matrix) for x in rows], axis=1
        )
        second, both = -first, hermite_densities(kind, plain, matrix)
        for axis, places in enumerate(raised_places(sum(kind.degrees))):
            second[:, axis][..., places] += both
        return np.stack([first, second], axis=1)

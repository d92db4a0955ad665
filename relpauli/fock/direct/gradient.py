"""The derivative of the two-electron energy and the nuclear attraction, at a fixed density.

Whatever lies on one atom alone has no derivative, so the one-centre build has no part in this.

At fast accuracy the Coulomb energy of two charges is fitted (RI-J). With the fits ρ̃,

    (ρ₁|ρ₂) ≈ (ρ₁|ρ̃₂) + (ρ̃₁|ρ₂) − (ρ̃₁|ρ̃₂),

which is stationary in the fits. So ρ₁ adds (∂ρ₁|ρ̃₂) + (∂ρ̃₂|ρ₁ − ρ̃₁), and ρ₂ likewise.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.fock.direct.coulomb import (
    CoulombEngine,
    centres_of,
    coulomb_threshold,
    expansion_of,
    hermite_densities,
)
from relpauli.fock.direct.exchange import ExchangeEngine
from relpauli.fock.direct.gradient_kernel import Motion, add_gradient
from relpauli.fock.direct.hermite_densities import (
    Centres,
    Potential,
    attraction_to,
    unit_charges,
)
from relpauli.fock.direct.pairs import PairClass, PairClasses, pair_classes
from relpauli.fock.distributions import CURRENT, Distribution, charges_of
from relpauli.fock.model.fitting import (
    CoulombMetric,
    fit_gradient,
    fitted_potential,
    fitting_functions,
    projections,
    unassigned,
)
from relpauli.fock.spin_average import spin_probes
from relpauli.fock.term import Term, Weighted
from relpauli.fock.terms import weighted_terms
from relpauli.integrals.hermite import coulomb_norm, pair_expansion, raised_indices
from relpauli.integrals.shells import cartesian_count, directions
from relpauli.runtime.mpi import Share, SharedWorker
from relpauli.runtime.progress import reported
from relpauli.runtime.threads import thread_count, using
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.symmetry.operations import identity, point_operations
from relpauli.symmetry.representations import Representation, symmetric_parts
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian

# A symmetry operation is used only if it changes no element of D by more than this, since the part
# of D that breaks the symmetry is dropped.
_ROUNDING = 1e-9


class DirectGradient:
    def __init__(
        self,
        basis: Basis,
        hamiltonian: Hamiltonian,
        threshold: float,
        threads: int | None,
        symmetry: bool,
        comm: Any,
    ) -> None:
        operations = point_operations(basis) if symmetry else [identity(basis.molecule)]
        self._group = [Representation.of(x, basis) for x in operations]
        terms = [x.term for x in weighted_terms(hamiltonian)]
        used = [*charges_of(hamiltonian), *(x for term in terms for x in (term.bra, term.ket))]
        blocks = [x.block for x in used] + [CURRENT.block] * hamiltonian.qed
        atoms = range(len(basis.molecule.atoms))
        c = hamiltonian.speed_of_light
        classes = pair_classes(basis, blocks, c, thread_count(threads), atoms, self._group)
        new_part = partial(_RankGradient, basis, hamiltonian, classes, threshold, threads)
        self._on_all_ranks = SharedWorker(comm, partial(_on_one_rank, new_part))
        self._basis = basis
        self._threads = thread_count(threads)

    def of(
        self, terms: Sequence[Weighted], density: QuaternionMatrix, attracted: bool, fitted: bool
    ) -> RealArray:
        """(atoms, 3), for these terms and, if `attracted`, the attraction of the nuclei."""
        group, (density,) = symmetric_parts([density], self._group, _ROUNDING)
        to_fit = [x for x in terms if fitted and _is_between_charges(x.term)]
        terms = [x._replace(coulomb=0) if x in to_fit else x for x in terms]
        (skeleton,) = self._on_all_ranks(_RankGradient.skeleton, terms, density, attracted, group)
        for weighted in to_fit:
            fits = {x: self._fit(x, density) for x, _ in weighted.term.directions}
            skeleton += self._on_all_ranks(_RankGradient.fitted, weighted, fits, density, group)[0]
        gradient = np.zeros_like(skeleton)
        for matrix, images in (member.operation for member in group):
            gradient[images] += skeleton @ matrix.T / len(group)
        return gradient

    def in_potential(
        self, targets: Sequence[Distribution], potential: Potential, density: QuaternionMatrix
    ) -> RealArray:
        """(atoms, 3), for distributions in a fixed potential. It need have no symmetry."""
        arguments = targets, potential, density, self._group[:1]
        return self._on_all_ranks(_RankGradient.in_fixed, *arguments)[0]

    def _fit(self, charge: Distribution, density: QuaternionMatrix) -> Potential:
        functions, metric = self._fitting
        (found,) = self._on_all_ranks(_RankGradient.projected, functions, charge, density)
        return fitted_potential(functions, metric.solve(found))

    @cached_property
    def _fitting(self) -> tuple[list[Centres], CoulombMetric]:
        functions = fitting_functions(self._basis, fine=True)
        return functions, CoulombMetric(unassigned(functions), self._threads)


def _is_between_charges(term: Term) -> bool:
    return term.bra.time_parity > 0 and not term.spin_averaged


def _on_one_rank(
    new_part: Callable[[Share], "_RankGradient"], share: Share, method: Callable, *arguments: Any
) -> list[RealArray]:
    part = new_part(share)
    with using(part.threads):
        return [method(part, *arguments)]


class _RankGradient:
    """One rank's part of the gradient."""

    def __init__(
        self,
        basis: Basis,
        hamiltonian: Hamiltonian,
        classes: PairClasses,
        threshold: float,
        threads: int | None,
        share: Share,
    ) -> None:
        self._basis = basis
        self._threshold = threshold
        self.threads = thread_count(threads)
        self._share = share
        self._atoms = np.arange(len(basis.molecule.atoms))
        self._shell_atoms = basis.shell_atoms
        self._gradient_norms = np.sqrt((2 * basis.momenta + 3) * basis.exponents)
        self._charges = charges_of(hamiltonian)
        c = hamiltonian.speed_of_light
        self._coulomb = CoulombEngine(basis, classes, c, self.threads, share)
        self._exchange = ExchangeEngine(basis, classes, self.threads, share)

    def skeleton(
        self,
        terms: Sequence[Weighted],
        density: QuaternionMatrix,
        attracted: bool,
        group: Sequence[Representation],
    ) -> RealArray:
        """(atoms, 3), from the petite list: one quartet of each set that the group relates."""
        plain = [x for x in terms if x.coulomb and not x.term.spin_averaged]
        averaged = [x for x in terms if x.coulomb and x.term.spin_averaged]
        skeleton = self._coulomb_part(plain, self._charges if attracted else [], density, group)
        for probe in spin_probes(density, self._threshold) if averaged else ():
            skeleton += probe.weight * self._coulomb_part(averaged, [], probe.density, group)
        for term, _, weight in terms:
            if weight:
                unweighted = self._threshold / abs(weight)
                skeleton += weight * self._exchange_part(term, density, unweighted, group)
        return skeleton

    def in_fixed(
        self,
        targets: Sequence[Distribution],
        potential: Potential,
        density: QuaternionMatrix,
        group: Sequence[Representation],
    ) -> RealArray:
        """(atoms, 3), for these distributions in a potential that does not move."""
        parts = [self._moved_functions(x, density, [(1.0, potential)], group) for x in targets]
        return np.sum(parts, axis=0)

    def projected(
        self, functions: Sequence[Centres], charge: Distribution, density: QuaternionMatrix
    ) -> RealArray:
        """(Λ_P|ρ), for the fit."""
        potential = Potential.of(self._coulomb.sources(charge, [density]))
        threshold = coulomb_threshold(self._threshold, charge)
        return projections(unassigned(functions), potential, threshold, self._share, self.threads)

    def fitted(
        self,
        weighted: Weighted,
        fits: Mapping[Distribution, Potential],
        density: QuaternionMatrix,
        group: Sequence[Representation],
    ) -> RealArray:
        """(atoms, 3), for the J of one term by RI-J."""
        gradient = np.zeros((len(self._atoms), 3))
        for target, source in weighted.term.directions:
            gradient += self._moved_functions(target, density, [(1.0, fits[source])], group)
            if self._share.rank == 0:
                exact = Potential.of(self._coulomb.sources(target, [density]))
                threshold = coulomb_threshold(self._threshold, target)
                for fit in fits[source].sources:
                    by_set = fit_gradient(fit, exact, threshold, self.threads)
                    by_set -= fit_gradient(fit, fits[target], 0, self.threads)
                    np.add.at(gradient, fit.centres.atoms, by_set)
        return weighted.coulomb * gradient

    def _exchange_part(
        self,
        term: Term,
        density: QuaternionMatrix,
        threshold: float,
        group: Sequence[Representation],
    ) -> RealArray:
        engine = self._exchange
        parts = engine.parts(term, [density], threshold / self._gradient_norms.max())
        calls = [
            (cost, (one_pass.precision, (*arguments, motion)))
            for one_pass in engine.passes(threshold)
            for bras in engine.bras(term, group)
            for kets in bras.kets
            for motion in self._motions(bras.kind, kets)
            for cost, arguments in engine.calls(
                term, bras, kets, parts.sizes, one_pass, motion.function
            )
        ]
        gradients = np.zeros((self.threads, len(self._atoms), 3))
        for precision, in_pass in groupby(reported(f"{term.name} gradient", calls), itemgetter(0)):
            in_hermites = engine.in_hermites(term, parts, precision)
            for _, arguments in in_pass:
                add_gradient(*arguments, in_hermites, gradients)
        return gradients.sum(axis=0)

    def _motions(self, bras: PairClass, kets: PairClass) -> Iterator[Motion]:
        bra_atoms = self._shell_atoms[bras.shells]
        ket_atoms = self._shell_atoms[kets.shells]
        for function, shells in enumerate([*bras.shells.T, *kets.shells.T]):
            momenta = (
                l + 1 if k == function else l for k, l in enumerate(bras.momenta + kets.momenta)
            )
            na, nb, nc, nd = map(cartesian_count, momenta)
            norms = self._gradient_norms[shells]
            units = np.sqrt(self._basis.exponents[shells])
            yield Motion(
                function, (na, nb, nc, nd), bra_atoms, ket_atoms, units, norms, norms.max()
            )

    def _coulomb_part(
        self,
        terms: Sequence[Weighted],
        attracted: Sequence[Distribution],
        density: QuaternionMatrix,
        group: Sequence[Representation],
    ) -> RealArray:
        """The derivative of each distribution, in the potential of its sources and the nuclei."""
        molecule = self._basis.molecule
        positions, exponents = molecule.positions, molecule.nuclear_exponents
        attraction = attraction_to(positions, molecule.nuclear_charges, exponents, self._atoms)
        acting_on = defaultdict(list, {x: [(1.0, attraction)] for x in attracted})
        acting = [*attracted, *(source for x in terms for _, source in x.term.directions)]
        sources = {
            x: self._coulomb.sources(x, [density])
            for x in dict.fromkeys(acting)
            if x.occurs_in(density)
        }
        for term, weight, _ in terms:
            for target, source in term.directions:
                if source in sources:
                    acting_on[target].append(
                        (weight, Potential.of(sources[source], term.longitudinal))
                    )
        gradient = np.zeros((len(self._atoms), 3))
        for target, potentials in acting_on.items():
            gradient += self._moved_functions(target, density, potentials, group)
        electrons = [part for x in attracted for part in sources.get(x, ())]
        if electrons and self._share.rank == 0:
            nuclei, norms = unit_charges(positions, exponents, 1, self._atoms)
            charges = -molecule.nuclear_charges * norms
            gradient += Potential.of(electrons).at(nuclei, charges, 0, self.threads)[:, 0, 1:]
        return gradient

    def _moved_functions(
        self,
        target: Distribution,
        density: QuaternionMatrix,
        potentials: Sequence[tuple[float, Potential]],
        group: Sequence[Representation],
    ) -> RealArray:
        """Σ ∂ρ_t V_t, with the derivative on the first or the second function of each pair."""
        matrix = self._coulomb.spread(target, density)
        threshold = coulomb_threshold(self._threshold, target)
        gradient = np.zeros((len(self._atoms), 3))
        for offset, kind in enumerate(self._coulomb.classes[target.block]):
            if (weights := self._share.of(kind.weights(group), offset)).any():
                derivatives = self._density_derivatives(kind, matrix)
                degree = sum(kind.degrees) + 1
                norms = coulomb_norm(derivatives, kind.gaussians[:, 0], degree)
                centres = (
                    centres_of(kind)._replace(degree=degree).with_bounds(norms.max(axis=(1, 2, 3)))
                )
                for weight, potential in potentials:
                    values = potential.at(centres, weight * weights, threshold, self.threads)
                    forces = np.einsum("pfist,pst->pfi", derivatives, values)
                    np.add.at(gradient, self._shell_atoms[kind.shells], forces)
        return target.time_parity * gradient

    def _density_derivatives(self, kind: PairClass, matrix: RealArray) -> RealArray:
        """∂ρ[pair, first or second centre, axis, component, t], by ∂_B = ∂_P − ∂_A."""
        plain = expansion_of(kind)
        a, b = kind.both_shells(self._basis)
        raised = plain._replace(
            coefficients=pair_expansion(a, b, (kind.degrees[0] + 1, kind.degrees[1]))
        )
        rows = (plain.row_powers + step for step in directions(1).astype(np.uint32))
        first = np.stack(
            [hermite_densities(kind, raised._replace(row_powers=x), matrix) for x in rows], axis=1
        )
        second = -first
        both = hermite_densities(kind, plain, matrix)
        for axis, indices in enumerate(raised_indices(sum(kind.degrees))):
            second[:, axis][..., indices] += both
        return np.stack([first, second], axis=1)

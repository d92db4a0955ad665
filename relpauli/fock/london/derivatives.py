"""∂S/∂B and ∂F/∂B with GIAOs at a fixed density, and the induced magnetic field at the nuclei.

The field enters only through the functions: with the small ones in magnetic balance, the Dirac
operator has the blocks of `core`, with (σ·π)²/2 for T and σ·π V σ·π for W.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.constants import MAGNETIC_CONSTANT
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.direct.coulomb import CoulombEngine, coulomb_threshold
from relpauli.fock.direct.hermite_densities import Centres, Potential, attraction_to, unit_charges
from relpauli.fock.direct.pairs import PairClasses, pair_classes
from relpauli.fock.distributions import (
    CURRENT,
    LARGE_CHARGE,
    SMALL_CHARGE,
    WHOLE,
    Distribution,
    charges_of,
)
from relpauli.fock.london.exchange import LondonExchange
from relpauli.fock.london.products import Acting, ProductChanges
from relpauli.fock.term import Term, Weighted
from relpauli.integrals.shells import monomials
from relpauli.runtime.mpi import Share
from relpauli.runtime.threads import thread_count, using
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import LEVI_CIVITA
from relpauli.symmetry.representations import no_symmetry
from relpauli.system.basis import Basis


class LondonDerivatives:
    """Each method gives a derivative for each axis of B. No observable depends on `origin`."""

    def __init__(
        self,
        builder: PrimitiveBuilder,
        density: QuaternionMatrix,
        threshold: float,
        origin: RealArray,
    ) -> None:
        basis = builder.basis
        c = builder.hamiltonian.speed_of_light
        self.builder = builder
        self.density = density
        self._threshold = threshold
        self.origin = origin
        self._classes = pair_classes(basis, WHOLE, c, builder.threads)
        self._products = ProductChanges(basis, self._classes, c, origin)
        self._coulomb = CoulombEngine(basis, self._classes, c, builder.threads, Share())

    @cached_property
    def one_electron(self) -> tuple[list[QuaternionMatrix], list[QuaternionMatrix]]:
        """∂S/∂B and ∂h/∂B. Without spin–orbit coupling, B acts on the orbital motion alone."""
        hamiltonian = self.builder.hamiltonian
        small = charges_of(hamiltonian)[-1] if hamiltonian.relativistic else SMALL_CHARGE.scalar
        with using(self.builder.threads):
            (large_metrics, large_potentials), (small_metrics, small_potentials) = (
                self._products.matrices(x.block, [Acting(x, _volumes), Acting(x, self._external)])
                for x in (LARGE_CHARGE, small)
            )
        metrics = []
        cores = []
        for axis, kinetic in enumerate(2 * hamiltonian.speed_of_light**2 * small_metrics):
            large = large_potentials[axis]
            if hamiltonian.relativistic:
                metrics.append(QuaternionMatrix(LL=large_metrics[axis], SS=small_metrics[axis]))
                cores.append(
                    QuaternionMatrix(LL=large, LS=kinetic, SS=small_potentials[axis] - kinetic)
                )
            else:
                metrics.append(QuaternionMatrix(LL=large_metrics[axis]))
                cores.append(QuaternionMatrix(LL=large + kinetic))
        return metrics, cores

    def external_attraction(
        self, point_charges: RealArray, exponents: RealArray | float = np.inf
    ) -> list[QuaternionMatrix]:
        """∂/∂B of −Σ q/|r − R|, for rows of x, y, z and q. `exponents` make them Gaussians."""
        potential = attraction_to(point_charges[:, :3], point_charges[:, 3], exponents)
        return self.in_potential(charges_of(self.builder.hamiltonian), potential)

    def in_potential(
        self, targets: Sequence[Distribution], potential: Potential
    ) -> list[QuaternionMatrix]:
        """∂/∂B of the matrix of these distributions in a fixed potential."""
        values = partial(self._values, potential, 1, 0)
        with using(self.builder.threads):
            blocks = {
                x.block: self._products.matrices(x.block, [Acting(x, values)])[0] for x in targets
            }
        return [QuaternionMatrix({name: x[k] for name, x in blocks.items()}) for k in range(3)]

    def two_electron(
        self, terms: Sequence[Weighted], density: QuaternionMatrix
    ) -> list[QuaternionMatrix]:
        """∂(J − K)/∂B. For a spin-averaged term, J leaves out the spin–spin part."""
        with using(self.builder.threads):
            found = self._coulomb_changes([x for x in terms if x.coulomb], density)
        basis = self.builder.basis
        on_all_ranks = self.builder.on_all_ranks(
            lambda threads: partial(_exchange_changes, basis, self._classes, threads)
        )
        for term, _, weight in terms:
            if weight:
                stacks = on_all_ranks(term, density, self._threshold, self.origin)
                for k in range(3):
                    blocks = zip(term.blocks, stacks, strict=True)
                    found[k] -= QuaternionMatrix({name: weight * x[k] for name, x in blocks})
        return found

    def fields_at_nuclei(self, responses: Sequence[QuaternionMatrix]) -> RealArray:
        """[atom, axis of B, axis of the induced field], given ∂D/∂B. By Biot and Savart."""
        builder = self.builder
        molecule = builder.basis.molecule
        nuclei, norms = unit_charges(molecule.positions, molecule.nuclear_exponents, 1)
        with using(builder.threads):
            sources = self._coulomb.sources(CURRENT, list(map(_with_current, responses)))
            changed = self._products.sources(CURRENT, _with_current(self.density))
            potential = Potential.of(sources + changed)
            slopes = potential.at(nuclei, norms, 0, builder.threads)[:, :, 1:].reshape(-1, 3, 3, 3)
        factor = builder.hamiltonian.speed_of_light * MAGNETIC_CONSTANT
        return factor * np.einsum("kmt,abtm->abk", LEVI_CIVITA, slopes)

    def _coulomb_changes(
        self, terms: Sequence[Weighted], density: QuaternionMatrix
    ) -> list[QuaternionMatrix]:
        """δJ = (δΩ|ρ) + (Ω|δρ). In a closed shell, ρ is only a charge, and δρ only a current."""
        group = no_symmetry(self.builder.basis)
        found = [QuaternionMatrix() for _ in range(3)]
        fixed = defaultdict(list)
        for term, weight, _ in terms:
            threshold = coulomb_threshold(self._threshold, term.bra)
            for target, source in term.directions:
                if term.spin_averaged:
                    target = target.scalar
                    source = source.scalar
                if source.occurs_in(density):
                    sources = self._coulomb.sources(source, [density])
                    potential = Potential.of(sources, term.longitudinal)
                    at = partial(self._values, potential, weight, threshold)
                    fixed[target.block].append(Acting(target, at))
                if source.occurs_in(density.mapped(lambda block: -1j * block)):
                    changed = self._products.sources(source, density)
                    potential = Potential.of(changed, term.longitudinal)
                    for k, x in enumerate(
                        self._coulomb.blocks(target, potential, threshold, group)
                    ):
                        found[k] += QuaternionMatrix({target.block: weight * x})
        for block, potentials in fixed.items():
            for k, x in enumerate(self._products.matrices(block, potentials).sum(axis=0)):
                found[k] += QuaternionMatrix({block: x})
        return found

    def _values(
        self, potential: Potential, weight: float, threshold: float, centres: Centres
    ) -> RealArray:
        weights = np.full(len(centres.atoms), float(weight))
        return potential.at(centres, weights, threshold, self.builder.threads)

    def _external(self, centres: Centres) -> RealArray:
        """The potential of the nuclei, and of any electric field."""
        molecule = self.builder.basis.molecule
        nuclei = attraction_to(
            molecule.positions, molecule.nuclear_charges, molecule.nuclear_exponents
        )
        values = self._values(nuclei, 1, 0, centres)
        if (field := self.builder.hamiltonian.electric_field) is not None:
            positions = centres.gaussians[:, 1:4] + centres.gaussians[:, 5:]
            linear = np.column_stack([positions @ field, np.broadcast_to(field, positions.shape)])
            values[:, 0, :4] += _volumes(centres)[:, :, 0] * linear
        return values


def _volumes(centres: Centres) -> RealArray:
    """∫Λ_t V for the constant potential V = 1, which gives the overlap matrix."""
    values = np.zeros((len(centres.atoms), 1, len(monomials(centres.degree))))
    values[:, 0, 0] = (np.pi / centres.gaussians[:, 0]) ** 1.5
    return values


def _with_current(density: QuaternionMatrix) -> QuaternionMatrix:
    """Without relativity, the small coefficients equal the large ones, so D_LS is D_LL."""
    return QuaternionMatrix({"LS": density["LL"]} | density)


def _exchange_changes(
    basis: Basis,
    classes: PairClasses,
    threads: int | None,
    share: Share,
    term: Term,
    density: QuaternionMatrix,
    threshold: float,
    origin: RealArray,
) -> list[Array]:
    """One rank's part of ∂K/∂B: for each block of the term, [axis, a, μ, ν]."""
    engine = LondonExchange(basis, classes, thread_count(threads), share)
    with using(engine.threads):
        changes = engine.changes(term, density, threshold, origin)
    zero = np.zeros_like(density["LL"], complex)
    return [np.array([x.get(name, zero) for x in changes]) for name in term.blocks]

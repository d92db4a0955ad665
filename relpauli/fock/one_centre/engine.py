"""J and K on one centre, for blocks over a `SpinorBasis`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, reduce
from itertools import product

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.fock.distributions import Distribution
from relpauli.fock.one_centre.exchange_kernel import ROWS, Source, add_exchange, in_fours
from relpauli.fock.one_centre.multipoles import (
    MultipoleExpansion,
    Multipoles,
    Radial,
    label_limit,
    ranks,
)
from relpauli.fock.one_centre.products import Product, angular_factors, product_weights, products
from relpauli.fock.one_centre.tables import RadialTables
from relpauli.fock.term import Term, Weighted
from relpauli.runtime.lane_arrays import aligned_zeros
from relpauli.spin.matrices import BlockMatrix
from relpauli.symmetry.spinor_basis import SpinorBasis

# Room for every value of L // 2. A current between two i shells reaches L = 13.
_MOST_ORDERS = 8

_Expanded = Callable[[str, str], Multipoles]
"""The multipoles of a density, by the name of a block and the kinds of its radial functions."""
_Parts = Iterator[tuple[str, str, Multipoles]]
"""Parts of a potential, each with the same two names."""


class OneCentreEngine:
    def __init__(self, basis: SpinorBasis, threads: int) -> None:
        self._basis = basis
        self._threads = threads
        self._expansion = MultipoleExpansion(basis)
        self._tables = RadialTables(basis)

    def potential(
        self, terms: Sequence[Weighted], density: BlockMatrix, threshold: float
    ) -> BlockMatrix:
        """The weighted J − K of the terms."""

        @cache
        def of_block(name: str) -> Multipoles:
            block = density["LS"].conj().T if name == "SL" else density[name]
            return self._expansion.of_density(block, threshold)

        @cache
        def multipoles(name: str, kinds: str) -> Multipoles:
            return self._expansion.in_pieces(kinds, of_block(name))

        result = BlockMatrix()
        for term, coulomb_weight, exchange_weight in terms:
            # Currents interact with the opposite sign to charges, and the gauge term subtracts
            # their longitudinal part. The 8 is that of the expansion in `integrals.radial`.
            strength = 8.0 * term.bra.time_parity * (-1 if term.longitudinal else 1)
            if exchange_weight:
                full_range, long_range, omega = term.exchange_operator
                shares = {np.inf: full_range} | ({omega: long_range} if long_range else {})
                for omega, share in shares.items():
                    for name, kinds, part in self._exchange_parts(term, multipoles, omega):
                        block = self._expansion.to_operator(name, kinds, part)
                        result += BlockMatrix({name: -share * exchange_weight * strength * block})
            if coulomb_weight:
                for name, kinds, part in self._coulomb_parts(term, multipoles):
                    block = self._expansion.to_operator(name, kinds, part)
                    result += BlockMatrix({name: coulomb_weight * strength * block})
        return result

    def release_tables(self) -> None:
        """Free the tables for J. For a heavy atom they take 100 MB, and 0.2 s to make again."""
        self._tables.sampled.cache_clear()

    def _exchange_parts(self, term: Term, density: _Expanded, omega: float) -> _Parts:
        """The parts of K with the operator erf(ωr)/r, which is 1/r for ω = ∞."""
        for bra, ket in product(*(_both_orders(x, term) for x in (term.bra, term.ket))):
            if (name := bra.block[0] + ket.block[0]) != "SL":
                source = density(bra.block[1] + ket.block[1], bra.radial[1] + ket.radial[1])
                yield name, bra.radial[0] + ket.radial[0], self._exchange(bra, ket, source, omega)

    def _coulomb_parts(self, term: Term, density: _Expanded) -> _Parts:
        for target, source in term.directions:
            sources = {x: density(x.block, x.radial) for x in _both_orders(source, term)}
            spectra, present = self._spectra(sources)
            for part in products(target, term.longitudinal):
                yield part.block, part.radial, self._coulomb(part, spectra, present)

    def _exchange(
        self, bra: Product, ket: Product, density: Multipoles, omega: float
    ) -> Multipoles:
        @cache
        def source(l2: int, l4: int, start: int, stop: int) -> Source:
            labels, values = (x[start:stop] for x in density[l2, l4])
            return in_fours(values, ranks(labels), labels)

        result = {}
        for l1, l3 in self._targets(bra.block[0] + ket.block[0]):
            # Parity, and the ranks that l1 and l3 can carry, decide which multipoles reach them.
            reach = {
                key: _within_triangle(x.labels, l1, l3)
                for key, x in density.items()
                if (sum(key) + l1 + l3) % 2 == 0
            }
            reach = {key: part for key, part in reach.items() if part.start < part.stop}
            if not reach:
                continue
            labels = reduce(np.union1d, (density[key].labels[part] for key, part in reach.items()))
            n1, n3 = (
                len(self._tables.transforms(x, l, l).widths) for x, l in ((bra, l1), (ket, l3))
            )
            sums = aligned_zeros((n1, -(-n3 // ROWS), len(labels), 4, ROWS))
            for (l2, l4), part in reach.items():
                weights = product_weights(bra, ket, (l1, l2, l3, l4))
                if weights.any():
                    reaching = source(l2, l4, part.start, part.stop)
                    reaching = reaching._replace(
                        result_rows=labels.searchsorted(reaching.result_rows)
                    )
                    bra_table = self._tables.transforms(bra, l1, l2)
                    # Over k, the operator is that of 1/r times exp(−k²/4ω²).
                    bra_table = bra_table._replace(widths=bra_table.widths + 0.25 / omega**2)
                    ket_table = self._tables.grouped(ket, l3, l4)
                    add_exchange(bra_table, ket_table, weights, reaching, self._threads, sums)
            values = sums.transpose(2, 3, 0, 1, 4).reshape(len(labels), 2, 2, n1, -1)
            result[l1, l3] = Radial(labels, values[..., :n3])
        return result

    def _spectra(self, sources: Mapping[Product, Multipoles]) -> tuple[RealArray, Array]:
        """ρ^L = Σ F B^L_34 D_34 as [parity, multipole, L // 2, k], and which multipoles occur."""
        highest = max(self._basis.exponents)
        spectra = np.zeros(
            (2, label_limit(highest, highest), _MOST_ORDERS, len(self._tables.wavenumbers))
        )
        present = np.zeros(spectra.shape[:2], bool)
        for source, density in sources.items():
            for (l3, l4), (labels, values) in density.items():
                factors, transforms = self._channels(source, l3, l4, labels)
                weighted = (factors @ values.reshape(len(labels), 4, -1)).swapaxes(0, 1)
                spectrum = weighted @ transforms
                spectra[(l3 + l4) % 2, labels, : len(spectrum)] += spectrum.swapaxes(0, 1)
                present[(l3 + l4) % 2, labels] = True
        return spectra, present

    def _coulomb(self, target: Product, spectra: RealArray, present: Array) -> Multipoles:
        """J_12 = Σ_L F ∫ B^L_12 ρ^L dk, by quadrature."""
        result = {}
        for l1, l2 in self._targets(target.block):
            labels = np.flatnonzero(present[(l1 + l2) % 2])
            if len(labels := labels[_within_triangle(labels, l1, l2)]):
                factors, transforms = self._channels(target, l1, l2, labels)
                spectrum = spectra[(l1 + l2) % 2, labels, : len(transforms)] * self._tables.weights
                by_order = spectrum.swapaxes(0, 1) @ transforms.swapaxes(1, 2)
                values = factors.swapaxes(1, 2) @ by_order.swapaxes(0, 1)
                shape = self._tables.transforms(target, l1, l2).widths.shape
                result[l1, l2] = Radial(labels, values.reshape(len(labels), 2, 2, *shape))
        return result

    def _channels(
        self, radial_product: Product, l1: int, l2: int, labels: IndexArray
    ) -> tuple[RealArray, RealArray]:
        """F[multipole, L // 2, levels 1 and 2] and B[L // 2, radial 1 and 2, k]."""
        factors = angular_factors(radial_product, l1, l2)[:, :, ranks(labels)]
        factors = factors.reshape(4, *factors.shape[2:]).transpose(1, 2, 0)
        return factors, self._tables.sampled(radial_product, l1, l2)

    def _targets(self, name: str) -> Iterator[tuple[int, int]]:
        pairs = product(self._basis.exponents, repeat=2)
        return ((l1, l2) for l1, l2 in pairs if l1 >= l2 or name[0] != name[1])


def _both_orders(distribution: Distribution, term: Term) -> list[Product]:
    forward = products(distribution, term.longitudinal)
    return list(dict.fromkeys([*forward, *(x.reversed() for x in forward)]))


def _within_triangle(labels: IndexArray, l1: int, l2: int) -> slice:
    """The labels with |l1 − l2| − 1 ≤ K ≤ l1 + l2 + 1."""
    lowest = 2 * max(abs(l1 - l2) - 1, 0) ** 2
    return slice(*np.searchsorted(labels, (lowest, label_limit(l1, l2))))

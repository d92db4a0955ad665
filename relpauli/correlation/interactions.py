"""A Hamiltonian's two-electron terms, as sums of squares of spinor products.

    (pq|rs) = Σ_channels sign · (Ω_pq|Ω_rs),        Ω = Σ units[f, a] form_f e_a.

A form is a real product of two scalar functions or their derivatives: χχ, the ∇·∇ and ∇×∇ of the
small charge, the three χ∇χ of the current, or the four of its divergence. The e_a are the
quaternion units. A channel is one such square. The whole Coulomb interaction has one channel,
Gaunt's has three, and the gauge term one. Leaving out a piece of the Hamiltonian adds channels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relpauli.arrays import RealArray
from relpauli.fock.distributions import Distribution
from relpauli.fock.spin_average import averaged_coupling
from relpauli.fock.term import Weighted
from relpauli.fock.terms import weighted_terms
from relpauli.spin.quaternions import DOT_AND_CROSS
from relpauli.system.hamiltonian import Hamiltonian

COULOMB = "coulomb"

# [f, s, i, j]: with ∂_s on the whole product, ∂_i on its first function and ∂_j on its second.
_FORMS = {
    "LL": np.ones((1, 1, 1, 1)),
    "SS": DOT_AND_CROSS[:, None],
    "LS": np.eye(3)[:, None, None],
}
_DIVERGENCE = DOT_AND_CROSS[:, :, None]
# The weights are of order one, so an eigenvalue below this is rounding.
_ZERO = 1e-9


class Interaction(NamedTuple):
    name: str
    longitudinal: bool
    """Whether its operator is −r₁₂/2 between the divergences of two currents, instead of 1/r₁₂."""
    signs: RealArray
    units: dict[str, RealArray]
    """For each block, [channel, f, a]. The SL block of a current is minus the adjoint of LS."""

    def forms(self, block: str) -> RealArray:
        return _DIVERGENCE if self.longitudinal else _FORMS[block]


def interactions_of(hamiltonian: Hamiltonian, *names: str) -> list[Interaction]:
    """The interactions of the named terms, or by default of all. Coulomb's comes first."""
    terms = weighted_terms(hamiltonian, *names)
    currents = [x for x in terms if x.term.bra.time_parity < 0]
    groups = {
        COULOMB: [x for x in terms if x.term.bra.time_parity > 0],
        "gaunt": [x for x in currents if not x.term.longitudinal],
        "gauge": [x for x in currents if x.term.longitudinal],
    }
    return [_diagonalised(name, group) for name, group in groups.items() if group]


def _diagonalised(name: str, terms: Sequence[Weighted]) -> Interaction:
    """The channels are the eigenvectors of the matrix by which the terms couple the forms."""
    longitudinal = terms[0].term.longitudinal
    sizes = {
        x.block: _units(x, longitudinal).shape[1]
        for term, *_ in terms
        for x in (term.bra, term.ket)
    }
    ends = np.cumsum(list(sizes.values()))
    ranges = dict(zip(sizes, map(slice, [0, *ends], ends), strict=False))
    matrix = np.zeros((ends[-1], 4, ends[-1], 4))
    for term, weight, _ in terms:
        for target, source in term.directions:
            coupling = np.einsum(
                "tfa,tgb->fagb", *(_units(x, longitudinal) for x in (target, source))
            )
            if term.spin_averaged:
                coupling = averaged_coupling(coupling.swapaxes(1, 2)).swapaxes(1, 2)
            # Moving both derivatives of the gauge term onto the currents leaves +r₁₂/2.
            sign = -1 if longitudinal else 1
            matrix[ranges[target.block], :, ranges[source.block]] += sign * weight * coupling
    values, vectors = np.linalg.eigh(matrix.reshape(4 * ends[-1], -1))
    kept = np.abs(values) > _ZERO
    channels = (np.sqrt(np.abs(values)) * vectors).T[kept].reshape(-1, ends[-1], 4)
    units = {block: channels[:, rows] for block, rows in ranges.items()}
    return Interaction(name, longitudinal, np.sign(values[kept]), units)


def _units(distribution: Distribution, longitudinal: bool) -> RealArray:
    """[component, f, a]: a distribution, or its divergence, in its forms."""
    forms = _DIVERGENCE if longitudinal else _FORMS[distribution.block]
    coupling = distribution.coupling[None] if longitudinal else distribution.coupling[:, None]
    return np.einsum("tsija,fsij,f->tfa", coupling, forms, 1 / np.sum(forms**2, axis=(1, 2, 3)))

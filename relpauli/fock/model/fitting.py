"""Density fitting (RI-J): the charge is replaced by the nearest sum of Gaussians on the atoms.

    ρ ≈ Σ_P c_P Λ_P,        Σ_Q (Λ_P|Λ_Q) c_Q = (Λ_P|ρ),        J_μν = Σ_P (Ω_μν|Λ_P) c_P.

"Nearest" is in the Coulomb norm, so the energy's error is of second order. The Λ_P are sets of
Hermite Gaussians with one exponent each, which the J engine handles as it does a shell pair.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import cho_factor, lapack

from relpauli.arrays import RealArray
from relpauli.fock.direct.hermite_densities import Centres, HermiteDensities, Potential
from relpauli.integrals.hermite import raised_indices
from relpauli.integrals.shells import monomial_index, monomials
from relpauli.runtime.mpi import Share
from relpauli.runtime.threads import using
from relpauli.system.basis import Basis
from relpauli.system.elements import is_in_f_block
from relpauli.system.formats.basis_sets import Primitive

# The exponents of an atom's sets rise by this ratio, from twice its smallest up to its largest.
_RATIO = 2.5
# A shell makes products with exponents up to about this many times its own.
_REACH = 4
# The degree of a set, by the highest l that reaches its exponent: s, p, d, and f or more.
_DEGREES = (1, 2, 4, 5)
# An open f shell has multipoles up to degree 6.
_F_BLOCK_DEGREES = (1, 2, 4, 6)
# A bond's charge is far from spherical even in a basis with no polarisation functions. So in a fine
# fit, the sets below this exponent have at least this degree.
_BOND_EXPONENT = 3.0
_BOND_DEGREE = 4
# Added to the metric's unit diagonal. It damps the combinations that are nearly dependent.
_DAMPING = 1e-11


def fitting_functions(basis: Basis, fine: bool = False) -> list[Centres]:
    """The auxiliary basis, as one class of Hermite Gaussians for each degree.

    All have a screening bound of one, so a shell pair is screened for all of them or for none. The
    fit would magnify the error of a pair that was screened away for only some. A `fine` fit is for
    a result that no exact build corrects. It reaches further in exponent and in degree.
    """
    rows: dict[int, list[list[float]]] = {}
    owners: dict[int, list[int]] = {}
    for k, (atom, shells) in enumerate(zip(basis.molecule.atoms, basis.primitives, strict=True)):
        degrees = _F_BLOCK_DEGREES if fine or is_in_f_block(atom.nuclear_charge) else _DEGREES
        for exponent, degree in _even_tempered(shells, degrees, fine):
            rows.setdefault(degree, []).append([exponent, *atom.position, 1, 0, 0, 0])
            owners.setdefault(degree, []).append(k)
    return [Centres(x, np.array(rows[x]), np.array(owners[x])) for x in sorted(rows)]


def unassigned(functions: Sequence[Centres]) -> list[Centres]:
    """The same without their atoms, so that they interact with their own atom's charge too."""
    return [x._replace(atoms=np.full(len(x.atoms), -1)) for x in functions]


def projections(
    functions: Sequence[Centres], charge: Potential, threshold: float, share: Share, threads: int
) -> RealArray:
    """[P, density]: one rank's part of (Λ_P|ρ)."""
    found = []
    for offset, centres in enumerate(functions):
        weights = share.of(np.ones(len(centres.atoms)), offset)
        values = np.zeros((len(weights), charge.components, len(monomials(centres.degree))))
        if weights.any():
            values = charge.at(centres, weights, threshold, threads)
        found.append(values.swapaxes(1, 2).reshape(-1, charge.components))
    return np.concatenate(found)


def fitted_potential(functions: Sequence[Centres], coefficients: RealArray) -> Potential:
    """From c[P, density]."""
    ends = np.cumsum([len(x.atoms) * len(monomials(x.degree)) for x in functions])
    sources = []
    for centres, part in zip(functions, np.split(coefficients, ends[:-1]), strict=True):
        by_set = part.reshape(len(centres.atoms), -1, part.shape[1]).swapaxes(1, 2)
        sources.append(HermiteDensities(centres, np.ascontiguousarray(by_set * _signs(centres))))
    return Potential(sources)


def fit_gradient(
    fit: HermiteDensities, potential: Potential, threshold: float, threads: int
) -> RealArray:
    """[set, axis]: (∂ρ̃|ρ) as each set of one class of the fit ρ̃ moves in the potential of ρ."""
    centres = fit.centres
    raised = centres._replace(degree=centres.degree + 1)
    values = potential.at(raised, np.ones(len(centres.atoms)), threshold, threads)
    slopes = values.take(raised_indices(centres.degree), axis=2)
    return np.einsum("pst,psit->pi", fit.densities * _signs(centres), slopes)


class CoulombMetric:
    """(Λ_P|Λ_Q), factorised."""

    def __init__(self, functions: Sequence[Centres], threads: int) -> None:
        ends = np.cumsum([len(x.atoms) * len(monomials(x.degree)) for x in functions])
        ranges = list(map(slice, [0, *ends], ends))
        metric = np.zeros((ends[-1], ends[-1]))
        with using(threads):
            for j, i in combinations_with_replacement(range(len(functions)), 2):
                metric[ranges[i], ranges[j]] = _repulsions(functions[i], functions[j], threads)
        self._scale = metric.diagonal()[:, None] ** -0.5
        metric *= self._scale
        metric *= self._scale.T
        np.fill_diagonal(metric, 1 + _DAMPING)
        upper, _ = cho_factor(metric.T, overwrite_a=True, check_finite=False)
        self._packed_factor, _ = lapack.dtrttp(upper)  # In half the memory.

    def solve(self, projections: RealArray) -> RealArray:
        solution, _ = lapack.dpptrs(
            len(projections), self._packed_factor, self._scale * projections
        )
        return self._scale * solution


def _repulsions(rows: Centres, columns: Centres, threads: int) -> RealArray:
    """(Λ_t|Λ_u) = (−1)^|u| (Λ_{t+u}|Λ_0), so each column's s function gives its whole set."""
    raised = columns._replace(degree=rows.degree + columns.degree)
    sums = monomial_index(monomials(rows.degree)[:, None] + monomials(columns.degree))
    weights = np.ones(len(columns.atoms))
    found = np.empty((len(rows.atoms), len(sums), len(weights), sums.shape[1]))
    for k in range(len(rows.atoms)):
        one = Centres(0, rows.gaussians[k : k + 1], rows.atoms[k : k + 1])
        values = Potential([HermiteDensities(one, np.ones((1, 1, 1)))]).at(
            raised, weights, 0, threads
        )
        found[k] = (_signs(rows)[:, None] * values[:, 0, sums]).swapaxes(0, 1)
    return found.reshape(len(found) * len(sums), -1)


def _signs(centres: Centres) -> RealArray:
    return (-1.0) ** monomials(centres.degree).sum(axis=1)


def _even_tempered(
    shells: Sequence[Primitive], degrees: Sequence[int], fine: bool
) -> list[tuple[float, int]]:
    """The exponent and degree of each set of one atom, to span the products of its shells."""
    momenta, exponents = np.array(shells).T
    lowest = 2 * exponents.min()
    highest = (_REACH if fine else 1) * exponents.max()
    count = max(int(np.log(highest / lowest) / np.log(_RATIO)), 0) + 1
    found = []
    for exponent in lowest * _RATIO ** np.arange(count):
        l = int(momenta[_REACH * exponents >= exponent].max(initial=0))
        least = _BOND_DEGREE if fine and exponent < _BOND_EXPONENT else 0
        found.append((exponent, max(degrees[min(l, len(degrees) - 1)], least)))
    return found

"""Whether a basis is tight enough at the nuclei, judged by each element's hydrogen-like ion.

The ion is solved in the atom's own s and p exponents, and again with tight ones added. The relative
change in a quantity estimates its basis-set error in the molecule too, since every s or p₁/₂ spinor
has the same shape near a nucleus.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import erf, gammainc

from relpauli.arrays import RealArray
from relpauli.errors import InputError
from relpauli.integrals.radial import RADIAL_WEIGHTS, RADII
from relpauli.symmetry.spinor_basis import SpinorBasis
from relpauli.system.basis import Basis, basis_from_shells
from relpauli.system.formats.basis_sets import Primitive
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Atom, nuclear_exponent
from relpauli.system.tight_functions import TIGHT_SUFFIX, tight_primitives

# This c stands for the nonrelativistic limit. A larger one would only lose precision.
_NONRELATIVISTIC_C = 1e3
# Combinations of the exponents with a smaller norm than this are dropped.
_DEPENDENT = 1e-9
# A parity-odd quantity grows as Z³ or faster. An atom below this fraction of the largest Z adds
# under 4% as much as the heaviest atom, so its basis is not tested.
_LIGHT = 1 / 3
# A basis that misses more than this fraction of a quantity gets a warning.
_NOTICEABLE = 0.06


class _Ion(NamedTuple):
    atom: Atom
    primitives: Sequence[Primitive]
    speed_of_light: float

    def hyperfine(self) -> float:
        """∫ g f dr of 1s, with the moment spread over the nucleus."""
        large, small = self._lowest(0)
        enclosed = gammainc(1.5, nuclear_exponent(self.atom) * RADII**2)
        return abs(float(large * small * enclosed / RADII**2 @ RADIAL_WEIGHTS))

    def parity_odd(self) -> float:
        """⟨1s|γ⁵ρ|2p₁/₂⟩."""
        (g_s, f_s), (g_p, f_p) = self._lowest(0), self._lowest(1)
        nucleus = np.exp(-nuclear_exponent(self.atom) * RADII**2)
        return abs(float((g_s * f_p - f_s * g_p) * nucleus @ RADIAL_WEIGHTS))

    def _lowest(self, l: int) -> tuple[RealArray, RealArray]:
        """The large and small radial functions g and f of 1s or 2p₁/₂, at `RADII`."""
        c = self.speed_of_light
        spinors = SpinorBasis(self.primitives, c)
        level = 1 - l  # j = ½ is the upper level of s, and the lower one of p.
        parts = (spinors.radial(component, l) for component in "LS")
        large, small = (sums[level].T @ functions.at(RADII) for functions, sums in parts)
        norms, combinations = np.linalg.eigh(large * RADIAL_WEIGHTS @ large.T)
        if norms[0] < _DEPENDENT:
            large, small = (combinations[:, norms > _DEPENDENT].T @ x for x in (large, small))
        enclosed = self.atom.nuclear_charge * erf(np.sqrt(nuclear_exponent(self.atom)) * RADII)
        metrics = [x * RADIAL_WEIGHTS @ x.T for x in (large, small)]
        v, w = (x * (-enclosed / RADII * RADIAL_WEIGHTS) @ x.T for x in (large, small))
        t = 2 * c**2 * metrics[1]
        vectors = linalg.eigh(np.block([[v, t], [t, w - t]]), linalg.block_diag(*metrics))[1]
        of_large, of_small = np.split(vectors[:, len(large)], 2)
        return of_large @ large, of_small @ small


class AtNuclei(NamedTuple):
    """A kind of quantity that comes from the neighbourhood of the nuclei."""

    name: str
    of_ion: Callable[[_Ion], float]
    momenta: tuple[int, ...]
    """The angular momenta l that an atom's basis must have for the test."""
    most_lacking: float
    """A basis that misses a larger fraction of it gets tight functions, or is refused."""
    heavy_atoms_only: bool

    def shortfalls(self, basis: Basis, hamiltonian: Hamiltonian) -> RealArray:
        """For each atom, the estimated fraction that its basis misses, or 0 if it is not tested."""
        c = min(hamiltonian.speed_of_light, _NONRELATIVISTIC_C)
        c = c if hamiltonian.relativistic else _NONRELATIVISTIC_C
        molecule = basis.molecule
        lightest = _LIGHT * molecule.nuclear_charges.max() * self.heavy_atoms_only
        found = np.zeros(len(molecule.atoms))
        for k, (atom, own) in enumerate(zip(molecule.atoms, basis.primitives, strict=True)):
            if atom.nuclear_charge > lightest and {*self.momenta} <= {l for l, _ in own}:
                tight = [*own, *tight_primitives(atom, own)]
                loose_value, value = (self.of_ion(_Ion(atom, x, c)) for x in (own, tight))
                found[k] = max(1 - loose_value / value, 0)
        return found

    def basis_for(self, basis: Basis, hamiltonian: Hamiltonian) -> Basis:
        """The uncontracted basis, with tight functions added on each atom that needs them."""
        is_loose = self.shortfalls(basis, hamiltonian) > self.most_lacking
        if not is_loose.any():
            return basis.uncontracted
        atoms = zip(basis.molecule.atoms, basis.primitives, is_loose, strict=True)
        shells = [[*own, *tight_primitives(atom, own) * int(loose)] for atom, own, loose in atoms]
        return basis_from_shells(basis.molecule, shells, basis.name + TIGHT_SUFFIX)

    def check(self, basis: Basis, hamiltonian: Hamiltonian) -> None:
        """Refuse a contracted or loose basis. A correlated state costs too much to redo."""
        if basis.size < basis.uncontracted.size:
            raise InputError(f'A contracted core cannot give {self.name}. Use contraction="none".')
        for message in self._complaints(basis, hamiltonian, self.most_lacking):
            raise InputError(message)

    def warnings(self, basis: Basis, hamiltonian: Hamiltonian) -> list[str]:
        return self._complaints(basis, hamiltonian, _NOTICEABLE)

    def _complaints(self, basis: Basis, hamiltonian: Hamiltonian, limit: float) -> list[str]:
        shortfalls = self.shortfalls(basis, hamiltonian)
        atoms = zip(basis.molecule.atoms, shortfalls, strict=True)
        loose = dict.fromkeys(f"{x:.0%} at {atom.symbol}" for atom, x in atoms if x > limit)
        message = (
            f"The basis {basis.name} is too loose at the nuclei: {self.name} lack about "
            f"{', '.join(loose)}. Use tight=True in Basis, or --tight."
        )
        return [message] if loose else []


HYPERFINE = AtNuclei("contact hyperfine couplings", _Ion.hyperfine, (0,), 0.1, False)
PARITY_ODD = AtNuclei("parity-odd matrix elements", _Ion.parity_odd, (0, 1), 0.2, True)

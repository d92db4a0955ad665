"""The operators that change sign under inversion. γ⁵ exchanges the large and small components.

    γ⁵ ρ_A         the weak neutral current at nucleus A, whose density ρ_A has unit charge
    iβ γ⁵ ρ_A      a scalar–pseudoscalar interaction of the electron with that nucleus
    2ic β γ⁵ p²    the electron's electric dipole moment, in Lindroth's one-electron form

The first is even under time reversal, and the other two are odd.
"""

from collections.abc import Iterator

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import WEAK_MIXING
from relpauli.errors import InputError
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.integrals.one_electron import kinetic_slopes
from relpauli.operators.operator import EVEN, ODD, Operator
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule


def weak_charges(molecule: Molecule) -> RealArray:
    """Q_w = Z (1 − 4 sin²θ_W) − N, for each atom's isotope. A ghost has none."""
    protons = molecule.nuclear_charges
    neutrons = [0 if x.ghost else x.mass_number - x.nuclear_charge for x in molecule.atoms]
    return protons * (1 - 4 * WEAK_MIXING) - np.array(neutrons)


def weak_current_operators(builder: PrimitiveBuilder) -> Iterator[Operator]:
    """γ⁵ ρ_A, for each atom in turn."""
    return (Operator([QuaternionMatrix(LS=x)], EVEN) for x in _contact_blocks(builder))


def scalar_pseudoscalar_operators(builder: PrimitiveBuilder) -> Iterator[Operator]:
    """iβ γ⁵ ρ_A, for each atom in turn."""
    return (Operator([QuaternionMatrix(LS=1j * x)], ODD) for x in _contact_blocks(builder))


def electron_dipole_operator(basis: Basis) -> Operator:
    """2ic β γ⁵ p². Its LS block is i ⟨χ|p² σ·p|χ⟩, and σ·p differentiates the row's centre."""
    block = np.pad(2j * kinetic_slopes(basis), ((1, 0), (0, 0), (0, 0)))
    return Operator([QuaternionMatrix(LS=block)], ODD)


def check_parity_odd(molecule: Molecule, hamiltonian: Hamiltonian, in_nuclei: bool) -> None:
    """Refuse what cannot give the operator. `in_nuclei` says that it contains the density ρ_A."""
    if not hamiltonian.relativistic:
        raise InputError(
            "A parity-odd operator couples the large component to the small one, so it needs a "
            "relativistic Hamiltonian."
        )
    if in_nuclei and molecule.nucleus == "point":
        raise InputError(
            "This operator acts inside the nuclei, and the spinors are infinite at a point "
            'nucleus. Use nucleus="gaussian".'
        )


def _contact_blocks(builder: PrimitiveBuilder) -> Iterator[RealArray]:
    """The LS block of γ⁵ ρ_A for each atom. A ghost has no nucleus, so its block is zero."""
    atoms = builder.basis.molecule.atoms
    blocks = builder.contact_blocks(range(len(atoms)))
    return (block * (not atom.ghost) for atom, block in zip(atoms, blocks, strict=True))

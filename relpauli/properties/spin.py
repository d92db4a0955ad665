"""The spin and the angular momenta of a state. `spin/unpaired.py` says which spin is meant."""

import numpy as np

from relpauli.arrays import Array, ComplexArray, RealArray
from relpauli.constants import MAX_ANGULAR_MOMENTUM
from relpauli.scf.result import Result
from relpauli.spin.unpaired import NO_SPIN, KramersPairing, spin_applied
from relpauli.symmetry.angular_momentum import (
    is_linear,
    momentum_along,
    principal_axis,
    total_momentum,
)

# The allowed excess of ⟨J²⟩ over J (J + 1). Core polarisation adds less than this, whereas boron's
# 2p determinant has an excess of 1.
_CONTAMINATION = 0.2
# The unpaired electrons' own part of that excess changes g by about its square root.
_OPEN_SHELL_CONTAMINATION = 0.01


def spin_vectors(result: Result) -> RealArray:
    """[atom, l, axis]: Mulliken's shares of ⟨σ⟩."""
    basis = result.uncontracted.basis
    shares = np.zeros((len(basis.molecule.atoms), MAX_ANGULAR_MOMENTUM + 1, 3))
    if result.kramers_restricted or result.open_shells:
        return shares
    occupied, metric = result._determinant
    images = (metric @ occupied).conj()
    widths = 2 * basis.momenta + 1
    owners = np.repeat(basis.shell_atoms, widths), np.repeat(basis.momenta, widths)
    for k, axis in enumerate(np.eye(3)):
        products = (images * spin_applied(axis, occupied, basis.size)).real
        np.add.at(shares[:, :, k], owners, products.sum(axis=1).reshape(4, -1).sum(axis=0))
    return shares


def spin_axis(vectors: RealArray) -> RealArray:
    """The unit vector along the total spin or, if the atoms' spins cancel, along the largest."""
    by_atom = vectors.sum(axis=1)
    axis = by_atom.sum(axis=0)
    if np.linalg.norm(axis) < NO_SPIN:
        axis = by_atom[np.argmax(np.linalg.norm(by_atom, axis=1))]
    return axis / np.linalg.norm(axis) if axis.any() else np.eye(3)[2]


def conserved_momentum(result: Result) -> RealArray | None:
    """⟨J⟩ of an atom, or its part along a linear molecule. Other molecules do not conserve it."""
    molecule = result.molecule
    if len(molecule.atoms) == 1:
        primitive = result.uncontracted
        metric_columns = primitive._metric_columns * result.occupations
        return total_momentum(primitive.basis, primitive.coefficients, metric_columns)
    return (result.j_z or 0) * principal_axis(molecule) if is_linear(molecule) else None


def mixes_levels(result: Result) -> bool:
    """Whether an atom's determinant is not the state |J, M = J⟩, for which ⟨J²⟩ = J (J + 1)."""
    occupied, metric = result._determinant
    momentum = conserved_momentum(result)
    assert momentum is not None
    basis, pairing = result.uncontracted.basis, KramersPairing.of(occupied, metric)
    along = momentum / max(float(np.linalg.norm(momentum)), 1e-300)
    across = np.linalg.svd(along[None])[2][1]

    def lost_by(axis: Array, spinors: ComplexArray) -> float:
        """The squared norm of the part of (j·axis) `spinors` outside the occupied space."""
        images = momentum_along(basis, axis) @ spinors
        excited = images - occupied @ (occupied.conj().T @ (metric @ images))
        return float(np.vdot(excited, metric @ excited).real)

    excess = sum(lost_by(axis, occupied) for axis in np.eye(3)) - np.linalg.norm(momentum)
    raising = across + 1j * np.cross(along, across)
    of_open_shell = lost_by(raising, pairing.spinors[:, pairing.is_unpaired])
    return bool(excess > _CONTAMINATION or of_open_shell > _OPEN_SHELL_CONTAMINATION)

"""The zero (Goldstone) modes of an open shell, which a response must leave out.

They rotate its spin as a whole, or rotate a density that has less symmetry than the nuclei. Each
such vector g has H g = 0, or nearly so. Every true excitation z then has gᵀ J z = 0, and is
unchanged if that is imposed on the whole response.
"""

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.reference.reference import Reference
from relpauli.response.rotations import UnrestrictedRotations
from relpauli.scf.orbitals import Orbitals
from relpauli.spin.kramers import time_reversed
from relpauli.spin.unpaired import KramersPairing
from relpauli.states.molecule.spin_rotation import FREE_SPIN, SpinRotation
from relpauli.symmetry.angular_momentum import momentum_along, symmetry_axes

# If a generator's rotation X has a smaller squared norm, the state is invariant: there is no mode.
_UNCHANGED = 1e-4
# Two zero modes with a smaller gᵀ J g′ than this are no pair of coordinate and momentum.
_CONJUGATE = 0.1


def held_directions(reference: Reference, rotations: UnrestrictedRotations) -> RealArray:
    """Orthonormal rows: the J g of all zero modes, and each g that has no conjugate among them."""
    result, builder = reference.result, reference.builder
    occupied = builder.from_standard(result.coefficients[:, result.occupations == 1])
    modes = np.zeros((0, rotations.size))  # Orthonormal, over the elements of X itself.

    def add(changes: list[Array], spinors: Array, least_square: float) -> None:
        """Add the new modes among `changes`, each a first-order change of occupied `spinors`."""
        nonlocal modes
        to_rotating = spinors.conj().T @ (builder.metric @ rotations.occupied.columns)
        images = (builder.metric @ (x @ to_rotating) for x in changes)
        new = np.reshape([rotations.vector_of_images(x) for x in images], (-1, rotations.size))
        new /= rotations.scale
        _, sizes, rows = np.linalg.svd(new - new @ modes.T @ modes, full_matrices=False)
        modes = np.vstack([modes, rows[sizes**2 > least_square]])
        modes[:, rotations.negative] = 0

    axes = symmetry_axes(result.molecule) if reference.method.is_isolated else []
    standard = builder.to_standard(occupied)
    turned = [builder.from_standard(momentum_along(result.basis, x) @ standard) for x in axes]
    add([-1j * x for x in turned], occupied, _UNCHANGED)

    space = reference.spaces.general
    rotation = SpinRotation(Orbitals.determinant(space, space.coordinates(occupied)))
    spinors, tangents = rotation.derivatives()
    changes = [space.columns([x]) for x in tangents]
    least = _UNCHANGED if result.multiplicity == 1 else FREE_SPIN
    add(changes, space.columns([spinors]), least)

    pairing = KramersPairing.of(occupied, builder.metric)
    # One unpaired spinor can rotate into its Kramers partner, even if spin–orbit locks its spin.
    if pairing.is_unpaired.sum() == 1:
        unpaired = pairing.spinors[:, pairing.is_unpaired]
        partner = time_reversed(unpaired, result.basis.size)
        add([partner, 1j * partner], unpaired, 0.5)

    vectors = modes / rotations.scale
    conjugates = rotations.turned(vectors)
    _, sizes, mixing = np.linalg.svd(vectors @ conjugates.T)
    alone = mixing[sizes < _CONJUGATE] @ vectors * rotations.metric
    held = np.vstack([conjugates, alone])
    held[:, rotations.positive] = np.linalg.qr(held[:, rotations.positive].T)[0].T
    return held

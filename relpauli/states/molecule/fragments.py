"""The fragments of a molecule: groups of atoms that are too far apart for any bond."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from relpauli.arrays import Array
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.scf.frame import Frame
from relpauli.scf.orbitals import ScfState
from relpauli.spin.kramers import time_reversed
from relpauli.spin.unpaired import KramersPairing
from relpauli.system.basis import Basis, function_atoms
from relpauli.system.molecule import Molecule

# In bohr. No bond is this long.
_FAR_APART = 7.5
# Fermi levels are aligned only this far, so the more electronegative fragment wins a tie.
_ALIGNED_SHARE = 0.99
# A fragment with fewer unpaired electrons than this is a closed shell.
_CLOSED_BELOW = 0.1


def fragments_of(molecule: Molecule) -> list[Array]:
    """For each fragment, a mask over the atoms. A ghost goes with its nearest nucleus."""
    nuclei = molecule.positions[molecule.nuclear_charges > 0]
    count, labels = connected_components(cdist(nuclei, nuclei) <= _FAR_APART)
    nearest = cdist(molecule.positions, nuclei).argmin(axis=1)
    return [labels[nearest] == k for k in range(count)]


def align_fermi_levels(frame: Frame) -> None:
    """Shift each fragment's levels, so that filling them from below leaves it neutral.

    The orbital energies of a guess are not ionisation energies. Without the shift, a hydrogen atom
    would give its electron to a distant BH.
    """
    builder = frame.space.builder
    molecule = builder.basis.molecule
    fragments = fragments_of(molecule)
    if len(fragments) == 1:
        return
    positive = [x.vectors[:, x.block.negative :] for x in frame.blocks]
    columns = frame.space.columns(positive)
    by_row = (columns.conj() * (builder.metric @ columns)).real
    by_function = by_row.reshape(-1, builder.basis.size, by_row.shape[1]).sum(axis=0)
    weights = np.array(fragments)[:, function_atoms(builder.basis)] @ by_function
    energies = np.concatenate(
        [np.tile(x.energies[x.block.negative :], x.block.copies) for x in frame.blocks]
    )
    order = np.argsort(energies)
    shifts = np.zeros(len(energies))
    for atoms, weight in zip(fragments, weights, strict=True):
        electrons = molecule.nuclear_charges[atoms].sum()
        filled = np.maximum.accumulate(np.cumsum(weight[order]))
        homo_and_lumo = np.searchsorted(filled, [electrons - 0.5, electrons + 0.5])
        fermi_level = energies[order].take(homo_and_lumo, mode="clip").mean()
        shifts += _ALIGNED_SHARE * fermi_level * weight.clip(0, 1)
    for part, vectors in zip(frame.blocks, positive, strict=True):
        part.energies[part.block.negative :] -= shifts[: vectors.shape[1]]
        shifts = shifts[part.block.copies * vectors.shape[1] :]


def closed_fragments(builder: PrimitiveBuilder, occupied: Array) -> list[Array]:
    """The fragments that hold no unpaired electron. A molecule in one piece has none."""
    fragments = fragments_of(builder.basis.molecule)
    if len(fragments) == 1:
        return []
    pairing = KramersPairing.of(occupied, builder.metric)
    unpaired = pairing.spinors[:, pairing.is_unpaired]
    counts = (mulliken_matrix(builder, unpaired, x).trace().real for x in fragments)
    return [x for x, count in zip(fragments, counts, strict=True) if count < _CLOSED_BELOW]


def without_spin_polarisation(fragments: Sequence[Array], state: ScfState) -> ScfState:
    """The gradient G, less the time-odd part of G C† within each of these fragments."""
    space = state.orbitals.space
    basis = space.builder.basis
    occupied = state.orbitals.columns()
    images = space.builder.metric @ occupied
    gradient = space.columns(state.gradients)
    for atoms in fragments:
        rows = _rows_on(basis, atoms, len(occupied))[:, None]
        own = rows * gradient, rows * occupied
        partners = [time_reversed(x, basis.size) for x in own]
        forward, backward = (g @ (c.conj().T @ images) for g, c in (own, partners))
        gradient = gradient - (forward - backward) / 2
    ends = np.cumsum([c.shape[1] for c in state.orbitals.vectors])
    kept = []
    for c, end, in_block in zip(
        state.orbitals.vectors, ends, space.coordinates(gradient), strict=True
    ):
        columns = in_block[:, end - c.shape[1] : end]
        kept.append(columns - c @ (c.conj().T @ columns))
    return replace(state, gradients=tuple(kept))


def mulliken_matrix(builder: PrimitiveBuilder, columns: Array, atoms: Array) -> Array:
    """Among some spinors, the operator whose expectation value is the population of some atoms."""
    rows = _rows_on(builder.basis, atoms, len(columns))
    matrix = columns[rows].conj().T @ (builder.metric @ columns)[rows]
    return (matrix + matrix.conj().T) / 2


def _rows_on(basis: Basis, atoms: Array, rows: int) -> Array:
    """A mask over the rows of a spinor."""
    return np.tile(atoms[function_atoms(basis)], rows // basis.size)

"""The rotations and reflections that keep a molecule as it is, and the name of their point group.

`point_operations` hold exactly. `near_operations` hold to within the rounding of input coordinates.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.system.basis import Basis, basis_on
from relpauli.system.molecule import Molecule, moved_to

# Integrals that symmetry relates are computed once, so the symmetry must hold to rounding.
_TOLERANCE = 1e-12
# Only the identity has a trace of 3. This allows for rounding in the powers of a matrix.
_TRACE_TOLERANCE = 1e-6
_HIGHEST_ORDER = 1000

_Permutation: TypeAlias = tuple[int, ...]

# In bohr: how far an operation may leave an atom from its image. Coordinates with five decimals in
# ångström stay within this.
_NEAR_TOLERANCE = 4e-5
# A candidate operation is built from two atoms, so it is less exact until it is fitted to all.
_CANDIDATE_TOLERANCE = 2e-3
# In bohr. An optimisation that has not held the symmetry ends within this of it.
_OPTIMISED_TOLERANCE = 0.05
# Each round of fitting and averaging squares the error.
_ROUNDS = 3
_ROUNDING = 1e-13


class Operation(NamedTuple):
    matrix: RealArray
    """(3, 3), about the centre of the atoms."""
    atoms: IndexArray
    """Where it takes each atom."""


def identity(molecule: Molecule) -> Operation:
    return Operation(np.eye(3), np.arange(len(molecule.atoms)))


def point_operations(basis: Basis) -> list[Operation]:
    """The identity, then those that move an atom. Two may move the atoms in the same way."""
    unmoved = identity(basis.molecule)
    found = candidate_operations(basis, _tolerance(basis.molecule))
    return [unmoved, *(x for x in found if not np.array_equal(x.atoms, unmoved.atoms))]


def candidate_operations(basis: Basis, tolerance: float) -> Iterator[Operation]:
    """The operations that take each atom to within `tolerance` of an equivalent one."""
    return _matching(_centred_positions(basis.molecule), _kinds(basis), tolerance)


def symmetry_number(molecule: Molecule, is_linear: bool) -> int:
    """The rotational symmetry number of an optimised geometry. Isotopes count as different."""
    offsets = _centred_positions(molecule)
    isotopes = [(x.symbol, x.mass_number) for x in molecule.atoms]
    kinds = np.array([isotopes.index(x) for x in isotopes])
    if is_linear:
        axis = principal_frame(molecule)[0][2]
        offsets = np.outer(offsets @ axis, axis)
    found = _matching(offsets, kinds, _OPTIMISED_TOLERANCE)
    # In a linear molecule, inversion permutes the atoms as a C₂ rotation does.
    turns = {x.atoms.tobytes() for x in found if is_linear or np.linalg.det(x.matrix) > 0}
    return len(turns | {identity(molecule).atoms.tobytes()})


def _matching(offsets: RealArray, kinds: IndexArray, tolerance: float) -> Iterator[Operation]:
    if np.abs(offsets).max() < tolerance:
        return
    for matrix in _candidates(offsets, tolerance):
        distances = np.abs((offsets @ matrix.T)[:, None] - offsets).max(axis=2)
        distances[kinds[:, None] != kinds] = np.inf
        atoms = distances.argmin(axis=1)
        if distances.min(axis=1).max() < tolerance and len(set(atoms)) == len(atoms):
            yield Operation(matrix, atoms)


def _kinds(basis: Basis) -> IndexArray:
    """Equal numbers for atoms that have the same nucleus and the same functions."""
    molecule = basis.molecule
    nuclei = molecule.nuclear_charges, molecule.nuclear_exponents
    traits = list(zip(*nuclei, basis.primitives, basis._functions, strict=True))
    return np.array([traits.index(trait) for trait in traits])


def highest_operation(basis: Basis) -> Operation:
    """The operation of highest order."""
    molecule = basis.molecule
    found = point_operations(basis)
    frame, extents = principal_frame(molecule)
    if extents[0] < _tolerance(molecule):
        found.append(found[0]._replace(matrix=np.eye(3) - 2 * np.outer(frame[0], frame[0])))
    return max(found, key=lambda x: order_of(x.matrix))


def linear_frame(molecule: Molecule) -> RealArray | None:
    """A rotation that takes a linear molecule's axis to z. None for any other shape."""
    if not np.ptp(molecule.positions[:, :2], axis=0).any():
        return np.eye(3)
    frame, extents = principal_frame(molecule)
    return frame * np.sign(np.linalg.det(frame)) if extents[1] < _tolerance(molecule) else None


def is_group(operations: list[Operation]) -> bool:
    """Whether their permutations of the atoms are closed under composition."""
    known = {operation.atoms.tobytes() for operation in operations}
    return all(a.atoms[b.atoms].tobytes() in known for a, b in product(operations, repeat=2))


def coset_chain(group: Sequence[Operation]) -> list[list[int]]:
    """For a chain of ever larger subgroups, the members that take each to its cosets in the next.

    A sum over the group is then a few short sums in turn: an octahedron's 48 terms take six
    rotations. The identity comes first in `group`, and is left out.
    """
    permutations = tuple(tuple(x.atoms.tolist()) for x in group)
    if len(set(permutations)) < len(group):
        # The mirror of a planar molecule moves no atom, so permutations cannot find the cosets.
        return [list(range(1, len(group)))]
    return _coset_chain(permutations)


@lru_cache(maxsize=16)
def _coset_chain(group: tuple[_Permutation, ...]) -> list[list[int]]:
    chain = []
    subgroup = {group[0]}
    while outside := [x for x in group if x not in subgroup]:
        larger = min((_closure(subgroup | {x}) for x in outside), key=len)
        representatives = []
        covered = set(subgroup)
        for index, member in enumerate(group):
            if member in larger and member not in covered:
                representatives.append(index)
                covered |= {_composed(member, x) for x in subgroup}
        chain.append(representatives)
        subgroup = larger
    return chain


def _closure(generators: set[_Permutation]) -> set[_Permutation]:
    found = set(generators)
    latest = found
    while latest := {_composed(x, y) for x, y in product(latest, generators)} - found:
        found |= latest
    return found


def _composed(second: _Permutation, first: _Permutation) -> _Permutation:
    return tuple(second[atom] for atom in first)


def _tolerance(molecule: Molecule) -> float:
    return _TOLERANCE * max(1, np.abs(molecule.positions).max())


def _centred_positions(molecule: Molecule) -> RealArray:
    return molecule.positions - molecule.positions.mean(axis=0)


def principal_frame(molecule: Molecule) -> tuple[RealArray, RealArray]:
    """Rows from the thinnest direction to the longest, and how far the atoms reach along each."""
    offsets = _centred_positions(molecule)
    frame = np.linalg.svd(offsets)[2][::-1]
    return frame, np.abs(offsets @ frame.T).max(axis=0)


def order_of(matrix: RealArray) -> int:
    """The order of the operation, or 0 if it has no finite order."""
    power = matrix
    for order in range(1, _HIGHEST_ORDER + 1):
        if np.trace(power) > 3 - _TRACE_TOLERANCE:
            return order
        power = power @ matrix
    return 0


def _candidates(offsets: RealArray, tolerance: float) -> Iterator[RealArray]:
    """The images of two atoms fix an operation up to a reflection, so try every pair of images."""
    radii = np.linalg.norm(offsets, axis=1)
    farthest = radii.argmax()
    first = offsets[farthest]
    length = radii[farthest]
    areas = np.linalg.norm(np.cross(first, offsets), axis=1) / length
    if areas.max() < tolerance:
        yield from (-np.eye(3), np.eye(3) - 2 * np.outer(first, first) / length**2)
        return
    most_off_axis = areas.argmax()
    second = offsets[most_off_axis]
    alike = (offsets[np.abs(radii - radii[k]) < 10 * tolerance] for k in (farthest, most_off_axis))
    for x, y in product(*alike):
        if abs(x @ y - first @ second) < 100 * tolerance * length and np.cross(x, y).any():
            yield from (_frame(x, y).T * [1, 1, sign] @ _frame(first, second) for sign in (1, -1))


def _frame(first: RealArray, second: RealArray) -> RealArray:
    normal = np.cross(first, second)
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def near_operations(basis: Basis) -> list[Operation]:
    """The whole group, identity first. A linear molecule gets at most its inversion besides."""
    offsets = _centred_positions(basis.molecule)
    if _flat_directions(basis) == 3:
        return [identity(basis.molecule)]
    candidates = list(candidate_operations(basis, _CANDIDATE_TOLERANCE))
    if _flat_directions(basis) == 2:
        candidates = [x._replace(matrix=-np.eye(3)) for x in candidates[:1]]
    else:
        candidates = [_fitted(x, offsets) for x in candidates]
    found = [identity(basis.molecule)]
    for matrix, atoms in candidates:
        fits = np.abs(offsets @ matrix.T - offsets[atoms]).max() < _NEAR_TOLERANCE
        if fits and order_of(matrix) > 1:
            found.append(Operation(matrix, atoms))
    return found if is_group(found) else found[:1]


def symmetrised_basis(basis: Basis) -> Basis:
    """The basis on the nearest geometry that has the `near_operations` exactly.

    It differs from the given one by a displacement δ that has no totally symmetric part. The forces
    of a symmetric state are totally symmetric, so its energy changes only at second order in δ.
    """
    positions = basis.molecule.positions
    offsets = _centred_positions(basis.molecule)
    operations = near_operations(basis)
    if _flat_directions(basis) == 2:
        axis = principal_frame(basis.molecule)[0][2]
        offsets = np.outer(offsets @ axis, axis)
    for _ in range(_ROUNDS):
        if _flat_directions(basis) < 2:
            operations = [_fitted(x, offsets) for x in operations]
        offsets = np.mean([offsets[atoms] @ matrix for matrix, atoms in operations], axis=0)
    symmetric = offsets + positions.mean(axis=0)
    if np.abs(symmetric - positions).max() < _ROUNDING * max(1, np.abs(positions).max()):
        return basis
    return basis_on(moved_to(basis.molecule, symmetric), basis)


def point_group(basis: Basis) -> str:
    """Its Schoenflies symbol. Atoms are alike if they have the same nucleus and functions."""
    matrices = [x.matrix for x in near_operations(basis)]
    if _flat_directions(basis) == 3:
        return "Kh"
    if _flat_directions(basis) == 2:
        return "Dinfh" if len(matrices) > 1 else "Cinfv"
    rotations = [x for x in matrices if np.linalg.det(x) > 0]
    improper_traces = [np.trace(x) for x in matrices if np.linalg.det(x) < 0]
    mirrors = np.count_nonzero(np.isclose(improper_traces, 1, atol=1e-3))
    n = max(map(order_of, rotations))
    if len(rotations) > 2 * n:
        cubic = {3: "T", 4: "O", 5: "I"}[n]
        return cubic + ("" if not improper_traces else "d" if mirrors == 6 else "h")
    if len(rotations) == 2 * n:
        return f"D{n}" + ("" if not improper_traces else "d" if mirrors == n else "h")
    if not improper_traces:
        return f"C{n}"
    if n == 1:
        return "Cs" if mirrors else "Ci"
    return f"C{n}v" if mirrors == n else f"C{n}h" if mirrors else f"S{2 * n}"


def _flat_directions(basis: Basis) -> int:
    """1 for a planar molecule, 2 for a linear one, and 3 for an atom."""
    return int(np.count_nonzero(principal_frame(basis.molecule)[1] < _NEAR_TOLERANCE / 2))


def _fitted(operation: Operation, offsets: RealArray) -> Operation:
    """The operation fitted to all atoms by Kabsch's least squares. It stays proper or improper."""
    left, _, right = np.linalg.svd(offsets[operation.atoms].T @ offsets)
    left[:, 2] *= np.sign(np.linalg.det(left @ right @ operation.matrix))
    return operation._replace(matrix=left @ right)

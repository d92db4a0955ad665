"""A bond scan: the energy along one bond, its minimum, and the energy to break it."""

import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from relpauli.arrays import RealArray
from relpauli.calculations.forces import changes_at, named_multiplicity
from relpauli.calculations.hartree_fock import solve
from relpauli.calculations.kohn_sham import hamiltonian_for
from relpauli.calculations.problem import STATE_OPTIONS
from relpauli.calculations.scan_correlation import ScanCorrelation
from relpauli.errors import InputError, checked_integer, checked_number
from relpauli.io.files import checked_folder
from relpauli.runtime.mpi import USERS_CALL, first_rank_leads
from relpauli.scf.accuracy import checked_accuracy
from relpauli.scf.result import Result
from relpauli.system.basis import Basis, BasisSpec, basis_on, checked_basis
from relpauli.system.configurations import CLOSED_SHELL
from relpauli.system.hamiltonian import Hamiltonian, without_fields
from relpauli.system.molecule import Molecule, bohr_per, molecule_from_atoms, moved_to

# The fit for the minimum takes this many points on each side of the lowest one.
_NEIGHBOURS = 2
# Two distances closer than this count as one that was given twice.
_SAME_DISTANCE = 1e-6
# In Eh. A curve must end this far above its fragments for a warning: long-range repulsion is less.
_ABOVE_FRAGMENTS = 1e-3


@dataclass(frozen=True, eq=False)
class Scan:
    """A potential curve. Everything is in atomic units."""

    distances: RealArray
    """Ascending."""
    energies: RealArray
    separated_energy: float
    """Of the moved atom and the rest apart, each in its own basis, with the charge on either.
    The rest stays among any point charges, and the moved atom leaves them."""
    equilibrium_distance: float | None
    """R_e, or None if the lowest point is at an end."""
    dissociation_energy: float | None
    """D_e, or None likewise."""
    accuracy: str = "full"
    """Or "fast", if its energies are approximate."""
    functional: str | None = None
    """None for Hartree–Fock."""
    mp2: bool = False
    """Whether its energies have MP2 correlation in them."""
    multiplicity: int | None = None
    """Of the first point, whose state the others keep. None for an average."""
    warnings: tuple[str, ...] = ()
    """What a user should know about its points and fragments, such as a change of state."""
    correlation: str | None = None
    """One of "MP2", "CCSD", "CCSD(T)" or None."""
    natural_threshold: float | None = None
    """If it is given, the energies are approximate."""


@first_rank_leads
def scan(
    molecule: Molecule,
    basis: Basis | BasisSpec,
    distances: Iterable[float],
    hamiltonian: Hamiltonian | str | None = None,
    *,
    bond: tuple[int, int] | None = None,
    unit: str = "angstrom",
    checkpoint: str | os.PathLike[str] | None = None,
    mp2: bool = False,
    ccsd: bool = False,
    ccsd_t: bool = False,
    natural_threshold: float | None = None,
    active_energies: tuple[float, float] | None = None,
    **options: Any,
) -> Scan:
    """Move one atom along a bond, and solve the SCF equations at each distance.

    The scan starts at the distance nearest to the molecule's own and works outwards. Each point
    starts from its neighbour.

    Args:
        molecule: The geometry to start from.
        basis: As for `hartree_fock`.
        distances: The lengths of the bond.
        hamiltonian: As for `hartree_fock` or, with a functional, `kohn_sham`.
        bond: The atom that stays and the one that moves, counted from 0. A diatomic needs none.
        unit: Of `distances`: "angstrom" or "bohr".
        checkpoint: A folder for one checkpoint of each point. A scan resumes from it.
        mp2: Add the MP2 correlation energy at each point, and of each fragment.
        ccsd: Or that of CCSD.
        ccsd_t: Or that of CCSD(T).
        natural_threshold: As for `coupled_cluster`.
        active_energies: The correlated spinors, as `spinors_between` takes them. By default, all.
        **options: For `hartree_fock` or, with `functional`, for `kohn_sham`. Those that choose a
            state, and `guess`, are for the first point; the others keep its state, and the
            fragments take their ground states.
    """
    basis = checked_basis(molecule, basis)
    hamiltonian = hamiltonian_for(hamiltonian, options)
    fixed, moved = _checked_bond(molecule, bond)
    lengths = bohr_per(unit) * _checked_distances(distances)
    points = [_stretched(basis, fixed, moved, length) for length in lengths]
    if isinstance(hamiltonian, Hamiltonian) and hamiltonian != without_fields(hamiltonian):
        raise InputError(
            "A scan in a field is not implemented: its fragments' energy is not unique."
        )
    methods = {"mp2": mp2, "ccsd": ccsd, "ccsd_t": ccsd_t}
    correlation = ScanCorrelation(methods, active_energies, natural_threshold, options)
    folder = checked_folder(checkpoint)
    state = {name: options.pop(name) for name in ("guess", *STATE_OPTIONS) if name in options}
    places = dict[str, list[str]]()  # For each warning, where it was given.

    def solved(basis: Basis, name: str, place: str, **more: Any) -> Result:
        path = folder and folder / f"{name}.h5"
        result = solve(basis.molecule, basis, hamiltonian, checkpoint=path, **options | more)
        for warning in result.warnings:
            places.setdefault(warning, []).append(place)
        return result

    def energy_of(result: Result, name: str) -> float:
        return correlation.energy_of(result, folder and folder / name)

    given_length = np.linalg.norm(molecule.positions[moved] - molecule.positions[fixed])
    middle = int(np.argmin(np.abs(lengths - given_length)))
    energies = np.empty(len(lengths))
    names = [f"{length:.8f}" for length in lengths]
    labels = [f"{length / bohr_per(unit):g} {unit}" for length in lengths]
    first = solved(points[middle], names[middle], labels[middle], **state)
    energies[middle] = energy_of(first, names[middle])
    named = named_multiplicity(molecule, state)
    for side in (range(middle + 1, len(lengths)), range(middle - 1, -1, -1)):
        neighbour = first
        for k in side:
            previous = neighbour
            neighbour = solved(points[k], names[k], labels[k], guess=previous)
            for change in changes_at(labels[k], neighbour, previous, named):
                warnings.warn(change, stacklevel=USERS_CALL)
            energies[k] = energy_of(neighbour, names[k])
    surroundings = first.method.surroundings
    separations = list(_separations(basis, moved, rest_stays=bool(surroundings)))
    fragments = dict.fromkeys(fragment for pair in separations for fragment in pair)
    apart = {}
    for k, fragment in enumerate(fragments, start=1):
        dropped: dict[str, Any] = {} if fragment.stays else dict.fromkeys(surroundings)
        if np.count_nonzero(fragment.basis.molecule.nuclear_charges) < 2:
            dropped["check_stability"] = False  # It is for molecules.
        result = solved(fragment.basis, f"fragment-{k}", f"fragment {k}", **dropped)
        apart[fragment] = energy_of(result, f"fragment-{k}")
    steps = correlation.checked_spaces(points, [(a.basis, b.basis) for a, b in separations])
    found = _summary(lengths, energies, min(apart[a] + apart[b] for a, b in separations))
    notes = [f"At {', '.join(where)}: {warning}" for warning, where in places.items()]
    # The two cations of a dication repel, so it may rightly lie above them.
    is_closed = first.configuration == CLOSED_SHELL and abs(molecule.charge) < 2
    if is_closed and _passes_the_fragments(found):
        notes.append(
            "This closed shell rises above its fragments, so it is not the lowest state at the "
            "longest distances. Start from the longest one to follow the state that dissociates."
        )
    return replace(
        found,
        accuracy=checked_accuracy(options.get("accuracy", "full")),
        functional=first.functional,
        mp2=mp2,
        multiplicity=first.multiplicity,
        warnings=tuple(notes + steps),
        correlation=correlation.method,
        natural_threshold=correlation.natural_threshold,
    )


def _passes_the_fragments(curve: Scan) -> bool:
    is_rising = len(curve.energies) > 1 and curve.energies[-1] > curve.energies[-2]
    return is_rising and curve.energies[-1] > curve.separated_energy + _ABOVE_FRAGMENTS


def _summary(distances: RealArray, energies: RealArray, separated: float) -> Scan:
    """The minimum of a polynomial in 1/R through the lowest point and its neighbours."""
    lowest = int(np.argmin(energies))
    if lowest in (0, len(energies) - 1):
        return Scan(distances, energies, separated, None, None)
    near = slice(max(lowest - _NEIGHBOURS, 0), lowest + _NEIGHBOURS + 1)
    curve = np.polynomial.Polynomial.fit(
        1 / distances[near], energies[near] - separated, len(energies[near]) - 1
    )
    flat = curve.deriv().roots()
    inverse = min(
        np.clip(flat.real, 1 / distances[lowest + 1], 1 / distances[lowest - 1]), key=curve
    )
    return Scan(distances, energies, separated, float(1 / inverse), float(-curve(inverse)))


def _stretched(basis: Basis, fixed: int, moved: int, length: float) -> Basis:
    positions = basis.molecule.positions
    start, end = positions[[fixed, moved]]
    positions[moved] = start + length * ((end - start) / np.linalg.norm(end - start))
    return basis_on(moved_to(basis.molecule, positions), basis)


class _Fragment(NamedTuple):
    basis: Basis
    stays: bool
    """Whether it stays in the molecule's surroundings."""


def _separations(
    basis: Basis, moved: int, rest_stays: bool
) -> Iterator[tuple[_Fragment, _Fragment]]:
    """The moved atom and the rest, for each way to share the charge."""
    total = basis.molecule.charge
    atoms = basis.molecule.atoms
    rest = [k for k in range(len(atoms)) if k != moved]
    for charge in range(min(total, 0), max(total, 0) + 1):
        if 0 <= atoms[moved].nuclear_charge - charge <= basis.molecule.electrons:
            yield (
                _fragment(basis, [moved], charge, False),
                _fragment(basis, rest, total - charge, rest_stays),
            )


def _fragment(basis: Basis, members: list[int], charge: int, stays: bool) -> _Fragment:
    atoms = [basis.molecule.atoms[k] for k in members]
    if len(atoms) == 1 and not stays:  # Identical atoms then share one calculation.
        atoms = [replace(atoms[0], position=(0, 0, 0))]
    molecule = molecule_from_atoms(atoms, charge, basis.molecule.nucleus)
    return _Fragment(basis_on(molecule, basis, members), stays)


def _checked_bond(molecule: Molecule, bond: Any) -> tuple[int, int]:
    count = len(molecule.atoms)
    if bond is None and count != 2:
        raise InputError(f"A scan needs two atoms or a choice of bond, and there are {count}.")
    if bond is not None and not (isinstance(bond, tuple | list) and len(bond) == 2):
        raise InputError(f"bond must be two atoms, such as (0, 1), not {bond!r}.")
    fixed, moved = (checked_integer("An atom of the bond", k) for k in bond or (0, 1))
    if fixed == moved or not {fixed, moved} <= set(range(count)):
        raise InputError(f"The bond must join two different atoms of the {count}.")
    return fixed, moved


def _checked_distances(distances: Any) -> RealArray:
    if isinstance(distances, str) or not isinstance(distances, Iterable):
        raise InputError(f"distances must be a list of numbers, not {distances!r}.")
    lengths = np.sort([checked_number("A distance", x) for x in distances])
    if not len(lengths) or lengths[0] <= 0 or np.any(np.diff(lengths) < _SAME_DISTANCE):
        raise InputError("A scan needs distances that are positive and all different.")
    return lengths

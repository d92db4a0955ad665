"""The coefficients of a contracted basis. Atomic balance takes them from the atom's own SCF."""

import warnings
from functools import lru_cache

import numpy as np

from relpauli.arrays import RealArray
from relpauli.errors import InputError
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.runtime.threads import blas_threads
from relpauli.scf.solver import OutOfIterationsError, Solver
from relpauli.scf.state import Point
from relpauli.states.atom_search import atomic_configuration
from relpauli.states.atom_spaces import AtomicModel
from relpauli.states.spherical import spherical_start, subshell_spinors, whole_subshells
from relpauli.system.basis import Basis, basis_on
from relpauli.system.configurations import Subshell
from relpauli.system.contraction import Contraction, RadialCoefficients
from relpauli.system.contraction_rules import Functions
from relpauli.system.elements import ATOMIC_NUMBERS
from relpauli.system.hamiltonian import Hamiltonian, without_fields
from relpauli.system.molecule import Atom, molecule_from_atoms

# Published coefficients already cost HCl 22 mEh in cc-pVDZ, and heavy atoms collapse.
_HEAVIEST_SAFE = 10


def contraction_of(basis: Basis, hamiltonian: Hamiltonian, threads: int) -> Contraction | None:
    if basis.contraction == "none":
        return None
    molecule, tables = basis.molecule, []
    _warn_if_unsafe(basis, hamiltonian)
    for k, atom in enumerate(molecule.atoms):
        alone = molecule_from_atoms(
            [Atom(atom.symbol, (0, 0, 0), atom.mass_number)], 0, molecule.nucleus
        )
        tables.append(
            _radial_coefficients(basis_on(alone, basis, [k]), without_fields(hamiltonian), threads)
        )
    return Contraction(basis, tuple(tables))


def _warn_if_unsafe(basis: Basis, hamiltonian: Hamiltonian) -> None:
    heavy = {
        atom.symbol: None
        for atom, own, primitives in zip(
            basis.molecule.atoms, basis._functions, basis.primitives, strict=True
        )
        if ATOMIC_NUMBERS[atom.symbol] > _HEAVIEST_SAFE
        and sum(x.size for x in own) < len(primitives)
    }
    if heavy and basis.contraction == "library" and hamiltonian.relativistic:
        warnings.warn(
            f'contraction="library" is unsafe for {", ".join(heavy)}: its small components are out '
            'of balance, and the energy may be far too high or too low. Use "atomic" or "none".',
            stacklevel=2,
        )


@lru_cache(maxsize=32)
def _radial_coefficients(atom: Basis, hamiltonian: Hamiltonian, threads: int) -> RadialCoefficients:
    (functions,) = atom._functions
    tables = {x.l: np.tile(np.transpose(x.fixed), (2, 2, 1, 1)) for x in functions}
    if any(x.subshells for x in functions):
        model = AtomicModel(
            PrimitiveBuilder(atom.uncontracted, hamiltonian, threads=threads, symmetry=False)
        )
        with blas_threads(1):  # An atom's blocks are small.
            point = _spherical_atom(model)
        for own in (x for x in functions if x.subshells):
            tables[own.l] = np.concatenate([_subshells(model, point, own), tables[own.l]], axis=3)
    return tables


def _spherical_atom(model: AtomicModel) -> Point:
    start = spherical_start(model, whole_subshells(atomic_configuration(model, None, 0)))
    try:
        return Solver(1e-6, 200).converge(start, "atom")
    except OutOfIterationsError:
        symbol = model.builder.basis.molecule.atoms[0].symbol
        raise InputError(
            f'The {symbol} atom does not converge in this basis. Use contraction="none".'
        ) from None


def _subshells(model: AtomicModel, point: Point, own: Functions) -> RealArray:
    """[component, level, primitive, subshell], each scaled so that its large part is normalised."""
    l, levels = own.l, []
    spinors = [subshell_spinors(model, point, Subshell(l + 1 + k, l)) for k in range(own.subshells)]
    for twice_j, state in ((abs(2 * l - 1), 0), (2 * l + 1, 2 * l)):
        rows = model.rows(l, twice_j, -twice_j)
        radial = np.array([x[rows, state] for x in spinors]).T
        large, small = np.split(radial, 2) if model.components == "LS" else (radial, radial)
        overlap = model.metric[np.ix_(rows[: len(large)], rows[: len(large)])]
        norms = np.sqrt(np.sum(large * (overlap @ large), axis=0))
        levels.append(
            np.array([large, small])
            / (norms * np.sign(large[np.abs(large).argmax(axis=0), range(len(norms))]))
        )
    return np.stack(levels, axis=1)

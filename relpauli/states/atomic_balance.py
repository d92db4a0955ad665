"""The coefficients of a contracted basis. Atomic balance takes them from the atom's own SCF."""

import warnings
from functools import lru_cache, partial

import numpy as np

from relpauli.arrays import RealArray
from relpauli.energy.mean_field import MeanField
from relpauli.energy.method import Method
from relpauli.errors import InputError
from relpauli.fock.atom_builder import AtomBuilder
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.runtime.cache import kept_on_disk
from relpauli.runtime.threads import blas_threads
from relpauli.scf.frame import Frame
from relpauli.scf.solver import Solver
from relpauli.states.atom.search import atomic_configuration
from relpauli.states.atom.spaces import AtomSpaces, atom_key, free_atom_basis
from relpauli.states.atom.spherical import converge_spherical, subshell_spinors
from relpauli.system.basis import Basis
from relpauli.system.configurations import (
    Subshell,
    has_inner_hole,
    is_molecular,
    parse_configuration,
)
from relpauli.system.contraction import Contraction, RadialCoefficients
from relpauli.system.contraction_rules import Functions
from relpauli.system.hamiltonian import Hamiltonian, without_fields

# The highest Z for a published contraction. It already costs HCl 22 mEh in cc-pVDZ, and heavy atoms
# suffer variational collapse.
_HEAVIEST_SAFE = 10
_NOBLE_GASES = (2, 10, 18, 36, 54, 86)


def contraction_of(basis: Basis, hamiltonian: Hamiltonian, threads: int) -> Contraction | None:
    if basis.contraction == "none":
        return None
    if heavy := unbalanced_elements(basis, hamiltonian):
        warnings.warn(
            f'contraction="library" is unsafe for {", ".join(heavy)}: its small components are out '
            'of balance, and the energy may be far too high or too low. Use "atomic" or "none".',
            stacklevel=2,
        )
    atoms = (free_atom_basis(basis, k) for k in range(len(basis.molecule.atoms)))
    tables = (_radial_coefficients(x, without_fields(hamiltonian), threads) for x in atoms)
    return Contraction(basis, tuple(tables))


def check_core_is_whole(basis: Basis, configuration: str | None, core_hole: str | None) -> None:
    """An atomic contraction has the neutral atom's core, which cannot relax around a hole."""
    if basis.contraction != "atomic":
        return
    molecule = basis.molecule
    has_hole = core_hole is not None
    charges = molecule.nuclear_charges[molecule.nuclear_charges > 0]
    if len(charges) == 1 and configuration is not None and not is_molecular(configuration):
        has_hole |= has_inner_hole(parse_configuration(configuration))
    # The core is the noble gas before each element.
    core = sum(max((x for x in _NOBLE_GASES if x < z), default=0) for z in charges)
    if has_hole or molecule.electrons < core:
        raise InputError(
            'contraction="atomic" keeps the core of the neutral atom, so it cannot describe a core '
            'hole or an ion that has lost core electrons. Use contraction="none".'
        )


def unbalanced_elements(basis: Basis, hamiltonian: Hamiltonian) -> list[str]:
    """The elements whose published coefficients cannot give the small component of the core."""
    if basis.contraction != "library" or not hamiltonian.relativistic:
        return []
    atoms = zip(basis.molecule.atoms, basis._functions, basis.primitives, strict=True)
    heavy = (
        atom.symbol
        for atom, functions, primitives in atoms
        if atom.nuclear_charge > _HEAVIEST_SAFE and sum(x.size for x in functions) < len(primitives)
    )
    return list(dict.fromkeys(heavy))


@lru_cache(maxsize=32)
def _radial_coefficients(atom: Basis, hamiltonian: Hamiltonian, threads: int) -> RadialCoefficients:
    key = "contraction", atom_key(atom), hamiltonian
    return kept_on_disk(key, partial(_solved_coefficients, atom, hamiltonian, threads))


def _solved_coefficients(atom: Basis, hamiltonian: Hamiltonian, threads: int) -> RadialCoefficients:
    (functions,) = atom._functions
    tables = {x.l: np.tile(np.transpose(x.fixed), (2, 2, 1, 1)) for x in functions}
    if any(x.subshells for x in functions):
        builder = PrimitiveBuilder(atom.uncontracted, hamiltonian, threads=threads, symmetry=False)
        spaces = AtomSpaces(AtomBuilder(builder))
        with blas_threads(1):  # An atom's blocks are small.
            frame = _spherical_atom(spaces)
        for of_l in (x for x in functions if x.subshells):
            subshells = _subshells(spaces, frame, of_l)
            tables[of_l.l] = np.concatenate([subshells, tables[of_l.l]], axis=3)
    return tables


def _spherical_atom(spaces: AtomSpaces) -> Frame:
    mean_field = MeanField(spaces.builder, Method(spaces.builder.hamiltonian))
    solver = Solver(mean_field, tolerance=1e-6, max_iterations=200)
    state = converge_spherical(spaces, solver, atomic_configuration(spaces, None, 0))
    if not state.converged(solver.tolerance):
        symbol = spaces.builder.basis.molecule.atoms[0].symbol
        raise InputError(
            f'The {symbol} atom does not converge in this basis. Use contraction="none".'
        )
    return solver.frame_at(state)


def _subshells(spaces: AtomSpaces, frame: Frame, functions: Functions) -> RealArray:
    """[component, level, primitive, subshell], each scaled so that its large part is normalised."""
    builder = spaces.builder
    l = functions.l
    subshells = (Subshell(l + 1 + k, l) for k in range(functions.subshells))
    spinors = np.stack([subshell_spinors(spaces, frame, x) for x in subshells], axis=-1)
    spinors = spinors.reshape(len(builder.components), builder.spinors.size, *spinors.shape[1:])
    levels = []
    for twice_j, state in ((abs(2 * l - 1), 0), (2 * l + 1, 2 * l)):
        rows = builder.spinors.rows(l, twice_j, -twice_j)
        # Without relativity, the large coefficients serve for the small ones too.
        large = spinors[0, rows, state]
        small = spinors[-1, rows, state]
        norms = np.sqrt(np.sum(large * (builder.metric["LL"][np.ix_(rows, rows)] @ large), axis=0))
        signs = np.sign(large[np.abs(large).argmax(axis=0), range(len(norms))])
        levels.append(np.array([large, small]) / (norms * signs))
    return np.stack(levels, axis=1)

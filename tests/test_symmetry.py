"""The shortcuts of the direct build: equivalent atoms, and each large atom's own quartets."""

import numpy as np
import pytest
from helpers import SLOW_LIGHT, WATER, random_density, relative_error
from scipy.spatial.transform import Rotation

import relpauli as rp
from relpauli.fock.blocks import to_blocks, to_matrix
from relpauli.fock.direct import driver
from relpauli.fock.direct.symmetrise import Action, averaged, symmetric_part
from relpauli.symmetry import point_operations

GAUNT = rp.Hamiltonian("dirac-coulomb-gaunt", SLOW_LIGHT)
SHELLS = {"H": [(0, 0.6), (1, 0.9)], "O": [(0, 3.0), (1, 0.8), (2, 1.1)]}
THIRDS = [(np.cos(x), np.sin(x), 0.3) for x in 2 * np.pi / 3 * np.arange(3)]
CORNERS = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]

# Each with the number of ways in which its atoms can be exchanged.
SHAPES = {
    "linear": ([("O", (0, 0, 0)), ("O", (0, 0, 2))], 2),
    "bent": ([("O", (0, 0, 0)), ("H", (0, 1, 1)), ("H", (0, -1, 1))], 2),
    "pyramid": ([("O", (0, 0, 0))] + [("H", x) for x in THIRDS], 6),
    "tetrahedron": ([("O", (0, 0, 0))] + [("H", x) for x in CORNERS], 24),
    "unlike": ([("O", (0, 0, 0)), ("H", (0, 0, 2))], 1),
    "nearly": ([("O", (0, 0, 0)), ("H", (0, 1, 1)), ("H", (0, -1, 1 + 1e-8))], 1),
}


@pytest.fixture(autouse=True)
def symmetry_for_small_molecules_too(monkeypatch):
    monkeypatch.setattr(driver, "_LARGE_MOLECULE", 0)


def tilted(shape):
    turn = Rotation.from_rotvec([0.3, -0.8, 0.5])
    atoms = [(symbol, turn.apply(x) + 0.7) for symbol, x in SHAPES[shape][0]]
    return rp.Basis(rp.Molecule(atoms, unit="bohr"), SHELLS)


def actions_of(basis):
    return [Action.of(x, basis) for x in point_operations(basis.molecule)]


@pytest.mark.parametrize("shape", SHAPES)
def test_every_operation_is_found_and_keeps_the_dirac_operator(shape):
    basis = tilted(shape)
    core = rp.FockBuilder(basis, GAUNT).core
    kept, average = symmetric_part(to_blocks(core), actions_of(basis), driver._NEARLY_EQUAL)
    assert len(kept) == SHAPES[shape][1]
    assert relative_error(to_matrix(average, basis.size), core) < 1e-13


@pytest.mark.parametrize("noise", [0, 1e-9])
@pytest.mark.parametrize("large_atom", [1, 1000])
@pytest.mark.parametrize(
    ("shape", "count"),
    [("linear", 2), ("bent", 2), ("pyramid", 2), ("pyramid", 6), ("tetrahedron", 24)],
)
def test_shortcuts_change_nothing(shape, count, large_atom, noise, monkeypatch):
    basis = tilted(shape)
    actions = actions_of(basis)
    if count == 2:  # A subgroup: the identity, and one operation that undoes itself.
        actions = [x for x in actions if np.allclose(x.operation.matrix, x.operation.matrix.T)][:2]
    blocks = averaged(to_blocks(random_density(basis.size)), actions)
    extra = to_blocks(random_density(basis.size, seed=1))
    blocks = {name: x + noise * extra[name] for name, x in blocks.items()}
    assert len(symmetric_part(blocks, actions_of(basis), driver._NEARLY_EQUAL)[0]) == count
    density = to_matrix(blocks, basis.size)
    expected = rp.FockBuilder(basis, GAUNT, threshold=0, symmetry=False).two_electron(density)
    monkeypatch.setattr(driver, "_LARGE_ATOM", large_atom)
    assert (
        relative_error(rp.FockBuilder(basis, GAUNT, threshold=0).two_electron(density), expected)
        < 1e-12
    )


def test_the_switch_changes_no_energy():
    on, off = (rp.hartree_fock(rp.Molecule(WATER), "sto-3g", symmetry=x) for x in (True, False))
    assert on.energy == pytest.approx(off.energy, abs=1e-10, rel=0)

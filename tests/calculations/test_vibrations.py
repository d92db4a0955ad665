"""Frequencies from symmetry-unique displacements, against those from every coordinate."""

import numpy as np
import pytest
from helpers import WATER
from scipy.spatial.transform import Rotation

import relpauli as rp
from relpauli.constants import WAVENUMBER_PER_HARTREE
from relpauli.symmetry.motions import generating_motions, internal_motions, on_all_coordinates
from relpauli.symmetry.operations import near_operations

pytestmark = pytest.mark.filterwarnings("ignore:This geometry is not stationary")

TURN = Rotation.from_rotvec([0.3, 0.5, -0.8]).as_matrix()
TETRAHEDRON = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]


def turned_and_rounded(symbols, positions, charge=0):
    positions = np.round(np.array(positions) @ TURN, 6)
    return rp.Molecule(list(zip(symbols, positions, strict=True)), charge)


def ring(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def displacements_in(folder):
    return len(list(folder.glob("displacement-*[+-].h5")))


@pytest.mark.parametrize(
    ("symbols", "positions", "count"),
    [
        ("CHHHH", [(0, 0, 0), *0.63 * np.array(TETRAHEDRON)], 1),
        ("SFFFFFF", [(0, 0, 0), *1.6 * np.eye(3), *-1.6 * np.eye(3)], 1),
        ("C" * 6 + "H" * 6, [*ring(6, 1.4), *ring(6, 2.5)], 2),
    ],
    ids=["Td", "Oh", "D6h"],
)
def test_few_motions_give_all_the_others_without_magnifying_noise(symbols, positions, count):
    """Each gives a d-dimensional irrep d times. Benzene has no irrep more often than twice that."""
    basis = rp.Basis(turned_and_rounded(symbols, positions), "STO-3G")
    group = list(map(on_all_coordinates, near_operations(basis)))
    internal = internal_motions(basis.molecule.positions, np.ones(len(symbols)))
    found = generating_motions(internal, group)
    sizes = np.linalg.svd(np.hstack([x @ found for x in group]), compute_uv=False)
    assert found.shape[1] == count
    assert (sizes > 0.9).sum() == (sizes > 1e-4).sum() == internal.shape[1]


@pytest.mark.parametrize(
    ("molecule", "hamiltonian", "count"),
    [
        (turned_and_rounded("HHH", ring(3, 0.55), 1), "dirac-coulomb", 2),
        (rp.Molecule(WATER), "nonrelativistic", 4),
    ],
    ids=["degenerate", "water"],
)
def test_symmetry_gives_the_same_frequencies_from_fewer(molecule, hamiltonian, count, tmp_path):
    result = rp.hartree_fock(molecule, "STO-3G", hamiltonian)
    found = rp.vibrations(result, checkpoint=tmp_path / "few")
    expected = rp.vibrations(result, checkpoint=tmp_path / "all", symmetry=False)
    assert [displacements_in(tmp_path / x) for x in ("few", "all")] == [count, 6]
    assert WAVENUMBER_PER_HARTREE * np.abs(found.frequencies - expected.frequencies).max() < 0.3
    # Either folder resumes with the displacements that it was begun with.
    for name, first in (("few", found), ("all", expected)):
        again = rp.vibrations(result, checkpoint=tmp_path / name, callback=pytest.fail)
        np.testing.assert_array_equal(again.hessian, first.hessian)


def test_a_state_with_less_symmetry_than_its_nuclei_takes_every_coordinate(tmp_path):
    result = rp.hartree_fock(turned_and_rounded("HHH", ring(3, 0.6)), "STO-3G", "nonrelativistic")
    rp.vibrations(result, checkpoint=tmp_path)
    assert displacements_in(tmp_path) == 6


def test_a_displacement_that_changes_the_state_gives_no_frequencies(monkeypatch):
    def as_triplet(basis, hamiltonian, file, options):
        return rp.hartree_fock(basis.molecule, basis, hamiltonian, multiplicity=3), np.zeros((2, 3))

    result = rp.hartree_fock(rp.Molecule("H 0 0 0; H 0 0 0.74"), "STO-3G", "nonrelativistic")
    monkeypatch.setitem(rp.vibrations.__wrapped__.__globals__, "solved_with_gradient", as_triplet)
    with pytest.raises(rp.ConvergenceError, match="state has changed"):
        rp.vibrations(result)

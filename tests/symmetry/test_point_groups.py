"""Symmetry in rotated and rounded coordinates."""

import numpy as np
import pytest
from ase.build import molecule as ase_molecule
from scipy.spatial.transform import Rotation

import relpauli as rp
from relpauli.fock.direct.driver import Skeleton
from relpauli.states import nearby_symmetry
from relpauli.symmetry import usable_symmetry
from relpauli.symmetry.operations import (
    linear_frame,
    point_group,
    point_operations,
    symmetrised_basis,
)

MIRROR = np.diag([1, 1, -1])
UPRIGHT_MIRROR = np.diag([1, -1, 1])
HALF_TURN = np.diag([1, -1, -1])


def turn(n):
    return Rotation.from_rotvec([0, 0, 2 * np.pi / n]).as_matrix()


def rotations(name):
    return list(Rotation.create_group(name).as_matrix())


GENERATORS = {
    "C1": [],
    "Cs": [MIRROR],
    "Ci": [-np.eye(3)],
    "C2": [turn(2)],
    "C3v": [turn(3), UPRIGHT_MIRROR],
    "C2v": [turn(2), UPRIGHT_MIRROR],
    "C2h": [turn(2), MIRROR],
    "C3h": [turn(3), MIRROR],
    "S4": [turn(4) @ MIRROR],
    "S6": [turn(6) @ MIRROR],
    "D2": [turn(2), HALF_TURN],
    "D2h": [turn(2), HALF_TURN, MIRROR],
    "D2d": [turn(4) @ MIRROR, HALF_TURN],
    "D3": [turn(3), HALF_TURN],
    "D4h": [turn(4), HALF_TURN, MIRROR],
    "D5d": [turn(10) @ MIRROR, HALF_TURN],
    "T": rotations("T"),
    "Th": [*rotations("T"), -np.eye(3)],
    "Td": [*rotations("T"), turn(4) @ MIRROR],
    "O": rotations("O"),
    "Oh": [*rotations("O"), -np.eye(3)],
    "I": rotations("I"),
}


def orbit(point, generators):
    points = [np.array(point)]
    for known in points:
        for matrix in generators:
            if np.abs(np.array(points) - matrix @ known).max(axis=1).min() > 1e-6:
                points.append(matrix @ known)
    return points


def as_in_a_file(sites, charge=0, decimals=5):
    """Turned, moved and rounded."""
    rotation = Rotation.from_rotvec([0.3, -1.1, 0.7])
    placed = [(x, np.round(rotation.apply(r) + 1.234, decimals).tolist()) for x, r in sites]
    return rp.Molecule(placed, charge)


def s_basis(molecule):
    return rp.Basis(molecule, {"default": [(0, 1.0)]})


@pytest.mark.parametrize("name", GENERATORS)
def test_the_group_that_made_a_geometry_is_found_and_restored(name):
    starts = {"H": (1.1, 0.4, 2.3), "C": (-0.7, 2.9, 0.5), "N": (3.1, -1.3, -1.9), "O": (1, 4, -3)}
    orbits = {symbol: orbit(point, GENERATORS[name]) for symbol, point in starts.items()}
    basis = s_basis(as_in_a_file([(x, r) for x, points in orbits.items() for r in points]))
    assert point_group(basis) == name
    symmetric = symmetrised_basis(basis)
    assert len(point_operations(symmetric)) == len(orbits["H"])
    assert np.abs(symmetric.molecule.positions - basis.molecule.positions).max() < 3e-5


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("H2O", "C2v"),
        ("C6H6", "D6h"),
        ("BF3", "D3h"),
        ("HOCl", "Cs"),
        ("CO2", "Dinfh"),
        ("HCN", "Cinfv"),
        ("C2H4", "D2h"),
    ],
)
def test_flat_and_linear_molecules_have_their_textbook_groups(formula, name):
    atoms = ase_molecule(formula)
    basis = s_basis(as_in_a_file(zip(atoms.get_chemical_symbols(), atoms.positions, strict=True)))
    assert point_group(basis) == name
    assert (linear_frame(symmetrised_basis(basis).molecule) is not None) == ("inf" in name)


def test_a_real_distortion_is_not_taken_for_rounding():
    basis = s_basis(rp.Molecule("O 0 0 0; H 0 0.8 0.6; H 0 -0.8001 0.6"))
    assert point_group(basis) == "Cs"


@pytest.fixture
def group_orders(monkeypatch):
    """Of each exact build, with every molecule taken for a large one."""
    monkeypatch.setattr(nearby_symmetry, "LARGE_MOLECULE", 0)
    monkeypatch.setattr(usable_symmetry, "_FEWEST_FUNCTIONS", 0)
    orders = []
    build = Skeleton.__call__
    monkeypatch.setattr(
        Skeleton, "__call__", lambda *x: orders.append(len(x[-1].group)) or build(*x)
    )
    return orders


@pytest.mark.parametrize("contraction", ["none", "atomic"])
def test_a_rounded_geometry_uses_its_symmetry_and_keeps_its_energy(
    contraction, group_orders, tmp_path
):
    molecule = as_in_a_file([("N", (0, 0, 0)), *(("H", x) for x in orbit((1, 0, 0.3), [turn(3)]))])
    basis = rp.Basis(molecule, "sto-3g", contraction)
    result = rp.hartree_fock(molecule, basis, checkpoint=tmp_path / "run.h5")
    assert max(group_orders) == 6
    plain = rp.hartree_fock(molecule, basis, symmetry=False)
    assert result.energy == pytest.approx(plain.energy, abs=1e-9, rel=0)
    assert result.basis == rp.load(tmp_path / "run.h5").basis == basis
    metric = rp.FockBuilder(basis, result.hamiltonian).metric.to_dense()
    overlaps = result.coefficients.conj().T @ metric @ result.coefficients
    np.testing.assert_allclose(overlaps, np.eye(len(overlaps)), atol=1e-9)
    np.testing.assert_allclose(rp.gradient(result), rp.gradient(plain, symmetry=False), atol=1e-5)


def test_long_first_steps_keep_the_symmetry_of_degenerate_levels(group_orders):
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    ammonium = rp.Molecule([("N", (0, 0, 0)), *(("H", 0.6 * np.array(x)) for x in corners)], 1)
    rp.hartree_fock(ammonium, "6-31G", "nonrelativistic")
    # What rounding leaves beside the symmetric part is built with a group of one.
    assert set(group_orders) - {1} == {24}
    assert group_orders.count(24) >= group_orders.count(1)


def test_a_state_that_breaks_the_symmetry_ends_on_the_given_geometry(group_orders):
    """Singlet H₃⁻ in a triangle is a Jahn–Teller state: its forces are not symmetric."""
    molecule = as_in_a_file([("H", x) for x in orbit((0.6, 0, 0), [turn(3)])], charge=-1)
    result = rp.hartree_fock(molecule, "sto-3g", "nonrelativistic", configuration="closed")
    again = rp.hartree_fock(molecule, "sto-3g", "nonrelativistic", guess=result, symmetry=False)
    assert again.history[0].gradient < 1e-6
    assert again.energy == pytest.approx(result.energy, abs=1e-10, rel=0)


def test_atoms_with_the_same_primitives_but_another_contraction_are_not_alike():
    molecule = rp.Molecule("O 0 0 0; H1 0 0.76 0.6; H2 0 -0.76 0.6")
    basis = rp.Basis(molecule, {"H1": "unc-6-31G", "default": "6-31G"}, "library")
    assert (point_group(basis), point_group(basis.uncontracted)) == ("Cs", "C2v")

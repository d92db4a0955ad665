"""Point charges against PySCF, and where they meet symmetry, atoms, ghosts and bad input."""

from pathlib import Path

import numpy as np
import pytest
from helpers import WATER

import relpauli as rp
from relpauli.states import nearby_symmetry

SCHRODINGER = "nonrelativistic"
CHARGES = np.array([[3.0, 2.0, 1.0, 0.8], [-4.0, 0.5, 2.0, -0.6], [0.3, -5.0, -2.0, 0.4]])


def test_energy_forces_and_mp2_are_pyscfs():
    peer = pytest.importorskip("pyscf_peer")
    from pyscf import mp, qmmm

    basis = rp.Basis(rp.Molecule(WATER, nucleus="point"), "sto-3g")
    result = rp.hartree_fock(basis.molecule, basis, SCHRODINGER, point_charges=CHARGES)
    plain = peer.scf.RHF(peer.pyscf_molecule(basis))
    theirs = qmmm.mm_charge(plain, CHARGES[:, :3], CHARGES[:, 3], unit="bohr").run(conv_tol=1e-12)
    assert result.energy == pytest.approx(theirs.e_tot, abs=1e-9, rel=0)
    np.testing.assert_allclose(rp.gradient(result), theirs.nuc_grad_method().kernel(), atol=1e-6)
    correlation = rp.mp2(result, threshold=1e-9).correlation_energy
    assert correlation == pytest.approx(mp.MP2(theirs).kernel()[0], abs=1e-7)


@pytest.mark.parametrize("atoms", [WATER, "N 0.3 0.2 0; N 0.9 0.9 0.6"])
def test_the_symmetry_of_the_nuclei_is_not_imposed(atoms, monkeypatch):
    """The charge is so weak that the density differs from a symmetric one by under 1e-6."""
    monkeypatch.setattr(nearby_symmetry, "LARGE_MOLECULE", 0)
    weak = [[4.0, 5.0, 3.0, 1e-4]]
    molecule = rp.Molecule(atoms)
    used, unused = (
        rp.hartree_fock(molecule, "cc-pVDZ", "bare-coulomb", point_charges=weak, symmetry=x)
        for x in (True, False)
    )
    np.testing.assert_allclose(used.dipole, unused.dipole, atol=2e-7)


@pytest.mark.parametrize(("charge", "along_z"), [(0.5, True), (-0.5, False)])
def test_a_crystal_field_chooses_an_atoms_open_orbital(charge, along_z):
    rows = [[0, 0, z, charge] for z in (4.0, -4.0)]
    result = rp.hartree_fock(rp.Molecule("B"), "sto-3g", SCHRODINGER, point_charges=rows)
    assert (rp.Properties(result).quadrupole[2, 2] < 0) == along_z


def test_a_far_charge_shifts_an_ion_by_coulombs_law_in_every_mode():
    molecule = rp.Molecule("Li 0 0 0; H 0 0 1.6; @H 0 0 3", 1)
    far = [[0, 1e5, 0, 2.0]]
    for contraction, accuracy in (("none", "fast"), ("atomic", "full")):
        basis = rp.Basis(molecule, "sto-3g", contraction)
        alone, beside = (
            rp.hartree_fock(molecule, basis, accuracy=accuracy, point_charges=x)
            for x in (None, far)
        )
        assert beside.energy - alone.energy == pytest.approx(2e-5, abs=1e-8)


def test_no_rows_are_no_term():
    result = rp.hartree_fock(rp.Molecule("He"), "sto-3g", point_charges=[])
    assert result.method.is_isolated


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 1, 1, 1], [0, 0, 0.001, 1]], "Row 2 .* nucleus of He1"),
        ([[1, 1, 1, 1], [1, 2, 3]], "Row 2 is"),
        ([[1, 1, 1, float("nan")]], "Row 1 is"),
        ([[1, 1, "1", 1]], "Row 1 is"),
        ([1, 1, 1, 1], "Row 1 is"),
        ("charges.txt", "must be rows"),
    ],
)
def test_a_bad_row_is_refused_by_its_number(rows, message):
    with pytest.raises(rp.InputError, match=message):
        rp.hartree_fock(rp.Molecule("He"), "sto-3g", point_charges=rows)


def test_format_version_3_opens_with_its_terms():
    stored = rp.load(Path(__file__).parents[1] / "data/checkpoint-3.h5")
    keywords = stored.method.keywords
    assert (keywords["dispersion"], keywords["point_charges"]) == ("d4", ((0, 3, 1, -0.5),))
    again = rp.kohn_sham(stored.molecule, stored.basis, hamiltonian=stored.hamiltonian, **keywords)
    assert again.energy == pytest.approx(stored.energy, abs=1e-9, rel=0)


@pytest.mark.slow
def test_an_optimisation_turns_the_molecule_and_ends_on_a_minimum_with_3n_modes():
    """The molecule is drawn to a small charge, which its protons keep it from reaching."""
    cage = [[0, 0, 0, 0.8], [0, 9, 0, 0.3], [12, 0, 3, -0.2]]
    start = rp.Molecule("H 0.4 -1.0 0.1; H -0.4 -1.0 0.2")
    found = rp.optimize(start, "sto-3g", SCHRODINGER, point_charges=cage).result
    assert np.abs(rp.gradient(found)).max() < 5e-5
    frequencies = rp.vibrations(found).frequencies
    assert len(frequencies) == 6
    assert frequencies.min() > 0


def test_a_scan_leaves_the_rest_among_the_charges():
    molecule = rp.Molecule("He 0 0 0.5; H 0 0 1.3", 1)
    curve = rp.scan(molecule, "sto-3g", [0.8], SCHRODINGER, point_charges=CHARGES)
    whole, helium = (
        rp.hartree_fock(x, "sto-3g", SCHRODINGER, point_charges=CHARGES).energy
        for x in (molecule, rp.Molecule("He 0 0 0.5"))
    )
    assert (*curve.energies, curve.separated_energy) == pytest.approx((whole, helium), abs=1e-9)


def test_ase_and_qcschema_take_them():
    from ase import Atoms
    from ase.units import Bohr, Hartree

    from relpauli.ase import Relpauli

    molecule = rp.Molecule("H 0 0 0; H 0 0 1.4", unit="bohr")
    expected = rp.hartree_fock(molecule, "sto-3g", SCHRODINGER, point_charges=CHARGES).energy
    calculator = Relpauli("sto-3g", hamiltonian=SCHRODINGER, point_charges=CHARGES / 2)
    atoms = Atoms("H2", Bohr * molecule.positions, calculator=calculator)
    atoms.get_potential_energy()
    calculator.set(point_charges=CHARGES)
    assert atoms.get_potential_energy() / Hartree == pytest.approx(expected, abs=1e-9)
    task = {
        "molecule": {"symbols": ["H", "H"], "geometry": molecule.positions.ravel().tolist()},
        "driver": "energy",
        "model": {"method": "hf", "basis": "sto-3g"},
        "keywords": {"point_charges": CHARGES.tolist(), "contraction": "none"},
    }
    assert rp.run_qcschema(task)["return_result"] == pytest.approx(expected, abs=1e-9)


def test_an_atom_among_charges_takes_a_configuration_in_either_form():
    given = rp.Molecule("Be"), "STO-3G", "nonrelativistic"
    first, second = (
        rp.hartree_fock(*given, point_charges=[[0, 0, 6, -1]], configuration=x)
        for x in ("closed", "1s2 2s2")
    )
    assert first.energy == pytest.approx(second.energy, abs=1e-8)

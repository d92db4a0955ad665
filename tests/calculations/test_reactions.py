"""Transition states, constraints, infrared intensities and thermochemistry."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import reference_rows
from scipy import constants
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import relpauli as rp
from relpauli.calculations.thermochemistry import electronic_degeneracy
from relpauli.cli.main import main
from relpauli.constants import (
    ANGSTROM_PER_BOHR,
    DALTON,
    KILOCALORIES_PER_MOLE_PER_HARTREE,
    KILOMETRES_PER_MOLE_PER_ATOMIC_UNIT,
    WAVENUMBER_PER_HARTREE,
)
from relpauli.symmetry.operations import symmetry_number
from relpauli.system.constraints import Constraint, checked_constraints
from relpauli.system.molecule import moved_to

SHELLS = {
    "O": [(0, 90.0), (0, 14.0), (0, 0.7), (1, 3.0), (1, 0.5)],
    "H": [(0, 1.2), (0, 0.25)],
}
WATER = "O 0 0 0; H 0 0.8 0.6; H 0.1 -0.75 0.62"
PEROXIDE = "O 0 0 0; O 0 0 1.5; H 0.95 0 -0.2; H -0.3 0.9 1.7"
BOLTZMANN = constants.k / constants.value("Hartree energy")


def optimised(atoms, charge=0, **options):
    molecule = atoms if isinstance(atoms, rp.Molecule) else rp.Molecule(atoms, charge)
    return rp.optimize(molecule, SHELLS, "nonrelativistic", **options)


def measured(molecule, *atoms):
    """A distance in ångström, or an angle or a torsion in degrees, by ASE."""
    from ase import Atoms

    points = Atoms(positions=ANGSTROM_PER_BOHR * molecule.positions)
    return (points.get_distance, points.get_angle, points.get_dihedral)[len(atoms) - 2](*atoms)


@cache
def water():
    return rp.vibrations(optimised(WATER).result)


@pytest.mark.parametrize("row", reference_rows("solution.jsonl", "start"), ids=["NH3", "HCN"])
def test_a_transition_state_and_its_gibbs_energy_are_pyscfs(row):
    start = rp.Molecule(row["start"], nucleus="point")
    saddle = rp.optimize(start, "6-31G", "nonrelativistic", transition_state=True).result
    assert saddle.energy == pytest.approx(row["energy"], abs=1e-7)
    modes = rp.vibrations(saddle)
    wavenumber = -WAVENUMBER_PER_HARTREE * modes.frequencies[0]
    assert wavenumber == pytest.approx(row["imaginary_wavenumber"], abs=1)
    found = modes.thermochemistry()
    assert (found.imaginary_modes, found.symmetry_number) == (1, row["symmetry_number"])
    error = KILOCALORIES_PER_MOLE_PER_HARTREE * (found.gibbs_energy - row["gibbs_energy"])
    assert abs(error) < 0.05


def test_a_minimum_does_not_pass_for_a_transition_state():
    with pytest.raises(rp.ConvergenceError, match="no imaginary mode"):
        optimised(water()._centre.molecule, transition_state=True)


def test_a_torsions_barrier_is_found_and_its_folder_serves_no_other_goal(tmp_path):
    start = "O 0 0 0; O 0 0 1.5; H 0.95 0 -0.3; H 0.92 0.25 1.8"
    first, again = (optimised(start, transition_state=True, checkpoint=tmp_path) for _ in range(2))
    assert abs(np.sin(np.radians(measured(first.result.molecule, 2, 0, 1, 3)))) < 5e-3
    assert [x.energy for x in again.steps] == [x.energy for x in first.steps]
    with pytest.raises(rp.InputError, match="holds the search for a transition state"):
        optimised(start, checkpoint=tmp_path)


def test_a_constrained_minimum_is_that_of_the_coordinates_that_are_left():
    found = optimised(WATER, constraints=[("angle", 1, 0, 2, 130), "bond 1 2"])
    held = measured(rp.Molecule(WATER), 0, 1)
    assert measured(found.result.molecule, 1, 0, 2) == pytest.approx(130, abs=1e-3)
    assert measured(found.result.molecule, 0, 1) == pytest.approx(held, abs=1e-5)
    assert found.steps[-1].largest_force < 5e-5 < 1e-2 < np.abs(found.steps[-1].gradient).max()

    def energy(length):
        molecule = rp.Molecule(f"O; H 1 {held}; H 1 {length[0]} 2 130")
        return rp.hartree_fock(molecule, SHELLS, "nonrelativistic", guess=found.result).energy

    best = minimize(
        energy, [measured(found.result.molecule, 0, 2)], options={"eps": 1e-5}, tol=1e-4
    )
    assert found.result.energy == pytest.approx(best.fun, abs=1e-8)


def test_frozen_atoms_stay_and_a_torsion_reaches_its_value_in_a_solvent():
    held = ["atoms 1 2", "bond 1 2", ("torsion", 2, 0, 1, 3, -200)]
    final = optimised(PEROXIDE, constraints=held, solvent="water").result.molecule
    np.testing.assert_allclose(final.positions[:2], rp.Molecule(PEROXIDE).positions[:2], atol=1e-5)
    assert measured(final, 2, 0, 1, 3) == pytest.approx(160, abs=1e-3)


def test_a_constrained_saddle_point_is_left():
    start = "O 0 0 0; O 0 0 1.5; H 0.95 0 -0.3; H 0.95 0 1.8"
    final = optimised(start, constraints=[(0, 1)]).result.molecule
    assert 60 < measured(final, 2, 0, 1, 3) < 300


def test_nothing_moves_when_everything_is_held():
    assert len(optimised(WATER, constraints=["atom 1 2 3"]).steps) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": ["1 2 = 1.0", "1 3 = 1.0", "2 3 = 2.5"]}, "No geometry meets"),
        ({"constraints": ["atom 1", "atom 2", "bond 1 2 1.5"]}, "No geometry meets"),
        ({"constraints": ["bond 1 2 = 1.1", "bond 2 1 = 1.2"]}, "No geometry meets"),
        ({"constraints": ["bond 1 4"]}, "beyond 1 to 3"),
        ({"constraints": ["bond 0 1"]}, "beyond 1 to 3"),
        ({"constraints": [("bond", 1, 1)]}, "one atom twice"),
        ({"constraints": ["angle 1 2"]}, "needs 3 atoms"),
        ({"constraints": ["angle 1 2 = 3"]}, "wrong number"),
        ({"constraints": ["atom 1 = 2"]}, "takes no value"),
        ({"constraints": ["angle 2 1 3 = 180"]}, "from 5° to 175°"),
        ({"constraints": ["bond 1 2 = -1"]}, "ångström"),
        ({"constraints": ["bnd 1 2"]}, "Did you mean bond"),
        ({"constraints": "bond 1 2"}, "must be a list"),
        ({"constraints": ["1 2"], "transition_state": True}, "only one of"),
        ({"transition_state": True, "coordinates": "cartesian"}, "needs internal"),
    ],
)
def test_what_cannot_be_held_is_refused_before_any_scf(options, message):
    with pytest.raises(rp.InputError, match=message):
        optimised(WATER, callback=lambda _: pytest.fail("An SCF has started."), **options)


def test_a_constraint_reads_back_from_its_text():
    held = [Constraint("torsion", (3, 0, 1, 2), -60.5), Constraint("z", (1,))]
    assert checked_constraints(list(map(str, held)), 4) == held


def test_the_command_line_obeys_a_file_and_its_own_flags(tmp_path, capsys):
    (path := tmp_path / "water.inp").write_text(
        "! HF Opt\n%geom Constraints\n{B 0 1 1.1 C}\nend\nend\n* xyz 0 1\n"
        + WATER.replace("; ", "\n")
        + "\n*\n"
    )
    command = ["optimize", str(path), "--basis", "sto-3g", "--hamiltonian", "nonrelativistic"]
    assert main([*command, "--freeze", "angle", "2", "1", "3", "=", "100", "--json"]) == 0
    output = json.loads(capsys.readouterr().out)
    final = moved_to(rp.Molecule(WATER), np.array([x["position"] for x in output["atoms"]]))
    assert output["constraints"] == ["bond 1 2 = 1.1", "angle 2 1 3 = 100.0"]
    assert (measured(final, 0, 1), measured(final, 1, 0, 2)) == pytest.approx((1.1, 100), abs=1e-3)


@pytest.mark.parametrize(
    ("atoms", "charge"),
    [("O 1 2 3; H 1 2.76 3.6; H 1 1.24 3.6", 0), ("O 1 2 3; H(Iso=2) 1.3 2.5 3.8", -1)],
)
def test_an_intensity_is_the_slope_of_the_dipole_along_its_mode(atoms, charge):
    def solved(molecule):
        return rp.hartree_fock(molecule, SHELLS, "nonrelativistic", tolerance=1e-9)

    molecule = rp.Molecule(atoms, charge)
    with pytest.warns(UserWarning, match="not stationary"):
        found = rp.vibrations(solved(molecule))
    for mode, intensity in zip(found.modes, found.intensities, strict=True):
        ahead, behind = (
            solved(moved_to(molecule, molecule.positions + h * mode)) for h in (1e-3, -1e-3)
        )
        slope = (ahead.dipole - behind.dipole) / 2e-3
        assert intensity == pytest.approx(slope @ slope / np.sum(found.masses @ mode**2), rel=1e-3)
    with pytest.raises(rp.InputError, match="needs a stationary point"):
        found.thermochemistry()


def test_the_unit_of_intensity_is_the_textbooks():
    # N_A / (12 ε₀ c²) for one e²/dalton.
    of_one = constants.N_A * constants.e**2 / (12 * constants.epsilon_0 * constants.c**2)
    assert (
        pytest.approx(of_one / constants.m_u / 1e3) == KILOMETRES_PER_MOLE_PER_ATOMIC_UNIT / DALTON
    )


def test_an_atoms_entropy_is_sackur_and_tetrodes():
    found = rp.vibrations(rp.hartree_fock(rp.Molecule("H"), SHELLS)).thermochemistry(500, 2e5)
    kt = constants.k * 500
    volume = (2 * np.pi * 1.007825 * constants.m_u * kt / constants.h**2) ** 1.5 * kt / 2e5
    assert found.entropy == pytest.approx(BOLTZMANN * (np.log(2 * volume) + 2.5), rel=1e-5)
    assert found.enthalpy - found.gibbs_energy == pytest.approx(500 * found.entropy)


def test_a_soft_mode_has_the_entropy_of_a_hundred_wavenumbers():
    def with_lowest(wavenumber):
        frequencies = np.append(wavenumber / WAVENUMBER_PER_HARTREE, water().frequencies[1:])
        return replace(water(), frequencies=frequencies).thermochemistry()

    soft, border = with_lowest(10), with_lowest(100)
    assert water().thermochemistry().symmetry_number == 2
    assert soft.entropy == pytest.approx(border.entropy)
    # A classical oscillator's entropy falls as k ln ω.
    gain = soft.gibbs_energy - soft.harmonic_gibbs_energy
    assert gain == pytest.approx(298.15 * BOLTZMANN * np.log(10), rel=0.01)
    with pytest.warns(UserWarning, match="10i /cm is nearly free"):
        assert with_lowest(-10) == soft
    with pytest.raises(rp.InputError, match="2 imaginary modes"):
        replace(water(), frequencies=water().frequencies * [-1, -1, 1]).thermochemistry()


@pytest.mark.parametrize(
    ("name", "number"), [("H2O", 2), ("NH3", 3), ("CH4", 12), ("C6H6", 12), ("CO2", 2), ("HCN", 1)]
)
def test_the_symmetry_number_survives_an_optimisers_noise_but_not_an_isotope(name, number):
    from ase.build import molecule

    atoms = molecule(name)
    points = Rotation.random(None, 0).apply(atoms.positions)
    points += 1e-3 * np.random.default_rng(0).normal(size=points.shape)
    labels, is_linear = atoms.get_chemical_symbols(), name in ("CO2", "HCN")
    assert symmetry_number(rp.Molecule(zip(labels, points, strict=True)), is_linear) == number
    labels[-1] += "(Iso=18)"
    heavy = symmetry_number(rp.Molecule(zip(labels, points, strict=True)), is_linear)
    assert heavy == {"CH4": 3, "C6H6": 2}.get(name, 1)


@pytest.mark.parametrize(
    ("atoms", "without_coupling", "with_coupling"),
    [("O", 9, 5), ("O 0 0 0; H 0 0 1", 4, 2), ("O 0 0 0; O 0 0 1.2", 3, 3), (WATER, 1, 1)],
)
def test_the_electronic_degeneracy_is_the_levels(atoms, without_coupling, with_coupling):
    found = [
        electronic_degeneracy(rp.hartree_fock(rp.Molecule(atoms), SHELLS, x))
        for x in ("nonrelativistic", "dirac-coulomb")
    ]
    assert found == [without_coupling, with_coupling]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("h2.inp", "! Bohrs\n%geom Constraints\n{B 0 1 1.8 C}\nend\nend\n* xyz 0 1\n{atoms}*\n"),
        ("h2.gjf", "# Opt=ModRedundant Units=Bohr\n\nH2\n\n0 1\n{atoms}\nB 1 2 1.8 F\n\n"),
    ],
)
def test_a_constrained_length_in_a_file_in_bohr_is_ambiguous(tmp_path, name, text):
    (path := tmp_path / name).write_text(text.replace("{atoms}", "H 0 0 0\nH 0 0 1.4\n"))
    with pytest.raises(rp.InputError, match="unit is unclear"):
        rp.optimize(rp.Molecule.from_file(path), "STO-3G")

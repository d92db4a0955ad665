import json
from functools import partial
from pathlib import Path

import ase.io
import jsonschema
import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.calculator import SCFError
from ase.calculators.fd import calculate_numerical_forces
from ase.optimize import BFGS
from ase.vibrations import Vibrations
from helpers import WATER
from scipy.linalg import null_space

import relpauli as rp
from relpauli.ase import Relpauli
from relpauli.calculations import forces, geometry_search
from relpauli.cli.main import main
from relpauli.constants import ANGSTROM_PER_BOHR, WAVENUMBER_PER_HARTREE
from relpauli.io.trajectory import read_gradient, write_trajectory
from relpauli.symmetry import motions

LIH = rp.Molecule("Li 0 0 0; H 0.3 0.4 1.35")
SCHEMA = json.loads((Path(__file__).parents[2] / "docs/result.schema.json").read_text())


def bond_length(molecule):
    return np.linalg.norm(molecule.positions[0] - molecule.positions[1])


@pytest.fixture(scope="module")
def optimised():
    return rp.optimize(LIH, "STO-3G", max_force=1e-6)


def test_the_optimum_is_the_minimum_of_the_scan_and_has_its_curvature(optimised):
    length = bond_length(optimised.result.molecule)
    curve = rp.scan(LIH, "STO-3G", round(length, 1) + 0.04 * np.arange(-2, 3), unit="bohr")
    assert length == pytest.approx(curve.equilibrium_distance, abs=1e-4)
    curvature = np.polynomial.Polynomial.fit(curve.distances, curve.energies, 4).deriv(2)(length)
    reduced_mass = 1822.8885 / (1 / 7.0160034 + 1 / 1.0078250)
    (frequency,) = rp.vibrations(optimised.result).frequencies
    assert frequency == pytest.approx(np.sqrt(curvature / reduced_mass), rel=2e-4)


def test_a_stopped_optimisation_resumes_without_repeating_a_step(optimised, tmp_path, monkeypatch):
    with pytest.raises(rp.ConvergenceError, match="No minimum in 3 steps") as stop:
        rp.optimize(LIH, "STO-3G", max_force=1e-6, max_steps=3, checkpoint=tmp_path)
    assert stop.value.result.energy == pytest.approx(optimised.steps[2].energy, abs=1e-10)
    calls, real, iterations = [], rp.gradient, []
    monkeypatch.setattr(forces, "gradient", lambda x: calls.append(x) or real(x))
    found = rp.optimize(
        LIH, "STO-3G", max_force=1e-6, checkpoint=tmp_path, callback=iterations.append
    )
    probes = len(list(tmp_path.glob("step-*.probe-?.h5")))
    assert len(found.steps) == len(optimised.steps) == len(calls) - probes + 3
    assert sum(x.number == 1 for x in iterations) == len(calls) + 1  # And the lowest state.
    frames = ase.io.read(tmp_path / "trajectory.xyz", ":")
    for frame, step in zip(frames, found.steps, strict=True):
        np.testing.assert_allclose(frame.positions, units.Bohr * step.molecule.positions, atol=1e-8)
        np.testing.assert_allclose(
            frame.get_forces(), -units.Hartree / units.Bohr * step.gradient, atol=1e-7
        )
        assert frame.get_potential_energy() == pytest.approx(
            units.Hartree * step.energy, abs=1e-8, rel=0
        )
    with pytest.raises(rp.InputError, match="its Hamiltonian differs"):
        rp.optimize(LIH, "STO-3G", "dirac-coulomb", checkpoint=tmp_path)


def test_a_trajectory_has_ases_units(tmp_path):
    """At the energy of AuH, two CODATA years' electronvolts are 0.019 eV apart."""
    molecule = rp.Molecule("Au 0 0 0; H 0 0 1000")
    step = rp.Step(1, molecule, -19036.0, np.array([[0, 0, 100.0], [0, 0, -100.0]]))
    write_trajectory(tmp_path / "auh.xyz", [step])
    frame = ase.io.read(tmp_path / "auh.xyz")
    assert frame.get_potential_energy() == pytest.approx(-19036 * units.Hartree, abs=1e-8, rel=0)
    np.testing.assert_allclose(frame.positions, units.Bohr * molecule.positions, rtol=1e-12)
    assert frame.get_forces()[1, 2] == pytest.approx(100 * units.Hartree / units.Bohr, rel=1e-12)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_calculator_repeats_a_trajectory_of_an_ion_with_an_isotope(tmp_path):
    ion = rp.Molecule("He 0 0 0; H 0 0 0.9", charge=1, mass_numbers={"H": 2})
    rp.optimize(ion, "STO-3G", "bare-coulomb", max_force=1.0, trajectory=tmp_path / "ion.xyz")
    frame = ase.io.read(tmp_path / "ion.xyz")
    np.testing.assert_allclose(frame.get_masses(), [4.002603, 2.014102], atol=1e-6)
    stored = frame.get_potential_energy()
    frame.calc = Relpauli("STO-3G", hamiltonian="bare-coulomb")
    assert frame.get_potential_energy() == pytest.approx(stored, abs=2e-8, rel=0)
    assert [atom.mass_number for atom in frame.calc.result.molecule.atoms] == [4, 2]
    assert frame.calc.result.molecule.charge == 1


def solved_by_calculator(atoms):
    atoms.get_potential_energy()
    return atoms.calc.result


def hydrogen_with_calculator(keywords=None, **arrays):
    calculator = Relpauli("STO-3G", hamiltonian="nonrelativistic", **keywords or {})
    return Atoms("H2", [(0, 0, 0), (0, 0, 0.74)], calculator=calculator, **arrays)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_calculator_notices_new_masses_and_info():
    atoms = hydrogen_with_calculator()
    singlet = solved_by_calculator(atoms)
    atoms.set_masses([None, 2.014])
    assert [atom.mass_number for atom in solved_by_calculator(atoms).molecule.atoms] == [1, 2]
    atoms.info["multiplicity"] = 3
    assert solved_by_calculator(atoms).energy > singlet.energy + 0.2
    atoms.info = {"charge": 1}
    assert solved_by_calculator(atoms).molecule.electrons == 1


@pytest.mark.parametrize(
    ("arrays", "keywords", "message"),
    [
        ({"masses": [1.008, 1.5]}, {}, "No isotope of H has the mass 1.5"),
        ({"masses": [2, 3]}, {"mass_numbers": {"H": 2}}, "2 from mass_numbers, not 3"),
        ({"charges": [1, 0]}, {"charge": 0}, "0 from the keyword charge, not 1"),
        ({"magmoms": [1, -1]}, {}, "only their sum"),
        ({"magmoms": [1, 1], "info": {"mult": 1}}, {}, "not 3 from the initial magnetic"),
        ({"info": {"spin": 2}}, {}, "is not used"),
    ],
)
def test_the_calculator_warns_of_what_it_does_not_use(arrays, keywords, message):
    with pytest.warns(UserWarning, match=message):
        result = solved_by_calculator(hydrogen_with_calculator(keywords, **arrays))
    closed_shell = solved_by_calculator(hydrogen_with_calculator())
    assert result.energy == pytest.approx(closed_shell.energy, abs=1e-8)


def test_a_gradient_in_format_version_1_opens_beside_its_checkpoint():
    folder = Path(__file__).parents[1] / "data/optimisation-1"
    result = rp.load(folder / "step-1.h5")
    stored = read_gradient(folder / "step-1.gradient.h5", result)
    np.testing.assert_allclose(stored, rp.gradient(result), atol=1e-10, rtol=0)


@pytest.mark.slow
def test_ase_optimises_water_and_finds_our_frequencies(tmp_path):
    molecule = rp.Molecule(WATER)
    atoms = Atoms("OHH", ANGSTROM_PER_BOHR * molecule.positions)
    atoms.calc = Relpauli("STO-3G", hamiltonian="bare-coulomb", tolerance=1e-8)
    assert BFGS(atoms, logfile=None, trajectory=str(tmp_path / "water.traj")).run(
        fmax=1e-3, steps=20
    )
    ours = rp.optimize(molecule, "STO-3G", "bare-coulomb").result
    assert atoms.get_distance(0, 1) == pytest.approx(
        units.Bohr * bond_length(ours.molecule), abs=1e-4
    )
    assert atoms.get_potential_energy() == pytest.approx(units.Hartree * ours.energy, abs=1e-6)
    np.testing.assert_allclose(atoms.get_dipole_moment(), units.Bohr * ours.dipole, atol=1e-4)
    atoms.set_masses("most_common")
    theirs = Vibrations(atoms, name=tmp_path / "vibrations", delta=0.003)
    theirs.run()
    found = WAVENUMBER_PER_HARTREE * rp.vibrations(ours).frequencies
    np.testing.assert_allclose(found, theirs.get_frequencies()[-3:].real, atol=0.5)


def test_the_calculator_follows_ases_conventions():
    atoms = Atoms("HeH", [(0, 0, 0), (0.2, 0.3, 0.7)], charges=[0.5, 0.5])
    atoms.calc = Relpauli("3-21G")
    np.testing.assert_allclose(
        atoms.get_forces(), calculate_numerical_forces(atoms, 1e-4), atol=1e-5
    )
    assert atoms.calc.result.molecule.charge == 1
    energy = atoms.get_potential_energy()
    atoms.calc.set(hamiltonian="nonrelativistic")
    assert atoms.get_potential_energy() > energy + 1e-3
    triplet = Atoms("H2", [(0, 0, 0), (0, 0, 0.74)], magmoms=[1, 1], calculator=Relpauli("3-21G"))
    singlet = Atoms("H2", triplet.positions, calculator=Relpauli("3-21G"))
    assert triplet.get_potential_energy() > singlet.get_potential_energy() + 5
    with pytest.raises(SCFError):
        Relpauli("3-21G", max_iterations=1).get_potential_energy(singlet)
    with pytest.raises(rp.InputError, match="Did you mean charge"):
        Relpauli("3-21G", chrage=1)
    atoms.pbc = True
    with pytest.raises(rp.InputError, match="periodic"):
        atoms.get_potential_energy()


def test_nearly_linear_water_has_two_imaginary_bends():
    linear = rp.Molecule("O 0 0 0; H 0 0 0.93; H 0 0.001 -0.93")
    result = rp.hartree_fock(linear, "STO-3G", "nonrelativistic")
    frequencies = rp.vibrations(result).frequencies
    assert np.sign(frequencies).tolist() == [-1, -1, 1, 1]
    assert frequencies[0] == pytest.approx(frequencies[1], rel=1e-3)


def test_the_commands_give_json_and_a_report(optimised, tmp_path, capsys):
    (path := tmp_path / "lih.xyz").write_text("Li 0 0 0\nH 0.3 0.4 1.35\n")
    shared = [str(path), "--basis", "STO-3G", "--properties"]
    assert main(["optimize", *shared, "--frequencies", "--json"]) == 0
    jsonschema.validate(found := json.loads(capsys.readouterr().out), SCHEMA)
    assert found["energy"] == pytest.approx(optimised.result.energy, abs=1e-7)
    assert len(found["vibrations"]["frequencies"]) == 1
    field = ["--charge", "1", "--electric-field", "0", "0", "-1e-3", "--omit", "gaunt_spin_spin"]
    assert main(["run", *shared, "--gradient", *field]) == 0
    report = capsys.readouterr().out
    for words in ("Gradient", "Mulliken", "g value", "gaunt spin spin", "-0.001", "Quadrupole"):
        assert words in report
    assert main(["optimize", *shared, "--trajectory", str(path)]) == 2
    assert main(["run", *shared, "--gradient", "--open-shell", "average"]) == 2
    assert "step" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("atoms", "options", "message"),
    [
        ("H 0 0 0; H 0 0 1", {"max_force": 0}, "must be positive"),
        ("H 0 0 0; H 0 0 1", {"open_shell": "average"}, "not implemented"),
        ("H 0 0 0; @H 0 0 1", {}, "ghost atoms"),
        (
            "H 0 0 0; H 0 0 1",
            {"hamiltonian": rp.Hamiltonian("bare-coulomb", electric_field=(0, 0, 1))},
            "electric field",
        ),
    ],
)
def test_what_cannot_be_optimised_is_refused(atoms, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.optimize(rp.Molecule(atoms), "STO-3G", **options)


def test_vibrations_resume_whichever_null_space_lapack_returns(tmp_path, monkeypatch):
    result = rp.hartree_fock(rp.Molecule(WATER), "STO-3G", "nonrelativistic")
    first, iterations = rp.vibrations(result, checkpoint=tmp_path), []
    monkeypatch.setattr(motions, "null_space", lambda x: -null_space(x)[:, ::-1])
    again = rp.vibrations(result, checkpoint=tmp_path, callback=iterations.append)
    assert not iterations
    np.testing.assert_allclose(again.frequencies, first.frequencies, rtol=1e-9)


PEROXIDE = "O 0 0.7 0; O 0 -0.7 0; H 0.9 0.95 0.2; H -0.6 -0.9 0.7"


@pytest.mark.slow
def test_internal_coordinates_reach_the_same_minimum_in_fewer_steps(tmp_path, capfd):
    optimised = partial(rp.optimize, rp.Molecule(PEROXIDE), "sto-3g", "nonrelativistic")
    cartesian = optimised(coordinates="cartesian")
    internal = optimised()
    assert internal.result.energy == pytest.approx(cartesian.result.energy, abs=1e-6, rel=0)
    assert len(internal.steps) < 0.7 * len(cartesian.steps)
    with pytest.raises(rp.ConvergenceError):
        optimised(coordinates="cartesian", checkpoint=tmp_path, max_steps=3)
    resumed = optimised(checkpoint=tmp_path)
    assert [x.energy for x in resumed.steps[:3]] == pytest.approx(
        [x.energy for x in cartesian.steps[:3]], abs=1e-9, rel=0
    )
    assert resumed.result.energy == pytest.approx(internal.result.energy, abs=1e-6, rel=0)
    assert capfd.readouterr() == ("", "")


def test_without_geometric_the_default_goes_on_in_cartesian_coordinates(monkeypatch):
    monkeypatch.setattr(geometry_search, "find_spec", lambda x: None if x == "geometric" else x)
    with pytest.warns(UserWarning, match="geomeTRIC"):
        assert not geometry_search.uses_internal_coordinates(rp.Molecule(PEROXIDE), "auto", None)
    with pytest.raises(rp.InputError, match="geomeTRIC"):
        rp.optimize(rp.Molecule(PEROXIDE), "sto-3g", coordinates="internal")

"""An optimisation ends on a minimum, in the state that it began in, and its vibrations are whole.

PySCF's numbers are for the same uncontracted functions.
"""

import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import relpauli as rp
from relpauli.calculations import forces
from relpauli.calculations.curvature import Curvature
from relpauli.calculations.hartree_fock import solve
from relpauli.cli.main import main
from relpauli.constants import WAVENUMBER_PER_HARTREE
from relpauli.symmetry.operations import point_group, point_operations

NR = "nonrelativistic"
PLANAR_AMMONIA = "N 0 0 0; H 1 0 0; H -0.5 0.8660254 0; H -0.5 -0.8660254 0"
LINEAR_WATER = "O 0 0 0; H 0.3 0.6 0.6; H -0.3 -0.6 -0.6"
ECLIPSED_ETHANE = "C 0 0 0.77; C 0 0 -0.77;" + ";".join(
    f"H {1.02 * np.cos(x)} {1.02 * np.sin(x)} {z}"
    for z in (1.16, -1.16)
    for x in np.radians([0, 120, 240])
)


def optimised(atoms, basis="STO-3G", **options):
    return rp.optimize(rp.Molecule(atoms), basis, NR, **options)


def wavenumbers(result):
    return WAVENUMBER_PER_HARTREE * rp.vibrations(result).frequencies


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("lowest", [-0.02, 0.004])
def test_a_few_probes_find_the_lowest_of_many_curvatures(lowest):
    """The surface is exactly quadratic, and the model is within a factor of two for the rest."""
    random = np.random.default_rng(1)
    axes = np.linalg.qr(random.normal(size=(90, 90)))[0]
    model = np.geomspace(0.02, 1, 90)
    values = np.append(lowest, (model * random.uniform(0.7, 1.4, 90))[1:])
    curvature = Curvature(np.eye(90), axes * model @ axes.T, np.zeros(90), 1e-3)
    probes = 0
    while (probe := curvature.next_probe()) is not None:
        curvature.add(probe, axes * values @ axes.T @ probe.ravel())
        probes += 1
    found, modes = curvature.modes()
    assert probes <= 9
    assert found[0] == pytest.approx(lowest, rel=0.05)
    assert abs(modes[:, 0] @ axes[:, 0]) > 0.99


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        ("Ne 0 0 0; H 0 0 3.8; F 0 0 4.72", {}),
        slow("Ne 0 0 0; H 0 0 3.8; F 0 0 4.72", {"keep_symmetry": True}),
        slow("Ne 0 0 0; H 0 0 3.8; F 0 0 4.72", {"coordinates": "internal"}),
        slow("Ne 0 0 0; H 0.5 0 4.5; F 0 0.2 5.3", {}),
    ],
)
@pytest.mark.slow
def test_a_weak_complex_is_followed_to_its_minimum(atoms, options):
    result = optimised(atoms, "6-31G", **options).result
    assert result.energy == pytest.approx(-228.467186, abs=1e-6, rel=0)  # PySCF.


def test_fragments_that_only_repel_are_said_to_have_no_distance():
    result = optimised("H 0 0 0; H 0 0 3", "6-31G", multiplicity=3).result
    assert any("flat" in x for x in result.warnings)
    atom = rp.hartree_fock(rp.Molecule("H"), "6-31G", NR)
    assert result.energy == pytest.approx(2 * atom.energy, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    "atoms", [PLANAR_AMMONIA, slow("N 0 0 0; H 1 0 0; H -0.5 0.866 0; H -0.5 -0.867 0.0001")]
)
def test_planar_ammonia_becomes_a_pyramid(atoms):
    result = optimised(atoms).result
    assert result.energy == pytest.approx(-55.567963, abs=1e-6, rel=0)  # PySCF.


@pytest.mark.parametrize(
    ("atoms", "group"),
    [
        slow("O 0 0.7 0; O 0 -0.7 0; H 0.9 0.9 0; H 0.9 -0.9 0", "C2"),
        slow("O 0 0.7 0; O 0 -0.7 0; H 0.9 0.9 0; H -0.9 -0.9 0", "C2"),
        slow("F 0 0 0; H 0 0 0.92; F 0 0 2.8; H 0 0 3.72", "Cs"),
        slow(LINEAR_WATER, "C"),
        slow(ECLIPSED_ETHANE, "D3"),
    ],
)
def test_a_saddle_point_is_left_for_a_minimum_in_the_subgroup(atoms, group):
    result = optimised(atoms).result
    assert point_group(result.basis).startswith(group)
    assert wavenumbers(result).min() > 50


@pytest.mark.slow
def test_a_linear_radical_bends_on_its_lower_renner_teller_surface(tmp_path):
    bent = optimised("B 0 0 0; H 0 1.07 0.5; H 0 -1.07 0.5").result
    for _ in ("first", "resumed"):
        found = optimised("B 0 0 0; H 0.7 0.5 0.8; H -0.7 -0.5 -0.8", checkpoint=tmp_path).result
        assert found.energy == pytest.approx(bent.energy, abs=1e-7, rel=0)


def test_keep_symmetry_stays_on_the_saddle_point(tmp_path, capsys):
    (path := tmp_path / "nh3.xyz").write_text(PLANAR_AMMONIA.replace("; ", "\n"))
    options = ["--basis", "STO-3G", "--hamiltonian", NR, "--json"]
    assert main(["optimize", str(path), "--keep-symmetry", *options]) == 0
    found = json.loads(capsys.readouterr().out)
    assert np.abs(np.array(found["steps"][-1]["positions"])[:, 2]).max() < 1e-12
    assert found["steps"][-1]["largest_force"] < 5e-5


def test_a_run_resumes_through_a_saddle_point_and_only_for_the_same_request(tmp_path):
    """Linear H₃⁺ is a saddle point, and its minimum is an equilateral triangle."""
    run = partial(rp.optimize, basis="STO-3G", hamiltonian=NR, checkpoint=tmp_path, multiplicity=1)
    linear = rp.Molecule("H 0 0 0; H 0.3 0.5 0.56; H -0.3 -0.5 -0.56", charge=1)
    assert point_group(run(linear, keep_symmetry=True).result.basis) == "Dinfh"
    first = run(linear)
    assert np.ptp(pdist(first.result.molecule.positions)) < 2e-3
    iterations = []
    again = run(linear, callback=iterations.append)
    assert [x.energy for x in again.steps] == [x.energy for x in first.steps]
    assert not iterations
    with pytest.raises(rp.InputError, match="left the start's point group"):
        run(linear, keep_symmetry=True, max_force=1e-12)
    (tmp_path / "step-1.h5").unlink()
    with pytest.raises(rp.InputError, match="another optimisation"):
        run(first.result.molecule)


def test_a_released_folder_resumes(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "data/optimisation-1", tmp_path / "steps")
    start = rp.load(tmp_path / "steps/step-1.h5")
    problem = start.molecule, start.basis, start.hamiltonian
    resumed = rp.optimize(*problem, checkpoint=tmp_path / "steps")
    assert resumed.steps[0].energy == start.energy
    assert resumed.result.energy == pytest.approx(rp.optimize(*problem).result.energy, abs=1e-8)


def test_allene_keeps_its_symmetry_to_rounding():
    hydrogens = "H 0.93 0 1.87; H -0.93 0 1.87; H 0 0.93 -1.87; H 0 -0.93 -1.87"
    molecule = rp.Molecule(f"C 0 0 0; C 0 0 1.33; C 0 0 -1.33; {hydrogens}")
    steps = []
    with pytest.raises(rp.ConvergenceError):
        rp.optimize(molecule, "STO-3G", NR, max_steps=3, max_force=1e-7, on_step=steps.append)
    assert [len(point_operations(rp.Basis(x.molecule, "STO-3G"))) for x in steps] == [8] * 3


@pytest.mark.parametrize(
    "hydrogen", ["0.026 0 2.19107", slow("0 0 2.19071"), slow("0.011 0.002 2.19078")]
)
def test_a_nearly_linear_complex_has_both_bends(hydrogen):
    molecule = rp.Molecule(f"He 0 0 0; H {hydrogen}; F 0 0 3.12639")
    found = wavenumbers(rp.hartree_fock(molecule, "3-21G", NR))
    np.testing.assert_allclose(found, [97.2, 97.2, 103.6, 4030.7], atol=3)  # PySCF, on the axis.


@pytest.mark.slow
def test_a_bent_start_of_a_linear_complex_gives_its_frequencies():
    found = wavenumbers(optimised("He 0 0 0; H 0.6 0 2.1; F 0 0 3.0", "3-21G").result)
    np.testing.assert_allclose(found, [97.2, 97.2, 103.6, 4030.7], atol=1.5)  # PySCF.


@pytest.mark.slow
def test_a_molecule_with_a_wide_angle_has_one_bend():
    """Triplet CH₂ has about 130°, near enough to a line to be tested for a second bend."""
    result = optimised("C 0 0 0; H 0 0.98 0.45; H 0 -0.98 0.45", multiplicity=3).result
    assert np.sign(wavenumbers(result)).tolist() == [1, 1, 1]


def test_frequencies_far_from_a_stationary_geometry_say_so():
    with pytest.warns(UserWarning, match="not stationary"):
        rp.vibrations(rp.hartree_fock(rp.Molecule("H 0 0 0; H 0 0 0.9"), "STO-3G", NR))


def test_fast_frequencies_are_those_of_full():
    atoms = "O 0 0.73 -0.05; O 0 -0.73 -0.05; H 0.82 0.88 0.42; H -0.82 -0.88 0.42"
    fast = optimised(atoms, accuracy="fast").result
    full = rp.hartree_fock(fast.molecule, "STO-3G", NR)
    assert fast.accuracy == "fast"
    assert np.abs(rp.gradient(full)).max() < 5e-5
    at_full_minimum = [209.4, 1168.1, 1372.2, 1653.8, 3839.2, 3855.3]  # With accuracy="full".
    np.testing.assert_allclose(wavenumbers(fast), at_full_minimum, atol=2)


def test_the_trajectory_and_the_final_geometry_keep_the_state(tmp_path):
    """The triplet is not the lowest state of HeD⁺, so only its multiplicity brings it back."""
    ion = rp.Molecule("He 0 0 0; D 0 0 2", charge=1)
    found = rp.optimize(
        ion, "6-31G", NR, multiplicity=3, max_force=1e-3, trajectory=tmp_path / "ion.xyz"
    ).result
    with pytest.warns(UserWarning, match="last"):
        from_file = rp.Molecule.from_file(tmp_path / "ion.xyz")
    for molecule in (from_file, found.molecule):
        assert (molecule.multiplicity, molecule.charge, molecule.atoms[1].mass_number) == (3, 1, 2)
        energy = rp.hartree_fock(molecule, "6-31G", NR).energy
        assert energy == pytest.approx(found.energy, abs=1e-8, rel=0)


def test_a_lower_state_at_the_final_geometry_is_announced():
    """Methylene's lowest state is the singlet at this narrow angle, but not at its minimum."""
    result = optimised("C 0 0 0; H 0 0.6 0.95; H 0 -0.6 0.95", max_force=1e-3).result
    with pytest.warns(UserWarning, match="has multiplicity 1"):
        triplet = rp.hartree_fock(result.molecule, "STO-3G", NR, multiplicity=3)
    (warning,) = result.warnings
    assert result.multiplicity == 1
    for words in ("multiplicity=3", f"{result.energy:.4f}"[:-1], f"{triplet.energy:.4f}"[:-1]):
        assert words in warning


def test_a_change_of_state_on_the_way_is_announced_or_refused_if_it_was_named(monkeypatch):
    """No small molecule changes by itself, so the SCF is made to at the second geometry."""
    calls = []

    def changing(*problem, **options):
        calls.append(problem)
        return solve(*problem, **options | ({"multiplicity": 1} if len(calls) == 2 else {}))

    monkeypatch.setattr(forces, "solve", changing)
    guess = rp.hartree_fock(rp.Molecule("H 0 0 0; H 0 0 0.8"), "6-31G", NR, multiplicity=3)
    result = optimised("H 0 0 0; H 0 0 0.8", "6-31G", guess=guess).result
    assert result.warnings[-1].startswith(
        "At geometry 2: The state has changed from multiplicity 3"
    )
    for triplet in (3, 3.0, np.int64(3)):
        calls.clear()
        with pytest.raises(rp.ConvergenceError, match="At geometry 2 the SCF could not hold"):
            optimised("H 0 0 0; H 0 0 0.8", "6-31G", multiplicity=triplet)


@pytest.mark.parametrize("word", ["lowest", "Lowest"])
def test_the_lowest_state_is_sought_again_at_the_end_however_it_is_spelt(word, tmp_path):
    optimised("H 0 0 0; H 0 0 0.8", "6-31G", multiplicity=word, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("step-*.lowest.h5"))) == 1


def test_the_constraints_of_a_file_that_cannot_be_held_are_refused_by_name(tmp_path):
    (path := tmp_path / "h2.inp").write_text(
        "! HF Opt\n%geom Constraints\n{B 0 * C}\nend\nend\n* xyz 0 1\nH 0 0 0\nH 0 0 0.9\n*\n"
    )
    with pytest.raises(rp.InputError, match="has constraints"):
        rp.optimize(rp.Molecule.from_file(path), "STO-3G", checkpoint=tmp_path / "steps")
    assert not (tmp_path / "steps").exists()

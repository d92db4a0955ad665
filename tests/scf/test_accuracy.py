"""The SCF on the cheap model, in both accuracies, against the one whose every step is exact."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import relpauli as rp
from relpauli.cli.main import main
from relpauli.fock.direct.driver import DirectDriver
from relpauli.scf import accuracy

BENT = "O 0 0.1 0; H 0.2 0.9 0.5; H -0.1 -0.7 0.6"
SLOW = rp.Hamiltonian("dirac-coulomb-breit", 40.0)
CASES = {
    "closed": (BENT, 0, "dirac-coulomb-gaunt", {}),
    "Breit": (BENT, 0, SLOW, {}),
    "spin-free": (BENT, 0, rp.Hamiltonian("dirac-coulomb-gaunt", spin_free=True), {}),
    "field": (BENT, 0, rp.Hamiltonian("dirac-coulomb", electric_field=(0.01, 0, 0.02)), {}),
    "nonrelativistic triplet": (BENT, 0, "nonrelativistic", {"multiplicity": 3}),
    "doublet": (BENT, 1, "dirac-coulomb", {}),
    "averaged": (BENT, 1, "dirac-coulomb", {"open_shell": "average"}),
    "ghost": (f"{BENT}; @O 2 0 1", 0, "dirac-coulomb", {}),
}


def solve(case, basis="6-31G", **more):
    atoms, charge, hamiltonian, options = CASES[case]
    return rp.hartree_fock(rp.Molecule(atoms, charge), basis, hamiltonian, **options, **more)


exact = cache(solve)


def on_the_model(monkeypatch):
    monkeypatch.setattr(accuracy, "LARGE_MOLECULE", 0)


@pytest.fixture
def exact_builds(monkeypatch):
    """The thresholds of the exact builds of (LL|LL) exchange."""
    thresholds = []
    potentials = DirectDriver.potentials

    def watched(self, terms, densities, threshold):
        thresholds.extend(threshold for x in terms if x.term.name == "llll" and x.exchange)
        return potentials(self, terms, densities, threshold)

    monkeypatch.setattr(DirectDriver, "potentials", watched)
    return thresholds


@pytest.mark.parametrize("case", CASES)
def test_full_accuracy_on_the_model_is_exact(case, monkeypatch):
    expected = exact(case)
    on_the_model(monkeypatch)
    found = solve(case)
    assert (found.accuracy, found.estimated_error) == ("full", None)
    assert found.energy == pytest.approx(expected.energy, abs=2e-8, rel=0)
    np.testing.assert_allclose(found.dipole, expected.dipole, atol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_a_fast_energy_is_within_its_estimate(case):
    found = solve(case, accuracy="fast")
    assert found.accuracy == "fast"
    assert 1e-9 < abs(found.energy - exact(case).energy) < found.estimated_error
    assert found.warnings == exact(case).warnings


def test_forces_are_as_good_as_their_accuracy_says(monkeypatch):
    expected = rp.gradient(exact("closed"))
    np.testing.assert_allclose(rp.gradient(solve("closed", accuracy="fast")), expected, atol=1e-4)
    on_the_model(monkeypatch)
    np.testing.assert_allclose(rp.gradient(solve("closed")), expected, atol=1e-6)


def test_a_contracted_basis_steps_on_the_model_too(monkeypatch):
    basis = rp.Basis(rp.Molecule(BENT), "6-31G", "atomic")
    expected = solve("closed", basis).energy
    assert solve("closed", basis, accuracy="fast").energy == pytest.approx(
        expected, abs=3e-5, rel=0
    )
    on_the_model(monkeypatch)
    assert solve("closed", basis).energy == pytest.approx(expected, abs=2e-8, rel=0)


def test_exact_builds_are_few_and_obey_the_users_threshold(exact_builds, monkeypatch):
    solve("closed", accuracy="fast", threshold=1e-11)
    assert exact_builds == [1e-11]
    on_the_model(monkeypatch)
    result = solve("closed", threshold=1e-11)
    assert 2 < len(exact_builds) <= 6 < result.iterations
    assert max(exact_builds) == 1e-11


def test_a_full_run_with_a_loose_tolerance_has_the_exact_energy_of_its_density(monkeypatch):
    on_the_model(monkeypatch)
    found = solve("closed", tolerance=0.05)
    builder = rp.FockBuilder(found.basis, found.hamiltonian)
    density = found.density
    energy = (
        density.trace_with(builder.core) + density.trace_with(builder.two_electron(density)) / 2
    )
    assert found.energy == pytest.approx(energy + found.molecule.nuclear_repulsion, abs=2e-7, rel=0)


def close_exponents(ratio):
    """The density takes the difference of each pair, and so has large elements."""
    oxygen = [(0, 300.0), (0, 40.0), (0, 8.0), (0, 1.0), (0, ratio), (1, 5.0), (1, 1.0), (1, ratio)]
    return {"O": oxygen, "H": [(0, 0.4), (0, 0.4 * ratio), (0, 3.0)]}


def diffuse_exponents(least):
    """These functions are nearly the same on all three atoms."""
    s_shells = [(0, x) for x in (300.0, 40.0, 8.0, 1.0, 0.3, 2 * least, least)]
    p_shells = [(1, x) for x in (5.0, 1.0, 0.3, 2 * least, least)]
    hydrogen = [(0, 3.0), (0, 0.4), (0, 2 * least), (0, least), (1, least)]
    return {"O": s_shells + p_shells, "H": hydrogen}


@pytest.mark.parametrize(
    "shells",
    [close_exponents(1.005), diffuse_exponents(0.02), diffuse_exponents(0.01)],
    ids=["close", "diffuse", "very diffuse"],
)
def test_nearly_dependent_functions_do_not_stall_the_scf(shells, exact_builds, monkeypatch):
    """They magnify what screening leaves out, and the rounding of the model."""
    unscreened = solve("closed", basis=shells, threshold=0)
    expected = unscreened.energy
    by_exact_steps = solve("closed", basis=shells, max_iterations=unscreened.iterations + 1)
    assert by_exact_steps.energy == pytest.approx(expected, abs=2e-8, rel=0)
    on_the_model(monkeypatch)
    exact_builds.clear()
    on_model = solve("closed", basis=shells, max_iterations=30)
    assert on_model.energy == pytest.approx(expected, abs=2e-7, rel=0)
    assert len(exact_builds) <= 8
    assert not on_model.warnings


def test_fast_screening_lets_no_false_level_fall_among_the_full_ones():
    shells = diffuse_exponents(0.005)
    fast = solve("closed", basis=shells, accuracy="fast", max_iterations=20)
    assert fast.energy == pytest.approx(solve("closed", basis=shells).energy, abs=3e-5, rel=0)


@pytest.mark.parametrize(("name", "ratio"), [("fast", 1.005), ("full", 1.002)])
def test_a_density_of_functions_that_cancel_is_refused(name, ratio):
    with pytest.raises(rp.InputError, match=f"nearly dependent.*{name}"):
        solve("closed", basis=close_exponents(ratio), accuracy=name)


def test_a_tighter_tolerance_tightens_the_thresholds(monkeypatch):
    expected = solve("closed", tolerance=1e-8).energy
    on_the_model(monkeypatch)
    assert solve("closed", tolerance=1e-8).energy == pytest.approx(expected, abs=1e-10, rel=0)


def test_a_fast_energy_does_not_depend_on_the_guess():
    from_guess = solve("closed", accuracy="fast", guess=exact("Breit"))
    assert from_guess.energy == pytest.approx(
        solve("closed", accuracy="fast").energy, abs=3e-6, rel=0
    )


@pytest.mark.parametrize("modelled", [False, True])
def test_a_fast_checkpoint_is_only_a_guess_for_a_full_run(modelled, tmp_path, monkeypatch):
    expected = exact("closed")
    if modelled:
        on_the_model(monkeypatch)
    path = tmp_path / "run.h5"
    solve("closed", accuracy="fast", checkpoint=path, threshold=0, tolerance=1e-7)
    assert rp.load(path).accuracy == "fast"
    full = solve("closed", checkpoint=path)
    assert full.energy == pytest.approx(expected.energy, abs=2e-8, rel=0)
    assert full.iterations < expected.iterations
    assert rp.load(path).accuracy == full.accuracy == "full"
    assert solve("closed", accuracy="fast", checkpoint=path).energy == full.energy


def test_format_version_2_opens_as_fast_and_version_1_as_full():
    data = Path(__file__).parents[1] / "data"
    assert rp.load(data / "checkpoint-1.h5").accuracy == "full"
    stored = rp.load(data / "checkpoint-2.h5")
    full = rp.hartree_fock(stored.molecule, stored.basis, stored.hamiltonian, guess=stored)
    assert (stored.accuracy, full.accuracy) == ("fast", "full")
    assert 1e-9 < abs(full.energy - stored.energy) < stored.estimated_error


def test_a_fast_run_far_from_the_neutral_atoms_warns():
    result = rp.hartree_fock(rp.Molecule(BENT, 6), "6-31G", accuracy="fast", configuration="closed")
    assert any("far from that of the neutral atoms" in x for x in result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"accuracy": "fats"}, "fast"), ({"accuracy": "fast", "algorithm": "in-core"}, "in-core")],
)
def test_an_accuracy_that_cannot_be_had_is_refused(options, message):
    with pytest.raises(rp.InputError, match=message):
        solve("closed", **options)


@pytest.mark.parametrize(
    "command", ["run", "run --json", "optimize --max-force 1e-3", "scan --distances 0.7 0.75 0.8"]
)
def test_every_report_names_the_approximation(command, tmp_path, capsys):
    (tmp_path / "x.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    name, *more = command.split()
    assert (
        main([name, str(tmp_path / "x.xyz"), "--basis", "sto-3g", "--accuracy", "fast", *more]) == 0
    )
    output = capsys.readouterr().out
    if "--json" in more:
        assert (json.loads(output)["accuracy"], json.loads(output)["estimated_error"]) == (
            "fast",
            2e-5,
        )
    else:
        assert "APPROXIMATE (accuracy fast): within about" in output


def test_a_fast_optimisation_finds_the_full_geometry_and_marks_its_files(tmp_path):
    molecule = rp.Molecule("Li 0 0 0; H 0.1 0.2 1.5")
    full = rp.optimize(molecule, "6-31G")
    fast = rp.optimize(molecule, "6-31G", accuracy="fast", trajectory=tmp_path / "path.xyz")
    lengths = [np.linalg.norm(np.subtract(*x.result.molecule.positions)) for x in (full, fast)]
    assert lengths[1] == pytest.approx(lengths[0], abs=1e-3)
    assert (tmp_path / "path.xyz").read_text().count("accuracy=fast") == len(fast.steps)
    rp.write_cube(fast.result, tmp_path / "x.cube", spacing=1)
    assert "approximate" in (tmp_path / "x.cube").read_text().splitlines()[0]

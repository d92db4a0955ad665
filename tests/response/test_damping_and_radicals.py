"""Damped response, and the response of an unrestricted determinant."""

import json
from functools import cache
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from helpers import reference_rows, relative_error

import relpauli as rp
from relpauli.cli.main import main
from relpauli.constants import ELECTRONVOLT_PER_HARTREE, SPEED_OF_LIGHT
from relpauli.operators.magnetic_field import zeeman_operators
from relpauli.operators.multipoles import multipole_operators
from relpauli.response.reference import WholeResponse

SCHEMA = json.loads((Path(__file__).parents[2] / "docs/result.schema.json").read_text("utf-8"))
TINY = {"default": [(0, 12.0), (0, 1.5), (0, 0.12), (1, 0.3)], "H": [(0, 1.0), (0, 0.2)]}
LARGE_C = rp.Hamiltonian("dirac-coulomb", 1e4)
WINDOW = np.linspace(0.05, 0.6, 50)


@cache
def hydride(element, c=SPEED_OF_LIGHT):
    molecule = rp.Molecule(f"{element} 0 0 0; H 0.3 0.5 1.3")
    return rp.hartree_fock(molecule, TINY, rp.Hamiltonian("dirac-coulomb-gaunt", c), tolerance=1e-9)


@cache
def every_excitation(element):
    result = hydride(element)
    electrons = result.molecule.electrons
    return rp.excitations(result, electrons * (len(result.occupations) - electrons) - electrons % 2)


@pytest.mark.parametrize("frequencies", [np.array([-0.25, 0, 0.1]), WINDOW], ids=["few", "window"])
@pytest.mark.parametrize("element", ["Li", "Be"])
def test_the_damped_polarisability_is_the_sum_over_all_excitations(element, frequencies):
    states = every_excitation(element)
    poles, dipoles = states.energies[:, None], states.transition_dipoles
    weights = 2 * poles / (poles**2 - (frequencies + 0.005j) ** 2)
    expected = np.einsum("nf,ni,nj->fij", weights, dipoles, dipoles.conj())
    found = rp.polarizability(hydride(element), frequencies, 0.005)
    assert relative_error(found, (expected + expected.mT) / 2) < 1e-6


def test_a_radical_has_the_roots_and_response_of_the_whole_matrices():
    result = hydride("Be", 30.0)
    twin = WholeResponse(result)
    energies, strengths = (x[twin.excitations()[0] > 1e-3] for x in twin.excitations())
    found = rp.excitations(result, 9)
    assert found.energies == pytest.approx(energies[:9], abs=1e-7)
    assert found.oscillator_strengths.sum() == pytest.approx(strengths[:9].sum(), abs=1e-5)
    assert relative_error(rp.polarizability(result, [0.05])[0], twin.polarizability(0.05)) < 1e-6
    axis = np.diff(result.molecule.positions, axis=0)[0]
    dipole = multipole_operators(result.basis, result.hamiltonian).matrices[0]
    zeeman = zeeman_operators(result.basis, result.hamiltonian)
    along = sum((k * x for k, x in zip(axis, zeeman, strict=True)), 0 * dipole)
    both = (dipole + along).to_pauli()
    other = multipole_operators(result.basis, result.hamiltonian).matrices[1]
    expected = [twin.linear_response(other, dipole + along, x) for x in (0.05, -0.07)]
    found = rp.linear_response(result, other.to_pauli(), both, [0.05, -0.07])
    assert relative_error(found, np.array(expected)) < 1e-5


@pytest.mark.parametrize("functional", [None, pytest.param("pbe0", marks=pytest.mark.slow)])
def test_with_large_c_a_radical_is_pyscfs(functional):
    (row,) = (
        x for x in reference_rows("radicals.jsonl", "energies") if x["functional"] == functional
    )
    molecule = rp.Molecule(row["atoms"])
    if functional:
        result = rp.kohn_sham(molecule, row["basis"], functional, LARGE_C)
    else:
        result = rp.hartree_fock(molecule, row["basis"], LARGE_C)
        assert rp.polarizability(result)[0] == pytest.approx(
            np.array(row["polarizability"]), abs=1e-4
        )
    found = rp.excitations(result, 7)
    keeps_spin = np.abs(found.spin_changes) < 0.1
    assert found.energies[0] > 0.05
    assert np.abs(found.spin_changes[~keeps_spin]) == pytest.approx(1, abs=0.01)
    count = keeps_spin.sum()
    assert count >= 2
    assert found.energies[keeps_spin] == pytest.approx(row["energies"][:count], abs=3e-6)
    assert found.oscillator_strengths[keeps_spin] == pytest.approx(
        row["strengths"][:count], abs=3e-6
    )


@pytest.mark.parametrize(
    ("atoms", "hamiltonian", "lowest"),
    [
        ("Li 0 0 0", "dirac-coulomb", 0.05),
        ("N 0 0 0", "dirac-coulomb-gaunt", 0.05),
        ("N 0 0 0; H 0 0 1.04", "dirac-coulomb-gaunt", 0.02),
        ("O 0 0 0; H 0 0.6 0.76", "nonrelativistic", 1e-3),
        ("Li 0 0 0; @H 0 2 0; He 40 0 0", "dirac-coulomb", 0.05),
    ],
)
def test_no_rotation_of_the_whole_state_is_an_excitation(atoms, hamiltonian, lowest):
    result = rp.hartree_fock(rp.Molecule(atoms), "STO-3G", hamiltonian)
    found = rp.excitations(result, 2)
    assert (found.energies[0] > lowest, found.warnings) == (True, ())


def test_the_spin_flips_down_from_an_excited_triplet_are_left_out_with_a_warning():
    triplet = rp.hartree_fock(hydride("Li").molecule, TINY, multiplicity=3)
    with pytest.warns(UserWarning, match=r"not the lowest determinant.* -0\.\d+"):
        assert np.all(rp.excitations(triplet, 3).energies > 0)


@pytest.mark.parametrize("keywords", [{}, {"solvent": "water"}, {"accuracy": "fast"}], ids=str)
def test_a_radicals_polarisability_is_the_slope_of_its_dipole(keywords):
    molecule, field = hydride("Be").molecule, 1e-3 * np.array([0.6, 0, 0.8])
    basis = rp.Basis(molecule, TINY, "atomic" if keywords.get("solvent") else "none")
    fields = [rp.Hamiltonian("dirac-coulomb", electric_field=x * field) for x in (1, -1)]
    exact = {x: y for x, y in keywords.items() if x != "accuracy"}
    ahead, behind = (rp.hartree_fock(molecule, basis, x, tolerance=1e-8, **exact) for x in fields)
    (found,) = rp.polarizability(rp.hartree_fock(molecule, basis, "dirac-coulomb", **keywords))
    assert relative_error(found @ field, (ahead.dipole - behind.dipole) / 2) < 1e-3


def test_an_edge_is_the_sum_over_its_own_excitations_and_resumes(tmp_path):
    result = hydride("Be")
    states = rp.excitations(result, 2 * (len(result.occupations) - 5), occupied=range(2))
    window = states.energies[0] + WINDOW - 0.1
    lines = states.oscillator_strengths / (states.energies**2 - (window[:, None] + 0.01j) ** 2)
    settings = {"occupied": range(2), "checkpoint": tmp_path / "edge.h5"}
    with pytest.raises(rp.ConvergenceError):
        rp.polarizability(result, window, 0.01, max_iterations=2, **settings)
    found = rp.polarizability(result, window, 0.01, **settings)
    assert relative_error(np.trace(found, axis1=1, axis2=2) / 3, lines.sum(axis=1)) < 1e-5


def test_an_average_and_a_bad_damping_are_refused():
    average = rp.hartree_fock(rp.Molecule("Li"), "STO-3G", open_shell="average")
    with pytest.raises(rp.InputError, match="is an average"):
        rp.polarizability(average)
    for damping in (-0.01, 1e-9, "wide", np.nan):
        with pytest.raises(rp.InputError, match="damping"):
            rp.polarizability(hydride("Li"), [0.1], damping)


def test_the_commands_spectrum_has_the_area_of_its_lines(tmp_path, capsys):
    run = ["run", "Li", "--basis", "STO-3G", "--excitations", "6", "--absorption", "1", "7"]
    assert main([*run, "--damping", "0.05", "--json"]) == 0
    output = json.loads(text := capsys.readouterr().out)
    jsonschema.validate(output, SCHEMA)
    spectrum, states = output["absorption"], output["excitations"]
    assert ELECTRONVOLT_PER_HARTREE * np.array(spectrum["frequencies"])[[0, -1]] == pytest.approx(
        [1, 7]
    )
    area = np.trapezoid(spectrum["cross_sections"], spectrum["frequencies"])
    strength = sum(states["oscillator_strengths"])
    assert area == pytest.approx(2 * np.pi**2 / SPEED_OF_LIGHT * strength, rel=0.03)
    (tmp_path / "run.json").write_text(text)
    assert main(["plot", "absorption", str(tmp_path / "run.json"), str(tmp_path / "li.png")]) == 0
    assert main(run) == 0
    assert "maximum / eV" in capsys.readouterr().out
    for window, complaint in ((["7", "1"], "FROM < TO"), (["0", "9000"], "Narrow it")):
        assert main([*run[:4], "--absorption", *window]) == 2
        assert complaint in capsys.readouterr().err


def test_a_frequency_among_many_states_does_not_stall_at_the_limit_of_the_subspace(monkeypatch):
    """A large molecule meets that limit. Here it is lowered."""
    water = rp.Molecule("O 0 0 0; H 0.1 0.76 0.6; H 0 -0.8 0.5")
    result = rp.hartree_fock(water, "6-31G", "nonrelativistic")
    expected = rp.polarizability(result, [1.2], 0.002)
    monkeypatch.setattr("relpauli.numerics.davidson._VECTORS_FOR_A_SOLUTION", 3)
    monkeypatch.setattr("relpauli.numerics.davidson._VECTORS_ANYWAY", 0)
    found = rp.polarizability(result, [1.2], 0.002, max_iterations=30)
    assert relative_error(found, expected) < 1e-8

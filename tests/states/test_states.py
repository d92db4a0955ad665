"""Which solution the SCF finds, and what it says about it."""

from itertools import combinations

import numpy as np
import pytest
from helpers import relative_error

import relpauli as rp
from relpauli.scf.diis import Diis

COULOMB = "dirac-coulomb"
OXYGEN, HYDROXYL = "O 0 0 0; O 0.4 0.8 0.8", "O 0 0 0; H 0 0 0.97"


def solve(atoms, basis="6-31G", hamiltonian=COULOMB, charge=0, **options):
    return rp.hartree_fock(rp.Molecule(atoms, charge), basis, hamiltonian, **options)


def energy_of(builder, columns):
    density = rp.PauliMatrix.from_dense(columns @ columns.conj().T)
    return density.trace_with(builder.core) + density.trace_with(builder.two_electron(density)) / 2


@pytest.mark.parametrize("nucleus", ["gaussian", "point"])
@pytest.mark.parametrize("name", ["dirac-coulomb-gaunt", "nonrelativistic"])
def test_an_atom_solves_the_equations_of_the_general_integrals(name, nucleus):
    molecule = rp.Molecule("Al 1 2 3", nucleus=nucleus)
    result = rp.hartree_fock(molecule, "6-31G*", name, filling="hund")
    builder = rp.FockBuilder(result.basis, name, "direct")
    fock, c = (builder.core + builder.two_electron(result.density)).to_dense(), result.coefficients
    np.testing.assert_allclose(c.conj().T @ fock @ c, np.diag(result.orbital_energies), atol=2e-6)
    assert energy_of(builder, c[:, :13]) == pytest.approx(result.energy, abs=1e-9, rel=0)


def test_an_atom_takes_any_algorithm():
    energies = [solve("Li", "sto-3g", algorithm=x).energy for x in ("auto", "direct", "in-core")]
    assert np.ptp(energies) < 1e-10


@pytest.mark.parametrize(
    ("atoms", "configuration"), [("C", None), ("Be", "1s2 2s1 2p1"), ("He 0 0 0; H 0 0 1", "3/4")]
)
def test_the_average_is_the_mean_over_its_determinants(atoms, configuration):
    result = solve(atoms, open_shell="average", configuration=configuration)
    builder = rp.FockBuilder(result.basis, COULOMB)
    determinants = [np.flatnonzero(result.occupations == 1)]
    for shell in result.open_shells:
        choices = list(combinations(shell, round(result.occupations[list(shell)].sum())))
        determinants = [[*old, *new] for old in determinants for new in choices]
    mean = np.mean([energy_of(builder, result.coefficients[:, x]) for x in determinants])
    assert len(determinants) > 3
    assert mean + result.molecule.nuclear_repulsion == pytest.approx(result.energy, abs=1e-9, rel=0)


def test_one_electron_outside_closed_shells_is_restricted_open_shell_in_pyscf():
    peer = pytest.importorskip("pyscf_peer")
    result = solve("Na", hamiltonian="nonrelativistic", open_shell="average")
    expected = peer.scf.ROHF(peer.pyscf_molecule(result.basis)).run(conv_tol=1e-12).e_tot
    assert result.energy == pytest.approx(expected, abs=1e-8, rel=0)


def test_a_filling_gives_the_papers_fluorine():
    """Sun et al. (2021), uncontracted ANO-RCC."""
    result = solve("F", "ANO-RCC", filling="2p1/2 2p3/2(3/2, 1/2, -1/2)")
    assert result.energy == pytest.approx(-99.504738, abs=3e-6, rel=0)
    assert result.j_z == pytest.approx(1.5)
    assert "degenerate" in result.warnings[0]


def test_the_default_lies_below_every_filling():
    holes = ["2p3/2 2p1/2(1/2)", "2p1/2 2p3/2(3/2,1/2,-1/2)", "2p1/2 2p3/2(3/2,1/2,-3/2)"]
    energies = [solve("F", "6-31G*", filling=x).energy for x in holes]
    assert solve("F", "6-31G*").energy < min(energies) - 1e-6


@pytest.mark.slow
def test_the_search_finds_the_papers_chlorine_which_has_lost_m():
    assert solve("Cl", "ANO-RCC").energy == pytest.approx(-460.947164, abs=3e-6, rel=0)


@pytest.mark.parametrize(
    ("symbol", "configuration", "j_z"), [("N", "[He] 2s2 2p3", 1.5), ("Nb", "[Kr] 4d4 5s1", 0.5)]
)
def test_hunds_rules(symbol, configuration, j_z):
    """The ground levels are ⁴S₃/₂ and ⁶D₁/₂."""
    result = solve(symbol, "3-21G", filling="hund")
    assert result.configuration == configuration
    assert abs(result.j_z) == pytest.approx(j_z)


def test_a_core_hole_holds():
    result = solve("Ne", charge=1, configuration="1s1 2s2 2p6")
    assert [result.labels[k] for k in np.flatnonzero(result.occupations[:10] == 0)] == ["1s1/2"]
    # Neon's 1s binding energy is 870 eV, or 32.0 Eh.
    assert result.energy - solve("Ne").energy == pytest.approx(32.0, abs=0.2)


def test_labels_follow_the_spin_orbit_levels():
    labels = solve("Zn", "3-21G").labels
    assert labels[:10] == ("1s1/2",) * 2 + ("2s1/2",) * 2 + ("2p1/2",) * 2 + ("2p3/2",) * 4
    assert labels[18:30] == ("3d3/2",) * 4 + ("3d5/2",) * 6 + ("4s1/2",) * 2


def test_the_jj_average_closes_the_lower_level():
    result = solve("Si", "3-21G", open_shell="average", filling="jj")
    assert result.occupations[:18].tolist() == [1] * 14 + [0] * 4
    assert result.labels[13] == "3p1/2"


def test_oxygen_is_a_triplet_whichever_way_it_lies():
    result = solve(OXYGEN, "sto-3g")
    assert result.configuration == "2/4"
    assert abs(result.j_z) == pytest.approx(1, abs=1e-3)
    assert result.energy < solve(OXYGEN, "sto-3g", configuration="closed").energy - 0.03


def test_a_radical_warns_of_its_degenerate_level():
    result = solve(HYDROXYL, "sto-3g", filling="jj")
    assert result.configuration == "3/4"
    assert abs(result.j_z) == pytest.approx(1.5, abs=1e-6)
    assert "degenerate" in result.warnings[0]


@pytest.mark.parametrize(
    ("atoms", "options"),
    [("Li 0 0 0; H 0 0 1.6", {}), ("Mg", {}), ("B", {"open_shell": "average"})],
)
def test_descent_takes_over_when_diis_stalls(atoms, options, monkeypatch):
    expected, steps = solve(atoms, **options), []
    monkeypatch.setattr(Diis, "step", lambda _, state, __: state.orbitals)
    found = solve(atoms, callback=steps.append, **options)
    assert steps[-1].stage.endswith("descent")
    assert found.energy == pytest.approx(expected.energy, abs=1e-9, rel=0)
    assert relative_error(found.density, expected.density) < 1e-4


def test_a_search_that_is_cut_short_says_so():
    steps = []
    solve("N", callback=steps.append)
    first = next(step.number for step in steps if step.stage == "stability")
    assert "ran out" in solve("N", max_iterations=first + 1).warnings[-1]


@pytest.mark.parametrize("name", ["nonrelativistic", COULOMB])
def test_a_files_multiplicity_chooses_the_state_unless_an_option_does(name, tmp_path):
    (tmp_path / "h2.gjf").write_text("# hf/sto-3g\n\ntitle\n\n0 3\nH 0 0 0\nH 0 0 0.74\n\n")
    molecule = rp.Molecule.from_file(tmp_path / "h2.gjf")
    triplet = solve("H 0 0 0; H 0 0 0.74", hamiltonian="nonrelativistic", multiplicity=3)
    with pytest.warns(UserWarning, match="has multiplicity 3; using configuration='closed'"):
        singlet = rp.hartree_fock(molecule, "6-31G", name, configuration="closed")
    assert singlet.energy < triplet.energy - 0.3
    for guess in (None, solve("H 0 0 0; H 0 0 0.74", hamiltonian=name)):
        found = rp.hartree_fock(molecule, "6-31G", name, guess=guess)
        assert found.energy == pytest.approx(triplet.energy, abs=1e-4, rel=0)


def test_a_molecule_is_not_averaged_by_j():
    with pytest.raises(rp.InputError, match="Only a free atom"):
        rp.hartree_fock(
            rp.Molecule("O 0 0 0; H 0 0 1"), "STO-3G", open_shell="average", filling="jj"
        )

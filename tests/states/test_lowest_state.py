"""With no state named, the lowest one. A far spectator changes nothing, and a named spin holds."""

import numpy as np
import pytest

import relpauli as rp
from relpauli.cli.main import main
from relpauli.states import nearby_symmetry

pytestmark = pytest.mark.filterwarnings("ignore:The basis")

SCHRODINGER = "nonrelativistic"
COULOMB = "dirac-coulomb"
METHYLENE = "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42"
BORANYLIDENE = "B 0 0 0; H 0 0 1.23"
STRETCHED_HYDROGEN = "H 0 0 0; H 0 0 3"


def solve(atoms, basis="sto-3g", hamiltonian=SCHRODINGER, charge=0, **options):
    return rp.hartree_fock(rp.Molecule(atoms, charge), basis, hamiltonian, **options)


def pbe(atoms, basis, **options):
    return rp.kohn_sham(rp.Molecule(atoms), basis, "pbe", SCHRODINGER, **options)


def test_the_report_gives_each_state_and_the_way_to_the_closed_shell(tmp_path, capsys):
    (tmp_path / "x.xyz").write_text(METHYLENE.replace("; ", "\n"))
    command = ["run", str(tmp_path / "x.xyz"), "--basis", "sto-3g", "--hamiltonian", SCHRODINGER]
    assert main(command) == 0
    report = " ".join(capsys.readouterr().out.split())
    for multiplicity in (1, 3):
        assert f"{solve(METHYLENE, multiplicity=multiplicity).energy:.6f}" in report
    assert "Multiplicity 3" in report
    assert "multiplicity=1 gives the closed shell" in report


def test_a_stretched_bond_is_a_broken_symmetry_singlet():
    """The energy is that of PySCF 2.15.1's UKS."""
    result = pbe(STRETCHED_HYDROGEN, "6-31G")
    assert result.energy == pytest.approx(-0.995633, abs=5e-6, rel=0)
    assert (result.multiplicity, result.kramers_restricted) == (1, False)
    assert pbe(STRETCHED_HYDROGEN, "6-31G", multiplicity=1, guess=result).configuration == "closed"


@pytest.mark.slow
def test_the_aluminium_dimer_is_a_triplet_with_a_functional():
    default, triplet = (pbe("Al 0 0 0; Al 0 0 2.7", "sto-3g", multiplicity=x) for x in (None, 3))
    assert default.energy == pytest.approx(triplet.energy, abs=1e-7, rel=0)


@pytest.mark.parametrize(
    ("atoms", "is_open"),
    [
        ("H 0 0 0; H 0 0 1.5", False),
        ("H 0 0 0; H 0 0 1.9", True),
        ("H 0 0 0; F 0 0 1.7", True),
        ("N 0 0 0; N 0 0 1.35", False),
    ],
)
def test_a_closed_shell_gives_way_only_to_a_higher_multiplicity(atoms, is_open):
    """Each of these would polarise, and has a wide gap."""
    closed = solve(atoms, multiplicity=1, check_stability=True)
    triplet = solve(atoms, multiplicity=3)
    assert "unstable" in closed.warnings[0]
    assert (triplet.energy < closed.energy) == is_open
    found = solve(atoms)
    if is_open:
        assert found.energy < triplet.energy
    else:
        assert found.energy == pytest.approx(closed.energy, abs=1e-9, rel=0)


@pytest.mark.parametrize("hamiltonian", [SCHRODINGER, COULOMB])
def test_the_spins_of_a_stretched_chain_alternate(hamiltonian):
    result = solve("H 0 0 0; H 0 0 2.5; H 0 0 5; H 0 0 7.5", hamiltonian=hamiltonian)
    spins = rp.Properties(result).spin_populations.sum(axis=1)
    assert spins * spins[0] == pytest.approx([1, -1, 1, -1], abs=0.1)


@pytest.mark.parametrize(
    ("molecule", "spectator", "hamiltonian", "configuration"),
    [
        (BORANYLIDENE, "He 6 0 0", SCHRODINGER, "closed"),
        (BORANYLIDENE, "He 6 0 0", COULOMB, "closed"),
        (BORANYLIDENE, "H 12 0 0", SCHRODINGER, "1/2"),
        (BORANYLIDENE, "N 12 0 0", SCHRODINGER, "3/6"),
        (METHYLENE, "Be 12 0 0", SCHRODINGER, "2/4"),
        (STRETCHED_HYDROGEN, "Be 12 0 0", SCHRODINGER, "2/4"),
        (STRETCHED_HYDROGEN, "H 12 0 0", SCHRODINGER, "3/6"),
    ],
)
def test_a_far_spectator_changes_nothing(molecule, spectator, hamiltonian, configuration):
    """BH and Be would polarise if they were let."""
    both, *parts = (
        solve(x, "6-31G", hamiltonian) for x in (f"{molecule}; {spectator}", molecule, spectator)
    )
    assert both.energy == pytest.approx(sum(x.energy for x in parts), abs=1e-6, rel=0)
    assert both.configuration == configuration


def test_a_far_ion_pair_is_the_lowest_closed_shell():
    """The energy is PySCF 2.15's RKS on its level 5 grid, with instabilities followed."""
    result = pbe("Li 0 0 0; F 0 0 8", "sto-3g", multiplicity=1)
    assert result.energy == pytest.approx(-105.831194, abs=2e-5, rel=0)
    assert result.kramers_restricted


def test_a_near_ion_pair_stays_ionic():
    result = solve("Na 0 0 0; Cl 0 0 4.5")
    assert rp.Properties(result).charges == pytest.approx([1, -1], abs=0.1)


@pytest.mark.parametrize("multiplicity", [3, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_low_spin_that_is_named_holds(multiplicity):
    atoms = "Mn 0 0 0; H 0 0 1.65"
    result = solve(atoms, hamiltonian="dirac-coulomb-no-ssss", multiplicity=multiplicity)
    spin = np.linalg.norm(rp.Properties(result).spin)
    assert spin == pytest.approx((multiplicity - 1) / 2, abs=0.02)


def test_mixing_by_spin_orbit_coupling_is_no_loss_of_multiplicity():
    """With light this slow, carbon's two p electrons pair up in p₁/₂, as lead's do."""
    result = solve("C", hamiltonian=rp.Hamiltonian(COULOMB, 7.0), multiplicity=3)
    assert result.unpaired_electrons < 0.5


def test_a_search_that_runs_out_of_iterations_fails():
    closed = solve(METHYLENE, multiplicity=1)
    with pytest.raises(rp.ConvergenceError, match="other spin states"):
        solve(METHYLENE, max_iterations=closed.iterations + 2)


def test_a_scan_takes_the_ground_state_of_each_fragment():
    rest = "C 0 0 0; H 0 0.94 0.54; H 0 -0.94 0.54"
    methyl = rp.Molecule(f"{rest}; H 0 0 -1.08")
    curve = rp.scan(methyl, "sto-3g", [1.08], SCHRODINGER, bond=(0, 3))
    apart = solve(rest, multiplicity=3).energy + solve("H").energy
    assert curve.separated_energy == pytest.approx(apart, abs=1e-8, rel=0)
    assert curve.multiplicity == 2


def test_a_scan_keeps_its_state_and_says_where_that_cannot_dissociate():
    distances = [0.74, 1.2, 2.0, 3.0]
    outwards, inwards = (
        rp.scan(rp.Molecule(f"H 0 0 0; H 0 0 {x}"), "sto-3g", distances, SCHRODINGER)
        for x in (0.74, 3)
    )
    closed = solve(STRETCHED_HYDROGEN, multiplicity=1)
    assert outwards.energies[-1] == pytest.approx(closed.energy, abs=1e-9, rel=0)
    assert "rises above its fragments" in outwards.warnings[0]
    assert inwards.energies[-1] == pytest.approx(inwards.separated_energy, abs=1e-3)
    assert inwards.energies[0] == pytest.approx(outwards.energies[0], abs=1e-9, rel=0)


def test_a_change_of_state_along_a_path_is_announced():
    """The two closed shells of a rectangle of hydrogen atoms cross where it is square."""
    tall, wide = (
        f"H 0 0 0; H 0 0 {z}; H 0 {y} 0; H 0 {y} {z}" for y, z in ((0.8, 1.6), (1.6, 0.8))
    )
    crossed = solve(wide, guess=solve(tall))
    assert crossed.energy == pytest.approx(solve(wide).energy, abs=1e-9, rel=0)
    assert "The state has changed" in crossed.warnings[0]


@pytest.mark.parametrize("hamiltonian", [SCHRODINGER, COULOMB])
def test_a_broken_symmetry_singlet_closes_as_its_bond_gets_shorter(hamiltonian):
    stretched = solve(STRETCHED_HYDROGEN, hamiltonian=hamiltonian)
    short = solve("H 0 0 0; H 0 0 0.74", hamiltonian=hamiltonian, guess=stretched)
    assert (short.configuration, short.kramers_restricted) == ("closed", True)


def test_a_triplet_that_is_found_on_the_symmetric_geometry_keeps_its_table(monkeypatch, tmp_path):
    rounded = "C 0 0 0; H 0 0.990004 0.42; H 0 -0.99 0.42"
    expected = solve(rounded)
    monkeypatch.setattr(nearby_symmetry, "LARGE_MOLECULE", 0)
    found = solve(rounded, checkpoint=tmp_path / "run.h5")
    assert found.energy == pytest.approx(expected.energy, abs=1e-9, rel=0)
    assert found.spin_states == pytest.approx(expected.spin_states, abs=1e-5, rel=0)
    assert "multiplicity=1 gives the closed shell" in found.warnings[0]

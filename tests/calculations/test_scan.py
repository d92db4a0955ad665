import json

import numpy as np
import pytest
from helpers import WATER
from scipy.optimize import minimize_scalar

import relpauli as rp
from relpauli.cli.main import main
from relpauli.constants import ANGSTROM_PER_BOHR

H2, NONRELATIVISTIC = rp.Molecule("H 0 0 0; H 0.3 0.4 0.5"), "nonrelativistic"
DISTANCES = [0.65, 0.7, 0.75, 0.8, 0.85]


def test_the_minimum_matches_a_search_with_pyscf():
    peer = pytest.importorskip("pyscf_peer")

    def energy(atoms):
        basis = rp.Basis(rp.Molecule(atoms, unit="bohr"), "6-31G")
        return peer.scf.HF(peer.pyscf_molecule(basis)).run(conv_tol=1e-12).e_tot

    best = minimize_scalar(lambda r: energy(f"H 0 0 0; H 0 0 {r}"), bounds=(1.2, 1.6))
    curve = rp.scan(H2, "6-31G", np.linspace(0.68, 0.78, 5), NONRELATIVISTIC)
    assert curve.equilibrium_distance == pytest.approx(best.x, abs=1e-4)
    assert curve.dissociation_energy == pytest.approx(2 * energy("H") - best.fun, abs=1e-7)


def test_a_stopped_scan_resumes_and_can_be_extended(tmp_path):
    starts = []

    def count(step):
        starts.extend([step] * (step.number == 1))
        if len(starts) == 3 and step.number == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rp.scan(H2, "sto-3g", DISTANCES[:4], checkpoint=tmp_path, callback=count)
    resumed = rp.scan(H2, "sto-3g", DISTANCES, checkpoint=tmp_path, callback=count)
    assert len(starts) == 3 + 3 + 1
    np.testing.assert_allclose(
        resumed.energies, rp.scan(H2, "sto-3g", DISTANCES).energies, atol=1e-10, rtol=0
    )


def test_the_charge_goes_to_the_fragment_that_wants_it():
    curve = rp.scan(rp.Molecule("He 0 0 0; H 0 0 0.8", 1), "6-31G", [0.8], NONRELATIVISTIC)
    helium = rp.hartree_fock(rp.Molecule("He"), "6-31G", NONRELATIVISTIC)
    assert curve.separated_energy == pytest.approx(helium.energy, abs=1e-10)
    assert curve.equilibrium_distance is None


def test_one_bond_of_a_larger_molecule():
    water = rp.Molecule("O 0 0 0; H 0 0 1; H 0 0.9 -0.3")
    curve = rp.scan(water, "sto-3g", [1.1], NONRELATIVISTIC, bond=(0, 1))
    moved = rp.hartree_fock(
        rp.Molecule("O 0 0 0; H 0 0 1.1; H 0 0.9 -0.3"), "sto-3g", NONRELATIVISTIC
    )
    assert curve.energies[0] == pytest.approx(moved.energy, abs=1e-10, rel=0)


def test_the_command(tmp_path, capsys):
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    command = [
        "scan",
        str(tmp_path / "h2.xyz"),
        "--basis",
        "sto-3g",
        "--distances",
        "0.6",
        "0.7",
        "0.8",
    ]
    assert main([*command, "--checkpoint", str(tmp_path / "work"), "--json"]) == 0
    bohr = json.loads(capsys.readouterr().out)["equilibrium_distance"]
    assert main([*command, "--checkpoint", str(tmp_path / "work")]) == 0
    report, progress = capsys.readouterr()
    assert f"R_e = {ANGSTROM_PER_BOHR * bohr:.4f} angstrom" in report
    assert progress == ""


@pytest.mark.parametrize(
    ("molecule", "distances", "options", "message"),
    [
        (rp.Molecule(WATER), [1], {}, "choice of bond"),
        (H2, [1], {"bond": (0, 2)}, "two different atoms"),
        (H2, [1, 1], {}, "all different"),
        (H2, [-1], {}, "positive"),
        (H2, 1.0, {}, "list of numbers"),
    ],
)
def test_bad_scans_are_refused(molecule, distances, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.scan(molecule, "sto-3g", distances, **options)


def test_a_test_of_stability_passes_over_the_atoms_of_a_scan():
    given = rp.Molecule("H 0 0 0; H 0 0 0.74"), "STO-3G", [0.7, 0.8], "nonrelativistic"
    expected = rp.scan(*given).separated_energy
    assert rp.scan(*given, check_stability=True).separated_energy == pytest.approx(expected)

"""CCSD and (T)."""

import json
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from helpers import random_density, reference_rows

import relpauli as rp
from relpauli.cli.main import main
from relpauli.correlation.cluster import costs, eom, equations, ground_state, solver, triples
from relpauli.correlation.cluster.dense import DenseBlocks
from relpauli.correlation.cluster.determinants import EomMatrix
from relpauli.correlation.cluster.sectors import ATTACHED, EXCITED, IONISED
from relpauli.runtime import resources

ATOMS = "Be 0.1 0 0.1; H 0.3 1.2 -0.4; H -0.2 -1.1 -0.6"
TINY = {"Be": [(0, 12.0), (0, 2.0), (0, 0.15), (1, 0.25)], "H": [(0, 1.2), (0, 0.2)]}
BREIT = rp.Hamiltonian("dirac-coulomb-breit", 8.0)


@cache
def bent():
    return rp.hartree_fock(rp.Molecule(ATOMS), TINY, BREIT, tolerance=1e-8, multiplicity=1)


def twin(result, active):
    space = rp.active_space(result, active)
    return DenseBlocks(result.orbital_energies[active], space.two_electron, space.electrons)


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(x, id=x["name"], marks=[pytest.mark.slow] * (x["name"] == "K+"))
        for x in reference_rows("cluster.jsonl", "ccsd")
    ],
)
def test_the_energies_are_those_of_other_programs(row):
    molecule = rp.Molecule(
        row["atoms"], row.get("charge", 0), nucleus=row.get("nucleus", "gaussian")
    )
    hamiltonian = rp.Hamiltonian(row["hamiltonian"], row["speed_of_light"])
    result = rp.hartree_fock(molecule, row["basis"], hamiltonian, multiplicity=1)
    active = range(*row["active"]) if "active" in row else None
    found = rp.coupled_cluster(result, active, triples="triples" in row)
    assert found.ccsd_correlation == pytest.approx(row["ccsd"], abs=2e-7)
    assert found.triples == pytest.approx(row.get("triples"), abs=2e-7)
    assert found.energy == pytest.approx(row["scf"] + row["ccsd"] + (found.triples or 0), abs=2e-6)
    solvers = {"ionization": rp.ionizations, "attachment": rp.attachments}
    for name, solve in (solvers | {"excitation": rp.excitations}).items():
        if name in row:
            np.testing.assert_allclose(solve(found, len(row[name])).energies, row[name], atol=2e-6)


@pytest.mark.parametrize("charge", [0, 1])
def test_at_a_large_speed_of_light_they_are_pyscfs(charge):
    gto = pytest.importorskip("pyscf.gto")
    from pyscf import cc, scf

    shells = {name: [[l, [x, 1]] for l, x in each] for name, each in TINY.items()}
    peer = gto.M(atom=ATOMS, basis=shells, charge=charge, spin=charge, verbose=0)
    expected = cc.CCSD(scf.HF(peer).run(conv_tol=1e-12)).run(conv_tol=1e-10)
    molecule = rp.Molecule(ATOMS, charge, nucleus="point")
    hamiltonian = rp.Hamiltonian("dirac-coulomb", 3e4)
    found = rp.coupled_cluster(
        rp.hartree_fock(molecule, TINY, hamiltonian, multiplicity=charge + 1)
    )
    assert found.ccsd_correlation == pytest.approx(expected.e_corr, abs=2e-7)
    assert found.triples == pytest.approx(expected.ccsd_t(), abs=1e-8)
    density = np.reshape(expected.make_rdm1(ao_repr=True), (-1, peer.nao, peer.nao)).sum(axis=0)
    dipole = scf.hf.dip_moment(peer, density, "AU", verbose=0)
    np.testing.assert_allclose(rp.Properties(found).dipole, dipole, atol=2e-6)
    if not charge:
        assert found.t1_diagnostic == pytest.approx(expected.get_t1_diagnostic(), abs=1e-5)


def test_two_electrons_have_the_energy_of_full_ci():
    space = rp.active_space(bent(), range(4, 14))
    p, q = np.array(list(combinations(range(10), 2))).T
    one = np.einsum("pr,qs->pqrs", space.one_electron, np.eye(10))
    whole = one + one.transpose(1, 0, 3, 2) + space.two_electron.swapaxes(1, 2)
    lowest, *others = np.linalg.eigvalsh((whole - whole.swapaxes(2, 3))[p, q][:, p, q])
    found = rp.coupled_cluster(bent(), range(4, 14))
    assert found.triples == 0
    assert found.energy == pytest.approx(space.core_energy + lowest, abs=5e-8)
    # The excited states include those made of doubles alone.
    np.testing.assert_allclose(rp.excitations(found, 20).energies, others[:20] - lowest, atol=1e-6)
    cation = np.linalg.eigvalsh(space.one_electron)
    np.testing.assert_allclose(rp.ionizations(found, 4).energies, cation[:4] - lowest, atol=1e-6)


def test_the_density_is_the_slope_of_the_energy_with_spinors_that_stay():
    """A small operator joins the Fock matrix. With Breit, every amplitude is complex."""
    cluster = rp.coupled_cluster(bent(), range(2, 14), triples=False)
    h = twin(bent(), range(2, 14))
    operator = random_density(bent().basis.size)
    columns = bent().coefficients[:, 2:14]
    matrix = columns.conj().T @ operator.to_dense() @ columns

    def energy(strength):
        (oo, ov), (vo, vv) = (np.hsplit(x, [4]) for x in np.vsplit(strength * matrix, [4]))
        x = equations.first_order(h)
        for _ in range(80):
            tau = equations.tau_of(x)
            f = equations.fock_intermediates(h, x, tau)
            f = type(f)(f.oo + oo + ov @ x.t1.T / 2, f.ov + ov, f.vv + vv - x.t1.T @ ov / 2)
            singles, doubles = equations.singles(h, x, f) + vo.T, equations.doubles(h, x, tau, f)
            x = equations.Amplitudes(h.over_gaps(singles), h.over_gaps(doubles))
        return equations.correlation_energy(h, x) + np.sum(ov * x.t1).real

    change = rp.Properties(cluster).expectation(operator) - rp.Properties(bent()).expectation(
        operator
    )
    assert abs(change) > 1e-4
    assert change == pytest.approx((energy(1e-6) - energy(-1e-6)) / 2e-6, rel=1e-5)


def test_properties_at_the_nuclei_see_the_correlated_density_and_others_are_refused():
    found, plain = rp.Properties(beryllium()), rp.Properties(beryllium()._solution.problem.result)
    assert found.charges == pytest.approx([0], abs=1e-9)
    assert found.populations[0, 1].sum() > plain.populations[0, 1].sum() + 0.02
    assert 1e-5 < abs(found.contact_densities / plain.contact_densities - 1) < 0.02
    np.testing.assert_allclose(found.field_gradients, 0, atol=1e-6)
    for name in ("spin_energies", "bond_orders"):
        with pytest.raises(rp.InputError, match="needs an SCF result"):
            getattr(found, name)


def test_far_molecules_add_up_in_a_contraction_with_a_ghost():
    def energies(atoms):
        basis = rp.Basis(rp.Molecule(atoms), "6-31G", "library")
        found = rp.coupled_cluster(rp.hartree_fock(basis.molecule, basis, tolerance=1e-8))
        return np.array([found.ccsd_correlation, found.triples])

    first, second = "Be 0 0 0", "H 0 0 60; H 0 0.74 60; @H 0.8 0 60"
    np.testing.assert_allclose(
        energies(f"{first}; {second}"), energies(first) + energies(second), atol=1e-7
    )


def test_natural_spinors_are_pyscfs():
    gto = pytest.importorskip("pyscf.gto")
    from pyscf import cc, scf

    shells = {name: [[l, [x, 1]] for l, x in each] for name, each in TINY.items()}
    solved = scf.RHF(gto.M(atom=ATOMS, basis=shells, verbose=0)).run(conv_tol=1e-12)
    expected = cc.FNOCCSD(solved, thresh=2e-3).run(conv_tol=1e-10)
    result = rp.hartree_fock(rp.Molecule(ATOMS, nucleus="point"), TINY, "nonrelativistic")
    found = rp.coupled_cluster(result, natural_threshold=1e-3)  # A spinor has half of an orbital's.
    assert 0 < found.virtuals == 2 * expected.t1.shape[1] < 14
    assert found.natural_correction == pytest.approx(expected.delta_emp2, abs=1e-7)
    assert found.energy == pytest.approx(
        expected.e_tot + expected.delta_emp2 + expected.ccsd_t(), abs=2e-7
    )


def test_all_the_natural_spinors_give_the_whole_energy():
    whole, natural = (rp.coupled_cluster(bent(), natural_threshold=x) for x in (None, 1e-20))
    assert natural.energy == pytest.approx(whole.energy, abs=1e-8)


def test_a_stopped_run_resumes_from_its_amplitudes_and_its_triples(tmp_path, monkeypatch):
    options = {"natural_threshold": 1e-4, "checkpoint": tmp_path / "work"}
    with pytest.raises(rp.ConvergenceError, match="did not converge in 3"):
        rp.coupled_cluster(bent(), max_iterations=3, **options)
    of_triple, seen = triples.TriplesEnergy._of_triple, []

    def stopping(self, triple):
        seen.append(triple)
        if len(seen) == 6:
            raise KeyboardInterrupt
        return of_triple(self, triple)

    monkeypatch.setattr(triples.TriplesEnergy, "_of_triple", stopping)
    monkeypatch.setattr(solver, "_FEWEST_TRIPLES", 4)
    with pytest.raises(KeyboardInterrupt):
        rp.coupled_cluster(bent(), threads=1, **options)
    with monkeypatch.context() as patch:
        patch.setattr(ground_state, "next_amplitudes", lambda *_: 1 / 0)
        resumed = rp.coupled_cluster(bent(), threads=1, **options)
    assert (len(seen), len(set(seen))) == (12, 10)  # Only the unfinished batch is done again.
    expected = rp.coupled_cluster(bent(), natural_threshold=1e-4)
    assert resumed.energy == pytest.approx(expected.energy, abs=2e-8)
    with pytest.raises(rp.InputError, match="another state or task"):
        rp.coupled_cluster(bent(), checkpoint=options["checkpoint"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"triples": "no"}, "True or False"),
        ({"natural_threshold": 0}, "between 0 and 1"),
        ({"natural_threshold": 0.5}, "leaves nothing"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.coupled_cluster(bent(), **options)


def test_a_functional_and_a_job_that_does_not_fit_are_refused(monkeypatch):
    with pytest.raises(rp.InputError, match="Coupled cluster needs a Hartree"):
        rp.coupled_cluster(rp.kohn_sham(rp.Molecule("He"), "6-31G", "lda"))
    result = bent()
    monkeypatch.setattr(costs.Costs, "memory", lambda self, _: 1e9 * self.virtuals)
    for module in (costs, resources):
        monkeypatch.setattr(module, "available_memory", lambda: 9.5e9)
    with pytest.raises(rp.InputError, match="At most 9 virtual"):
        rp.coupled_cluster(result)


def test_the_command_line_names_the_approximation(capsys):
    command = ["run", "Be", "--basis", "STO-3G", "--active", "valence"]
    assert main([*command, "--ccsd", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["coupled_cluster"]
    expected = rp.coupled_cluster(rp.hartree_fock(rp.Molecule("Be"), "STO-3G"), triples=False)
    assert (found["energy"], found["triples"]) == (pytest.approx(expected.energy, abs=1e-7), None)
    assert main([*command, "--ccsd-t", "--natural-threshold", "1e-4"]) == 0
    assert "APPROXIMATE (natural spinors)" in capsys.readouterr().out.splitlines()[-1]
    assert main([*command, "--mp2", "--natural-threshold", "1e-4"]) == 2
    assert "no effect without --ccsd" in capsys.readouterr().err


@cache
def beryllium(symmetry=True):
    result = rp.hartree_fock(rp.Molecule("Be"), TINY, BREIT)
    return rp.coupled_cluster(result, triples=False, symmetry=symmetry)


def whole_matrix(cluster, sector):
    """Without a point group it has one block."""
    matrix = EomMatrix(cluster._solution.hamiltonian(1), sector, None)
    return matrix({0: np.eye(len(matrix.diagonals[0]))})[0].T


@pytest.mark.parametrize("sector", [IONISED, ATTACHED, EXCITED], ids=lambda x: x.name)
def test_no_root_of_an_atom_is_missed_and_no_level_is_cut(sector):
    exact = np.sort(np.linalg.eigvals(whole_matrix(beryllium(False), sector)).real)
    for count, symmetry in [(1, True), (3, True), (14, True), (3, False)]:
        found = eom._states(beryllium(symmetry), sector, count, None, 200, 1, None).energies
        assert len(found) >= count
        np.testing.assert_allclose(found, exact[exact < exact[count - 1] + 1e-6], atol=1e-6)


def test_a_core_ionisation_is_near_that_of_the_whole_matrix():
    values, vectors = np.linalg.eig(whole_matrix(beryllium(False), IONISED))
    expected = values[np.argmax(np.abs(vectors[0]))].real
    found = rp.ionizations(beryllium(), 2, occupied="Be 1s")
    np.testing.assert_allclose(found.energies, expected, atol=5e-3)
    assert {x[0].holes for x in found.leading} <= {(0,), (1,)}


def test_a_radicals_ionisations_and_attachments_are_pyscfs():
    gto = pytest.importorskip("pyscf.gto")
    from pyscf import cc, scf

    shells = {name: [[l, [x, 1]] for l, x in each] for name, each in TINY.items()}
    peer = gto.M(atom=ATOMS, basis=shells, charge=1, spin=1, verbose=0)
    expected = cc.UCCSD(scf.UHF(peer).run(conv_tol=1e-12)).run(conv_tol=1e-9)
    molecule = rp.Molecule(ATOMS, 1, nucleus="point")
    found = rp.coupled_cluster(rp.hartree_fock(molecule, TINY, "nonrelativistic"), triples=False)
    assert rp.ionizations(found, 1).energies[0] == pytest.approx(expected.ipccsd(3)[0][0], abs=2e-6)
    assert rp.attachments(found, 1).energies[0] == pytest.approx(expected.eaccsd(3)[0][0], abs=2e-6)


def test_what_eom_cannot_do_is_refused():
    natural = rp.coupled_cluster(bent(), natural_threshold=1e-3, triples=False)
    for call, message in [
        (lambda: rp.ionizations(bent(), 1), "what coupled_cluster returns"),
        (lambda: rp.attachments(natural, 1), "natural spinors"),
        (lambda: rp.ionizations(beryllium(), 1000), "1000 ionisations"),
        (lambda: rp.ionizations(beryllium(), 1, occupied=[4, 5]), "not occupied and active"),
        (lambda: rp.excitations(beryllium(), 1, tolerance=1e-3), "does not take tolerance"),
    ]:
        with pytest.raises(rp.InputError, match=message):
            call()
    with pytest.raises(rp.ConvergenceError, match="did not converge in 1"):
        rp.excitations(beryllium(), 1, max_iterations=1)


def test_the_command_line_gives_ionisations_and_attachments(tmp_path, capsys):
    (path := tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    command = ["run", str(path), "--basis", "STO-3G", "--ionizations", "1"]
    assert main(command) == 2
    assert "needs --ccsd" in capsys.readouterr().err
    assert main([*command, "--ccsd", "--attachments", "2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    cation = rp.hartree_fock(rp.Molecule("H 0 0 0; H 0 0 0.74", 1), "STO-3G").energy
    expected = cation - found["coupled_cluster"]["energy"]
    assert found["ionizations"]["energies"] == pytest.approx([expected] * 2, abs=1e-6)
    assert found["attachments"]["leading"][0][0]["particles"] in ([2], [3])


def test_stopped_roots_and_multipliers_resume(tmp_path, monkeypatch):
    cluster = rp.coupled_cluster(bent(), triples=False, checkpoint=tmp_path)
    with pytest.raises(rp.ConvergenceError):
        rp.attachments(cluster, 2, max_iterations=4)
    found, dipole = rp.attachments(cluster, 2), rp.Properties(cluster).dipole
    expected = rp.attachments(rp.coupled_cluster(bent(), triples=False), 2)
    np.testing.assert_allclose(found.energies, expected.energies, atol=1e-6)
    again = rp.coupled_cluster(bent(), triples=False, checkpoint=tmp_path)
    resumed = rp.attachments(again, 2, max_iterations=1)
    np.testing.assert_allclose(resumed.energies, found.energies, atol=1e-8)
    monkeypatch.setattr(ground_state, "next_multipliers", lambda *_: 1 / 0)
    np.testing.assert_allclose(rp.Properties(again).dipole, dipole, atol=1e-8)


def test_a_complex_root_is_refused(monkeypatch):
    multiply = EomMatrix.__call__

    def shifted(self, vectors):
        return {key: x + 1e-3j * vectors[key] for key, x in multiply(self, vectors).items()}

    monkeypatch.setattr(EomMatrix, "__call__", shifted)
    with pytest.raises(rp.ConvergenceError, match="State 1 has a complex energy"):
        rp.ionizations(beryllium(), 1)


def test_the_command_line_gives_excitations_properties_and_costs(tmp_path, capsys):
    command = ["run", "Be", "--basis", "STO-3G", "--ccsd", "--active", "valence"]
    assert main([*command, "--excitations", "1", "--properties", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    cluster = rp.coupled_cluster(rp.hartree_fock(rp.Molecule("Be"), "STO-3G"), triples=False)
    expected = rp.excitations(cluster, 1).energies
    assert found["excitations"]["energies"] == pytest.approx(expected, abs=1e-6)
    densities = [found[x]["contact_densities"][0] for x in ("ccsd_properties", "properties")]
    assert densities[0] == pytest.approx(rp.Properties(cluster).contact_densities[0], rel=1e-6)
    assert densities[0] != pytest.approx(densities[1], rel=1e-4)
    assert main([*command, "--ionizations", "1", "--excite-from", "Be 1s", "--properties"]) == 0
    text = capsys.readouterr().out
    assert all(x in text for x in ("core–valence separation", "1/2 g", "do not relax"))
    assert main([*command, "--excitations", "1", "--excitation-cubes", str(tmp_path)]) == 2
    assert "not implemented for EOM-CCSD" in capsys.readouterr().err
    costs = []
    for active in (["valence"], ["1", "400"]):
        dry = ["run", "Au", "--charge", "1", "--basis", "dyall-v2z", "--ccsd-t", "--dry-run"]
        assert main([*dry, "--json", "--checkpoint", str(tmp_path / "x"), "--active", *active]) == 0
        costs.append(json.loads(capsys.readouterr().out))
    for name in ("memory_for_{}_GiB", "disk_for_{}_GiB", "{}_seconds_roughly"):
        valence, whole = (x[name.format("coupled_cluster")] for x in costs)
        assert 0 < valence < whole


def test_a_scan_with_ccsd_t_breaks_a_bond_of_two_electrons_exactly(tmp_path, capsys):
    (path := tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    command = ["scan", str(path), "--basis", "6-31G", "--distances", "0.74", "6", "--ccsd-t"]
    assert main([*command, "--json", "--checkpoint", str(tmp_path / "scan")]) == 0
    found = json.loads(capsys.readouterr().out)
    expected = rp.coupled_cluster(rp.hartree_fock(rp.Molecule.from_file(path), "6-31G")).energy
    assert found["correlation"] == "CCSD(T)"
    assert found["energies"] == pytest.approx([expected, found["separated_energy"]], abs=1e-6)
    assert main([*command, "--mp2"]) == 2
    assert "choose one of MP2 and CCSD(T)" in capsys.readouterr().err


def test_valence_names_the_occupied_spinors_that_eom_may_empty():
    cluster = rp.coupled_cluster(rp.hartree_fock(rp.Molecule("He"), "6-31G"))
    expected = rp.ionizations(cluster, 2).energies
    assert rp.ionizations(cluster, 2, occupied="valence").energies == pytest.approx(expected)

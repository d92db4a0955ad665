"""CASCI, CASSCF and NEVPT2, against other programs and against whole matrices."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import reference_rows

import relpauli as rp
from relpauli.multiplets.ci import CiHamiltonian
from relpauli.multiplets.slater_rules import all_determinants

TINY = {
    "Be": [(0, 12.0), (0, 2.0), (0, 0.15), (1, 0.25)],
    "C": [(0, 30.0), (0, 4.5), (0, 0.3), (1, 1.2), (1, 0.25)],
    "H": [(0, 1.2), (0, 0.2)],
}
BENT = "Be 0.1 0 0.1; H 0.3 1.2 -0.4; H -0.2 -1.1 -0.6"
BREIT = rp.Hamiltonian("dirac-coulomb-breit", 8.0)
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"


@cache
def bent(charge=0):
    molecule = rp.Molecule(BENT, charge)
    return rp.hartree_fock(molecule, TINY, BREIT, open_shell="average", tolerance=1e-8)


@pytest.mark.parametrize("row", reference_rows("casci.jsonl", "casci"), ids=lambda x: x["name"])
def test_the_levels_are_those_of_other_programs(row):
    molecule = rp.Molecule(row["atoms"], row.get("charge", 0))
    hamiltonian = rp.Hamiltonian(row["hamiltonian"], row["speed_of_light"])
    state = {name: row[name] for name in ("open_shell", "configuration") if name in row}
    result = rp.hartree_fock(molecule, row["basis"], hamiltonian, **(state or {"multiplicity": 1}))
    found = rp.casci(result, range(*row["cas"]) if "cas" in row else None)
    np.testing.assert_allclose(found.energies[: len(row["casci"])], row["casci"], atol=2e-6, rtol=0)


def test_with_breit_casscf_is_bagels_within_its_fitting_error():
    (row,) = reference_rows("casscf.jsonl", "casscf")
    hamiltonian = rp.Hamiltonian("dirac-coulomb-breit", row["speed_of_light"])
    result = rp.hartree_fock(rp.Molecule(row["atoms"]), row["basis"], hamiltonian, multiplicity=1)
    fitting_error = row["scf"] - result.energy
    assert abs(fitting_error) < 3e-6
    found = rp.casscf(result, row["active"], 1).energies
    assert found + fitting_error == pytest.approx(row["casscf"], abs=5e-7)


@pytest.mark.parametrize("hamiltonian", ["nonrelativistic", rp.Hamiltonian("dirac-coulomb", 3e4)])
def test_without_relativity_casscf_and_nevpt2_are_pyscfs(hamiltonian):
    gto = pytest.importorskip("pyscf.gto")
    from pyscf import mcscf, mrpt, scf

    shells = {name: [[l, [x, 1]] for l, x in each] for name, each in TINY.items()}
    peer = mcscf.CASSCF(scf.RHF(gto.M(atom=BENT, basis=shells, verbose=0)).run(), 4, 4)
    peer.run(conv_tol=1e-11)
    result = rp.hartree_fock(rp.Molecule(BENT, nucleus="point"), TINY, hamiltonian, multiplicity=1)
    found = rp.casscf(result, range(2, 10), 1)
    assert found.energies == pytest.approx([peer.e_tot], abs=2e-7)
    occupations = np.linalg.eigvalsh(peer.fcisolver.make_rdm1(peer.ci, 4, 4))[::-1] / 2
    np.testing.assert_allclose(found.natural_occupations, np.repeat(occupations, 2), atol=1e-4)
    correction = rp.nevpt2(found).energies[0] - found.energies[0]
    assert correction == pytest.approx(mrpt.NEVPT(peer).kernel(), rel=0.03)  # Its form differs.


@pytest.mark.parametrize(
    "options",
    [{}, {"solvent": "water"}, {"point_charges": ((0, 0, 5, 0.5),)}, {"accuracy": "fast"}],
    ids=str,
)
def test_casscf_over_every_state_of_a_shell_is_its_averaged_scf(options):
    """It starts from a closed shell's spinors, so every kind of rotation is needed."""
    start, cation = (
        rp.hartree_fock(
            rp.Molecule("Be 0 0 0; H 0.3 1.2 0", x), TINY, BREIT, open_shell="average", **options
        )
        for x in (1, 2)
    )
    occupations = start.occupations - 0.5 * np.isin(np.arange(len(start.occupations)), (2, 3))
    start = replace(start, basis=cation.basis, occupations=occupations, open_shells=((2, 3),))
    found = rp.casscf(start, None, 2)
    tolerance = 3e-5 if "accuracy" in options else 1e-8
    assert found.energies == pytest.approx([cation.energy] * 2, abs=tolerance)
    assert rp.casci(cation).energies == pytest.approx([cation.energy] * 2, abs=tolerance)


@cache
def averaged():
    return rp.casscf(bent(), range(4, 8), 2)


def test_casscf_raises_a_count_that_cuts_a_level():
    found = rp.casscf(bent(1), range(2, 8), 3)
    assert (len(found.energies), "raised to 4" in found.warnings[0]) == (4, True)
    assert found.energies.mean() == pytest.approx(found._model.spinors.energy, abs=1e-8)
    assert found.energies.sum() < rp.casci(bent(1), range(2, 8), 4).energies.sum() - 1e-3


def test_nevpt2_is_second_order_in_the_whole_matrix():
    """Dyall's H₀ and the perturbation are built over every determinant of 12 spinors."""
    result, energies = bent(), bent().orbital_energies[:12]
    states = rp.casci(result, range(4, 8))
    found = rp.nevpt2(states, 4, active_energies=(-np.inf, energies[-1] + 1e-3))
    whole, inner = rp.active_space(result, range(12)), rp.active_space(result, range(4, 8))
    h, g = np.diag(energies + 0j), np.zeros((12,) * 4, complex)
    h[4:8, 4:8], g[4:8, 4:8, 4:8, 4:8] = inner.one_electron, inner.two_electron
    zeroth = CiHamiltonian(h, g, 6).whole() + (inner.core_energy - energies[:4].sum()) * np.eye(924)
    exact = CiHamiltonian(whole.one_electron, whole.two_electron, 6).whole()
    is_inside = np.array([x[3] == 3 and x[5] < 8 for x in all_determinants(12, 6)])
    model, vectors = (x[..., :4] for x in np.linalg.eigh(zeroth[is_inside][:, is_inside]))
    outer, perturbers = np.linalg.eigh(zeroth[~is_inside][:, ~is_inside])
    couplings = perturbers.conj().T @ exact[~is_inside][:, is_inside] @ vectors
    second = couplings.conj().T @ (couplings / (model - outer[:, None]))
    expected = np.linalg.eigvalsh(np.diag(model) + (second + second.conj().T) / 2)
    np.testing.assert_allclose(found.energies, expected, atol=1e-7, rtol=0)
    assert np.abs(found.energies - states.energies[:4]).min() > 1e-3


def test_nevpt2_leaves_out_or_refuses_a_state_with_an_intruder():
    states = rp.casci(bent(), range(2, 10))
    found = rp.nevpt2(states)
    assert 0 < len(found.energies) < 70
    assert "near a state outside the active space" in found.warnings[0]
    with pytest.raises(rp.InputError, match=f"correct only {len(found.energies)} states"):
        rp.nevpt2(states, 70)
    with pytest.raises(rp.InputError, match="not CASCI/NEVPT2"):
        rp.nevpt2(found)


def test_far_fragments_add_up_in_a_contraction_with_a_ghost():
    def energies(atoms, method):
        basis = rp.Basis(rp.Molecule(atoms), "6-31G", "atomic")
        result = rp.hartree_fock(basis.molecule, basis, open_shell="average", tolerance=1e-8)
        if method is rp.mp2:
            return np.array([result.energy, rp.mp2(result).energy])
        states = rp.casscf(result, None, 2)
        return np.array([states.energies[0], rp.nevpt2(states).energies[0]])

    first, second = "Li 0 0 0; @H 0 1 0", "H 0 0 60; H 0 0.74 60"
    expected = energies(first, rp.casscf) + energies(second, rp.mp2)
    np.testing.assert_allclose(
        energies(f"{first}; {second}", rp.casscf), expected, atol=2e-7, rtol=0
    )


def test_a_stopped_casscf_resumes(tmp_path):
    steps, options = [], {"checkpoint": tmp_path / "work"}
    with pytest.raises(rp.ConvergenceError, match="did not converge in 4"):
        rp.casscf(bent(), range(4, 8), 2, max_iterations=4, callback=steps.append, **options)
    found = rp.casscf(bent(), range(4, 8), 2, callback=steps.append, **options)
    assert steps[4].energy == pytest.approx(steps[3].energy, abs=1e-4)
    assert steps[4].energy < steps[0].energy - 1e-3
    np.testing.assert_allclose(found.energies, averaged().energies, atol=1e-6, rtol=0)
    with pytest.raises(rp.InputError, match="another state or task"):
        rp.casscf(bent(), range(4, 8), 1, **options)


def test_a_weight_of_zero_leaves_a_state_out_of_the_average():
    found = rp.casscf(bent(), range(4, 8), 2, weights=[3, 0])
    assert found.energies[0] == pytest.approx(
        rp.casscf(bent(), range(4, 8), 1).energies[0], abs=1e-8
    )
    assert found.energies[0] < averaged().energies[0] - 1e-4


def test_named_spinors_that_turn_into_others_do_not_pass():
    """A core hole floats up to the valence."""
    result = rp.hartree_fock(
        rp.Molecule("C 0 0 0; H 0 0.9 0.6; H 0 -0.9 0.6", 1), TINY, open_shell="average"
    )
    hole = np.array([0.5, 0.5, *[1] * 6, *[0] * (len(result.occupations) - 8)])
    with pytest.raises(rp.ConvergenceError, match="have turned into others"):
        rp.casscf(replace(result, occupations=hole, open_shells=((0, 1),)), "C 1s", 2)


def test_an_unrestricted_determinant_is_averaged_first():
    found = rp.casci(rp.hartree_fock(rp.Molecule("C"), TINY, BREIT))
    assert found.warnings == ("The spinors are those of the average of [He] 2s2 2p2.",)
    assert np.bincount(found.level_numbers).tolist() == [1, 3, 5, 5, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rp.casci(bent()), "no open shell"),
        (lambda: rp.casci(bent(), range(3, 8)), "5 active spinors cut a Kramers pair"),
        (lambda: rp.casci(bent(), range(6, 8)), "hold no electron"),
        (lambda: rp.casci(bent(), range(4, 8), 7), "has only 6"),
        (lambda: rp.casci(rp.hartree_fock(rp.Molecule("Be"), TINY), range(2, 8)), "ambiguous"),
        (lambda: rp.casci(rp.kohn_sham(rp.Molecule("Be"), TINY, "lda"), [2, 3]), "Kohn–Sham"),
        (lambda: rp.casscf(bent(1), None, 2, weights=[2, 1]), "same weight"),
        (lambda: rp.casscf(bent(1), None, 2, weights=[1]), "list of 2 numbers"),
        (lambda: rp.casscf(bent(1), None, 2, weights=[1, -1]), "not be negative"),
        (lambda: rp.nevpt2(bent()), "casci or casscf returns"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(rp.InputError, match=message):
        call()


def test_a_core_hole_is_not_lost_in_an_average():
    result = rp.hartree_fock(rp.Molecule("Li 0 0 0; H 0 0 1.6", 1), "STO-3G", core_hole="Li 1s")
    with pytest.raises(rp.InputError, match="core hole"):
        rp.casci(result)


def test_nevpt2_takes_a_spinor_at_the_edge_of_its_window_and_refuses_an_empty_one():
    result = rp.hartree_fock(rp.Molecule("Li"), "STO-3G", open_shell="average")
    states, core = rp.casci(result), result.orbital_energies[0]
    whole = rp.nevpt2(states).energies
    assert rp.nevpt2(states, active_energies=(core - 1e-9, np.inf)).energies == pytest.approx(whole)
    with pytest.raises(rp.InputError, match="nothing to correlate"):
        rp.nevpt2(states, active_energies=(1e6, 2e6))

"""The grids, the cheap model of (LL|LL), and single precision in the exact kernels."""

import numpy as np
import pytest
from helpers import NO_SYMMETRY, WATER, mean_field_of, random_density, small_basis

import relpauli as rp
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.direct import precision
from relpauli.fock.model.driver import Model
from relpauli.fock.reference.grid_exchange import grid_exchange
from relpauli.fock.term import Weighted
from relpauli.fock.terms import TERMS, weighted_terms
from relpauli.integrals.grids import GridSize, compact_batches, molecular_grid
from relpauli.integrals.one_electron import overlap_matrix
from relpauli.integrals.values import basis_values
from relpauli.scf.accuracy import plan_for
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.states.guess import superposed_atoms
from relpauli.symmetry import usable_symmetry

COARSE = Model(GridSize(8, 2, 9))
FINE = Model(GridSize(50, 15, 35))
COULOMB = Weighted(TERMS["llll"], 1, 0)
EXCHANGE = Weighted(TERMS["llll"], 0, -1)


def grid_of(basis, model):
    molecule = basis.molecule
    return molecular_grid(molecule, model.grid.for_basis(basis), np.ones(len(molecule.atoms)))


def large_density(basis, seed=0):
    return QuaternionMatrix.from_pauli(random_density(basis.size, seed)).only(["LL"])


@pytest.mark.parametrize("atoms", [NO_SYMMETRY, "O 0 0 0; @H 0 0 0; H 0 0 1", "Li 0 0 0; Og 0 0 3"])
def test_a_fine_grid_gives_the_overlap_matrix(atoms):
    molecule = rp.Molecule(atoms)
    basis = rp.Basis(molecule, {"default": [(0, 300.0), (0, 0.2), (1, 2.0), (2, 0.8)]})
    points, weights, _ = grid_of(basis, FINE)
    values, _ = basis_values(basis, points)
    np.testing.assert_allclose(values.T * weights @ values, overlap_matrix(basis), atol=2e-5)


def test_batches_hold_each_point_once_and_keep_neighbours_together():
    points = np.random.default_rng(0).uniform(size=(1000, 3))
    batches = list(compact_batches(points, 32))
    assert sorted(np.concatenate(batches)) == list(range(1000))
    assert [len(x) for x in batches] == [32] * 31 + [8]
    assert np.mean([np.ptp(points[x], axis=0) for x in batches]) < 0.4


@pytest.mark.parametrize(
    "shells",
    [
        [(0, 5e7), (0, 0.05), (1, 3e5), (1, 0.3), (2, 2e3)],
        [(0, 0.7), (3, 1.1)],
        [(4, 2.0), (6, 0.9)],
    ],
    ids=["tight", "f", "g and i"],
)
def test_the_seminumerical_exchange_matches_its_twin(shells):
    """Single precision places a point to 1e-7 bohr, beside functions that are 1e-3 bohr wide."""
    molecule = rp.Molecule("C 1000 0.2 0; H 1000.4 0.9 0.6")
    basis = rp.Basis(molecule, {"C": shells, "H": [(0, 0.4), (1, 0.8)]})
    densities = [large_density(basis), large_density(basis, 1).time_even()]
    builder = PrimitiveBuilder(basis, "bare-coulomb", symmetry=False)
    for found, density in zip(
        builder.potentials([EXCHANGE], densities, 1e-12, COARSE), densities, strict=True
    ):
        expected = grid_exchange(basis, grid_of(basis, COARSE), density["LL"])
        assert np.abs(found["LL"] - expected).max() < 2e-4 * np.abs(expected).max()


def test_the_seminumerical_exchange_is_as_good_as_single_precision():
    """A diffuse basis magnifies its error a millionfold."""
    shells = {"default": [(0, 0.1), (0, 1.5), (1, 0.2), (1, 1.0), (2, 0.6)]}
    basis = rp.Basis(rp.Molecule("C 0 0.2 0; H 0.4 0.9 0.6"), shells)
    density = large_density(basis).time_even()
    builder = PrimitiveBuilder(basis, "bare-coulomb", symmetry=False)
    (found,) = builder.potentials([EXCHANGE], [density], 1e-12, COARSE)
    expected = grid_exchange(basis, grid_of(basis, COARSE), density["LL"])
    error = np.abs(found["LL"] - expected).max() / np.abs(expected).max()
    assert error < 1e-6


def test_a_shell_too_tight_for_single_precision_gives_no_overflow():
    basis = rp.Basis(rp.Molecule("H 0 0 0; H 0 0.1 0.7"), {"H": [(0, 0.5), (4, 1e8), (0, 1e14)]})
    builder = PrimitiveBuilder(basis, "bare-coulomb")
    (found,) = builder.potentials([EXCHANGE], [large_density(basis)], 1e-12, COARSE)
    assert np.isfinite(found["LL"]).all()


def test_the_negligible_rows_of_a_minor_component_are_left_out_and_no_others():
    basis = small_basis()
    density = large_density(basis).time_even()
    density["LL"][1:] *= 0.1
    kept = density.mapped(np.copy)
    for rows in (np.s_[1:, :3], np.s_[1:, 3:, :3]):
        density["LL"][rows] *= 1e-3
        kept["LL"][rows] = 0
    builder = PrimitiveBuilder(basis, "bare-coulomb", symmetry=False)
    (found,) = builder.potentials([EXCHANGE], [density], 1e-12, COARSE._replace(negligible=1e-3))
    with_all, without = builder.potentials([EXCHANGE], [density, kept], 1e-12, COARSE)
    assert (found - without).largest < 0.02 * (found - with_all).largest


@pytest.mark.parametrize(
    ("atoms", "charge", "name"),
    [(f"{WATER}; @He 2 0 1", 1, "6-31G"), ("Cl 0 0 1.3; H 0 0 0; H 0 0 2.6", 1, "STO-3G")],
    ids=["open shell and ghost", "symmetric"],
)
def test_the_fitted_gradient_of_j_is_that_of_the_exact_one(atoms, charge, name):
    """With this c, the small component's terms are far above the error too."""
    hamiltonian = rp.Hamiltonian("dirac-coulomb", 30)
    result = rp.hartree_fock(rp.Molecule(atoms, charge), name, hamiltonian, tolerance=1e-2)
    builder = PrimitiveBuilder(result.basis, hamiltonian)
    for term in hamiltonian.terms:
        parts = [Weighted(TERMS[term], 1, 0)]
        exact, fitted = (builder.gradient(parts, result._density, fitted=x) for x in (False, True))
        assert 0 < np.abs(fitted - exact).max() < min(2e-5, 1e-2 * np.abs(exact).max())


def test_on_a_fine_grid_it_is_the_exact_exchange():
    builder = PrimitiveBuilder(small_basis(), "bare-coulomb")
    density = large_density(builder.basis)
    (exact,), (found,) = (builder.potentials([EXCHANGE], [density], 1e-12, x) for x in (None, FINE))
    assert (found - exact).largest < 3e-5 * exact.largest


def test_the_fitted_charge_repels_itself_a_little_less_than_the_true_one():
    result = rp.hartree_fock(rp.Molecule(WATER), "cc-pVDZ", "bare-coulomb")
    builder = PrimitiveBuilder(result.basis, result.hamiltonian)
    change = (result._density - superposed_atoms(mean_field_of(builder))).only(["LL"])
    exact, fitted = (
        change.trace_with(builder.potentials([COULOMB], [change], 1e-12, x)[0])
        for x in (None, COARSE)
    )
    assert 0 < exact - fitted < 1e-3 * exact


@pytest.mark.parametrize("part", [COULOMB, EXCHANGE], ids=["J", "K"])
@pytest.mark.parametrize(("symbol", "l"), [("Fe", 2), ("Ce", 3), ("U", 3)])
def test_the_coarsest_model_knows_the_cost_of_turning_a_d_or_f_electron(symbol, l, part):
    """An error of a few mEh would outweigh the ligand field, and lead the steps astray."""
    shells = {symbol: [(0, 0.1), (0, 100.0), (l, 4.0)], "H": [(0, 0.5)]}
    basis = rp.Basis(rp.Molecule(f"{symbol} 0 0 0; H 0.3 0.5 1.8"), shells)
    builder = PrimitiveBuilder(basis, "nonrelativistic")
    model = plan_for(builder, "fast", 1e-4, None).steps.model
    columns = np.zeros((2 * basis.size, 2))
    columns[2 : 2 * l + 3] = np.linalg.qr(np.random.default_rng(0).normal(size=(2 * l + 1, 2)))[0]
    change = QuaternionMatrix.from_spinors(columns, "L", np.array([1, -1]))
    exact, found = (
        change.trace_with(builder.potentials([part], [change], 1e-12, x)[0]) for x in (None, model)
    )
    assert found == pytest.approx(exact, abs=1e-3, rel=0)


def test_the_model_is_symmetric_and_so_has_an_energy():
    builder = PrimitiveBuilder(small_basis(), "bare-coulomb")
    first, second = (large_density(builder.basis, seed) for seed in (0, 1))
    of_first, of_second = builder.potentials(
        [Weighted(TERMS["llll"])], [first, second], 1e-12, COARSE
    )
    scale = abs(first.trace_with(of_first))
    assert second.trace_with(of_first) == pytest.approx(
        first.trace_with(of_second), abs=1e-6 * scale
    )


def test_threads_do_not_change_the_model():
    density = large_density(small_basis())
    one, two = (
        PrimitiveBuilder(small_basis(), "bare-coulomb", threads=x).potentials(
            [EXCHANGE], [density], 1e-6, COARSE
        )[0]
        for x in (1, None)
    )
    assert (one - two).largest < 1e-6 * one.largest


def test_with_symmetry_one_atom_of_a_kind_has_points_and_the_potential_is_symmetric(monkeypatch):
    monkeypatch.setattr(usable_symmetry, "_FEWEST_FUNCTIONS", 0)
    angles = 0.3 + 2 * np.pi / 3 * np.arange(3)
    ring = [("H", (np.cos(x), np.sin(x), 0.3)) for x in angles]
    result = rp.hartree_fock(rp.Molecule([("N", (0, 0, 0)), *ring]), "sto-3g", "bare-coulomb")
    builder = PrimitiveBuilder(result.basis, result.hamiltonian)
    plain = PrimitiveBuilder(result.basis, result.hamiltonian, symmetry=False)
    terms = weighted_terms(result.hamiltonian)
    (found,), (expected,) = (
        x.potentials(terms, [result._density], 1e-9, FINE) for x in (builder, plain)
    )
    assert (found - expected).largest < 1e-4
    (coarse,) = builder.potentials(terms, [result._density], 1e-9, COARSE)
    for member in builder._usable_symmetry.group:
        assert (member.applied(coarse) - coarse).largest < 1e-11
    assert len(builder._usable_symmetry.group) == 6


TIGHT = [(0, 4e7), (0, 3e3), (0, 8.0), (0, 0.3), (1, 2e7), (1, 40.0), (1, 0.4), (2, 2e4), (2, 0.2)]


@pytest.mark.parametrize(
    "atoms", ["Ne 900 0 0; H 900.3 0.5 0.9; He 899 0.8 0", "Ne 0 0 0; H 0 0 1.1"]
)
def test_single_precision_errs_by_no_more_than_screening_does(atoms, monkeypatch):
    """A tight s function times a diffuse d one cancels to a millionth of its Hermite Gaussians."""
    monkeypatch.setattr(usable_symmetry, "_FEWEST_FUNCTIONS", 0)
    molecule = rp.Molecule(atoms, charge=-1)
    basis = rp.Basis(molecule, {"Ne": TIGHT, "default": [(0, 1.5), (0, 0.2), (1, 0.7)]})
    result = rp.hartree_fock(
        molecule, basis, "dirac-coulomb-gaunt", tolerance=1e-4, configuration="closed"
    )

    def built(threshold):
        builder = rp.FockBuilder(basis, result.hamiltonian, threshold=threshold)
        return builder.two_electron(result.density).to_dense(), rp.gradient(
            result, threshold=threshold
        )

    doubles = [built(x) for x in (1e-12, 1e-9)]
    monkeypatch.setattr(precision, "_LARGE_BASIS", 0)
    for threshold, (potential, gradient) in zip((1e-12, 1e-9), doubles, strict=True):
        mixed_potential, mixed_gradient = built(threshold)
        assert 0 < np.abs(mixed_potential - potential).max() < 50 * threshold
        assert 0 < np.abs(mixed_gradient - gradient).max() < 50 * threshold

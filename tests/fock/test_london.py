"""The change of the matrices with a magnetic field, by London orbitals and magnetic balance."""

import numpy as np
import pytest
from helpers import SLOW_LIGHT, relative_error, small_basis, tiny_basis

import relpauli as rp
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.fock.core import metric_matrix
from relpauli.fock.direct import precision
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.fock.term import Weighted
from relpauli.fock.terms import TERMS, weighted_terms
from relpauli.integrals.grids import GridSize, molecular_grid
from relpauli.integrals.rys_kernel import RECORD_SIZE
from relpauli.integrals.values import basis_values
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.pauli import SIGMA

BREIT = rp.Hamiltonian("dirac-coulomb-breit", SLOW_LIGHT)
ORIGIN = np.array([0.3, -0.2, 0.5])
WHOLE_AND_PARTS = ["llll", "llss", "ssss", "gaunt", "gauge", "llss spin-free", "gaunt spin-spin"]


def random_spinors(basis, count):
    real, imaginary = np.random.default_rng(1).normal(size=(2, 4 * basis.size, count))
    return real + 1j * imaginary


@pytest.mark.parametrize("name", WHOLE_AND_PARTS)
def test_an_electron_does_not_repel_itself_in_a_field(name):
    """J and K come from unrelated code, and cancel for one spinor at any field."""
    builder = PrimitiveBuilder(small_basis(), BREIT)
    spinor = random_spinors(builder.basis, 1)
    london = LondonDerivatives(builder, QuaternionMatrix.from_spinors(spinor, "LS"), 0, ORIGIN)
    coulomb, exchange = (
        np.array(
            [
                x @ spinor
                for x in london.two_electron([Weighted(TERMS[name], *weights)], london.density)
            ]
        )
        for weights in ((1, 0), (0, -1))
    )
    assert relative_error(exchange, coulomb) < 1e-11


@pytest.mark.slow  # It compiles a kernel that no other test needs.
def test_the_changed_exchange_is_the_same_in_single_precision(monkeypatch):
    builder = PrimitiveBuilder(tiny_basis(), rp.Hamiltonian("dirac-coulomb", SLOW_LIGHT))
    density = builder.density(random_spinors(builder.basis, 3), time_even=True)
    terms = [x._replace(coulomb=0) for x in weighted_terms(builder.hamiltonian, "llll")]
    exact = LondonDerivatives(builder, density, 0, ORIGIN).two_electron(terms, density)
    monkeypatch.setattr(precision, "_LARGE_BASIS", 0)
    rough = LondonDerivatives(builder, density, 1e-6, ORIGIN).two_electron(terms, density)
    assert 1e-10 < max((x - y).largest for x, y in zip(rough, exact, strict=True)) < 1e-4


def test_the_changed_metric_is_that_of_the_functions_in_a_small_field():
    """The functions are written out on a grid, with their phases and σ·(p + A)."""
    basis = small_basis()
    grid = molecular_grid(basis.molecule, GridSize(70, 0, 41, core=0.2), np.ones(4))
    values, gradients = basis_values(basis, grid.points)
    atoms = np.repeat(basis.shell_atoms, 2 * basis.momenta + 1)
    centres = basis.molecule.positions[atoms]

    def metric(field):
        offsets = grid.points[:, None] - centres
        phases = np.exp(-0.5j * np.einsum("mx,gmx->gm", np.cross(field, centres - ORIGIN), offsets))
        momenta = -1j * gradients + np.cross(field, offsets).mT / 2 * values[:, None]
        large = np.einsum("st,gm->gstm", np.eye(2), phases * values)
        small = np.einsum("xst,gxm->gstm", SIGMA, phases[:, None] * momenta) / (2 * SLOW_LIGHT)
        weights = np.repeat(grid.weights, 2)
        flat = (x.reshape(len(weights), -1) for x in (large, small))
        return np.array([x.conj().T * weights @ x for x in flat])

    builder = PrimitiveBuilder(basis, BREIT)
    changes, _ = LondonDerivatives(builder, metric_matrix(basis, BREIT), 0, ORIGIN).one_electron
    field = np.array([0.5, -0.7, 0.4])
    found = sum((x * change for x, change in zip(field, changes, strict=True)), QuaternionMatrix())
    expected = (metric(1e-4 * field) - metric(-1e-4 * field)) / 2e-4
    assert relative_error(np.array([found.spin_block(x) for x in ("LL", "SS")]), expected) < 1e-5


def test_a_pairs_record_is_as_long_as_its_coefficients_for_three_axes():
    """The kernel reads both at one offset."""
    assert RECORD_SIZE == 3 * 4

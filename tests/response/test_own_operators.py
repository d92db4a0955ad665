"""A user's own operators, and the spinors that excitations start from."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import WATER, random_density, relative_error

import relpauli as rp
from relpauli.response.reference import WholeResponse
from relpauli.response.solver import Response
from relpauli.scf.frame import Spinors
from relpauli.scf.hessian import Rotations
from relpauli.spin.kramers import with_partners
from relpauli.spin.matrices import QuaternionMatrix

HYDRIDE = rp.Molecule("Li 0 0 0; H 0.2 0.5 1.5")
TINY = {"Li": [(0, 6.0), (0, 1.0), (0, 0.08)], "H": [(0, 1.2), (0, 0.2)]}
GAUNT = rp.Hamiltonian("dirac-coulomb-gaunt", 12.0)
PLAIN = rp.Hamiltonian("nonrelativistic")
AXIS = np.array([0.6, -0.48, 0.64])


@cache
def hydride(hamiltonian=GAUNT, contraction=None):
    basis = rp.Basis(HYDRIDE, "STO-3G", contraction) if contraction else TINY
    return rp.hartree_fock(HYDRIDE, basis, hamiltonian, tolerance=1e-9)


def in_field(hamiltonian, field, strength):
    origin = {"gauge_origin": (0, 0, 0)} if field == "magnetic_field" else {}
    return replace(hamiltonian, **{field: strength * AXIS}, **origin)


def slope_of_core(result, field):
    """∂h/∂field along AXIS. A central difference is exact, since h is at most quadratic."""
    up, down = (
        rp.FockBuilder(result.basis, in_field(result.hamiltonian, field, x)).core
        for x in (0.01, -0.01)
    )
    return rp.PauliMatrix.from_dense((up - down).to_dense() / 0.02)


@pytest.mark.parametrize(
    ("hamiltonian", "contraction"), [(GAUNT, None), (GAUNT, "atomic"), (PLAIN, "library")]
)
def test_the_position_gives_the_dipole_and_the_polarisability(hamiltonian, contraction):
    result = hydride(hamiltonian, contraction)
    r = slope_of_core(result, "electric_field")
    electrons = HYDRIDE.nuclear_charges @ HYDRIDE.positions - result.dipole
    assert rp.Properties(result).expectation(r) == pytest.approx(electrons @ AXIS, abs=1e-8)
    found = rp.linear_response(result, r, r, [0, 0.05])
    assert not np.iscomplexobj(found)
    assert relative_error(found, -rp.polarizability(result, [0, 0.05]) @ AXIS @ AXIS) < 1e-7


@pytest.mark.parametrize("field", ["electric_field", "magnetic_field"])
def test_the_static_response_is_the_slope_of_an_expectation_value(field):
    result = hydride(GAUNT, "atomic")
    a = random_density(result.basis.size)
    up, down = (
        rp.Properties(hydride(in_field(GAUNT, field, x), "atomic")).expectation(a)
        for x in (1e-4, -1e-4)
    )
    (found,) = rp.linear_response(result, a, slope_of_core(result, field))
    assert found == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_operators_of_any_time_parity_agree_with_the_whole_matrix():
    """The twin diagonalises F afresh. The solver's negative-energy spinors err by 1e-4 Eh."""
    result = hydride()
    whole = WholeResponse(result)
    a, b = (random_density(result.basis.size, seed) for seed in (1, 2))
    tiny = rp.PauliMatrix.from_dense(1e-18 * (b - b.time_even()).to_dense())
    frequencies = [0.04, -0.04, 0.3]
    for pair, is_complex in [((a, b), True), ((a.time_even(), tiny), True), ((tiny, tiny), False)]:
        found = rp.linear_response(result, *pair, frequencies)
        matrices = list(map(QuaternionMatrix.from_pauli, pair))
        expected = np.array([whole.linear_response(*matrices, x) for x in frequencies])
        assert relative_error(found, expected) < 2e-6 and np.iscomplexobj(found) == is_complex


def test_the_sign_of_the_frequency_follows_from_the_equation_of_motion():
    """ω⟨⟨a; b⟩⟩ → ⟨[a, b]⟩ at large ω."""
    result = hydride(PLAIN, "library")
    a, b = (random_density(result.basis.size, seed) for seed in (1, 2))
    a, b = (rp.PauliMatrix(x.ll, 0 * x.ls, 0 * x.ss) for x in (a, b))
    first, second = (
        result.coefficients.conj().T @ x.to_dense() @ result.coefficients for x in (a, b)
    )
    commutator = (first @ second - second @ first).diagonal() @ result.occupations
    (found,) = rp.linear_response(result, a, b, [5000.0])
    assert 5000 * found.imag == pytest.approx(commutator.imag, rel=1e-4)


def test_the_hessian_without_time_reversal_is_the_same():
    result = hydride()
    response = Response(result, "test", 1, {})
    paired, level = response.rotations, response.level
    occupied = Spinors(result.orbital_energies[:4], result.coefficients[:, :4])
    general = Rotations(occupied, paired.virtual, "LS")
    vectors = np.random.default_rng(0).normal(size=(2, 1, paired.size))
    even, odd = (with_partners(paired.matrix(x[0])) / 2**0.5 for x in vectors)
    x = general.packed(even + 1j * odd)
    (image,) = replace(response.hessian, rotations=general).products([x[None]], level, False)
    expected = np.vdot(vectors, response.hessian.products(vectors, level, False))
    assert x @ image[0] == pytest.approx(2 * expected, rel=1e-9)


def test_a_bad_operator_is_refused_by_name():
    result = hydride(PLAIN, "library")
    good = rp.FockBuilder(result.basis, PLAIN).metric
    for bad, message in [
        (good.to_dense(), "must be a PauliMatrix"),
        (random_density(result.basis.uncontracted.size), f"N = {result.basis.size} functions"),
        (replace(good, ll=np.triu(good.ll)), "not Hermitian"),
        (replace(good, ll=np.nan * good.ll), "not finite"),
        (replace(good, ss=good.ll), "no small component"),
    ]:
        with pytest.raises(rp.InputError, match=message):
            rp.Properties(result).expectation(bad)
        with pytest.raises(rp.InputError, match=message):
            rp.linear_response(result, good, bad)
    assert abs(rp.linear_response(result, good, good - good)[0]) == 0


def test_a_pole_is_warned_of_at_the_users_line():
    result = hydride()
    found = rp.excitations(result, 4)
    r = slope_of_core(result, "electric_field")
    with pytest.warns(UserWarning, match="near a pole") as caught:
        rp.linear_response(result, r, r, [found.energies[3] - 1e-3])
    assert caught[0].filename == __file__


def test_the_occupied_spinors_may_be_a_list_or_a_name(tmp_path):
    result = rp.hartree_fock(rp.Molecule(WATER), "STO-3G", PLAIN)
    for choice, same in [("O 1s", range(2)), ("valence", range(2, 10)), ([5, 4], range(4, 6))]:
        found, expected = (rp.excitations(result, 1, occupied=x) for x in (choice, same))
        assert found.energies == pytest.approx(expected.energies, abs=1e-9)
    found = rp.excitations(result, 1, occupied=[0, 1, 2, 3], checkpoint=tmp_path / "work")
    assert found.leading_pairs[0][0].occupied == 2
    assert rp.excitations(result, 1, occupied=[0, 1, 4, 5]).leading_pairs[0][0].occupied == 4
    with pytest.raises(
        rp.InputError, match=r"another state or task \(excitations from spinors 1 to 4\)"
    ):
        rp.excitations(result, 1, occupied=[0, 1, 4, 5], checkpoint=tmp_path / "work")


def test_a_high_frequency_leaves_the_others_in_a_contracted_basis_alone():
    result = hydride(GAUNT, "atomic")
    r = slope_of_core(result, "electric_field")
    alone, first = (rp.linear_response(result, r, r, x)[0] for x in ([0], [0, 3]))
    assert first == pytest.approx(alone, rel=1e-7)

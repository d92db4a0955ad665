"""Free atoms on disk."""

import os

import pytest

import relpauli as rp
from relpauli.runtime import cache
from relpauli.states import atomic_balance, guess

SHELLS = {"default": [(0, 9.0), (0, 3.0), (0, 0.9), (0, 0.3)]}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_cache_root", lambda: tmp_path)
    return tmp_path / "atoms"


def energy(atoms="He 0 0 0; He 0 0 1", shells=SHELLS, hamiltonian="dirac-coulomb", **molecule):
    """As in a new process, with a contraction, whose energy depends on the stored atoms."""
    guess._free_atom.cache_clear()
    atomic_balance._radial_coefficients.cache_clear()
    basis = rp.Basis(rp.Molecule(atoms, **molecule), shells, "atomic")
    return rp.hartree_fock(basis.molecule, basis, hamiltonian).energy


def test_a_second_run_solves_no_atom(folder, monkeypatch):
    first = energy()
    monkeypatch.delattr(guess, "converge_spherical")
    monkeypatch.delattr(atomic_balance, "converge_spherical")
    assert energy() == first


def test_a_damaged_or_foreign_entry_is_a_miss(folder):
    expected = energy()
    one, other = folder.iterdir()
    for content in (b"", one.read_bytes()[:-9] + bytes(9 * [1]), other.read_bytes()):
        one.write_bytes(content)
        assert energy() == expected
        assert one.read_bytes() != content


def test_each_nucleus_basis_and_hamiltonian_has_its_own_entries(folder):
    energy()
    energy(atoms="H 0 0 0; H 0 0 1")
    energy(nucleus="point")
    energy(shells={"He": [(0, 9.000000001), *SHELLS["default"][1:]]})
    energy(hamiltonian=rp.Hamiltonian("dirac-coulomb", 137))
    assert len(list(folder.iterdir())) == 10


def test_only_the_newest_are_kept(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ATOMS", 2)
    for k in range(3):
        cache.kept_on_disk((k,), lambda: "old")
        for file in folder.iterdir():
            os.utime(file, (0, file.stat().st_mtime - 10))
    assert [cache.kept_on_disk((k,), lambda: "new") for k in (2, 1, 0)] == ["old", "old", "new"]

"""Ghosts, isotopes and names in the labels of atoms."""

import re
from pathlib import Path

import pytest

import relpauli as rp
from relpauli.system.elements import MASS_NUMBERS
from relpauli.system.molecule import molecule_from_atoms, moved_to

WAVENUMBERS = 219474.6313632  # cm⁻¹ in one hartree, CODATA 2018
GHOSTS = "@He ghost-He GHOST_he ghostHe X-He x_He He: He-Bq he-bq He(Gh) Gh(He) He.Gh bqHe @2"


@pytest.mark.parametrize("label", [*GHOSTS.split(), "He :", "He-Bq(Fragment=2)", "Gh(He_a)"])
def test_each_program_s_ghost_is_a_ghost(label, tmp_path):
    (tmp_path / "pair.xyz").write_text(f"2\n\nHe 0 0 0\n{label} 0 0 3\n")
    for molecule in (
        rp.Molecule(f"He 0 0 0; {label} 0 0 3"),
        rp.Molecule.from_file(tmp_path / "pair.xyz"),
    ):
        assert [(x.symbol, x.ghost) for x in molecule.atoms] == [("He", False), ("He", True)]
        assert molecule.electrons == 2


@pytest.mark.parametrize(
    ("label", "symbol", "mass_number", "name"),
    [
        ("D", "H", 2, ""),
        ("t", "H", 3, ""),
        ("D1", "H", 2, "D1"),
        ("H(Iso=2)", "H", 2, ""),
        ("h2(iso = 2.0141, Fragment=1)", "H", 2, "H2"),
        ("H@2.014", "H", 2, ""),
        ("C (Iso=13)", "C", 13, ""),
        ("C13", "C", 12, "C13"),
        ("h_b", "H", 1, "H_b"),
        ("C1'", "C", 12, "C1'"),
        ("C(2)", "C", 12, "C(2)"),
        ("Xe1", "Xe", 132, "Xe1"),
        ("Dy", "Dy", 164, ""),
    ],
)
def test_a_label_speaks_for_its_own_atom_alone(label, symbol, mass_number, name):
    first, second = rp.Molecule(f"{label} 0 0 0; {symbol} 0 0 1").atoms
    assert (first.symbol, first.mass_number, first.name) == (symbol, mass_number, name)
    assert not first.ghost
    assert second.mass_number == MASS_NUMBERS[symbol]


@pytest.mark.parametrize(
    "label",
    [
        "Cl-",
        "O2-",
        "Na+",
        "C-13",
        "13C",
        "2H",
        "H-X",
        "H*",
        "H:1",
        "H_ghost",
        "He(Bq)",
        "O(Znuc=7)",
        "H(Iso=1.5)",
        "D(Iso=3)",
        "C(Iso=2)",
        "Bq",
        "X",
    ],
)
def test_a_mark_that_could_mean_something_else_is_refused(label):
    with pytest.raises(rp.InputError):
        rp.Molecule(f"{label} 0 0 0")


def mass_numbers(molecule):
    return [atom.mass_number for atom in molecule.atoms]


def test_a_label_comes_before_a_name_and_a_name_before_an_element():
    molecule = rp.Molecule("H 0 0 0; H_a 0 0 1; D 0 0 2", mass_numbers={"h_A": 1, "H": 3})
    assert mass_numbers(molecule) == [3, 1, 2]
    with pytest.raises(rp.InputError, match="names H, but its label gives another isotope"):
        rp.Molecule("D", mass_numbers={"H": 3})
    with pytest.raises(rp.InputError, match="names H2, which is not in the molecule"):
        rp.Molecule("H1", mass_numbers={"H2": 2})


@pytest.mark.parametrize("nucleus", ["gaussian", "point"])
def test_a_moved_molecule_keeps_each_atom_s_isotope_and_name(nucleus):
    molecule = rp.Molecule("H_a 0 0 0; D 0 0 1", nucleus=nucleus)
    for copy in (
        moved_to(molecule, 2 * molecule.positions),
        molecule_from_atoms(molecule.atoms, 1, nucleus),
    ):
        assert mass_numbers(copy) == [1, 2]
        assert [atom.name for atom in copy.atoms] == ["H_a", ""]


def test_a_ghost_may_stand_on_an_atom():
    molecule = rp.Molecule("@Ne 0 0 0; He 0 0 0; Li 0 0 2; @H 0 0 2", unit="bohr")
    assert molecule.nuclear_repulsion == 2 * 3 / 2
    with pytest.raises(rp.InputError, match=r"Atoms 2 \(H\) and 3 \(H\) are at the same place"):
        rp.Molecule("@H 0 0 0; H 0 0 0; H 0 0 0")


def test_deuterium_fluoride_vibrates_with_the_mass_of_deuterium():
    molecule = rp.Molecule("F 0 0 0; H(Iso=2) 0 0 0.92")
    modes = rp.vibrations(rp.hartree_fock(molecule, "6-31G", "nonrelativistic"))
    assert WAVENUMBERS * modes.frequencies == pytest.approx([2952.3], abs=0.05)


def test_the_manual_lists_every_isotope_that_differs_from_pyscf_s():
    theirs = pytest.importorskip("pyscf.data.elements").ISOTOPE_MAIN
    differing = {
        symbol: (ours, theirs[z])
        for z, (symbol, ours) in enumerate(MASS_NUMBERS.items(), start=1)
        if theirs[z] not in (0, ours)
    }
    page = (Path(__file__).parents[1] / "docs/molecules.md").read_text(encoding="utf-8")
    header, ours, pyscf = (
        re.search(rf"^\| {row} \|(.*)\|$", page, re.M)[1].replace("|", " ").split()
        for row in ("Default in", "relpauli", "PySCF")
    )
    listed = zip(map(int, ours), map(int, pyscf), strict=True)
    assert dict(zip(header, listed, strict=True)) == differing
    assert [z for z in range(1, 119) if theirs[z] == 0] == list(range(110, 119))

"""Ghosts, isotopes and names in the labels of atoms."""

import json
import re
from pathlib import Path

import pytest
from scipy.constants import value

import relpauli as rp
from relpauli.cli.main import main
from relpauli.system.elements import MASS_NUMBERS
from relpauli.system.molecule import molecule_from_atoms, moved_to
from relpauli.system.nuclear_moments import observed_nucleus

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
    page = (Path(__file__).parents[2] / "docs/molecules.md").read_text(encoding="utf-8")
    header, ours, pyscf = (
        re.search(rf"^\| {row} \|(.*)\|$", page, re.M)[1].replace("|", " ").split()
        for row in ("Default in", "relpauli", "PySCF")
    )
    listed = zip(map(int, ours), map(int, pyscf), strict=True)
    assert dict(zip(header, listed, strict=True)) == differing
    assert [z for z in range(1, 119) if theirs[z] == 0] == list(range(110, 119))


@pytest.mark.parametrize(
    ("label", "mass_numbers", "name", "g_factor"),
    [
        ("N", None, "15N", -0.5664),
        ("N(Iso=14)", None, "14N", 0.4038),
        ("N", {"N": 14}, "14N", 0.4038),
        ("D", None, "2H", 0.8574),
        ("T", None, "3H", 5.958),
        ("Cl", {"Cl": 37}, "37Cl", 0.4561),
        ("C", None, "13C", 1.4048),
        ("C(Iso=12)", None, "12C", 0),
        ("F(Iso=18)", None, "18F", None),
    ],
)
def test_nmr_observes_the_isotope_that_is_named(label, mass_numbers, name, g_factor):
    (atom,) = rp.Molecule(label, mass_numbers=mass_numbers).atoms
    assert observed_nucleus(atom) == (name, pytest.approx(g_factor, abs=1e-4))


def test_a_coupling_is_for_the_named_isotopes_even_from_a_checkpoint(tmp_path, monkeypatch, capsys):
    def printed(*more):
        command = "run in.xyz --basis STO-3G --hamiltonian nonrelativistic --nucleus point"
        assert main([*command.split(), "--spin-couplings", *more]) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    Path("in.xyz").write_text("H1 0 0 0\nH2 0 0 0.74\nHe 0 1.5 0\n")
    usual = json.loads(printed("--json"))["spin_couplings"]
    named = ["--checkpoint", "x.h5", "--mass-numbers", "H1=3", "He=4"]
    found = json.loads(printed("--json", *named))["spin_couplings"]
    assert (usual["isotopes"], found["isotopes"]) == (["1H", "1H", "3He"], ["3H", "1H", "4He"])
    ratio = value("triton to proton mag. mom. ratio")
    assert found["hertz"][0][1] == pytest.approx(ratio * usual["hertz"][0][1], rel=1e-5)
    assert found["hertz"][0][2] is None
    assert "4He has no spin" in printed(*named)


def test_a_basis_for_the_common_isotope_leaves_the_others_alone():
    molecule = rp.Molecule("H 0 0 0; D 0 0 0.74")
    basis = rp.Basis(molecule, {"H(Iso=1)": "6-31G", "default": "STO-3G"})
    assert [len(x) for x in basis.primitives] == [4, 3]

"""Geometries and basis sets as people save them."""

import basis_set_exchange as bse
import numpy as np
import pytest
from helpers import WATER
from hypothesis import given, settings
from hypothesis import strategies as st

import relpauli as rp
from relpauli.constants import ANGSTROM_PER_BOHR
from relpauli.elements import SYMBOLS

CLEAN = rp.Molecule(WATER)
ROWS = [entry.split() for entry in WATER.split(";")]


def atom_lines(form="{} {} {} {}", labels="OHH", number=str):
    rows = zip(labels, ROWS, strict=True)
    return "".join(form.format(label, *map(number, row[1:])) + "\n" for label, row in rows)


XYZ = "3\nwater\n" + atom_lines()
GEOMETRIES = {
    "windows": XYZ.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": XYZ.replace("\n", "\r"),
    "utf-16": XYZ.encode("utf-16"),
    "utf-16 without a mark": XYZ.encode("utf-16-be"),
    "latin-1 comment": XYZ.replace("water", "0.96 Å, 104°").encode("latin-1"),
    "blank comment": XYZ.replace("water", ""),
    "number as comment": XYZ.replace("water", "7"),
    "no header": atom_lines(),
    "labels": "3\n\n" + atom_lines(labels=["o1", "H2", "h_b"]),
    "atomic numbers": "3\n\n" + atom_lines(labels="811"),
    "extra columns and lines": "3\n\n"
    + atom_lines("{}\t{}\t{}\t{}\t0.25")
    + "1601.2 3810.5 3915\nO\n",
    "commas": "3\n\n" + atom_lines("{},{},{},{}"),
    "decimal commas": "3\n\n" + atom_lines("{};{};{};{}").replace(".", ","),
    "typography": XYZ.replace("-", "−").replace(" ", "\u00a0"),
    "fortran": "3\n\n" + atom_lines(number=lambda x: f"{float(x):.4E}".replace("E", "D")),
    "bohr": "3 bohr\n\n" + atom_lines(number=lambda x: float(x) / ANGSTROM_PER_BOHR),
    "extended": '3\nProperties=species:S:1:q:R:1:pos:R:3 pbc="F F F"\n'
    + atom_lines("{} 0.5 {} {} {}"),
}
FAULTY_GEOMETRIES = {
    "line 1: the count is 2, but 3 atom lines": XYZ.replace("3", "2", 1),
    "line 1: the count is 4, but 3 atom lines": XYZ.replace("3", "4", 1),
    "line 6: the count is 3, but 1 atom lines": XYZ + "3\ncut short\nO 0 0 0\n",
    "line 4: '0.7S72' is not a finite number": XYZ.replace("0.7572", "0.7S72", 1),
    "Atoms 2 .* and 3 .* are at the same place": XYZ.replace("-0.7572", "0.7572"),
    "line 2: the structure is periodic": XYZ.replace("water", 'pbc="T T T"'),
    "holds no atoms": "\n\n",
}


def saved(folder, content, name="input.xyz"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("kind", GEOMETRIES)
def test_geometry_is_read(kind, tmp_path):
    molecule = rp.Molecule.from_file(saved(tmp_path, GEOMETRIES[kind]))
    assert [atom.symbol for atom in molecule.atoms] == ["O", "H", "H"]
    np.testing.assert_allclose(molecule.positions, CLEAN.positions, atol=1e-14)


@pytest.mark.parametrize("message", FAULTY_GEOMETRIES)
def test_faulty_geometry_is_refused_with_file_and_cause(message, tmp_path):
    with pytest.raises(rp.InputError, match=f"input.xyz.*{message}"):
        rp.Molecule.from_file(saved(tmp_path, FAULTY_GEOMETRIES[message]))


def test_the_last_frame_is_used_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="frame 2"):
        molecule = rp.Molecule.from_file(saved(tmp_path, XYZ.replace("0.1173", "0.2") + XYZ))
    assert molecule == CLEAN


def test_a_unit_that_contradicts_the_file_is_refused(tmp_path):
    with pytest.raises(rp.InputError, match="says that it is in bohr"):
        rp.Molecule.from_file(saved(tmp_path, GEOMETRIES["bohr"]), unit="angstrom")


def basis_text(file_format, elements="H,O", name="6-31G"):
    return bse.get_basis(name, elements=elements, fmt=file_format, header=False)


@pytest.mark.parametrize("file_format", ["nwchem", "gaussian94", "turbomole", "json", "pasted"])
def test_basis_file_is_read_whatever_its_name(file_format, tmp_path):
    if file_format == "pasted":
        text = "\r\n".join(basis_text("nwchem").lower().strip().splitlines()[1:-1])
    else:
        text = basis_text(file_format)
    assert rp.Basis(CLEAN, saved(tmp_path, text, "basis")) == rp.Basis(CLEAN, "6-31G")


def test_basis_file_without_an_element_or_with_a_core_potential_is_refused(tmp_path):
    with pytest.raises(rp.InputError, match=r"h\.nw has no functions for O"):
        rp.Basis(CLEAN, saved(tmp_path, basis_text("nwchem", "H"), "h.nw"))
    with pytest.raises(rp.InputError, match="effective core potential for Xe"):
        rp.Basis(
            rp.Molecule("Xe"), saved(tmp_path, basis_text("nwchem", "Xe", "def2-SVP"), "xe.nw")
        )


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("dyall.v2z", "dyall-v2z"),
        ("DYALL-V2Z", "dyall-v2z"),
        ("ccpvdz", "cc-pVDZ"),
        ("ANO_RCC", "ANO-RCC"),
    ],
)
def test_spellings_of_a_basis_name(spelling, name):
    assert rp.Basis(CLEAN, spelling) == rp.Basis(CLEAN, name)


def test_shells_are_sorted_and_repeats_merged():
    basis = rp.Basis(rp.Molecule("H"), {"h": [(1, 2.0), (0, 1.0), (0, 3.0), (0, 1.0)]})
    assert basis.primitives == (((0, 3.0), (0, 1.0), (1, 2.0)),)
    assert basis.size == 5


def test_the_symbols_match_another_periodic_table():
    assert [bse.lut.element_Z_from_sym(symbol) for symbol in SYMBOLS] == list(range(1, 119))


def damaged(text):
    """Any bytes, or the text with a stretch of it replaced."""
    data, pieces = (
        text.encode(),
        st.binary(max_size=6) | st.text("0-9.eD,;# \n", max_size=6).map(str.encode),
    )
    edits = st.tuples(st.integers(0, len(data)), st.integers(0, 12), pieces)
    return st.binary() | edits.map(lambda e: data[: e[0]] + e[2] + data[e[0] + e[1] :])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=300)
@given(damaged(XYZ) | damaged(GEOMETRIES["extended"]))
def test_any_bytes_give_a_molecule_or_an_input_error(tmp_path_factory, data):
    try:
        molecule = rp.Molecule.from_file(saved(tmp_path_factory.getbasetemp(), data))
    except rp.InputError as error:
        assert "input.xyz" in str(error)
    else:
        assert np.all(np.isfinite(molecule.positions))


@settings(max_examples=100)
@given(damaged(basis_text("nwchem")) | damaged(basis_text("gaussian94")))
def test_any_bytes_give_a_basis_or_an_input_error(tmp_path_factory, data):
    try:
        basis = rp.Basis(CLEAN, saved(tmp_path_factory.getbasetemp(), data, "basis"))
    except rp.InputError as error:
        assert str(error)
    else:
        assert np.all(basis.exponents > 0)


@pytest.mark.parametrize(
    "text",
    ["H S\n 2 1\n", "BASIS\nH S\n 2e0 1.0\nEND\n", "H 0\nS 1 1.00\n 2 1\n****\n"],
)
def test_a_basis_may_be_typed_without_decimal_points(text, tmp_path):
    (tmp_path / "typed").write_text(text)
    assert rp.Basis(rp.Molecule("H"), tmp_path / "typed").primitives == (((0, 2.0),),)


def test_a_set_with_core_potentials_serves_its_light_elements():
    assert rp.Basis(CLEAN, "def2-SVP").size == (7 + 4 * 3 + 5) + 2 * (4 + 3)

"""Each mistake is named, and before any integral is computed."""

import pytest

import relpauli as rp
from relpauli.integrals import obara_saika

H2 = "H 0 0 0; H 0 0 0.74"


def run(atoms=H2, basis="sto-3g", hamiltonian="dirac-coulomb", charge=0, **options):
    return rp.hartree_fock(rp.Molecule(atoms, charge), basis, hamiltonian, **options)


MISTAKES = {
    "Unknown element 'Xx'": lambda: rp.Molecule("Xx 0 0 0"),
    "Unknown element '119'": lambda: rp.Molecule([(119, (0, 0, 0))]),
    "Atom 2: expected an element and three coordinates": lambda: rp.Molecule("H 0 0 0; H 0 0"),
    "Atom 1: expected an element and three coordinates, found 'H 0 0 0 H": lambda: rp.Molecule(
        "H 0 0 0 H 0 0 1"
    ),
    "'nan' is not a finite number": lambda: rp.Molecule("H 0 0 nan"),
    "must be \\(element, \\(x, y, z\\)\\)": lambda: rp.Molecule([("H", 0, 0, 0)]),
    "has no atoms": lambda: rp.Molecule(" "),
    "Atoms 1 \\(H\\) and 3 \\(O\\) are at the same place": lambda: rp.Molecule(
        "H 0 0 0; H 0 0 1; O 0 0 0"
    ),
    "leaves -1 electrons": lambda: rp.Molecule("H", 2),
    "charge must be a whole number": lambda: rp.Molecule("H", 0.5),
    "Unknown unit 'nm'": lambda: rp.Molecule("H", unit="nm"),
    "Did you mean gaussian": lambda: rp.Molecule("H", nucleus="gausian"),
    "names Nd, which is not in the molecule": lambda: rp.Molecule("H", mass_numbers={"Nd": 144}),
    "no effect on point nuclei": lambda: rp.Molecule("H", nucleus="point", mass_numbers={"H": 2}),
    "Did you mean dirac-coulomb": lambda: run(hamiltonian="dirac-colomb"),
    "speed of light must be from": lambda: rp.Hamiltonian("dirac-coulomb", 0),
    "no effect on the nonrelativistic": lambda: rp.Hamiltonian("nonrelativistic", 100),
    "Z ≥ c": lambda: rp.hartree_fock(
        rp.Molecule("Ne", nucleus="point"), "sto-3g", rp.Hamiltonian("bare-coulomb", 10)
    ),
    "Did you mean dyall-v2z": lambda: run(basis="dyal-v2z"),
    "effective core potential for Xe.*dyall": lambda: run("Xe", "def2-SVP"),
    "cc-pVDZ has no functions for K. Sets that do: dyall": lambda: run("K", "cc-pVDZ"),
    "auxiliary set": lambda: run(basis="cc-pVDZ-RIFIT"),
    "Cannot read missing/basis.nw": lambda: run(basis="missing/basis.nw"),
    "no entry for H": lambda: run(basis={"O": "sto-3g"}),
    "l = 7": lambda: run(basis={"H": [(7, 1.0)]}),
    "exponent -1 of H": lambda: run(basis={"H": [(0, -1.0)]}),
    "10 electrons do not fit in the 2 spinors": lambda: run("Ne", {"Ne": [(0, 1.0)]}),
    "made for another molecule": lambda: run(basis=rp.Basis(rp.Molecule("He"), "sto-3g")),
    "must be a Molecule": lambda: rp.hartree_fock(H2, "sto-3g"),
    "nonrelativistic Hamiltonian alone": lambda: run(multiplicity=3),
    "cannot have multiplicity 2": lambda: run(hamiltonian="nonrelativistic", multiplicity=2),
    "Unknown algorithm": lambda: run(algorithm="fast"),
    "threshold must be at least 0": lambda: run(threshold=-1),
    "tolerance must be positive": lambda: run(tolerance=0),
    "threads must be at least 1": lambda: run(threads=0),
    "max_iterations must be at least 1": lambda: run(max_iterations=0),
    "callback must be a function": lambda: run(callback=True),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_before_any_integral(message, monkeypatch):
    monkeypatch.setattr(
        obara_saika, "pair_product", lambda *_: pytest.fail("An integral was computed.")
    )
    with pytest.raises(rp.InputError, match=message):
        MISTAKES[message]()

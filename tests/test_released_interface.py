"""Every name, parameter, flag and JSON key of a release is still there.

data/released.json is what `interface` gave for commit 641be29. Add to it at each release.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import relpauli as rp
from relpauli.cli.main import main

DATA = Path(__file__).parent / "data"
COMMANDS = ("run", "scan", "optimize", "cube", "fcidump", "plot", "qcschema")
WHOLE_MODULES = ("relpauli.integrals.rys", "relpauli.integrals.one_electron")


def resolved(name):
    module, _, rest = name.partition(":")
    found = import_module(module)
    for part in rest.split("."):
        if dataclasses.is_dataclass(found) and part in found.__dataclass_fields__:
            return None
        found = getattr(found, part)
    return found


def parameters(thing):
    """Each as [name, whether it may be given by position, its default]."""
    if not callable(thing):
        return []
    try:
        found = inspect.signature(thing).parameters.values()
    except ValueError:
        return []
    return [
        [x.name, x.kind is x.POSITIONAL_OR_KEYWORD, "" if x.default is x.empty else repr(x.default)]
        for x in found
        if not x.name.startswith("_")
    ]


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(list(arguments))
    return output.getvalue()


def public_names():
    modules = ("relpauli", "relpauli.integrals", "relpauli.testing")
    names = [f"{module}:{name}" for module in modules for name in import_module(module).__all__]
    for module in WHOLE_MODULES:
        members = inspect.getmembers(import_module(module), inspect.isfunction)
        names += [f"{module}:{n}" for n, x in members if x.__module__ == module and n[0] != "_"]
    integrals = ("overlap", "kinetic", "multipole", "nuclear_potential", "electron_repulsion")
    names += [f"relpauli.integrals.obara_saika:{name}" for name in integrals]
    for name in [x for x in names if inspect.isclass(resolved(x))]:
        members = [*vars(resolved(name)), *getattr(resolved(name), "__dataclass_fields__", ())]
        names += [f"{name}.{member}" for member in members if not member.startswith("_")]
    return sorted({*names, "relpauli.ase:Relpauli"})


def interface():
    result = json.loads(printed("run", "He", "--basis", "sto-3g", "--properties", "--json"))
    return {
        "names": {name: parameters(resolved(name)) for name in public_names()},
        "flags": {x: sorted(set(re.findall("--[a-z-]+[a-z]", printed(x, "-h")))) for x in COMMANDS},
        "keys": {x: list(result.get(x, result)) for x in ("run", "energy_terms", "properties")},
    }


@pytest.fixture(scope="module")
def released():
    return json.loads((DATA / "released.json").read_text())


@pytest.fixture(scope="module")
def current():
    return interface()


# These had a fixed default. It is now None, which chooses one to suit the input.
WIDENED_DEFAULTS = {
    ("relpauli:Molecule.from_file", "charge"),
    ("relpauli:hartree_fock", "threshold"),
    ("relpauli:hartree_fock", "tolerance"),
    ("relpauli:gradient", "threshold"),
    ("relpauli:optimize", "hamiltonian"),
    ("relpauli:scan", "hamiltonian"),
}


def test_released_names_keep_their_parameters_their_order_and_their_defaults(released, current):
    for name, old in released["names"].items():
        new = current["names"][name]
        old_order, new_order = ([x for x, positional, _ in y if positional] for y in (old, new))
        assert new_order[: len(old_order)] == old_order, name
        defaults = {parameter: default for parameter, _, default in new}
        for parameter, _, default in old:
            kept = defaults.pop(parameter) == default or not default
            assert kept or (name, parameter) in WIDENED_DEFAULTS, (name, parameter)
        assert all(defaults.values()), f"{name} has a new parameter with no default"


@pytest.mark.parametrize("kind", ["flags", "keys"])
def test_released_flags_and_json_keys_remain(kind, released, current):
    for place, old in released[kind].items():
        assert set(old) <= set(current[kind][place]), place


def test_a_stopped_run_of_format_1_with_all_its_spinors_resumes(tmp_path):
    """Its energy is the one that the release went on to."""
    path = tmp_path / "run.h5"
    path.write_bytes((DATA / "checkpoint-1-unfinished.h5").read_bytes())
    stored = rp.load(path)
    assert not stored.converged
    assert len(stored.occupations) == 2 * stored.basis.size
    resumed = rp.hartree_fock(stored.molecule, stored.basis, stored.hamiltonian, checkpoint=path)
    # The stored energy had lagging terms, so find that of the stored spinors anew.
    builder = rp.FockBuilder(stored.basis, stored.hamiltonian)
    half_fock = builder.core.to_dense() + builder.two_electron(stored.density).to_dense() / 2
    start = np.vdot(stored.density.to_dense(), half_fock).real + stored.molecule.nuclear_repulsion
    assert resumed.history[0].energy == pytest.approx(start, abs=1e-9, rel=0)
    assert resumed.energy == pytest.approx(-3.88948329368, abs=1e-9, rel=0)

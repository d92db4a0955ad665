"""Grimme's dispersion corrections, from the packages of their authors."""

from importlib.util import find_spec

import numpy as np

from relpauli.arrays import RealArray
from relpauli.errors import InputError, checked_choice
from relpauli.system.molecule import Molecule

_PACKAGES = {"d3bj": "dftd3", "d3zero": "dftd3", "d4": "dftd4"}
# Beyond lawrencium neither model has reference data.
_HEAVIEST = 103


def checked_dispersion(name: object, functional: str) -> str:
    """The name in lower case, if that correction can be had."""
    name = checked_choice("dispersion", name, _PACKAGES)
    if functional == "lda":
        raise InputError(f"The {name} dispersion correction has no parameters for lda.")
    return name


def dispersion_energy_and_gradient(
    name: str, functional: str, molecule: Molecule
) -> tuple[float, RealArray]:
    """Ghosts take no part. D4 has its three-body term and D3 has none, as is usual."""
    if find_spec(_PACKAGES[name]) is None:
        raise InputError(f'Dispersion needs {_PACKAGES[name]}: pip install ".[dispersion]".')
    is_real = molecule.nuclear_charges > 0
    numbers = molecule.nuclear_charges[is_real].astype(int)
    positions = molecule.positions[is_real]
    gradient = np.zeros((len(is_real), 3))
    if len(numbers) < 2:
        return 0.0, gradient
    if numbers.max() > _HEAVIEST:
        raise InputError(f"The {name} dispersion correction has no data beyond Z = {_HEAVIEST}.")
    if name == "d4":
        from dftd4 import interface as d4

        model = d4.DispersionModel(numbers, positions, molecule.charge)
        found = model.get_dispersion(d4.DampingParam(method=functional), grad=True)
    else:
        from dftd3 import interface as d3

        damping = d3.RationalDampingParam if name == "d3bj" else d3.ZeroDampingParam
        model = d3.DispersionModel(numbers, positions)
        found = model.get_dispersion(damping(method=functional, atm=False), grad=True)
    gradient[is_real] = found["gradient"]
    return float(found["energy"]), gradient

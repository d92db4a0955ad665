"""Grimme's dispersion corrections, from the packages of their authors."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.energy.term import NuclearTerm, OptionalTerm
from relpauli.energy.xc.libxc import PREFIX
from relpauli.errors import InputError
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.system.molecule import Molecule

_PACKAGES = {"d3bj": "dftd3", "d3zero": "dftd3", "d4": "dftd4"}
# QCEngine's other names for the same three. D3 with no damping named is the original, zero damping.
_SPELLINGS = {
    "d3bj": ("d3(bj)", "d3bj2b"),
    "d3zero": ("d3", "d32b", "d3zero2b"),
    "d4": ("d4bj", "d4(bj)", "d4bjeeqatm", "d4(bj,eeq)atm"),
}
# The atomic numbers for which each package has no reference data.
_WITHOUT_DATA = {"dftd3": range(104, 119), "dftd4": range(104, 112)}


class Dispersion(NuclearTerm, OptionalTerm):
    name = "dispersion"
    needs_functional = True
    keeps_symmetry = True

    def __init__(self, value: str, builder: Any, functional: str | None) -> None:
        assert functional is not None
        self.energy, self._gradient = dispersion_energy_and_gradient(
            value, functional, builder.basis.molecule
        )

    @classmethod
    def checked(cls, value: Any, molecule: Molecule, functional: str | None) -> str:
        name = dispersion_name(value)
        assert functional is not None
        _damping(name, functional)
        return name

    @classmethod
    def description(cls, value: str) -> str:
        return value.upper()

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        return self._gradient

    def field_gradients(self, density: QuaternionMatrix) -> RealArray:
        return np.zeros((len(self._gradient), 3, 3))


def dispersion_name(spelling: object) -> str:
    for name, others in _SPELLINGS.items():
        if isinstance(spelling, str) and spelling.lower() in (name, *others):
            return name
    # No "did you mean": the nearest spelling would name a different correction.
    raise InputError(f"Unknown dispersion {spelling!r}. Choose from {', '.join(_SPELLINGS)}.")


def dispersion_energy_and_gradient(
    name: str, functional: str, molecule: Molecule
) -> tuple[float, RealArray]:
    """Ghost atoms are left out. D4 includes the three-body term and D3 does not, as is usual."""
    damping = _damping(name, functional)
    is_real = molecule.nuclear_charges > 0
    numbers = molecule.nuclear_charges[is_real].astype(int)
    positions = molecule.positions[is_real]
    gradient = np.zeros((len(is_real), 3))
    if len(numbers) < 2:
        return 0.0, gradient
    gap = _WITHOUT_DATA[_PACKAGES[name]]
    if np.isin(numbers, gap).any():
        raise InputError(
            f"The {name} dispersion correction has no data for Z = {gap[0]} to {gap[-1]}."
        )
    if name == "d4":
        from dftd4.interface import DispersionModel

        model = DispersionModel(numbers, positions, molecule.charge)
    else:
        from dftd3.interface import DispersionModel

        model = DispersionModel(numbers, positions)
    found = model.get_dispersion(damping, grad=True)
    gradient[is_real] = found["gradient"]
    return float(found["energy"]), gradient


def _damping(name: str, functional: str) -> Any:
    """The package's parameters for this functional."""
    refusal = InputError(f"The {name} dispersion correction has no parameters for {functional}.")
    # The packages' "wb97x" is for the refitted ωB97X-V and ωB97X-D3. Only D4 has the original too.
    if functional == "lda" or (functional == "wb97x" and name != "d4"):
        raise refusal
    if find_spec(_PACKAGES[name]) is None:
        raise InputError(f'Dispersion needs {_PACKAGES[name]}: pip install ".[dispersion]".')
    method = "wb97x-2008" if functional == "wb97x" else functional
    method = method.removeprefix(PREFIX).replace("+", ":")
    try:
        if name == "d4":
            from dftd4.interface import DampingParam

            return DampingParam(method=method)
        from dftd3.interface import RationalDampingParam, ZeroDampingParam

        kind = RationalDampingParam if name == "d3bj" else ZeroDampingParam
        return kind(method=method, atm=False)
    except RuntimeError:
        raise refusal from None

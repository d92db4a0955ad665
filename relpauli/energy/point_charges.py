"""Fixed point charges around the molecule, for a crystal field or QM/MM embedding.

    E = Σ_A Z_A φ(R_A) − ∫ ρ φ,        φ(r) = Σ_k q_k / |r − R_k|.

ρ is the charge of both the large and the small component. The charges' energy among themselves is
left out.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from relpauli.arrays import RealArray
from relpauli.energy.nuclei import ChargesAtNuclei
from relpauli.energy.term import FixedTerm, OptionalTerm
from relpauli.errors import InputError
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.system.molecule import Molecule

# In bohr. A charge this near to a nucleus lies on it, as far as rounded coordinates can tell.
_ON_A_NUCLEUS = 0.01
# The limit on the size of a charge, and of a coordinate in bohr. Atoms have the same limit.
LARGEST_NUMBER = 1e7


class PointCharges(FixedTerm, OptionalTerm):
    """Its value is rows of x, y, z in bohr and a charge."""

    name = "point_charges"

    def __init__(self, value: Any, builder: Any, functional: str | None) -> None:
        self._builder = builder
        self._rows = np.array(value)
        molecule = builder.basis.molecule
        self._nuclear_charges = molecule.nuclear_charges
        self._at_nuclei = ChargesAtNuclei(molecule, self._rows[:, :3], self._rows[:, 3])

    @classmethod
    def checked(cls, value: Any, molecule: Molecule, functional: str | None) -> Any:
        rows = _as_rows(value)
        for row, atom in charges_on_nuclei(rows, molecule):
            raise InputError(f"Row {row + 1} of point_charges lies on the nucleus of {atom}.")
        return tuple(map(tuple, rows.tolist())) or None

    @classmethod
    def description(cls, value: Any) -> str:
        return f"{len(value):,}, which add up to {np.sum(value, axis=0)[3]:z.4f}"

    def energy_and_fock(self, density: BlockMatrix, threshold: float) -> tuple[float, BlockMatrix]:
        nuclear = self._nuclear_charges @ self._at_nuclei.potentials()
        return float(nuclear) + density.trace_with(self._matrix), self._matrix

    def gradient(self, density: QuaternionMatrix) -> RealArray:
        electronic = self._builder.external_attraction_gradient(self._rows, density)
        return electronic - self._nuclear_charges[:, None] * self._at_nuclei.fields()

    def london_derivatives(self, london: LondonDerivatives) -> list[QuaternionMatrix]:
        return london.external_attraction(self._rows)

    def field_gradients(self, density: QuaternionMatrix) -> RealArray:
        return self._at_nuclei.field_gradients()

    @cached_property
    def _matrix(self) -> QuaternionMatrix:
        return self._builder.external_attraction(self._rows)


def charges_on_nuclei(rows: RealArray, molecule: Molecule) -> list[tuple[int, str]]:
    """(row from 0, atom's label) of each charge that lies on a nucleus. Ghosts do not count."""
    is_on = (cdist(rows[:, :3], molecule.positions) < _ON_A_NUCLEUS) & (
        molecule.nuclear_charges > 0
    )
    return [(row, f"{molecule.atoms[k].label}{k + 1}") for row, k in np.argwhere(is_on).tolist()]


def _as_rows(value: Any) -> RealArray:
    expected = "point_charges must be rows of x, y, z in bohr and a charge"
    if isinstance(value, str | bytes | dict) or not hasattr(value, "__len__"):
        raise InputError(f"{expected}, not {value!r:.60}.")
    rows = np.zeros((len(value), 4))
    for k, row in enumerate(value):
        numbers = np.array(row, dtype=object)
        is_real = all(isinstance(x, int | float | np.integer | np.floating) for x in numbers.flat)
        if (
            numbers.shape != (4,)
            or not is_real
            or not all(abs(x) <= LARGEST_NUMBER for x in numbers)
        ):
            raise InputError(
                f"{expected}, each at most {LARGEST_NUMBER:g}. Row {k + 1} is {row!r:.60}."
            )
        rows[k] = numbers
    return rows

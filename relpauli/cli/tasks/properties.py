"""Mulliken populations, moments, the fields at the nuclei, and the energy by spin."""

import numpy as np

from relpauli.arrays import RealArray
from relpauli.cli.report import (
    SMALLEST_WEIGHT_SHOWN,
    Lines,
    at_nuclei,
    atom_names,
    spinor_rows,
    table,
)
from relpauli.cli.tasks.task import Flag, Json, Task
from relpauli.constants import ANGULAR_LETTERS
from relpauli.properties.summary import Properties
from relpauli.scf.result import Result

# A smaller population would print as 0.000.
_SMALLEST_POPULATION_SHOWN = 5e-4
_ARRAYS = (
    "quadrupole",
    "charges",
    "populations",
    "spin",
    "orbital_momentum",
    "total_momentum",
    "spin_populations",
    "contact_densities",
    "field_gradients",
    "magnetic_moment",
    "g_value",
    "hyperfine_constants",
)


class FirstOrderProperties(Task):
    name = "properties"
    flags = (Flag("--properties", "add spin pieces, moments, populations, fields"),)

    def run(self, result: Result) -> Json:
        """The spinors' weights go up to the HOMO."""
        properties = Properties(result, threads=self.parallel["threads"])
        count = np.flatnonzero(result.occupations).max(initial=-1) + 1
        return {
            "spin_energies": properties.spin_energies,
            **{name: np.array(getattr(properties, name)).tolist() for name in _ARRAYS},
            "spinor_populations": properties.spinor_populations[:count].tolist(),
            "small_weights": properties.small_weights[:count].tolist(),
        }

    @staticmethod
    def text(result: Result, found: Json) -> Lines:
        for section in (_spinor_weights, _populations, at_nuclei, _moments):
            yield from (*section(result, found), "")
        yield "Energy by spin"
        for piece, energy in found["spin_energies"].items():
            yield f"  {piece.replace('_', ' '):<26}{energy:z20.9f}"


def _level(l: int, level: int) -> str:
    return f"{ANGULAR_LETTERS[l]}{2 * (l + level) - 1}/2"


def _spinor_weights(result: Result, found: Json) -> Lines:
    names = atom_names(result)
    yield f"{'Spinor':<12}{'small':>9}  Mulliken weights from {SMALLEST_WEIGHT_SHOWN} up"
    for k, numbers in spinor_rows(result, len(found["small_weights"])).items():
        weights: RealArray = np.array(found["spinor_populations"][k])
        shown = sorted(
            np.argwhere(weights >= SMALLEST_WEIGHT_SHOWN).tolist(), key=lambda x: -weights[*x]
        )
        parts = ", ".join(f"{weights[a, l, j]:.2f} {names[a]} {_level(l, j)}" for a, l, j in shown)
        yield f"  {numbers:<10}{found['small_weights'][k]:9.6f}  {parts}"


def _populations(result: Result, found: Json) -> Lines:
    populations = np.array(found["populations"])
    levels = np.argwhere(np.abs(populations).max(axis=0) >= _SMALLEST_POPULATION_SHOWN).tolist()
    yield f"{'Mulliken':<10}{'charge':>9}" + "".join(f"{_level(*x):>8}" for x in levels)
    names = atom_names(result)
    for name, charge, on_atom in zip(names, found["charges"], populations, strict=True):
        yield f"  {name:<8}{charge:z9.4f}" + "".join(f"{on_atom[*x]:z8.3f}" for x in levels)


def _moments(_: Result, found: Json) -> Lines:
    yield from table("Quadrupole, e bohr^2", "xyz", "xyz", found["quadrupole"], 6)
    if found["g_value"] is not None:
        yield f"{'g value':<20}{found['g_value']:16.6f}"
    elif np.any(np.abs(found["spin"]) > 1e-3):
        yield "No g value or hyperfine constants: this determinant has no definite J."

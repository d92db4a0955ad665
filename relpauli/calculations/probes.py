"""The SCFs and gradients that measure the curvature at a step of an optimisation."""

from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.calculations.curvature import PROBE_LENGTH, Curvature
from relpauli.calculations.forces import continued_from, solved_with_gradient, stored_or
from relpauli.calculations.hartree_fock import solve
from relpauli.errors import ConvergenceError
from relpauli.scf.accuracy import TOLERANCES
from relpauli.scf.result import Result
from relpauli.symmetry.motions import internal_motions
from relpauli.system.basis import Basis, basis_on
from relpauli.system.molecule import moved_to

# In bohr: a bend that splits a π level by enough for a stability analysis to see.
_WIDE_BEND = 0.3
# In Eh: two components of one degenerate state are this close.
_DEGENERATE = 1e-5


def probe(curvature: Curvature, result: Result, stem: Path | None, options: dict[str, Any]) -> None:
    """Give `curvature` the gradients that it asks for. `stem` starts their checkpoints' names."""
    options = options | {"check_stability": False}
    for number in count(1):
        if (shift := curvature.next_probe()) is None:
            return
        file = stem and Path(f"{stem}-{number}.h5")
        basis = _displaced(result, shift, file)
        _, gradient = solved_with_gradient(basis, result.hamiltonian, file, options)
        curvature.add(basis.molecule.positions - result.molecule.positions, gradient)


def softest_component(
    curvature: Curvature, result: Result, stem: Path | None, options: dict[str, Any]
) -> Result:
    """For a linear radical, the component of its state that bends most easily. Else `result`.

    A bend splits a Π state into two Renner–Teller surfaces, of which only the lower may lead down,
    and an SCF stays on whichever is nearer. So find the stable state at a wide bend in the plane
    that will be probed, and bring it back to the axis.
    """
    if not _is_linear_radical(result):
        return result
    shift = curvature.next_probe()
    assert shift is not None
    bent_file, back_file = (stem and Path(f"{stem}-{x}.h5") for x in ("bent", "back"))
    wide = _WIDE_BEND / PROBE_LENGTH * shift
    basis = _displaced(result, wide, bent_file)
    rough: dict[str, Any] = options | {"check_stability": True, "tolerance": TOLERANCES["fast"]}
    try:
        bent = solve(basis.molecule, basis, result.hamiltonian, checkpoint=bent_file, **rough)
        back: dict[str, Any] = continued_from(bent, options) | {"check_stability": False}
        turned = solve(
            result.molecule, result.basis, result.hamiltonian, checkpoint=back_file, **back
        )
    except ConvergenceError:
        return result  # An excited state may fall apart in a test of stability.
    is_same_state = turned.multiplicity == result.multiplicity
    return turned if is_same_state and abs(turned.energy - result.energy) < _DEGENERATE else result


def _is_linear_radical(result: Result) -> bool:
    positions = result.molecule.positions
    if result.kramers_restricted or result.method.surroundings or len(positions) < 3:
        return False
    return internal_motions(positions, np.ones(len(positions))).shape[1] == positions.size - 5


def _displaced(result: Result, shift: RealArray, file: Path | None) -> Basis:
    reach = 3 * float(np.linalg.norm(shift))
    positions = stored_or(result.molecule.positions + shift, file, reach)
    return basis_on(moved_to(result.molecule, positions), result.basis)

"""Reduced spin–spin couplings, K = ∂²E / ∂m_A ∂m_B for two nuclear moments.

The diamagnetic part comes from the rotations into negative energies. Kinetic balance gives the
small component too few functions for σ·A ψ, so the basis holds only some of it. The rest is added
with Sternheim's denominator of 2c², in which the sum over all states is an expectation value:

    K_rest = ⟨A_A·A_B⟩ − Re Σ_i ⟨σ·A_A ψ_i| P_small |σ·A_B ψ_i⟩,

for the large components ψ_i. It vanishes in a complete basis, and is exact without relativity.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from relpauli.arrays import RealArray
from relpauli.constants import MAGNETIC_CONSTANT
from relpauli.energy.xc.functionals import Family
from relpauli.energy.xc.kohn_sham import GRIDS
from relpauli.energy.xc.quadrature import LARGE, Quadrature
from relpauli.errors import InputError, checked_integer
from relpauli.integrals.grids import Grid, batched_grid
from relpauli.operators.magnetic_field import hyperfine_operators
from relpauli.operators.operator import ODD
from relpauli.response.options import ResponseOptions, checked_closed_shell, response_calculation
from relpauli.response.solver import Response, refuse_if_unstable
from relpauli.scf.result import Result
from relpauli.system.molecule import Molecule

_GRID_THRESHOLD = 1e-8


@response_calculation
def spin_couplings(
    result: Result, atoms: Iterable[int] | None = None, **options: Unpack[ResponseOptions]
) -> RealArray:
    """The reduced couplings K[atom, atom, 3, 3]. Those of a nucleus with itself are set to zero.

    Args:
        result: A converged closed shell. If it is fast, the couplings are approximate too. One in
            an atomic contraction is first converged again in its primitives.
        atoms: The nuclei to couple, counted from 0. K follows their order. By default, all.
        **options: As in `ResponseOptions`.

    Raises:
        ConvergenceError: If the iterations run out.
    """
    atoms = checked_nuclei(checked_closed_shell(result, "Spin–spin couplings").molecule, atoms)
    response = Response(result, "couplings", 3 * len(atoms), options, probes_core=True)
    sides, in_basis = _perturbations(response, atoms)
    rotations, unstable_parts = response.static_rotations(sides)
    couplings = _by_pair(2 * sides[ODD] @ rotations[ODD].T - in_basis)
    couplings += _diamagnetic(response, atoms)
    unstable = _by_pair(2 * sides[ODD] @ unstable_parts[ODD].T)
    couplings[np.diag_indices(len(atoms))] = unstable[np.diag_indices(len(atoms))] = 0
    refuse_if_unstable("spin–spin couplings", unstable, couplings)
    return couplings


def checked_nuclei(molecule: Molecule, atoms: Any) -> list[int]:
    count = len(molecule.atoms)
    if atoms is None:
        atoms = range(count)
    if isinstance(atoms, str) or not isinstance(atoms, Iterable):
        raise InputError(f"atoms must be a list of numbers, not {atoms!r}.")
    chosen = [checked_integer("An atom", x) for x in atoms]
    if not set(chosen) <= set(range(count)):
        raise InputError(f"There is no such atom among the {count}.")
    if len(chosen) < 2 or len(np.unique(molecule.positions[chosen], axis=0)) < len(chosen):
        raise InputError("Couplings need at least two atoms, and each in a place of its own.")
    return chosen


def _by_pair(matrix: RealArray) -> RealArray:
    """[3 A + i, 3 B + j] → [A, B, i, j]."""
    return matrix.reshape(len(matrix) // 3, 3, -1, 3).swapaxes(1, 2)


def _perturbations(response: Response, atoms: Sequence[int]) -> tuple[RealArray, RealArray]:
    """The right-hand side of each moment, and the P_small term of K_rest for each pair of them."""
    reference, rotations = response.reference, response.rotations
    operators = hyperfine_operators(reference.builder, atoms)
    if not reference.hamiltonian.relativistic:
        return np.hstack([rotations.perturbations(x) for x in operators]), np.zeros(())
    (block,) = reference.spaces.general.blocks
    sides = []
    small_parts = []
    for operator in operators:
        sides.append(rotations.perturbations(operator))
        images = (np.split(x @ rotations.occupied.columns, 2) for x in operator)
        small_parts += [block.coordinates(x)[block.ranges[1]].ravel() for x in images]
    small = np.array(small_parts) / reference.hamiltonian.speed_of_light
    return np.hstack(sides), 2 * (small.conj() @ small.T).real


def _diamagnetic(response: Response, atoms: Sequence[int]) -> RealArray:
    """⟨A_A·A_B⟩ of point moments, as [A, B, 3, 3], by quadrature."""
    builder = response.reference.builder
    molecule = builder.basis.molecule
    batches = batched_grid(molecule, GRIDS["medium"].for_basis(builder.basis))
    grid = Grid.joined(batches)
    quadrature = Quadrature(
        builder.basis, LARGE, Family.LDA, batches, _GRID_THRESHOLD, builder.threads
    )
    electrons = grid.weights * quadrature.fields([response.hessian.density["LL"]], 1).ravel()
    offsets = grid.points.T - molecule.positions[atoms, :, None]
    fields = MAGNETIC_CONSTANT * offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3
    outer = np.einsum("aig,bjg->abij", fields * electrons, fields, optimize=True)
    return np.einsum("abkk,ij->abij", outer, np.eye(3)) - outer.swapaxes(2, 3)

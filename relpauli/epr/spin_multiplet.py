"""Whether one determinant stands for an isolated spin multiplet, as a spin Hamiltonian needs."""

import numpy as np

from relpauli.arrays import Array
from relpauli.errors import InputError
from relpauli.scf.result import Result, checked_result
from relpauli.spin.matrices import BlockMatrix, QuaternionMatrix
from relpauli.spin.unpaired import spin_matrix
from relpauli.states.molecule.spin_rotation import LOCKED
from relpauli.symmetry.angular_momentum import momentum_along, symmetry_axes
from relpauli.symmetry.operations import near_operations
from relpauli.symmetry.representations import Representation
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import field_direction

# The open shell counts as changed if a symmetry operation or an SCF moves this much weight out of
# it. One whole spinor has the weight 1.
_OTHER_SHELL = 0.3
# Where the spin must be a good quantum number, each ⟨σ⟩ in the open shell is at least this in size.
_GOOD_SPIN = 0.7


def checked_open_shell(result: object, what: str) -> Result:
    """The result, if it has a spin Hamiltonian. `what`, such as "g tensor", is for messages."""
    result = checked_result(result)
    if result.open_shells:
        raise InputError(
            f"An average of a configuration has no spin, and so no {what}. Use one determinant "
            '(open_shell="unrestricted"), or casci.'
        )
    if field_direction(result.hamiltonian.magnetic_field) is not None:
        raise InputError(f"A {what} is defined in no field. Leave the magnetic field out.")
    if result.multiplicity == 1:
        kind = "closed shell" if result.kramers_restricted else "singlet"
        raise InputError(f"A {kind} has no {what}.")
    return result


def check_multiplet(
    result: Result, basis: Basis, open_shell: Array, metric: QuaternionMatrix
) -> None:
    """Refuse a state that is no isolated spin multiplet.

    `open_shell` spans the unpaired spinors and their Kramers partners, over `basis`.
    """
    unpaired = open_shell.shape[1] // 2
    if unpaired + 1 != result.multiplicity:
        raise degenerate_state("Its unpaired spins are not all parallel")
    if result.method.is_isolated and _breaks_symmetry(basis, open_shell, metric):
        raise degenerate_state("Its open shell has less symmetry than the nuclei")
    spins = np.array([spin_matrix(axis, open_shell, metric) for axis in np.eye(3)])
    weakest = np.linalg.eigh(np.einsum("kpq,lqp->kl", spins, spins).real)[1][:, 0]
    sizes = np.abs(np.linalg.eigvalsh(np.tensordot(weakest, spins, 1)))
    # In an atom with several electrons, a p₁/₂ determinant mixes with p₃/₂, which spoils its g.
    is_atom = np.count_nonzero(result.molecule.nuclear_charges) == 1
    needs_spin = unpaired > 1 or (is_atom and result.molecule.electrons > 1)
    if sizes.min() < (_GOOD_SPIN if needs_spin else LOCKED):
        raise degenerate_state("It has orbital angular momentum, to which its spin is coupled")


def check_same_shell(first: Array, second: Array, metric: BlockMatrix) -> None:
    """Refuse a state whose open shell spans another space after its spin is rotated."""
    lost = first.shape[1] - np.linalg.norm(first.conj().T @ (metric @ second)) ** 2
    if first.shape != second.shape or lost > _OTHER_SHELL:
        raise degenerate_state("Its open shell changes when its spin turns")


def degenerate_state(sign: str) -> InputError:
    return InputError(
        f"{sign}, so this state is degenerate, or nearly so, and one determinant cannot describe "
        "it. casci (--casci) gives its levels, and their g values and zero-field splitting."
    )


def _breaks_symmetry(basis: Basis, open_shell: Array, metric: QuaternionMatrix) -> bool:
    components = "LS" if "SS" in metric else "L"
    images = metric @ open_shell
    for axis in symmetry_axes(basis.molecule):
        rows = slice(len(open_shell))
        turned = momentum_along(basis, axis)[rows, rows] @ open_shell
        outside = turned - open_shell @ (images.conj().T @ turned)
        if np.vdot(outside, metric @ outside).real > _OTHER_SHELL:
            return True
    projector = QuaternionMatrix.from_spinors(open_shell, components)
    moved = (Representation.of(x, basis).applied(projector) for x in near_operations(basis)[1:])
    kept = (np.vdot(images, x @ images).real for x in moved)
    return any(open_shell.shape[1] - x > _OTHER_SHELL for x in kept)

"""The grids and thresholds for each `accuracy`.

A large molecule's SCF builds the potential of its free atoms exactly. Its steps add the change from
them by an approximate build (RI-J and COSX), which each full build then replaces. docs/accuracy.md
has the measured errors of these settings.
"""

from typing import NamedTuple

import numpy as np

from relpauli.errors import InputError, checked_choice, checked_number
from relpauli.fock.build_level import BuildLevel
from relpauli.fock.builder import DEFAULT_THRESHOLD, STORED_DRIVERS, PrimitiveBuilder
from relpauli.fock.model.driver import Model
from relpauli.integrals.grids import GridSize
from relpauli.scf.conditioning import Conditioning
from relpauli.spin.matrices import BlockMatrix
from relpauli.symmetry.operations import linear_frame
from relpauli.system.basis import Basis

TOLERANCES = {"full": 1e-6, "fast": 1e-4}
"""The default convergence threshold on the norm of the orbital gradient."""
FAST_ERROR_PER_ATOM = 1e-5
"""In Eh."""
LARGE_MOLECULE = 150
"""In functions. Below it, neither RI-J and COSX nor a symmetrised geometry saves enough time."""

# The error of screening grows with the molecule, so beyond this size the thresholds fall.
_TYPICAL_SIZE = 400
# Elements of a density above this come from nearly dependent functions that cancel.
_CANCELLING_ELEMENT = 100
# If such elements add up to more than this, rounding exceeds the stated error of the energy. COSX
# is in single precision.
_MOST_CANCELLATION = {"full": 2.5e5, "fast": 1.2e4}
# In Eh for each atom. In a neutral molecule, the approximate J and K contribute about 0.1.
_USUAL_MODELLED = 0.5
# A response is screened at least this far below the tolerance of its residual.
_SHARE_OF_RESIDUAL = 0.03
# In Eh. For each radian that the spinors turn after a full build, the approximate builds err by
# less than this in the gradient over positive-energy spinors.
_MODEL_ERROR_PER_RADIAN = 0.02
# In radians. After a larger turn their error would show in the energy, whatever the tolerance.
_SMALL_TURN = 5e-4
# Full builds correct the steps, so the outer shells of their grids may be sparse.
_FULL_STEPS = Model(GridSize(16, 8, 17, outskirts=0.15))
_FAST_STEPS = Model(GridSize(12, 6, 11, outskirts=0.15))
_FAST_HYBRID_STEPS = Model(GridSize(10, 5, 9, outskirts=0.15))
_FAST_REFRESHES = Model(GridSize(24, 8, 23), fitted=False)
# With no more exact exchange than this, the steps take the next coarser grid.
_LITTLE_EXCHANGE = 0.3
# As `Model.negligible`. The first is about the error of the coarse grid. The second suits a
# Hessian whose lowest eigenvalue is wanted only to 15%. Both are scaled down in a nearly dependent
# basis, where the largest element says little about the size of a density.
_NEGLIGIBLE_IN_A_STEP = 3e-3
_NEGLIGIBLE_IN_A_TEST = 3e-2


class Plan(NamedTuple):
    """How to build V for the free atoms, in the steps, and in the full builds (refreshes)."""

    atoms: BuildLevel
    steps: BuildLevel
    refreshes: BuildLevel
    """Of (LL|LL)."""
    small_refreshes: BuildLevel
    """Of the terms that have small components."""
    closed_shell_tests: BuildLevel
    """For the Hessian in the tests of a closed shell's spin and stability."""
    first_refresh_gradient: float
    """The first full build comes at this orbital gradient, about the error of RI-J and COSX."""
    negligible_energy: float = 0
    """No full build is needed while the approximate J and K have added less than this."""
    negligible_change: float = 0
    """Nor while the norm of the change in D since a full build is below this."""


def checked_accuracy(accuracy: object) -> str:
    return checked_choice("accuracy", accuracy, TOLERANCES)


def checked_tolerance(tolerance: object, default: float) -> float:
    if tolerance is None:
        return default
    if not 0 < (value := checked_number("The tolerance", tolerance)) <= 1:
        raise InputError(f"The tolerance must be positive and at most 1, not {tolerance}.")
    return value


def accuracy_warnings(
    accuracy: str, modelled_energy: float, density: BlockMatrix, basis: Basis
) -> tuple[str, ...]:
    """A warning if RI-J and COSX gave unusually much of a fast energy: their error grows with it.

    Raises:
        InputError: If D has such large elements that rounding would exceed the stated error.
    """
    sizes = np.abs(density["LL"])
    if sizes[sizes > _CANCELLING_ELEMENT].sum() > _MOST_CANCELLATION[accuracy]:
        largest = sizes.max()
        raise InputError(
            f"The density has elements of {largest:.0e} on nearly dependent functions that cancel, "
            f'so rounding puts the energy further off than accuracy="{accuracy}" allows. Leave out '
            "the closest or the most diffuse exponents"
            + (', or use accuracy="full".' if accuracy == "fast" else ".")
        )
    if accuracy == "fast" and modelled_energy > _USUAL_MODELLED * len(basis.molecule.atoms):
        return (
            "This density is far from that of the neutral atoms, so the fast energy may be further "
            'off than is estimated. Check it with accuracy="full".',
        )
    return ()


def accuracy_note(accuracy: str) -> str:
    """The words that follow a title to mark a fast result as approximate."""
    return ", approximate (accuracy fast)" if accuracy == "fast" else ""


def uses_model(basis: Basis, accuracy: str, algorithm: str = "auto") -> bool:
    """Whether steps use RI-J and COSX. A linear molecule's exact builds are fast already."""
    if algorithm in STORED_DRIVERS or len(basis.molecule.atoms) == 1:
        return False
    is_large = basis.size >= LARGE_MOLECULE and linear_frame(basis.molecule) is None
    return is_large or accuracy == "fast"


def plan_for(
    builder: PrimitiveBuilder,
    accuracy: str,
    tolerance: float,
    threshold: float | None,
    exact_exchange: float = 1,
) -> Plan | None:
    """None if every step is to be exact. `threshold` is the user's, if there is one."""
    if accuracy == "fast" and builder.algorithm in STORED_DRIVERS:
        raise InputError(f'The {builder.algorithm} algorithm has no accuracy="fast".')
    basis = builder.basis
    if not uses_model(basis, accuracy, builder.algorithm):
        return None
    conditioning = Conditioning.of(builder)
    if accuracy == "fast":
        plan = _fast_plan(basis, conditioning, exact_exchange)
    else:
        plan = _full_plan(basis, conditioning, tolerance, exact_exchange)
    if threshold is None:
        return plan
    return plan._replace(
        negligible_change=0,
        atoms=BuildLevel(builder.threshold),
        refreshes=plan.refreshes._replace(threshold=builder.threshold),
        small_refreshes=plan.small_refreshes._replace(threshold=builder.threshold),
    )


def exact_step_threshold(builder: PrimitiveBuilder, tolerance: float) -> float:
    """The default screening threshold of a run that does not use RI-J and COSX."""
    if builder.algorithm != "direct":
        return builder.threshold
    return min(builder.threshold, Conditioning.of(builder).threshold_to_reach(tolerance, "SS"))


def gradient_threshold(basis: Basis, accuracy: str) -> float:
    """The screening threshold that makes the forces as accurate as the spinors."""
    if not uses_model(basis, accuracy):
        return DEFAULT_THRESHOLD
    return (1e-8 if accuracy == "fast" else 2e-11) * _scale_for(basis)


def response_levels(basis: Basis, accuracy: str, tolerance: float) -> tuple[BuildLevel, BuildLevel]:
    """For the approximate and the final products in CPHF and TDDFT, with unit vectors."""
    is_molecule = len(basis.molecule.atoms) > 1
    is_large = is_molecule and basis.size >= LARGE_MOLECULE
    cheap = BuildLevel(1e-5, model=_FAST_STEPS if is_large else None)
    if accuracy == "fast" and is_molecule:
        return cheap, BuildLevel(1e-6, model=_FAST_REFRESHES)
    # The error of a response goes as the square of its tolerance, and so may that of screening.
    coarsest = max(1e-7, tolerance**2 / 30) * _scale_for(basis) if is_large else 1e-10
    return cheap, BuildLevel(min(coarsest, _SHARE_OF_RESIDUAL * tolerance))


def _scale_for(basis: Basis) -> float:
    return min(_TYPICAL_SIZE / basis.size, 1)


def _closed_shell_tests(conditioning: Conditioning) -> BuildLevel:
    scale = conditioning.scale_for_levels
    model = _FAST_STEPS._replace(negligible=_NEGLIGIBLE_IN_A_TEST * scale**2)
    return BuildLevel(1e-5 * min(scale, conditioning.scale_for_gradient("LL")), model=model)


def _fast_plan(basis: Basis, conditioning: Conditioning, exact_exchange: float) -> Plan:
    scale = conditioning.scale_for_levels
    refreshes = BuildLevel(3e-7 * scale, 1e-4 * scale, model=_FAST_REFRESHES)
    step_scale = min(scale, conditioning.scale_for_gradient("LL"))
    steps = _FAST_STEPS if exact_exchange > _LITTLE_EXCHANGE else _FAST_HYBRID_STEPS
    steps = steps._replace(negligible=_NEGLIGIBLE_IN_A_STEP * scale**2)
    return Plan(
        atoms=BuildLevel(5e-8 * scale),
        steps=BuildLevel(1e-6 * step_scale, 1e-5 * step_scale, model=steps),
        refreshes=refreshes,
        small_refreshes=refreshes,
        closed_shell_tests=_closed_shell_tests(conditioning),
        first_refresh_gradient=6e-3,
        negligible_energy=FAST_ERROR_PER_ATOM * len(basis.molecule.atoms),
    )


def _full_plan(
    basis: Basis, conditioning: Conditioning, tolerance: float, exact_exchange: float
) -> Plan:
    scale = _scale_for(basis) * min(tolerance / TOLERANCES["full"], 1)
    # The screening error in the atoms' V is multiplied by the large elements of every later ΔD.
    atom_scale = min(scale, *map(conditioning.scale_for_gradient, ("LL", "SS")))
    step_scale = min(conditioning.scale_for_levels, conditioning.scale_for_gradient("LL"))
    steps = _FULL_STEPS if exact_exchange > _LITTLE_EXCHANGE else _FAST_STEPS
    coarsest = min(1e-9 * scale, 3e-7 * conditioning.scale_for_levels)

    def refreshes(block: str) -> BuildLevel:
        """A full build must remove the errors of the steps and of the last full build."""
        return BuildLevel(
            threshold=max(coarsest, DEFAULT_THRESHOLD),
            relative_threshold=1.5e-6 * conditioning.scale_for_gradient(block),
            finest_threshold=conditioning.threshold_to_reach(tolerance, block),
        )

    return Plan(
        atoms=BuildLevel(max(1e-10 * atom_scale, DEFAULT_THRESHOLD)),
        steps=BuildLevel(3e-7 * step_scale, 3e-6 * step_scale, model=steps),
        refreshes=refreshes("LL"),
        small_refreshes=refreshes("SS"),
        closed_shell_tests=_closed_shell_tests(conditioning),
        first_refresh_gradient=1e-3,
        negligible_change=step_scale * min(tolerance / _MODEL_ERROR_PER_RADIAN, _SMALL_TURN),
    )

"""The optimisers of other packages. Each is told a gradient, and proposes the next geometry."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.linalg import null_space

from relpauli.arrays import RealArray
from relpauli.calculations.held_coordinates import HeldCoordinates
from relpauli.constants import ANGSTROM_PER_BOHR, ELECTRONVOLT_PER_HARTREE
from relpauli.errors import InputError, checked_choice
from relpauli.io.trajectory import Step
from relpauli.symmetry.motions import HeldSymmetry
from relpauli.system.molecule import Molecule

# With more atoms than this, internal coordinates save steps.
_FEW_ATOMS = 3
# The first guess of the curvature, in eV/Å². Bonds to heavy atoms are softer than ASE assumes.
_STIFFNESS = 40.0
_ASE_FORCE_UNIT = ELECTRONVOLT_PER_HARTREE / ANGSTROM_PER_BOHR
_ASE_CURVATURE_UNIT = ELECTRONVOLT_PER_HARTREE / ANGSTROM_PER_BOHR**2
# In Eh/bohr². It is given to the motions that a Hessian leaves free, so that it has an inverse.
_SOFT = 1e-3
# The same for a transition state, whose search must not take such a motion for the softest mode.
_STIFF = 1.0
# In ångström: the first and the largest trust radius of that search.
_CLIMBING_TRUST = {"trust": 0.05, "tmax": 0.15}
# In Eh/bohr or Eh/radian: about the gradient that a finished optimisation leaves.
_NO_SLOPE = 2e-4
# In bohr and radians. geomeTRIC meets constraints exactly once they are this near.
_ENFORCED_WITHIN = 0.1
# In bohr. Two runs may round their steps differently, but not by this much.
_SAME_STEP = 1e-4
_INSTALL = 'pip install ".[optimize]"'


def uses_internal_coordinates(molecule: Molecule, coordinates: str, needed_by: str | None) -> bool:
    """`needed_by` names what the Cartesian search cannot do, if that is asked for."""
    coordinates = checked_choice("coordinates", coordinates, ("auto", "internal", "cartesian"))
    if find_spec("ase") is None:
        raise InputError(f"Optimising a geometry needs ASE: {_INSTALL}.")
    atoms = len(molecule.atoms)
    if needed_by and (coordinates == "cartesian" or atoms == 1):
        raise InputError(f"{needed_by} needs internal coordinates, and at least two atoms.")
    is_small = coordinates == "auto" and atoms <= _FEW_ATOMS and not needed_by
    if coordinates == "cartesian" or atoms == 1 or is_small:
        return False
    if find_spec("geometric") is not None:
        return True
    missing = f"Internal coordinates need geomeTRIC: {_INSTALL}."
    if coordinates == "internal" or needed_by:
        raise InputError(missing)
    warnings.warn(f"{missing} Going on in Cartesian ones, which take more steps.", stacklevel=6)
    return False


class CartesianSearch:
    """ASE's BFGS."""

    def __init__(self, molecule: Molecule) -> None:
        from ase import Atoms

        self._atoms = Atoms([atom.symbol for atom in molecule.atoms])
        self.restart(self.model_hessian(molecule.positions))

    def model_hessian(self, positions: RealArray) -> RealArray:
        return _STIFFNESS / _ASE_CURVATURE_UNIT * np.eye(positions.size)

    def restart(self, hessian: RealArray) -> None:
        """Forget the steps so far, and start from this Cartesian Hessian."""
        from ase.optimize import BFGS

        self._optimiser = BFGS(self._atoms, logfile=None)
        self._optimiser.H0 = _ASE_CURVATURE_UNIT * _invertible(hessian)

    def after(self, step: Step, symmetry: HeldSymmetry) -> RealArray:
        from ase.calculators.singlepoint import SinglePointCalculator

        self._atoms.positions = ANGSTROM_PER_BOHR * step.molecule.positions
        forces = -_ASE_FORCE_UNIT * symmetry.symmetric_part(step.free_gradient)
        self._atoms.calc = SinglePointCalculator(self._atoms, energy=0.0, forces=forces)
        self._optimiser.step()
        return symmetry.nearest(self._atoms.positions / ANGSTROM_PER_BOHR)


class InternalSearch:
    """geomeTRIC's trust-radius BFGS, in its translation–rotation–internal coordinates.

    If it `climbs` to a transition state, it goes up along the lowest mode of the Hessian that
    `restart` gives it, and down along the others (P-RFO).
    """

    def __init__(self, molecule: Molecule, held: HeldCoordinates, climbs: bool) -> None:
        self._held = held
        self._climbs = climbs
        self._molecule = molecule
        self._optimiser: Any = None
        self._latest: dict[str, Any] = {}
        self._accuracy = ""
        self._hessian: RealArray | None = None

    def model_hessian(self, positions: RealArray) -> RealArray:
        """Schlegel's force constants for the bonds, angles and torsions, in Cartesians."""
        from geometric.internal import PrimitiveInternalCoordinates

        with _geometric_silenced():
            coordinates = PrimitiveInternalCoordinates(self._atoms_at(positions))
            wilson = coordinates.wilsonB(positions.ravel())
            return _invertible(wilson.T @ coordinates.guess_hessian(positions.ravel()) @ wilson)

    def restart(self, hessian: RealArray) -> None:
        """Forget the steps so far, and start from this Cartesian Hessian."""
        self._optimiser = None
        self._hessian = _invertible(hessian)
        if self._climbs:
            rigid = null_space(hessian, 1e-10)
            self._hessian = hessian + _STIFF * rigid @ rigid.T

    def after(self, step: Step, symmetry: HeldSymmetry) -> RealArray:
        from geometric.optimize import OPT_STATE

        positions = step.molecule.positions.ravel()
        # geomeTRIC's Lagrange multipliers need the forces on the constraints too.
        gradient = step.gradient if self._held.coordinates else step.free_gradient
        gradient = symmetry.symmetric_part(gradient)
        self._latest.update(energy=step.energy, gradient=gradient.ravel())
        with _geometric_silenced():
            # A resumed run may bring steps that another optimiser took. Then it starts anew.
            if self._optimiser is None or abs(self._optimiser.X - positions).max() > _SAME_STEP:
                self._optimiser = self._started_at(positions)
            else:
                self._learn_from(step)
            if self._climbs:
                self._hold_if_aimless()
            self._optimiser.step()
            while self._optimiser.state == OPT_STATE.SKIP_EVALUATION:
                self._optimiser.step()
        self._accuracy = step.accuracy
        # geomeTRIC's coordinates need not have the molecule's symmetry: those of allene do not.
        proposed = symmetry.nearest(self._optimiser.X.reshape(-1, 3))
        self._optimiser.X = proposed.flatten()
        return proposed

    def _hold_if_aimless(self) -> None:
        """In a valley with no slope along the lowest mode, nothing says which way to climb.

        With that curvature reversed the step stays in place, and the final test decides.
        """
        values, modes = np.linalg.eigh(self._optimiser.H)
        if values[0] > 0 and abs(modes[:, 0] @ self._optimiser.G) < _NO_SLOPE:
            self._optimiser.H -= 2 * values[0] * np.outer(modes[:, 0], modes[:, 0])

    def _learn_from(self, step: Step) -> None:
        """Update the Hessian and the trust radius."""
        optimiser = self._optimiser
        optimiser.X = step.molecule.positions.ravel()
        if step.accuracy != self._accuracy:
            # A fast and a full energy cannot be compared, so take the step as a good one.
            optimiser.Eprev = step.energy - optimiser.expect
        coordinates, hessian = optimiser.IC, optimiser.H.copy()
        optimiser.calcEnergyForce()
        optimiser.evaluateStep()
        # BFGS needs a positive Hessian, so it skips a step along a negative curvature.
        is_bfgs = optimiser.IC is coordinates and not self._climbs
        if is_bfgs and np.linalg.eigvalsh(optimiser.H)[0] <= 0:
            optimiser.H = hessian

    def _atoms_at(self, positions: RealArray) -> Any:
        from geometric import molecule

        atoms = molecule.Molecule()
        # geomeTRIC finds bonds by covalent radii, and has none beyond curium.
        known = molecule.Elements[1 : len(molecule.Radii) + 1]
        atoms.elem = [x.symbol if x.symbol in known else known[-1] for x in self._molecule.atoms]
        atoms.xyzs = [ANGSTROM_PER_BOHR * positions.reshape(-1, 3)]
        return atoms

    def _started_at(self, positions: RealArray) -> Any:
        from geometric import engine, internal, optimize, params

        latest = self._latest

        class Told(engine.Engine):
            def calc(self, *arguments: Any, **keywords: Any) -> dict[str, Any]:
                return dict(latest)

            def save_guess_files(self, folder: str) -> None:
                """There are none."""

            load_guess_files = save_guess_files

        atoms = self._atoms_at(positions)
        held = {"constraints": self._held.coordinates, "cvals": self._held.targets, "conmethod": 1}
        coordinates = internal.DelocalizedInternalCoordinates(
            atoms, build=True, **(held if self._held.coordinates else {})
        )
        goal = {"transition": True, "hessian": "never", **_CLIMBING_TRUST} if self._climbs else {}
        # `Descent` says when to stop, so none of geomeTRIC's own tests may pass.
        settings = params.OptParams(convergence_gmax=0.0, maxiter=10**9, **goal)
        settings.enforce = _ENFORCED_WITHIN if self._held.coordinates else 0.0
        settings.xyzout = None
        optimiser = optimize.Optimizer(positions, atoms, coordinates, Told(atoms), "", settings)
        optimiser.calcEnergyForce()
        if self._climbs:
            optimiser.Hx0 = self._hessian
        optimiser.prepareFirstStep()
        if self._hessian is not None and not self._climbs:
            optimiser.H = coordinates.calcHess(positions, 0 * positions, self._hessian)
            # geomeTRIC would reset to its guess at a curvature as small as the measured ones.
            settings.reset, settings.epsilon = False, 1e-7
            self._hessian = None
        return optimiser


def _invertible(hessian: RealArray) -> RealArray:
    values, vectors = np.linalg.eigh(hessian)
    return vectors * np.where(values < 1e-8, _SOFT, values) @ vectors.T


@contextmanager
def _geometric_silenced() -> Iterator[None]:
    logger = logging.getLogger("geometric.nifty")
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = was_disabled

"""One response calculation: its Hessian, solver and saved work."""

import time
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, cast

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.errors import ConvergenceError, InputError
from relpauli.fock.build_level import BuildLevel
from relpauli.io.saved_work import Arrays, SavedWork, fingerprint_of
from relpauli.numerics.davidson import ByBlock, Davidson, Equations, Solutions
from relpauli.numerics.subspace import Subspace
from relpauli.reference.reference import Reference, has_rigid_core, with_relaxed_core
from relpauli.response.equations import LinearEquations, downhill_directions, reduced_sides
from relpauli.response.options import MAX_ITERATIONS, TOLERANCES, Settings
from relpauli.response.rotations import (
    KramersRotations,
    ResponseRotations,
    UnrestrictedRotations,
    negative_spinors,
)
from relpauli.response.zero_modes import held_directions
from relpauli.runtime.resources import available_memory, require_memory
from relpauli.scf.accuracy import response_levels
from relpauli.scf.frame import Spinors
from relpauli.scf.hessian import OrbitalHessian
from relpauli.scf.result import Iteration, Result
from relpauli.states.atomic_balance import unbalanced_elements

# A property is refused if more than this share of it comes from an instability of the state.
_UNSTABLE_SHARE = 0.01
# A tensor below this share of the largest, as for a distant ghost, is judged as one of that size.
_NEGLIGIBLE_TENSOR = 1e-4
_SECONDS_BETWEEN_SAVES = 60
_SMALLEST_SAVED_WEIGHT = 1e-9

# Bytes per N²: for each complex density in a Fock build, and for the arrays that exist only once.
_DENSITY_BYTES = 1700
_FIXED_BYTES = 2500
# The memory for the densities of one pass over the integrals. More would save little time.
_MOST_BYTES_IN_A_PASS = 2**31
# The trial vectors and Hessian products kept for each solution, with their temporary copies.
_VECTORS_FOR_A_SOLUTION = 80
# No exact product is screened more coarsely.
_COARSEST_THRESHOLD = 1e-5
# An error in F among the negative-energy spinors is divided by 2c², so may be this much larger.
_LOOSER_FOR_NEGATIVE = 100


class Response:
    """The response of a determinant, solved by Davidson's method and saved on the way.

    If the contraction cannot give the response, the `reference` is converged again without it.

    Args:
        name: What is computed, for messages and for the fingerprint of saved work.
        solutions: How many are solved for at a time.
        occupied: The spinors that rotate. By default, all the occupied ones.
        probes_core: Whether an atomic contraction is too rigid for this property.
        is_optical: Whether a solvent responds with its optical ε alone (non-equilibrium solvation).
    """

    def __init__(
        self,
        result: Result,
        name: str,
        solutions: int,
        options: Any,
        occupied: IndexArray | None = None,
        *,
        probes_core: bool = False,
        is_optical: bool = False,
    ) -> None:
        self._settings = settings = Settings.checked(
            options, TOLERANCES[result.accuracy], MAX_ITERATIONS
        )
        self._result, self.name = result, name
        if occupied is None:
            occupied = np.flatnonzero(result.occupations)
            if result.kramers_restricted and occupied[-1] >= len(occupied):
                raise InputError("This closed shell is excited: a virtual level is below the HOMO.")
        is_unbalanced = bool(unbalanced_elements(result.basis, result.hamiltonian))
        relaxes = is_unbalanced or (probes_core and has_rigid_core(result))
        if relaxes:
            name += " in the primitives"
        if is_optical and "solvent" in result.method.keywords:
            name += " with the optical ε"
        name += f" from spinors {_listed(occupied)}"
        self.work = SavedWork(settings.checkpoint, fingerprint_of(result, name))
        parallel = options.get("threads"), options.get("comm")
        if relaxes:
            # The saved vectors belong to these very spinors, so a resumed solve needs them too.
            spinors = self.work.remembered("relaxed", partial(_relaxed_spinors, result, *parallel))
            result = replace(result.uncontracted, **cast(Any, spinors))
        self.reference = reference = Reference(result, *parallel)
        cheap, self.level = response_levels(reference.basis, result.accuracy, settings.tolerance)
        hessian = _hessian(reference, occupied, solutions, self.level, self.work)
        if is_optical:
            terms = (x.at_optical_frequencies() for x in hessian.mean_field.terms)
            hessian.mean_field = hessian.mean_field.with_terms(terms)
        self.hessian, self.rotations = hessian, hessian.rotations
        # H has opposite signs in the two sectors, and a mixture could pass for a low excitation.
        sectors = self.rotations.positive, self.rotations.negative
        self.davidson = Davidson(
            [Subspace(self.rotations.size, sectors) for _ in self.rotations.blocks],
            partial(hessian.products, level=cheap, approximate=True),
            partial(_exact_products, hessian, self.level),
        )

    def solve(self, equations: Equations) -> Solutions:
        clock = last_save = time.perf_counter()
        self._resume()
        tolerance, max_iterations, _, callback = self._settings
        steps = islice(self.davidson.steps(equations, tolerance), max_iterations)
        for number, step in enumerate(steps, 1):
            largest = max(x.vectors.nbytes for x in self.davidson.subspaces)
            require_memory(
                2 * largest, f"The next step of the {self.name}", "Ask for less at once."
            )
            if step.is_exact or time.perf_counter() > last_save + _SECONDS_BETWEEN_SAVES:
                self._save(equations)
                last_save = time.perf_counter()
            seconds = time.perf_counter() - clock
            clock += seconds
            if callback is not None:
                stage = "response, whole" if step.is_exact else "response, model"
                callback(Iteration(number, step.solutions.progress, step.residual, seconds, stage))
            if step.converged:
                return step.solutions
        self._save(equations)
        raise ConvergenceError(
            f"The response equations have not converged in {number} iterations: the residual is "
            f"{step.residual:.1e}.",
            self._result,
        )

    def static_rotations(self, perturbations: RealArray) -> tuple[RealArray, RealArray]:
        """The first-order rotation for each perturbation, and its part along any instabilities.

        All three are [block, perturbation, element].
        """
        subspaces = self.davidson.subspaces
        whole, unstable = (
            np.array([x @ y.vectors for x, y in zip(coefficients, subspaces, strict=True)])
            for coefficients in self._coefficients(perturbations, np.zeros(1))
        )
        return whole, unstable

    def functions(self, perturbations: RealArray, frequencies: Array) -> Array:
        """[frequency, k, l]: ⟨⟨k; l⟩⟩, without the factors that the perturbations leave out."""
        parts = self._coefficients(perturbations, frequencies)
        sides = reduced_sides(perturbations, self.davidson.subspaces)
        whole, unstable = (
            2 * (np.hstack(x) @ sides.T).reshape(-1, len(sides), len(sides)).mT for x in parts
        )
        refuse_if_unstable(self.name, unstable, whole)
        return whole

    def _coefficients(
        self, perturbations: RealArray, frequencies: Array
    ) -> tuple[ByBlock, ByBlock]:
        """Solve, and give the subspace coefficients of the solutions and their unstable parts."""
        norms = np.linalg.norm(perturbations, axis=(0, 2))[:, None]
        # Do not normalise a right-hand side that is zero by symmetry: that would amplify noise.
        norms = np.maximum(norms, 1e-9 * norms.max() + np.finfo(float).tiny)
        solutions = self.solve(LinearEquations(self.rotations, perturbations / norms, frequencies))
        whole = [np.tile(norms, (len(frequencies), 1)) * x for x in solutions.coefficients]
        downhill = map(downhill_directions, self.davidson.subspaces)
        return whole, [x @ y.T @ y for x, y in zip(whole, downhill, strict=True)]

    def _save(self, equations: Equations) -> None:
        """Save the exact Hessian products, and the rest of the solutions as trial vectors."""
        if self.work.path is None:
            return
        subspaces = self.davidson.subspaces
        coefficients = equations.solved(subspaces).coefficients
        arrays = {"model_error": np.array([self.davidson.product_error])}
        for name, subspace, x in zip(self.rotations.blocks, subspaces, coefficients, strict=True):
            arrays[f"{name}_vectors"] = subspace.vectors[: subspace.exact].copy()
            arrays[f"{name}_images"] = subspace.images[: subspace.exact].copy()
            needed = subspace.needed(x, _SMALLEST_SAVED_WEIGHT)
            arrays[f"{name}_trials"], _ = subspace.combined(needed.mixing)
        self.work.save("subspaces", arrays)

    def _resume(self) -> None:
        if arrays := self.work.group("subspaces"):
            self.davidson.product_error = float(arrays["model_error"][0])
            for name, subspace in zip(self.rotations.blocks, self.davidson.subspaces, strict=True):
                subspace.add(arrays[f"{name}_vectors"], arrays[f"{name}_images"])
                subspace.exact = len(subspace)
            self.davidson.extend([arrays[f"{name}_trials"] for name in self.rotations.blocks])


def refuse_if_unstable(what: str, unstable_parts: RealArray, tensors: RealArray) -> None:
    """Refuse a property to which an instability contributes. Any other instability is harmless.

    Both arrays are stacks of matrices.
    """
    parts, sizes = (np.abs(x).max(axis=(-2, -1)) for x in (unstable_parts, tensors))
    if np.any(parts > _UNSTABLE_SHARE * np.maximum(sizes, _NEGLIGIBLE_TENSOR * sizes.max())):
        raise InputError(
            "This state is unstable, and the rotations that lower its energy spoil its "
            f"{what}. A functional such as PBE0 is seldom unstable near equilibrium."
        )


def _exact_products(
    hessian: OrbitalHessian, level: BuildLevel, vectors: ByBlock, weights: ByBlock
) -> ByBlock:
    """A vector of small weight in the solutions may be screened more coarsely."""
    unit = min(max(x.max(initial=0) for x in weights), 1)
    level = level._replace(threshold=min(level.threshold / unit, _COARSEST_THRESHOLD))
    scales = [x[:, None] / unit for x in weights]
    products = hessian.products(list(map(np.multiply, vectors, scales)), level, approximate=False)
    return list(map(np.divide, products, scales))


def _relaxed_spinors(result: Result, threads: int | None, comm: Any) -> Arrays:
    relaxed = with_relaxed_core(result, threads, comm)
    if relaxed.kramers_restricted != result.kramers_restricted:
        raise InputError('This state changes when its core relaxes. Use contraction="none".')
    return {x: getattr(relaxed, x) for x in ("orbital_energies", "occupations", "coefficients")}


def _listed(spinors: IndexArray) -> str:
    """Counted from 1, as in "1 to 2, 7 to 10"."""
    runs = np.split(spinors + 1, 1 + np.flatnonzero(np.diff(spinors) > 1))
    return ", ".join(f"{x[0]} to {x[-1]}" for x in runs)


def response_bytes(functions: int, electrons: int, solutions: int) -> float:
    """An upper estimate of what a solve takes, with one density in each pass."""
    vectors = _VECTORS_FOR_A_SOLUTION * solutions * 8 * 4 * functions * electrons
    return (_FIXED_BYTES + _DENSITY_BYTES) * functions**2 + vectors


def _hessian(
    reference: Reference, occupied: IndexArray, solutions: int, level: BuildLevel, work: SavedWork
) -> OrbitalHessian[ResponseRotations]:
    """The Hessian for rotations out of `occupied`. `solutions` is for the memory estimate."""
    n, is_paired = reference.basis.size, reference.result.kramers_restricted
    needed = response_bytes(n, len(occupied), solutions * (1 if is_paired else 2))
    require_memory(needed, f"The response with {solutions} solutions", "Ask for fewer.")
    spare = min((available_memory() - needed) / 2, _MOST_BYTES_IN_A_PASS)
    builder, energies = reference.builder, reference.result.orbital_energies
    columns = builder.from_standard(reference.result.coefficients)
    filled = reference.result.occupations == 1
    density = builder.density(columns[:, filled], time_even=is_paired)

    def negative() -> Arrays:
        if not reference.hamiltonian.relativistic:
            return {"energies": np.zeros(0), "columns": columns[:, :0]}
        loose = min(_LOOSER_FOR_NEGATIVE * level.threshold, _COARSEST_THRESHOLD)
        _, fock = reference.mean_field.energy_and_fock(density, loose)
        return negative_spinors(reference.spaces.general, columns, fock, is_paired)._asdict()

    rotations = (KramersRotations if is_paired else UnrestrictedRotations)(
        Spinors(energies[occupied], columns[:, occupied]),
        Spinors(energies[~filled], columns[:, ~filled]),
        Spinors(**work.remembered("negative", negative)),
        builder.components,
    )
    if isinstance(rotations, UnrestrictedRotations):
        rotations.held = held_directions(reference, rotations)
    at_once = 1 + int(spare / (_DENSITY_BYTES * n**2))
    return OrbitalHessian(reference.mean_field, density, rotations, at_once)

"""The response at a frequency, damped or not: polarisabilities, and a user's operators."""

import os
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, Unpack

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.errors import InputError, checked_number
from relpauli.operators.multipoles import multipole_operators
from relpauli.operators.operator import checked_operator, parts_by_parity
from relpauli.reference.spinor_space import (
    SpinorChoice,
    are_whole_pairs,
    chosen_spinors,
    cut_level_warnings,
)
from relpauli.response.equations import MOST_RESIDUALS, poles
from relpauli.response.options import (
    MAX_ITERATIONS,
    ResponseOptions,
    checked_determinant,
    response_calculation,
)
from relpauli.response.solver import Response
from relpauli.runtime.mpi import USERS_CALL
from relpauli.scf.accuracy import LARGE_MOLECULE
from relpauli.scf.result import Result
from relpauli.spin.pauli import PauliMatrix
from relpauli.states.atomic_balance import unbalanced_elements

# Distances from an excitation energy, in Eh. Within the first a frequency is refused, and within
# the second it gets a warning.
_AT_A_POLE = 1e-6
_NEAR_A_POLE = 2e-3
# In Eh. It is above the K edge of every atom.
_HIGHEST_FREQUENCY = 1e4
# In Eh. Light above this reaches the core, which must then be free to relax.
_CORE_FREQUENCY = 2.0
SPECTRUM_TOLERANCE = 1e-2
"""The default residual for a damped spectrum of many frequencies. α's error is quadratic in it."""


@response_calculation
def polarizability(
    result: Result,
    frequencies: Iterable[float] = (0.0,),
    damping: float = 0,
    *,
    occupied: SpinorChoice | None = None,
    **options: Unpack[ResponseOptions],
) -> Array:
    """The dipole polarisability α(ω), of shape (frequencies, 3, 3). It is symmetric.

    Args:
        result: A converged closed shell or unrestricted determinant, whose spin then keeps its
            direction. If it is fast, α is approximate too.
        frequencies: In Eh. Without damping, one at an excitation energy is refused, and one near
            it is warned of.
        damping: γ in Eh, the half width of each line at half its height. With it α is complex,
            α(ω + iγ), and its imaginary part gives the absorption.
        occupied: The spinors to excite from, as for `excitations`. By default all.
        **options: As in `ResponseOptions`.

    Raises:
        ConvergenceError: If the iterations run out.
    """
    checked_determinant(result, "Polarisabilities")
    given = checked_frequencies(frequencies)
    damping = checked_damping(damping)
    chosen = checked_occupied(result, occupied, options.get("threads"))
    for message in () if chosen is None else cut_level_warnings(result, chosen):
        warnings.warn(message, stacklevel=USERS_CALL + 2)
    if damping and len(given) > MOST_RESIDUALS:
        options.setdefault("max_iterations", MAX_ITERATIONS + len(given))
        is_cheap = result.accuracy == "full" and result.basis.uncontracted.size < LARGE_MOLECULE
        if options.get("tolerance") is None:
            options["tolerance"] = SPECTRUM_TOLERANCE / (10 if is_cheap else 1)
    values = np.abs(given) + 1j * damping if damping else np.abs(given)
    tensors = np.zeros((len(given), 3, 3), complex)
    probes_core = reaches_core(result, chosen) or np.abs(given).max() > _CORE_FREQUENCY
    responses = _responses(result, "polarisability", 3, values, options, chosen, probes_core)
    for members, response in responses:
        found = _response_functions(response, dipole_perturbations(response), values[members])
        tensors[members] = -(found + found.mT) / 2
    return np.where(given[:, None, None] < 0, tensors.conj(), tensors) if damping else tensors.real


@response_calculation
def linear_response(
    result: Result,
    a: PauliMatrix,
    b: PauliMatrix,
    frequencies: Iterable[float] = (0.0,),
    **options: Unpack[ResponseOptions],
) -> Array:
    """⟨⟨a; b⟩⟩ at each frequency ω: the change in ⟨a⟩ when b exp(−iωt) is added to h.

    For exact states it is Σ_n a_0n b_n0 / (ω − ω_n) − b_0n a_n0 / (ω + ω_n), so ⟨⟨r; r⟩⟩ = −α.
    The array is complex, unless a closed shell has two time-even or two time-odd operators.

    Args:
        result: As for `polarizability`.
        a: A Hermitian one-electron operator, over the functions of `result.basis`.
        b: Another, or the same.
        frequencies: In Eh. One at an excitation energy is refused, and one near it is warned of.
        **options: As in `ResponseOptions`.

    Raises:
        ConvergenceError: If the iterations run out.
    """
    checked_determinant(result, "Response functions")
    frequencies = checked_frequencies(frequencies)
    given = [checked_operator(x, result.basis, result.hamiltonian) for x in (a, b)]
    if elements := unbalanced_elements(result.basis, result.hamiltonian):
        raise InputError(
            f"The library contraction of {', '.join(elements)} lacks the small functions that a "
            'response needs. Use contraction="atomic" or "none".'
        )
    # Solving for a as well as b makes the error quadratic in the residual.
    parts = [parts_by_parity(x, result._contraction) for x in given[: 1 if a is b else 2]]
    count, sizes = sum(map(len, parts)), np.abs(frequencies)
    values = np.zeros(len(frequencies), complex)
    for members, response in _responses(result, "response function", count, sizes, options):
        rotations = response.rotations
        sides = [np.hstack([rotations.perturbations(x) for x in each]) for each in parts]
        # The operators may differ by many orders of magnitude, so each is scaled to a norm of one.
        norms = [np.linalg.norm(x) or 1.0 for x in sides]
        scaled = np.hstack([x / norm for x, norm in zip(sides, norms, strict=True)])
        found = norms[0] * norms[-1] * _response_functions(response, scaled, sizes[members])
        left, right = ([rotations.block_and_factor(x)[1] for x in parts[k]] for k in (0, -1))
        values[members] = np.conj(left) @ found[:, : len(left), -len(right) :] @ right
    values = np.where(frequencies < 0, values.conj(), values)
    has_one_parity = len({x.parity for each in parts for x in each}) == 1
    return values.real if result.kramers_restricted and has_one_parity else values


def checked_frequencies(frequencies: Any) -> RealArray:
    if isinstance(frequencies, str) or not isinstance(frequencies, Iterable):
        raise InputError(f"frequencies must be a list of numbers, not {frequencies!r}.")
    values = np.array([checked_number("A frequency", x) for x in frequencies])
    if not len(values):
        raise InputError("frequencies must hold at least one frequency.")
    if (highest := np.abs(values).max()) > _HIGHEST_FREQUENCY:
        raise InputError(f"The frequency {highest:g} is above any atom's K edge. It is in Eh.")
    return values


def checked_damping(damping: Any) -> float:
    value = checked_number("The damping", damping)
    if value and not 10 * _AT_A_POLE <= value <= _HIGHEST_FREQUENCY:
        raise InputError(
            f"The damping must be 0, or from {10 * _AT_A_POLE:g} to {_HIGHEST_FREQUENCY:g} Eh, "
            f"not {value:g} Eh."
        )
    return value


def checked_occupied(result: Result, choice: Any, threads: int | None) -> IndexArray | None:
    """The spinors to excite from, or None for all."""
    if choice is None:
        return None
    spinors = chosen_spinors(result, choice, "occupied", threads)
    if isinstance(choice, str):  # "valence" names the virtual spinors too.
        spinors = spinors[result.occupations[spinors] == 1]
    is_whole = len(spinors) and (are_whole_pairs(spinors) or not result.kramers_restricted)
    if not is_whole or np.any(result.occupations[spinors] != 1):
        kind = "whole, occupied Kramers pairs" if result.kramers_restricted else "occupied"
        raise InputError(f"The spinors to excite from must be {kind}.")
    return spinors


def reaches_core(result: Result, occupied: IndexArray | None) -> bool:
    """Whether the spinors to excite from leave out the HOMO, as they do for an X-ray edge."""
    return occupied is not None and bool(occupied[-1] < np.flatnonzero(result.occupations)[-1])


def dipole_perturbations(response: Response) -> RealArray:
    reference = response.reference
    return response.rotations.perturbations(
        multipole_operators(reference.basis, reference.hamiltonian)
    )


def _responses(
    result: Result,
    name: str,
    count: int,
    frequencies: Array,
    options: Any,
    occupied: IndexArray | None = None,
    probes_core: bool = False,
) -> Iterator[tuple[Array, Response]]:
    """For each set of frequencies that share a Hessian, its mask and its `Response`.

    Each frequency has `count` perturbations. A solvent responds with its static ε at ω = 0, and
    with its optical ε otherwise. If both occur, the static response gets a second checkpoint.
    """
    is_optical = (frequencies != 0) & ("solvent" in result.method.keywords)
    for members, optical in ((is_optical, True), (~is_optical, False)):
        if members.any():
            solutions = max(count, min(count * int(members.sum()), MOST_RESIDUALS))
            kinds = {"probes_core": probes_core, "is_optical": optical}
            yield members, Response(result, name, solutions, options, occupied, **kinds)
            if (path := options.get("checkpoint")) is not None:
                options = options | {"checkpoint": f"{os.fspath(path)}.static"}


def _response_functions(response: Response, sides: RealArray, frequencies: Array) -> Array:
    """As `Response.functions`, with a check that no undamped frequency is at or near a pole."""
    functions = response.functions(sides, frequencies)
    is_undamped = not np.iscomplexobj(frequencies)
    for pole in poles(response.davidson.subspaces, response.rotations) if is_undamped else ():
        nearest = frequencies[np.argmin(np.abs(frequencies - pole))]
        if abs(nearest - pole) < _AT_A_POLE:
            raise InputError(
                f"The frequency {nearest:g} is at a pole, the excitation energy {pole:.7f} Eh, "
                f"where the {response.name} is infinite."
            )
        if abs(nearest - pole) < _NEAR_A_POLE:
            warnings.warn(
                f"The frequency {nearest:g} is near a pole, at about {pole:.4f} Eh. With no "
                f"damping, the {response.name} there is in doubt.",
                stacklevel=USERS_CALL + 2,
            )
    return functions

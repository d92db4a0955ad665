"""Whether one result has the state of another, at a nearby geometry or in another basis."""

from dataclasses import replace

import numpy as np

from relpauli.fock.core import metric_matrix
from relpauli.scf.eigensolver import eigenpairs
from relpauli.scf.result import Result
from relpauli.spin.unpaired import can_have_excess
from relpauli.states.guess import projected_spinors
from relpauli.states.request import Request
from relpauli.system.configurations import (
    CLOSED_SHELL,
    is_molecular,
    open_subshells,
    parse_configuration,
)
from relpauli.system.hamiltonian import Hamiltonian
from relpauli.system.molecule import Molecule

# If the least overlap of two occupied spaces is above this, they are plainly the same state.
_SAME_OVERLAP = 0.9
# If it is below this, an electron has moved to another level.
_CHANGED_OVERLAP = 0.3
# In Eh. A state with a virtual level this far below its HOMO is taken to be excited.
_FAR_BELOW = 0.05


def has_multiplicity(result: Result, unpaired: int) -> bool:
    """Whether a determinant can have this 2S, allowing for the mixing by spin–orbit coupling."""
    return can_have_excess(*result._determinant, unpaired)


def is_closed(result: Result) -> bool:
    if is_molecular(result.configuration):
        return result.configuration == CLOSED_SHELL
    return not open_subshells(parse_configuration(result.configuration))


def has_the_state(
    guess: Result, molecule: Molecule, hamiltonian: Hamiltonian, request: Request
) -> bool:
    """Whether the SCF goes on from the guess's own state, with no search."""
    return (
        not replace(request, unpaired=None).names_a_state
        and guess.converged
        and guess.molecule.electrons == molecule.electrons
        and [x.label for x in guess.molecule.atoms] == [x.label for x in molecule.atoms]
        and guess.hamiltonian.relativistic == hamiltonian.relativistic
        and (request.average == bool(guess.open_shells) or is_closed(guess))
        and (request.unpaired is None or has_multiplicity(guess, request.unpaired))
        and (request.unpaired != 0 or is_closed(guess) or not is_molecular(guess.configuration))
    )


def plainly_continues(result: Result, guess: Result) -> bool:
    return (
        result.configuration == guess.configuration
        and result.kramers_restricted == guess.kramers_restricted
        and _least_overlap(result, guess) > _SAME_OVERLAP
    )


def changes_of_state(result: Result, guess: Result) -> tuple[str, ...]:
    """A warning, if an SCF that was to keep the state of its guess has left it."""
    if guess.multiplicity is not None and not has_multiplicity(result, guess.multiplicity - 1):
        return (
            f"The state has changed from multiplicity {guess.multiplicity}, that of its guess, to "
            f"{result.multiplicity}.",
        )
    if _least_overlap(result, guess) < _CHANGED_OVERLAP:
        return ("The state has changed: an electron has left the level that it had in the guess.",)
    return ()


def excitation_warnings(request: Request, result: Result) -> tuple[str, ...]:
    """A warning if a state that continues a guess is excited, though no state was named."""
    drop = depth_of_hole(result)
    if not drop or request.names_a_state:
        return ()
    return (f"A virtual level lies {drop:.2f} Eh below the HOMO, so this is an excited state.",)


def depth_of_hole(result: Result) -> float:
    """How far the lowest virtual level lies below the HOMO in an excited state, and otherwise 0."""
    energies = result.orbital_energies
    homo = energies[result.occupations == 1].max(initial=-np.inf)
    drop = homo - energies[result.occupations == 0].min(initial=np.inf)
    return float(drop) if drop >= _FAR_BELOW else 0.0


def _least_overlap(result: Result, guess: Result) -> float:
    """The cosine of the largest angle between the two occupied spaces."""
    result, guess = result.uncontracted, guess.uncontracted
    new = result.coefficients[:, result.occupations > 0]
    old = projected_spinors(guess, result.basis, guess.occupations > 0)
    if old.shape != new.shape:
        return 0.0
    images = metric_matrix(result.basis, result.hamiltonian) @ old
    squares, mixing = eigenpairs(old.conj().T @ images)
    cosines = new.conj().T @ images @ mixing / np.sqrt(squares.clip(1e-12))
    return float(np.linalg.svd(cosines, compute_uv=False).min(initial=1))

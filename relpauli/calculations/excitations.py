"""`excitations`, by the method that suits the ground state."""

from typing import Any, Unpack, overload

from relpauli.correlation.cluster.eom import EomStates, cluster_excitations
from relpauli.correlation.cluster.ground_state import CoupledCluster
from relpauli.errors import InputError
from relpauli.reference.spinor_space import SpinorChoice
from relpauli.response.excited_states import Excitations, response_excitations
from relpauli.response.options import ResponseOptions
from relpauli.scf.result import Result


@overload
def excitations(
    result: Result,
    count: int,
    *,
    occupied: SpinorChoice | None = None,
    **options: Unpack[ResponseOptions],
) -> Excitations: ...
@overload
def excitations(
    result: CoupledCluster,
    count: int,
    *,
    occupied: SpinorChoice | None = None,
    **options: Unpack[ResponseOptions],
) -> EomStates: ...
def excitations(
    result: Result | CoupledCluster,
    count: int,
    *,
    occupied: SpinorChoice | None = None,
    **options: Unpack[ResponseOptions],
) -> Excitations | EomStates:
    """The lowest excited states, by time-dependent Hartree–Fock (RPA), adiabatic TDDFT or EOM-CCSD.

    Args:
        result: A converged closed shell or unrestricted determinant, or for EOM-CCSD what
            `coupled_cluster` returns. If it is fast, the excitations are approximate too.
        count: How many states. A closed shell's triplet counts as three. An open shell has spin
            flips among them, but not the rotation of its spin as a whole.
        occupied: The spinors to excite from, as for an X-ray edge: a range or a list, counted from
            0, or a name such as "S 2p". By default all. For core spinors, the response first
            converges an atomic contraction again in its primitives.
        **options: As in `ResponseOptions`. EOM-CCSD takes those of `ionizations`.

    Raises:
        ConvergenceError: If the iterations run out.
    """
    if not isinstance(result, CoupledCluster):
        return response_excitations(result, count, occupied=occupied, **options)
    given: dict[str, Any] = dict(options)
    if unknown := sorted(given.keys() - {"max_iterations", "threads", "comm"}):
        raise InputError(f"EOM-CCSD does not take {', '.join(unknown)}.")
    return cluster_excitations(result, count, occupied=occupied, **given)

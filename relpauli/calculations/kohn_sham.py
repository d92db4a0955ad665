"""The Kohn–Sham calculation."""

from collections.abc import Mapping
from typing import Any

from relpauli.calculations.hartree_fock import solve
from relpauli.energy.xc.kohn_sham import DEFAULT_GRID, KohnSham
from relpauli.scf.result import Result
from relpauli.system.basis import Basis, BasisSpec
from relpauli.system.hamiltonian import DEFAULT_HAMILTONIAN, Hamiltonian
from relpauli.system.molecule import Molecule

KOHN_SHAM_HAMILTONIAN = "dirac-coulomb"


def kohn_sham(
    molecule: Molecule,
    basis: Basis | BasisSpec,
    functional: str,
    hamiltonian: Hamiltonian | str = KOHN_SHAM_HAMILTONIAN,
    *,
    grid: str = DEFAULT_GRID,
    dispersion: str | None = None,
    **options: Any,
) -> Result:
    """Solve the Kohn–Sham equations, with non-collinear spin. Prints nothing.

    Args:
        molecule: The nuclei and the charge.
        basis: A `Basis`, or what `Basis` takes as its `spec`.
        functional: For Kohn–Sham theory: "lda", "pbe", "blyp", "bp86", "tpss", "r2scan", "pbe0",
            "b3lyp", "tpssh", "cam-b3lyp", "wb97x", or "libxc:NAME" for one of libxc's.
        hamiltonian: A `Hamiltonian` or its name. Gaunt and Breit exchange is always 100% exact.
        grid: Of the functional: "coarse", "medium" or "fine".
        dispersion: A correction to the functional: "d4", "d3bj", or "d3zero" for zero damping.
        **options: The keywords of `hartree_fock`. With open_shell="average" the open shells
            have fractional occupations.

    Raises:
        InputError: If the input cannot be used.
        ConvergenceError: If the iterations run out. It carries the last state.
    """
    method = KohnSham.checked(functional, grid)._asdict()
    return solve(molecule, basis, hamiltonian, **method, dispersion=dispersion, **options)


def hamiltonian_for(
    given: Hamiltonian | str | None, options: Mapping[str, Any]
) -> Hamiltonian | str:
    """If none is given, the default of the method that these keywords ask for."""
    if given is not None:
        return given
    return DEFAULT_HAMILTONIAN if options.get("functional") is None else KOHN_SHAM_HAMILTONIAN

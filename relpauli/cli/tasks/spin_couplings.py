"""NMR spin–spin couplings."""

from itertools import combinations
from typing import Any

import numpy as np

from relpauli.cli.report import Lines, atom_names, silent_isotopes
from relpauli.cli.tasks.response_task import ResponseTask
from relpauli.cli.tasks.task import Flag, Json
from relpauli.constants import MEGAHERTZ_PER_HARTREE, PROTON_MASS, REDUCED_COUPLING_PER_ATOMIC_UNIT
from relpauli.response.couplings import checked_nuclei, spin_couplings
from relpauli.scf.result import Result
from relpauli.system.nuclear_moments import observed_nucleus


class SpinCouplings(ResponseTask):
    name = "spin_couplings"
    needs_closed_shell = True
    flags = (
        Flag("--spin-couplings", "add NMR spin–spin couplings"),
        Flag("--coupled-atoms", "only among these, from 1", type=int, nargs="+", metavar="N"),
    )

    def _atoms(self) -> list[int]:
        numbers = self.options.coupled_atoms
        return checked_nuclei(self.molecule, numbers and [x - 1 for x in numbers])

    def solutions(self) -> int:
        return 3 * len(self._atoms())

    def solve(self, result: Result, **settings: Any) -> Json:
        atoms = self._atoms()
        tensors = spin_couplings(result, atoms, **settings)
        # From the input, since a result from a checkpoint does not know which isotopes were named.
        isotopes = [observed_nucleus(self.molecule.atoms[k]) for k in atoms]
        g_factors = [None if x is None else x.g_factor for x in isotopes]
        # J = K g_A g_B μ_N² / h, and the nuclear magneton μ_N is 1 / 2m_p.
        unit = 1e6 * MEGAHERTZ_PER_HARTREE / (2 * PROTON_MASS) ** 2
        isotropic = unit * np.trace(tensors, axis1=2, axis2=3) / 3
        return {
            "atoms": atoms,
            "tensors": tensors.tolist(),
            "isotopes": [x and x.name for x in isotopes],
            "g_factors": g_factors,
            "hertz": [
                [a * b * x if a and b else None for b, x in zip(g_factors, row, strict=True)]
                for a, row in zip(g_factors, isotropic.tolist(), strict=True)
            ],
        }

    @staticmethod
    def lines(result: Result, found: Json) -> Lines:
        names = [atom_names(result)[k] for k in found["atoms"]]
        yield f"{'Isotropic coupling':<20}{'K / 1e19 T^2/J':>16}{'J / Hz':>16}"
        for a, b in combinations(range(len(names)), 2):
            reduced = REDUCED_COUPLING_PER_ATOMIC_UNIT / 1e19 * np.trace(found["tensors"][a][b]) / 3
            line = f"  {names[a] + ', ' + names[b]:<18}{reduced:z16.4f}"
            if (hertz := found["hertz"][a][b]) is not None:
                line += f"{hertz:z16.3f}  {found['isotopes'][a]}, {found['isotopes'][b]}"
            yield line
        g_factors = dict(zip(found["isotopes"], found["g_factors"], strict=True))
        yield from silent_isotopes(g_factors, "J")
        if result.hamiltonian.relativistic:
            yield "  The diamagnetic part that the basis lacks is in Sternheim's approximation"

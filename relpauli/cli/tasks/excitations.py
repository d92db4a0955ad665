"""Excited states, by TDHF or TDDFT."""

import argparse
from typing import Any

import numpy as np

from relpauli.calculations.excitations import excitations
from relpauli.cli.report import Lines, composition_text
from relpauli.cli.tasks.coupled_cluster import CCSD
from relpauli.cli.tasks.response_task import EXCITE_FROM, ResponseTask
from relpauli.cli.tasks.task import Flag, Json
from relpauli.constants import ELECTRONVOLT_PER_HARTREE, SECONDS_PER_ATOMIC_UNIT
from relpauli.errors import InputError, checked_integer
from relpauli.io.files import checked_folder
from relpauli.response.equations import SPARE_ROOTS
from relpauli.scf.result import Result

# A forbidden transition has an oscillator strength of up to this, from the solver's tolerance.
_DARK = 1e-10


class Excitations(ResponseTask):
    name = "excitations"
    flags = (
        Flag(
            "--excitations",
            "add the lowest N excited states; with --ccsd, by EOM",
            type=int,
            metavar="N",
        ),
        EXCITE_FROM,
        Flag("--excitation-cubes", "write each hole and particle there", metavar="FOLDER"),
    )

    @classmethod
    def is_asked(cls, options: argparse.Namespace) -> bool:
        """With coupled cluster, EOM-CCSD gives them."""
        return super().is_asked(options) and not CCSD.is_asked(options)

    def solutions(self) -> int:
        count = checked_integer("The number of excitations", self.options.excitations, 1)
        electrons = self.molecule.electrons
        if count > (most := electrons * (2 * self.basis.size - electrons)):
            raise InputError(f"{count} excitations are asked for, and the basis has only {most}.")
        return count + SPARE_ROOTS

    def check(self) -> None:
        super().check()
        is_dry_run = getattr(self.options, "dry_run", False)  # That must make no folder.
        self._cubes = None if is_dry_run else checked_folder(self.options.excitation_cubes)

    def solve(self, result: Result, **settings: Any) -> Json:
        found = excitations(result, self.options.excitations, **self.with_spinors(settings))
        for k in range(len(found.energies) if self._cubes else 0):
            found.write_cubes(k, *(f"{self._cubes}/{x}-{k + 1}.cube" for x in ("hole", "particle")))
        of_open_shell = {}
        if found.spin_changes is not None:
            of_open_shell["spin_changes"] = found.spin_changes.tolist()
            of_open_shell["imaginary_transition_dipoles"] = found.transition_dipoles.imag.tolist()
        return of_open_shell | {
            "energies": found.energies.tolist(),
            "oscillator_strengths": found.oscillator_strengths.tolist(),
            "lifetimes": [x if np.isfinite(x) else None for x in found.lifetimes.tolist()],
            "transition_dipoles": found.transition_dipoles.real.tolist(),
            "leading_pairs": [[x._asdict() for x in pairs] for pairs in found.leading_pairs],
            "holes": found.holes.tolist(),
            "particles": found.particles.tolist(),
        }

    @staticmethod
    def lines(result: Result, found: Json) -> Lines:
        def name(spinor: int) -> str:
            return f"{spinor + 1}" + (f" ({result.labels[spinor]})" if result.labels else "")

        spins = found.get("spin_changes")
        yield (
            f"{'Excitation':<10}{'Eh':>14}{'eV':>12}{'strength':>11}{'lifetime / s':>14}"
            + (
                "  spin change, leading spinors"
                if spins
                else "  leading Kramers pairs, by first spinor"
            )
        )
        for k, energy in enumerate(found["energies"]):
            light = f"{'dark':>11}{'':14}"
            if (strength := found["oscillator_strengths"][k]) > _DARK:
                light = f"{strength:11.3e}{SECONDS_PER_ATOMIC_UNIT * found['lifetimes'][k]:14.3e}"
            leading = (
                f"{x['weight']:.2f} {name(x['occupied'])} > {name(x['empty'])}"
                for x in found["leading_pairs"][k][:3]
            )
            energies = f"{energy:14.7f}{ELECTRONVOLT_PER_HARTREE * energy:12.4f}"
            spin = f"{spins[k]:+z5.2f}  " if spins else ""
            yield f"  {k + 1:<8}{energies}{light}  {spin}{', '.join(leading)}"
        if len(result.molecule.atoms) > 1:
            yield f"{'Excitation':<12}hole > particle, by weights on intrinsic atomic orbitals"
            for k, sides in enumerate(zip(found["holes"], found["particles"], strict=True), 1):
                yield f"  {k:<10}" + "  >  ".join(composition_text(result, x) for x in sides)

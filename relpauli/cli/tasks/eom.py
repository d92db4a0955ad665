"""Ionised, attached and excited states, by EOM-CCSD."""

import argparse
from collections.abc import Callable
from fractions import Fraction
from functools import partial

from relpauli.cli.progress import warn
from relpauli.cli.report import SMALLEST_WEIGHT_SHOWN, Lines
from relpauli.cli.spinor_choice import check_name
from relpauli.cli.tasks.coupled_cluster import CCSD, AfterCluster
from relpauli.cli.tasks.excitations import Excitations
from relpauli.cli.tasks.task import Flag, Json
from relpauli.constants import ELECTRONVOLT_PER_HARTREE, WAVENUMBER_PER_HARTREE
from relpauli.correlation.cluster.eom import (
    EomStates,
    attachments,
    cluster_excitations,
    ionizations,
)
from relpauli.errors import InputError, checked_integer
from relpauli.scf.accuracy import accuracy_note
from relpauli.scf.result import Result


class _Eom(AfterCluster):
    solve: Callable[..., EomStates]
    purpose = "EOM-CCSD"

    def check(self) -> None:
        flag, *from_spinors = self.flags
        self._count = checked_integer(flag.name, getattr(self.options, flag.key), 1)
        if not CCSD.is_asked(self.options):
            raise InputError(f"{flag.name} needs --ccsd or --ccsd-t.")
        super().check()
        self._holes = {"occupied": self.options.excite_from} if from_spinors else {}
        check_name(self._holes.get("occupied"), self.molecule)

    def run(self, result: Result) -> Json:
        found = self.solve(self.cluster, self._count, **self._holes, **self.parallel)
        warn(*found.warnings)
        return {
            "method": "EOM-CCSD",
            "core_valence_separation": self._holes.get("occupied") is not None,
            "energies": found.energies.tolist(),
            "singles_weights": found.singles_weights.tolist(),
            "leading": [[x._asdict() for x in state] for state in found.leading],
            **{name: getattr(found, name) for name in ("omega", "j", "parities")},
        }


def _table(kind: str, result: Result, found: Json) -> Lines:
    separated = ", APPROXIMATE (core–valence separation)" * found["core_valence_separation"]
    yield f"{kind} by EOM-CCSD{accuracy_note(result.accuracy)}{separated}"
    number = "J" if found["j"] else "|M_J|" if result.labels else "Omega"
    yield (
        f"  {'':4}{'Eh':>13}{'eV':>11}{'over first, /cm':>17}{number * bool(found['omega']):>7}"
        f"{'singles':>9}  weights, with spinors emptied > filled"
    )
    for k, energy in enumerate(found["energies"]):
        above = WAVENUMBER_PER_HARTREE * (energy - found["energies"][0])
        energies = f"{energy:13.7f}{ELECTRONVOLT_PER_HARTREE * energy:11.4f}{above:17.1f}"
        first, *others = found["leading"][k]
        parts = [first, *(x for x in others if x["weight"] >= SMALLEST_WEIGHT_SHOWN)]
        weights = f"{found['singles_weights'][k]:9.2f}  {'; '.join(map(_part, parts))}"
        yield f"  {k + 1:<4}{energies}{_term(found, k):>7}{weights}"


def _term(found: Json, state: int) -> str:
    """Such as "3/2 u", where the parity is relative to the ground state's."""
    numbers = found["j"] or found["omega"]
    number = "" if not numbers or numbers[state] is None else str(Fraction(numbers[state]))
    return number + (
        "" if not found["parities"] else " g" if found["parities"][state] > 0 else " u"
    )


def _part(determinant: Json) -> str:
    sides = (" ".join(str(k + 1) for k in determinant[x]) for x in ("holes", "particles"))
    return f"{determinant['weight']:.2f} ({' > '.join(sides).strip()})"


class Ionizations(_Eom):
    name = "ionizations"
    flags = (
        Flag("--ionizations", "add N ionisation energies by EOM-CCSD", type=int, metavar="N"),
        Excitations.flags[1],
    )
    solve = staticmethod(ionizations)
    text = staticmethod(partial(_table, "Ionisation"))


class Attachments(_Eom):
    name = "attachments"
    flags = (Flag("--attachments", "add N attachment energies by EOM-CCSD", type=int, metavar="N"),)
    solve = staticmethod(attachments)
    text = staticmethod(partial(_table, "Attachment"))


class ClusterExcitations(_Eom):
    """With --ccsd or --ccsd-t, EOM-CCSD answers --excitations in place of TDHF."""

    name = "excitations"
    flags = Excitations.flags[:2]
    solve = staticmethod(cluster_excitations)
    text = staticmethod(partial(_table, "Excitation"))

    @classmethod
    def is_asked(cls, options: argparse.Namespace) -> bool:
        return super().is_asked(options) and CCSD.is_asked(options)

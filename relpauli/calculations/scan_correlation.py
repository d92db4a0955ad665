"""MP2 or coupled cluster at each point of a scan, and for its fragments."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from relpauli.correlation.cluster.ground_state import (
    checked_natural_threshold,
    cluster_folder,
    coupled_cluster,
)
from relpauli.correlation.correlated_spinors import check_reference
from relpauli.correlation.second_order import mp2, mp2_folder
from relpauli.errors import InputError, checked_flag
from relpauli.reference.spinor_space import checked_energy_limits, spinors_between
from relpauli.runtime.mpi import USERS_CALL
from relpauli.scf.result import Result
from relpauli.system.basis import Basis

_METHODS = {"mp2": "MP2", "ccsd": "CCSD", "ccsd_t": "CCSD(T)"}


class ScanCorrelation:
    """`asked` has the flags mp2, ccsd and ccsd_t. If none is set, it adds nothing."""

    def __init__(
        self,
        asked: Mapping[str, Any],
        limits: Any,
        natural_threshold: Any,
        options: Mapping[str, Any],
    ) -> None:
        methods = [_METHODS[name] for name, flag in asked.items() if checked_flag(name, flag)]
        if len(methods) > 1:
            raise InputError(f"A scan has one curve, so choose one of {' and '.join(methods)}.")
        self.method = methods[0] if methods else None
        if limits is not None and not methods:
            raise InputError("active_energies has no effect without MP2 or coupled cluster.")
        if natural_threshold is not None and self.method in (None, "MP2"):
            raise InputError("natural_threshold has no effect without coupled cluster.")
        if self.method:
            is_average = str(options.get("open_shell")).lower() == "average"
            check_reference(self.method, is_average, options.get("functional"))
        self.natural_threshold = checked_natural_threshold(natural_threshold)
        self._limits = None if limits is None else checked_energy_limits(limits)
        self._options = {x: options[x] for x in ("threads", "comm") if x in options}
        self._frozen: dict[Basis, int] = {}
        self._virtuals: dict[Basis, int] = {}

    def energy_of(self, result: Result, stem: Path | None) -> float:
        """The total energy. The saved work is kept beside the checkpoint with that `stem`."""
        if self.method is None:
            return result.energy
        active = range(len(result.occupations))
        if self._limits is not None:
            active = spinors_between(result, *self._limits)
        self._frozen[result.basis] = min(active.start, result.molecule.electrons)
        self._virtuals[result.basis] = active.stop - result.molecule.electrons
        found: Any
        if self.method == "MP2":
            found = mp2(result, active, checkpoint=mp2_folder(stem, active), **self._options)
        else:
            found = coupled_cluster(
                result,
                active,
                triples=self.method == "CCSD(T)",
                natural_threshold=self.natural_threshold,
                checkpoint=cluster_folder(stem, active, self.natural_threshold),
                **self._options,
            )
            self._virtuals[result.basis] = found.virtuals
        for doubt in found.warnings:
            warnings.warn(doubt, stacklevel=USERS_CALL + 2)
        return found.energy

    def checked_spaces(
        self, points: Iterable[Basis], separations: Iterable[tuple[Basis, Basis]]
    ) -> list[str]:
        """Refuse frozen cores that differ, and warn of virtual spaces that do."""
        if self.method is None:
            return []
        counts = {self._frozen[x] for x in points}
        counts |= {self._frozen[a] + self._frozen[b] for a, b in separations}
        if len(counts) > 1:
            raise InputError(
                f"These active energies freeze {min(counts)} electrons in one place and "
                f"{max(counts)} in another. Put the lower limit in a gap between the levels."
            )
        if len(virtuals := {self._virtuals[x] for x in points}) == 1:
            return []
        return [
            f"The points correlate from {min(virtuals)} to {max(virtuals)} virtual spinors, so the "
            "curve has small steps."
        ]

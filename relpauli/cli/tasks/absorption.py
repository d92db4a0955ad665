"""An absorption spectrum over a window of photon energies, by damped response."""

from math import ceil
from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.cli.report import Lines
from relpauli.cli.tasks.response_task import EXCITE_FROM, ResponseTask
from relpauli.cli.tasks.task import Flag, Json
from relpauli.constants import ELECTRONVOLT_PER_HARTREE, MEGABARN_PER_SQUARE_BOHR, SPEED_OF_LIGHT
from relpauli.errors import InputError
from relpauli.response.equations import MOST_RESIDUALS
from relpauli.response.optical import (
    SPECTRUM_TOLERANCE,
    checked_damping,
    checked_frequencies,
    polarizability,
)
from relpauli.scf.result import Result

# In eV. It is about the lifetime width of a light element's core hole.
_DAMPING = 0.1
# The points lie at most this many half widths apart, so that no line falls between them.
_SPACING = 0.5
_FEWEST_POINTS, _MOST_POINTS = 100, 4000
# A maximum with less than this share of the highest is not listed.
_WEAKEST_PEAK = 0.01


class Absorption(ResponseTask):
    name = "absorption"
    _window = "add the absorption spectrum between these photon energies, in eV"
    flags = (
        Flag("--absorption", _window, type=float, nargs=2, metavar=("FROM", "TO")),
        Flag("--damping", f"each line's half width in eV (default: {_DAMPING})", type=float),
        EXCITE_FROM,
    )
    tolerances = dict.fromkeys(ResponseTask.tolerances, SPECTRUM_TOLERANCE)

    def solutions(self) -> int:
        self._frequencies()
        return MOST_RESIDUALS

    def solve(self, result: Result, **settings: Any) -> Json:
        frequencies, damping = self._frequencies()
        settings = self.with_spinors(settings)
        if settings["checkpoint"]:  # The trial vectors of one window would only burden another.
            settings["checkpoint"] += "-{:g}-{:g}".format(*self.options.absorption)
        tensors = polarizability(result, frequencies, damping, **settings)
        mean = np.trace(tensors, axis1=1, axis2=2) / 3
        return {
            "frequencies": frequencies.tolist(),
            "damping": damping,
            "cross_sections": (4 * np.pi * frequencies / SPEED_OF_LIGHT * mean.imag).tolist(),
            "real_tensors": tensors.real.tolist(),
            "imaginary_tensors": tensors.imag.tolist(),
        }

    @staticmethod
    def lines(result: Result, found: Json) -> Lines:
        energies = ELECTRONVOLT_PER_HARTREE * np.array(found["frequencies"])
        sections = MEGABARN_PER_SQUARE_BOHR * np.array(found["cross_sections"])
        yield (
            f"Absorption from {energies[0]:g} to {energies[-1]:g} eV, at {len(energies)} points, "
            f"with a half width of {ELECTRONVOLT_PER_HARTREE * found['damping']:g} eV"
        )
        middle = sections[1:-1]
        is_peak = (middle > sections[:-2]) & (middle >= sections[2:])
        peaks = 1 + np.flatnonzero(is_peak & (middle > _WEAKEST_PEAK * sections.max()))
        yield f"  {'maximum / eV':>14}{'cross section / Mb':>22}" if len(peaks) else "  No maximum"
        yield from (f"  {energies[k]:14.2f}{sections[k]:22.4g}" for k in peaks)
        yield "  In the dipole approximation. --json gives every point"

    def _frequencies(self) -> tuple[RealArray, float]:
        """The frequencies of the spectrum and the damping, both in Eh."""
        given = _DAMPING if self.options.damping is None else self.options.damping
        damping = checked_damping(given / ELECTRONVOLT_PER_HARTREE)
        first, last = checked_frequencies(
            np.divide(self.options.absorption, ELECTRONVOLT_PER_HARTREE)
        )
        if not 0 <= first < last or not damping:
            raise InputError("--absorption needs 0 ≤ FROM < TO, and a damping above zero.")
        count = max(ceil((last - first) / (_SPACING * damping) - 1e-9) + 1, _FEWEST_POINTS)
        if count > _MOST_POINTS:
            raise InputError(
                f"This window needs {count:,} points, and the limit is {_MOST_POINTS:,}. "
                "Narrow it, or raise --damping."
            )
        return np.linspace(first, last, count), damping

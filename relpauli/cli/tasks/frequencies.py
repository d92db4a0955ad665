"""Harmonic frequencies with their infrared intensities, and the thermochemistry from them."""

import argparse
from dataclasses import asdict

from relpauli.calculations.forces import check_movable, gradient_options
from relpauli.calculations.problem import STATE_OPTIONS
from relpauli.calculations.thermochemistry import (
    ATMOSPHERE,
    ROOM_TEMPERATURE,
    SOFT_MODE,
    check_is_free,
    check_is_stationary,
    checked_conditions,
)
from relpauli.calculations.vibrations import vibrations
from relpauli.cli.report import Lines
from relpauli.cli.tasks.task import Flag, Json, Task
from relpauli.constants import (
    KILOCALORIES_PER_MOLE_PER_HARTREE,
    KILOMETRES_PER_MOLE_PER_ATOMIC_UNIT,
    WAVENUMBER_PER_HARTREE,
)
from relpauli.energy.method import Method
from relpauli.errors import checked_integer
from relpauli.io.trajectory import longest
from relpauli.properties.gradient import gradient
from relpauli.scf.accuracy import accuracy_note
from relpauli.scf.result import Result

_OF_THE_RESULT = ("molecule", "basis", "hamiltonian", "guess", "checkpoint", *STATE_OPTIONS)
_ARRAYS = ("frequencies", "modes", "hessian", "masses", "intensities")


class Frequencies(Task):
    name = "vibrations"
    flags = (Flag("--frequencies", "add harmonic frequencies and infrared intensities"),)

    @classmethod
    def is_asked(cls, options: argparse.Namespace) -> bool:
        return super().is_asked(options) or Thermochemistry.is_asked(options)

    def check(self) -> None:
        check_movable(self.molecule, self.keywords["hamiltonian"], self.options.open_shell)

    def run(self, result: Result) -> Json:
        if Thermochemistry.is_asked(self.options):  # One gradient may save all the others.
            check_is_stationary(longest(gradient(result, **gradient_options(self.keywords))))
        settings = {name: x for name, x in self.keywords.items() if name not in _OF_THE_RESULT}
        folder = self.checkpoint and f"{self.checkpoint}.frequencies"
        self.vibrations = vibrations(result, checkpoint=folder, **settings)
        return {name: getattr(self.vibrations, name).tolist() for name in _ARRAYS}

    @staticmethod
    def text(result: Result, found: Json) -> Lines:
        yield "Harmonic frequencies, 1/cm, and infrared intensities, km/mol"
        for x, intensity in zip(found["frequencies"], found["intensities"], strict=True):
            frequency = f"{abs(WAVENUMBER_PER_HARTREE * x):10.1f}{'i' if x < 0 else ' '}"
            yield f"  {frequency}{KILOMETRES_PER_MOLE_PER_ATOMIC_UNIT * intensity:12.2f}"


class Thermochemistry(Task):
    name = "thermochemistry"
    flags = (
        Flag(
            "--thermochemistry",
            f"add the frequencies, and the Gibbs energy at T kelvin (default: {ROOM_TEMPERATURE})",
            type=float,
            nargs="?",
            const=ROOM_TEMPERATURE,
            metavar="T",
        ),
        Flag("--pressure", f"in Pa (default: {ATMOSPHERE})", type=float, metavar="P"),
        Flag(
            "--degeneracy", "of the electronic level (default: the state's)", type=int, metavar="G"
        ),
    )
    follows_scf_energy = True

    def check(self) -> None:
        pressure = ATMOSPHERE if self.options.pressure is None else self.options.pressure
        self._conditions = checked_conditions(self.options.thermochemistry, pressure)
        if self.options.degeneracy is not None:
            checked_integer("The degeneracy", self.options.degeneracy, 1)
        method = Method.checked(self.molecule, self.keywords["hamiltonian"], self.keywords)
        check_is_free(not method.surroundings)

    def run(self, result: Result) -> Json:
        (modes,) = (x.vibrations for x in self.earlier if isinstance(x, Frequencies))
        return asdict(modes.thermochemistry(*self._conditions, degeneracy=self.options.degeneracy))

    @staticmethod
    def text(result: Result, found: Json) -> Lines:
        conditions = f"{found['temperature']:g} K and {found['pressure']:g} Pa"
        yield f"Ideal gas at {conditions}, on the SCF energy{accuracy_note(found['accuracy'])}"
        yield f"  {'Symmetry number':<24}{found['symmetry_number']:16}"
        yield f"  {'Electronic degeneracy':<24}{found['electronic_degeneracy']:16}"
        if found["imaginary_modes"]:
            yield "  A transition state: its imaginary mode is left out"
        yield f"  {'Zero-point energy':<24}{found['zero_point_energy']:16.6f} Eh"
        yield f"  {'Enthalpy':<24}{found['enthalpy']:16.6f} Eh"
        entropy = 1000 * KILOCALORIES_PER_MOLE_PER_HARTREE * found["entropy"]
        soft = f"quasi-harmonic: soft modes count as {SOFT_MODE} /cm"
        yield f"  {'Entropy':<24}{entropy:16.3f} cal/(mol K), {soft}"
        yield f"  {'Harmonic Gibbs energy':<24}{found['harmonic_gibbs_energy']:16.6f} Eh"
        yield f"{'Gibbs energy':<26}{found['gibbs_energy']:16.6f} Eh, quasi-harmonic"

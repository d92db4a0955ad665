"""Excited states by TDHF or TDDFT. Light acts in the dipole approximation."""

import os
import warnings
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Unpack

import numpy as np

from relpauli.arrays import Array, ComplexArray, IndexArray, RealArray
from relpauli.constants import SPEED_OF_LIGHT
from relpauli.errors import InputError, checked_integer
from relpauli.io.cube import write_density
from relpauli.io.files import checked_path
from relpauli.properties.intrinsic_orbitals import IntrinsicOrbitals
from relpauli.properties.spin import spin_axis, spin_vectors
from relpauli.reference.spinor_space import SpinorChoice, cut_level_warnings
from relpauli.response.equations import SPARE_ROOTS, ClosedShellRoots, OpenShellRoots, is_excitation
from relpauli.response.optical import checked_occupied, dipole_perturbations, reaches_core
from relpauli.response.options import ResponseOptions, checked_determinant, response_calculation
from relpauli.response.solver import Response
from relpauli.response.transition_orbitals import TransitionOrbitals, transition_orbitals
from relpauli.runtime.mpi import USERS_CALL
from relpauli.scf.result import Result
from relpauli.spin.unpaired import spin_matrix

# The pairs with at least this share of an excitation are listed, and always the largest.
_LEADING_WEIGHT = 0.05


class SpinorPair(NamedTuple):
    """An occupied and a virtual spinor, from 0. In a closed shell, each means its Kramers pair."""

    occupied: int
    empty: int
    weight: float


@dataclass(frozen=True, eq=False)
class Excitations:
    """The lowest excited states of a determinant. Everything is in atomic units."""

    energies: RealArray
    """Ascending, with one entry for each state of a degenerate level."""
    transition_dipoles: Array = field(repr=False)
    """(states, 3), each up to a sign. An open shell's are complex."""
    leading_pairs: tuple[tuple[SpinorPair, ...], ...] = field(repr=False)
    """For each state, by falling weight."""
    accuracy: str
    """That of the ground state. "fast" is approximate."""
    warnings: tuple[str, ...]
    holes: RealArray = field(default_factory=lambda: np.empty(0), repr=False)
    """[state, atom, l]: where the electron comes from, as weights on intrinsic atomic orbitals."""
    particles: RealArray = field(default_factory=lambda: np.empty(0), repr=False)
    """Where the electron goes. Any weight short of 1 is diffuse, beyond the atoms' subshells."""
    spin_changes: RealArray | None = field(default=None, repr=False)
    """For an open shell, the change in ⟨S⟩ along its spin: near −1 or 1 for a spin flip."""
    _orbitals: tuple[TransitionOrbitals, ...] = field(default=(), repr=False)
    _ground_state: Result | None = field(default=None, repr=False)

    def write_cubes(
        self,
        state: int,
        hole: str | os.PathLike[str],
        particle: str | os.PathLike[str],
        *,
        spacing: float = 0.2,
        margin: float = 5.0,
    ) -> None:
        """Write one state's hole and particle densities, from its natural transition orbitals.

        Args:
            state: Counted from 0.
            hole: A cube file.
            particle: Another.
            spacing: Of the grid, in bohr.
            margin: Between the atoms and the edge, in bohr.
        """
        if self._ground_state is None:
            raise InputError("These states have no orbitals. Take them from relpauli.excitations.")
        if not 0 <= (index := checked_integer("A state", state)) < len(self.energies):
            raise InputError(f"There is no such state among the {len(self.energies)}.")
        paths = [checked_path("The output", x) for x in (hole, particle)]
        if paths[0].resolve() == paths[1].resolve():
            raise InputError("The hole and the particle need a file each.")
        weights, *sides = self._orbitals[index]
        for path, name, columns in zip(paths, ("Hole", "Particle"), sides, strict=True):
            orbitals = replace(self._ground_state, coefficients=columns)
            what = f"{name} density of excitation {index + 1}"
            write_density(orbitals, path, what, np.arange(len(weights)), weights, (spacing, margin))

    @property
    def oscillator_strengths(self) -> RealArray:
        """⅔ ω |d|², in the length gauge."""
        return 2 / 3 * self.energies * np.sum(np.abs(self.transition_dipoles) ** 2, axis=1)

    @property
    def lifetimes(self) -> RealArray:
        """The radiative lifetimes for decay to the ground state: c³ / 2ω²f, with the true c."""
        with np.errstate(divide="ignore", over="ignore"):
            return SPEED_OF_LIGHT**3 / (2 * self.energies**2 * self.oscillator_strengths)


@response_calculation
def response_excitations(
    result: Result,
    count: int,
    *,
    occupied: SpinorChoice | None = None,
    **options: Unpack[ResponseOptions],
) -> Excitations:
    """The arguments are those of `relpauli.excitations`."""
    is_closed = checked_determinant(result, "Excitations").kramers_restricted
    count = checked_integer("The number of excitations", count, 1)
    chosen = checked_occupied(result, occupied, options.get("threads"))
    messages = [] if chosen is None else [*cut_level_warnings(result, chosen)]
    holes = np.flatnonzero(result.occupations) if chosen is None else chosen
    _check_count(count, int(np.sum(result.occupations == 0)) * len(holes))
    kinds = {"probes_core": reaches_core(result, chosen), "is_optical": True}
    response = Response(result, "excitations", count + SPARE_ROOTS, options, chosen, **kinds)
    rotations, ground_state = response.rotations, response.reference.result
    _check_count(
        count, (rotations.positive.stop * len(rotations.blocks) - len(rotations.held)) // 2
    )

    solutions = response.solve(
        (ClosedShellRoots if is_closed else OpenShellRoots)(rotations, count)
    )
    frequencies = solutions.values[: solutions.wanted]
    kept = is_excitation(frequencies)
    messages += _instabilities(frequencies[~kept], is_closed)
    for message in messages:
        warnings.warn(message, stacklevel=USERS_CALL + 2)
    vectors = response.davidson.vectors(solutions)[:, kept]
    dipoles = np.sum(vectors @ dipole_perturbations(response).mT, axis=0)

    virtual = np.flatnonzero(ground_state.occupations == 0)
    amplitudes = [rotations.amplitudes(x) for x in vectors.swapaxes(0, 1)]
    columns = [ground_state.coefficients[:, x] for x in (holes, virtual)]
    orbitals = tuple(transition_orbitals(x, *columns) for x, _ in amplitudes)
    atomic = IntrinsicOrbitals(response.reference)
    return Excitations(
        frequencies[kept].real,
        dipoles if is_closed else _nearly_real(dipoles),
        tuple(_leading(*x, holes, virtual, rotations.spinors_in_a_row) for x in amplitudes),
        result.accuracy,
        tuple(messages),
        holes=np.array(
            [np.tensordot(x.weights, atomic.compositions(x.holes), 1) for x in orbitals]
        ),
        particles=np.array(
            [np.tensordot(x.weights, atomic.compositions(x.particles), 1) for x in orbitals]
        ),
        spin_changes=None if is_closed else _spin_changes(ground_state, orbitals),
        _orbitals=orbitals,
        _ground_state=ground_state,
    )


def _check_count(count: int, possible: int) -> None:
    if count > possible:
        raise InputError(f"{count} excitations are asked for, and the spinors have {possible}.")


def _instabilities(frequencies: Array, is_closed: bool) -> list[str]:
    """A warning that lists the imaginary and negative roots, if there are any."""
    if not len(frequencies):
        return []
    if is_closed:
        imaginary = ", ".join(f"{-x:.4f}i" for x in frequencies)
        return [
            f"This closed shell is unstable: it has the imaginary excitation energies {imaginary} "
            "Eh. They are left out, and the low triplets are in doubt."
        ]
    roots = ", ".join(f"{x.imag:.4f}i" if x.imag else f"{x.real:.4f}" for x in frequencies)
    return [
        f"This open shell is not the lowest determinant: it has the excitation energies {roots} "
        "Eh. They are left out, and the lowest of the others are in doubt."
    ]


def _nearly_real(dipoles: ComplexArray) -> ComplexArray:
    """Each transition dipole, with the phase that makes its real part longest."""
    return dipoles * np.exp(-0.5j * np.angle(np.sum(dipoles**2, axis=1, keepdims=True)))


def _leading(
    x: ComplexArray, y: ComplexArray, occupied: IndexArray, virtual: IndexArray, step: int
) -> tuple[SpinorPair, ...]:
    """The largest contributions by |X|² − |Y|², summed over Kramers pairs if `step` is 2."""
    weights = np.abs(x) ** 2 - np.abs(y) ** 2
    weights = weights.reshape(len(x) // step, step, -1, step).sum(axis=(1, 3)) / weights.sum()
    chosen = np.argwhere(weights >= min(_LEADING_WEIGHT, weights.max())).tolist()
    pairs = (
        SpinorPair(int(occupied[step * i]), int(virtual[step * a]), float(weights[a, i]))
        for a, i in chosen
    )
    return tuple(sorted(pairs, key=lambda pair: -pair.weight))


def _spin_changes(ground_state: Result, orbitals: tuple[TransitionOrbitals, ...]) -> RealArray:
    """The particle's spin minus the hole's."""
    axis = spin_axis(spin_vectors(ground_state))
    _, metric = ground_state._determinant

    def spins(columns: ComplexArray) -> RealArray:
        return spin_matrix(axis, columns, metric).diagonal().real / 2

    return np.array([x.weights @ (spins(x.particles) - spins(x.holes)) for x in orbitals])

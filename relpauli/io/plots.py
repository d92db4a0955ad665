"""Figures. They need matplotlib, and no screen."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import lebedev_rule

from relpauli.arrays import RealArray
from relpauli.constants import (
    ANGSTROM_PER_BOHR,
    ANGULAR_LETTERS,
    ELECTRONVOLT_PER_HARTREE,
    KILOMETRES_PER_MOLE_PER_ATOMIC_UNIT,
    MEGABARN_PER_SQUARE_BOHR,
    MOLAR_SUSCEPTIBILITY_PER_ATOMIC_UNIT,
    WAVENUMBER_PER_HARTREE,
)
from relpauli.errors import InputError
from relpauli.properties.grid import component_densities
from relpauli.scf.accuracy import accuracy_note
from relpauli.scf.result import Result

_WINDOW = (-1.5, 0.3)
"""The levels that are drawn, in Eh, relative to the HOMO and the LUMO."""
# A logarithmic axis cannot show a gradient of zero.
_SMALLEST_GRADIENT = 1e-16
# In eV: the default FWHM of a band, and the distance within which states are drawn as one level.
_BAND_WIDTH = 0.2
_SAME_LEVEL = 1e-4
# The same for an infrared spectrum, in 1/cm.
_INFRARED_WIDTH = 20.0
_SAME_FREQUENCY = 0.5
# In a column of the multiplet diagram.
_MOST_LEVELS = 20


def levels(result: Result) -> Figure:
    """The valence levels: for an atom by l, with their spin–orbit splittings."""
    figure, axes = _figure("", "Spinor energy / eV", result)
    energies = result.orbital_energies
    filled = result.occupations > 0
    top = energies[filled].max(initial=energies[0])
    bottom = energies[~filled].min(initial=energies[-1])
    shown = np.flatnonzero(
        (energies > top + _WINDOW[0]) & (energies < max(top, bottom) + _WINDOW[1])
    )
    labels = result.labels or ("",) * len(energies)
    columns = {
        k: next((l for l, x in enumerate(ANGULAR_LETTERS) if x in labels[k]), 0) for k in shown
    }
    for k, column in columns.items():
        style = {"color": "C0"} if filled[k] else {"color": "0.6", "linestyle": "--"}
        axes.hlines(ELECTRONVOLT_PER_HARTREE * energies[k], column - 0.3, column + 0.1, **style)
    subshells = _subshell_levels(result, shown[filled[shown]]) if result.labels else {}
    for name, by_j in subshells.items():
        text = f"{name}: split {np.ptp(by_j):.2f}" if len(by_j) == 2 else name
        axes.text(ANGULAR_LETTERS.index(name[-1]) + 0.13, np.mean(by_j), text, va="center")
    used = sorted(set(columns.values()))
    axes.set_xticks(used, [ANGULAR_LETTERS[l] if result.labels else "" for l in used])
    axes.set(
        xlim=(used[0] - 0.4, used[-1] + 0.9),
        xlabel="Occupied levels are solid, and empty ones dashed",
    )
    return figure


def _subshell_levels(result: Result, spinors: Any) -> dict[str, list[float]]:
    """For each subshell, the mean energy of each j that occurs, in eV."""
    labels = np.array(result.labels)[spinors]
    found = dict[str, list[float]]()
    for label in dict.fromkeys(labels):
        mean = ELECTRONVOLT_PER_HARTREE * result.orbital_energies[spinors[labels == label]].mean()
        found.setdefault(label.rstrip("0123456789/"), []).append(mean)
    return found


def radial(result: Result, spinors: Sequence[int]) -> Figure:
    """The sizes of the large and small radial functions of an atom's spinors."""
    if result.labels is None:
        raise InputError("Radial components are for an atom. For a molecule, write a cube file.")
    figure, axes = _figure("r / bohr", "|P(r)| and |Q(r)| / bohr$^{-1/2}$", result)
    radii = np.geomspace(1e-4, 12, 400)
    directions, weights = lebedev_rule(15)
    points = result.molecule.positions + (radii[:, None, None] * directions.T).reshape(-1, 3)
    for colour, k in enumerate(spinors):
        densities = component_densities(result, np.array([k]), np.ones(1), points)
        large, small = radii * np.sqrt(densities.reshape(2, len(radii), -1) @ weights)
        axes.semilogx(radii, large, f"C{colour}", label=f"{result.labels[k]}, large")
        axes.semilogx(radii, 10 * small, f"C{colour}--", label="small × 10")
    axes.legend()
    return figure


def convergence(result: Result) -> Figure:
    figure, axes = _figure("Iteration", "Orbital gradient / $E_h$", result)
    for stage, run in groupby(result.history, lambda step: step.stage):
        numbers, gradients = zip(*((step.number, step.gradient) for step in run), strict=True)
        shown = np.maximum(gradients, _SMALLEST_GRADIENT)
        axes.semilogy(numbers, shown, ".-", label=stage.replace("$", r"\$"))
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend()
    return figure


def scan(curve: Mapping[str, Any]) -> Figure:
    """The potential energy curve, from the fields of a `Scan`."""
    figure, axes = _figure("R / Å", "Energy above the fragments / eV")
    theory = curve.get("correlation") or ("MP2" if curve.get("mp2") else "")
    theory += ", approximate (natural spinors)" * bool(curve.get("natural_threshold"))
    axes.set_title((theory + accuracy_note(curve.get("accuracy", "full"))).removeprefix(", "))
    relative = ELECTRONVOLT_PER_HARTREE * np.subtract(curve["energies"], curve["separated_energy"])
    axes.plot(ANGSTROM_PER_BOHR * np.array(curve["distances"]), relative, "o-")
    if curve["equilibrium_distance"] is not None:
        length = ANGSTROM_PER_BOHR * curve["equilibrium_distance"]
        depth = ELECTRONVOLT_PER_HARTREE * curve["dissociation_energy"]
        axes.plot(length, -depth, "kx", label=f"$R_e$ = {length:.4f} Å, $D_e$ = {depth:.3f} eV")
        axes.legend()
    return figure


def spectrum(output: Mapping[str, Any], width: float | None) -> Figure:
    """From the JSON of a run with excitations. `width` is each band's FWHM, in eV."""
    found = output["excitations"]
    figure, axes = _figure("Excitation energy / eV", "Oscillator strength of each level")
    energies = ELECTRONVOLT_PER_HARTREE * np.array(found["energies"], float)
    strengths = np.array(found["oscillator_strengths"], float)
    _draw_bands(axes, energies, strengths, width or _BAND_WIDTH, "eV", _SAME_LEVEL)
    axes.set_title(_theory(output) + accuracy_note(output["accuracy"]), parse_math=False)
    return figure


def absorption(output: Mapping[str, Any]) -> Figure:
    """From the JSON of a run with a damped spectrum."""
    found = output["absorption"]
    figure, axes = _figure("Photon energy / eV", "Cross section / Mb")
    energies = ELECTRONVOLT_PER_HARTREE * np.array(found["frequencies"], float)
    sections = MEGABARN_PER_SQUARE_BOHR * np.array(found["cross_sections"], float)
    half_width = ELECTRONVOLT_PER_HARTREE * found["damping"]
    axes.plot(energies, sections, label=f"Damped response, half width {half_width:.3g} eV")
    axes.set(xlim=(energies.min(), energies.max()), ylim=(0, None))
    axes.set_title(_theory(output) + accuracy_note(output["accuracy"]), parse_math=False)
    figure.legend(loc="outside lower center")
    return figure


def infrared(output: Mapping[str, Any], width: float | None) -> Figure:
    """From the JSON of a run with frequencies. `width` is each band's FWHM, in 1/cm."""
    found = output["vibrations"]
    figure, axes = _figure("Harmonic wavenumber / cm$^{-1}$", "Intensity / (km/mol)")
    wavenumbers = WAVENUMBER_PER_HARTREE * np.array(found["frequencies"], float)
    intensities = KILOMETRES_PER_MOLE_PER_ATOMIC_UNIT * np.array(found["intensities"], float)
    _draw_bands(axes, wavenumbers, intensities, width or _INFRARED_WIDTH, "/cm", _SAME_FREQUENCY)
    imaginary = "\nAn imaginary frequency is drawn as negative" if wavenumbers.min() < 0 else ""
    axes.set_title(_theory(output) + imaginary, parse_math=False)
    axes.invert_xaxis()
    return figure


def multiplets(output: Mapping[str, Any]) -> Figure:
    """From the JSON of a run with an active space: a column of levels for each method.

    If the ground multiplet is split, that alone is drawn.
    """
    figure, axes = _figure("", "Energy / cm$^{-1}$")
    methods = _multiplet_methods(output)
    for column, found in enumerate(methods):
        sizes = np.cumsum([x["degeneracy"] for x in found["levels"]])
        most = (found["pseudospin"] or {"states": np.inf})["states"]
        shown = found["levels"][: min(np.sum(sizes <= most), _MOST_LEVELS)]
        heights = WAVENUMBER_PER_HARTREE * np.array(
            [x["energy"] - shown[0]["energy"] for x in shown]
        )
        axes.hlines(heights, column - 0.35, column - 0.05, color=f"C{column}")
        place, spacing = -np.inf, 0.036 * heights[-1]
        for level, height in zip(shown, heights, strict=True):
            place = max(height, place + spacing)  # So that no two labels overlap.
            axes.plot([column - 0.05, column + 0.03], [height, place], color="0.7", linewidth=0.5)
            axes.text(
                column + 0.04,
                place,
                _level_label(level, height),
                va="center",
                fontsize=8,
                parse_math=False,
            )
    axes.set_xticks(np.arange(len(methods)) - 0.2, [x["method"] for x in methods], parse_math=False)
    axes.set_xlim(-0.45, len(methods) - 0.45)
    axes.set_title(_theory(output) + accuracy_note(output["accuracy"]), parse_math=False)
    return figure


def susceptibility(output: Mapping[str, Any]) -> Figure:
    """χT of a powder, from the same JSON."""
    figure, axes = _figure("Temperature / K", "χT / (cm$^3$ K mol$^{-1}$)")
    for found in _multiplet_methods(output):
        kelvin, values = (
            np.array(found["susceptibility"][x], float) for x in ("temperatures", "values")
        )
        label = found["method"].replace("$", r"\$")
        axes.plot(kelvin, MOLAR_SUSCEPTIBILITY_PER_ATOMIC_UNIT * values * kelvin, label=label)
    axes.set(xlim=(0, None), ylim=(0, 1.08 * axes.get_ylim()[1]))
    axes.set_title(_theory(output) + accuracy_note(output["accuracy"]), parse_math=False)
    axes.legend()
    return figure


def _multiplet_methods(output: Mapping[str, Any]) -> list[Any]:
    first = output["casscf" if "casscf" in output else "casci"]
    return [first, output["nevpt2"]] if "nevpt2" in output else [first]


def _level_label(level: Mapping[str, Any], wavenumber: float) -> str:
    name = level["term"] or ""
    if not name and level["g_values"]:
        name = "g = " + ", ".join(f"{x:.2f}" for x in level["g_values"])
    return f"{wavenumber:,.{0 if wavenumber > 100 else 1}f}   {name}"


def _theory(output: Mapping[str, Any]) -> str:
    parts = [output["hamiltonian"], output["functional"], output["basis"][-40:]]
    if (solvent := output.get("solvent")) is not None:
        parts.append(f"in {solvent}" if isinstance(solvent, str) else f"ε = {solvent:g}")
    return ", ".join(filter(None, parts))


def _draw_bands(
    axes: Any, places: RealArray, strengths: RealArray, width: float, unit: str, resolution: float
) -> None:
    """A stick for each level, and the sum of their bands. Places within `resolution` are one."""
    if (
        not places.size
        or places.shape != strengths.shape
        or not np.isfinite(places + strengths).all()
    ):
        raise ValueError("Each level needs one strength.")
    order = np.argsort(places)
    starts = np.flatnonzero(np.diff(places[order], prepend=-np.inf) > resolution)
    levels = places[order][starts]
    axes.vlines(levels, 0, np.add.reduceat(strengths[order], starts), color="C0")
    marks = {"markersize": 4, "clip_on": False, "label": "Every level, dark or bright"}
    axes.plot(levels, np.zeros_like(levels), "C0^", **marks)
    grid = np.sort((levels[:, None] + width * np.linspace(-2.5, 2.5, 101)).ravel())
    bands = strengths @ 0.5 ** (2 * (grid - places[:, None]) / width) ** 2
    axes.plot(grid, bands, "C1", label=f"Gaussian bands, {width:g} {unit} wide")
    axes.set_ylim(bottom=0)
    axes.figure.legend(loc="outside lower center", ncols=2)


def _figure(x_label: str, y_label: str, result: Result | None = None) -> tuple[Figure, Any]:
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    if result is not None:
        # A basis name may be a user's path, which must not be read as mathematics.
        title = f"{result.hamiltonian.name}, {result.basis.name[-40:]}"
        axes.set_title(title + accuracy_note(result.accuracy), parse_math=False)
    return figure, axes

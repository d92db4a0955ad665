"""The text report of an SCF result."""

import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from relpauli import __version__
from relpauli.cli.progress import plain
from relpauli.constants import (
    ANGSTROM_PER_BOHR,
    ANGULAR_LETTERS,
    DEBYE_PER_ATOMIC_UNIT,
    MEGAHERTZ_PER_HARTREE,
)
from relpauli.properties.summary import Properties
from relpauli.scf.result import Result
from relpauli.symmetry.operations import point_group
from relpauli.system.hamiltonian import gauge_origin

Lines = Iterator[str]

_TERM_TITLES = {
    "nuclear_repulsion": "Nuclear repulsion",
    "nuclei_in_field": "Nuclei in the field",
    "one_electron": "One-electron",
    "llll": "Coulomb (LL|LL)",
    "llss": "Coulomb (LL|SS)",
    "ssss": "Coulomb (SS|SS)",
    "exchange_correlation": "Exchange–correlation",
}
_VIRTUAL_SPINORS_SHOWN = 6
_MOST_PARTS_SHOWN = 5
SMALLEST_WEIGHT_SHOWN = 0.05
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def as_text(result: Result, before: list[Iterable[str]], after: list[Iterable[str]]) -> str:
    """`before` and `after` are further sections, on either side of the SCF energy."""
    first = (_conventions, _geometry, _state, _spin_states, _spin_populations, _spinors)
    sections = [*(x(result) for x in first), *before, _energies(result), *after]
    return "\n" + "\n\n".join(filter(None, ("\n".join(map(plain, x)) for x in sections)))


def atom_names(result: Result) -> list[str]:
    return [f"{atom.label}{k}" for k, atom in enumerate(result.molecule.atoms, start=1)]


def composition_text(result: Result, weights: Iterable) -> str:
    """From [atom, l], as in "0.62 Pt1 d, 0.30 Cl2 p". Any weight short of 1 is "diffuse"."""
    by_l = np.array(weights)
    names = [f"{atom} {x}" for atom in atom_names(result) for x in ANGULAR_LETTERS[: by_l.shape[1]]]
    parts = sorted(
        zip([*by_l.flat, 1 - by_l.sum()], [*names, "diffuse"], strict=True), reverse=True
    )
    shown = [parts[0], *(x for x in parts[1:_MOST_PARTS_SHOWN] if x[0] >= SMALLEST_WEIGHT_SHOWN)]
    return ", ".join(f"{weight:.2f} {name}" for weight, name in shown)


def spinor_rows(result: Result, count: int) -> dict[int, str]:
    """The first spinor of each row of a table, and the row's name. A Kramers pair has one row."""
    if result.kramers_restricted:
        return {k: f"{k + 1}, {k + 2}" for k in range(0, count, 2)}
    return {k: f"{k + 1}" for k in range(count)}


def table(title: str, columns: Iterable, names: Iterable, rows: Iterable, decimals: int) -> Lines:
    yield f"{title:<20}" + "".join(f"{x:>16}" for x in columns)
    for name, values in zip(names, rows, strict=True):
        yield f"  {name:<18}" + "".join(f"{x:z16.{decimals}f}" for x in values)


def at_nuclei(result: Result, found: Mapping[str, Any]) -> Lines:
    """The electric field gradient (EFG) is given by its principal values, ascending in size."""
    principal = [sorted(x, key=abs) for x in np.linalg.eigvalsh(found["field_gradients"])]
    columns = ["density", "EFG xx", "EFG yy", "EFG zz"]
    rows = [found["contact_densities"], principal]
    if found.get("hyperfine_constants") is not None:
        columns.append("A/g_I, MHz")
        rows.append(MEGAHERTZ_PER_HARTREE * np.array(found["hyperfine_constants"]))
    return table("At the nuclei", columns, atom_names(result), np.column_stack(rows), 5)


def silent_isotopes(g_factors: Mapping[str, float | None], coupling: str) -> Lines:
    """Why each isotope without a nuclear g factor has no such coupling in the report."""
    for isotope, g_factor in g_factors.items():
        if isotope and not g_factor:
            reason = "has no spin" if g_factor == 0 else "has no listed magnetic moment"
            yield f"  {isotope} {reason}, so no {coupling} is given for it"


def _conventions(result: Result) -> Lines:
    molecule = result.molecule
    basis = result.basis
    hamiltonian = result.hamiltonian
    yield f"relpauli {__version__}"
    yield f"  Hamiltonian  {hamiltonian.name}" + (", spin-free" if hamiltonian.spin_free else "")
    if hamiltonian.relativistic:
        yield f"               c = {hamiltonian.speed_of_light}, restricted kinetic balance"
    if hamiltonian.omit:
        yield f"               without {', '.join(hamiltonian.omit)}"
    if hamiltonian.qed:
        yield "               QED by model potentials: Uehling's, and Flambaum and Ginges's"
    if hamiltonian.electric_field:
        yield f"               electric field {hamiltonian.electric_field}"
    if hamiltonian.magnetic_field:
        origin = ", ".join(f"{x:z.6f}" for x in gauge_origin(hamiltonian, molecule))
        yield f"               magnetic field {hamiltonian.magnetic_field}, gauge origin ({origin})"
    if result.functional is not None:
        yield f"  Functional   {result.method.title}, non-collinear, on the {result.grid} grid"
        yield f"               which finds {result.grid_electrons:.6f} electrons"
        if "gaunt" in hamiltonian.terms:
            yield "               magnetic exchange is exact and whole"
    for name, description in result.method.descriptions.items():
        yield f"  {_title(name):<12} {description}"
    contraction = (
        "uncontracted" if basis.contraction == "none" else f"{basis.contraction} contraction"
    )
    yield f"  Basis        {basis.name}: {basis.size} functions, {contraction}, spherical"
    if dropped := basis.size - len(result.orbital_energies) // 2:
        yield f"               {dropped} linearly dependent combinations dropped"
    if molecule.nucleus == "gaussian":
        yield "  Nuclei       Gaussian, rms radius (0.836 A^(1/3) + 0.570) fm; they repel as points"
    else:
        yield "  Nuclei       points"
    pairing = "Kramers-restricted" if result.kramers_restricted else "Kramers-unrestricted"
    yield f"  Electrons    {molecule.electrons} (charge {molecule.charge}), {pairing}"
    if len(molecule.atoms) > 1:
        yield f"  Point group  {point_group(basis.uncontracted)}"
    yield f"  Units        atomic, no rest energy; 1 bohr = {ANGSTROM_PER_BOHR} angstrom"


def _title(term: str) -> str:
    return _TERM_TITLES.get(term, term.replace("_", " ").capitalize())


def _geometry(result: Result) -> Lines:
    yield f"{'Atom':<8}{'A':>4}{'x':>14}{'y':>14}{'z':>14}  (angstrom)"
    for atom in result.molecule.atoms:
        position = "".join(f"{ANGSTROM_PER_BOHR * x:14.6f}" for x in atom.position)
        yield f"  {atom.label:<6}{atom.mass_number:4}{position}"


def _state(result: Result) -> Lines:
    averaged = "fractional occupations" if result.functional else "the average of the configuration"
    kind = averaged if result.open_shells else "one determinant"
    yield f"State          {result.configuration or 'unnamed'}, {kind}"
    if result.j_z is not None:
        along = "z" if len(result.molecule.atoms) == 1 else "the molecule's axis"
        yield f"  <J_z>        {result.j_z:z.4f}, along {along}"
    if not result.kramers_restricted:
        if result.multiplicity is not None:
            yield f"  Multiplicity {result.multiplicity}"
        yield f"  Unpaired     {result.unpaired_electrons:.2f} electrons"
    if result.converged and not result.kramers_restricted:
        found = Properties(result)
        vectors = {"<S>": found.spin, "<L>": found.orbital_momentum, "<J>": found.total_momentum}
        for name, vector in vectors.items():
            if vector is not None:
                yield f"  {name:<13}" + " ".join(f"{x:z.4f}" for x in vector)
    for warning in result.warnings:
        yield from textwrap.wrap(
            warning, 90, initial_indent="  Warning      ", subsequent_indent=15 * " "
        )


def _spin_states(result: Result) -> Lines:
    if result.spin_states:
        yield f"{'Multiplicity':<14}{'energy, at most':>20}{'above this state':>20}"
    for multiplicity, energy in result.spin_states.items():
        yield f"  {multiplicity:<12}{energy:20.6f}{energy - result.energy:z20.6f}"


def _spin_populations(result: Result) -> Lines:
    if result.kramers_restricted or not result.converged:
        return
    populations = Properties(result).spin_populations[:, : result.basis.momenta.max() + 1]
    letters = ANGULAR_LETTERS[: populations.shape[1]]
    yield f"{'Mulliken spin':<14}{'all':>8}" + "".join(f"{x:>8}" for x in letters)
    for name, by_l in zip(atom_names(result), populations, strict=True):
        yield f"  {name:<12}" + "".join(f"{x:z8.3f}" for x in (by_l.sum(), *by_l))


def _spinors(result: Result) -> Lines:
    is_paired = result.kramers_restricted
    shown = np.flatnonzero(result.occupations).max(initial=-1) + 1 + _VIRTUAL_SPINORS_SHOWN
    # A closed-shell atom is spherical, so the j_z of its spinors are arbitrary.
    j_z = None if result.labels and is_paired else result.spinor_j_z
    heading = f"{'Spinor':<20}{'energy':>18}{'occupation':>12}"
    yield heading if j_z is None else f"{heading}{'<j_z>':>9}"
    for k, numbers in spinor_rows(result, min(shown, len(result.occupations))).items():
        label = "" if result.labels is None else _with_subscript(result.labels[k])
        energy = result.orbital_energies[k]
        occupation = result.occupations[k]
        line = f"  {numbers:<10}{label:<8}{energy:18.7f}{occupation:12.4g}"
        if j_z is not None:
            line += f"{'+-' + format(abs(j_z[k]), '.2f'):>9}" if is_paired else f"{j_z[k]:z9.2f}"
        yield line


def _with_subscript(label: str) -> str:
    """5d5/2 → 5d₅/₂, if standard output can show it."""
    subshell, j = re.split("(?<=[a-z])", label)
    shows_unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    return subshell + j.translate(_SUBSCRIPTS) if shows_unicode else label


def _energies(result: Result) -> Lines:
    dipole = " ".join(f"{x:z.6f}" for x in DEBYE_PER_ATOMIC_UNIT * result.dipole)
    yield f"Dipole moment  {dipole} debye, about the origin"
    yield ""
    for name, value in result.energy_terms.items():
        yield f"  {_title(name):<20}{value:20.9f}"
    if result.estimated_error is not None:
        yield f"APPROXIMATE (accuracy fast): within about {result.estimated_error:.0e} Eh of full"
    status = "converged in" if result.converged else "NOT CONVERGED after"
    if result.accuracy == "fast":
        status = f"approximate, {status}"
    yield f"{'Total energy':<22}{result.energy:20.9f} Eh, {status} {result.iterations} iterations"

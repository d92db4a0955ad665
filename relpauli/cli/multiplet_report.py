"""The JSON and the text of an active space's levels."""

from fractions import Fraction

import numpy as np

from relpauli.cli.report import SMALLEST_WEIGHT_SHOWN, Lines, composition_text
from relpauli.cli.tasks.task import Json
from relpauli.constants import (
    BOHR_MAGNETON,
    MOLAR_SUSCEPTIBILITY_PER_ATOMIC_UNIT,
    TESLA_PER_ATOMIC_UNIT,
    WAVENUMBER_PER_HARTREE,
)
from relpauli.multiplets.states import Multiplets
from relpauli.scf.result import Result

# The temperatures of the susceptibility, in K.
_TEMPERATURES = np.array([*range(2, 20), *range(20, 100, 5), *range(100, 301, 10)], float)
_SHOWN_TEMPERATURES = (2, 10, 50, 100, 300)
# The fields in T, and the temperature in K, of the magnetisation curve.
_FIELDS = np.arange(1.0, 8)
_COLD = 2.0
_LEVELS_SHOWN = 40
# A pseudospin of more states than this needs ranks beyond D and E.
_LARGEST_SPIN_MULTIPLET = 8


def multiplet_json(states: Multiplets, pseudospin: int | None) -> Json:
    ends = np.cumsum(np.bincount(states.level_numbers)).tolist()
    levels = [_level(states, range(*x)) for x in zip([0, *ends], ends, strict=False)]
    fields = _FIELDS / TESLA_PER_ATOMIC_UNIT
    return {
        "method": states.method,
        "accuracy": states.accuracy,
        "warnings": list(states.warnings),
        "electrons": states.electrons,
        "energies": states.energies.tolist(),
        "levels": levels,
        "natural_occupations": states.natural_occupations.tolist(),
        "compositions": states.compositions.tolist(),
        "pseudospin": _pseudospin(states, pseudospin, ends),
        "susceptibility": {
            "temperatures": _TEMPERATURES.tolist(),
            "values": states.susceptibility(_TEMPERATURES).tolist(),
        },
        "magnetization": {
            "temperature": _COLD,
            "fields": fields.tolist(),
            "values": states.magnetization(fields, _COLD).tolist(),
        },
    }


def _level(states: Multiplets, members: range) -> Json:
    return {
        "energy": float(states.energies[members].mean()),
        "degeneracy": len(members),
        "term": states.terms[members[0]],
        "oscillator_strength": float(states.oscillator_strengths[members].sum()),
        "g_values": states.g_values(members).tolist() if len(members) > 1 else None,
        "g_axes": states.g_axes(members).tolist() if len(members) > 1 else None,
    }


def _pseudospin(states: Multiplets, given: int | None, ends: list[int]) -> Json | None:
    """By default the ground multiplet, if it is split and these states hold it."""
    members = range(given) if given else states.ground_multiplet
    if not given and (len(members) < 3 or len(members) not in ends[1:]):
        return None
    found: Json = {"states": len(members), "g_values": states.g_values(members).tolist()}
    found |= {"g_axes": states.g_axes(members).tolist(), "crystal_field": None}
    found |= states.zero_field_splitting(members)._asdict()
    if states.is_f_shell:
        axes, parameters, weights = states.crystal_field(members)
        found["crystal_field"] = {
            "axes": axes.tolist(),
            "parameters": [{"k": k, "q": q, "value": x} for (k, q), x in parameters.items()],
            "weights": weights.tolist(),
        }
    return found


def multiplet_lines(result: Result, found: Json) -> Lines:
    occupations, energies = found["natural_occupations"], found["energies"]
    yield (
        f"No-pair {found['method']}: {found['electrons']} electrons in {len(occupations)} "
        f"spinors, {len(energies)} states"
    )
    yield from (f"  Warning: {x}" for x in found["warnings"])
    yield f"{'Natural pair':<14}{'occupation':>10}  weights on intrinsic atomic orbitals"
    for k, weights in enumerate(found["compositions"][::2]):
        yield f"  {k + 1:<12}{occupations[2 * k]:z10.4f}  {composition_text(result, weights)}"
    yield from _levels(result, found["levels"])
    if found["pseudospin"]:
        yield from _pseudospin_lines(found["pseudospin"], found["levels"])
    yield from _magnetometry(found["susceptibility"], found["magnetization"])
    note = ", APPROXIMATE (accuracy fast)" * (found["accuracy"] == "fast")
    yield f"{found['method'] + ' energy':<22}{energies[0]:20.9f} Eh, of the lowest level{note}"


def _levels(result: Result, levels: list[Json]) -> Lines:
    name = "" if not any(x["term"] for x in levels) else "term" if result.labels else "Omega"
    yield f"{'Level':<7}{'/cm':>12}{'states':>8}{name:>10}{'strength':>11}{'g values':>18}"
    for k, level in enumerate(levels[:_LEVELS_SHOWN], 1):
        above = WAVENUMBER_PER_HARTREE * (level["energy"] - levels[0]["energy"])
        g = "".join(f"{x:10.4f}" for x in level["g_values"] or ())
        strength = f"{x:11.2e}" if (x := level["oscillator_strength"]) > 1e-12 else 11 * " "
        place = f"  {k:<5}{above:12.2f}{level['degeneracy']:8}{level['term'] or '':>10}"
        yield f"{place}{strength}{g}".rstrip()
    if len(levels) > _LEVELS_SHOWN:
        yield f"  --json has all {len(levels)} levels, and the axes of their g values"


def _pseudospin_lines(found: Json, levels: list[Json]) -> Lines:
    spin = Fraction(found["states"] - 1, 2)
    yield f"Pseudospin {spin}, of the lowest {found['states']} states"
    for g, axis in zip(found["g_values"], found["g_axes"], strict=True):
        yield f"  g {g:10.5f}  along " + "".join(f"{x:z9.4f}" for x in axis)
    if not (field := found["crystal_field"]) or found["states"] <= _LARGEST_SPIN_MULTIPLET:
        d, e = (WAVENUMBER_PER_HARTREE * found[x] for x in "de")
        yield f"  D = {d:z.4f} /cm, E = {e:z.4f} /cm"
    if not field:
        return
    yield "Crystal field B(k, q) of Stevens's operators, in /cm, with z along" + "".join(
        f" {x:z.4f}" for x in field["axes"][2]
    )
    values = {(x["k"], x["q"]): WAVENUMBER_PER_HARTREE * x["value"] for x in field["parameters"]}
    for k, q in (x for x in values if x[1] >= 0):
        yield (
            f"  {k} {'+-' if q else '':>2}{q}{values[k, q]:z14.4e}"
            + f"{values[k, -q]:z14.4e}" * (q > 0)
        )
    yield f"{'Level':<7}weights of +-m_J"
    first = 0
    for number, level in enumerate(levels, 1):
        if first < found["states"]:
            weights = np.mean(field["weights"][first : first + level["degeneracy"]], axis=0)
            both = {
                spin - k: x + weights[-1 - k] * (k != spin)
                for k, x in enumerate(weights)
                if k <= spin
            }
            shown = sorted(
                ((x, m) for m, x in both.items() if x >= SMALLEST_WEIGHT_SHOWN), reverse=True
            )
            yield f"  {number:<5}" + ", ".join(f"{x:.2f} ({m})" for x, m in shown)
        first += level["degeneracy"]


def _magnetometry(susceptibility: Json, magnetization: Json) -> Lines:
    by_kelvin = dict(zip(susceptibility["temperatures"], susceptibility["values"], strict=True))
    products = [
        MOLAR_SUSCEPTIBILITY_PER_ATOMIC_UNIT * by_kelvin[x] * x for x in _SHOWN_TEMPERATURES
    ]
    teslas = (TESLA_PER_ATOMIC_UNIT * x for x in magnetization["fields"])
    yield f"{'Powder at T / K':<26}" + "".join(f"{x:9}" for x in _SHOWN_TEMPERATURES)
    yield f"{'  chi T / (cm^3 K/mol)':<26}" + "".join(f"{x:9.4f}" for x in products)
    yield f"{f'At {_COLD:g} K in B / T':<26}" + "".join(f"{x:9.0f}" for x in teslas)
    yield f"{'  M / Bohr magnetons':<26}" + "".join(
        f"{x / BOHR_MAGNETON:z9.4f}" for x in magnetization["values"]
    )

"""EPR: the g tensor, the hyperfine tensors and the zero-field splitting of a determinant."""

from typing import Any

import numpy as np

from relpauli.arrays import RealArray
from relpauli.cli.report import Lines, atom_names, silent_isotopes, table
from relpauli.cli.tasks.response_task import ResponseTask
from relpauli.cli.tasks.task import Flag, Json
from relpauli.constants import ELECTRON_G, MEGAHERTZ_PER_HARTREE, WAVENUMBER_PER_HARTREE
from relpauli.epr.directions import TOLERANCES
from relpauli.epr.tensors import (
    g_tensor,
    hyperfine_tensors,
    obstacle_to_splitting,
    zero_field_splitting,
)
from relpauli.errors import InputError
from relpauli.scf.memory import scf_bytes
from relpauli.scf.result import Result
from relpauli.spin.anisotropy import splitting_and_axes
from relpauli.system.configurations import CLOSED_SHELL
from relpauli.system.nuclear_moments import observed_nucleus


class Epr(ResponseTask):
    name = "epr"
    flags = (Flag("--epr", "add the g tensor, hyperfine tensors and zero-field splitting"),)
    tolerances = TOLERANCES

    def check(self) -> None:
        super().check()
        if self.options.multiplicity == 1 or self.options.configuration == CLOSED_SHELL:
            raise InputError("A closed shell has no g tensor.")

    def bytes_needed(self) -> float:
        basis, hamiltonian = self.basis.uncontracted, self.keywords["hamiltonian"]
        return scf_bytes(basis, hamiltonian, self.threads, False, False)

    def solve(self, result: Result, **settings: Any) -> Json:
        g = g_tensor(result, **settings)
        values, axes = np.linalg.eigh(g)
        found: Json = {
            "g_tensor": g.tolist(),
            "g_values": values.tolist(),
            "g_axes": axes.T.tolist(),
        }
        tensors = hyperfine_tensors(result, **settings)
        found["hyperfine_tensors"] = tensors.tolist()
        # From the input, since a result from a checkpoint does not know which isotopes were named.
        nuclei = map(observed_nucleus, self.molecule.atoms)
        found["nuclei"] = [x and _coupling(*x, a) for x, a in zip(nuclei, tensors, strict=True)]
        found["zero_field_splitting"] = None
        if not obstacle_to_splitting(result):
            found["zero_field_splitting"] = _splitting(zero_field_splitting(result, **settings))
        return found

    @staticmethod
    def lines(result: Result, found: Json) -> Lines:
        values = np.array(found["g_values"])
        shifts = 1e3 * (np.abs(values) - ELECTRON_G)
        yield f"{'g tensor':<14}{'value':>12}{'shift / ppt':>14}  principal axis"
        for k, (value, shift, axis) in enumerate(zip(values, shifts, found["g_axes"], strict=True)):
            yield f"  {k + 1:<12}{value:12.6f}{shift:z14.3f}  {_vector(axis)}"
        yield f"  {'isotropic':<12}{values.mean():12.6f}{shifts.mean():z14.3f}"
        yield "  From three determinants, with London orbitals and restricted magnetic balance"
        yield from _hyperfine_lines(atom_names(result), found["nuclei"])
        if splitting := found["zero_field_splitting"]:
            d, e = (WAVENUMBER_PER_HARTREE * splitting[x] for x in "de")
            yield f"Zero-field splitting: D = {d:z.4f} and E = {e:z.4f} /cm"
            yield f"  Its z axis is {_vector(splitting['axes'][2])}"
            if "gaunt" not in result.hamiltonian.terms:
                yield "  It lacks the spin–spin part, which needs the Gaunt interaction"
        elif result.multiplicity != 2:
            yield str(obstacle_to_splitting(result))


def _coupling(isotope: str, g_factor: float | None, tensor: RealArray) -> Json:
    """The principal values and axes are those of the symmetric part."""
    values, axes = np.linalg.eigh((g_factor or 0) * MEGAHERTZ_PER_HARTREE * (tensor + tensor.T) / 2)
    found = {"megahertz": values.tolist(), "axes": axes.T.tolist()}
    return {"isotope": isotope, "g_factor": g_factor} | (
        found if g_factor else dict.fromkeys(found)
    )


def _splitting(tensor: RealArray) -> Json:
    splitting, axes = splitting_and_axes(tensor)
    return {"tensor": tensor.tolist(), **splitting._asdict(), "axes": axes.tolist()}


def _hyperfine_lines(names: list[str], nuclei: list[Any]) -> Lines:
    coupled = {
        f"{name} {x['isotope']}": x
        for name, x in zip(names, nuclei, strict=True)
        if x and x["g_factor"]
    }
    rows = [[np.mean(x["megahertz"]), *x["megahertz"]] for x in coupled.values()]
    yield from table("Hyperfine, MHz", ["isotropic", "A1", "A2", "A3"], list(coupled), rows, 3)
    yield "Their principal axes"
    for name, x in coupled.items():
        yield f"  {name:<12}" + "  ".join(map(_vector, x["axes"]))
    yield from silent_isotopes({x["isotope"]: x["g_factor"] for x in nuclei if x}, "A")


def _vector(axis: list[float]) -> str:
    return "(" + ", ".join(f"{x:z6.3f}" for x in axis) + ")"

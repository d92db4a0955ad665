"""The parity-violating energy, and E_eff and W_s for electron EDM experiments."""

import numpy as np

from relpauli.cli.progress import collected_warnings
from relpauli.cli.report import Lines, atom_names
from relpauli.cli.tasks.coupled_cluster import CCSD
from relpauli.cli.tasks.multiplets import ActiveSpaceTask
from relpauli.cli.tasks.task import Flag, Json, Task
from relpauli.constants import (
    FERMI_CONSTANT,
    GIGAVOLT_PER_CENTIMETRE_PER_ATOMIC_UNIT,
    MEGAHERTZ_PER_HARTREE,
    WEAK_MIXING,
)
from relpauli.correlation.cluster.ground_state import check_all_virtuals
from relpauli.operators.parity_odd import check_parity_odd, weak_charges
from relpauli.properties.summary import CorrelatedState, Properties
from relpauli.reference.tight_basis import PARITY_ODD
from relpauli.scf.accuracy import accuracy_note
from relpauli.scf.result import Result
from relpauli.symmetry.angular_momentum import is_linear, principal_axis

# W_s is divided by Ω, so it and E_eff are printed only if |Ω| exceeds this.
_NO_MOMENTUM = 0.25


class ParityOdd(Task):
    """For this task, `read_input` adds tight functions to the basis."""

    name = "parity_odd"
    _help = "add the parity-violating energy, the effective field and W_s; it implies --tight"
    flags = (Flag("--parity-odd", _help),)
    follows_scf_energy = True

    def check(self) -> None:
        hamiltonian = self.keywords["hamiltonian"]
        check_parity_odd(self.molecule, hamiltonian, in_nuclei=True)
        if any(isinstance(x, CCSD | ActiveSpaceTask) for x in self.earlier):
            PARITY_ODD.check(self.basis, hamiltonian)
        check_all_virtuals("The density of CCSD", self.options.natural_threshold)

    def run(self, result: Result) -> Json:
        states: dict[str, Result | CorrelatedState] = {result.method.title: result}
        for task in self.earlier:
            if isinstance(task, CCSD):
                states["CCSD"] = task.cluster
            elif isinstance(task, ActiveSpaceTask):
                states[task.states.method] = task.states
        with collected_warnings():
            methods = [{"method": name} | self._values(x) for name, x in states.items()]
        return {"weak_charges": weak_charges(self.molecule).tolist(), "methods": methods}

    def _values(self, state: Result | CorrelatedState) -> Json:
        properties = Properties(state, threads=self.parallel["threads"])
        return {
            "parity_violation": properties.parity_violation,
            "effective_field": properties.effective_field,
            "scalar_pseudoscalar": properties.scalar_pseudoscalar.tolist(),
            "omega": _omega(properties._in_tight_basis.result),
        }

    @staticmethod
    def text(result: Result, found: Json) -> Lines:
        names, charges = atom_names(result), result.molecule.nuclear_charges
        heaviest = int(np.argmax(charges))
        yield f"Parity-odd operators{accuracy_note(result.accuracy)}"
        yield f"  {'':<10}{'E_PV / Eh':>14}{'E_PV / Hz':>14}{'Omega':>8}{'E_eff / GV/cm':>16}" + (
            f"{f'W_s({names[heaviest]}) / kHz':>18}"
        )
        for x in found["methods"]:
            energy, omega = x["parity_violation"], x["omega"]
            line = (
                f"  {x['method']:<10}{energy:z14.4e}{1e6 * MEGAHERTZ_PER_HARTREE * energy:z14.4e}"
            )
            if omega is not None and abs(omega) > _NO_MOMENTUM:
                field = GIGAVOLT_PER_CENTIMETRE_PER_ATOMIC_UNIT * x["effective_field"]
                constant = (
                    FERMI_CONSTANT / 2**0.5 * charges[heaviest] * x["scalar_pseudoscalar"][heaviest]
                )
                line += f"{abs(omega):8.2f}{np.sign(omega) * field:z16.4f}"
                line += f"{1e3 * MEGAHERTZ_PER_HARTREE * constant / omega:z18.4f}"
            yield line
        yield "  E_PV = G_F/(2 sqrt 2) sum Q_w <gamma5 rho>, with Q_w = Z (1 - 4 sin^2 theta) - N"
        atoms = zip(result.molecule.atoms, found["weak_charges"], strict=True)
        weak = dict.fromkeys(f"{x.mass_number}{x.symbol} {q:.4f}" for x, q in atoms if not x.ghost)
        yield f"  and sin^2 theta = {WEAK_MIXING}: {', '.join(weak)}"
        yield "  E_eff = <2ic beta gamma5 p^2>, W_s = G_F Z <i beta gamma5 rho>/(Omega sqrt 2),"
        yield "  for a linear open shell whose Omega points from its heaviest nucleus to the others"
        if any(x["method"] == "CCSD" for x in found["methods"]):
            yield "  CCSD's spinors do not relax"


def _omega(state: Result) -> float | None:
    """⟨J⟩ along a linear molecule, from its heaviest nucleus towards the others."""
    molecule = state.molecule
    if len(molecule.atoms) == 1 or not is_linear(molecule):
        return None
    offsets = molecule.positions - molecule.positions[np.argmax(molecule.nuclear_charges)]
    others = np.sum(offsets[molecule.nuclear_charges > 0], axis=0)
    return float(np.copysign(1, others @ principal_axis(molecule)) * (state.j_z or 0))

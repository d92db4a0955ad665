"""The CCSD and CCSD(T) energies, and the properties of CCSD's density."""

import argparse
from datetime import timedelta

from relpauli.calculations.duration import cluster_seconds
from relpauli.cli.progress import say
from relpauli.cli.report import Lines, at_nuclei
from relpauli.cli.tasks.correlation import ACTIVE, BY_ENERGY, CorrelationTask
from relpauli.cli.tasks.properties import FirstOrderProperties
from relpauli.cli.tasks.task import Flag, Json, Task
from relpauli.constants import DEBYE_PER_ATOMIC_UNIT
from relpauli.correlation.cluster.costs import Costs
from relpauli.correlation.cluster.ground_state import (
    DEFAULT_THRESHOLD,
    CoupledCluster,
    check_all_virtuals,
    checked_natural_threshold,
    cluster_folder,
    coupled_cluster,
)
from relpauli.correlation.interactions import interactions_of
from relpauli.correlation.spinor_symmetry import allowed_share
from relpauli.properties.summary import Properties
from relpauli.reference.reference import has_rigid_core
from relpauli.scf.accuracy import accuracy_note
from relpauli.scf.result import Result

CLUSTER_FLAGS = (
    Flag("--ccsd", "add the CCSD energy"),
    Flag("--ccsd-t", "add the CCSD(T) energy"),
    Flag(
        "--natural-threshold",
        "approximate: drop the natural spinors that MP2 occupies by less, such as 1e-5",
        type=float,
        metavar="N",
    ),
)
_GROUPS = {"C1": "no point group", "Cinf": "m_j", "Cinfh": "m_j and parity"}


class CCSD(CorrelationTask):
    name = "coupled_cluster"
    method = "Coupled cluster"
    flags = (*CLUSTER_FLAGS, BY_ENERGY, ACTIVE)
    memory_name = "memory_for_coupled_cluster_GiB"

    @classmethod
    def is_asked(cls, options: argparse.Namespace) -> bool:
        return any(x.is_given(options) for x in cls.flags[:2])

    def check(self) -> None:
        super().check()
        self._natural = checked_natural_threshold(self.options.natural_threshold)

    def bytes_needed(self) -> float:
        return self._expected_costs().memory(only_mp2=bool(self._natural))

    def other_costs(self) -> dict[str, float]:
        """The disk and the time with all virtual spinors. Natural spinors make both smaller."""
        costs = self._expected_costs()
        seconds = cluster_seconds(costs.operations(self.options.ccsd_t), costs.threads)
        return {
            "disk_for_coupled_cluster_GiB": round(costs.disk / 2**30, 2) if self.checkpoint else 0,
            "coupled_cluster_seconds_roughly": round(float(f"{seconds:.1g}")),
        }

    def run(self, result: Result) -> Json:
        spinors = self.spinors(result)
        occupied = int(result.occupations[spinors].sum())
        costs = self._costs(occupied, len(spinors) - occupied, result.kramers_restricted)
        seconds = cluster_seconds(costs.operations(self.options.ccsd_t), costs.threads)
        say(
            f"Coupled cluster with {occupied} occupied and {costs.virtuals} virtual spinors: "
            f"roughly {costs.memory() / 2**30:.1f} GiB and {timedelta(seconds=round(seconds))}"
            + ", before natural spinors"
            * bool(self._natural)
        )
        self.cluster = coupled_cluster(
            result,
            spinors,
            triples=self.options.ccsd_t,
            natural_threshold=self._natural,
            checkpoint=cluster_folder(self.checkpoint, spinors, self._natural),
            **self.parallel,
        )
        public = {name: x for name, x in vars(self.cluster).items() if not name.startswith("_")}
        return self.as_json(public, spinors)

    @classmethod
    def text(cls, result: Result, found: Json) -> Lines:
        method = "CCSD" if found["triples"] is None else "CCSD(T)"
        yield from cls.heading(method, found)
        yield f"  The amplitudes use {_GROUPS.get(found['symmetry'], found['symmetry'])}"
        if natural := found["natural_threshold"]:
            yield (
                f"  {found['virtuals']} natural virtual spinors, occupied from {natural:g} up; "
                f"MP2 adds {found['natural_correction']:z.9f} for the rest"
            )
        yield f"  {'T1 diagnostic':<20}{found['t1_diagnostic']:15.4f}"
        yield f"  {'CCSD correlation':<20}{found['ccsd_correlation']:z20.9f}"
        if found["triples"] is not None:
            yield f"  {'(T)':<20}{found['triples']:z20.9f}"
        yield cls.total(method, found) + ", APPROXIMATE (natural spinors)" * bool(natural)

    def _expected_costs(self) -> Costs:
        return self._costs(*self.expected_counts(), self.expects_closed_shell)

    def _costs(self, occupied: int, virtuals: int, is_paired: bool) -> Costs:
        basis = self.basis.uncontracted
        interactions = interactions_of(self.keywords["hamiltonian"])
        settings = interactions, DEFAULT_THRESHOLD, self.threads
        return Costs(basis.size, *settings, occupied, virtuals, allowed_share(basis), is_paired)


class AfterCluster(Task):
    """A task that goes on from CCSD's amplitudes."""

    purpose: str
    follows_scf_energy = True

    def check(self) -> None:
        check_all_virtuals(self.purpose, self.options.natural_threshold)

    @property
    def cluster(self) -> CoupledCluster:
        return next(x.cluster for x in self.earlier if isinstance(x, CCSD))


class ClusterProperties(AfterCluster):
    name = "ccsd_properties"
    flags = FirstOrderProperties.flags
    purpose = "The density of CCSD"

    @classmethod
    def is_asked(cls, options: argparse.Namespace) -> bool:
        return super().is_asked(options) and CCSD.is_asked(options)

    def run(self, result: Result) -> Json:
        properties = Properties(self.cluster, threads=self.parallel["threads"])
        found: Json = {x: getattr(properties, x).tolist() for x in ("dipole", "quadrupole")}
        for name in ("contact_densities", "field_gradients"):
            found[name] = None if has_rigid_core(result) else getattr(properties, name).tolist()
        return found

    @staticmethod
    def text(result: Result, found: Json) -> Lines:
        yield f"From CCSD's density, with spinors that do not relax{accuracy_note(result.accuracy)}"
        dipole = " ".join(f"{DEBYE_PER_ATOMIC_UNIT * x:z.6f}" for x in found["dipole"])
        yield f"Dipole moment  {dipole} debye, about the origin"
        if found["contact_densities"] is None:
            yield "No values at the nuclei: a contracted core cannot give them."
            return
        yield from at_nuclei(result, found)

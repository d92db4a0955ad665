"""Real MPI ranks, on this machine alone."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import WATER

import relpauli as rp
from relpauli.runtime.target import WIDTH

pytest.importorskip("mpi4py")
MPIEXEC = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)
pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="no mpiexec")

IN_PYTHON = """
import sys
from dataclasses import replace
from mpi4py import MPI
import relpauli as rp
from relpauli.fock.direct import driver
from relpauli.symmetry import usable_symmetry

comm, driver._LARGE_ATOM, usable_symmetry._FEWEST_FUNCTIONS = MPI.COMM_WORLD, 5, 0
molecules = map(rp.Molecule, sys.argv[1:])
energies = [rp.hartree_fock(x, "sto-3g", comm=comm, threads=1).energy for x in molecules]
small = rp.hartree_fock(rp.Molecule("Li 0 0 0; H 0 0.3 1.5"), "sto-3g", threads=1)
assert abs(rp.gradient(small, comm=comm, threads=1) - rp.gradient(small, threads=1)).max() < 1e-10
assert len(rp.optimize(small.molecule, "sto-3g", max_force=2e-3, comm=comm, threads=1).steps) > 1
straight = rp.Molecule("O 0 0 0; H 0 0 0.95; H 0 0 -0.95")
bent = rp.optimize(straight, "sto-3g", "nonrelativistic", comm=comm, threads=1, checkpoint="steps")
assert (rp.vibrations(bent.result, comm=comm, threads=1).frequencies > 0).tolist() == [True] * 3
folder = "points" if comm.rank == 0 else "no/such/folder"  # Only rank 0 sees the files.
curve = rp.scan(small.molecule, "sto-3g", [1.5], "nonrelativistic", comm=comm, checkpoint=folder)
assert curve.energies[0] < curve.separated_energy
fast = [rp.hartree_fock(small.molecule, "sto-3g", accuracy="fast", comm=x) for x in (comm, None)]
assert abs(fast[0].energy - fast[1].energy) < 1e-7
on_grid = [rp.kohn_sham(small.molecule, "sto-3g", "pbe", comm=x) for x in (comm, None)]
assert abs(on_grid[0].energy - on_grid[1].energy) < 1e-9
assert abs(rp.gradient(on_grid[1], comm=comm) - rp.gradient(on_grid[1])).max() < 1e-10
assert abs(rp.mp2(small, comm=comm).energy - rp.mp2(small).energy) < 1e-10
clusters = [rp.coupled_cluster(small, comm=x, threads=1) for x in (comm, None)]
assert clusters[0].triples and abs(clusters[0].energy - clusters[1].energy) < 1e-10
anions = [rp.attachments(clusters[0], 1, comm=x, threads=1).energies for x in (comm, None)]
assert abs(anions[0] - anions[1]).max() < 1e-7
levels = [rp.casscf(small, range(2, 6), 1, comm=x, threads=1).energies for x in (comm, None)]
assert abs(levels[0] - levels[1]).max() < 1e-8
assert abs(rp.shieldings(small, comm=comm) - rp.shieldings(small)).max() < 1e-9
radical = rp.hartree_fock(rp.Molecule("Be 0 0 0; H 0 0.3 1.3"), "sto-3g", "dirac-coulomb")
assert abs(rp.g_tensor(radical, comm=comm) - rp.g_tensor(replace(radical))).max() < 1e-6
damped = [rp.polarizability(radical, [0.1], 0.01, comm=x) for x in (comm, None)]
assert abs(damped[0] - damped[1]).max() < 1e-6
try:
    rp.hartree_fock(rp.Molecule("H"), "no such basis", comm=comm)
except rp.InputError:
    everyones = comm.gather(energies)
if comm.rank == 0:
    print(everyones, flush=True)
comm.Barrier()
if comm.rank == 1:
    driver.Skeleton.__call__ = None
rp.hartree_fock(rp.Molecule("H 0 0 0; H 0 0 1"), "sto-3g", comm=comm)
print("went on")
"""


def launch(ranks, *arguments, folder):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(5, marks=pytest.mark.slow)])
def test_any_number_of_ranks_gives_one_energy_and_one_output(ranks, tmp_path):
    (tmp_path / "x.xyz").write_text("Li 0 0 0\nH 0 0 1.6\n")
    expected = rp.hartree_fock(rp.Molecule.from_file(tmp_path / "x.xyz"), "sto-3g").energy
    arguments = "-m relpauli run x.xyz --basis sto-3g --mpi --threads 1 --json --checkpoint x.h5"
    finished = launch(ranks, *arguments.split(), folder=tmp_path)
    assert json.loads(finished.stdout)["energy"] == pytest.approx(expected, abs=1e-9, rel=0)
    assert finished.stderr.count("gradient") == 1
    assert rp.load(tmp_path / "x.h5").converged


def test_all_ranks_get_results_and_errors_and_one_failure_ends_them(tmp_path):
    systems = [WATER, "Li"]
    expected = [rp.hartree_fock(rp.Molecule(x), "sto-3g").energy for x in systems]
    finished = launch(2, "-c", IN_PYTHON, *systems, folder=tmp_path)
    found = json.loads(finished.stdout.splitlines()[0])
    assert found == [pytest.approx(expected, abs=1e-9, rel=0)] * 2
    assert finished.returncode != 0
    assert "not callable" in finished.stderr
    assert "went on" not in finished.stdout


def test_bad_input_is_said_once(tmp_path):
    finished = launch(
        2, "-m", "relpauli", "run", "absent.xyz", "--basis", "sto-3g", "--mpi", folder=tmp_path
    )
    assert finished.returncode == 2
    assert finished.stderr.count("Cannot read") == 1


UNLIKE_RANKS = """
import json, sys
from mpi4py import MPI
import relpauli as rp

comm = MPI.COMM_WORLD
result = rp.hartree_fock(rp.Molecule(sys.argv[1]), sys.argv[2], "dirac-coulomb", comm=comm)
found = comm.gather([result.energy, *rp.gradient(result, comm=comm).flat])
if comm.rank == 0:
    print(json.dumps(found))
"""
PEROXIDE = "O 0 0.73 -0.05; O 0.01 -0.72 -0.06; H 0.82 0.88 0.42; H -0.80 -0.90 0.44"


@pytest.fixture(scope="module")
def peroxide_on_one_rank():
    result = rp.hartree_fock(rp.Molecule(PEROXIDE), "cc-pVDZ", "dirac-coulomb")
    return [result.energy, *rp.gradient(result).flat]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the BLAS kernels named are Intel's")
@pytest.mark.parametrize(
    "difference",
    [
        "OPENBLAS_CORETYPE=Sandybridge",
        # It compiles every kernel again.
        pytest.param(f"RELPAULI_LANES={12 - WIDTH}", marks=pytest.mark.slow),
    ],
    ids=["BLAS kernels", "vector widths"],
)
@pytest.mark.slow
def test_ranks_that_round_differently_agree_with_one_rank(difference, peroxide_on_one_rank):
    job = [sys.executable, "-c", UNLIKE_RANKS, PEROXIDE, "cc-pVDZ"]
    first = ["-n", "1", "env", "OMP_NUM_THREADS=1", *job]
    second = ["-n", "1", "env", "OMP_NUM_THREADS=2", difference, *job]
    output = subprocess.check_output([MPIEXEC, *first, ":", *second], timeout=900)
    assert json.loads(output) == [pytest.approx(peroxide_on_one_rank, abs=1e-9, rel=0)] * 2


SHARED_PARTS = """
import numpy as np
from mpi4py import MPI
import relpauli as rp
from relpauli.fock.terms import weighted_terms
from relpauli.runtime import mpi
from relpauli.symmetry import operations
from relpauli.fock.builder import PrimitiveBuilder
from relpauli.symmetry import usable_symmetry

class SmallMessages(MPI.Intracomm):
    bcast = allreduce = None  # These pickle into one message, which MPI-3 limits to 2 GiB.

comm = SmallMessages(MPI.COMM_WORLD)
mpi._LONGEST_MESSAGE = 100
usable_symmetry._FEWEST_FUNCTIONS = 0
if comm.rank == 1:
    operations._TOLERANCE = 0  # This rank would see no symmetry.
water = rp.hartree_fock(rp.Molecule("O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6"), "sto-3g", comm=comm)
shared_gradient = rp.gradient(water, comm=comm)

def errors():
    builders = (PrimitiveBuilder(water.basis, water.hamiltonian, comm=x) for x in (None, comm))
    terms = [x._replace(exchange=0) for x in weighted_terms(water.hamiltonian)]
    (alone,), (shared,) = (x.potentials(terms, [water._density], 1e-12) for x in builders)
    coulomb = (alone - shared).to_pauli()
    energy = water.energy - rp.hartree_fock(water.molecule, "sto-3g").energy
    gradient = shared_gradient - rp.gradient(water)
    print(*(np.abs(x).max() for x in (coulomb.to_dense(), energy, gradient)))

mpi.on_first_rank(comm, errors)
"""


def test_coulomb_alone_long_messages_and_another_view_of_the_symmetry(tmp_path):
    finished = launch(2, "-c", SHARED_PARTS, folder=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert [float(x) for x in finished.stdout.split()] == pytest.approx([0, 0, 0], abs=1e-9)

"""Real MPI ranks, on this machine alone."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import WATER

import relpauli as rp

pytest.importorskip("mpi4py")
MPIEXEC = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)
pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="no mpiexec")

IN_PYTHON = """
import sys
from mpi4py import MPI
import relpauli as rp
from relpauli.fock.direct import driver, usable_symmetry

comm, driver._LARGE_ATOM, usable_symmetry._LARGE_MOLECULE = MPI.COMM_WORLD, 5, 0
molecules = map(rp.Molecule, sys.argv[1:])
energies = [rp.hartree_fock(x, "sto-3g", comm=comm, threads=1).energy for x in molecules]
small = rp.hartree_fock(rp.Molecule("Li 0 0 0; H 0 0.3 1.5"), "sto-3g", threads=1)
assert abs(rp.gradient(small, comm=comm, threads=1) - rp.gradient(small, threads=1)).max() < 1e-10
assert len(rp.optimize(small.molecule, "sto-3g", max_force=2e-3, comm=comm, threads=1).steps) > 1
try:
    rp.hartree_fock(rp.Molecule("H"), "no such basis", comm=comm)
except rp.InputError:
    everyones = comm.gather(energies)
if comm.rank == 0:
    print(everyones, flush=True)
comm.Barrier()
if comm.rank == 1:
    driver.DirectDriver.potential = None
rp.hartree_fock(rp.Molecule("H 0 0 0; H 0 0 1"), "sto-3g", comm=comm)
print("went on")
"""


def launch(ranks, *arguments, folder):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize("ranks", [1, 2, 5])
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

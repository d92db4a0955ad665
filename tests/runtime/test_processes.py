"""Signals, threads, pools and memory."""

import json
import os
import random
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import WATER
from threadpoolctl import threadpool_info

import relpauli as rp
from relpauli.cli import progress
from relpauli.cli.main import main
from relpauli.scf.memory import PROCESS_BYTES, scf_bytes

POOL = """
import multiprocessing
import relpauli as rp

def energy(atoms):
    return rp.hartree_fock(rp.Molecule(atoms), "sto-3g").energy

if __name__ == "__main__":
    print(energy("He"))
    for method in ("spawn", "fork"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            try:
                print(pool.apply_async(energy, ["He"]).get(300))
            except RuntimeError as error:
                print(error)
"""


def energy(atoms, **options):
    return rp.hartree_fock(rp.Molecule(atoms), "sto-3g", **options).energy


def started(folder):
    """A run that has written its first checkpoint."""
    (folder / "x.xyz").write_text(WATER.replace(";", "\n"))
    command = "-m relpauli run x.xyz --basis sto-3g --checkpoint x.h5 --threads 1"
    process = subprocess.Popen(
        [sys.executable, *command.split()],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    while b"gradient" not in process.stderr.readline():
        assert process.poll() is None
    return process


@pytest.mark.parametrize("kills", [2, pytest.param(50, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_runs_killed_at_random_resume_to_the_same_energy(kills, tmp_path):
    whole, moments = rp.hartree_fock(rp.Molecule(WATER), "sto-3g", threads=1), random.Random(0)
    duration = sum(step.seconds for step in whole.history[1:])
    for _ in range(kills):
        with started(tmp_path) as process:
            time.sleep(moments.uniform(0, duration))
            process.kill()
        assert energy(WATER, checkpoint=tmp_path / "x.h5") == pytest.approx(
            whole.energy, abs=1e-8, rel=0
        )
        (tmp_path / "x.h5").unlink()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_command_and_keeps_its_work(number, tmp_path):
    with started(tmp_path) as process:
        process.send_signal(number)
        assert b"interrupted" in process.stderr.read()
    assert process.returncode == 128 + number
    assert rp.load(tmp_path / "x.h5").iterations >= 1


def test_two_python_threads_at_once():
    systems = ["Li 0 0 0; H 0 0 1.6", "B", "H 0 0 0; H 0 0 1", "Ne"]
    settings = threadpool_info()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(energy, systems)) == pytest.approx(
            list(map(energy, systems)), abs=1e-9, rel=0
        )

    after = {x["filepath"]: x["num_threads"] for x in threadpool_info()}
    assert all(
        after[x["filepath"]] == x["num_threads"] for x in settings if x["user_api"] == "blas"
    )


def test_a_pool_works_or_says_why_not(tmp_path):
    (tmp_path / "pool.py").write_text(POOL)
    output = subprocess.run(
        [sys.executable, "pool.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    own, spawned, forked = output.stdout.splitlines()
    assert spawned == own
    assert forked == own or 'get_context("spawn")' in forked


def test_nothing_needs_to_be_writable(tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "file/cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    package = os.path.dirname(rp.__file__)
    before = list(os.walk(package))
    command = [sys.executable, "-m", "relpauli", "run", "He", "--basis", "sto-3g"]
    assert b"Total energy" in subprocess.check_output(command, env=environment, cwd=tmp_path)
    assert list(os.walk(package)) == before


@pytest.mark.parametrize(
    ("atoms", "name"), [("Kr", "dirac-coulomb-gaunt"), ("Kr 0 0 0; Kr 0 0 9", "bare-coulomb")]
)
def test_the_memory_estimate_covers_what_is_allocated(atoms, name):
    basis = rp.Basis(rp.Molecule(atoms), "dyall-v2z")
    rp.hartree_fock(basis.molecule, basis, name, threads=1)  # Compiling is slow under tracemalloc.
    tracemalloc.start()
    rp.hartree_fock(basis.molecule, basis, name, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scf_bytes(basis, rp.Hamiltonian(name), 1, average=False) < 4 * peak


def test_a_dry_run_gives_sizes_and_computes_nothing(capsys):
    assert main(["run", "Au", "--basis", "ANO-RCC", "--dry-run", "--json"]) == 0
    sizes, steps = capsys.readouterr()
    assert (json.loads(sizes)["functions"], steps) == (297, "")


def test_a_long_build_tells_the_time_left_in_plain_lines(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    (tmp_path / "x.xyz").write_text("Li 0 0 0\nH 0 0 1.6\n")
    assert main(["run", str(tmp_path / "x.xyz"), "--basis", "sto-3g"]) == 0
    lines = capsys.readouterr().err.split("\n")
    assert any("gaunt exchange" in line and "left" in line for line in lines)
    assert all(line.isprintable() for line in lines)


def test_the_estimate_for_a_complex_is_small_and_hardly_grows_with_threads():
    molecule = rp.Molecule.from_file(
        Path(__file__).parents[2] / "benchmarks/data/molecules/irppy3.xyz"
    )
    basis, gaunt = rp.Basis(molecule, "dyall-v2z"), rp.Hamiltonian("dirac-coulomb-gaunt")
    two, many = (PROCESS_BYTES + scf_bytes(basis, gaunt, x, average=False) for x in (2, 64))
    assert two < 6 * 2**30
    assert two < many < 10 * 2**30

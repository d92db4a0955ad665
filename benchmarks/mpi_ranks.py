"""One Fock build on one rank and on all, and a model of it on up to 1,000, one thread each.

    mpiexec -n 2 python benchmarks/mpi_ranks.py HSeOCl

The model runs the real share of a few of R ranks, one after another, and takes the slowest. It
adds the time to send D and collect V at an assumed bandwidth.
"""

import argparse
from functools import partial
from statistics import median

import numpy as np
from result_cache import table
from systems import SYSTEMS, machine, system_basis, timed

import relpauli as rp
from relpauli.fock.builder import DEFAULT_THRESHOLD, PrimitiveBuilder
from relpauli.fock.terms import weighted_terms
from relpauli.runtime.mpi import Share, on_first_rank
from relpauli.spin.matrices import QuaternionMatrix

HAMILTONIAN, BYTES_PER_SECOND = "dirac-coulomb-gaunt", 5e9


def modelled(builder: PrimitiveBuilder, density: QuaternionMatrix, ranks: int) -> float:
    skeleton = builder._direct.skeleton
    terms = weighted_terms(builder.hamiltonian)
    shortcuts, _ = builder._usable_symmetry.symmetric_parts([density])
    seconds = []
    for rank in {0, 1, ranks // 2}:
        build = partial(skeleton, Share(rank, ranks), terms, [density])
        build(0.5, shortcuts)  # Its tables are not part of a build.
        seconds.append(timed(build, DEFAULT_THRESHOLD, shortcuts)[0])
    traffic = 2 * sum(block.nbytes for block in density.values()) * np.ceil(np.log2(ranks))
    return max(seconds) + traffic / BYTES_PER_SECOND


def compare(comm: object, ranks: int, system: str) -> None:
    basis = system_basis(system)
    density = rp.hartree_fock(basis.molecule, basis, "bare-coulomb", tolerance=1e-2)._density
    alone = PrimitiveBuilder(basis, HAMILTONIAN, threads=1)
    shared = PrimitiveBuilder(basis, HAMILTONIAN, threads=1, comm=comm)
    rounds = [[timed(x.two_electron, density)[0] for x in (alone, shared)] for _ in range(3)]
    one, together = (median(column) for column in zip(*rounds, strict=True))
    rows = [("1", one), (str(ranks), together)]
    rows += [(f"{n}, model", modelled(alone, density, n)) for n in (10, 100, 1000)]
    print(f"{system}, {basis.name}, N = {basis.size}, {machine()}\n")
    print(
        table("Ranks | Seconds | Gain", [[name, f"{t:.2f}", f"{one / t:.2f}"] for name, t in rows])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Time one Fock build over MPI ranks.")
    parser.add_argument("system", choices=SYSTEMS)
    system = parser.parse_args().system
    from mpi4py.MPI import COMM_WORLD

    on_first_rank(COMM_WORLD, lambda: compare(COMM_WORLD, COMM_WORLD.Get_size(), system))


if __name__ == "__main__":
    main()

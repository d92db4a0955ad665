"""Count what each in-core scheme stores and contracts, and time it on water in 3-21G.

    python benchmarks/three_schemes.py

Every scheme contracts through one function, whose calls are watched. A contraction is one real or
complex tensor of N⁴ numbers with one complex matrix; it takes 4 or 8 N⁴ operations.
"""

import argparse
import sys
from collections import Counter
from types import FrameType

import numpy as np
from result_cache import table
from systems import SYSTEMS, machine, timed
from threadpoolctl import threadpool_limits

import relpauli as rp
from relpauli.fock.builder import STORED_DRIVERS
from relpauli.fock.term import Weighted
from relpauli.fock.terms import TERMS
from relpauli.fock.terms.stored import contract
from relpauli.spin.matrices import BLOCK_NAMES, QuaternionMatrix

GROUPS = (("llll", "llss"), ("ssss",), ("gaunt",))


def counted(algorithm: str, names: tuple[str, ...]) -> Counter[str]:
    """In units of N⁴."""
    basis = rp.Basis(rp.Molecule("H"), {"H": [(0, 1.0), (0, 2.0)]})
    terms, counts, unit = [TERMS[name] for name in names], Counter[str](), basis.size**4
    driver = STORED_DRIVERS[algorithm](basis, terms, 1.0)
    counts["tensors"] = sum(x.nbytes for x in driver.tensors.values()) // (8 * unit)

    def watch(frame: FrameType, event: str, _: object) -> None:
        if event == "call" and frame.f_code is contract.__code__:
            pattern, tensor, density = (frame.f_locals[x] for x in ("pattern", "tensor", "density"))
            number = tensor.size // unit * density[..., 0, 0].size
            counts["J" if "mn" in (pattern[:2], pattern[2:]) else "K"] += number
            counts["operations"] += number * (8 if np.iscomplexobj(tensor) else 4)

    sys.setprofile(watch)
    density = QuaternionMatrix(dict.fromkeys(BLOCK_NAMES, np.ones((4, 2, 2), complex)))
    driver.potentials(list(map(Weighted, terms)), [density], 0)
    sys.setprofile(None)
    return counts


def timing_row(algorithm: str, result: rp.Result) -> list[str]:
    builder = rp.FockBuilder(result.basis, result.hamiltonian, algorithm, threads=1)
    first, *later = (timed(builder.two_electron, result.density)[0] for _ in range(4))
    return [algorithm, f"{first - min(later):.1f}", f"{min(later):.3f}"]


def main() -> None:
    argparse.ArgumentParser(description="Count and time the three in-core schemes.").parse_args()
    rows = []
    for algorithm in STORED_DRIVERS:
        counts = [counted(algorithm, names) for names in GROUPS]
        total = sum(counts, Counter())
        stored = " + ".join(str(x["tensors"]) for x in counts) + f" = {total['tensors']}"
        rows.append(
            [algorithm, stored, *(f"{x['J']}, {x['K']}" for x in counts), str(total["operations"])]
        )
    print(table("Scheme | Tensors | Coulomb J, K | (SS\\|SS) J, K | Gaunt J, K | Operations", rows))
    result = rp.hartree_fock(rp.Molecule(SYSTEMS["water"][0]), "3-21G")
    print(f"\nWater, {result.basis.name}, N = {result.basis.size}, one thread, {machine()}\n")
    with threadpool_limits(1):
        rows = [timing_row(algorithm, result) for algorithm in (*STORED_DRIVERS, "direct")]
    print(table("Scheme | Set-up / s | Build / s", rows))


if __name__ == "__main__":
    main()

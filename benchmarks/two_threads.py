"""What a second thread gains on a whole run, in dyall-v2z with Gaunt, and what it could gain.

    python benchmarks/two_threads.py cisplatin

Two cores may share a cache, a clock or a host. So it also times two separate runs at once, on one
thread each. They have no serial part and never wait, so theirs is the most that threads can gain.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import mean

from systems import GEOMETRIES, in_new_process, machine

import relpauli as rp


def seconds_of(molecule: str, accuracy: str, threads: int) -> float:
    start = time.perf_counter()
    path = GEOMETRIES / f"{molecule}.xyz"
    rp.hartree_fock(rp.Molecule.from_file(path), "dyall-v2z", accuracy=accuracy, threads=threads)
    return time.perf_counter() - start


def side_by_side(molecule: str, accuracy: str) -> float:
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(in_new_process, seconds_of, molecule, accuracy, 1) for _ in range(2)]
        return mean(run.result() for run in runs)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a run on one thread and on two.")
    parser.add_argument("molecule", choices=sorted(x.stem for x in GEOMETRIES.iterdir()))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--accuracy", default="full")
    options = parser.parse_args()
    print(options.molecule, "on", machine(), flush=True)
    case = options.molecule, options.accuracy
    for _ in range(options.repeats):
        two = in_new_process(seconds_of, *case, 2)
        one = in_new_process(seconds_of, *case, 1)
        both = side_by_side(*case)
        print(
            f"One thread {one:.1f} s, two {two:.1f} s: a gain of {one / two:.2f}. "
            f"Two runs at once {both:.1f} s: {2 * one / both:.2f}.",
            flush=True,
        )


if __name__ == "__main__":
    main()

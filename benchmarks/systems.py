"""The molecules that the benchmarks share, and a note of the machine."""

import platform
from pathlib import Path

import relpauli as rp
from relpauli.jit.target import WIDTH

SYSTEMS = {
    "water": ("O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", "cc-pVDZ"),
    "Kr": ("Kr", "dyall-v2z"),
    "Au": ("Au", "ANO-RCC"),
    "HBr": ("H 0 0 0; Br 0 0 1.4144", "dyall-v2z"),
    "Au2": ("Au 0 0 0; Au 0 0 2.6", "jorge-dzp-dkh"),
    # Bent out of every plane and turned off the axes, so that nothing vanishes by symmetry.
    "HSeOCl": (
        "Se 0.11 -0.07 0.05; O 1.32 0.74 0.72; Cl -0.63 1.41 -1.49; H -1.02 0.31 0.98",
        "dyall-v2z",
    ),
}


def system_basis(name: str) -> rp.Basis:
    atoms, basis = SYSTEMS[name]
    return rp.Basis(rp.Molecule(atoms), basis)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, {WIDTH} lanes"

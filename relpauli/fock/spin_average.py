"""An interaction's average over all rotations of spin, from builds with the whole interaction.

Only the parts with no σ and with σ₁·σ₂ survive. They take each quaternion component of D to the
same component of V, and treat x, y and z alike:

    V̄_0 = V[D_0]_0,        V̄_a = ⅓ Σ_k V[D_a e_k]_k.

A closed shell without spin–orbit coupling has only D_0, and so takes one build.
"""

from collections.abc import Callable, Iterator

import numpy as np

from relpauli.fock.term import Term
from relpauli.fock.terms.stored import on_unit
from relpauli.spin.matrices import Blocks
from relpauli.spin.pauli import PauliMatrix

_ROUNDING = 1e-8


def spin_probes(density: Blocks, negligible: float) -> Iterator[tuple[float, int, int, Blocks]]:
    """The weight, a, k and D_a e_k of each build."""
    for a in range(4):
        if a == 0 or max(np.abs(x[a]).max() for x in density.values()) > negligible:
            for k in (1, 2, 3) if a else (0,):
                yield (
                    1 / 3 if a else 1,
                    a,
                    k,
                    {name: on_unit(x[a], k) for name, x in density.items()},
                )


def as_term_needs(
    term: Term, build: Callable[[Blocks], Blocks], density: Blocks, negligible: float
) -> Blocks:
    """build(density), averaged if the term is `spin_averaged`."""
    if not term.spin_averaged:
        return build(density)
    result: Blocks = {}
    for weight, a, k, probe in spin_probes({x: density[x] for x in term.blocks}, negligible):
        for name, block in build(probe).items():
            result.setdefault(name, np.zeros_like(block))[a] += weight * block[k]
    return result


def without_spin_noise(density: PauliMatrix) -> PauliMatrix:
    """Its s components alone, if the others are mere rounding."""
    scalar, vector = (max(np.abs(x[k]).max() for x in density.blocks) for k in (0, slice(1, 4)))
    if vector > _ROUNDING * scalar:
        return density
    return PauliMatrix(*(on_unit(x[0], 0) for x in density.blocks))

"""The two-electron tensors of the Pauli representation, held in memory."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.errors import checked_choice
from relpauli.integrals import obara_saika, rys
from relpauli.integrals.shells import ShellClass, monomials, shell_classes
from relpauli.runtime.resources import require_memory
from relpauli.spin.quaternions import DOT_AND_CROSS
from relpauli.system.basis import Basis, over_functions

SCHEMES: dict[str, Callable[..., RealArray]] = {
    "obara-saika": obara_saika.electron_repulsion,
    "rys": rys.electron_repulsion,
}
# The size of a batch, in numbers. It bounds the memory that temporary arrays take.
_NUMBERS_PER_BATCH = 2**22

Combinations = dict[str, RealArray]
"""The weights of the derivatives in each named tensor."""

_DOT_AND_CROSS = dict(zip(("dot", "cross_x", "cross_y", "cross_z"), DOT_AND_CROSS, strict=True))
_PLAIN = {
    first + second: np.outer(np.eye(3)[i], np.eye(3)[j])
    for (i, first), (j, second) in product(enumerate("xyz"), repeat=2)
}
_SYMMETRIC = {f"sum_{ij}": _PLAIN[ij] + _PLAIN[ij].T for ij in ("xy", "xz", "yz")}
_DIAGONAL = {f"diagonal_{i}": 2 * _PLAIN[i + i] - np.eye(3) for i in "xyz"}

GROUPS: dict[str, tuple[tuple[int, int, int, int], Combinations]] = {
    "eri": ((0, 0, 0, 0), {"eri": np.ones(())}),
    "coulomb": ((1, 1, 0, 0), {f"coulomb_{name}": w for name, w in _DOT_AND_CROSS.items()}),
    "gaunt": (
        (0, 1, 1, 0),
        {
            f"gaunt_{name}": w
            for name, w in (_DOT_AND_CROSS | _SYMMETRIC | _DIAGONAL | _PLAIN).items()
        },
    ),
    "ssss": (
        (1, 1, 1, 1),
        {
            f"ssss_{bra}_{ket}": np.multiply.outer(_DOT_AND_CROSS[bra], _DOT_AND_CROSS[ket])
            for bra, ket in product(_DOT_AND_CROSS, repeat=2)
        },
    ),
}
"""For each group of tensors: which of μ, ν, κ, λ are differentiated, and the combinations."""


def pauli_tensors(basis: Basis, scheme: str = "obara-saika") -> dict[str, RealArray]:
    """The 24 tensors [μ, ν, κ, λ] from which Dirac–Coulomb–Gaunt is built, without (SS|SS).

    | Name | Applied to (μν\\|κλ) |
    |---|---|
    | `eri` | 1 |
    | `coulomb_dot`, `coulomb_cross_x`, … | ∇_μ·∇_ν and ∇_μ×∇_ν |
    | `gaunt_dot`, `gaunt_cross_x`, … | ∇_ν·∇_κ and ∇_ν×∇_κ |
    | `gaunt_xx`, `gaunt_xy`, … `gaunt_zz` | G_ij = ∂_i on ν and ∂_j on κ |
    | `gaunt_sum_xy`, `gaunt_sum_xz`, `gaunt_sum_yz` | G_xy + G_yx, … |
    | `gaunt_diagonal_x`, … | G_xx − G_yy − G_zz, … |

    `scheme` is "obara-saika" or "rys".
    """
    over_functions(basis, np.empty(0), ())  # Refuse an atomic contraction before the work.
    tensors = tensor_groups(basis.uncontracted, ("eri", "coulomb", "gaunt"), scheme)
    return {name: over_functions(basis, x, range(4)) for name, x in tensors.items()}


def tensor_groups(basis: Basis, groups: tuple[str, ...], scheme: str) -> dict[str, RealArray]:
    """The tensors of some of the `GROUPS`, and of "gauge"."""
    integral = SCHEMES[checked_choice("integral scheme", scheme, SCHEMES)]
    check_tensors_fit(basis, tensor_count(groups) + 1)
    tensors = _gauge_tensors(basis) if "gauge" in groups else {}
    for orders, combinations in (GROUPS[group] for group in groups if group != "gauge"):
        weights = np.array([weight.ravel() for weight in combinations.values()])
        stacked = _stacked_tensors(basis, integral, orders, weights)
        tensors |= zip(combinations, stacked, strict=True)
    return tensors


def derivative_tensor(basis: Basis, orders: tuple[int, ...]) -> RealArray:
    """[i, j, k, l, μ, ν, κ, λ]: every centre derivative of these orders, each 0 or 1."""
    stacked = _stacked_tensors(
        basis, obara_saika.electron_repulsion, orders, np.eye(3 ** sum(orders))
    )
    return stacked.reshape(*(3**n for n in orders), *stacked.shape[1:])


def tensor_count(groups: Iterable[str]) -> int:
    """How many tensors to allow memory for. The 16 gauge tensors are a sum, so they count twice."""
    return sum(2 * 16 if group == "gauge" else len(GROUPS[group][1]) for group in groups)


def check_tensors_fit(basis: Basis, count: int) -> None:
    require_memory(
        8 * count * basis.size**4,
        f"Holding {count} tensors of {basis.size}⁴ numbers",
        'Use algorithm="direct" or a smaller basis.',
    )


def _gauge_tensors(basis: Basis) -> dict[str, RealArray]:
    """(μν|r₁₂/2|κλ) with (∇_μ + ∇_ν)·∇_ν or (∇_μ + ∇_ν)×∇_ν on the bra, and likewise on the ket."""
    names, weights = zip(*GROUPS["ssss"][1].items(), strict=True)
    stacked = np.zeros((len(names), *[basis.size] * 4))
    for bra, ket in product([(1, 1), (0, 2)], repeat=2):
        flat = np.reshape(weights, (len(names), -1))
        stacked += _stacked_tensors(basis, obara_saika.half_distance, bra + ket, flat)
    return {name.replace("ssss", "gauge"): x for name, x in zip(names, stacked, strict=True)}


def _stacked_tensors(
    basis: Basis, integral: Callable[..., RealArray], orders: tuple[int, ...], weights: RealArray
) -> RealArray:
    """(combinations, N, N, N, N). Plain on purpose: no symmetry and no screening."""
    tensors = np.empty((len(weights), *[basis.size] * 4))
    for a, b, c, d in product(shell_classes(basis), repeat=4):
        k, l = np.indices((len(c.indices), len(d.indices))).reshape(2, -1)
        for i, j in _bra_batches(a, b, len(k) * _pair_size(c, d, orders[2:]), orders[:2]):
            shells = a.shells[i, None], b.shells[j, None], c.shells[k], d.shells[l]
            values = integral(*shells, orders)
            values = values.reshape(len(i), len(k), -1, *values.shape[-4:])
            tensors[
                :,
                a.functions[i, None, :, None, None, None],
                b.functions[j, None, None, :, None, None],
                c.functions[k, None, None, :, None],
                d.functions[l, None, None, None, :],
            ] = np.tensordot(weights, values, axes=(1, 2))
    return tensors


def _pair_size(a: ShellClass, b: ShellClass, orders: tuple[int, ...]) -> int:
    """Roughly how many intermediate values a pair brings to an integral."""
    return 3 ** sum(orders) * len(monomials(a.shells.l + b.shells.l + sum(orders)))


def _bra_batches(
    a: ShellClass, b: ShellClass, ket_size: int, orders: tuple[int, ...]
) -> Iterator[IndexArray]:
    """All the shell pairs (2, n) of two classes, in batches of bounded memory."""
    pairs = np.indices((len(a.indices), len(b.indices))).reshape(2, -1)
    step = _NUMBERS_PER_BATCH // (ket_size * _pair_size(a, b, orders)) + 1
    for start in range(0, pairs.shape[1], step):
        yield pairs[:, start : start + step]

"""The names of levels: an atom's term symbols, and a linear molecule's Ω."""

from fractions import Fraction
from functools import partial

import numpy as np

from relpauli.arrays import ComplexArray, IndexArray, RealArray
from relpauli.fock.core import metric_matrix
from relpauli.multiplets.model import Model
from relpauli.spin.unpaired import spin_matrix
from relpauli.symmetry.angular_momentum import is_linear, momentum_along, principal_axis
from relpauli.symmetry.irreps import spinor_operation
from relpauli.symmetry.operations import identity

_LETTERS = "SPDFGHIKLMNOQRTUVWXYZ"
# A quantum number is assigned if the error of ⟨J²⟩, or a level's summed variance of M, is smaller.
_SHARP = 0.02


def spin_matrices(model: Model) -> ComplexArray:
    """[axis, p, q]: s among the active spinors."""
    metric = metric_matrix(model.spinors.basis, model.spinors.hamiltonian)
    return np.array([spin_matrix(axis, model.columns, metric) / 2 for axis in np.eye(3)])


def nearest_momentum(square: RealArray | float, is_half_odd: int) -> RealArray:
    """The J whose J (J + 1) is nearest."""
    allowed = np.arange(60) + is_half_odd / 2
    return allowed[np.abs(np.subtract.outer(square, allowed * (allowed + 1))).argmin(axis=-1)]


def level_names(model: Model, levels: IndexArray) -> list[str | None]:
    """One for each level, or None where the molecule or its surroundings allow none."""
    molecule = model.spinors.molecule
    if not is_linear(molecule):
        return [None] * (levels[-1] + 1)
    applied = partial(model.partition.strings.applied, rank=1)
    along = applied(momentum_matrix(model, principal_axis(molecule)), vectors=model.vectors)
    is_odd = model.partition.electrons % 2
    names: list[str | None] = []
    least = []  # For each level, its states with the least M ≥ 0: M = 0 or ½.
    for level in range(levels[-1] + 1):
        vectors, images = model.vectors[levels == level], along[levels == level]
        m, mixing = np.linalg.eigh(vectors.conj() @ images.T)
        exact = np.rint(m - is_odd / 2) + is_odd / 2
        is_sharp = (
            np.linalg.norm(mixing.T @ images - exact[:, None] * (mixing.T @ vectors)) < _SHARP**0.5
        )
        omegas = ", ".join(str(Fraction(x)) for x in np.unique(np.abs(exact)))
        names.append(omegas if is_sharp else None)
        least.append(mixing.T[exact == is_odd / 2] @ vectors)
    if len(molecule.atoms) > 1 or None in names or not all(map(len, least)):
        return names if len(molecule.atoms) > 1 else [None] * len(names)
    return _term_symbols(model, least, np.bincount(levels))


def _term_symbols(model: Model, least: list[ComplexArray], sizes: IndexArray) -> list[str | None]:
    """Such as "3H4" or "6H°15/2": the LS term with the most weight, and J.

    Every J has a state of least M, so S² and L² can be diagonalised among these alone.
    """
    strings, is_odd = model.partition.strings, model.partition.electrons % 2
    states, owners = np.vstack(least), np.repeat(np.arange(len(least)), list(map(len, least)))
    s, j = (
        np.array([strings.applied(x, 1, states) for x in each])
        for each in (spin_matrices(model), [momentum_matrix(model, axis) for axis in np.eye(3)])
    )
    s_square, l_square = (np.sum(x.conj() @ x.swapaxes(1, 2), axis=0) for x in (s, j - s))
    squares, by_spin = np.linalg.eigh(s_square)
    spins, weights = nearest_momentum(squares, is_odd), {}
    for spin in np.unique(spins):
        columns = by_spin[:, spins == spin]
        squares, mixing = np.linalg.eigh(columns.conj().T @ l_square @ columns)
        orbital, shares = nearest_momentum(squares, 0).astype(int), np.abs(columns @ mixing) ** 2
        for l in np.unique(orbital):
            term = f"{2 * spin + 1:.0f}{_LETTERS[l] if l < len(_LETTERS) else f'[{l}]'}"
            weights[term] = np.bincount(owners, shares[:, orbital == l].sum(axis=1))
    leading = np.array(list(weights))[np.argmax(list(weights.values()), axis=0)]
    j_squares, parities = np.sum(np.abs(j) ** 2, axis=(0, 2)), _parities(model, states)
    names: list[str | None] = []
    for level, size in enumerate(sizes):
        (own,), total = np.nonzero(owners == level), (size - 1) / 2
        name = str(leading[level]) + "°" * bool(parities[own].mean() < 0)
        if len(own) > 1:  # Without spin–orbit coupling, a level holds several J.
            names.append(name)
        else:
            is_one_j = abs(j_squares[own[0]] - total * (total + 1)) < _SHARP
            names.append(name + str(Fraction(total)) if is_one_j else None)
    return names


def momentum_matrix(model: Model, axis: RealArray) -> ComplexArray:
    images = momentum_along(model.spinors.basis, axis) @ model.columns
    return _bras(model) @ images


def _parities(model: Model, states: ComplexArray) -> RealArray:
    basis = model.spinors.basis
    inversion = spinor_operation(identity(basis.molecule)._replace(matrix=-np.eye(3)), basis)
    images = np.vstack([inversion @ x for x in np.split(model.columns, 2)])
    is_odd = np.diagonal(_bras(model) @ images).real < 0
    return np.abs(states) ** 2 @ (1 - 2 * (model.partition.strings.diagonal(1.0 * is_odd, 1) % 2))


def _bras(model: Model) -> ComplexArray:
    return (metric_matrix(model.spinors.basis, model.spinors.hamiltonian) @ model.columns).conj().T

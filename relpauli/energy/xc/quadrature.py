"""From one block of a density matrix to ρ and m on a grid, and from a potential back to a matrix.

The large component is made of the functions Φ_μ = χ_μ, and the small one of Φ_iμ = ∂_i χ_μ / 2c.
Each of the four fields s = ρ, m_x, m_y, m_z is a real quadratic form in them:

    ρ_s = Σ Φ_iμ M^s_iμ,jν Φ_jν,        M^s_iμ,jν = 2 Σ_a coupling[s, i, j, a] D^a_μν,

with the time-even part of D for the charge, and the time-odd part for m. A meta-GGA's τ_s is the
same form in the gradients, ½ Σ_d ∂_d Φ M^s ∂_d Φ. The matrix of a potential is the transpose of
that map. The points go in compact batches, each with only the shells that reach it, so the cost of
a large molecule grows linearly.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from relpauli.arrays import Array, IndexArray, RealArray
from relpauli.energy.xc.functionals import Family
from relpauli.energy.xc.quadrature_kernels import (
    add_quaternions,
    fill_fields,
    point_forces,
    quadratic_form,
    weighted_values,
)
from relpauli.integrals.grids import Grid
from relpauli.integrals.shells import monomial_index, monomials
from relpauli.integrals.values import Derivatives, ShellTable, fill_values, shell_bounds
from relpauli.runtime.progress import reported
from relpauli.runtime.threads import in_threads
from relpauli.spin.matrices import small_scale
from relpauli.spin.quaternions import BAR, PRODUCT, adjoint
from relpauli.system.basis import Basis
from relpauli.system.hamiltonian import Hamiltonian, includes


class Component(NamedTuple):
    block: str
    powers: IndexArray
    """(i, 3): the derivative that makes Φ_i of χ."""
    coupling: RealArray
    """[s, i, j, a], with the factors 1/2c."""


TAU = 4
"""The row of the fields that holds τ. Those before it are the value and the gradient."""
LARGE = Component("LL", monomials(0), np.eye(4).reshape(4, 1, 1, 4))


def small_component(speed_of_light: float, spin_orbit: bool) -> Component:
    """σ·p is Σ e_i ∂_i, so its spin density is Σ e_i D bar(e_j) ∂_i χ ∂_j χ.

    The magnetisation is ψ† βΣ ψ, in which β gives the small component a minus sign.
    """
    coupling = -np.einsum("iab,bjs->sija", PRODUCT[1:], PRODUCT[:, 1:])
    if not spin_orbit:  # The average over rotations of spin.
        coupling = np.einsum(
            "s,sa,ij->sija", np.einsum("siis->s", coupling) / 3, *map(np.eye, (4, 3))
        )
    signs = BAR[:, None, None, None]
    return Component("SS", monomials(1)[1:], small_scale("SS", speed_of_light) * signs * coupling)


def components_of(hamiltonian: Hamiltonian) -> list[Component]:
    """The small component enters the XC density only if it enters the Coulomb terms."""
    if "llss" not in hamiltonian.terms:
        return [LARGE]
    spin_orbit = includes(hamiltonian, "coulomb_spin_own_orbit")
    return [LARGE, small_component(hamiltonian.speed_of_light, spin_orbit)]


class GridBatch(NamedTuple):
    members: slice
    points: RealArray
    """(3, points)."""
    shells: IndexArray
    functions: IndexArray


class Quadrature:
    """The maps for the large or the small component.

    The fields are [s, value or ∂_x, ∂_y, ∂_z or τ, point], with only the rows that the `family`
    needs. The points are those of the batches in turn.
    """

    def __init__(
        self,
        basis: Basis,
        component: Component,
        family: Family,
        batches: Sequence[Grid],
        threshold: float,
        threads: int,
    ) -> None:
        self.block = component.block
        self._coupling = component.coupling
        self._family = family
        self._powers = monomials(1)[:family, None] + component.powers
        self._tau_axes = (1, 2, 3) if family is Family.META_GGA else ()
        self._derivatives, self._rows = _distinct_derivatives(basis, self._powers)
        self._basis = basis
        self._table = ShellTable.of(basis)
        self._threads = threads
        self._batches = []
        self._size = 0
        for grid in batches:
            bounds = shell_bounds(self._table, grid.points, int(component.powers.max()))
            largest = np.abs(component.coupling).max() * grid.weights.sum() * bounds.max()
            reaches = largest * bounds > threshold
            functions = np.flatnonzero(np.repeat(reaches, 2 * basis.momenta + 1))
            members = slice(self._size, self._size + len(grid.weights))
            self._size = members.stop
            if reaches.any():
                points = grid.points.T.copy()
                self._batches.append(GridBatch(members, points, np.flatnonzero(reaches), functions))

    def fields(self, blocks: Sequence[Array], spins: int) -> RealArray:
        """Of each block of a density: [block, s, derivative, point]. `spins` is 1 or 4."""
        parts = {(k, s): x for k, block in enumerate(blocks) for s, x in self._parts(block).items()}
        fields = np.zeros((len(blocks), spins, self._family, self._size))

        def fill(batch: GridBatch) -> None:
            values = self._values(batch, self._derivatives)
            for (k, s), part in parts.items():
                form = self._form(s, part, batch)
                image = form @ self._functions(values)
                fill_fields(values, self._rows, image, fields[k, s], batch.members.start)
                for d in self._tau_axes:
                    image = form @ self._slopes(values, d)
                    tau = fields[k, s, TAU:]
                    fill_fields(values, self._rows[d : d + 1], image, tau, batch.members.start)

        list(in_threads(fill, self._reported("density on the grid"), self._threads))
        fields[:, :, 1:TAU] *= 2
        fields[:, :, TAU:] /= 2
        return fields

    def matrices(self, potentials: RealArray) -> list[Array]:
        """∂E/∂D for each potential ∂E/∂fields, which must already include the grid's weights."""
        n = self._basis.size
        needed = np.argwhere(potentials.any(axis=(2, 3))).tolist()
        halves = np.zeros((len(potentials), 1 if potentials.shape[1] == 1 else 2, 4, n, n))
        # Adding the adjoint doubles these.
        shares = np.array([0.5, 1, 1, 1, 0.25])[: self._family, None]

        def products(batch: GridBatch) -> list[RealArray]:
            values = self._values(batch, self._derivatives)
            found = []
            for k, s in needed:
                factors = shares * potentials[k, s, :, batch.members]
                product = self._functions(values) @ weighted_values(values, self._rows, factors).T
                for d in self._tau_axes:
                    slopes = self._slopes(values, d)
                    product += slopes @ (factors[TAU] * slopes).T
                found.append(product)
            return found

        found = in_threads(products, self._reported("potential on the grid"), self._threads)
        for batch, of_batch in zip(self._batches, found, strict=True):
            for (k, s), product in zip(needed, of_batch, strict=True):
                add_quaternions(self._coupling[s], product, batch.functions, halves[k, min(s, 1)])
        joined = (x[0] if len(x) == 1 else x[0] + 1j * x[1] for x in halves)
        return [half + adjoint(half) for half in joined]

    def forces(self, block: Array, potential: RealArray) -> tuple[RealArray, RealArray]:
        """∂E/∂R for the centre of each function, (N, 3), and for each point, (points, 3)."""
        moved = monomials(1)[:, None, None] + self._powers
        derivatives = _distinct_derivatives(self._basis, moved)
        work = partial(self._forces_in, self._parts(block), potential, *derivatives)
        on_functions = np.zeros((self._basis.size, 3))
        on_points = np.zeros((self._size, 3))
        found = in_threads(work, self._reported("gradient on the grid"), self._threads)
        for batch, (by_function, by_point) in zip(self._batches, found, strict=True):
            on_functions[batch.functions] -= by_function
            on_points[batch.members] = by_point
        return on_functions, on_points

    def _forces_in(
        self,
        parts: dict[int, RealArray],
        potential: RealArray,
        derivatives: Derivatives,
        rows: IndexArray,
        batch: GridBatch,
    ) -> tuple[RealArray, RealArray]:
        """One batch of `forces`: ∂E/∂Φ and ∂E/∂∇Φ, times the gradients of Φ and of ∇Φ."""
        values = self._values(batch, derivatives)
        by_function = np.zeros((len(batch.functions), 3))
        by_point = np.zeros((3, values.shape[2]))
        for s, part in parts.items():
            form = self._form(s, part, batch)
            factors = 2 * potential[s, :, batch.members]
            of_values = form @ weighted_values(values, rows[0], factors)
            image = form @ self._functions(values) if len(factors) > 1 else of_values
            point_forces(values, rows[1:], factors, of_values, image, by_function, by_point)
            for d in self._tau_axes:
                of_slopes = form @ weighted_values(values, rows[0, d : d + 1], factors[TAU:] / 2)
                moved = rows[1:, d : d + 1].copy()
                point_forces(values, moved, factors, of_slopes, image, by_function, by_point)
        return by_function, by_point.T

    def _parts(self, block: Array) -> dict[int, RealArray]:
        """For each field that is not zero, the real array that it is made from."""
        parts = {0: np.ascontiguousarray(block.real)}
        if np.iscomplexobj(block):
            odd = np.ascontiguousarray(block.imag)
            present = odd.any(axis=(1, 2))
            parts |= {s: odd for s in (1, 2, 3) if self._coupling[s][..., present].any()}
        return parts

    def _form(self, s: int, part: RealArray, batch: GridBatch) -> RealArray:
        """M^s among the functions of a batch."""
        return quadratic_form(2 * self._coupling[s], part, batch.functions)

    def _values(self, batch: GridBatch, derivatives: Derivatives) -> RealArray:
        """[distinct derivative of χ, μ, point]."""
        values = np.empty((len(derivatives.orders), len(batch.functions), batch.points.shape[1]))
        fill_values(self._table, derivatives, batch.shells, batch.points, values)
        return values

    def _functions(self, values: RealArray) -> RealArray:
        """Φ[i and μ, point], which are the first of the `_values`."""
        return values[: self._powers.shape[1]].reshape(-1, values.shape[2])

    def _slopes(self, values: RealArray, d: int) -> RealArray:
        """∂_d Φ[i and μ, point]."""
        return values[self._rows[d]].reshape(-1, values.shape[2])

    def _reported(self, task: str) -> Iterator[GridBatch]:
        return reported(task, [(len(x.functions) ** 2, x) for x in self._batches])


def _distinct_derivatives(basis: Basis, powers: IndexArray) -> tuple[Derivatives, IndexArray]:
    """Each of the derivatives (…, 3) once, in rising order; and where each stands among those."""
    _, firsts, rows = np.unique(monomial_index(powers), return_index=True, return_inverse=True)
    return Derivatives.of(basis, powers.reshape(-1, 3)[firsts]), rows.reshape(powers.shape[:-1])

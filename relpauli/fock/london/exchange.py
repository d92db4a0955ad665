"""The change of K with a magnetic field, at a fixed density.

With the dimensionless derivatives of `rys_kernel`, a Hermite Gaussian of exponent a at A obeys

    (r − A)_m Λ_n = (½ Λ_{n+m} + n_m Λ_{n−m}) / √a.

The phase term and the balance terms are defined in this folder's `__init__`. The phase θ of a pair
is applied to its first function. It multiplies each Λ_n alike, so a whole shell takes one
contraction. A balance term replaces the three derivatives of one function, so each function takes a
contraction of its own.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from relpauli.arrays import IndexArray, RealArray
from relpauli.fock.direct.exchange import ExchangeEngine
from relpauli.fock.direct.exchange_kernel import Job
from relpauli.fock.direct.pairs import PairClass, Pairs, PairsByShell
from relpauli.fock.direct.precision import Pass
from relpauli.fock.direct.screening import BRA, KET, Screen
from relpauli.fock.london.exchange_kernel import Recipe, add_exchange_changes
from relpauli.fock.london.products import phase_gradients
from relpauli.fock.term import Term
from relpauli.integrals.rys_kernel import QuartetClass, quartet_class_of
from relpauli.integrals.shells import cartesian_count, cartesians, directions
from relpauli.runtime.progress import reported, slices
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.spin.quaternions import LEVI_CIVITA


class _Change(NamedTuple):
    """One of the three terms of δΩ, for a class of pairs."""

    function: int
    """0 or 1, within the pair."""
    is_phase: bool
    coefficients: RealArray
    """[pair, axis of B, slot]."""


class LondonExchange(ExchangeEngine):
    def changes(
        self, term: Term, density: QuaternionMatrix, threshold: float, origin: RealArray
    ) -> list[QuaternionMatrix]:
        """This rank's part of ∂K/∂B, for each axis."""
        parts = self.parts(term, [density], threshold)
        sums = [[np.zeros(x.shape) for x in parts.values] for _ in range(3)]
        all_shells = np.ones(parts.sizes.shape[1], bool)
        for one_pass in self.passes(threshold):
            in_hermites = self.in_hermites(term, parts, one_pass.precision)
            copies: RealArray = np.zeros(
                (self.threads, 3, *in_hermites.values.shape), one_pass.precision
            )
            calls = list(self._varied_calls(term, one_pass, origin))
            for arguments in reported(f"London {term.name} exchange", calls):
                add_exchange_changes(*arguments, in_hermites, copies)
            for found, of_axis in zip(copies.sum(axis=0), sums, strict=True):
                self._add_from_hermites(term, all_shells, found[None], of_axis)
        owners = parts.even_owners, parts.odd_owners
        return [self._assembled(term, [1j * x for x in of_axis], *owners)[0] for of_axis in sums]

    def _varied_calls(
        self, term: Term, one_pass: Pass, origin: RealArray
    ) -> Iterator[tuple[float, tuple]]:
        """With one distribution on both sides, the adjoint of K supplies the ket's change."""
        blocks = term.bra.block, term.ket.block
        for side in [BRA] if term.bra is term.ket else [BRA, KET]:
            for varied in self._classes[blocks[side]]:
                for change in self._changes_of(varied, origin):
                    pairs, coefficients = _by_size(varied, change, one_pass.precision)
                    for plain in self._classes[blocks[1 - side]] if len(coefficients) else ():
                        classes = [plain, plain]
                        classes[side] = varied
                        both = [x.in_precision(one_pass.precision) for x in classes]
                        both[side] = pairs
                        function = 2 * side + change.function
                        for cost, arguments in self._calls_of(
                            term, classes, both, function, change.is_phase, one_pass
                        ):
                            yield cost, (*arguments, coefficients)

    def _calls_of(
        self,
        term: Term,
        classes: list[PairClass],
        pairs: list[Pairs],
        function: int,
        is_phase: bool,
        one_pass: Pass,
    ) -> Iterator[tuple[float, tuple]]:
        degrees = classes[BRA].degrees + classes[KET].degrees
        kind, recipe = _recipe(degrees, function, is_phase, term.longitudinal, one_pass.precision)
        kind = kind._replace(operator=term.exchange_operator)
        counts = list(map(cartesian_count, classes[BRA].momenta + classes[KET].momenta))
        if not is_phase:
            counts[function] = 1
        na, nb, nc, nd = counts
        bras = np.flatnonzero(self._share.of(np.ones(len(pairs[BRA].bounds))))
        cost = len(pairs[KET].bounds) * (3000 + 100 * prod(recipe.layout))
        is_ket_varied = function // 2 == KET
        lists = PairsByShell.of(pairs[KET]) if is_ket_varied else classes[KET].by_shell
        screen = Screen(lists, False, one_pass.threshold, one_pass.limits)
        for first, last in slices(len(bras), cost, self.threads):
            job = Job(
                contraction=self._contraction(term, one_pass.precision),
                components=(na, nb, nc, nd),
                screen=screen,
                bras=bras[first:last],
            )
            yield cost * (last - first), (job, kind, *pairs, recipe)

    def _changes_of(self, kind: PairClass, origin: RealArray) -> Iterator[_Change]:
        shells = a, b = kind.both_shells(self._basis)
        gradients = phase_gradients(a.centre - b.centre)
        at_centre = gradients @ (a.centre - origin)[:, :, None]
        slopes = gradients / np.sqrt(a.exponent)[:, None, None]
        yield _Change(0, True, np.concatenate([at_centre, slopes], axis=2))
        for function, sign in enumerate((1, -1)):
            if kind.degrees[function] > kind.momenta[function]:
                coefficients = np.zeros((len(kind), 3, 4))
                coefficients[:, :, 0] = sign / shells[function].exponent[:, None]
                yield _Change(function, False, coefficients)


def _by_size(kind: PairClass, change: _Change, precision: type) -> tuple[Pairs, RealArray]:
    """The pairs that change, with the bounds of their changes and in that order."""
    pairs = kind.in_precision(precision)
    bounds = pairs.bounds * np.abs(change.coefficients).sum(axis=2).max(axis=1)
    order = np.argsort(-bounds, kind="stable")[: np.count_nonzero(bounds)]
    pairs = Pairs(*(x[order] for x in pairs._replace(bounds=bounds)))
    return pairs, change.coefficients[order].astype(precision, "C")


@cache
def _recipe(
    degrees: tuple[int, ...], function: int, is_phase: bool, longitudinal: bool, precision: type
) -> tuple[QuartetClass, Recipe]:
    sources, steps, entries, factors = _entries(degrees[function], is_phase)
    powers = [cartesians(x) for x in degrees]
    powers[function] = sources
    counts = [*map(cartesian_count, degrees), 6 if longitudinal else 1]
    if not is_phase:
        counts[function] = 3
    layout = prod(counts[:function]), len(sources), prod(counts[function + 1 :])
    shape = counts[0], counts[1], counts[2], counts[3] * counts[4]
    recipe = Recipe(function, shape, layout, steps, entries, factors.astype(precision))
    return quartet_class_of(powers, longitudinal, precision), recipe


@cache
def _entries(degree: int, is_phase: bool) -> tuple[IndexArray, IndexArray, IndexArray, RealArray]:
    """The Hermite Gaussians that are needed, and the last three fields of a `Recipe`."""
    sources: dict[tuple[int, ...], int] = {}
    steps = []
    entries: list[tuple[int, int, int]] = []
    factors = []
    for axis, offset in product(range(3), range(1 if is_phase else cartesian_count(degree - 1))):
        first = len(entries)
        terms = _phase_terms(degree, axis) if is_phase else _balance_terms(degree, axis, offset)
        for target, slot, powers, factor in terms:
            entries.append((target, sources.setdefault(tuple(powers), len(sources)), slot))
            factors.append(factor)
        steps.append((axis, offset, first, len(entries)))
    return np.array(list(sources)), np.array(steps), np.array(entries), np.array(factors)


def _phase_terms(degree: int, axis: int) -> Iterator[tuple[int, int, IndexArray, float]]:
    """θ Λ_n. Slot 0 is θ at the centre, and the others its slopes, which are zero along B."""
    for target, powers in enumerate(cartesians(degree)):
        yield target, 0, powers, 1.0
        for m in {0, 1, 2} - {axis}:
            for source, factor in _times_offset(powers, m):
                yield target, 1 + m, source, factor


def _balance_terms(
    degree: int, axis: int, offset: int
) -> Iterator[tuple[int, int, IndexArray, float]]:
    """A_i Λ, for one Λ of the shell. Slot 0 is ±1/a."""
    for i, m in np.argwhere(LEVI_CIVITA[:, axis]).tolist():
        for source, factor in _times_offset(cartesians(degree - 1)[offset], m):
            yield i, 0, source, LEVI_CIVITA[i, axis, m] / 2 * factor


def _times_offset(powers: IndexArray, m: int) -> Iterator[tuple[IndexArray, float]]:
    yield powers + directions(1)[m], 0.5
    if powers[m]:
        yield powers - directions(1)[m], float(powers[m])

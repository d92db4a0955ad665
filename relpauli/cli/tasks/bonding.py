"""Charges, bond orders and the frontier spinors, from intrinsic atomic orbitals."""

import argparse

import numpy as np

from relpauli.cli.report import Lines, atom_names, composition_text, spinor_rows
from relpauli.cli.tasks.task import Json, Task
from relpauli.properties.intrinsic_orbitals import NOT_SPANNED, IntrinsicOrbitals
from relpauli.reference.reference import Reference
from relpauli.scf.result import Result

# This many spinors are shown on each side of the Fermi level.
_FRONTIER_SPINORS = 6
_WEAKEST_BOND = 0.1


class Bonding(Task):
    """This task has no flag: it runs for every molecule."""

    name = "bonding"

    @classmethod
    def is_asked(cls, options: argparse.Namespace) -> bool:
        return True

    def applies_to(self, result: Result) -> bool:
        return sum(not atom.ghost for atom in result.molecule.atoms) > 1

    def run(self, result: Result) -> Json:
        algorithm = self.keywords.get("algorithm", "auto")
        reference = Reference(result, self.parallel["threads"], algorithm=algorithm)
        orbitals = IntrinsicOrbitals(reference)
        lumo = np.flatnonzero(result.occupations).max(initial=-1) + 1
        frontier = np.arange(len(result.occupations))[max(lumo - _FRONTIER_SPINORS, 0) :]
        frontier = frontier[frontier < lumo + _FRONTIER_SPINORS]
        compositions = orbitals.compositions(reference.result.coefficients[:, frontier])
        return {
            "charges": orbitals.charges().tolist() if orbitals.spans_occupied else None,
            "bond_orders": orbitals.bond_orders().tolist() if orbitals.spans_occupied else None,
            "frontier_spinors": frontier.tolist(),
            "compositions": compositions.tolist(),
        }

    @staticmethod
    def text(result: Result, found: Json) -> Lines:
        rows = spinor_rows(result, len(result.occupations))
        yield f"{'Frontier spinor':<16}{'occupation':>10}  weights on intrinsic atomic orbitals"
        for k, weights in zip(found["frontier_spinors"], found["compositions"], strict=True):
            if k in rows:
                parts = composition_text(result, weights)
                yield f"  {rows[k]:<14}{result.occupations[k]:10.4g}  {parts}"
        yield ""
        if found["charges"] is None:
            yield NOT_SPANNED
            return
        names = atom_names(result)
        yield f"{'Intrinsic':<10}{'charge':>9}  bond orders from {_WEAKEST_BOND} up"
        for name, charge, orders in zip(names, found["charges"], found["bond_orders"], strict=True):
            bonds = (
                f"{x:.2f} {y}" for x, y in zip(orders, names, strict=True) if x >= _WEAKEST_BOND
            )
            yield f"  {name:<8}{charge:z9.4f}  {', '.join(bonds)}".rstrip()

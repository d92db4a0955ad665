"""Frozen natural spinors: the virtual spinors that MP2 occupies most.

They are eigenvectors of the virtual block of MP2's density, D_ab = ½ Σ_ijc t_ijac t*_ijbc.
"""

import numpy as np

from relpauli.correlation.cluster.blocks import Blocks
from relpauli.correlation.cluster.equations import first_order
from relpauli.correlation.spinor_symmetry import (
    LabelledSpinors,
    eigenvectors_by_label,
    subspaces_of,
)
from relpauli.correlation.tensors.tensor import einsum
from relpauli.errors import InputError

# Occupations that differ by a smaller share belong to one degenerate level.
_SAME_LEVEL = 1e-3


def natural_spinors(h: Blocks, threshold: float) -> LabelledSpinors:
    """The natural spinors with occupations above the threshold, made semicanonical."""
    t2 = first_order(h).t2
    density = np.asarray(einsum("ijac,ijbc->ab", t2, t2.conj())) / 2
    subspaces = subspaces_of(np.eye(len(density)), np.array(h.indices["v"].labels))
    occupations, labels, columns = eigenvectors_by_label(density, subspaces, h.symmetry)
    first = int(np.searchsorted(occupations, threshold))
    if len(occupations) - first < 2:
        raise InputError(
            f"natural_threshold {threshold:g} leaves nothing to correlate: the largest occupation "
            f"of a virtual spinor is {occupations[-1]:.1e}."
        )
    while first and occupations[first - 1] > (1 - _SAME_LEVEL) * occupations[first]:
        first -= 1
    kept = subspaces_of(columns[:, first:], labels[first:])
    return eigenvectors_by_label(np.diag(h.virtual_energies), kept, h.symmetry)

"""NMR shieldings, with London orbitals (GIAOs) and restricted magnetic balance.

The functions depend on the field B, so the metric S changes with it. To stay orthonormal, the
occupied spinors O mix among themselves, and they rotate by U into the virtual ones V:

    δD = V U O† + O U† V† − O (O† δS O) O†,
    (ε_a − ε_i) U_ai + ⟨a| δF[δD] |i⟩ = −⟨a| ∂F/∂B − ε_i δS |i⟩.

The shielding is minus the field that the first-order current makes at a nucleus.
"""

from functools import partial
from operator import add
from typing import Unpack

import numpy as np

from relpauli.arrays import Array, RealArray
from relpauli.fock.london.derivatives import LondonDerivatives
from relpauli.io.saved_work import Arrays
from relpauli.operators.operator import ODD
from relpauli.reference.reference import Reference
from relpauli.response.options import (
    TOLERANCES,
    ResponseOptions,
    checked_closed_shell,
    response_calculation,
)
from relpauli.response.solver import Response, refuse_if_unstable
from relpauli.scf.result import Result
from relpauli.spin.matrices import QuaternionMatrix
from relpauli.system.hamiltonian import gauge_origin

# The factor on the default tolerance. A shielding's error is linear in the residual, whereas that
# of the other responses is quadratic.
_FINER = 0.1
# The finest screening of the London integrals. It leaves an error of 1e-4 ppm for Br in HBr.
_LONDON_THRESHOLD = 1e-8


@response_calculation
def shieldings(result: Result, **options: Unpack[ResponseOptions]) -> RealArray:
    """σ[atom, axis of the field, axis of the nuclear moment], as pure numbers: 1e-6 is one ppm.

    Args:
        result: A converged closed shell. If it is fast, the shieldings are approximate too. One in
            an atomic contraction is first converged again in its primitives.
        **options: As in `ResponseOptions`.

    Raises:
        ConvergenceError: If the iterations run out.
    """
    checked_closed_shell(result, "Shieldings")
    if options.get("tolerance") is None:
        options["tolerance"] = _FINER * TOLERANCES[result.accuracy]
    response = Response(result, "shieldings", 3, options, probes_core=True)
    # The origin changes only rounding and screening.
    origin = gauge_origin(result.hamiltonian, result.molecule)
    threshold = max(response.level.threshold, _LONDON_THRESHOLD)
    builder, density = response.reference.builder, response.hessian.density
    london = LondonDerivatives(builder, density, threshold, origin)
    sides = response.work.remembered("london", partial(_right_sides, response, london))
    odd = sides["perturbations"]
    rotations, unstable_parts = response.static_rotations(np.array([0 * odd, odd]))
    densities = [
        response.rotations.density(None, x) + _among_occupied(response.reference, overlaps)
        for x, overlaps in zip(rotations[ODD], sides["overlaps"], strict=True)
    ]
    tensors = -london.fields_at_nuclei(densities)
    if (downhill := unstable_parts[ODD]).any():
        changes = [response.rotations.density(None, x) for x in downhill]
        # The field at a nucleus has a diamagnetic part, which no rotation makes.
        unstable = london.fields_at_nuclei(list(map(add, densities, changes))) + tensors
        refuse_if_unstable("shieldings", unstable, tensors)
    return tensors


def _right_sides(response: Response, london: LondonDerivatives) -> Arrays:
    """For each axis of B, the right-hand side of the CPHF equations, and O† δS O."""
    reference, rotations = response.reference, response.rotations
    occupied = _occupied(reference)
    metrics, _ = london.one_electron
    focks = reference.mean_field.london_derivatives(london)
    images = [x @ occupied for x in metrics]
    overlaps = occupied.conj().T @ images
    densities = [_among_occupied(reference, x) for x in overlaps]
    potentials = reference.mean_field.response(response.hessian.density, densities, response.level)
    perturbations = [
        rotations.vector(potential + fock, ODD)
        - rotations.vector_of_images(-1j * rotations.occupied.energies * image[:, ::2])
        for fock, potential, image in zip(focks, potentials, images, strict=True)
    ]
    return {"perturbations": np.array(perturbations), "overlaps": overlaps}


def _occupied(reference: Reference) -> Array:
    result = reference.result
    return reference.builder.from_standard(result.coefficients[:, result.occupations == 1])


def _among_occupied(reference: Reference, overlaps: RealArray) -> QuaternionMatrix:
    """−O (O† δS O) O†. It is time-odd, so its time-even part is dropped as rounding."""
    values, vectors = np.linalg.eigh(overlaps)
    columns = _occupied(reference) @ vectors
    density = QuaternionMatrix.from_spinors(columns, reference.builder.components, -values)
    return density.mapped(lambda block: 1j * block.imag)

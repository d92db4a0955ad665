"""The curvature of the energy at one geometry, from far fewer gradients than a Hessian takes.

A probe is a small displacement s, whose change in the gradient gives H s. The work is in
coordinates in which a model Hessian is the unit matrix. There most eigenvalues of H lie near 1, and
a Krylov space soon holds the few that do not: the soft modes, and any of negative curvature.

The probes are those of the conjugate-gradient solution of H x = b, for a random b. While every
curvature that they find is positive, the residual keeps all of b's component along any mode that is
not. So a small residual shows that there is no such mode.
"""

import numpy as np

from relpauli.arrays import RealArray

PROBE_LENGTH = 0.005
"""In bohr."""
# Each component of b is normally distributed, so the chance that a mode hides in a residual of
# this size is below 1%, and falls fast as its curvature grows more negative.
_SMALL_RESIDUAL = 0.01
# A mode of negative curvature is good enough to follow when its residual is below this share of
# that curvature.
_ROUGH_MODE = 0.1


class Curvature:
    """Ask for the `next_probe`, and `add` what it gave, until there is none.

    Args:
        motions: Orthonormal columns that span the displacements to consider.
        model: A positive guess of the Cartesian Hessian.
        gradient: At the geometry itself.
        step_error: How well the Newton step must be known, in bohr.
        added: What constraints add to the Cartesian Hessian.
        complete: Probe every direction, so that the negative curvatures can be counted.
    """

    def __init__(
        self,
        motions: RealArray,
        model: RealArray,
        gradient: RealArray,
        step_error: float,
        added: RealArray | None = None,
        complete: bool = False,
    ) -> None:
        values, vectors = np.linalg.eigh(motions.T @ model @ motions)
        self._motions = motions @ vectors
        self._scales = np.sqrt(values)
        self._gradient = gradient.ravel()
        self._added = np.zeros_like(model) if added is None else added
        self._complete = complete
        self._step_error = step_error
        self._random = self._drawn(0)
        self._probes: list[RealArray] = []
        self._forward: list[RealArray] = []
        self._backward: list[RealArray] = []
        self._central = False

    def add(self, probe: RealArray, gradient: RealArray) -> None:
        """The displacement that was made, and the gradient there."""
        change = gradient.ravel() - self._gradient + self._added @ probe.ravel()
        if self._lacks_backward:
            self._backward.append(-change)
        else:
            self._probes.append(probe.ravel())
            self._forward.append(change)

    def next_probe(self) -> RealArray | None:
        """A displacement of shape (atoms, 3), or None if enough is known."""
        if not self._lacks_backward:
            direction = self._unexplored()
            if direction is not None:
                probe = self._motions @ (direction / self._scales)
                return PROBE_LENGTH / np.linalg.norm(probe) * probe.reshape(-1, 3)
            self._central = self._central or self._is_blurred()
        return -self._probes[len(self._backward)].reshape(-1, 3) if self._lacks_backward else None

    def modes(self) -> tuple[RealArray, RealArray]:
        """The Cartesian Hessian's ascending eigenvalues and its eigenvectors, as columns.

        Where no probe has gone, it is the model.
        """
        basis, images = self._subspace()
        measured = basis.T @ images
        unit = np.eye(len(basis))
        scaled = unit + basis @ ((measured + measured.T) / 2 - np.eye(len(measured))) @ basis.T
        values, vectors = np.linalg.eigh(self._scales[:, None] * scaled * self._scales)
        return values, self._motions @ vectors

    @property
    def _lacks_backward(self) -> bool:
        return self._central and len(self._backward) < len(self._forward)

    def _drawn(self, seed: int) -> RealArray:
        """A random vector. It is drawn in Cartesians, so a resumed run makes the same probes."""
        return self._motions.T @ np.random.default_rng(seed).normal(size=len(self._motions))

    def _subspace(self) -> tuple[RealArray, RealArray]:
        """Orthonormal columns that span the probes, and H times each, in the model's units."""
        shape = len(self._probes), len(self._motions)
        probes, changes = np.reshape(self._probes, shape), np.reshape(self._forward, shape)
        if self._central:
            changes = (changes + self._backward) / 2
        basis, triangle = np.linalg.qr((probes @ self._motions * self._scales).T)
        return basis, (changes @ self._motions / self._scales).T @ np.linalg.inv(triangle)

    def _unexplored(self) -> RealArray | None:
        """The residual that is still too large, if there is one."""
        if len(self._probes) == len(self._scales):
            return None
        if not self._probes:
            return self._random
        basis, images = self._subspace()
        if self._complete:
            random = self._drawn(len(self._probes))
            return random - basis @ (basis.T @ random)
        measured = basis.T @ images
        values, vectors = np.linalg.eigh((measured + measured.T) / 2)
        outside = (images - basis @ measured) @ vectors

        def residual_for(right: RealArray) -> RealArray:
            within = basis.T @ right
            return right - basis @ within - outside @ (vectors.T @ within / values)

        if values[0] < 0:
            residual, limit = outside[:, 0], -_ROUGH_MODE * values[0]
        else:
            residual, limit = residual_for(self._random), _SMALL_RESIDUAL
        if np.linalg.norm(residual) > limit:
            return residual
        residual = residual_for(self._motions.T @ self._gradient / self._scales)
        error = np.linalg.norm(residual / self._scales) / min(np.abs(values).min(), 1)
        return residual if error > self._step_error else None

    def _is_blurred(self) -> bool:
        """Whether one-sided differences are too rough for the lowest curvature.

        H is symmetric, so the asymmetry of what they give shows their error.
        """
        if len(self._probes) < 2:
            return False
        basis, images = self._subspace()
        measured = basis.T @ images
        values = np.linalg.eigvalsh((measured + measured.T) / 2)
        return bool(
            np.abs(values if self._complete else values[0]).min()
            < 2 * np.linalg.norm(measured - measured.T, 2)
        )

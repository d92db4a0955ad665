"""The blocks of H̄ = e^(−T) H e^T at the CCSD amplitudes, in the notation of `equations`."""

from functools import cached_property

from relpauli.correlation.cluster.blocks import Blocks
from relpauli.correlation.cluster.equations import (
    Amplitudes,
    fock_intermediates,
    hole_interaction,
    p_ab,
    p_ij,
    ring_interaction,
    tau_of,
    with_singles,
)
from relpauli.correlation.tensors.tensor import Tensor, einsum


class TransformedHamiltonian:
    """The one-electron part of H̄ is `oo`, `ov` and `vv`, which leave out the spinor energies.

    Its oovv block is that of H.
    """

    def __init__(self, h: Blocks, t: Amplitudes) -> None:
        self.h, self.t, self.tau = h, t, tau_of(t)
        self.oo, self.ov, self.vv = with_singles(fock_intermediates(h, t, self.tau), t.t1)
        self.oooo = hole_interaction(h, t, self.tau)
        self.ovvo = ring_interaction(h, t, 1)
        self.ooov = h.ooov + einsum("if,mnfe->mnie", t.t1, h.oovv)

    @cached_property
    def ovvv(self) -> Tensor:
        """W[m, a, e, f]."""
        return self.h.ovvv - einsum("na,mnef->maef", self.t.t1, self.h.oovv)

    @cached_property
    def ovoo(self) -> Tensor:
        """W[m, b, i, j]."""
        h, (t1, t2) = self.h, self.t
        swapped = einsum("mnie,jnbe->mbij", h.ooov, t2) + einsum("ie,mbej->mbij", t1, self._ring)
        return (
            h.ooov.conj().transpose(2, 3, 0, 1)
            - einsum("me,ijbe->mbij", self.ov, t2)
            - einsum("nb,mnij->mbij", t1, self.oooo)
            + einsum("mbef,ijef->mbij", h.ovvv, self.tau) / 2
            + p_ab(swapped)
        )

    @cached_property
    def vvvo(self) -> Tensor:
        """W[a, b, e, i] without its part t_if W_abef, which `ladder` must add."""
        h, (t1, t2) = self.h, self.t
        found = p_ij(einsum("mbef,imaf->abei", h.ovvv, t2))
        found -= p_ij(einsum("ma,mbei->abei", t1, self._ring))
        found -= h.ovvv.conj().transpose(2, 3, 1, 0)
        found -= einsum("me,miab->abei", self.ov, t2)
        return found - einsum("mnie,mnab->abei", h.ooov, self.tau) / 2

    def ladder(self, r: Tensor, others: str) -> Tensor:
        """½ W_abef r[…, e, f], where `others` has the letters of the first indices.

        W_abef = ⟨ab‖ef⟩ + P(ab) t_mb ⟨ma‖ef⟩ + ½ τ_mnab ⟨mn‖ef⟩
        """
        h, x = self.h, others
        one_hole = einsum(f"{x}ef,maef->{x}ma", r, h.ovvv) / 2
        two_holes = einsum(f"{x}ef,mnef->{x}mn", r, h.oovv) / 4
        return (
            h.ladder(r)
            + p_ab(einsum(f"mb,{x}ma->{x}ab", self.t.t1, one_hole))
            + einsum(f"{x}mn,mnab->{x}ab", two_holes, self.tau)
        )

    @cached_property
    def _ring(self) -> Tensor:
        """⟨mb‖ej⟩ − t_njbf ⟨mn‖ef⟩."""
        return self.h.ovvo - einsum("njbf,mnef->mbej", self.t.t2, self.h.oovv)

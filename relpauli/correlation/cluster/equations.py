"""The CCSD equations, with one function for each term.

The amplitudes are t1[i, a] and t2[i, j, a, b]. P(ij) x = x − x with i and j swapped. An index that
appears twice is summed. The integrals are complex, so ⟨ab‖ij⟩ is the conjugate of ⟨ij‖ab⟩.

Nothing here knows how an array is stored: the twin in `dense` passes NumPy's arrays.
"""

from typing import NamedTuple

from relpauli.correlation.cluster.blocks import Blocks
from relpauli.correlation.tensors.tensor import Tensor, antisymmetrised, einsum


class Amplitudes(NamedTuple):
    t1: Tensor
    t2: Tensor


def first_order(h: Blocks) -> Amplitudes:
    """The amplitudes of MP2."""
    return Amplitudes(h.no_singles(), h.over_gaps(h.oovv.conj()))


def correlation_energy(h: Blocks, t: Amplitudes) -> float:
    """¼ ⟨ij‖ab⟩ τ_ijab."""
    return complex(einsum("ijab,ijab->", h.oovv, tau_of(t))).real / 4


def tau_of(t: Amplitudes) -> Tensor:
    """τ_ijab = t_ijab + t_ia t_jb − t_ib t_ja."""
    return t.t2 + p_ij(p_ab(einsum("ia,jb->ijab", t.t1, t.t1))) / 2


def next_amplitudes(h: Blocks, t: Amplitudes) -> Amplitudes:
    """One Jacobi iteration. The result equals `t` if the CCSD equations hold."""
    tau = tau_of(t)
    f = fock_intermediates(h, t, tau)
    return Amplitudes(h.over_gaps(singles(h, t, f)), h.over_gaps(doubles(h, t, tau, f)))


class FockIntermediates(NamedTuple):
    """What the amplitudes add to the Fock matrix."""

    oo: Tensor
    ov: Tensor
    vv: Tensor


def fock_intermediates(h: Blocks, t: Amplitudes, tau: Tensor) -> FockIntermediates:
    """With τ̃ = (t2 + τ) / 2:

    F_mi = t_ne ⟨mn‖ie⟩ + ½ τ̃_inef ⟨mn‖ef⟩
    F_me = t_nf ⟨mn‖ef⟩
    F_ae = t_mf ⟨ma‖fe⟩ − ½ τ̃_mnaf ⟨mn‖ef⟩
    """
    both = t.t2 + tau
    return FockIntermediates(
        oo=einsum("ne,mnie->mi", t.t1, h.ooov) + einsum("inef,mnef->mi", both, h.oovv) / 4,
        ov=einsum("nf,mnef->me", t.t1, h.oovv),
        vv=einsum("mf,mafe->ae", t.t1, h.ovvv) - einsum("mnaf,mnef->ae", both, h.oovv) / 4,
    )


def with_singles(f: FockIntermediates, t1: Tensor) -> FockIntermediates:
    """F_mj + ½ t_je F_me and F_be − ½ t_mb F_me, as they enter the doubles equation."""
    return f._replace(
        oo=f.oo + einsum("je,me->mj", t1, f.ov) / 2, vv=f.vv - einsum("mb,me->be", t1, f.ov) / 2
    )


def singles(h: Blocks, t: Amplitudes, f: FockIntermediates) -> Tensor:
    """(ε_i − ε_a) t_ia."""
    return (
        einsum("ie,ae->ia", t.t1, f.vv)
        - einsum("ma,mi->ia", t.t1, f.oo)
        + einsum("imae,me->ia", t.t2, f.ov)
        + einsum("me,maei->ia", t.t1, h.ovvo)
        - einsum("imef,maef->ia", t.t2, h.ovvv) / 2
        - einsum("mnae,mnie->ia", t.t2, h.ooov) / 2
    )


def doubles(h: Blocks, t: Amplitudes, tau: Tensor, f: FockIntermediates) -> Tensor:
    """(ε_i + ε_j − ε_a − ε_b) t_ijab."""
    f = with_singles(f, t.t1)
    particles = einsum("ijae,be->ijab", t.t2, f.vv)
    # ⟨mb‖ij⟩, and the part of the particle ladder in which t_ma multiplies ⟨mb‖ef⟩.
    one_hole = h.ooov.conj() + einsum("ijef,mbef->ijmb", tau, h.ovvv) / 2
    particles -= einsum("ma,ijmb->ijab", t.t1, one_hole)
    holes = einsum("imab,mj->ijab", t.t2, f.oo)
    holes += einsum("ie,jeab->ijab", t.t1.conj(), h.ovvv).conj()
    ladders = einsum("mnab,mnij->ijab", tau, hole_interaction(h, t, tau)) / 2 + h.ladder(tau)
    return h.oovv.conj() + p_ab(particles) - p_ij(holes) + ladders + ring(h, t)


def hole_interaction(h: Blocks, t: Amplitudes, tau: Tensor) -> Tensor:
    """W_mnij = ⟨mn‖ij⟩ + P(ij) t_je ⟨mn‖ie⟩ + ½ τ_ijef ⟨mn‖ef⟩."""
    w = h.oooo + p_ab(einsum("je,mnie->mnij", t.t1, h.ooov))
    return w + einsum("ijef,mnef->mnij", tau, h.oovv) / 2


def ring_interaction(h: Blocks, t: Amplitudes, share: float) -> Tensor:
    """W_mbej = ⟨mb‖ej⟩ + t_jf ⟨mb‖ef⟩ + t_nb ⟨mn‖je⟩ − (share × t_jnfb + t_jf t_nb) ⟨mn‖ef⟩."""
    ooov = h.ooov - einsum("jf,mnef->mnje", t.t1, h.oovv)
    w = h.ovvo + einsum("jf,mbef->mbej", t.t1, h.ovvv) + einsum("nb,mnje->mbej", t.t1, ooov)
    return w - einsum("jnfb,mnef->mbej", share * t.t2, h.oovv)


def ring(h: Blocks, t: Amplitudes) -> Tensor:
    """P(ij) P(ab) [t_imae W_mbej − t_ie t_ma ⟨mb‖ej⟩], with the share ½ in W."""
    w = ring_interaction(h, t, 0.5)
    singles_part = einsum("ma,ijmb->ijab", t.t1, p_ij(einsum("ie,mbej->ijmb", t.t1, h.ovvo)))
    return p_ab(p_ij(einsum("imae,mbej->ijab", t.t2, w)) - singles_part)


def p_ij(x: Tensor) -> Tensor:
    """P(ij) on the first two indices, whatever their letters."""
    return antisymmetrised(x, 0)


def p_ab(x: Tensor) -> Tensor:
    """P(ab) on the last two indices."""
    return antisymmetrised(x, -2)

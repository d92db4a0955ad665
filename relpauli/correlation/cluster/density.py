"""The Λ equations, and the one-electron density ⟨Φ| (1 + Λ) e^(−T) p†q e^T |Φ⟩ of CCSD.

The λ are held as `Amplitudes`. The density is unrelaxed: it has no orbital response, and no (T).
"""

import numpy as np

from relpauli.arrays import ComplexArray
from relpauli.correlation.cluster.equations import Amplitudes, p_ab, p_ij
from relpauli.correlation.cluster.transformed import TransformedHamiltonian
from relpauli.correlation.tensors.tensor import Tensor, einsum


def next_multipliers(w: TransformedHamiltonian, multipliers: Amplitudes) -> Amplitudes:
    """One iteration for Λ. At its fixed point, ⟨Φ| (1 + Λ) (H̄ − E) is 0 on singles and doubles."""
    h, (l1, l2) = w.h, multipliers
    g_oo, g_vv = _overlaps(w.t.t2, l2)
    ladder = _left_ladder(w, l2)
    singles = (
        w.ov
        + einsum("ie,ea->ia", l1, w.vv)
        - einsum("ma,im->ia", l1, w.oo)
        + einsum("me,ieam->ia", l1, w.ovvo)
        + einsum("imef,efam->ia", l2, w.vvvo) / 2
        + einsum("imaf,mf->ia", ladder, w.t.t1)
        - einsum("mnae,iemn->ia", l2, w.ovoo) / 2
        + einsum("ef,ieaf->ia", g_vv, w.ovvv)
        - einsum("mn,mina->ia", g_oo, w.ooov)
    )
    particles = einsum("ijae,eb->ijab", l2, w.vv) - einsum("ma,ijmb->ijab", l1, w.ooov)
    particles -= einsum("ijae,be->ijab", h.oovv, g_vv)
    holes = p_ab(einsum("imae,jebm->ijab", l2, w.ovvo) + einsum("ia,jb->ijab", l1, w.ov))
    holes -= einsum("imab,jm->ijab", l2, w.oo) + einsum("ie,jeab->ijab", l1, w.ovvv)
    holes -= einsum("imab,mj->ijab", h.oovv, g_oo)
    ladders = einsum("mnab,ijmn->ijab", l2, w.oooo) / 2 + ladder
    doubles = h.oovv + p_ab(particles) + p_ij(holes) + ladders
    return Amplitudes(h.over_gaps(singles), h.over_gaps(doubles))


def density_matrix(t: Amplitudes, multipliers: Amplitudes) -> ComplexArray:
    """The Hermitian part of D[q, p] = ⟨p†q⟩, over the occupied and then the virtual spinors."""
    with_doubles = einsum("me,imae->ia", multipliers.t1, t.t2)
    small = t.t1, multipliers.t1, with_doubles, *_overlaps(t.t2, multipliers.t2)
    t1, l1, with_doubles, g_oo, g_vv = map(np.asarray, small)
    oo = np.eye(len(t1)) - t1 @ l1.T - g_oo
    vv = l1.T @ t1 + g_vv
    ov = t1 + with_doubles - (t1 @ l1.T + g_oo) @ t1 - t1 @ g_vv
    density = np.block([[oo, ov], [l1.T, vv]]).T
    return (density + density.conj().T) / 2


def _overlaps(t2: Tensor, l2: Tensor) -> tuple[Tensor, Tensor]:
    """G_mi = ½ t_mnef λ_inef, and G_ae = ½ λ_mnaf t_mnef."""
    return einsum("mnef,inef->mi", t2, l2) / 2, einsum("mnaf,mnef->ae", l2, t2) / 2


def _left_ladder(w: TransformedHamiltonian, l2: Tensor) -> Tensor:
    """½ λ_ijef W_efab."""
    h = w.h
    return (
        h.ladder(l2.conj()).conj()
        + einsum("ijme,meab->ijab", einsum("ijef,mf->ijme", l2, w.t.t1), h.ovvv)
        + einsum("ijmn,mnab->ijab", einsum("ijef,mnef->ijmn", l2, w.tau), h.oovv) / 4
    )

"""The EOM-CCSD matrices H̄ − E for ionisation (IP), attachment (EA) and excitation (EE).

The energies of the holes and particles, which are diagonal, are left out. Each function multiplies
several vectors at once, which its first index x counts. A vector has singles r1 and doubles r2,
with the holes before the particles.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from relpauli.correlation.cluster.equations import p_ab
from relpauli.correlation.cluster.transformed import TransformedHamiltonian
from relpauli.correlation.tensors.tensor import Tensor, antisymmetrised, einsum

Images: TypeAlias = tuple[Tensor, Tensor]


def ionised(w: TransformedHamiltonian, r1: Tensor, r2: Tensor) -> Images:
    """r1[x, i] and r2[x, i, j, b]."""
    singles = einsum("me,xime->xi", w.ov, r2) - einsum("xm,mi->xi", r1, w.oo)
    singles -= einsum("mnie,xmne->xi", w.ooov, r2) / 2
    holes = einsum("mbej,xime->xijb", w.ovvo, r2) - einsum("mj,ximb->xijb", w.oo, r2)
    doubles = (
        antisymmetrised(holes, 1)
        + einsum("be,xije->xijb", w.vv, r2)
        - einsum("xm,mbij->xijb", r1, w.ovoo)
        + einsum("mnij,xmnb->xijb", w.oooo, r2) / 2
        + einsum("xe,ijbe->xijb", einsum("xmnf,mnef->xe", r2, w.h.oovv) / 2, w.t.t2)
    )
    return singles, doubles


def attached(w: TransformedHamiltonian, r1: Tensor, r2: Tensor) -> Images:
    """r1[x, a] and r2[x, j, a, b]."""
    singles = einsum("xe,ae->xa", r1, w.vv) + einsum("me,xmae->xa", w.ov, r2)
    singles -= einsum("maef,xmef->xa", w.ovvv, r2) / 2
    doubles = (
        p_ab(einsum("be,xjae->xjab", w.vv, r2) + einsum("mbej,xmae->xjab", w.ovvo, r2))
        - einsum("mj,xmab->xjab", w.oo, r2)
        + einsum("xe,abej->xjab", r1, w.vvvo)
        + w.ladder(r2 + p_ab(einsum("xe,jf->xjef", r1, w.t.t1)), "xj")
        + einsum("xm,jmab->xjab", einsum("xnef,mnef->xm", r2, w.h.oovv) / 2, w.t.t2)
    )
    return singles, doubles


def excited(w: TransformedHamiltonian, r1: Tensor, r2: Tensor) -> Images:
    """r1[x, i, a] and r2[x, i, j, a, b]."""
    (t1, t2), oovv = w.t, w.h.oovv
    singles = (
        einsum("xie,ae->xia", r1, w.vv)
        - einsum("xma,mi->xia", r1, w.oo)
        + einsum("me,ximae->xia", w.ov, r2)
        + einsum("maei,xme->xia", w.ovvo, r1)
        - einsum("mnie,xmnae->xia", w.ooov, r2) / 2
        - einsum("maef,ximef->xia", w.ovvv, r2) / 2
    )
    # The three-electron part of H̄ acts as a change of the Fock matrix.
    vv = einsum("xmf,mbfe->xbe", r1, w.ovvv) - einsum("xmnbf,mnef->xbe", r2, oovv) / 2
    oo = einsum("xne,mnje->xmj", r1, w.ooov) + einsum("xjnef,mnef->xmj", r2, oovv) / 2
    particles = einsum("xijae,be->xijab", r2, w.vv) + einsum("xbe,ijae->xijab", vv, t2)
    particles -= einsum("xma,mbij->xijab", r1, w.ovoo)
    holes = einsum("xie,abej->xijab", r1, w.vvvo) + p_ab(einsum("mbej,ximae->xijab", w.ovvo, r2))
    holes -= einsum("mj,ximab->xijab", w.oo, r2) + einsum("xmj,imab->xijab", oo, t2)
    pairs = r2 + antisymmetrised(p_ab(einsum("xie,jf->xijef", r1, t1)), 1)
    ladders = einsum("mnij,xmnab->xijab", w.oooo, r2) / 2 + w.ladder(pairs, "xij")
    return singles, p_ab(particles) + antisymmetrised(holes, 1) + ladders


class Sector(NamedTuple):
    name: str
    holes: int
    """The number of holes in a single. A double has one more hole and one more particle."""
    particles: int
    multiply: Callable[[TransformedHamiltonian, Tensor, Tensor], Images]


IONISED = Sector("ionisations", 1, 0, ionised)
ATTACHED = Sector("attachments", 0, 1, attached)
EXCITED = Sector("excitations", 1, 1, excited)

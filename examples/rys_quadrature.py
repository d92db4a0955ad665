"""n Rys roots give 2n Boys functions exactly, and with them the same integrals as Obara–Saika."""

import numpy as np

from relpauli.integrals import Shell, boys, obara_saika, rys

T = 2.7
nodes, weights = rys.quadrature(3, T)
print("nodes", nodes, "weights", weights)
for m, exact in enumerate(boys(6, T)):
    note = "(beyond 2n - 1)" if m > 5 else ""
    print(f"F_{m}: quadrature errs by {weights @ nodes**m - exact:8.0e}", note)

centres = np.random.default_rng(1).normal(size=(4, 3))
shells = [Shell(l, 0.8, centre) for l, centre in zip((3, 2, 1, 2), centres, strict=True)]
fast, readable = (x.electron_repulsion(*shells, (0, 1, 1, 0)) for x in (rys, obara_saika))
print(f"{fast.size} second derivatives of (fd|pd) differ by {np.abs(fast - readable).max():.0e}")
assert np.allclose(fast, readable, rtol=0, atol=1e-13)

"""From the Boys function to a derivative of a repulsion integral, by Obara–Saika."""

import numpy as np

from relpauli.integrals import Shell, boys, obara_saika

# Four s functions, two on each centre, have a closed form.
a = Shell(0, 1.3)
b = Shell(0, 0.4, (0, 0, 1.5))
p = 2 * a.exponent
q = 2 * b.exponent
rho = p * q / (p + q)
by_hand = 2 * np.sqrt(rho / np.pi) * boys(0, rho * 1.5**2)[0]
by_recurrence = obara_saika.electron_repulsion(a, a, b, b).item()
print(f"(ss|ss) by hand {by_hand:.12f}, by the recurrence {by_recurrence:.12f}")
assert np.isclose(by_hand, by_recurrence, rtol=1e-13)


def integral(z, derivatives=(0, 0, 0, 0)):
    """(d p|s s), with the d shell at the height z."""
    d_shell = Shell(2, 0.9, (0.2, 0.1, z))
    p_shell = Shell(1, 0.7, (0, 0.6, 0))
    return obara_saika.electron_repulsion(d_shell, p_shell, a, b, derivatives)


analytic = integral(0.3, derivatives=(1, 0, 0, 0))
numeric = (integral(0.3 + 1e-5) - integral(0.3 - 1e-5)) / 2e-5
error = np.abs(analytic[2] - numeric).max()
print(f"d/dA (dp|ss) has the shape {analytic.shape}; its z part errs by {error:.0e}")
assert error < 1e-9

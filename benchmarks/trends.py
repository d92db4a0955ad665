"""How the two-electron relativistic terms grow with Z."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

NAMES = ("Dirac–Coulomb", "Gaunt")


def draw_trends(energies: dict[int, list[float]], path: Path) -> str:
    """`energies` has the bare-Coulomb, Dirac–Coulomb and Gaunt totals for each Z."""
    z, totals = np.array(list(energies)), np.array(list(energies.values()))
    contributions, smooth = np.diff(totals).T, np.linspace(z.min(), z.max())
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    sizes, shares, ratio = figure.subplots(1, 3)
    powers = []
    for name, values in zip(NAMES, contributions, strict=True):
        power, scale = np.polyfit(np.log(z), np.log(values), 1)
        (points,) = sizes.loglog(z, values, "o", markersize=4, label=f"{name}: $Z^{{{power:.2f}}}$")
        sizes.loglog(smooth, np.exp(scale) * smooth**power, color=points.get_color(), linewidth=1)
        shares.plot(z, 100 * values / np.abs(totals[:, 0]), "o", markersize=4, label=name)
        powers.append(f"{name}: Z^{power:.2f}")
    ratio.plot(z, contributions[0] / contributions[1], "ko", markersize=4)
    sizes.set(xlabel="Z", ylabel="Contribution / $E_h$")
    sizes.set_xticks([10, 20, 40, 80], ["10", "20", "40", "80"])
    sizes.set_xticks([], minor=True)
    shares.set(xlabel="Z", ylabel="Share of the bare-Coulomb energy / %")
    ratio.set(xlabel="Z", ylabel="Dirac–Coulomb / Gaunt contribution")
    sizes.legend(loc="upper left")
    shares.legend()
    figure.savefig(path, dpi=110)
    return f"\n{path}: least-squares fits of the logarithms give {' and '.join(powers)}."

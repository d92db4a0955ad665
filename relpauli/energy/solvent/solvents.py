"""The solvents that have a name.

The values are those of the Minnesota Solvent Descriptor Database, as PySCF 2.15 lists them.
"""

import re
from typing import NamedTuple

from relpauli.errors import InputError, checked_number, suggestion


class Dielectric(NamedTuple):
    static: float
    """ε."""
    optical: float
    """ε at optical frequencies: the square of the refractive index."""


# ε, the refractive index, and other names.
_SOLVENTS: dict[str, tuple[float, float, str]] = {
    "water": (78.3553, 1.3328, "h2o"),
    "formamide": (108.94, 1.4472, ""),
    "dimethylsulfoxide": (46.826, 1.4783, "dmso"),
    "ethylene glycol": (40.245, 1.4318, "1,2-ethanediol"),
    "dimethylacetamide": (37.781, 1.438, "dma dmac n,n-dimethylacetamide"),
    "dimethylformamide": (37.219, 1.4305, "dmf n,n-dimethylformamide"),
    "nitromethane": (36.562, 1.3817, "meno2"),
    "acetonitrile": (35.688, 1.3442, "mecn ch3cn"),
    "nitrobenzene": (34.809, 1.5562, ""),
    "methanol": (32.613, 1.3288, "meoh ch3oh"),
    "trifluoroethanol": (26.726, 1.2907, "tfe 2,2,2-trifluoroethanol"),
    "benzonitrile": (25.592, 1.5289, "phcn"),
    "ethanol": (24.852, 1.3611, "etoh"),
    "1-propanol": (20.524, 1.385, ""),
    "acetone": (20.493, 1.3588, ""),
    "2-propanol": (19.264, 1.3776, "isopropanol iproh"),
    "1-butanol": (17.332, 1.3993, ""),
    "pyridine": (12.978, 1.5095, ""),
    "1,2-dichloroethane": (10.125, 1.4448, "dce"),
    "1,2-dichlorobenzene": (9.9949, 1.5515, "o-dichlorobenzene"),
    "1-octanol": (9.8629, 1.4295, "octanol"),
    "dichloromethane": (8.93, 1.4242, "dcm ch2cl2 methylenechloride"),
    "tetrahydrofuran": (7.4257, 1.405, "thf"),
    "acetic acid": (6.2528, 1.372, "acoh"),
    "ethyl acetate": (5.9867, 1.3723, "etoac ethylethanoate"),
    "chlorobenzene": (5.6968, 1.5241, "phcl"),
    "fluorobenzene": (5.42, 1.4684, "phf"),
    "chloroform": (4.7113, 1.4459, "chcl3"),
    "diethyl ether": (4.24, 1.3526, "ether et2o"),
    "carbon disulfide": (2.6105, 1.6319, "cs2"),
    "toluene": (2.3741, 1.4961, ""),
    "benzene": (2.2706, 1.5011, "c6h6"),
    "carbon tetrachloride": (2.228, 1.4601, "ccl4"),
    "1,4-dioxane": (2.2099, 1.4224, "dioxane"),
    "cyclohexane": (2.0165, 1.4266, ""),
    "heptane": (1.9113, 1.3878, "n-heptane"),
    "hexane": (1.8819, 1.3749, "n-hexane"),
    "pentane": (1.8371, 1.3575, "n-pentane"),
}
_NAMES = {
    other: name for name, (*_, others) in _SOLVENTS.items() for other in [name, *others.split()]
}


def checked_solvent(value: object) -> str | float:
    """The solvent's main name in the table or, if a number was given, its ε."""
    if not isinstance(value, str):
        if (epsilon := checked_number("A solvent's ε", value)) < 1:
            raise InputError(f"A solvent's ε must be at least 1, not {epsilon:g}.")
        return epsilon
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", value.strip(), re.I | re.A):
        return checked_solvent(float(value))
    for other, name in _NAMES.items():
        if _letters(other) == _letters(value):
            return name
    hint = suggestion(value[:60], _NAMES) or f" Choose from {', '.join(_SOLVENTS)}."
    raise InputError(f"Unknown solvent {value[:60]!r}.{hint} Any other can be given by its ε.")


def dielectric_of(solvent: str | float) -> Dielectric:
    """A solvent that is given by its ε takes water's optical ε, or its own ε if that is less."""
    if isinstance(solvent, str):
        static, index, _ = _SOLVENTS[solvent]
    else:
        static, index = solvent, _SOLVENTS["water"][1]
    return Dielectric(static, min(index**2, static))


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())

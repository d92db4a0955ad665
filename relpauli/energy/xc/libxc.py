"""Any other LDA, GGA, meta-GGA or hybrid, from libxc through pylibxc.

libxc gives the first and second derivatives, and this module hands them to autograd. libxc's
variables are those of a `SpinDensity`, in the same order.
"""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from itertools import combinations_with_replacement, product
from typing import Any

import autograd.numpy as np
from autograd.extend import defvjp, primitive

from relpauli.arrays import RealArray
from relpauli.energy.xc.functionals import Family, Functional
from relpauli.energy.xc.spin_density import SpinDensity
from relpauli.errors import InputError, suggestion
from relpauli.integrals.range_separation import ExchangeOperator

PREFIX = "libxc:"
_ROWS = {"rho": range(2), "sigma": range(2, 5), "tau": range(5, 7)}
_FAMILIES = {"lda": Family.LDA, "gga": Family.GGA, "mgga": Family.META_GGA}


def libxc_functional(name: str) -> Functional:
    """From a name such as "libxc:gga_x_pbe_sol+gga_c_pbe_sol", in lower case."""
    if find_spec("pylibxc") is None:
        raise InputError(
            f"{name} needs pylibxc, which is not on PyPI: conda install -c conda-forge pylibxc."
        )
    parts = tuple(name.removeprefix(PREFIX).split("+"))
    for part in parts:
        _checked(part)
    operators = [_exact_exchange(x) for x in parts if x.startswith("hyb_")]
    if len(operators) > 1:
        raise InputError(f"{name} adds up two hybrids, and would count exact exchange twice.")
    family = max(_FAMILIES[part.removeprefix("hyb_").split("_")[0]] for part in parts)
    return Functional(_Sum(parts), family, *operators)


@dataclass(frozen=True)
class _Sum:
    """A sum of libxc's functionals. It holds only names, so it can be sent to other MPI ranks."""

    parts: tuple[str, ...]

    def __call__(self, n: SpinDensity) -> RealArray:
        variables = np.stack([x for x in n if x is not None])
        return np.sum(np.stack([_energy(variables, part) for part in self.parts]), axis=0)


@cache
def _checked(name: str) -> Any:
    import pylibxc
    from pylibxc import flags

    if name not in (known := pylibxc.util.xc_available_functional_names()):
        raise InputError(f"libxc has no functional {name!r}.{suggestion(name, known)}")
    found = pylibxc.LibXCFunctional(name, "polarized")
    has = found.get_flags()
    causes = {
        "is a kinetic-energy functional": found.get_kind() == flags.XC_KINETIC,
        "is not for three dimensions": not has & flags.XC_FLAGS_3D,
        "has a potential but no energy": not has & flags.XC_FLAGS_HAVE_EXC,
        "needs the Laplacian of the density": has & flags.XC_FLAGS_NEEDS_LAPLACIAN,
        "needs VV10's nonlocal correlation": has & flags.XC_FLAGS_VV10,
        "needs exchange with a Yukawa operator": has
        & (flags.XC_FLAGS_HYB_CAMY | flags.XC_FLAGS_HYB_LCY),
    }
    for cause, holds in causes.items():
        if holds:
            raise InputError(f"libxc's {name} {cause}, so relpauli cannot use it.")
    return found


def _exact_exchange(name: str) -> ExchangeOperator:
    """libxc's operator is [α + β erfc(ωr)] / r."""
    from pylibxc import flags

    functional = _checked(name)
    if functional.get_flags() & (flags.XC_FLAGS_HYB_CAM | flags.XC_FLAGS_HYB_LC):
        omega, alpha, beta = functional.get_cam_coef()
        return ExchangeOperator(alpha + beta, -beta, omega)
    return ExchangeOperator(functional.get_hyb_exx_coef())


def _computed(variables: RealArray, name: str, order: int) -> dict[str, RealArray]:
    """libxc's outputs of one order, each as [component, point]."""
    inputs = {
        key: variables[rows].T.copy() for key, rows in _ROWS.items() if rows.stop <= len(variables)
    }
    wanted = {"do_exc": order == 0, "do_vxc": order == 1, "do_fxc": order == 2}
    return {key: x.T for key, x in _checked(name).compute(inputs, **wanted).items()}


@primitive
def _energy(variables: RealArray, name: str) -> RealArray:
    return _computed(variables, name, 0)["zk"][0] * (variables[0] + variables[1])


@primitive
def _slopes(variables: RealArray, name: str) -> RealArray:
    found = _computed(variables, name, 1)
    slopes = np.zeros(variables.shape)
    for key, rows in _ROWS.items():
        if f"v{key}" in found:
            slopes[rows] = found[f"v{key}"]
    return slopes


def _curvatures(variables: RealArray, name: str) -> RealArray:
    """[variable, variable, point]. Within one kind of variable, libxc gives only a triangle."""
    found = _computed(variables, name, 2)
    curvatures = np.zeros((len(variables), *variables.shape))
    for first, second in combinations_with_replacement(_ROWS, 2):
        key, pairs = f"v2{first}{second}", list(product(_ROWS[first], _ROWS[second]))
        if first == second:
            key, pairs = f"v2{first}2", [(i, j) for i, j in pairs if i <= j]
        for (i, j), values in zip(pairs, found.get(key, ()), strict=False):
            curvatures[i, j] = curvatures[j, i] = values
    return curvatures


def _slopes_backward(_: RealArray, variables: RealArray, name: str) -> Any:
    curvatures = _curvatures(variables, name)
    return lambda change: np.einsum("ijg,jg->ig", curvatures, change)


defvjp(_energy, lambda _, variables, name: lambda change: change * _slopes(variables, name))
defvjp(_slopes, _slopes_backward)

"""The parts of Numba that it does not promise to keep. They are imported here, and nowhere else."""

from importlib import import_module
from operator import attrgetter
from typing import Any

import numba

_NEWEST_TESTED = "0.68"


def _required(module: str, name: str) -> Any:
    try:
        return attrgetter(name)(import_module(module))
    except (ImportError, AttributeError):
        raise ImportError(
            f"relpauli needs {module}.{name}, which Numba {numba.__version__} lacks. Upgrade "
            f'relpauli, or install a Numba that it was tested with: "numba=={_NEWEST_TESTED}.*".'
        ) from None


cgutils = _required("numba.core", "cgutils")
populate_array = _required("numba.np.arrayobj", "populate_array")
host_cpu_features = _required("numba.core.codegen", "get_host_cpu_features")
CFunc = _required("numba.core.ccallback", "CFunc")
serialised = _required("numba.core.serialize", "dumps")
reduce_compiled = _required("numba.core.compiler", "CompileResult._reduce")
rebuild_compiled = _required("numba.core.compiler", "CompileResult._rebuild")

# These are reached through objects that Numba hands us, so they are only checked here.
_required("numba.core.dispatcher", "Dispatcher.enable_caching")
_required("numba.core.codegen", "JITCPUCodegen.magic_tuple")
_required("numba.core.runtime.context", "NRTContext.meminfo_alloc_aligned")
_required("numba.core.cpu", "CPUTargetOptions._nrt")
_required("numba.core.cpu", "CPUTargetOptions.no_cpython_wrapper")
_required("numba.core.cpu", "CPUTargetOptions.no_cfunc_wrapper")

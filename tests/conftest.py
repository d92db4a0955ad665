import os

from hypothesis import HealthCheck, settings

# Seeded, and without deadlines: the first example may have to compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=1500)
settings.load_profile("seeded")


def pytest_configure(config):
    """Parallel workers already fill the cores, so further threads would only compete."""
    if config.getoption("numprocesses", None):
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


def pytest_collection_modifyitems(items):
    """The tests of the runtime go last, so that their processes and ranks find compiled kernels."""
    items.sort(key=lambda item: item.path.parent.name == "runtime")

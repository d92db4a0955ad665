import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import relpauli

PROBE = """
from relpauli.cli.progress import announcements
from relpauli.integrals import rys
with announcements():
    print(rys.quadrature(1, 1000.0)[1].sum())
"""


def run_probe(folder, cache, before="", **settings):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    environment = {name: x for name, x in (environment | settings).items() if x}
    command = [sys.executable, "-c", before + PROBE]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=True
    )
    return float(done.stdout), "Compiling" in done.stderr


def test_a_change_to_a_helper_in_another_file_is_never_served_stale(tmp_path):
    copy = shutil.copytree(Path(relpauli.__file__).parent, tmp_path / "relpauli")
    weight, compiled = run_probe(tmp_path, tmp_path / "cache")
    assert compiled
    assert run_probe(tmp_path, tmp_path / "cache") == (weight, False)
    helper = copy / "integrals/rys_roots.py"
    helper.write_text(helper.read_text().replace("sqrt(shrink)", "2 * sqrt(shrink)"))
    assert run_probe(tmp_path, tmp_path / "cache") == (2 * weight, True)


def test_kernels_run_when_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    weight, _ = run_probe(tmp_path, tmp_path / "file" / "cache")
    assert weight == pytest.approx((3.141592653589793 / 4000) ** 0.5)


@pytest.mark.slow
def test_an_empty_or_damaged_file_is_a_miss_and_another_processor_has_its_own(tmp_path):
    weight, _ = run_probe(tmp_path, tmp_path)
    (file,) = tmp_path.rglob("*.kernel")
    whole = file.read_bytes()
    for damaged in (b"", whole[:-99] + bytes(99)):
        file.write_bytes(damaged)
        assert run_probe(tmp_path, tmp_path) == (weight, True)
    assert run_probe(tmp_path, tmp_path, NUMBA_CPU_NAME="generic")[1]
    assert run_probe(tmp_path, tmp_path) == (weight, False)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_quota_is_a_miss_and_leaves_nothing(tmp_path):
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert run_probe(tmp_path, tmp_path, quota)[1]
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.skipif(os.name != "posix", reason="needs the password database")
def test_a_user_without_a_home_folder_compiles_and_leaves_nothing(tmp_path):
    unknown_user = "import pwd; pwd.getpwuid = {}.__getitem__"
    assert run_probe(tmp_path, "", unknown_user, HOME="", XDG_CACHE_HOME="")[1]
    assert not list(tmp_path.iterdir())


def test_a_numba_that_lacks_what_we_use_is_named():
    program = "import numba.core.ccallback as x; del x.CFunc; import relpauli"
    failed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "relpauli needs numba.core.ccallback.CFunc, which Numba" in failed.stderr


@pytest.mark.slow
@pytest.mark.parametrize("width", ["4", "8"])
def test_either_vector_width_gives_the_same_potentials(width):
    tests = f"{Path(__file__).parents[1] / 'fock/test_fock.py'}::test_direct_matches_in_core"
    environment = os.environ | {"RELPAULI_LANES": width}
    assert subprocess.run([sys.executable, "-m", "pytest", tests], env=environment).returncode == 0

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


def run_probe(folder, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", PROBE]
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
@pytest.mark.parametrize("width", ["4", "8"])
def test_either_vector_width_gives_the_same_potentials(width):
    tests = f"{Path(__file__).parent / 'test_fock.py'}::test_direct_matches_in_core"
    environment = os.environ | {"RELPAULI_LANES": width}
    assert subprocess.run([sys.executable, "-m", "pytest", tests], env=environment).returncode == 0

import json
import shlex
from pathlib import Path

import pytest

from relpauli.cli.main import main


def printed(command, capsys):
    assert main([*shlex.split(command), "--basis", "6-31G", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_name_gives_what_the_numbers_of_its_spinors_give(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    start = "run --checkpoint x.h5 --hamiltonian nonrelativistic --mp2 --excitations 2"
    named = printed(f"{start} --excite-from 'Ne 2s' --active valence Ne", capsys)
    assert Path("x.h5.excitations-Ne-2s").exists()
    last = len(named["occupations"])
    assert named["mp2"]["spinors"] == list(range(2, last))
    numbered = printed(f"{start} --active 3 {last} --excite-from 3 4 Ne", capsys)
    assert named["mp2"] == numbered["mp2"]
    assert named["excitations"]["energies"] == pytest.approx(numbered["excitations"]["energies"])
    assert main(["fcidump", "--active", "Ne", "2p", "x.h5", "named"]) == 0
    assert main(["fcidump", "--active", "5", "10", "x.h5", "numbered"]) == 0
    assert Path("named").read_bytes() == Path("numbered").read_bytes()


@pytest.mark.parametrize("flag", ["--mp2 --active", "--excitations 1 --excite-from"])
@pytest.mark.parametrize(
    "choice", ["valency", "3", "0 4", "Ne", "Dy 4f", "Ne 4f", "Ne2 2p", "Ne 2p5/2", "Ne 1p"]
)
def test_a_bad_choice_is_refused_before_the_scf(flag, choice, capsys):
    assert main(f"run Ne --basis 6-31G {flag} {choice}".split()) == 2
    assert capsys.readouterr().err.startswith("relpauli: error: ")


def test_an_open_shell_atom_may_excite_one_spinor_and_a_dry_run_makes_no_folder(tmp_path):
    run = ["run", "O", "--basis", "6-31G", "--excitations", "1", "--excite-from", "1", "1"]
    assert main([*run, "--excitation-cubes", str(tmp_path / "cubes"), "--dry-run"]) == 0
    assert not list(tmp_path.iterdir())

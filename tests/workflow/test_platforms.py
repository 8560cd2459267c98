"""Other users, Windows, and the Pythons and extras that the set-up script picks."""

import os
import shutil
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from seropool import ConfigError, make_release, verify_bundle

GROUP, OWNER, COLLEAGUE = 61000, 61001, 61002
AS_ON_WINDOWS = """
import signal, sys
sys.modules.update(fcntl=None, resource=None)
del signal.SIGHUP, signal.SIGKILL
from seropool.cli import main
main()
"""


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as other users")
def test_two_users_take_turns_under_umask_022(survey, checkout):
    paths = [str(checkout / "src"), sysconfig.get_path("purelib")]
    env = {"PYTHONPATH": os.pathsep.join(paths), "HOME": "/nonexistent", "OMP_NUM_THREADS": "1"}

    def start(user, *command):
        # Each has a primary group of their own, and the folder is not set-group-id.
        ids = {"user": user, "group": user, "extra_groups": [GROUP], "umask": 0o022}
        return subprocess.run(command, cwd="/", env=env, capture_output=True, text=True, **ids)

    def usable(python):
        with suppress(OSError):
            return start(OWNER, python, "-c", "import seropool, duckdb").returncode == 0

    system = "/usr/bin/python{}.{}".format(*sys.version_info)
    python = next(filter(usable, [sys.executable, system]), None)
    if not python:
        pytest.skip("other users cannot read this Python or this checkout")

    def seropool(user, *arguments):
        done = start(user, python, "-m", "seropool", *arguments)
        assert done.returncode == 0, done.stderr

    with TemporaryDirectory() as name:  # pytest's own folder is closed to other users
        root = Path(name)
        survey.deliver("1")
        shutil.copytree(survey.root, root, dirs_exist_ok=True)
        for path in [root, *root.rglob("*")]:
            os.chown(path, OWNER, GROUP)
            path.chmod(0o770 if path.is_dir() else 0o660)
        seropool(COLLEAGUE, "run", root)
        shutil.copy(survey.deliver("1", positive=7), root / "data/inbox")
        seropool(OWNER, "run", root)
        assert ",80,16," in (root / "results/prevalence.csv").read_text()
        seropool(OWNER, "release", "1", "--dir", root)
        seropool(COLLEAGUE, "withdraw", "1.csv", "--reason", "a test", "--dir", root)
        seropool(COLLEAGUE, "verify", "--dir", root)
        made = {path: path.stat() for path in root.rglob("*")}
        assert [path for path, found in made.items() if found.st_gid != GROUP] == []
        assert [p for p, found in made.items() if p.is_dir() and ~found.st_mode & 0o070] == []
        assert not made[root / "data/store"].st_mode & 0o007


def test_a_private_survey_stays_private(survey):
    survey.root.chmod(0o755)
    survey.deliver("1")
    survey.advance()
    umask = os.umask(0o022)
    try:
        make_release(survey.root, "1")
    finally:
        os.umask(umask)
    assert not survey.folder.releases.stat().st_mode & 0o020


def test_on_windows_verify_works_and_run_names_wsl(survey):
    survey.deliver("1")
    survey.advance()
    verified = survey.python("-c", AS_ON_WINDOWS, "verify", make_release(survey.root, "1").path)
    assert verified.returncode == 0, verified.stderr
    assert "values recomputed" in verified.stdout
    assert survey.python("-c", AS_ON_WINDOWS, "verify").returncode == 0
    run = survey.python("-c", AS_ON_WINDOWS, "run")
    assert (run.returncode, "WSL" in run.stderr, "Traceback" in run.stderr) == (2, True, False)


def test_verify_says_that_an_unpacked_bundle_is_not_the_bundle(tmp_path):
    with pytest.raises(ConfigError, match=r"is a folder.*zip file"):
        verify_bundle(tmp_path)


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/bash\n{text}\n")
    path.chmod(0o755)


def test_the_set_up_picks_a_python_that_the_pins_serve(checkout, tmp_path):
    def find(**versions):
        for name, minor in versions.items():
            pretend = f"import sys; sys.version_info = (3, {minor}, 0)"
            script(tmp_path / name, f'exec {sys.executable} -c "{pretend}; $2"')
        line = f"source {checkout}/scripts/environment.sh; PYTHON= PATH={tmp_path} find_python"
        return subprocess.run(["bash", "-c", line], capture_output=True, text=True)

    none = find(python3=14)
    assert none.returncode == 1
    assert "3.11, 3.12 or 3.13" in none.stderr
    assert find(**{"python3.13": 13}).stdout == "python3.13\n"


@pytest.mark.parametrize(
    ("setting", "installed"),
    [("# multilevel: {}", ["run"]), ("multilevel: {}", ["run", "multilevel"])],
)
def test_jax_is_installed_only_for_the_model(survey, checkout, tmp_path, setting, installed):
    assert "jax" not in (checkout / "requirements/run.txt").read_text()
    script(tmp_path / "bin/python", f'[[ $2 == -m ]] || exec {sys.executable} "$@"')
    mock = f'checkout={tmp_path} venv={tmp_path}; install_requirements() {{ echo "$1"; }}'
    script(tmp_path / "environment.sh", mock)
    survey.configure(setting)
    command = [shutil.copy(checkout / "scripts/run", tmp_path), survey.root, "--cores", "1"]
    assert subprocess.check_output(command, text=True).split() == installed

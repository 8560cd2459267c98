"""The real Slurm plugin, with a mock of Slurm's commands: no job's end leaves a run waiting."""

import os
import signal
import subprocess
import sys
import time

import pytest

from seropool.pipeline.launch.slurm_states import SECONDS_MISSING_AT_MOST, JobStates

# Job N is given line N of `states`, and nothing is ever run.
MOCK = """#!/bin/sh
cd "$(dirname "$0")"
case "$(basename "$0") $*" in
  sbatch*) echo >>submitted; wc -l <submitted ;;
  sacct*JobIdRaw*) awk '{print NR "|" $0}' states | head -n "$(wc -l <submitted)" ;;
  squeue*) cat queue ;;
  scancel*) echo "$@" >>cancelled ;;
  scontrol*) printf 'AccountingStorageType = accounting_storage/slurmdbd\\nMinJobAge = 300\\n' ;;
  sinfo*) echo 'main*' ;;
esac
"""
RUN = [sys.executable, "-m", "seropool", "run", "--profile", "slurm", "--", "--slurm-no-account"]
RUN += ["--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"]
RUN += ["--retries", "1"]  # the plugin sleeps 10 s longer after each failure
PATIENCE = 180


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    folder = tmp_path / "slurm"
    folder.mkdir()
    for name in ("sbatch", "sacct", "sacctmgr", "sshare", "squeue", "scancel", "scontrol", "sinfo"):
        (folder / name).write_text(MOCK)
        (folder / name).chmod(0o755)
    for name in ("submitted", "queue"):
        (folder / name).touch()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return folder


def test_cancelled_and_preempted_jobs_are_retried_and_then_the_run_ends(survey, slurm):
    survey.deliver("1")
    (slurm / "states").write_text("CANCELLED by 1000\nPREEMPTED\n")
    run = survey.python(*RUN[1:], timeout=PATIENCE)
    assert run.returncode == 1, run.stderr
    assert "SLURM-job '2' failed, SLURM status is: 'CANCELLED'" in run.stderr
    assert '"state": "failed"' in (survey.folder.results / "status.json").read_text()


@pytest.mark.parametrize(
    ("send", "number"), [(os.killpg, signal.SIGHUP), (os.kill, signal.SIGTERM)], ids=["HUP", "TERM"]
)
def test_a_signal_cancels_cluster_jobs_though_sigint_is_ignored(survey, slurm, send, number):
    def as_a_script_does_with_an_ampersand():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    survey.deliver("1")
    (slurm / "states").write_text("RUNNING\n")
    log = survey.root / "logs/snakemake.log"
    run = subprocess.Popen(
        RUN, cwd=survey.root, start_new_session=True, preexec_fn=as_a_script_does_with_an_ampersand
    )
    try:
        while not (log.exists() and "has been submitted" in log.read_text()):
            assert run.poll() is None
            time.sleep(0.1)
        time.sleep(0.3)  # the plugin logs a job just before it lists it as active
        send(run.pid, number)
        assert run.wait(PATIENCE) == 1
    finally:
        run.kill()
    assert (slurm / "cancelled").read_text().split()[0] == "1"


def test_a_preempted_job_that_slurm_has_requeued_is_waited_for(slurm):
    assert JobStates().read({"1": "PREEMPTED"}, 0) == {"1": "CANCELLED"}
    (slurm / "queue").write_text("PENDING\n")
    assert JobStates().read({"1": "PREEMPTED"}, 0) == {"1": "PENDING"}


def test_a_job_that_slurm_has_forgotten_has_failed():
    states = JobStates()
    assert states.read({"1": "RUNNING", "2": "CANCELLED+"}, 0) == {"1": "RUNNING", "2": "CANCELLED"}
    assert states.read({}, 1) == {}
    assert states.read({"2": "TIMEOUT"}, SECONDS_MISSING_AT_MOST + 1) == {
        "1": "FAILED",
        "2": "TIMEOUT",
    }

"""Short versions of the crash study, and a run through a real Slurm."""

import shutil
import subprocess
import sys

import pytest
from crash_study import can_mount

# Cancels the series job as soon as Slurm has it. The profile's retry must then finish the run.
CANCEL_ONE_JOB = """
"$0" -m seropool run --profile slurm -- \\
    --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2 &
run=$!
until job=$(squeue --noheader --format '%i %k' | grep -m 1 report_series); do
    kill -0 $run || exit 1
    sleep 0.1
done
scancel "${job%% *}"
wait $run || exit
squeue --noheader --states all --sort i --format '%T %m %k'
"""


def test_the_next_run_recovers_from_a_kill_or_a_full_disk(survey, checkout):
    disks = 1 if can_mount() else 0
    study = survey.python(checkout / "scripts/crash_study.py", "--kills", 3, "--full-disks", disks)
    assert f"Recovered from {3 + disks} of" in study.stdout, study.stdout + study.stderr
    if not disks:
        pytest.skip("the kills passed, but filling a disk needs a mount namespace")


def test_slurm_gives_a_local_runs_results_though_a_job_is_cancelled(survey, checkout):
    survey.deliver("1")
    survey.advance()
    local = {name: content for name, (content, _) in survey.published().items()}
    for name in ("results", "reports", ".seropool"):
        shutil.rmtree(survey.root / name)
    command = [checkout / "scripts/with-slurm", "bash", "-c", CANCEL_ONE_JOB, sys.executable]
    run = subprocess.run(command, cwd=survey.root, capture_output=True, text=True)
    if run.returncode == 77:
        pytest.skip(run.stderr.strip())
    assert run.returncode == 0, run.stderr
    assert {name: content for name, (content, _) in survey.published().items()} == local
    cancelled, retried = [job.split() for job in run.stdout.splitlines() if "series" in job]
    assert (cancelled[0], retried[0]) == ("CANCELLED", "COMPLETED")
    assert int(retried[1].rstrip("M")) > 1.9 * int(cancelled[1].rstrip("M"))

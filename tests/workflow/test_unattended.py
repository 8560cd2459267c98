"""Runs that nobody watches: cron, long-held locks, orphaned jobs and bare environments."""

import errno
import fcntl
import os
import re
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from seropool import BusyError, SeropoolError, run_workflow
from seropool.pipeline.jobs.run_job import run_job
from seropool.pipeline.launch import runner
from seropool.pipeline.lock import HOURS_BUSY_AT_MOST, lock_survey
from seropool.pipeline.status import job_failure, read_status, status_path
from seropool.pipeline.workspace import LOCK, write_json
from seropool.store import ingest as store

SEROPOOL = f"{sys.executable} -m seropool"


def recipe(page, language, survey):
    (block,) = re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())
    block = block.replace("/opt/seropool/.venv/bin/seropool", SEROPOOL)
    return block.replace("/srv/survey", str(survey.root))


def test_the_cron_line_mails_failures_and_long_held_locks_and_nothing_else(survey, checkout):
    line = recipe(checkout / "docs/workflow.md", "cron", survey).splitlines()[-1]
    assert "%" not in line  # cron would cut the line there

    def mail():
        command = ["/bin/sh", "-c", line.split(maxsplit=5)[-1]]
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT).stdout

    survey.deliver("1")
    survey.advance()
    assert mail() == b""
    with lock_survey(survey.folder):
        assert mail() == b""
        os.utime(survey.root / LOCK, (time.time() - 5 * 3600,) * 2)
        assert re.search(rb"(?s)in use by process \d+.*busy for 5 hours", mail())
    survey.configure("stratta: [a]")
    assert b"Did you mean 'strata'" in mail()
    survey.folder.config.unlink()
    assert b"not a survey folder" in mail()


def test_the_cron_line_mails_each_new_warning_once(survey, checkout):
    line = recipe(checkout / "docs/workflow.md", "cron", survey).splitlines()[-1]

    def mail():
        survey.advance()  # as if someone had run by hand
        command = ["/bin/sh", "-c", line.split(maxsplit=5)[-1]]
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT).stdout

    survey.deliver("1")
    (survey.folder.inbox / "a.pdf").write_text("results")
    assert b"a.pdf" in mail()
    assert mail() == b""
    (survey.folder.inbox / "b.pdf").write_text("results")
    assert re.findall(rb"\] (\w.pdf)", mail()) == [b"b.pdf"]


def test_the_scrontab_entry_runs_without_slurms_variables(survey, checkout):
    *options, line = recipe(checkout / "docs/cluster.md", "cron", survey).splitlines()
    assert options and all(option.startswith("#SCRON ") for option in options)
    survey.deliver("1")
    survey.advance()
    subprocess.run(["/bin/sh", "-c", line.split(maxsplit=5)[-1]], check=True)
    assert read_status(survey.folder).state == "up_to_date"


def test_a_database_that_stays_open_for_hours_is_a_failure(survey, monkeypatch):
    def held(*_, **__):
        raise BusyError("The database is open.")

    survey.deliver("1")
    monkeypatch.setattr(runner, "_snakemake", held)
    with pytest.raises(BusyError):
        run_workflow(survey.root)
    status = read_status(survey.folder)
    assert (status.exit_code, status.busy_since) == (4, status.started)
    status.busy_since = (datetime.now(UTC) - timedelta(hours=HOURS_BUSY_AT_MOST)).isoformat()
    write_json(status_path(survey.folder), status)
    for _ in range(2):
        with pytest.raises(SeropoolError, match="busy for 3 hours") as raised:
            run_workflow(survey.root)
        assert raised.value.exit_code == read_status(survey.folder).exit_code == 1
    survey.advance()
    assert run_workflow(survey.root).busy_since is None


def test_a_mandatory_lock_is_an_overlap(survey, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(BusyError, match="another process"):
        run_workflow(survey.root)


def join_run(lock, monkeypatch):
    for name, value in lock.environment.items():
        monkeypatch.setenv(name, value)


def test_a_job_whose_run_is_over_does_nothing(two_rounds, monkeypatch):
    (run,) = two_rounds.root.glob(".seropool/runs/*")
    two_rounds.deliver("11")
    ledger = (two_rounds.folder.store / "ledger.jsonl").read_bytes()
    with lock_survey(two_rounds.folder) as lock:
        join_run(lock, monkeypatch)
    assert run_job(two_rounds.root, "ingest", run / "request.json", run / "plan.json") == 1
    assert (two_rounds.folder.store / "ledger.jsonl").read_bytes() == ledger
    assert job_failure(two_rounds.folder) is None


def test_an_ingest_that_outlives_its_run_leaves_the_next_runs_files(two_rounds, monkeypatch):
    (run,) = two_rounds.root.glob(".seropool/runs/*")
    first, ingest = lock_survey(two_rounds.folder), store.ingest

    def ingest_while_the_next_run_starts(*arguments):
        first.close()
        lock_survey(two_rounds.folder).close()
        run.with_name("next").mkdir()
        return ingest(*arguments)

    join_run(first, monkeypatch)
    monkeypatch.setattr(store, "ingest", ingest_while_the_next_run_starts)
    assert run_job(two_rounds.root, "ingest", run / "request.json", run / "plan.json") == 1
    assert run.with_name("next").is_dir()


@pytest.fixture
def dry_profile(tmp_path):
    (tmp_path / "dry").mkdir()
    (tmp_path / "dry/config.yaml").write_text("dry-run: true\ncores: 1\n")
    return str(tmp_path / "dry")


def test_a_run_that_publishes_nothing_has_failed(survey, dry_profile):
    survey.deliver("1")
    with pytest.raises(SeropoolError, match="without publishing"):
        run_workflow(survey.root, profile=dry_profile)
    assert read_status(survey.folder).state == "failed"


def test_no_home_no_path_a_default_profile_and_an_analysts_scripts(survey, dry_profile):
    survey.deliver("1")
    survey.advance()
    (survey.folder.reports / "index.html").unlink()
    (survey.root / "email.py").write_text("raise SystemExit('the analyst’s script ran')")
    bare = {"HOME": os.devnull, "PATH": "", "SNAKEMAKE_PROFILE": dry_profile}
    bare["PYTHONPATH"] = os.environ.get("PYTHONPATH", "/nowhere")
    run = survey.python("-P", "-m", "seropool", "run", "--cores", "", env=bare)
    assert run.returncode == 0, run.stderr
    assert (survey.folder.reports / "index.html").exists()


def test_a_file_system_without_symbolic_links(survey, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EOPNOTSUPP, "Operation not supported")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    survey.deliver("1")
    survey.advance()
    assert survey.positive_pools() == {"1": 12}

"""`seropool run`: Snakemake behind a lock, with plain messages and a status file."""

import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from seropool.common.folder import SurveyFolder
from seropool.config import Config, load_config
from seropool.errors import BusyError, ConfigError, SeropoolError
from seropool.pipeline.freshness import read_manifest, why_stale
from seropool.pipeline.jobs.install import foreign_reports
from seropool.pipeline.launch.process import Terminated, prepare_snakemake, snakemake_environment
from seropool.pipeline.launch.profiles import profile_options
from seropool.pipeline.launch.progress import RunProgress
from seropool.pipeline.launch.snakemake_log import SnakemakeLog
from seropool.pipeline.lock import SurveyLock, busy_error, lock_survey
from seropool.pipeline.status import (
    Failure,
    RunStatus,
    begin_run,
    end_run,
    job_failure,
    refuse_open_warnings,
)
from seropool.pipeline.workspace import FAILURES

LOG = "logs/snakemake.log"
_WRONG_USAGE = 2
_SECONDS_TO_CANCEL = 3
_MIN_FREE_BYTES = 10 * 2**20


def workflow_directory() -> Path:
    """Find the Snakemake workflow: inside the package in a wheel, at the top of a checkout."""
    package = Path(__file__).resolve().parents[2]
    packaged = package / "workflow"
    return packaged if packaged.is_dir() else package.parents[1] / "workflow"


def run_workflow(
    directory: str | Path = ".",
    *,
    cores: int | None = None,
    profile: str | None = None,
    strict: bool = False,
) -> RunStatus:
    """Bring a survey folder's results and reports up to date.

    `cores` defaults to all. `profile` is `slurm`, or any profile that Snakemake finds. A failure
    raises the SeropoolError of its cause, and leaves earlier results and reports as they were.
    With `strict`, a run that leaves a warning open publishes, and then raises OpenWarningError.
    """
    folder = _survey_folder(directory)
    with lock_survey(folder) as lock:
        begun = begin_run(folder)
        try:
            config = load_config(folder.config)
            if stale := why_stale(folder, config):
                _update(folder, lock, config, _options(cores, profile))
        except BusyError as error:
            since = datetime.fromisoformat(begun.busy_since or begun.started)
            busy = busy_error(str(error), since.timestamp())
            end_run(folder, begun, Failure(exit_code=busy.exit_code, message=str(busy), busy=True))
            raise busy from None
        except BaseException as error:
            with suppress(OSError):  # a full disk must not hide the cause
                end_run(folder, begun, Failure.of(error))
            raise
        if config.report.suppress_below and (foreign := foreign_reports(folder)):
            begun.warnings.append(
                f"No run made {', '.join(foreign)}, so small counts there are not suppressed. "
                "Check or move them before you share reports/."
            )
        status = end_run(folder, begun, "succeeded" if stale else "up_to_date")
        if strict:
            refuse_open_warnings(folder)
        return status


def run_snakemake(
    directory: str | Path, arguments: Sequence[str], *, cores: int | None, profile: str | None
) -> None:
    """Run with the user's own Snakemake arguments, and show Snakemake's own output.

    They may ask for no run at all (`--dry-run`), so the Snakefile's hooks write the status.
    """
    folder = _survey_folder(directory)
    with lock_survey(folder) as lock:
        shutil.rmtree(folder.root / FAILURES, ignore_errors=True)
        # The options end in a flag, so none of them takes a target for its value.
        _snakemake(folder, lock, [*_options(cores, profile), *arguments], verbatim=True)


def _survey_folder(directory: str | Path) -> SurveyFolder:
    folder = SurveyFolder(Path(directory))
    if not folder.config.is_file():
        raise ConfigError(
            f"{folder.root.absolute()} is not a survey folder: it has no config/config.yaml. "
            "Name the right folder, or make one with `seropool init DIR`."
        )
    return folder


def _options(cores: int | None, profile: str | None) -> list[str]:
    workflow = workflow_directory()
    options = ["--snakefile", str(workflow / "Snakefile"), "--workflow-profile", "none"]
    if cores or not profile:
        options += ["--cores", str(cores or "all")]
    if profile:
        options += profile_options(profile, workflow)
    # Snakemake's own lock would outlive a killed run; ours does not.
    return [*options, "--nolock", "--rerun-incomplete"]


def _update(folder: SurveyFolder, lock: SurveyLock, config: Config, options: list[str]) -> None:
    before = read_manifest(folder)
    _snakemake(folder, lock, [*options, "--no-hooks"], verbatim=False)
    # Staleness alone is no failure: a file may have arrived during the run.
    if read_manifest(folder) == before and (reason := why_stale(folder, config)):
        raise SeropoolError(
            f"Snakemake ended without publishing, so the results are still stale: {reason}. "
            "Remove options such as `dry-run`, `touch` or `until` from the profile. "
            f"The details are in {folder.root / LOG}."
        )


def _snakemake(
    folder: SurveyFolder, lock: SurveyLock, arguments: list[str], verbatim: bool
) -> None:
    progress = None if verbatim else RunProgress(folder.root)
    with (
        SnakemakeLog(folder.root / LOG, progress) as log,
        subprocess.Popen(
            # -P keeps the survey's own files, such as an email.py, from being imported.
            [sys.executable, "-P", "-m", "seropool.pipeline.launch", *arguments],
            cwd=folder.root,
            env=snakemake_environment(folder) | lock.environment,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            errors="backslashreplace",
            # The lock lasts as long as either of us does.
            pass_fds=[lock.file.fileno()],
            preexec_fn=prepare_snakemake,
        ) as snakemake,
    ):
        assert snakemake.stderr
        try:
            if progress:
                progress.start()
            log.follow(snakemake.stderr)
        except KeyboardInterrupt as stop:
            lock.dismiss_jobs()
            # Snakemake cancels its jobs on SIGINT. After a Ctrl-C it has had one already, and a
            # second at once would cut that short.
            delay = 0 if isinstance(stop, Terminated) else _SECONDS_TO_CANCEL
            reminder = threading.Timer(delay, snakemake.send_signal, [signal.SIGINT])
            reminder.start()
            log.follow(snakemake.stderr)
            snakemake.wait()
            reminder.cancel()
            raise
    if snakemake.returncode == _WRONG_USAGE:
        raise ConfigError(f"{log.complaint()}\n`snakemake --help` lists its arguments.")
    if snakemake.returncode:
        raise _explain(folder, log).as_error()


def _explain(folder: SurveyFolder, log: SnakemakeLog) -> Failure:
    failure = job_failure(folder)
    if failure and failure.exit_code != 1:
        return failure
    if shutil.disk_usage(folder.root).free < _MIN_FREE_BYTES:
        cause = "The disk is full. Free some space and run again."
    else:
        cause = failure.message if failure else log.complaint()
    logs = [folder.root / name for name in [*log.failed_logs, LOG]]
    written = ", ".join(str(path) for path in logs if path.exists())
    return Failure(exit_code=1, message=f"{cause}\nThe details are in {written}.")

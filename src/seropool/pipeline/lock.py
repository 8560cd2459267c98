"""One run at a time in a survey folder, and no job of a run that is over."""

import os
import socket
import time
from contextlib import ExitStack, suppress
from typing import TextIO

from pydantic import BaseModel

from seropool.common.files import digest, group_rights, hand_down_group
from seropool.common.folder import SurveyFolder
from seropool.errors import BusyError, ConfigError, SeropoolError
from seropool.pipeline.workspace import LOCK, TURN, WORKSPACE, find_json, write_json

HOURS_BUSY_AT_MOST = 3
"""A survey that stays busy for longer has failed: exit 4 tells schedulers to keep quiet."""
_SECONDS_AN_HOUR = 3600


class Turn(BaseModel):
    """Counts the lock's holders, so that a job can tell whether its run still has the survey."""

    number: int = 0
    over: bool = False


class SurveyLock(ExitStack):
    """A held lock. While it is held, new files take the survey folder's group rights."""

    def __init__(self, folder: SurveyFolder) -> None:
        super().__init__()
        self._folder = folder
        with ExitStack() as held:
            held.enter_context(group_rights(folder.root))
            for name in (WORKSPACE, ".snakemake", "logs"):
                hand_down_group(folder.root, folder.root / name)
            for path in (folder.store, folder.results, folder.reports, folder.releases):
                hand_down_group(folder.root, path)
            (folder.root / WORKSPACE).mkdir(exist_ok=True)
            self.file = held.enter_context((folder.root / LOCK).open("a+", encoding="utf-8"))
            _take(self.file)
            self._number = _last_turn(folder).number + 1
            write_json(folder.root / TURN, Turn(number=self._number))
            held.callback(self.dismiss_jobs)
            self.push(held.pop_all())

    @property
    def environment(self) -> dict[str, str]:
        """The variable that marks a process as working for this holder."""
        return {_variable(self._folder): str(self._number)}

    def dismiss_jobs(self) -> None:
        """Have this holder's jobs do nothing from now on."""
        with suppress(OSError):  # the disk may be full; the next holder dismisses them too
            write_json(self._folder.root / TURN, Turn(number=self._number, over=True))


def lock_survey(folder: SurveyFolder) -> SurveyLock:
    """Lock the folder until the result is closed.

    The system drops the lock when its holders die, however they die, so none is ever stale.
    """
    return SurveyLock(folder)


def works_for_a_run(folder: SurveyFolder) -> bool:
    """Tell whether a holder of the survey's lock started this process."""
    return _variable(folder) in os.environ


def refuse_if_run_is_over(folder: SurveyFolder) -> None:
    """Raise in a job that has outlived its run, as one in a cluster's queue can."""
    if works_for_a_run(folder):
        own, last = int(os.environ[_variable(folder)]), _last_turn(folder)
        # An earlier number proves nothing: a node may see an old copy of the file.
        if last.number > own or (last.number == own and last.over):
            raise SeropoolError("The run that started this job is over, so the job has stopped.")


def busy_error(message: str, since: float) -> SeropoolError:
    """Make the error for a survey that has been busy since a time, in seconds of the epoch."""
    hours = (time.time() - since) / _SECONDS_AN_HOUR
    if hours < HOURS_BUSY_AT_MOST:
        return BusyError(message)
    return SeropoolError(
        f"{message}\nThe survey has been busy for {hours:.0f} hours, and its results are not being "
        "updated. If that process is stuck or forgotten, end it; nothing is lost."
    )


def _take(lock: TextIO) -> None:
    try:
        import fcntl
    except ImportError:
        raise ConfigError(
            "Running and releasing a survey need Linux or macOS. On Windows, use WSL "
            "(`wsl --install`), and install seropool there. `seropool verify` works without it."
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    # SMB refuses with EACCES, and its locks are mandatory, so reading may be refused as well.
    except (BlockingIOError, PermissionError):
        holder = ""
        with suppress(OSError):
            lock.seek(0)
            holder = lock.read().strip()
        raise busy_error(
            f"This survey is in use by {holder or 'another process'}. Nothing was changed; try "
            "again when it has ended.",
            since=os.fstat(lock.fileno()).st_mtime,
        ) from None
    lock.truncate(0)
    print(f"process {os.getpid()} on {socket.gethostname()}", file=lock, flush=True)


def _last_turn(folder: SurveyFolder) -> Turn:
    return find_json(folder.root / TURN, Turn) or Turn()


def _variable(folder: SurveyFolder) -> str:
    """One for each survey, since a workflow may use several as modules."""
    return f"SEROPOOL_TURN_{digest(str(folder.root.resolve()))[:12].upper()}"

"""One run at a time in a survey folder."""

import fcntl
import os
import socket
from typing import TextIO

from seropool.common.folder import SurveyFolder
from seropool.errors import BusyError
from seropool.pipeline.workspace import LOCK


def lock_survey(folder: SurveyFolder) -> TextIO:
    """Lock the folder until the returned file is closed.

    The system drops the lock when its holders die, however they die, so none is ever stale.
    """
    path = folder.root / LOCK
    path.parent.mkdir(exist_ok=True)
    lock = path.open("a+", encoding="utf-8")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        with lock:
            lock.seek(0)
            holder = lock.read().strip() or "another process"
        raise BusyError(
            f"This survey is in use by {holder}. Nothing was changed; try again when it has ended."
        ) from None
    lock.truncate(0)
    print(f"process {os.getpid()} on {socket.gethostname()}", file=lock, flush=True)
    return lock

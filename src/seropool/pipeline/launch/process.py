"""Snakemake's environment and signals, whatever cron, a script or a login left to us."""

import getpass
import os
import signal
from contextlib import suppress
from pathlib import Path
from types import FrameType

from seropool.common.folder import SurveyFolder
from seropool.pipeline.jobs.orphans import end_with_parent
from seropool.pipeline.workspace import CACHE


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP. Unlike Ctrl-C, neither has told Snakemake to cancel its jobs."""


def stop_tidily_on_signals() -> None:
    """Have a scheduler's SIGTERM and a closed terminal's SIGHUP end the run as Ctrl-C does."""
    numbers = [signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)

    def stop(_number: int, _frame: FrameType | None) -> None:
        for number in numbers:  # a second must not cut the cancelling short
            signal.signal(number, signal.SIG_IGN)
        raise Terminated

    for number in numbers:
        signal.signal(number, stop)


def prepare_snakemake() -> None:
    """Set the signals of the forked process that is about to become Snakemake."""
    end_with_parent()
    # A script's `&` leaves SIGINT ignored, and SIGINT is what makes Snakemake cancel its jobs.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # A hang-up reaches the whole process group, and would kill it before it has cancelled them.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)


def snakemake_environment(folder: SurveyFolder) -> dict[str, str]:
    """Give our environment, less a default profile and plus what Snakemake cannot do without."""
    environment = dict(os.environ)
    environment.pop("SNAKEMAKE_PROFILE", None)
    # As -P, which the Pythons that Snakemake starts on a cluster's nodes cannot be given.
    environment["PYTHONSAFEPATH"] = "1"
    folders = [*os.get_exec_path(), *os.defpath.split(os.pathsep)]
    environment["PATH"] = os.pathsep.join(dict.fromkeys(filter(None, folders)))
    if not _has_cache():
        environment["XDG_CACHE_HOME"] = str(folder.root.absolute() / CACHE / str(os.getuid()))
    try:
        getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name, and Snakemake wants one
        environment["USER"] = f"uid {os.getuid()}"
    return environment


def _has_cache() -> bool:
    with suppress(OSError, RuntimeError):  # RuntimeError: the user has no home
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "snakemake"
        cache.mkdir(parents=True, exist_ok=True)
        return os.access(cache, os.W_OK)
    return False

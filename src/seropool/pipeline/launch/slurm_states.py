"""Slurm's job states, put in the words that Snakemake's Slurm plugin acts on.

Plugin 2.8 takes any state that it does not know for a running job, and waits for ever. It has no
setting for this, so its status query is wrapped.
"""

import re
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

_PLUGIN = "snakemake_executor_plugin_slurm"
_ENDED = {"PREEMPTED": "CANCELLED", "REVOKED": "CANCELLED", "SPECIAL_EXIT": "FAILED"}
_ALIVE = re.compile(r"PENDING|RUNNING|REQUEUED|SUSPENDED|CONFIGURING")
_SECONDS_TO_ANSWER = 60
SECONDS_MISSING_AT_MOST = 900


class JobStates:
    """Reads one run's successive answers from `sacct` or `squeue`."""

    def __init__(self) -> None:
        self._last_listed: dict[str, float] = {}

    def read(self, answer: Mapping[str, str], now: float) -> dict[str, str]:
        """Give each job's state as one word. A job that Slurm has forgotten has failed."""
        self._last_listed |= dict.fromkeys(answer, now)
        forgotten = {
            job: "FAILED"
            for job, listed in self._last_listed.items()
            if now - listed > SECONDS_MISSING_AT_MOST
        }
        return forgotten | {job: _plain(job, state) for job, state in answer.items()}


def mend_slurm_plugin() -> None:
    """Make the plugin, if Snakemake has loaded it, see every job's end."""
    plugin: Any = sys.modules.get(_PLUGIN)
    query = getattr(plugin, "query_job_status", None)
    if query is None or query.__module__ == __name__:
        return
    states = JobStates()

    async def query_job_status(*arguments: Any, **options: Any) -> tuple[Any, Any]:
        answer, seconds = await query(*arguments, **options)
        return None if answer is None else states.read(answer, time.monotonic()), seconds

    plugin.query_job_status = query_job_status


def _plain(job: str, state: str) -> str:
    word = re.split(r"[ +]", state)[0]  # `CANCELLED by 1000`, or cut short as `CANCELLED+`
    if word == "PREEMPTED" and _is_requeued(job):
        return "PENDING"
    return _ENDED.get(word, word)


def _is_requeued(job: str) -> bool:
    """The accounts lag behind the queue, and a retry beside a requeued job would double it."""
    with suppress(OSError, subprocess.TimeoutExpired):
        command = ["squeue", "--noheader", "--format=%T", f"--jobs={job}"]
        queue = subprocess.run(command, capture_output=True, text=True, timeout=_SECONDS_TO_ANSWER)
        return bool(_ALIVE.search(queue.stdout))
    return False

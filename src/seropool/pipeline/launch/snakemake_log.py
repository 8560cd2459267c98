"""Snakemake's messages: all of them go to a log, and the user sees progress."""

import re
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from seropool.pipeline.launch.progress import RunProgress, show

_JOB = re.compile(r"Job \d+: (.+)")
_FAILED = re.compile(r"RuleException|Error in (rule|group)")
_FAILED_LOG = re.compile(r"\s+log: (logs/\S+\.log)")
_EXECUTOR_SAYS = re.compile(r"\s+message: (?!None)(.+)")
_COMPLAINT = re.compile(r"\S*(Error|Exception)\b|\S+: error:")
_TAIL_LINES = 200


class SnakemakeLog(ExitStack):
    """Announces each job to `progress`; without one, shows Snakemake's own lines."""

    def __init__(self, log: Path, progress: RunProgress | None) -> None:
        super().__init__()
        self.failed_logs: list[str] = []
        self._path = log
        self._progress = progress
        self._failed = False
        self._tail: deque[str] = deque(maxlen=_TAIL_LINES)

    def __enter__(self) -> Self:
        self._path.parent.mkdir(exist_ok=True)
        self._log = self.enter_context(self._path.open("wb", buffering=0))
        if self._progress:
            self.enter_context(self._progress)
        return self

    def follow(self, lines: Iterable[str]) -> None:
        """Log Snakemake's lines as they come, show progress, and note the logs of failed jobs."""
        for line in lines:
            with suppress(OSError):  # a full disk is for the jobs to report
                self._log.write(line.encode())
            self._tail.append(line.rstrip())
            if line.startswith("Trying to restart job"):
                self._failed = False
            self._failed |= bool(_FAILED.match(line))
            if self._failed:
                if (log := _FAILED_LOG.match(line)) and log[1] not in self.failed_logs:
                    self.failed_logs.append(log[1])
            elif not self._progress:
                show(line)
            if self._progress and (job := _JOB.match(line)):
                self._progress.announce(job[1])

    def complaint(self) -> str:
        """Snakemake's last word on a failure that no job explained."""
        if self._failed:
            said = [match[1] for line in self._tail if (match := _EXECUTOR_SAYS.match(line))]
            killed = "A job was killed, perhaps for lack of memory. Run again with fewer --cores."
            return f"A job failed: {said[-1]}" if said else killed
        lines = [line for line in self._tail if line and not line.startswith("  ")]
        starts = [index for index, line in enumerate(lines) if _COMPLAINT.match(line)]
        return "\n".join(["Snakemake failed:", *lines[starts[-1] if starts else -3 :][:6]])

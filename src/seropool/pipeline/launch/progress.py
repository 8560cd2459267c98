"""How far a run has come, by round: a bar on a terminal, and plain lines elsewhere."""

import sys
import threading
import time
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from seropool.common.progress import SECONDS_BETWEEN_LINES
from seropool.pipeline import workspace
from seropool.pipeline.jobs.grouping import Job
from seropool.pipeline.jobs.install import RunPlan
from seropool.pipeline.jobs.tasks import Task
from seropool.pipeline.workspace import find_json

_SECONDS_BETWEEN_LOOKS = 0.3


class TaskWatch:
    """Finds the finished tasks by their folders, which works for jobs on a cluster too."""

    def __init__(self, root: Path) -> None:
        self._root, self._earlier_plans = root, self._plans(root)
        self._queues: list[deque[Task]] = []
        self.done = self.total = 0
        self.current = ""
        """What the job that last finished a task has gone on to."""

    def look(self) -> None:
        if not self._queues:
            self._read_plan()
        for queue in self._queues:
            while queue and (self._root / queue[0].id.outputs).exists():
                queue.popleft()
                self.done += 1
                self.current = queue[0].description if queue else ""

    def _read_plan(self) -> None:
        for path in self._plans(self._root) - self._earlier_plans:
            plan = find_json(path, RunPlan)
            jobs = [find_json(self._root / job.file, Job) for job in (plan.jobs if plan else [])]
            self._queues = [deque(job.tasks) for job in jobs if job]
            self.total = sum(map(len, self._queues))

    @staticmethod
    def _plans(root: Path) -> set[Path]:
        return set(root.glob(workspace.PLAN.format(run="*")))


class RunProgress(ExitStack):
    def __init__(self, root: Path) -> None:
        super().__init__()
        self._watch, self._ended = TaskWatch(root), threading.Event()
        self._last_line, self._bar = time.monotonic(), None
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

            text = TextColumn("{task.description}", markup=False)
            columns = text, BarColumn(), MofNCompleteColumn()
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True)
            self._bar.add_task("Starting", total=None)

    def __enter__(self) -> Self:
        if self._bar:
            self.enter_context(self._bar)
        return self

    def start(self) -> None:
        """Follow the tasks. Call this once Snakemake runs: forking beside a thread is unsafe."""
        follower = threading.Thread(target=self._follow, daemon=True)
        follower.start()
        self.callback(follower.join)
        self.callback(self._ended.set)

    def announce(self, description: str) -> None:
        """Say that a job has begun."""
        if self._bar:
            self._bar.update(self._bar.task_ids[0], description=description)
        else:
            self._line(description)

    def _follow(self) -> None:
        watch, shown = self._watch, 0
        while not self._ended.wait(_SECONDS_BETWEEN_LOOKS):
            with suppress(OSError):  # the ingest job is clearing the workspace
                watch.look()
            if self._bar and watch.total:
                moved = watch.current if watch.done > shown and watch.current else None
                task, shown = self._bar.task_ids[0], watch.done
                self._bar.update(task, completed=shown, total=watch.total, description=moved)
            elif watch.done > shown and watch.current and self._line_is_due():
                self._line(f"{watch.current} ({watch.done} of {watch.total} done)")
                shown = watch.done

    def _line_is_due(self) -> bool:
        return time.monotonic() - self._last_line > SECONDS_BETWEEN_LINES

    def _line(self, text: str) -> None:
        self._last_line = time.monotonic()
        show(f"{text}\n")


def show(text: str) -> None:
    with suppress(OSError):  # the terminal has been closed, and jobs are still to be cancelled
        print(text, end="", file=sys.stderr, flush=True)

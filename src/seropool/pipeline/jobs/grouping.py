"""Tasks to jobs. Starting Python costs more than a small round does, so small tasks share a job.

A task builds the same files in any job, so the grouping decides only how long a run takes.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, groupby
from math import ceil
from pathlib import Path

from pydantic import BaseModel

from seropool.pipeline.jobs.tasks import Task, TaskId

# Work is in seconds of one core, roughly.
WORK_OF_A_JOB = 10.0
"""Enough to make a job's start-up small beside it, and little enough to keep all cores busy."""
WORK_OF_A_SMALL_RUN = 3.0
"""Up to this, one job is quicker than one for each step."""
_ESTIMATE, _PAGE, _ROUND_IN_THE_SERIES = 0.1, 0.08, 0.005
_PATTERN, _MIXED_PATTERN = 0.0007, 0.01


class Job(BaseModel):
    """Tasks that one process does in order. It goes by the id, file and output of the last."""

    tasks: list[Task]
    needs: list[TaskId]
    """The other jobs that build what these tasks read."""
    pattern_mb: float
    """The size of its largest pattern table, from which a cluster's memory is requested."""

    @property
    def id(self) -> TaskId:
        return self.tasks[-1].id

    @property
    def description(self) -> str:
        first, last = self.tasks[0], self.tasks[-1]
        if len(self.tasks) == 1:
            return last.description
        if last.step == "series":
            return "Estimating and reporting"
        verb = "Estimating" if last.step == "estimate" else "Reporting"
        return f"{verb} {first.round_name} to {last.round_name}"


def group_tasks(tasks: Sequence[Task], root: Path) -> list[Job]:
    """Share out the tasks that are to be done. A job comes after those it needs."""
    work = {task.id: work_of(task, root) for task in tasks}
    if sum(work.values()) <= WORK_OF_A_SMALL_RUN and tasks and tasks[-1].step == "series":
        groups = [list(tasks)]
    else:
        groups = [
            group
            for step in ("multilevel", "estimate", "report", "series")
            for group in _even_groups([t for t in tasks if t.step == step], lambda t: work[t.id])
        ]
    job_of = {task.id: group[-1].id for group in groups for task in group}
    jobs = []
    for group in groups:
        needs = {job_of[need]: None for task in group for need in task.needs if need in job_of}
        needs.pop(group[-1].id, None)
        tables = [root / task.exports["patterns"] for task in group if task.step != "series"]
        largest = max((path.stat().st_size for path in tables), default=0)
        jobs.append(Job(tasks=group, needs=list(needs), pattern_mb=largest / 2**20))
    return jobs


def _even_groups(tasks: Sequence[Task], work: Callable[[Task], float]) -> list[list[Task]]:
    """A heavy task stands alone. The others are cut, in order, into parts of about equal work."""
    heavy = [[task] for task in tasks if work(task) >= WORK_OF_A_JOB / 2]
    light = [task for task in tasks if work(task) < WORK_OF_A_JOB / 2]
    total = sum(map(work, light))
    parts = max(ceil(total / WORK_OF_A_JOB), 2 if total > WORK_OF_A_SMALL_RUN else 1)
    part_of = [
        int((done - work(task) / 2) / total * parts)
        for task, done in zip(light, accumulate(map(work, light)), strict=True)
    ]
    runs = groupby(zip(part_of, light, strict=True), key=lambda pair: pair[0])
    return heavy + [[task for _, task in run] for _, run in runs]


def work_of(task: Task, root: Path) -> float:
    """Guess a task's work from its round's patterns. Pools that mix strata cost far more."""
    import pyarrow.parquet as pq

    if task.step == "multilevel":
        return WORK_OF_A_JOB
    if task.step == "series":
        return _PAGE + _ROUND_IN_THE_SERIES * len(task.rounds)
    strata = pq.ParquetFile(root / task.exports["patterns"]).read(["stratum"])["stratum"]
    if task.step == "report":
        return _PAGE + _PATTERN / 2 * len(strata)
    return _ESTIMATE + _PATTERN * len(strata) + _MIXED_PATTERN * int(strata.null_count)

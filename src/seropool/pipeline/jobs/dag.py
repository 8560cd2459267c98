"""What the Snakefile asks about a survey folder."""

import atexit
import json
import os
import secrets
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from seropool.common.folder import SurveyFolder
from seropool.errors import SeropoolError
from seropool.pipeline import workspace
from seropool.pipeline.freshness import read_manifest, why_stale
from seropool.pipeline.jobs.grouping import Job
from seropool.pipeline.jobs.ingest import Request
from seropool.pipeline.jobs.install import RunPlan
from seropool.pipeline.launch.slurm_states import mend_slurm_plugin
from seropool.pipeline.lock import lock_survey, refuse_if_run_is_over, works_for_a_run
from seropool.pipeline.settings import merged_config
from seropool.pipeline.status import Failure, begin_run, end_run, job_failure
from seropool.pipeline.workspace import find_json, read_json, write_json

_COMPRESSION_RATIO = 10


class SurveyDag:
    """Paths and hooks for the rules. Paths are text, relative to Snakemake's working directory."""

    def __init__(
        self, snakemake_config: Mapping[str, Any], leads: bool, is_forced: Callable[[], bool]
    ) -> None:
        """`leads` is false in the Snakemakes that the first one starts to carry out a job.

        `is_forced` says whether to compute everything again. Snakemake knows that only after it has
        read the rules.
        """
        self._leads, self._is_forced = leads, is_forced
        self._jobs: dict[str, Job] = {}
        self._overrides = json.loads(json.dumps(snakemake_config, default=str))
        self.folder = SurveyFolder(Path(self._overrides.pop("survey_dir", ".")))
        mend_slurm_plugin()
        # Now, because Snakemake deletes a job's outputs first, and the next run may need them.
        with _exit_on_error():
            refuse_if_run_is_over(self.folder)

    def pattern(self, template: str, **fixed: str) -> str:
        """A workspace template as a wildcard pattern, with the `fixed` fields filled in."""
        for field, value in fixed.items():
            template = template.replace(f"{{{field}}}", value)
        return self._path(template)

    @cached_property
    def target(self) -> str:
        """The record of the last run if its results stand, and otherwise that of a new run."""
        self._hold_lock()  # here too, since a module's hooks are never run
        run, forced = secrets.token_hex(6), self._leads and self._is_forced()
        # The ingest job meets the same error, and reports it without a traceback.
        with suppress(SeropoolError, OSError):
            manifest = None if forced else read_manifest(self.folder)
            if manifest and not why_stale(self.folder, merged_config(self.folder, self._overrides)):
                run = manifest.run
        request = Request(run=run, overrides=self._overrides, forced=forced)
        path = self.folder.root / workspace.REQUEST.format(run=run)
        if find_json(path, Request) is None:
            write_json(path, request)
        return self._path(workspace.PUBLISHED.format(run=run))

    def job_outputs(self, plan: str) -> list[str]:
        return [self._path(job.outputs) for job in read_json(Path(plan), RunPlan).jobs]

    def inputs(self, step: str, wildcards: Any) -> dict[str, str | list[str]]:
        """A job's file, and the outputs of the jobs that it needs."""
        job = self.job(step, wildcards)
        needs = [self._path(need.outputs) for need in job.needs]
        return {"job": self._path(job.id.file), "needs": needs}

    def job(self, step: str, wildcards: Any) -> Job:
        path = self._path(workspace.TASK.format(step=step, name=wildcards.name, key=wildcards.key))
        if path not in self._jobs:
            self._jobs[path] = read_json(Path(path), Job)
        return self._jobs[path]

    @cached_property
    def delivered_mb(self) -> float:
        """The most that ingest may read: the inbox, or the store if the archive is read again."""
        sizes = [0, 0]
        for side, top in enumerate((self.folder.inbox, self.folder.store)):
            for path in top.rglob("*"):
                with suppress(OSError):  # it has just been moved
                    compressed = path.suffix.lower() in (".gz", ".xlsx")
                    sizes[side] += path.stat().st_size * (_COMPRESSION_RATIO if compressed else 1)
        return max(sizes) / 2**20

    def on_start(self) -> None:
        self._hold_lock()
        self._begun = begin_run(self.folder)

    def on_success(self) -> None:
        end_run(self.folder, self._begun, "succeeded")

    def on_error(self) -> None:
        unexplained = Failure(exit_code=1, message="A job failed. See Snakemake's log.")
        failure = job_failure(self.folder) or unexplained
        print(f"Error: {failure.message}", file=sys.stderr)
        with suppress(OSError):  # the disk may be full
            end_run(self.folder, self._begun, failure)

    def _hold_lock(self) -> None:
        """Lock the survey until Snakemake ends, unless it is locked for this run already."""
        if self._leads and not works_for_a_run(self.folder):
            with _exit_on_error():
                self.folder.root.mkdir(parents=True, exist_ok=True)
                lock = lock_survey(self.folder)
            atexit.register(lock.close)
            os.environ.update(lock.environment)

    def _path(self, relative: str | Path) -> str:
        return (self.folder.root / relative).as_posix()


@contextmanager
def _exit_on_error() -> Iterator[None]:
    try:
        yield
    except SeropoolError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        # In an input function Snakemake would turn even SystemExit into a traceback and exit 1.
        os._exit(error.exit_code)

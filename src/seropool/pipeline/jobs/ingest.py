"""The first job: bring the store up to date, then plan the rest of the run."""

import shutil
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

from seropool.common.files import digest, sha256_of
from seropool.common.folder import SurveyFolder
from seropool.config.report import MapConfig
from seropool.errors import DataError
from seropool.pipeline import workspace
from seropool.pipeline.freshness import InputHashes, Outcome
from seropool.pipeline.jobs.grouping import group_tasks
from seropool.pipeline.jobs.install import RunPlan, remove_outputs
from seropool.pipeline.jobs.tasks import Step, TaskId, is_intact, plan_tasks
from seropool.pipeline.lock import refuse_if_run_is_over
from seropool.pipeline.settings import Settings, merged_config
from seropool.pipeline.workspace import read_json, write_json
from seropool.record.fingerprint import Export, Ingested


class Request(BaseModel):
    """What starts a run."""

    run: str
    overrides: Settings
    forced: bool = False
    """Whether to build again what earlier runs have built."""


def ingest_and_plan(folder: SurveyFolder, request_path: Path, plan_path: Path) -> None:
    """Ingest, then write a file for each job and the plan that lists them."""
    from seropool.store.ingest import ingest

    request = read_json(request_path, Request)
    config = merged_config(folder, request.overrides)
    if any(target.config.multilevel for target in config.each_target()):
        from seropool.multilevel.round import require_sampler

        require_sampler()
    ingested = ingest(folder, config)
    refuse_if_run_is_over(folder)  # what follows would delete the next run's files
    hashes = InputHashes.of(ingested.fingerprint, config, folder)
    if not ingested.rounds:
        raise _nothing_to_analyse(folder, ingested)
    areas = _export_areas(folder, config.report.map, hashes)
    tasks = {task.id: task for task in plan_tasks(ingested, config, hashes.code, areas)}
    reusable = () if request.forced else tasks
    built = {task for task in reusable if is_intact(folder.root / task.outputs)}
    _tidy(folder.root, request.run, built)
    jobs = group_tasks([task for task in tasks.values() if task.id not in built], folder.root)
    for job in jobs:
        write_json(folder.root / job.id.file, job)
    outcome = Outcome(
        run=request.run,
        overrides=request.overrides,
        basis=hashes,
        rounds=ingested.labels,
        targets={name: [r.label for r in ingested.rounds_of(name)] for name in config.targets},
        problems=ingested.problems,
        warnings=ingested.warnings,
    )
    write_json(
        plan_path, RunPlan(outcome=outcome, tasks=list(tasks), jobs=[job.id for job in jobs])
    )


def _export_areas(
    folder: SurveyFolder, options: MapConfig | None, hashes: InputHashes
) -> Export | None:
    """Simplify the map once, for every round's page, and keep it until its file changes."""
    if options is None:
        return None
    from seropool.report.map.shapes import Areas, read_areas

    name = Path(workspace.MAPS, f"{digest([hashes.map, options.property, hashes.code])[:16]}.json")
    _keep_only(folder.root, f"{workspace.MAPS}/*", [name])
    kept = workspace.find_json(folder.root / name, Areas)
    if kept is None or kept.sha256 != hashes.map:
        write_json(folder.root / name, read_areas(folder.root / options.file, options.property))
    return Export(path=name.as_posix(), sha256=sha256_of(folder.root / name))


def _nothing_to_analyse(folder: SurveyFolder, ingested: Ingested) -> DataError:
    # With no history the store may just be unmounted, which is no reason to delete reports.
    if ingested.entries:
        remove_outputs(folder)
        cause = "No round has a usable result, so there are no results or reports"
        remedy = "`seropool history` lists what was delivered and withdrawn"
    else:
        cause = "There are no lab files to analyse"
        remedy = "`seropool check FILE` tries a file first"
    advice = f"{cause}. Put CSV, TSV or XLSX files in data/inbox and run again; {remedy}."
    return DataError("\n".join([*ingested.warnings, advice]))


def _tidy(root: Path, run: str, built: Collection[TaskId]) -> None:
    """Delete the working files, logs and benchmarks of all but this run and the `built` tasks."""
    _keep_only(root, f"{workspace.BUILT}/*/*", [task.outputs.parent for task in built])
    _keep_only(root, f"{workspace.TASKS}/*/*", [])
    _keep_only(root, f"{workspace.RUNS}/*", [Path(workspace.RUNS, run)])
    for template in (workspace.TASK_LOG, workspace.TASK_BENCHMARK):
        wanted = [Path(template.format(**vars(task))) for task in built]
        for step in get_args(Step):
            _keep_only(root, template.format(step=step, name="*", key="*"), wanted)
    for template in (workspace.RUN_LOG, workspace.RUN_BENCHMARK):
        for step in ("ingest", "publish"):
            own = Path(template.format(step=step, run=run))
            _keep_only(root, template.format(step=step, run="*"), [own])


def _keep_only(root: Path, pattern: str, wanted: Iterable[Path]) -> None:
    for path in set(root.glob(pattern)) - {root / path for path in wanted}:
        if path.is_dir():
            # A killed run's job may still be writing there; the next run gets what is left.
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)

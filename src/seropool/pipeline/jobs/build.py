"""The steps that compute. Each task fills a folder of its own, laid out like the survey folder."""

import os
import secrets
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from seropool.common.files import sha256_of, without_syncing, write_text
from seropool.common.folder import SurveyFolder
from seropool.config.root import SurveyTarget
from seropool.pipeline.jobs.grouping import Job
from seropool.pipeline.jobs.tasks import HISTORY_ROLE, Step, Task, TaskId, TaskOutputs, is_intact
from seropool.pipeline.lock import refuse_if_run_is_over
from seropool.pipeline.settings import config_yaml
from seropool.pipeline.workspace import read_json, write_json


def build(folder: SurveyFolder, job_path: Path, outputs_path: Path) -> None:
    """Carry out a job's tasks. A job that is tried again skips those that it had finished."""
    job = read_json(job_path, Job)
    assert outputs_path.match(job.id.outputs.as_posix()), f"{job_path} makes no {outputs_path}"
    for task in job.tasks:
        if task is job.tasks[-1] or not is_intact(folder.root / task.id.outputs):
            refuse_if_run_is_over(folder)
            print(task.description, file=sys.stderr, flush=True)
            with without_syncing():  # what a task built is checked before it is kept or published
                _build_task(task, folder)


def _build_task(task: Task, folder: SurveyFolder) -> None:
    """A task's folder appears whole, with its list of outputs, or not at all."""
    outputs_path = folder.root / task.id.outputs
    target = outputs_path.parent
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    partial.mkdir(parents=True)
    try:
        STEPS[task.step](task, folder, SurveyFolder(partial, task.target))
        made = sorted(path for path in partial.rglob("*") if path.is_file())
        files = {path.relative_to(partial).as_posix(): sha256_of(path) for path in made}
        write_json(partial / outputs_path.name, TaskOutputs(files=files))
        shutil.rmtree(target, ignore_errors=True)
        partial.rename(target)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _estimate(task: Task, survey: SurveyFolder, out: SurveyFolder) -> None:
    """Estimate a round's prevalence, bound its bias and plan the next round."""
    from seropool.pipeline.round_outputs import earlier_patterns, write_analysis

    files = _exports(task, survey)
    history = {
        role.removeprefix(HISTORY_ROLE): path
        for role, path in files.items()
        if role.startswith(HISTORY_ROLE)
    }
    write_analysis(
        task.label,
        files["patterns"],
        files["quality"],
        files.get("population"),
        task.config,
        _made(out.round_results(task.label)),
        earlier_patterns(history),
    )


def _multilevel(task: Task, survey: SurveyFolder, out: SurveyFolder) -> None:
    """Fit the multilevel model to a round."""
    from seropool.multilevel.round import write_multilevel

    files = _exports(task, survey)
    write_multilevel(
        task.label,
        files["patterns"],
        files.get("population"),
        task.config,
        _made(out.round_results(task.label)),
        int(os.environ.get("OMP_NUM_THREADS", "1")),  # Snakemake sets it to the job's threads
    )


def _report(task: Task, survey: SurveyFolder, out: SurveyFolder) -> None:
    """Compare a round with the one before, and write its page and downloads."""
    from seropool.pipeline.questions import TREND, TREND_TERMS, write_trend
    from seropool.pipeline.round_outputs import RoundFiles, write_change
    from seropool.report.map.shapes import Areas
    from seropool.report.pages import write_round_report

    with TemporaryDirectory(dir=out.root) as scratch:
        *earlier, current = _round_folders(task.needs, survey, Path(scratch))
        files = _exports(task, survey)
        population = files.get("population")
        weighted_to = files.get("earlier_population", population)
        before = (
            RoundFiles(earlier[-1], files["earlier_patterns"], weighted_to) if earlier else None
        )
        write_change(before, RoundFiles(current, files["patterns"], population), task.config)
        write_trend([each / TREND_TERMS for each in earlier], current, task.config)
        page = out.round_report(task.label)
        target = SurveyTarget(task.target, task.config, task.after)
        areas = read_json(files["areas"], Areas) if "areas" in files else None
        write_round_report(current, earlier, task.config, page, survey.releases, target, areas)
        for made in filter(Path.exists, (current / "change.csv", current / TREND)):
            shutil.move(made, _made(out.round_results(task.label)))


def _series(task: Task, survey: SurveyFolder, out: SurveyFolder) -> None:
    """Write the tables of all rounds, the index and the settings used."""
    from seropool.pipeline.questions import write_series_trends
    from seropool.pipeline.round_outputs import combine
    from seropool.report.overview import write_overview
    from seropool.report.pages import write_index

    config = task.config
    with TemporaryDirectory(dir=out.root) as scratch:
        rounds = {}
        for target in config.each_target():
            name, own = target.name, SurveyFolder(Path(scratch), target.name).results
            if needs := [need for need in task.needs if need.target == name]:
                rounds[name] = _round_folders(needs, survey, own)
        combine(rounds, _made(out.results))
        trends = write_series_trends(rounds, config, out.results)
        for target in config.each_target():
            if target.name in rounds:
                index = SurveyFolder(out.root, target.name).reports / "index.html"
                warnings = task.target_warnings.get(target.name, task.warnings)
                trend = trends.get(target.name)
                write_index(rounds[target.name], target.config, index, warnings, target, trend)
        if config.targets:
            page = out.reports / "index.html"
            write_overview(rounds, config, page, task.warnings, task.rounds, trends)
    write_text(out.results / "config.yaml", config_yaml(config))


def _round_folders(needs: list[TaskId], survey: SurveyFolder, scratch: Path) -> list[Path]:
    """Link what earlier tasks made into one folder a round, as it will be in `results/`."""
    for need in needs:
        built = SurveyFolder(survey.root / need.outputs.parent, need.target)
        linked = _made(scratch / need.name)
        for path in (built.results / need.name).iterdir():
            try:
                (linked / path.name).symlink_to(path.absolute())
            except OSError:  # SMB and exFAT have no symbolic links
                shutil.copyfile(path, linked / path.name)
    return list(dict.fromkeys(scratch / need.name for need in needs))


def _exports(task: Task, survey: SurveyFolder) -> dict[str, Path]:
    return {role: survey.root / path for role, path in task.exports.items()}


def _made(directory: Path) -> Path:
    directory.mkdir(parents=True, exist_ok=True)
    return directory


STEPS: dict[Step, Callable[[Task, SurveyFolder, SurveyFolder], None]] = {
    "estimate": _estimate,
    "multilevel": _multilevel,
    "report": _report,
    "series": _series,
}

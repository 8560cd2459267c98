"""The last job: copy what the tasks built to `results/` and `reports/`.

Snakemake deletes a job's outputs before it starts, and again if it fails. Published files are
therefore no job's output, and none changes until every task of the run has succeeded.
"""

import shutil
from collections.abc import Collection
from contextlib import ExitStack, suppress
from pathlib import Path

from pydantic import BaseModel

from seropool.common.files import replacing, sha256_of, sync_all, without_syncing, write_text
from seropool.common.folder import SurveyFolder
from seropool.errors import SeropoolError
from seropool.pipeline.freshness import Manifest, Outcome, has_content, manifest_path
from seropool.pipeline.jobs.tasks import TaskId, TaskOutputs
from seropool.pipeline.workspace import read_json, write_json
from seropool.results.analysis import RoundSummary, warning_lines
from seropool.results.regression import RegressionSummary

# In each of the two folders, the files there that are ours to delete. Users keep their own.
LISTING = ".published"


class RunPlan(BaseModel):
    outcome: Outcome
    tasks: list[TaskId]
    """In the order of installation: a page comes after those it links to."""
    jobs: list[TaskId]
    """Those that build the tasks which no earlier run has built."""


def install_outputs(folder: SurveyFolder, plan_path: Path, published_path: Path) -> None:
    """Copy the outputs that changed, remove those no longer made, and write the manifest."""
    plan = read_json(plan_path, RunPlan)
    sources: dict[str, Path] = {}
    hashes: dict[str, str] = {}
    for task in plan.tasks:
        outputs = folder.root / task.outputs
        files = read_json(outputs, TaskOutputs).files
        hashes |= files
        sources |= {name: outputs.parent / name for name in files}
    changed = [name for name in hashes if not has_content(folder.root / name, hashes[name])]

    # Every copy is made before any is renamed into place, so a full disk changes nothing.
    with ExitStack() as renames:
        listings = renames.enter_context(without_syncing())
        copies = {n: renames.enter_context(replacing(folder.root / n)) for n in reversed(changed)}
        for name, copy in copies.items():
            shutil.copyfile(sources[name], copy)
            if not has_content(copy, hashes[name]):
                raise SeropoolError(f"{sources[name]} changed after it was built. Run again.")
        _list_as_ours(folder, {*_ours(folder), *hashes})
        sync_all([*copies.values(), *listings])
    _remove_all_but(folder, hashes)

    # The store writes this one, even in a run that fails.
    problems = folder.results / "problems.csv"
    hashes[problems.relative_to(folder.root).as_posix()] = sha256_of(problems)
    manifest = Manifest(
        **vars(plan.outcome),
        files=hashes,
        changed=changed,
        cautions=[
            line
            for target, rounds in plan.outcome.rounds_by_target().items()
            for label in rounds[-1:]
            for line in _cautions(SurveyFolder(folder.root, target), label)
        ],
    )
    write_json(manifest_path(folder), manifest)
    write_json(published_path, manifest)


def _cautions(folder: SurveyFolder, label: str) -> list[str]:
    summary = read_json(folder.round_results(label) / "analysis.json", RoundSummary)
    cautions, fit = summary.cautions, folder.round_results(label) / "regression.json"
    if fit.exists():
        own = [c for c in read_json(fit, RegressionSummary).cautions if c not in cautions]
        cautions += [c.model_copy(update={"text": f"Regression. {c.text}"}) for c in own]
    serious = [caution for caution in cautions if caution.serious]
    return warning_lines({label: serious}, folder.target)


def remove_outputs(folder: SurveyFolder) -> None:
    """Delete every result and report that a run installed."""
    manifest_path(folder).unlink(missing_ok=True)
    _remove_all_but(folder, ())


def foreign_reports(folder: SurveyFolder) -> list[str]:
    """The visible files in `reports/` that no run put there."""
    found = set(_files_in(folder, folder.reports)) - _ours(folder)
    return sorted(name for name in found if not Path(name).name.startswith("."))


def _remove_all_but(folder: SurveyFolder, wanted: Collection[str]) -> None:
    unwanted = _ours(folder) - set(wanted)
    for top in (folder.results, folder.reports):
        for name in _files_in(folder, top):
            path = folder.root / name
            if name in unwanted or path.match(".*.partial"):
                path.unlink(missing_ok=True)
        for directory in sorted([*top.glob("*/"), *top.glob("*/*/")], reverse=True):
            with suppress(OSError):  # not empty
                directory.rmdir()
    _list_as_ours(folder, wanted)


def _files_in(folder: SurveyFolder, top: Path) -> list[str]:
    return [path.relative_to(folder.root).as_posix() for path in top.rglob("*") if path.is_file()]


def _ours(folder: SurveyFolder) -> set[str]:
    return {*_listed(folder.results), *_listed(folder.reports)}


def _listed(top: Path) -> list[str]:
    listing = top / LISTING
    return listing.read_text("utf-8", "replace").splitlines() if listing.exists() else []


def _list_as_ours(folder: SurveyFolder, names: Collection[str]) -> None:
    for top in (folder.results, folder.reports):
        inside = sorted(name for name in names if name.startswith(f"{top.name}/"))
        if inside != _listed(top):
            write_text(top / LISTING, "".join(f"{name}\n" for name in inside))

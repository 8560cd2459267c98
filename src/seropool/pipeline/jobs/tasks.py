"""A run's tasks, each named by a hash of all that decides its result.

Snakemake misses new content with an old mtime and changed library code, and forgets `params` when
`.snakemake/` is deleted. With the hash in the output's path, work is to be done exactly when its
output is missing.
"""

from functools import cached_property
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from seropool.common.files import digest
from seropool.common.folder import round_slug
from seropool.config import Config, parse_config
from seropool.config.report import EARLIER_ROUNDS_ON_A_PAGE
from seropool.config.root import SurveyTarget
from seropool.pipeline.freshness import has_content
from seropool.pipeline.settings import Settings, as_settings
from seropool.pipeline.workspace import TASK, TASK_OUTPUTS, find_json
from seropool.record.fingerprint import Export, Ingested
from seropool.results.data_warning import DataWarning

Step = Literal["estimate", "multilevel", "report", "series"]
HISTORY_ROLE = "patterns of "
"""With an earlier round's label, the role of its pattern table in a task that plans."""
_KEY_DIGITS = 16

# Sections that a step does not read: changing them does not repeat it.
_IGNORED: dict[Step, set[str]] = {
    "estimate": {"survey", "input", "report", "multilevel"},
    "multilevel": {
        "survey",
        "input",
        "report",
        "design",
        "bias",
        "compare",
        "threshold",
        "regression",
    },
    "report": set(),
}
_DESCRIPTIONS: dict[Step, str] = {
    "estimate": "Estimating round {}",
    "multilevel": "Fitting the multilevel model to round {}",
    "report": "Reporting round {}",
    "series": "Reporting the series",
}


class TaskId(BaseModel, frozen=True):
    step: Step
    name: str
    """The round's slug, or `all`."""
    key: str
    target: str = ""

    @property
    def file(self) -> Path:
        """The file of the job that ends with this task."""
        return Path(TASK.format(**vars(self)))

    @property
    def outputs(self) -> Path:
        return Path(TASK_OUTPUTS.format(**vars(self)))


class Task(BaseModel):
    """All that a step may read. It never looks at the config file, which can change under it."""

    step: Step
    label: str
    code: str
    settings: Settings
    """Those of its target; for the index, of the whole survey."""
    target: str = ""
    after: str | None = None
    exports: dict[str, str] = {}
    """The store's files by role, relative to the survey folder."""
    hashes: dict[str, str] = {}
    """Their content, by role."""
    needs: list[TaskId] = []
    """Earlier tasks, in the order of their rounds."""
    warnings: list[DataWarning] = []
    """For the index: those of every round, and of the survey."""
    target_warnings: dict[str, list[DataWarning]] = {}
    rounds: list[str] = []
    """For the index: those of all targets, in order."""

    @cached_property
    def id(self) -> TaskId:
        key = digest(self.model_dump())[:_KEY_DIGITS]
        return TaskId(step=self.step, name=round_slug(self.label), key=key, target=self.target)

    @property
    def config(self) -> Config:
        return parse_config(self.settings)

    @property
    def round_name(self) -> str:
        """The round and its target, as one line that is safe to show on a terminal."""
        name = f"{self.label} of {self.target}" if self.target else self.label
        return "".join(letter if letter.isprintable() else "?" for letter in name)

    @property
    def description(self) -> str:
        return _DESCRIPTIONS[self.step].format(self.round_name)


class TaskOutputs(BaseModel):
    """Written when a task is complete."""

    files: dict[str, str]
    """The SHA-256 of each file, by the path it will have in the survey folder."""


def is_intact(outputs_path: Path) -> bool:
    """Whether a task is complete, and its files are still as it wrote them."""
    outputs = find_json(outputs_path, TaskOutputs)
    return outputs is not None and all(
        has_content(outputs_path.parent / name, sha256) for name, sha256 in outputs.files.items()
    )


def plan_tasks(
    ingested: Ingested, config: Config, code: str, areas: Export | None = None
) -> list[Task]:
    """List a run's tasks. A round's depend on no later round, so a new round repeats nothing."""
    tasks = [
        t for target in config.each_target() for t in _round_tasks(ingested, target, code, areas)
    ]
    series = Task(
        step="series",
        label="all",
        code=code,
        settings=as_settings(config),
        needs=[task.id for task in sorted(tasks, key=lambda task: task.step == "report")],
        warnings=ingested.data_warnings,
        target_warnings=ingested.target_warnings,
        rounds=ingested.labels,
    )
    return [*tasks, series]


def _round_tasks(
    ingested: Ingested, target: SurveyTarget, code: str, areas: Export | None
) -> list[Task]:
    tasks: list[Task] = []
    settings = as_settings(target.config)

    def add(step: Step, label: str, needs: list[TaskId], **files: Export | None) -> TaskId:
        given = {role: export for role, export in files.items() if export}
        task = Task(
            step=step,
            label=label,
            code=code,
            settings={key: settings[key] for key in settings if key not in _IGNORED[step]},
            target=target.name,
            after=target.after,
            exports={role: export.path for role, export in given.items()},
            hashes={role: export.sha256 for role, export in given.items()},
            needs=needs,
        )
        tasks.append(task)
        return task.id

    estimates: list[TaskId] = []
    earlier: dict[str, Export | None] = {}
    rounds = ingested.rounds_of(target.name)
    for number, round_ in enumerate(rounds):
        data = {"patterns": round_.patterns, "population": round_.population or ingested.population}
        before = rounds[max(number + 1 - target.config.design.history, 0) : number]
        history = {HISTORY_ROLE + each.label: each.patterns for each in before}
        own = add("estimate", round_.label, [], quality=round_.quality, **data, **history)
        fits = [*estimates[-EARLIER_ROUNDS_ON_A_PAGE:], own]
        estimates.append(own)
        if target.config.multilevel:
            fits.append(add("multilevel", round_.label, [], **data))
        add("report", round_.label, fits, areas=areas, **earlier, **data)
        earlier = {"earlier_patterns": round_.patterns, "earlier_population": round_.population}
    return tasks

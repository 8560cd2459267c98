"""Where a run keeps its working files. All of them can be deleted between runs.

The paths are templates, relative to the survey folder, and the rules use them as wildcard patterns.
"""

import json
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from seropool.common.files import write_text

WORKSPACE = ".seropool"
LOCK = f"{WORKSPACE}/run.lock"
TURN = f"{WORKSPACE}/turn.json"
CACHE = f"{WORKSPACE}/cache"
ANNOUNCED = ".seropool/announced.json"
FAILURES = f"{WORKSPACE}/failures"
RUNS = f"{WORKSPACE}/runs"
TASKS = f"{WORKSPACE}/tasks"
MAPS = f"{WORKSPACE}/maps"
BUILT = f"{WORKSPACE}/built"

REQUEST = f"{RUNS}/{{run}}/request.json"
PLAN = f"{RUNS}/{{run}}/plan.json"
PUBLISHED = f"{RUNS}/{{run}}/published.json"
TASK = f"{TASKS}/{{step}}/{{name}}.{{key}}.json"
TASK_OUTPUTS = f"{BUILT}/{{step}}/{{name}}.{{key}}/outputs.json"
TASK_LOG = "logs/{step}/{name}.{key}.log"
RUN_LOG = "logs/{step}/{run}.log"
TASK_BENCHMARK = "logs/benchmarks/{step}/{name}.{key}.tsv"
RUN_BENCHMARK = "logs/benchmarks/{step}/{run}.tsv"

Model = TypeVar("Model", bound=BaseModel)


def write_json(path: Path, content: BaseModel) -> None:
    # The json module escapes the lone surrogates of undecodable file names; pydantic refuses them.
    write_text(path, json.dumps(content.model_dump(), indent=2, default=str) + "\n")


def read_json(path: Path, model: type[Model]) -> Model:
    return model.model_validate(json.loads(path.read_bytes()))


def find_json(path: Path, model: type[Model]) -> Model | None:
    """Read a JSON file as `model`; None if it is absent or damaged."""
    try:
        return read_json(path, model)
    except (OSError, ValueError):
        return None

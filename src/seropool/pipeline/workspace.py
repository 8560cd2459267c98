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
FAILURES = f"{WORKSPACE}/failures"
RUNS = f"{WORKSPACE}/runs"
TASKS = f"{WORKSPACE}/tasks"
BUILT = f"{WORKSPACE}/built"

REQUEST = f"{RUNS}/{{run}}/request.json"
PLAN = f"{RUNS}/{{run}}/plan.json"
PUBLISHED = f"{RUNS}/{{run}}/published.json"
TASK = f"{TASKS}/{{step}}/{{name}}.{{key}}.json"
RECEIPT = f"{BUILT}/{{step}}/{{name}}.{{key}}/receipt.json"
TASK_LOG = "logs/{step}/{name}.{key}.log"
RUN_LOG = "logs/{step}/{run}.log"

Record = TypeVar("Record", bound=BaseModel)


def write_record(path: Path, record: BaseModel) -> None:
    # The json module escapes the lone surrogates of undecodable file names; pydantic refuses them.
    write_text(path, json.dumps(record.model_dump(), indent=2, default=str) + "\n")


def read_record(path: Path, model: type[Record]) -> Record:
    return model.model_validate(json.loads(path.read_bytes()))


def find_record(path: Path, model: type[Record]) -> Record | None:
    """None if the file is absent or damaged."""
    try:
        return read_record(path, model)
    except (OSError, ValueError):
        return None

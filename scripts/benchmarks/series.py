"""Weekly surveillance through the whole workflow: many rounds, each of them small."""

import json
import os
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.workflow import SEROPOOL, SNAKEMAKE, empty_run, measure, run

from seropool.pipeline.launch.runner import workflow_directory

EMILIA_ROMAGNA = "SEROPOOL_EMILIA_ROMAGNA"
"""The environment variable with the path of mosquito_data.csv; docs/recipes.md gives its source."""
WEEKS, TRAPS = 227, 72
CONFIG = {
    "input": {"columns": {"round": "week", "trap": "trap_code", "result": "WNV.test"}},
    "strata": ["trap"],
    "assays": {"pcr": {"sensitivity": 1, "specificity": 1}},
    "bias": {"specificity": [0.999, 1]},
    "report": {"unit": "per_1000"},
}


def simulated_catches(weeks: int, traps: int = TRAPS) -> pd.DataFrame:
    """One pool of 1 to 200 from each trap in each week of 21-week summers."""
    rng = np.random.default_rng(1)
    year, week = np.divmod(np.repeat(np.arange(weeks), traps), 21)
    size = rng.integers(1, 201, len(week))
    prevalence = 0.004 * np.exp(-((week - 11) ** 2) / 18)
    return pd.DataFrame(
        {
            "trap_code": np.tile(np.arange(traps), weeks),
            "week": [f"{1915 + y}-W{20 + w}" for y, w in zip(year, week, strict=True)],
            "pool.size": size,
            "WNV.test": (rng.binomial(size, prevalence) > 0).astype(int),
        }
    )


def write_survey(folder: Path, catches: pd.DataFrame) -> Path:
    (folder / "data/inbox").mkdir(parents=True)
    (folder / "config").mkdir()
    (folder / "config/config.yaml").write_text(json.dumps(CONFIG))
    catches.to_csv(folder / "data/inbox/catches.csv", index=False)
    return folder


def weekly(scratch: Path) -> list[dict]:
    """Emilia-Romagna where its file is given, and otherwise a simulated survey of its size."""
    real = os.environ.get(EMILIA_ROMAGNA)
    catches = pd.read_csv(real) if real else simulated_catches(WEEKS)
    name = "Emilia-Romagna" if real else "A simulated survey"
    last = catches["week"] == catches["week"].max()
    empty = empty_run(scratch)
    whole = run(write_survey(scratch / "whole", catches)) | empty
    results = [whole | {"name": f"{name} by week and trap, {WEEKS} rounds, from nothing"}]

    snakemake = [*SNAKEMAKE, "--snakefile", workflow_directory() / "Snakefile"]
    for label, command in (("seropool run", [*SEROPOOL, "run"]), ("snakemake", snakemake)):
        idle = measure(command, scratch / "whole") | empty
        assert "Nothing to be done" in (scratch / "whole/benchmark.log").read_text()
        results.append(idle | {"name": f"The same with nothing changed, `{label}`"})

    year, week = catches["week"].max().split("-W")
    label = f"{year}-W{int(week) + 1}"
    catches[last].assign(week=label).to_csv(scratch / "whole/data/inbox/new.csv", index=False)
    added = run(scratch / "whole") | empty
    status = json.loads((scratch / "whole/results/status.json").read_text())
    assert status["changed_rounds"] == [label]
    return [*results, added | {"name": "The same with one more week"}]


def ten_times_the_rounds(scratch: Path) -> dict:
    few = run(write_survey(scratch / "few", simulated_catches(WEEKS)))
    shutil.rmtree(scratch / "few")
    many = run(write_survey(scratch / "many", simulated_catches(10 * WEEKS)))
    return many | {"baseline": f"{WEEKS} such rounds", "baseline_seconds": few["seconds"]}


CASES: dict[str, Callable[[Path], dict | list[dict]]] = {
    "Weekly rounds": weekly,
    f"Ten times the rounds: {10 * WEEKS:,} simulated weeks of {TRAPS} traps": ten_times_the_rounds,
}

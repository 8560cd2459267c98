"""The multilevel job as the workflow runs it: a new process, from start-up to its files."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from benchmarks.workflow import measure
from scipy.special import expit, logit

from seropool.config import parse_config
from seropool.intake.population import Population
from seropool.model.assay import Assay
from seropool.results.multilevel import MultilevelSummary
from seropool.simulate.lab import Lab, draw_specimens
from seropool.store.in_memory import load_frame

LEVELS = {"area": 20, "age": 9, "race": 4}
SETTINGS = {
    "strata": list(LEVELS),
    "assays": {"pcr": {"sensitivity": 0.95, "specificity": 0.995}},
    "multilevel": {"prior_prevalence": 0.02},
}
JOB = """
from pathlib import Path
from seropool.config import load_config
from seropool.multilevel.round import write_multilevel
write_multilevel("all", Path("patterns"), Path("population"), load_config("config"), Path(), 2)
"""


def prepare(folder: Path, specimens: int, effort: dict[str, int]) -> None:
    rng = np.random.default_rng(1)
    cells = pd.MultiIndex.from_product(map(range, LEVELS.values()), names=LEVELS).to_frame(False)
    effects = sum(rng.normal(0, 0.5, size)[cells[name]] for name, size in LEVELS.items())
    population = cells.astype(str).assign(count=rng.integers(100, 1000, len(cells)))
    people = cells.astype(str).assign(prevalence=expit(logit(0.02) + effects))
    people = people.sample(specimens, replace=True, random_state=rng)
    people = people.assign(pool=np.arange(specimens) // 10)
    rows = draw_specimens(people, Lab(Assay(0.95, 0.995)), rng)
    survey = load_frame(rows, parse_config(SETTINGS), Population(population))
    survey.patterns("all").to_parquet(folder / "patterns")
    survey.population.to_parquet(folder / "population")
    (folder / "config").write_text(
        yaml.safe_dump(SETTINGS | {"multilevel": SETTINGS["multilevel"] | effort})
    )


def mixed_pools(folder: Path, specimens: int, **effort: int) -> dict:
    prepare(folder, specimens, effort)
    cost = measure([sys.executable, "-c", JOB], folder)
    summary = MultilevelSummary.model_validate_json((folder / "multilevel.json").read_bytes())
    size = summary.diagnostics.overall_ess
    if size < 1000 or not summary.converged:
        raise RuntimeError(f"The fit does not count: {summary.diagnostics}")
    imports = measure([sys.executable, "-c", "import numpyro, pandas"], folder)["seconds"]
    baseline = {"baseline": "importing NumPyro and pandas", "baseline_seconds": imports}
    return cost | baseline | {"note": f"ESS {size:,.0f}"}


CASES: dict[str, Callable[[Path], dict]] = {
    "Multilevel model: 400 mixed pools of 10, 33 group effects": partial(
        mixed_pools, specimens=4000
    ),
    "Multilevel model: the same with `warmup: 200, draws: 400`": partial(
        mixed_pools, specimens=4000, warmup=200, draws=400
    ),
    "Multilevel model: 50,000 specimens in mixed pools of 10": partial(
        mixed_pools, specimens=50_000
    ),
}

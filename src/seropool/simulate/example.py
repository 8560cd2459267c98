"""The example that the checkout and `seropool init --example` hold: a simulated serosurvey."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from seropool.common.files import write_text
from seropool.model.assay import Assay
from seropool.simulate.lab import Lab, draw_tests
from seropool.simulate.survey import SimulatedSurvey, intercept_for, truth_table

SEED = 2025
# Label: first day of collection, true overall prevalence.
ROUNDS = {
    "2025-Q1": ("2025-02-03", 0.021),
    "2025-Q2": ("2025-05-05", 0.034),
    "2025-Q3": ("2025-08-04", 0.058),
    "2025-Q4": ("2025-11-03", 0.066),
}
# Region, age group, population, logit effect, pools a round.
CELLS = [
    ("Capital", "0-17", 212_400, 0.25, 110),
    ("Capital", "18-64", 748_900, 0.65, 170),
    ("Capital", "65+", 151_300, 0.00, 90),
    ("Coast", "0-17", 118_700, -0.05, 80),
    ("Coast", "18-64", 366_200, 0.25, 120),
    ("Coast", "65+", 139_800, -0.45, 90),
    ("Highlands", "0-17", 41_600, -0.75, 50),
    ("Highlands", "18-64", 109_500, -0.55, 70),
    ("Highlands", "65+", 46_100, -1.15, 50),
    ("Valley", "0-17", 97_300, -0.40, 70),
    ("Valley", "18-64", 254_800, 0.00, 100),
    ("Valley", "65+", 72_900, -0.60, 60),
]
LABS = {"Capital": "central", "Coast": "central", "Highlands": "regional", "Valley": "regional"}
# Close to, but not the same as, what the config's validation counts suggest.
FIELD_LAB = Lab(Assay(sensitivity=0.93, specificity=0.992), retest=True, inconclusive=0.004)
STRATA = ["region", "age_group"]
POOL_SIZE = 5
COLLECTION_DAYS = 19


def example_survey() -> SimulatedSurvey:
    """Draw four rounds of Dorfman testing in twelve strata by two labs; always the same."""
    rng = np.random.default_rng(SEED)
    cells = pd.DataFrame(CELLS, columns=[*STRATA, "count", "effect", "pools"])
    effects, counts = cells["effect"].to_numpy(), cells["count"].to_numpy()
    rows, truths = [], []
    for label, (start, overall) in ROUNDS.items():
        cells["prevalence"] = expit(intercept_for(overall, effects, counts) + effects)
        truths.append(truth_table(cells, STRATA, label))
        pools = cells.iloc[np.repeat(cells.index, rng.binomial(cells["pools"], 0.95))]
        dates = np.datetime64(start) + rng.integers(COLLECTION_DAYS, size=len(pools))
        pools = pools.assign(
            round=label, lab=pools["region"].map(LABS), date=dates.astype(str), pool_size=POOL_SIZE
        ).sort_values(["lab", "date"], kind="stable")
        columns = ["round", "lab", "date", *STRATA, "pool_size", "prevalence"]
        rows.append(draw_tests(pools[columns], FIELD_LAB, rng))
    return SimulatedSurvey(
        pd.concat(rows, ignore_index=True),
        cells[[*STRATA, "count"]],
        pd.concat(truths, ignore_index=True),
        _packaged("example_config.yaml"),
    )


def write_example(folder: str | Path) -> None:
    """Write the example's config, lab files, population table, map and truth into a new folder."""
    example_survey().write(folder)
    write_text(Path(folder) / "data" / "regions.geojson", _packaged("example_regions.geojson"))
    write_text(Path(folder) / "data" / "README.md", _packaged("example_readme.md"))


def _packaged(name: str) -> str:
    return files("seropool.simulate").joinpath(name).read_text(encoding="utf-8")

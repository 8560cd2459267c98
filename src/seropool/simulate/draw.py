"""Drawing a whole survey from a few numbers."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from seropool.config import parse_config
from seropool.errors import ConfigError
from seropool.model.assay import Assay
from seropool.simulate.lab import Lab, draw_specimens, draw_tests
from seropool.simulate.sampling import DESIGNS, GROUP_SD
from seropool.simulate.survey import (
    SimulatedSurvey,
    config_text,
    intercept_for,
    numbered,
    truth_table,
)

SurveyDesign = Literal["regions", "simple", "stratified", "cluster"]
MAX_ROWS = 200_000_000


def simulate_survey(
    prevalence: float | Sequence[float] = 0.05,
    *,
    design: SurveyDesign = "regions",
    pools: int = 200,
    pool_size: int = 5,
    strata: int | None = None,
    labs: int = 1,
    retest: bool = False,
    sensitivity: float | str = 0.95,
    specificity: float | str = 0.995,
    inconclusive: float = 0.0,
    seed: int = 1,
) -> SimulatedSurvey:
    """Draw a survey with one round for each overall `prevalence`, of `pools` pools each.

    `regions` spreads the pools evenly over `strata` regions (default 4) of unequal population and
    prevalence. The other designs are Oh et al.'s, whose pools mix strata.
    """
    targets = np.atleast_1d(np.asarray(prevalence, dtype=float))
    sizes = {"pools": pools, "pool_size": pool_size, "labs": labs}
    _check(
        targets, design, sizes | ({} if strata is None else {"strata": strata}), inconclusive, seed
    )
    if retest and len(targets) * pools * pool_size > MAX_ROWS:
        raise ConfigError(f"Retests could pass {MAX_ROWS:,} rows. Ask for fewer or smaller pools.")
    assays = {"assay": {"sensitivity": sensitivity, "specificity": specificity}}
    stated = parse_config({"assays": assays}, source="simulate").assays["assay"]
    lab = Lab(Assay.from_config(stated), retest, inconclusive)
    rng = np.random.default_rng(seed)

    plan = DESIGNS.get(design)
    cells = plan.draw_population(rng) if plan else _regions(strata or 4, rng)
    columns = plan.strata if plan else ["region"]
    labels = cells.drop(columns=["count", "effect", "male", "area_score"], errors="ignore")
    labels = labels.astype("category")
    effects, counts = cells["effect"].to_numpy(), cells["count"].to_numpy()
    intercepts = [intercept_for(target, effects, counts) for target in targets]
    rounds = pd.Index([str(number + 1) for number in range(len(targets))])
    rows, truths = [], []
    for index, intercept in enumerate(intercepts):
        truth = expit(intercept + effects)
        if plan:
            cell = plan.draw_sample(cells, pools, pool_size, rng)
            pool = np.arange(len(cell)) // pool_size
        else:
            pool = np.arange(pools)
            cell = pool * len(cells) // pools
        units = labels.iloc[cell].assign(prevalence=truth[cell])
        units.insert(0, "lab", numbered("lab", pool * labs // pools, labs))
        units.insert(0, "round", pd.Series(rounds[index], units.index, pd.CategoricalDtype(rounds)))
        if plan:
            rows.append(draw_specimens(units.assign(pool=pool), lab, rng))
        else:
            rows.append(draw_tests(units.assign(pool_size=pool_size), lab, rng))
        truths.append(truth_table(cells.assign(prevalence=truth), columns, rounds[index]))

    settings: dict[str, Any] = {
        "strata": columns,
        "assays": {"assay": stated.model_dump(exclude_none=True)},
    }
    if plan:
        prior = float(f"{expit(np.mean(intercepts)):.6g}")
        settings["multilevel"] = plan.model | {"prior_prevalence": prior}
    if design == "cluster":
        settings["estimate"] = {"clusters": "shared"}
    return SimulatedSurvey(
        pd.concat(rows, ignore_index=True),
        cells.drop(columns="effect"),
        pd.concat(truths, ignore_index=True),
        config_text(f"Simulated survey ({design} design, seed {seed})", settings),
    )


def _regions(number: int, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "region": numbered("region", np.arange(number), number),
            "count": np.rint(rng.lognormal(np.log(100_000), 0.5, number)).astype(int),
            "effect": rng.normal(0, GROUP_SD, number),
        }
    )


def _check(
    targets: np.ndarray, design: str, sizes: dict[str, int], inconclusive: float, seed: int
) -> None:
    if design not in ("regions", *DESIGNS):
        raise ConfigError(f"There is no design '{design}'. Use: regions, {', '.join(DESIGNS)}.")
    if not (len(targets) and np.all((targets > 0) & (targets < 1))):
        raise ConfigError("A prevalence lies between 0 and 1. For 5%, give 0.05.")
    if not 0 <= inconclusive < 1:
        raise ConfigError("The share of inconclusive tests lies from 0 to under 1, such as 0.01.")
    if seed < 0:
        raise ConfigError("The seed is negative. Give a whole number from 0.")
    for name, value in sizes.items():
        if not 1 <= value <= MAX_ROWS // len(targets):
            raise ConfigError(f"{name} is {value}. Give 1 to {MAX_ROWS // len(targets):,}.")
    if "strata" in sizes and design != "regions":
        raise ConfigError(f"The {design} design has its own strata. Leave their number out.")

"""Planning the next round, and `seropool design` from a cold start."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from seropool.design.next_round import plan_round
from seropool.design.recommend import recommend_design
from seropool.estimate.round import analyse_round
from seropool.intake.population import Population
from seropool.simulate.draw import simulate_survey
from seropool.store.in_memory import load_frame

COSTS = {"cost_per_test": 20, "cost_per_specimen": 3, "max_pool_size": 50}


def allocation(_: Path) -> dict:
    rng, count = np.random.default_rng(1), 1000
    strata = [
        {"stratum": index, "population": people, "low": p / 2, "high": 2 * p}
        for index, (people, p) in enumerate(rng.lognormal([9, -4], 0.6, (count, 2)))
    ]
    began = time.perf_counter()
    recommend_design(strata=strata, budget=2e6, sensitivity=0.95, specificity=0.99, **COSTS)
    return {"seconds": time.perf_counter() - began}


def next_round(strata: int, _: Path) -> dict:
    """The dearest kind of plan: retests, an uncertain assay, and no costs to go by."""
    accuracy = {"sensitivity": "190/200", "specificity": "495/500"}
    simulated = simulate_survey([0.03], pools=50 * strata, strata=strata, retest=True, **accuracy)
    config = simulated.config
    survey = load_frame(simulated.rows, config, Population(simulated.population))
    (label,) = survey.rounds
    analysis = analyse_round(label, survey.patterns(label), config, survey.population)
    began = time.perf_counter()
    plan_round(
        analysis.table, analysis.summary, {label: survey.patterns(label)}, config, survey.population
    )
    return {"seconds": time.perf_counter() - began}


def command(_: Path) -> dict:
    flags = [
        "--range",
        "0.003",
        "0.09",
        "--budget=8160",
        "--cost-per-test=72",
        "--cost-per-specimen=4",
    ]
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "seropool", "design", *flags], check=True, capture_output=True
    )
    return {"seconds": time.perf_counter() - began}


CASES: dict[str, Callable[[Path], dict]] = {
    "Allocation over 1,000 strata": allocation,
    "Next round's plan, 1,000 strata with retests": partial(next_round, 1000),
    "Next round's plan, 12 strata with retests": partial(next_round, 12),
    "seropool design": command,
}

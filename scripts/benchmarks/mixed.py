"""The joint likelihood for pools that mix strata, over a grid of assay accuracies."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from studies.mixed_pools import Setting, draw_population, draw_sample, estimator_for


def accuracy_grid(strata: int, folder: Path) -> dict:
    setting, rng = Setting("", strata, 400, (10, 10), 0.02, retested=1.0), np.random.default_rng(1)
    log_odds, sampled, shares = draw_population(setting, rng)
    sample = draw_sample(setting, log_odds, sampled, rng)
    se, sp = np.meshgrid(np.linspace(0.95, 0.8, 12), np.linspace(0.99, 0.96, 10))
    began = time.perf_counter()
    estimator = estimator_for(sample, setting.assay, shares)
    estimator.fit(estimator.with_main_assay(se.ravel(), sp.ravel()))
    return {"seconds": time.perf_counter() - began}


CASES: dict[str, Callable[[Path], dict]] = {
    f"400 mixed pools of 10 in {strata} strata, 120 assay scenarios": partial(accuracy_grid, strata)
    for strata in (30, 200)
}

"""Coverage of the default interval on simulated surveys, as docs/validation.md reports it.

    python scripts/studies/interval_coverage.py simple|designed|hard [--first SEED] [--jobs 2]

`simple` and `designed` draw their settings at random. `hard` runs the surveys of hard_surveys.py.
"""

import argparse
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from seropool.errors import DataError
from seropool.estimate.round import estimate_round

sys.path.insert(0, str(Path(__file__).parents[1]))
from studies import designed_surveys, simple_surveys

DEFAULTS = {
    "simple": (20281221, 200, 500),
    "designed": (20311221, 200, 300),
    "hard": (20281221, None, 500),
}
"""The first seed, the settings, and the replicates of each."""
_ORACLE_REPLICATES = 40


def summarise(survey, truth, estimate, lower, upper, warned):
    """Arrays are replicates × rows: the overall row, then margins. NaN marks a row with no data."""
    covered = np.where(np.isnan(lower), np.nan, (lower <= truth + 1e-12) & (truth <= upper + 1e-12))
    error = (estimate - truth)[:, 0]
    return {
        "survey": str(survey),
        "overall": np.nanmean(covered[:, 0]),
        "margins": np.nanmean(covered[:, 1:]) if covered.shape[1] > 1 else np.nan,
        "above": np.mean(lower[:, 0] > truth[:, 0]),
        "width": np.nanmean(upper[:, 0] - lower[:, 0]),
        "bias/RMSE": np.nanmean(error) / np.sqrt(np.nanmean(error**2)),
        "warned": np.mean(warned[:, 0]),
    }


def run_simple(survey, replicates, seed, oracle=None):
    counts = simple_surveys.draw_counts(survey, replicates, np.random.default_rng([seed, 1]))
    figures = simple_surveys.estimate_replicates(survey, counts)
    result = summarise(survey, *figures)
    if oracle:
        plain, some = runpy.run_path(oracle), slice(_ORACLE_REPLICATES)
        _, lower, upper = plain["overall"](
            plain["Survey"](*survey), [table[some] for table in counts]
        )
        result["width/oracle"] = np.mean(figures[3, some, 0] - figures[2, some, 0]) / np.mean(
            upper - lower
        )
    return result


def run_designed(survey, replicates, seed, change=lambda patterns: patterns, robust=None):
    """With `robust`, the `bias` section, the robust limits are judged."""
    rng, found = np.random.default_rng([seed, 1]), []
    limits = (
        ["estimate", "robust_lower", "robust_upper"] if robust else ["estimate", "lower", "upper"]
    )
    for _ in range(replicates):
        patterns, config = change(survey.draw(rng)), survey.config(rng, bias=robust)
        try:
            table, warnings = estimate_round(
                "r", patterns, config, survey.population_table, bool(robust)
            )
        except DataError:  # a refusal is no interval, and does not count as one that covers
            found.append([[p, np.nan, np.inf, np.inf, True] for p in survey.truth.values()])
            continue
        keys = [
            tuple(x for x in row if isinstance(x, str)) for row in table[list(survey.strata)].values
        ]
        rows = dict(zip(keys, table[limits].to_numpy(float), strict=True))
        warned = any(warning.serious for warning in warnings)
        found.append([[p, *rows.get(key, [np.nan] * 3), warned] for key, p in survey.truth.items()])
    return summarise(survey, *np.moveaxis(found, -1, 0))


def run_setting(kind, replicates, oracle, seed):
    if kind == "simple":
        return run_simple(simple_surveys.random_survey(seed), replicates, seed, oracle)
    if kind == "designed":
        return run_designed(designed_surveys.random_survey(seed), replicates, seed)
    from studies.hard_surveys import HARD

    name, (survey, options) = list(HARD.items())[seed % len(HARD)]
    run = run_simple if isinstance(survey, simple_surveys.SimpleSurvey) else run_designed
    return run(survey, replicates, seed, **options) | {"survey": name}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=DEFAULTS)
    parser.add_argument("--first", type=int, metavar="SEED")
    parser.add_argument("--settings", type=int)
    parser.add_argument("--replicates", type=int)
    parser.add_argument(
        "--oracle", metavar="FILE", help="another implementation, to compare widths"
    )
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    first, settings, replicates = DEFAULTS[options.kind]
    first = first if options.first is None else options.first
    if settings is None:
        from studies.hard_surveys import HARD

        settings = len(HARD)
    seeds = range(first, first + (options.settings or settings))
    run = partial(run_setting, options.kind, options.replicates or replicates, options.oracle)
    results = []
    with ProcessPoolExecutor(options.jobs) as workers:
        for seed, result in zip(seeds, workers.map(run, seeds), strict=True):
            results.append(result)
            figures = (f"{name} {value:.3f}" for name, value in result.items() if name != "survey")
            print(seed, *figures, result["survey"], sep="  ", flush=True)
    table = pd.DataFrame(results).drop(columns="survey")
    print(table.describe().loc[["mean", "min", "max"]].round(3))
    print(
        "At least 92%:",
        *(f"{name} {(table[name] >= 0.92).sum()}" for name in ("overall", "margins")),
    )
    poor = table[table["overall"] < 0.9]
    print(f"Under 90%: {len(poor)}, of which {(poor['warned'] > 0.5).sum()} mostly warned")


if __name__ == "__main__":
    main()

"""How often a clean simulated round draws a warning about its data.

    python scripts/studies/clean_rounds.py [ROUNDS]

Each round comes in 2 to 4 files of the same design, which is when unrelated files look most alike.
Half the surveys name neither lab nor date, and rows come as drawn, by region, or sorted by result.
With ids, half retest their positive pools, in a file of their own or beside them. Without, a third
send counts. Rounds are read five at a time, so that they are compared with each other too.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from seropool.config import parse_config
from seropool.store.in_memory import load_files

ROUNDS_A_SURVEY = 5
POOL_SIZE, SENSITIVITY, SPECIFICITY = 5, 0.95, 0.995


def draw_files(
    rng: np.random.Generator, prevalence: float, ids: bool
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Draw one survey's deliveries."""
    files, pools, regions = rng.integers(2, 5), rng.choice([20, 48, 200]), rng.choice([1, 4])
    labelled, retested, apart = rng.random(3) < 0.5
    counts, order = not ids and rng.random() < 1 / 3, rng.choice(["drawn", "region", "result"])
    for label, file in product(range(1, ROUNDS_A_SURVEY + 1), range(files)):
        infected = rng.random((pools, POOL_SIZE)) < prevalence
        results, own = (
            rng.random(truth.shape) < np.where(truth, SENSITIVITY, 1 - SPECIFICITY)
            for truth in (infected.any(axis=1), infected)
        )
        rows = pd.DataFrame({"round": label, "region": np.arange(pools) % regions})
        rows = rows.assign(pool_size=POOL_SIZE, result=results.astype(int))
        if labelled:
            rows = rows.assign(lab=f"Lab {'ABCD'[file]}", date=f"2024-{label:02}-15")
        if ids:  # labs number their pools alike
            rows["pool_id"] = [f"P{n + pools * file * (not labelled):04}" for n in range(pools)]
        tests = rows.loc[rows.index[results].repeat(POOL_SIZE)]
        if order != "drawn":
            rows = rows.sort_values(["region", order], kind="stable")
        if counts:
            groups = rows.groupby([name for name in rows if name != "result"])["result"]
            rows = groups.agg(pools="size", positive_pools="sum").reset_index()
        if ids and retested and len(tests):
            names = [f"{pool}-{n % POOL_SIZE + 1}" for n, pool in enumerate(tests["pool_id"])]
            tests = tests.assign(parent_id=tests["pool_id"], pool_id=names, pool_size=1)
            tests["result"] = own[results].ravel().astype(int)
            if apart:
                yield f"{label}-{file}-retests.csv", tests
            else:
                rows = pd.concat([rows, tests])
        yield f"{label}-{file}.csv", rows


def warned_rounds(prevalence: float, ids: bool, rounds: int, seed: int = 1) -> Counter[str]:
    """Count the rounds with `any` warning, and with each kind."""
    rng, config, found = (
        np.random.default_rng(seed),
        parse_config({"strata": ["region"]}),
        Counter(),
    )
    for _ in range(rounds // ROUNDS_A_SURVEY):
        with TemporaryDirectory() as folder:
            for name, rows in draw_files(rng, prevalence, ids):
                rows.to_csv(Path(folder, name), index=False)
            survey = load_files(sorted(Path(folder).iterdir()), config)
        for label in survey.rounds:
            codes = {w.code for w in survey.warnings if w.round in (label, None)}
            found.update([*codes, "any"] if codes else [])
    return found


def main() -> None:
    rounds = int(sys.argv[1]) if sys.argv[1:] else 1000
    for prevalence, ids in product((0.002, 0.2), (True, False)):
        found = warned_rounds(prevalence, ids, rounds)
        case = f"{prevalence:.1%} prevalence, {'with' if ids else 'without'} ids"
        print(f"{case}: {found.pop('any', 0)} of {rounds} rounds {dict(found)}", flush=True)


if __name__ == "__main__":
    main()

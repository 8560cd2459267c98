"""Bias, coverage and width of the multilevel model in Oh et al.'s three sampling designs.

python scripts/studies/multilevel_designs.py LOG.jsonl [--replicates N] prints a Markdown table.
Each finished fit is a line of the log, so a stopped study resumes where it was.

Every replicate draws a new population and sample. Its arrays are padded to sizes that depend only
on the arm, so an arm compiles the product's sampler once (and once more for a sample that misses
a level, or for a retry with longer chains).
"""

import argparse
import json
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from seropool.common.progress import track
from seropool.estimate.sample import Sample
from seropool.model.member_layout import DilutedResult, TreeLevel
from seropool.multilevel.attempts import draw_posterior
from seropool.multilevel.cells import PoststratCells, Predictors
from seropool.multilevel.evidence import Evidence
from seropool.multilevel.model import Model
from seropool.multilevel.poststratify import summarise
from seropool.multilevel.sampler import Effort, Sampler
from seropool.simulate.draw import simulate_survey
from seropool.simulate.survey import SimulatedSurvey

PREVALENCES = (0.01, 0.05)
EFFORT = Effort(chains=2, warmup=150, draws=650)
RESULTS = [DilutedResult("assay", positive, 1.0, 0.0) for positive in (False, True)]


class Arm(NamedTuple):
    design: str
    tests: int
    pool_size: int
    most_cells: int
    """That a sample can reach."""


ARMS = (
    Arm("simple", 50, 1, 16),
    Arm("simple", 25, 5, 16),
    Arm("stratified", 600, 1, 80),
    Arm("stratified", 200, 5, 80),
    Arm("cluster", 400, 1, 320),
    Arm("cluster", 400, 5, 320),
)


class Rows(NamedTuple):
    """A sparse matrix with as many entries in every row, which JAX can take as an argument."""

    columns: np.ndarray
    entries: np.ndarray

    def __matmul__(self, values):
        return jnp.sum(self.entries * values[self.columns], axis=1)


def patterns_of(survey: SimulatedSurvey) -> pd.DataFrame:
    """The pattern table of pools without retests, as the store would give it."""
    rows, pools = survey.rows, {}
    strata = map(tuple, rows[survey.config.strata].to_numpy().tolist())
    clusters = rows["cluster"].tolist() if "cluster" in rows else [None] * len(rows)
    results = (rows["pool_result"] == "positive").astype(int).tolist()
    for *pool, stratum in zip(rows["pool_id"].tolist(), clusters, results, strata, strict=True):
        pools.setdefault(tuple(pool), Counter())[stratum] += 1
    patterns = Counter()
    for (_, cluster, result), members in pools.items():
        mixed = len(members) > 1
        tree = [members.total(), "assay", result, [], sorted(members.items()) if mixed else []]
        patterns[None if mixed else json.dumps(*members), cluster, json.dumps(tree)] += 1
    table = pd.DataFrame(list(patterns), columns=["stratum", "cluster", "tree"])
    return table.assign(pools=patterns.values(), weight=None, weight_squares=None)


def model_of(survey: SimulatedSurvey) -> tuple[Model, PoststratCells]:
    patterns, config = patterns_of(survey), survey.config
    sample = Sample.from_patterns(patterns)
    cells = PoststratCells.of(sample, survey.population, config)
    return Model.of(Evidence.of(sample, cells, config), cells, config.multilevel), cells


def padded(model: Model, arm: Arm) -> dict:
    """What differs between an arm's replicates. Padding adds tests that count zero times."""
    likelihood, tests = model.likelihood, arm.tests
    if arm.pool_size == 1:
        tests = min(tests, 2 * arm.most_cells)

    def pad(values, length):
        return np.pad(values, [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1))

    members = likelihood.tests.at_point.toarray()
    columns = np.argsort(-members, axis=1)[:, : arm.pool_size]
    entries = np.take_along_axis(members, columns, axis=1)
    positive = np.array([int(result.positive) for result in likelihood.results])
    return {
        "centre": model.centre,
        "guess": model.guess,
        "cells": Predictors(*(pad(values, arm.most_cells) for values in model.cells)),
        "members": Rows(pad(likelihood.member_cell[columns], tests), pad(entries, tests)),
        "results": pad(positive[likelihood.tests.result], tests),
        "times": pad(model.pools @ likelihood.tests_of_trees, tests),
    }


def refilled(template: Model, inputs: dict) -> Model:
    cells = len(inputs["cells"].levels)
    likelihood = replace(
        template.likelihood,
        results=RESULTS,
        member_cell=np.arange(cells),
        member_point=np.zeros(cells),
        tests=TreeLevel(inputs["results"], inputs["members"], None),
        tests_of_trees=inputs["times"][None, :],
    )
    shared = {name: inputs[name] for name in ("centre", "guess", "cells")}
    return replace(template, likelihood=likelihood, pools=np.ones(1), **shared)


def run_replicate(arm: Arm, prevalence: float, replicate: int, samplers: dict) -> dict:
    started = time.process_time()
    # The arms of a design share their populations, which sharpens the comparison.
    seed = 1000 * replicate + round(1000 * prevalence)
    survey = simulate_survey(
        prevalence, design=arm.design, pools=arm.tests, pool_size=arm.pool_size, seed=seed
    )
    model, cells = model_of(survey)
    if (arm, model.levels) not in samplers:
        samplers[arm, model.levels] = Sampler(lambda inputs: refilled(model, inputs))
    draws = draw_posterior(samplers[arm, model.levels], padded(model, arm), cells, EFFORT, seed)
    return {
        "design": arm.design,
        "tests": arm.tests,
        "pool_size": arm.pool_size,
        "prevalence": prevalence,
        "replicate": replicate,
        **{name: float(value) for name, value in summarise(draws.overall, 0.95)._asdict().items()},
        **draws.diagnostics.model_dump(),
        "cpu_seconds": time.process_time() - started,
    }


def report(fits: pd.DataFrame) -> str:
    """Every fit counts, whatever its diagnostics."""
    fits = fits.assign(
        error=100 * (fits["estimate"] - fits["prevalence"]),
        width=100 * (fits["upper"] - fits["lower"]),
        covered=fits["prevalence"].between(fits["lower"], fits["upper"]),
    )
    lines = [
        "| Design | Prevalence | Tests | Pool size | Bias | RMSE | Width | Coverage |",
        "|---|---|---|---|---|---|---|---|",
    ]
    arms = fits.groupby(["design", "prevalence", "tests", "pool_size"], sort=False)
    for (design, prevalence, tests, size), arm in arms:
        lines.append(
            f"| {design} | {prevalence:.0%} | {tests} | {size} | {arm.error.mean():+.2f} "
            f"| {np.sqrt((arm.error**2).mean()):.2f} | {arm.width.mean():.2f} "
            f"| {arm.covered.mean():.0%} |"
        )
    lines.append(
        f"\n{len(fits)} fits of {EFFORT}. Coverage {fits.covered.mean():.1%}. "
        f"Retried: {(fits.attempts > 1).sum()}; not converged: {fits.failures.map(bool).sum()}. "
        f"Median ESS of the overall prevalence {fits.overall_ess.median():.0f}. "
        f"{fits.cpu_seconds.sum() / 60:.1f} CPU minutes."
    )
    stratified = fits[fits["design"] == "stratified"].assign(miss=lambda f: f["error"].abs())
    for prevalence, arms in stratified.groupby("prevalence"):
        for measure in ("width", "miss"):
            pairs = arms.pivot(index="replicate", columns="pool_size", values=measure)
            gain = pairs[5] - pairs[1]
            lines.append(
                f"At {prevalence:.0%}, {measure} of 200 pools of 5 less that of 600 individual "
                f"tests: {gain.mean():+.2f} points (standard error {gain.sem():.2f})."
            )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    arguments.log.touch()
    fits = [json.loads(line) for line in arguments.log.read_text().splitlines()]
    names = ["design", "tests", "pool_size", "prevalence", "replicate"]
    done = {tuple(fit[name] for name in names) for fit in fits}
    todo = [
        (arm, prevalence, replicate)
        for replicate in range(arguments.replicates)
        for prevalence in PREVALENCES
        for arm in ARMS
        if (*arm[:3], prevalence, replicate) not in done
    ]
    samplers: dict = {}
    with arguments.log.open("a") as log:
        for job in track(todo, "Fits"):
            fits.append(run_replicate(*job, samplers))
            print(json.dumps(fits[-1]), file=log, flush=True)
    print(report(pd.DataFrame(fits)))


if __name__ == "__main__":
    main()

"""Try to recover suppressed counts from the published table of simulated surveys.

    python scripts/studies/disclosure.py [SURVEYS A SETTING]

The intruder has seropool, the config, the population table and every stratum's number of pools,
and lacks only the positive pools of the hidden strata. A small count is safe once another set of
counts, different in that stratum, gives a table that fits every published value. Each such set is
confirmed by running the estimator on it, so a search that gives up errs towards "recovered".
"""

import itertools
import json
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

from seropool.config import Config, parse_config
from seropool.disclosure.publishable import PublishableSummary
from seropool.disclosure.rows import suppress_prevalence
from seropool.estimate.round import analyse_round, estimate_round
from seropool.results.tables import COUNTS, FIGURES

THRESHOLD = 5
TRIES = 12


@dataclass(frozen=True)
class Setting:
    shape: tuple[int, ...]
    """The number of levels of each strata column."""
    pool_size: int
    positives: float
    """Positive pools in a typical stratum."""
    retests: bool = False


SETTINGS = {
    "3 strata, individual tests": Setting((3,), 1, 7),
    "8 strata, pools of 10": Setting((8,), 10, 12),
    "4 × 3, Dorfman, few small": Setting((4, 3), 5, 14, retests=True),
    "4 × 3, pools of 5, many small": Setting((4, 3), 5, 5),
    "4 × 3 × 2, individual tests, most small": Setting((4, 3, 2), 1, 3),
}


@dataclass(frozen=True)
class Survey:
    setting: Setting
    config: Config
    population: pd.DataFrame
    pools: np.ndarray
    positives: np.ndarray

    @classmethod
    def draw(cls, setting: Setting, rng: np.random.Generator) -> "Survey":
        names = [f"factor{number}" for number in range(len(setting.shape))]
        cells = list(itertools.product(*(list("abcdefghij"[:levels]) for levels in setting.shape)))
        pools = rng.integers(40, 120, len(cells))
        people = np.rint(100 * pools * rng.lognormal(0, 0.4, len(cells)))
        share = np.minimum(setting.positives / 80 * rng.lognormal(0, 0.5, len(cells)), 0.9)
        assays = {"assay": {"sensitivity": "154/181", "specificity": "995/1000"}}
        config = parse_config({"strata": names, "assays": assays})
        population = pd.DataFrame(cells, columns=names).assign(count=people)
        return cls(setting, config, population, pools, rng.binomial(pools, share))

    def patterns(self, positives: np.ndarray) -> pd.DataFrame:
        size = self.setting.pool_size
        member = [[1, "assay", result, [], []] for result in (0, 1)]
        retests = [[size - 1, member[0]], [1, member[1]]] if self.setting.retests else []
        trees = [size, "assay", 0, [], []], [size, "assay", 1, retests, []]
        cells = self.population[self.config.strata].to_numpy().tolist()
        rows = [
            (json.dumps(cell), None, json.dumps(tree), count, np.nan, np.nan)
            for cell, pools, positive in zip(cells, self.pools, positives, strict=True)
            for tree, count in zip(trees, (pools - positive, positive), strict=True)
            if count
        ]
        columns = ["stratum", "cluster", "tree", "pools", "weight", "weight_squares"]
        return pd.DataFrame(rows, columns=columns)

    def values(self, positives: np.ndarray) -> np.ndarray:
        table, _ = estimate_round("1", self.patterns(positives), self.config, self.population, True)
        return table[[*COUNTS, *FIGURES]].to_numpy(float).ravel()

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The restricted table and the published one."""
        found = analyse_round("1", self.patterns(self.positives), self.config, self.population)
        summary = PublishableSummary.model_validate(found.summary.model_dump())
        return found.table, suppress_prevalence(found.table, summary, THRESHOLD)


def what_it_says(published: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest true value of each cell, knowing how figures are rounded."""
    columns = [*COUNTS, *FIGURES]
    values = published[columns].astype(float).to_numpy()
    step = published["rounded_to"].fillna(0).to_numpy()[:, None]
    step = step * [name in FIGURES for name in columns]
    below = np.array([0 if "lower" in name else 1 if "upper" in name else 0.5 for name in columns])
    least, most = values - below * step - 1e-9, values + (1 - below) * step + 1e-9
    return np.nan_to_num(least, nan=-np.inf).ravel(), np.nan_to_num(most, nan=np.inf).ravel()


def quiet_moves(slopes: np.ndarray) -> np.ndarray:
    """Changes to the hidden counts that move the published values little, by a lattice sieve."""
    unit = np.eye(len(slopes), dtype=np.int8)
    gram = slopes @ slopes.T + 0.02 * unit
    moves = np.vstack([unit, -unit])
    for _ in range(5):
        moves = moves[np.argsort(((moves @ gram) * moves).sum(axis=1))]
        # Each stratum keeps its own best moves, or the easy ones would crowd it out.
        own = [np.flatnonzero(column)[: 240 // len(slopes)] for column in moves.T]
        best = np.vstack([unit, -unit, 0 * unit[:1], moves[np.unique(np.concatenate(own))]])
        sums = (best[:, None] + best).reshape(-1, len(slopes))
        moves = pd.DataFrame(sums[np.abs(sums).max(axis=1) <= 8]).drop_duplicates().to_numpy()
    return moves


def recovered(survey: Survey, published: pd.DataFrame) -> list[int]:
    """The small strata for which no other count was found to fit."""
    truth, least, most = survey.positives, *what_it_says(published)
    hidden = np.flatnonzero(published["positive_pools"].iloc[-len(truth) :].isna())
    pinned = {int(stratum) for stratum in np.flatnonzero(truth < THRESHOLD)}
    if not pinned or np.isinf(least).all():
        return []
    values = survey.values(truth)
    assert ((least <= values) & (values <= most)).all(), "the truth must fit what is published"

    # Slopes only rank the candidates. They never decide that one fits.
    known = np.isfinite(least)
    unit = np.eye(len(truth), dtype=int)
    slopes = np.array([(survey.values(truth + unit[h]) - values)[known] for h in hidden])
    middle, half = (most[known] + least[known]) / 2, (most[known] - least[known]) / 2
    moves = quiet_moves(slopes / half)
    counts = truth[hidden] + moves
    moves = moves[((counts >= 0) & (counts <= survey.pools[hidden])).all(axis=1)]
    misfit = (np.abs(values[known] + moves @ slopes - middle) / half).max(axis=1)
    moves = moves[np.argsort(misfit + 0.01 * np.abs(moves).sum(axis=1))]

    for stratum in sorted(pinned):
        for move in moves[moves[:, list(hidden).index(stratum)] != 0][:TRIES]:
            if stratum not in pinned:
                break
            other = survey.values(truth + move @ unit[hidden])
            if ((least <= other) & (other <= most)).all():
                pinned -= set(hidden[move != 0].tolist())
    return sorted(pinned)


def main(surveys: int) -> None:
    print("| Setting | Small counts | Recovered | Rows hidden | Overall hidden | Step |")
    print("|---|---|---|---|---|---|")
    for seed, (name, setting) in enumerate(SETTINGS.items()):
        rng, rows = np.random.default_rng(seed), []
        while len(rows) < surveys:
            survey = Survey.draw(setting, rng)
            if small := (survey.positives < THRESHOLD).sum():
                table, published = survey.tables()
                hidden = published["flags"] == "suppressed"
                step = published["rounded_to"][0] / (table["upper"][0] - table["lower"][0])
                found = len(recovered(survey, published))
                rows.append((small, found, hidden.mean(), hidden[0], step))
        small, found, share, overall, step = np.array(rows).T
        print(
            f"| {name} | {small.sum():.0f} | {found.sum():.0f} | {share.mean():.0%} "
            f"| {overall.sum():.0f} of {surveys} | {np.nanmedian(step):.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)

"""Estimate, recommend, draw the next round, repeat: against fixed designs at equal cost.

All data are simulated. Prints the Markdown tables of docs/design.md.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from seropool.common.progress import track
from seropool.config import Config, parse_config
from seropool.design.next_round import plan_round
from seropool.design.solve.precision import overall_width, stratum_widths
from seropool.design.solve.problem import Allocation, AllocationProblem, Strata
from seropool.design.solve.settings import build_problem
from seropool.estimate.round import analyse_round, estimate_round, round_estimator
from seropool.model.assay import Assay

PATH = np.array([0.5, 0.5, 1, 2, 4, 8, 16, 16, 8, 4, 2, 2]) / 100
SHARE = np.array([0.4, 0.3, 0.2, 0.1])
RELATIVE_RISK = np.array([0.5, 1.0, 1.5, 2.0])
POPULATION = pd.DataFrame({"region": ["0", "1", "2", "3"], "count": SHARE})
DESIGN = {"budget": 20_000, "cost_per_test": 40, "cost_per_specimen": 3, "max_pool_size": 40}
FIXED = {"Pools of 5": 5, "Pools of 10": 10, "Individual": 1}
SURVEYS = {
    "No retests; Se 0.95 and Sp 0.99, known": (0.95, 0.99, False),
    "Dorfman retests; Se 190/200 and Sp 495/500": ("190/200", "495/500", True),
}
DRAWS_PER_DESIGN = 20


@dataclass(frozen=True)
class Survey:
    config: Config
    rng: np.random.Generator

    def truth(self, overall: float) -> AllocationProblem:
        p = overall * RELATIVE_RISK
        strata = Strata([{}] * len(p), SHARE, p, p, p)
        return build_problem(strata, self.config.design, self.config.assays["a"], 0.95)

    def fixed(self, size: int, overall: float) -> Allocation:
        """Pools in proportion to population; with retests, as many as the budget truly covers."""
        sizes = np.full(len(SHARE), float(size))
        cost = self.truth(overall).pool_cost(sizes, overall * RELATIVE_RISK) @ SHARE
        return Allocation(sizes, np.round(SHARE * DESIGN["budget"] / cost))

    def draw(self, design: Allocation, prevalence: np.ndarray) -> pd.DataFrame:
        """The pattern table of one round, with a stratum for each element of the design."""
        assay = Assay.from_config(self.config.assays["a"])
        stratum = np.repeat(np.arange(len(prevalence)), design.pools.astype(int))
        size = design.size.astype(int)[stratum]
        cases = self.rng.binomial(size, prevalence[stratum])
        positive = self.rng.random(len(size)) < assay.positive_given(size, cases)
        found = self.rng.binomial(cases, assay.sensitivity)
        found += self.rng.binomial(size - cases, 1 - assay.specificity)
        found = np.where(positive & (size > 1) & self.config.design.retests, found, -1)
        counts = pd.DataFrame(dict(enumerate([stratum, size, positive, found]))).value_counts()
        rows = [(f'["{s}"]', _tree(*outcome), n) for (s, *outcome), n in counts.items()]
        patterns = pd.DataFrame(rows, columns=["stratum", "tree", "pools"])
        return patterns.assign(cluster=None, weight=None, weight_squares=None)

    def redraw(self, designs: list[Allocation], overall: float) -> Iterator[pd.DataFrame]:
        """Fresh draws of each design, many side by side as the strata of one pattern table."""
        for start in range(0, len(designs), 20):
            batch = designs[start : start + 20] * DRAWS_PER_DESIGN
            joined = Allocation(*np.concatenate(batch, axis=1))
            yield self.draw(joined, np.tile(overall * RELATIVE_RISK, len(batch)))

    def squared_error(self, designs: list[Allocation], overall: float) -> float:
        errors = []
        for patterns in self.redraw(designs, overall):
            estimator = round_estimator("r", patterns, self.config, None)
            strata = estimator.estimates.unclipped[1:].reshape(-1, len(SHARE))
            errors.append(np.clip(strata @ SHARE, 0, 1) - overall)
        return float(np.mean(np.concatenate(errors) ** 2))

    def stratum_width(self, designs: list[Allocation], overall: float) -> float:
        """A rare interval with no upper limit weighs heavily in this mean: it needs many draws."""
        tables = [estimate_round("r", p, self.config)[0] for p in self.redraw(designs, overall)]
        return pd.concat(tables).query("scope == 'stratum'").eval("upper - lower").mean()


def _tree(size: int, positive: bool, found: int) -> str:
    counts = enumerate((size - found, found) if found >= 0 else ())
    retests = ",".join(f'[{n},[1,"a",{result},[],[]]]' for result, n in counts if n)
    return f'[{size},"a",{int(positive)},[{retests}],[]]'


def follow_recommendations(survey: Survey, path: np.ndarray) -> list[dict]:
    """One run of the loop. Its first round uses pools of 5, and is not scored."""
    config, records = survey.config, []
    patterns = survey.draw(survey.fixed(5, path[0]), path[0] * RELATIVE_RISK)
    first = analyse_round("r", patterns, config, POPULATION)
    table = first.table
    for number, overall in enumerate(path[1:], start=2):
        plan = plan_round(table, first.summary, config, POPULATION)
        design = Allocation(*plan.table[["pool_size", "pools"]].to_numpy(float).T)
        truth, p = survey.truth(overall), overall * RELATIVE_RISK
        table, _ = estimate_round("r", survey.draw(design, p), config, POPULATION, bias=True)
        records.append(
            {
                "round": number,
                "design": design,
                "size": design.size @ design.pools / design.pools.sum(),
                "cost": truth.pool_cost(design.size, p) @ design.pools / DESIGN["budget"],
                "width": table["upper"][0] - table["lower"][0],
                "printed": plan.detail.expected_width,
                "predicted": float(overall_width(truth, design, p)),
                "stratum_predicted": stratum_widths(truth, design, p).mean(),
            }
        )
    return records


def study(survey: Survey, replicates: int, path: np.ndarray = PATH) -> pd.DataFrame:
    """One row a round. Errors are root mean squared; widths are predicted over simulated."""
    runs = [follow_recommendations(survey, path) for _ in track(range(replicates), "Replicates")]
    rows = []
    for number, records in pd.DataFrame([r for run in runs for r in run]).groupby("round"):
        overall, mean = path[number - 1], records.drop(columns="design").mean()
        designs = list(records["design"])
        errors = {"Recommended": survey.squared_error(designs, overall)}
        for name, size in FIXED.items():
            # Retests make the plan's cost miss the budget; the others get what it really cost.
            sizes, pools = survey.fixed(size, overall)
            design = Allocation(sizes, np.round(pools * mean["cost"]))
            errors[name] = survey.squared_error([design] * replicates, overall)
        rows.append(
            {
                "Round": number,
                "Prevalence, %": 100 * overall,
                "Mean size": mean["size"],
                "Cost ÷ budget": mean["cost"],
                **{name: 100 * error**0.5 for name, error in errors.items()},
                "Overall width": mean["predicted"] / mean["width"],
                "Stratum width": mean["stratum_predicted"] / survey.stratum_width(designs, overall),
                "Printed width": mean["printed"] / mean["width"],
            }
        )
    return pd.DataFrame(rows)


def make_survey(
    se: float | str, sp: float | str, retests: bool, seed: int, criterion: str | None = None
) -> Survey:
    settings = {
        "strata": ["region"],
        "assays": {"a": {"sensitivity": se, "specificity": sp}},
        "design": DESIGN | {"retests": retests, "criterion": criterion},
    }
    return Survey(parse_config(settings), np.random.default_rng(seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--criterion", choices=["variance", "minimax", "regret", "mse"])
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for title, settings in SURVEYS.items():
        table = study(make_survey(*settings, options.seed, options.criterion), options.replicates)
        print(f"\n{title}\n\n| {' | '.join(table)} |\n{'|---' * table.shape[1]}|")
        for number, prevalence, size, *others in table.itertuples(index=False):
            cells = " | ".join(f"{value:.2f}" for value in others)
            print(f"| {number} | {prevalence:g} | {size:.0f} | {cells} |")
        ratios = np.exp(np.log(table[list(FIXED)].div(table["Recommended"], axis=0)).mean())
        summary = "; ".join(f"{name.lower()} {ratio:.2f}" for name, ratio in ratios.items())
        print(f"\nError over the recommendation's, geometric mean of the rounds: {summary}.")


if __name__ == "__main__":
    main()

"""The multilevel model on two public surveys, as Markdown tables.

python scripts/studies/multilevel_real.py FOLDER, which holds belgium/ and kenya/ (docs/recipes.md).
"""

import argparse
from pathlib import Path

import pandas as pd

from seropool.config import parse_config
from seropool.estimate.round import estimate_round
from seropool.multilevel.round import fit_multilevel
from seropool.store.in_memory import load_files

BELGIUM = {
    "input": {
        "columns": {"round": "collection_round", "result": "igg_cat"},
        "constants": {"pool_size": 1},
        "results": {"negative": ["LoD", "borderline"]},
    },
    "strata": ["province", "age_cat", "sex"],
    "population": {"file": "strataprops_clean.csv"},
    "assays": {"elisa": {"sensitivity": "154/181", "specificity": "322/326"}},
}


def belgium(folder: Path, prior: float | None, rounds: list[str] | None = None):
    """Each round's fit, with the published model-based estimate."""
    config = parse_config(BELGIUM | {"multilevel": {"prior_prevalence": prior}})
    survey = load_files([folder / "serology.csv"], config, folder)
    published = pd.read_csv(folder / "reference_ests.csv").set_index(["method", "cr"])["mean"]
    for label in rounds or survey.rounds:
        fit = fit_multilevel(label, survey.patterns(label), config, survey.population, threads=2)
        yield fit, published["srgm", int(label)]


def kenya(folder: Path, retests: bool):
    """The model's fit by education level, and the joint likelihood's table."""
    columns = {"pool_id": "gnum", "pool_result": "groupres", "education": "EDUC.", "date": None}
    config = parse_config(
        {
            "input": {"columns": columns | ({"result": "HIV"} if retests else {})},
            "strata": ["education"],
            "assays": {"elisa": {"sensitivity": 1, "specificity": 1}},
            "multilevel": {},
        }
    )
    patterns = load_files([folder / "hivsurv.csv"], config).patterns("all")
    fit = fit_multilevel("all", patterns, config, threads=2)
    return fit, estimate_round("all", patterns, config, None)[0]


def percent(row) -> str:
    return f"{100 * row.estimate:.2f} ({100 * row.lower:.2f}–{100 * row.upper:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--prior", type=float, help="Belgium's prior_prevalence; default uniform")
    arguments = parser.parse_args()
    folder = arguments.folder
    print("| Round | Model | `srgm` | Difference | Attempts | R-hat | Least ESS | Divergences |")
    for fit, published in belgium(folder / "belgium", arguments.prior):
        overall, checks = fit.summary.overall, fit.summary.diagnostics
        print(
            f"| {fit.summary.round} | {percent(overall)} | {100 * published:.2f} "
            f"| {100 * (overall.estimate - published):+.2f} | {checks.attempts} "
            f"| {checks.max_r_hat:.3f} | {min(checks.min_ess_bulk, checks.min_ess_tail):.0f} "
            f"| {checks.divergences} |",
            flush=True,
        )
    print("\n| Results used | Education | Specimens | Model | Joint likelihood | Converged |")
    for retests in (True, False):
        fit, joint = kenya(folder / "kenya", retests)
        rows = fit.table.fillna({"education": "all"}).itertuples()
        for row, direct in zip(rows, joint.itertuples(), strict=True):
            print(
                f"| {'pools and women' if retests else 'pools'} | {row.education} "
                f"| {row.specimens} | {percent(row)} | {percent(direct)} "
                f"| {fit.summary.converged} |"
            )


if __name__ == "__main__":
    main()

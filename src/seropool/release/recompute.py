"""Recomputing a round from the raw files in an unpacked bundle, by the workflow's own steps."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from seropool.common.csv_io import read_csv
from seropool.common.files import write_text
from seropool.config import Config
from seropool.pipeline import round_outputs
from seropool.release.compare import Figure, json_figures, table_figures
from seropool.results.bundle import Release
from seropool.results.quality import RoundQuality
from seropool.results.tables import COUNTS, FIGURES, read_result_table
from seropool.store.exports import write_parquet
from seropool.store.extract import recompute_round

RECORD = "record/round"
RECORD_BEFORE = "record/previous-round"
POPULATION = "record/population"

# A refit on other hardware follows another chain. These shares of the interval's width are over
# four standard errors of the difference between two fits that have 400 effective draws each.
_MONTE_CARLO = {"estimate": 0.1, "mad": 0.1, "lower": 0.3, "upper": 0.3}


def recompute(root: Path, release: Release, config: Config, target: Path, refit: bool) -> None:
    """Write to `target` what `root/results` should hold."""
    before = None
    if release.previous_round is not None:
        before = target / "before"
        _analyse(root, RECORD_BEFORE, release.previous_round, config, before)
    patterns, population = _analyse(root, RECORD, release.round, config, target)
    round_outputs.write_change(before, target)
    if refit:
        from seropool.multilevel.round import write_multilevel

        write_multilevel(release.round, patterns, population, config, target, 1)


def _analyse(
    root: Path, record: str, label: str, config: Config, target: Path
) -> tuple[Path, Path | None]:
    table = next((root / POPULATION).glob("*"), None) if config.population else None
    patterns, population, account = recompute_round(root / record, config, table)
    inputs = target / "inputs"
    inputs.mkdir(parents=True)
    write_parquet(patterns, inputs / "patterns.parquet")
    population_path = None
    if population is not None:
        write_parquet(population, population_path := inputs / "population.parquet")
    write_text(
        inputs / "quality.json", RoundQuality(round=label, account=account).model_dump_json()
    )
    round_outputs.write_analysis(
        label, inputs / "patterns.parquet", inputs / "quality.json", population_path, config, target
    )
    return inputs / "patterns.parquet", population_path


def figures(root: Path, release: Release, config: Config, recomputed: Path) -> Iterator[Figure]:
    """Pair every released figure with its recomputed value."""
    strata = list(config.strata)

    def tables(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        released = read_result_table(root / "results" / name, strata)
        return released, read_result_table(recomputed / name, strata)

    for name in ("prevalence.csv", "change.csv", "design.csv"):
        yield from table_figures(f"results/{name}", *tables(name), strata)
    for name in ("analysis.json", "design.json"):
        yield from json_figures(f"results/{name}", root / "results" / name, recomputed / name)
    quality = json_figures(
        "results/quality.json", *(d / "quality.json" for d in (root / "results", recomputed))
    )
    yield from (figure for figure in quality if figure.place.startswith("account."))
    grids = [
        read_csv(d / "bias_grid.csv").reset_index(names="point")
        for d in (root / "results", recomputed)
    ]
    yield from table_figures("results/bias_grid.csv", grids[0], grids[1], ["point"])
    patterns = [pd.read_parquet(d / "patterns.parquet") for d in (root / "results", recomputed)]
    keys = ["stratum", "cluster", "tree"]
    yield from table_figures("results/patterns.parquet", patterns[0], patterns[1], keys)
    if (recomputed / "multilevel.csv").exists():
        released, refitted = tables("multilevel.csv")
        width = released["upper"] - released["lower"]
        error = pd.DataFrame({name: share * width for name, share in _MONTE_CARLO.items()})
        released = released.drop(columns="flags")
        yield from table_figures("results/multilevel.csv", released, refitted, strata, error)

    published = read_result_table(root / release.published_table, strata)
    truth = tables("prevalence.csv")[1]
    step = published.reindex(columns=["rounded_to"])["rounded_to"]
    rounding = pd.DataFrame(dict.fromkeys(FIGURES, step))
    shown = published[[*strata, *COUNTS, *FIGURES]]
    for figure in table_figures(release.published_table, shown, truth, strata, rounding):
        if figure.released is not None or config.report.suppress_below is None:
            yield figure

"""Recomputing a round from the raw files in an unpacked bundle, by the workflow's own steps."""

import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from seropool.common.csv_io import read_csv
from seropool.common.files import write_text
from seropool.config import Config
from seropool.pipeline import round_outputs
from seropool.pipeline.questions import write_trend
from seropool.release.compare import Figure, json_figures, table_figures
from seropool.release.consistency import published_figures
from seropool.release.questions import EARLIER_TERMS, answer_figures
from seropool.release.shared_figures import shared_cells
from seropool.results.bundle import Release, target_prefix
from seropool.results.quality import RoundQuality
from seropool.results.tables import COUNTS, FIGURES, read_result_table, row_keys
from seropool.store.exports import write_parquet
from seropool.store.extract import recompute_round

RECORD = "record/round"
RECORD_BEFORE = "record/previous-round"
POPULATION = "record/population"

# A refit on other hardware follows another chain. These shares of the interval's width are over
# four standard errors of the difference between two fits that have 400 effective draws each.
_MONTE_CARLO = {"estimate": 0.1, "mad": 0.1, "lower": 0.3, "upper": 0.3}
_PATTERN_KEYS = ["stratum", "cluster", "tree"]
_PATTERN_SUMS = ["pools", "weight", "weight_squares", "weight_spread"]


def recompute(
    root: Path, release: Release, survey: Config, target: str, out: Path, refit: bool
) -> None:
    """Write to `out` what a target's `results/` should hold. `survey` has all the targets."""
    config, before = survey.for_target(target), None
    if (earlier := release.previous_round) is not None:
        before = _analyse(root, RECORD_BEFORE, earlier, survey, target, out / "before")
    # The rounds that the plan also rests on are in the bundle as counts, not as lab files.
    counts = root / target_prefix(target) / "results" / round_outputs.HISTORY
    history = pd.read_parquet(counts) if counts.exists() else None
    files = _analyse(root, RECORD, release.round, survey, target, out, history)
    round_outputs.write_change(before, files, config)
    write_trend(sorted((root / target_prefix(target) / EARLIER_TERMS).glob("*")), out, config)
    if refit:
        from seropool.multilevel.round import write_multilevel

        write_multilevel(release.round, files.patterns, files.population, config, out, 1)


def _analyse(
    root: Path,
    record: str,
    label: str,
    survey: Config,
    target: str,
    out: Path,
    history: pd.DataFrame | None = None,
) -> round_outputs.RoundFiles:
    config = survey.for_target(target)
    tables = sorted((root / POPULATION).glob("*")) if config.population else None
    patterns, population, account = recompute_round(root / record, survey, tables, target)
    inputs = out / "inputs"
    inputs.mkdir(parents=True)
    write_parquet(patterns, inputs / "patterns.parquet")
    population_path = None
    if population is not None:
        write_parquet(population, population_path := inputs / "population.parquet")
    write_text(
        inputs / "quality.json", RoundQuality(round=label, account=account).model_dump_json()
    )
    round_outputs.write_analysis(
        label,
        inputs / "patterns.parquet",
        inputs / "quality.json",
        population_path,
        config,
        out,
        history,
    )
    return round_outputs.RoundFiles(out, inputs / "patterns.parquet", population_path)


def table_pairs(root: Path, config: Config, recomputed: Path) -> Iterator[Figure]:
    """Pair each value of the prevalence, change and multilevel tables with its recomputed one."""
    strata = list(config.strata)
    for name in ("prevalence.csv", "change.csv"):
        yield from table_figures(
            f"results/{name}", *_tables(root, recomputed, name, strata), strata
        )
    if (recomputed / "multilevel.csv").exists():
        released, refitted = _tables(root, recomputed, "multilevel.csv", strata)
        width = released["upper"] - released["lower"]
        error = pd.DataFrame({name: share * width for name, share in _MONTE_CARLO.items()})
        released = released.drop(columns="flags")
        yield from table_figures("results/multilevel.csv", released, refitted, strata, error)


def figures(root: Path, release: Release, config: Config, recomputed: Path) -> Iterator[Figure]:
    """Pair every released figure with its recomputed value."""
    strata = list(config.strata)
    yield from table_pairs(root, config, recomputed)
    yield from answer_figures(root, release, config, recomputed)
    plans = _tables(root, recomputed, "design.csv", strata)
    yield from table_figures("results/design.csv", *plans, strata)
    for name in ("analysis.json", "design.json"):
        yield from json_figures(f"results/{name}", root / "results" / name, recomputed / name)
    yield from _counts(root, recomputed)
    if config.regression:
        yield from _regression(root, release, recomputed)
    grids = [
        read_csv(d / "bias_grid.csv").reset_index(names="point")
        for d in (root / "results", recomputed)
    ]
    yield from table_figures("results/bias_grid.csv", grids[0], grids[1], ["point"])
    published = read_result_table(root / release.published_table, strata)
    truth = read_result_table(recomputed / "prevalence.csv", strata)
    shown = published.filter([*strata, *COUNTS, *FIGURES, "rounded_to"])
    yield from published_figures(release.published_table, shown, truth, config)


def lasting_figures(
    root: Path, release: Release, config: Config, recomputed: Path
) -> Iterator[Figure]:
    """Pair the counts and figures that must recompute even though an earlier method made them."""
    strata = list(config.strata)
    yield from _counts(root, recomputed)
    released, now = _tables(root, recomputed, "prevalence.csv", strata)
    shared = shared_cells(recomputed, released, config)
    for figure in table_figures("results/prevalence.csv", released, now, strata):
        if figure.cell is None or figure.cell in shared:
            yield figure
    if release.previous_round is None:
        return
    # A change is the released estimate less the earlier round's, where that one is known.
    before = read_result_table(recomputed / "before/prevalence.csv", strata)
    shared = shared_cells(recomputed / "before", None, config)
    earlier = dict(zip(row_keys(before, strata), before["estimate"], strict=True))
    keys = row_keys(released, strata)
    differences = released.assign(
        change=released["estimate"].astype(float) - [earlier.get(key, math.nan) for key in keys]
    )[[key in earlier for key in keys]]
    change = read_result_table(root / "results/change.csv", strata)[[*strata, "change"]]
    for figure in table_figures("results/change.csv", change, differences, strata):
        if figure.cell and figure.cell[1] == "change" and (figure.cell[0], "estimate") in shared:
            yield figure


def _tables(
    root: Path, recomputed: Path, name: str, strata: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    released = read_result_table(root / "results" / name, strata)
    return released, read_result_table(recomputed / name, strata)


def _regression(root: Path, release: Release, recomputed: Path) -> Iterator[Figure]:
    """The table and its summary, and the published copy unless suppression withheld it."""
    now = read_result_table(recomputed / "regression.csv")
    published = Path(release.published_table).with_name("regression.csv").as_posix()
    for name in ("results/regression.csv", *([published] if (root / published).exists() else [])):
        yield from table_figures(name, read_result_table(root / name), now, ["term", "level"])
    name = "regression.json"
    yield from json_figures(f"results/{name}", root / "results" / name, recomputed / name)


def _counts(root: Path, recomputed: Path) -> Iterator[Figure]:
    """The account of rows, and the patterns, summed over any columns that are newer than they."""
    folders = root / "results", recomputed
    quality = json_figures("results/quality.json", *(d / "quality.json" for d in folders))
    yield from (figure for figure in quality if figure.place.startswith("account."))
    released, now = (pd.read_parquet(d / "patterns.parquet") for d in folders)
    further = [name for name in released if name not in (*_PATTERN_KEYS, *_PATTERN_SUMS)]
    keys = [*_PATTERN_KEYS, *map(str, further)]
    sums = [name for name in _PATTERN_SUMS if name in released]
    released, now = (
        table.groupby(keys, dropna=False)[sums].sum(min_count=1).reset_index()
        for table in (released, now)
    )
    yield from table_figures("results/patterns.parquet", released, now, keys)

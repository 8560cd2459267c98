"""The result files of a round. The workflow and `seropool verify` both write them through here."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from seropool.common.csv_io import read_csv, write_csv
from seropool.common.files import replacing, write_text
from seropool.config import Config
from seropool.pipeline.questions import TREND, write_answers
from seropool.results.analysis import RoundSummary
from seropool.results.members import is_of_members
from seropool.results.people import PEOPLE
from seropool.results.quality import RoundQuality, naming_discordant_pool
from seropool.results.tables import read_joined, read_result_table, stack_targets

HISTORY = "history.parquet"
COMBINED = (
    *("prevalence.csv", "design.csv", "change.csv", "multilevel.csv", "regression.csv"),
    *("comparisons.csv", "threshold.csv"),
)


def write_analysis(
    label: str,
    patterns_path: Path,
    quality_path: Path,
    population_path: Path | None,
    config: Config,
    out_dir: Path,
    earlier: pd.DataFrame | None = None,
) -> None:
    """Estimate, bound the bias and plan the next round. `earlier` is from `earlier_patterns`."""
    from seropool.design.next_round import plan_round
    from seropool.estimate.round import analyse_round

    population = pd.read_parquet(population_path) if population_path else None
    patterns = pd.read_parquet(patterns_path)
    with naming_discordant_pool(RoundQuality.model_validate_json(quality_path.read_bytes())):
        found = analyse_round(label, patterns, config, population)
    history = {}
    if earlier is not None:
        history = {str(name): rows for name, rows in earlier.groupby("round", sort=False)}
        with replacing(out_dir / HISTORY) as partial:
            earlier.to_parquet(partial, index=False)
    plan = plan_round(found.table, found.summary, history | {label: patterns}, config, population)
    with replacing(out_dir / "patterns.parquet") as partial:
        pq.write_table(_without_people(patterns_path), partial)
    with replacing(out_dir / "quality.json") as partial:
        shutil.copyfile(quality_path, partial)
    with replacing(out_dir / "components.parquet") as partial:
        found.components.to_parquet(partial, index=False)
    write_csv(found.table, out_dir / "prevalence.csv")
    write_csv(found.grid, out_dir / "bias_grid.csv")
    write_csv(plan.table, out_dir / "design.csv")
    found.summary.cautions += write_answers(found.table, patterns, config, population, out_dir)
    write_text(out_dir / "analysis.json", found.summary.model_dump_json(indent=1) + "\n")
    write_text(out_dir / "design.json", plan.detail.model_dump_json(indent=1) + "\n")
    if config.regression:
        from seropool.regression.round import regress_round

        fit = regress_round(label, pq.read_table(patterns_path), config, population, bias=True)
        write_csv(fit.table, out_dir / "regression.csv")
        write_text(out_dir / "regression.json", fit.summary.model_dump_json(indent=1) + "\n")


def earlier_patterns(paths: Mapping[str, Path]) -> pd.DataFrame | None:
    """Join the pattern tables of the rounds before, by label and in order, for the plan."""
    tables = [
        _without_people(path).to_pandas().assign(round=label) for label, path in paths.items()
    ]
    return pd.concat(tables, ignore_index=True) if tables else None


def _without_people(patterns: Path) -> pa.Table:
    """The lists of people and of members give individual results, and stay in the store."""
    with pq.ParquetFile(patterns) as file:
        names = file.schema_arrow.names
        shared = [name for name in names if name not in PEOPLE.names and not is_of_members(name)]
        return file.read(shared, use_threads=False)


class RoundFiles(NamedTuple):
    """A round's folder of results, and the store's exports that they were made from."""

    results: Path
    patterns: Path
    population: Path | None


def write_change(previous: RoundFiles | None, current: RoundFiles, config: Config) -> None:
    """Compare a round with the one before; the first round gets only a header."""
    from seropool.estimate.change.table import RoundData, compare_rounds

    def data(files: RoundFiles) -> RoundData:
        population = pd.read_parquet(files.population) if files.population else None
        return RoundData(pd.read_parquet(files.patterns), population)

    after = pd.read_parquet(current.results / "components.parquet")
    before = pd.read_parquet(previous.results / "components.parquet") if previous else after[:0]
    change = compare_rounds(
        before, after, config, lambda: (data(previous or current), data(current))
    )
    write_csv(change, current.results / "change.csv")


def combine(round_dirs: Mapping[str, Sequence[Path]], results_dir: Path) -> None:
    """Check every result table against its model, and join those of each target's rounds in order.

    This job runs once a survey, after all the others and before anything is published. So checking
    here covers every round, and pays for importing pandera only once.
    """
    from seropool.results.schemas import MODELS, validate_table

    first = next(iter(round_dirs.values()))[0]
    strata = RoundSummary.model_validate_json((first / "analysis.json").read_bytes()).strata
    for name in MODELS:
        read, joined = read_result_table if name in (*COMBINED, TREND) else read_csv, {}
        for target, folders in round_dirs.items():
            if paths := [folder / name for folder in folders if (folder / name).exists()]:
                rows = read_joined(paths, read)
                validate_table(name, rows, strata)
                joined[target] = rows
        if not joined:
            (results_dir / name).unlink(missing_ok=True)
        elif name in COMBINED:
            write_csv(stack_targets(joined), results_dir / name)

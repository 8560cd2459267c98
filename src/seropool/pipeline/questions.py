"""The files that `compare` and `threshold` ask for. The workflow and `verify` both write them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from seropool.common.csv_io import write_csv
from seropool.common.files import replacing
from seropool.config import Config
from seropool.results.analysis import RoundWarning
from seropool.results.flags import PAIRED
from seropool.results.tables import read_result_table, stack_targets

TREND, TREND_TERMS = "trend.csv", "trend_terms.parquet"


def write_answers(
    table: pd.DataFrame,
    patterns: pd.DataFrame,
    config: Config,
    population: pd.DataFrame | None,
    out_dir: Path,
) -> list[RoundWarning]:
    """Write a round's comparisons and verdicts, from its prevalence table, and give any warning."""
    from seropool.estimate.sample import Sample

    label, warnings = table["round"].iloc[0], list[RoundWarning]()
    if config.threshold:
        from seropool.estimate.threshold.table import threshold_table

        verdicts = threshold_table(table, Sample.from_patterns(patterns), config, population)
        write_csv(verdicts, out_dir / "threshold.csv")
    if config.compare is not None:
        from seropool.estimate.compare.independent import IndependentEstimator
        from seropool.estimate.compare.table import comparison_table, reference_warnings
        from seropool.estimate.compare.trend_terms import trend_terms

        estimator = IndependentEstimator(Sample.from_patterns(patterns), config, population)
        with replacing(out_dir / TREND_TERMS) as partial:
            trend_terms(label, estimator, table).to_parquet(partial, index=False)
        if config.compare:
            comparisons = comparison_table(label, estimator, config.compare)
            write_csv(comparisons, out_dir / "comparisons.csv")
            warnings += reference_warnings(comparisons)
    return warnings


def trend_of(earlier: Sequence[Path], round_dir: Path, config: Config) -> pd.DataFrame | None:
    """Fit the trend up to a round whose change is written. `earlier` are files of trend terms."""
    if config.compare is None:
        return None
    from seropool.estimate.compare.trend import trend_table

    tables = [pq.ParquetFile(path).read() for path in (*earlier, round_dir / TREND_TERMS)]
    terms = pa.concat_tables(tables, promote_options="default").to_pandas()
    change = read_result_table(round_dir / "change.csv", config.strata)
    paired = bool(len(change)) and PAIRED.code in change["flags"].iloc[0]
    return trend_table(terms, terms["round"].unique().tolist(), config, paired)


def write_trend(earlier: Sequence[Path], round_dir: Path, config: Config) -> None:
    """Write `trend_of` into the round's folder, if the config asks for it."""
    if (trend := trend_of(earlier, round_dir, config)) is not None:
        write_csv(trend, round_dir / TREND)


def write_series_trends(
    round_dirs: Mapping[str, Sequence[Path]], config: Config, results_dir: Path
) -> dict[str, pd.DataFrame]:
    """Fit each target's trend across all its rounds, and write them as one table."""
    from seropool.results.schemas import validate_table

    trends = {}
    for target, (*earlier, last) in round_dirs.items():
        terms = [each / TREND_TERMS for each in earlier]
        if (trend := trend_of(terms, last, config.for_target(target))) is not None:
            validate_table(TREND, trend, ())
            trends[target] = trend
    if trends:
        write_csv(stack_targets(trends), results_dir / TREND)
    return trends

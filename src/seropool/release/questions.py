"""Verifying a bundle's comparisons, trend and threshold verdicts."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from seropool.config import Config
from seropool.disclosure.suppress import load_publishable
from seropool.pipeline.questions import TREND
from seropool.release.compare import Figure, table_figures
from seropool.results.bundle import Release
from seropool.results.tables import read_result_table

EARLIER_TERMS = "record/trend"
"""The trend's earlier rounds are in a bundle as working figures, not as lab files."""


def answer_figures(
    root: Path, release: Release, config: Config, recomputed: Path
) -> Iterator[Figure]:
    """Pair each value with its recomputed one, and each published one with what `results/` give."""
    by_level = ["column", "level"]
    keys = {
        **({"comparisons": by_level} if config.compare else {}),
        **({"trend": by_level} if config.compare is not None else {}),
        **({"threshold": list(config.strata)} if config.threshold else {}),
    }
    if not keys:
        return
    results = root / "results"
    trend = read_result_table(results / TREND) if "trend" in keys else None
    (publishable,) = load_publishable([results], config, trend)
    for name, key in keys.items():
        file = f"{name}.csv"
        released, now = (read_result_table(folder / file) for folder in (results, recomputed))
        yield from table_figures(f"results/{file}", released, now, key)
        expected: pd.DataFrame = getattr(publishable, name)
        copy = Path(release.published_table).with_name(file)
        if len(expected):
            yield from table_figures(copy.as_posix(), read_result_table(root / copy), expected, key)

"""The earlier rounds on a round's page. One process that writes many pages reads each once."""

import json
from functools import lru_cache
from pathlib import Path

from seropool.config import Config
from seropool.config.report import EARLIER_ROUNDS_ON_A_PAGE
from seropool.disclosure.series import DateSpan, date_span
from seropool.disclosure.suppress import publishable_prevalence
from seropool.report.charts.trend import TrendRound, trend_rounds


def earlier_round(directory: Path, config: Config) -> TrendRound:
    """Read what may be published of a round's part in the trend."""
    quality = json.loads((directory / "quality.json").read_bytes())
    threshold = config.report.suppress_below
    return _parsed(
        (directory / "prevalence.csv").read_bytes(),
        (directory / "analysis.json").read_bytes() if threshold else b"",
        date_span(quality.get("first_date"), quality.get("last_date")),
        tuple(config.strata),
        threshold,
    )


# Keyed by content, so that a file which changes is never served from memory.
@lru_cache(maxsize=2 * EARLIER_ROUNDS_ON_A_PAGE)
def _parsed(
    table: bytes, summary: bytes, dates: DateSpan, strata: tuple[str, ...], threshold: int | None
) -> TrendRound:
    prevalence = publishable_prevalence(table, summary, strata, threshold)
    return trend_rounds(prevalence, list(strata), [dates])[0]

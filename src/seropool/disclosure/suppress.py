"""Small-count suppression: what may be published of a round's results.

`complements` chooses the rows to hide, `rows` blanks them and rounds the others, and `details`
takes out whatever else would give a hidden count away. docs/suppression.md has the guarantee.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from seropool.config import Config
from seropool.disclosure import details, questions, rows
from seropool.disclosure.publishable import PublishableSummary, RoundResults, Suppression
from seropool.results.flags import SUPPRESSED
from seropool.results.tables import read_result_table


def load_publishable(
    round_dirs: Sequence[Path], config: Config, trend: pd.DataFrame | None = None
) -> list[RoundResults]:
    """Load rounds, suppressed if the config says so.

    A round's change is then shown only if the round before it is among them. A `trend` goes
    with the last round.
    """
    rounds = [RoundResults.load(directory, config) for directory in round_dirs]
    if trend is not None:
        rounds[-1] = replace(rounds[-1], trend=trend)
    threshold = config.report.suppress_below
    if threshold is None:
        return rounds
    published: list[RoundResults] = []
    for results in rounds:
        published.append(suppress(results, threshold, published[-1] if published else None))
    return published


def publishable_prevalence(
    table: bytes, summary: bytes, strata: Sequence[str], threshold: int | None
) -> pd.DataFrame:
    """Give the table that `load_publishable` does, from prevalence.csv and analysis.json alone."""
    full = read_result_table(table, strata)
    if threshold is None:
        return full
    return rows.suppress_prevalence(
        full, PublishableSummary.model_validate_json(summary), threshold
    )


def suppress(
    results: RoundResults, threshold: int, previous: RoundResults | None = None
) -> RoundResults:
    """Hide every count under `threshold`, and all that it could be worked out from.

    `previous` is the round before, already suppressed. Without it no change is shown.
    """
    table = rows.suppress_prevalence(results.prevalence, results.summary, threshold)
    before = previous.prevalence if previous else None
    hidden_rows = int((table["flags"] == SUPPRESSED.code).sum())
    shown = replace(
        results,
        prevalence=table,
        change=rows.suppress_change(results.change, table, before, results.strata),
    )
    shown = questions.suppress_answers(shown, threshold)
    if hidden_rows:
        shown = details.without_what_follows_from_hidden_rows(shown)
    shown = details.without_small_counts(shown, threshold)
    withheld = details.withheld_parts(results, shown)
    note = _note(threshold, hidden_rows)
    return replace(shown, suppression=Suppression(threshold, hidden_rows, withheld, note))


def _note(threshold: int, hidden_rows: int) -> str:
    note = f"To protect participants, counts under {threshold} are not shown."
    if hidden_rows:
        note += (
            " Rows with such a count are suppressed, and so are some others from which it could be"
            " worked out. For the same reason figures are rounded, limits outwards."
        )
    return note

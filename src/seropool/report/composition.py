"""The sample beside the population, for each strata column."""

from collections import Counter
from typing import NamedTuple

from seropool.common.folder import natural_key
from seropool.common.formatting import known
from seropool.disclosure.publishable import RoundResults
from seropool.report.rows import keyed_rows


class LevelShares(NamedTuple):
    """None is a figure that is suppressed, or that the survey does not have."""

    label: str
    specimens: int | None
    of_sample: float | None
    weighted: float | None
    of_population: float | None


def composition(results: RoundResults) -> dict[str, list[LevelShares]]:
    """List each column's levels, sampled or not. Empty unless there are strata and weights.

    Counts come from the publishable table alone, so a suppressed one stays out.
    """
    weighting, strata = results.summary.weighting, results.strata
    if not strata or not weighting.applies:
        return {}
    rows = keyed_rows(results.prevalence, strata)
    total = rows[0][1].specimens
    cells = [key for key, figures in rows if figures.scope == "stratum"]
    columns = {}
    for place, column in enumerate(strata):
        specimens = {
            label: figures.specimens
            for key, figures in rows
            if (label := key[place]) is not None and key.count(None) == len(key) - 1
        }
        weighted: Counter[str | None] = Counter()
        for key, share in zip(cells, weighting.shares, strict=False):  # none, under suppression
            weighted[key[place]] += share  # type: ignore[assignment]
        population = weighting.population.get(column)
        columns[column] = [
            LevelShares(
                label,
                count if known(count := specimens.get(label, 0)) else None,
                count / total if known(count) and known(total) else None,
                weighted[label] if weighted else None,
                population.get(label, 0.0) if population else None,
            )
            for label in sorted({*specimens, *(population or ())}, key=natural_key)
        ]
    return columns

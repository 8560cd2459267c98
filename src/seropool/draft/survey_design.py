"""Guessing rounds, weights, clusters and strata."""

from collections import Counter
from collections.abc import Sequence
from math import prod

from seropool.common.labels import header_key
from seropool.config.root import RESERVED_NAMES
from seropool.draft.header_words import Hint
from seropool.draft.layout import Reading, same_within
from seropool.draft.sample import SampledColumn, SampledFile
from seropool.draft.settings import Setting, name_for, question, quoted

_MAX_STRATA_COLUMNS = 2
_MIN_ROWS_A_STRATUM = 20
"""On average. Thinner strata say little, and are better chosen by the user."""
_STRATA = (Hint.SPECIES, Hint.PLACE, Hint.AGE, Hint.SEX)


def guess_round(reading: Reading, columns: Sequence[SampledColumn]) -> None:
    """Take rounds from a column of rounds, of years, or else of dates in several years."""
    for hint in (Hint.ROUND, Hint.YEAR):
        found = [c for c in reading.free(columns, hint) if Hint.AGE not in c.hints and c.complete]
        if found:
            reading.read("round", found[0], "each value gets estimates and a report of its own")
            return
    dates = [c for c in reading.free(columns, Hint.DATE) if len(c.years) > 1 and c.complete]
    if dates and "pool_result" in reading.roles:
        dates = [c for c in dates if same_within(reading.roles["pool_id"], c)]
    if dates:
        reading.read("date", dates[0], "when the specimen was collected")
        reason = "or quarter, month, week or mmwr_week. Without this line, all is one round"
        reading.settings.append(Setting(("round_from_date",), "year", reason))


def guess_sampling(reading: Reading, columns: Sequence[SampledColumn]) -> list[SampledColumn]:
    """Find the weight and the cluster. Return the column, if any, that clusters were drawn in."""
    weights = [c for c in reading.free(columns, Hint.WEIGHT) if Hint.BODY not in c.hints]
    weights = [c for c in weights if c.numeric and min(c.numbers.values()) >= 0]
    if len(weights) == 1:
        reason = "how many people the row stands for. If it is a body weight, write null"
        reading.read("weight", weights[0], reason)
    elif weights:
        listed = ", ".join(quoted(c.header) for c in weights)
        text = f"Which is the sampling weight: {listed}? If none, write null"
        reading.settings.append(question(("columns", "weight"), text))
    clusters = [c for c in reading.free(columns, Hint.CLUSTER) if len(c.counts) > 1]
    if not clusters:
        return []
    reading.read("cluster", clusters[0], "the groups that were drawn first, such as villages")
    drawn_in = reading.free(columns, Hint.DESIGN_STRATUM)[:1]
    reading.used += drawn_in
    return drawn_in


def numbered_within(reading: Reading, files: Sequence[SampledFile]) -> SampledColumn | None:
    """Find the places in which clusters are numbered afresh: no village lies in two provinces."""
    cluster = reading.roles.get("cluster")
    beside = next((file.columns for file in files if cluster in file.columns), [])
    places = [c for c in beside if Hint.PLACE in c.hints and c is not cluster and c.complete]
    return next((c for c in places if cluster and _recur(cluster, c)), None)


def _recur(cluster: SampledColumn, place: SampledColumn) -> bool:
    """Whether most cluster ids are found in several places, and ids outnumber places."""
    places = Counter(label for label, _ in set(zip(cluster.cells, place.cells, strict=True)))
    shared = sum(count > 1 for count in places.values())
    return 2 * shared > len(places) > len(place.counts)


def likely_strata(reading: Reading, columns: Sequence[SampledColumn]) -> list[SampledColumn]:
    """Choose the few columns that a survey is most often reported by."""
    chosen: list[SampledColumn] = []
    rows = reading.sample.rows
    if tests := reading.roles.get("pools"):
        rows = int(sum(tests.numbers[text] * times for text, times in tests.counts.items()))
    rounds = len(reading.roles["round"].counts) if "round" in reading.roles else 1
    for hint in _STRATA:
        found = [c for c in reading.free(columns, hint) if _can_stratify(reading, c)]
        for column in found:
            strata = prod(len(c.counts) for c in (*chosen, column))
            if column not in chosen and strata * rounds * _MIN_ROWS_A_STRATUM <= rows:
                chosen.append(column)
                break
    return chosen[:_MAX_STRATA_COLUMNS]


def name_stratum(reading: Reading, column: SampledColumn) -> str:
    """Name a stratum after its header, and map the header if the name had to differ."""
    name = name_for(column.header)
    name += "_stratum" if name in RESERVED_NAMES else ""
    if header_key(name) != header_key(column.header) and name not in reading.roles:
        reading.read(name, column, "a stratum")
    reading.used.append(column)
    return name


def _can_stratify(reading: Reading, column: SampledColumn) -> bool:
    if not column.complete or len(column.counts) < 2:
        return False
    if Hint.AGE in column.hints and column.numeric:
        return False
    pools = reading.roles.get("pool_id")
    return not pools or column not in reading.sample.columns or same_within(pools, column)

"""Guessing what a file without results is: a register to join, or the population."""

from collections.abc import Sequence
from typing import NamedTuple

from seropool.common.labels import header_key, label_key
from seropool.draft.header_words import Hint
from seropool.draft.layout import Reading
from seropool.draft.sample import SampledColumn, SampledFile
from seropool.draft.settings import Setting, name_for, question
from seropool.draft.survey_design import name_stratum
from seropool.intake.census.age_ranges import parse_range

_ROUND_AGES = [0, 18, 40, 65]
_MAX_AGE_BANDS = 12
_ROWS_AN_ID = 30
"""At most, on average: a pool has a row for each member, or for each target."""
_SEXES = (("m", "male", "males", "men", "man"), ("f", "female", "females", "women", "woman"))


class GuessedRegister(NamedTuple):
    sample: SampledFile
    key: SampledColumn
    key_in_results: SampledColumn


class Census(NamedTuple):
    strata: list[str]
    settings: list[Setting]
    """Their keys start below `population`."""


def as_register(sample: SampledFile, results: SampledFile) -> GuessedRegister | None:
    """Find a column that names each row once, and most of the results' pools or specimens."""
    for key in sample.columns:
        for theirs in results.columns if key.unique else ():
            # Small whole numbers match by chance, and a stratum's few labels are no ids.
            namesake = header_key(key.header) == header_key(theirs.header)
            ids = _mostly_among(theirs, key) and len(theirs.counts) * _ROWS_AN_ID >= results.rows
            if ids and (namesake or not key.numeric) and not theirs.hints & {Hint.AGE, Hint.SEX}:
                return GuessedRegister(sample, key, theirs)
    return None


def as_census(
    sample: SampledFile, reading: Reading, columns: Sequence[SampledColumn]
) -> Census | None:
    """Read a file as counts of people by some of the columns that describe the results."""
    numeric = [c for c in sample.columns if c.numeric and min(c.numbers.values()) >= 0]
    free = [c for c in columns if c not in reading.used and not c.personal]
    wide = next(((c, spread) for c in free if len(spread := _spread(c, numeric)) > 1), None)
    counts = [c for c in numeric if Hint.PEOPLE in c.hints and c.whole_from(0)]
    if not wide and not counts:
        return None
    census = Census([], [])
    for column in sample.columns:
        if column in counts or (wide and column.header in wide[1]):
            continue
        if column.hints & {Hint.ROUND, Hint.YEAR} and Hint.AGE not in column.hints:
            census.settings.append(_population_round(column, reading))
        elif Hint.AGE in column.hints and (ages := _ages_in_years(free)):
            _age_bands(census, reading, ages, column)
        elif theirs := next((c for c in free if _same_stratum(c, column)), None):
            free.remove(theirs)
            census.strata.append(name := name_stratum(reading, theirs))
            if header_key(name) != header_key(column.header):
                reason = "it has the labels of this stratum"
                census.settings.append(Setting(("columns", name), column.header, reason))
    if wide:
        census.strata.append(name := name_stratum(reading, wide[0]))
        census.settings.append(Setting(("wide", name), wide[1], "their header: our label"))
    else:
        census.settings.append(Setting(("count",), counts[0].header, "the number of people"))
    return census if census.strata else None


def _mostly_among(column: SampledColumn, other: SampledColumn) -> bool:
    return 2 * len(column.labels & other.labels) > len(column.labels)


def _same_stratum(theirs: SampledColumn, column: SampledColumn) -> bool:
    namesake = header_key(theirs.header) == header_key(column.header)
    return _mostly_among(theirs, column) and (namesake or not column.numeric)


def _spread(stratum: SampledColumn, numeric: Sequence[SampledColumn]) -> dict[str, str]:
    """Match headers to a stratum's labels: as written, or as words for the same sex."""
    found: dict[str, str] = {}
    for label in stratum.counts if stratum.showable else ():
        key = label_key(label)
        alike = next((words for words in _SEXES if key in words), (key,))
        found |= {c.header: label for c in numeric if label_key(c.header) in alike}
    return found


def _population_round(column: SampledColumn, reading: Reading) -> Setting:
    rounds = reading.roles.get("round")
    if rounds and rounds.labels <= column.labels:
        return Setting(("columns", "round"), column.header, "each round has its own population")
    return question(("keep", column.header), "Which one is the population of this survey?")


def _ages_in_years(columns: Sequence[SampledColumn]) -> SampledColumn | None:
    ages = [c for c in columns if Hint.AGE in c.hints]
    return ages[0] if ages and all(c.numeric for c in ages) else None


def _age_bands(
    census: Census, reading: Reading, ages: SampledColumn, theirs: SampledColumn
) -> None:
    starts = sorted({int(found[0]) for text in theirs.counts if (found := parse_range(text))})
    edges = [age for age in _ROUND_AGES if age in starts]
    if len(starts) <= _MAX_AGE_BANDS or starts[0] not in edges:
        edges = starts
    if not edges:
        return
    census.strata.append(name := f"{name_for(ages.header)}_band")
    reading.used.append(ages)
    reason = "where each band starts. None may split an age group of the population"
    bands = {"column": ages.header, "edges": edges} | ({} if ages.complete else {"missing": "drop"})
    reading.settings.append(Setting(("bands", name), bands, reason))
    if header_key(theirs.header) != header_key(ages.header):
        own = {"column": theirs.header, "edges": edges}
        census.settings.append(Setting(("bands", name), own, "the same bands"))

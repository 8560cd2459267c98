"""Guessing a lab file's layout: which columns hold results, and how large the pools are."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from seropool.common.labels import header_key
from seropool.draft.header_words import Hint, says_pool_size
from seropool.draft.sample import SampledColumn, SampledFile
from seropool.draft.settings import Setting, name_for, question, quoted, under
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.values.controls import drop_patterns, names_a_control
from seropool.intake.values.results import built_in_meaning

MOSTLY = 0.8
"""The share of its cells that must be result words, for a result with many other words."""
_MAX_WORDS_ASKED = 6
_MIN_TIMES_TO_QUOTE = 3
"""A rarer word in a result column may be a name in the wrong cell. The run asks about it."""
_NOT_A_RESULT = {Hint.SEX, Hint.AGE, Hint.ROUND, Hint.CLUSTER, Hint.DESIGN_STRATUM, Hint.SIZE}
_READ_UNASKED = ("result", "pool_result", "pools", "positive_pools", "pool_size", "weight")
_POOL_OF = re.compile(r"pool\D*(\d{1,3})\D*", re.IGNORECASE)


@dataclass
class Reading:
    """What has been guessed about files with the same headers."""

    sample: SampledFile
    roles: dict[str, SampledColumn] = field(default_factory=dict)
    settings: list[Setting] = field(default_factory=list)
    """Their keys start below `input`."""
    targets: list[Setting] = field(default_factory=list)
    """Their keys start below `targets`."""
    used: list[SampledColumn] = field(default_factory=list)

    def read(self, name: str, column: SampledColumn, reason: str) -> None:
        """Give a column one of our names."""
        self.roles[name] = column
        self.used.append(column)
        self.settings.append(Setting(("columns", name), column.header, reason))

    def free(self, columns: Iterable[SampledColumn], *hints: Hint) -> list[SampledColumn]:
        """List the columns without a role whose headers have one of the hints."""
        return [
            column
            for column in columns
            if column not in self.used and not column.personal and column.hints & set(hints)
        ]


def guess_results(sample: SampledFile) -> Reading | None:
    """Guess where a file's results are. None if it seems to hold none."""
    reading = Reading(sample)
    if _as_counts(reading):
        return reading
    results = _result_columns(sample)
    if not results:
        return None
    if _as_specimens(reading, results):
        return reading
    named = [c for c in results if Hint.RESULT in c.hints or not c.whole_from(0)] or results
    worded = [c for c in named if _in_words(c)] or named
    if len(worded) == 1:
        reading.read("result", worded[0], _why_result(worded[0]))
        reading.settings += _meanings(worded[0], ("cutoff",))
        _targets_in_rows(reading)
    elif all(c.hints & {Hint.RESULT, Hint.READING} or not c.numeric for c in worded):
        _targets_in_columns(reading, worded)
    else:
        reading.used += worded
        listed = ", ".join(quoted(c.header) for c in worded)
        reading.settings.append(question(("columns", "result"), f"Which is the result: {listed}?"))
    return reading


def guess_pool_size(reading: Reading, columns: Sequence[SampledColumn]) -> None:
    """Find the pools' sizes among the columns, or ask for them."""
    if "pool_result" in reading.roles:
        return
    sizes = [c for c in reading.free(columns, Hint.SIZE) if c.whole_from(0)]
    sizes = [c for c in sizes if not c.hints & {Hint.AGE, Hint.CLUSTER, Hint.ROUND}]
    doubtful = [c for c in sizes if not says_pool_size(c.header)]
    sizes = [c for c in sizes if c not in doubtful]
    stated = [c for c in sizes if "size" in header_key(c.header)]
    sizes = stated or [c for c in sizes if "pools" in reading.roles or not c.unique]
    if len(sizes) == 1 and (stated or "pools" not in reading.roles):
        reading.read("pool_size", sizes[0], "the number of specimens in the pool")
    elif len(sizes) == 1:
        reason = "the specimens in all of a row's pools. If it is those in each, write pool_size"
        reading.read("total_specimens", sizes[0], reason)
    elif sizes:
        listed = ", ".join(quoted(c.header) for c in sizes)
        text = f"Which is the number of specimens in a pool: {listed}?"
        reading.settings.append(question(("columns", "pool_size"), text))
    elif not _size_in_words(reading, columns):
        text = "How many specimens are in each test? For individual tests: 1"
        if doubtful:
            text += f". If {quoted(doubtful[0].header)} says so, name it under `columns` instead"
        reading.settings.append(question(("constants", "pool_size"), text))


def drop_controls(reading: Reading) -> None:
    """Leave out the rows that a column calls controls, as `POS CTRL` does."""
    for column in reading.sample.columns:
        named = list(filter(names_a_control, column.counts))
        if named and len(named) < len(column.counts):
            reason = "these are controls, and no specimens"
            reading.settings.append(Setting(("drop", column.header), drop_patterns(named), reason))
            return


def leave_namesakes_unread(reading: Reading) -> None:
    """Stop columns that were given no role from being read for their header alone."""
    match = HeaderMatch([column.header for column in reading.sample.columns], {}, "input")
    named = {s.keys[-1] for s in (*reading.settings, *reading.targets) if "columns" in s.keys}
    for name in _READ_UNASKED:
        namesakes = [reading.sample.columns[at] for at in match.candidates(name)]
        if name not in named and (idle := [c for c in namesakes if c not in reading.used]):
            reason = f"{quoted(idle[0].header)} does not hold what seropool means by {name}"
            reading.settings.append(Setting(("columns", name), None, reason))


def _in_words(column: SampledColumn) -> bool:
    meant = sum(times for text, times in column.counts.items() if built_in_meaning(text))
    levels = {built_in_meaning(text) for text in column.counts}
    # Numbers beside 0 and 1 make it a count or a reading.
    coded = all(map(built_in_meaning, column.numbers))
    few_others = {"positive", "negative"} <= levels and len(column.counts) <= _MAX_WORDS_ASKED
    return (
        "negative" in levels and coded and (few_others or meant >= MOSTLY * column.counts.total())
    )


def _result_columns(sample: SampledFile) -> list[SampledColumn]:
    return [
        column
        for column in sample.columns
        if not column.personal
        and (Hint.RESULT in column.hints or not column.hints & _NOT_A_RESULT)
        and (_in_words(column) or (Hint.READING in column.hints and column.numbers))
    ]


def _why_result(column: SampledColumn) -> str:
    return "its values read as positive or negative" if _in_words(column) else "it holds readings"


def _meanings(column: SampledColumn, cutoff: tuple[str, ...]) -> list[Setting]:
    """Ask for a reading's cut-off, or what the lab's own words mean."""
    if not _in_words(column):
        example = '"< 38"' if Hint.CYCLES in column.hints else '">= 1.1"'
        text = f"Which readings of {quoted(column.header)} are positive? For example {example}"
        return [question((*cutoff, "positive"), text)]
    settings = []
    for word, times in column.counts.most_common() if column.showable else ():
        keys, meaning = ("recode", column.header, word), built_in_meaning(word)
        if meaning is None and times >= _MIN_TIMES_TO_QUOTE:
            settings.append(question(keys, "Is this positive, negative or unusable?"))
        elif meaning == "unusable":
            reason = "left out and counted. Some studies take it as negative"
            settings.append(Setting(keys, meaning, reason))
    return settings[:_MAX_WORDS_ASKED]


def _as_counts(reading: Reading) -> bool:
    whole = [column for column in reading.sample.columns if column.whole_from(0)]
    for positives in reading.free(whole, Hint.POSITIVES):
        others = [c for c in whole if c is not positives and _at_most(positives, c)]
        tested = reading.free(others, Hint.POOLS) or reading.free(others, Hint.TESTED)
        if tested and (Hint.POOLS in tested[0].hints or max(positives.numbers.values()) > 1):
            reading.read("pools", tested[0], "how many tests the row counts")
            reading.read("positive_pools", positives, "how many of them were positive")
            _targets_in_rows(reading)
            return True
    return False


def _at_most(part: SampledColumn, whole: SampledColumn) -> bool:
    pairs = set(zip(part.cells, whole.cells, strict=True))
    return all(part.numbers[a] <= whole.numbers[b] for a, b in pairs if a and b)


def same_within(groups: SampledColumn, column: SampledColumn) -> bool:
    """Tell whether the filled cells of a column agree within each group."""
    values = defaultdict(set)
    for group, cell in zip(groups.cells, column.cells, strict=True):
        if group and cell:
            values[group].add(cell)
    return all(len(found) == 1 for found in values.values())


def _as_specimens(reading: Reading, results: list[SampledColumn]) -> bool:
    """A row is a specimen if the rows of a pool repeat, and one result is the same on them all."""
    columns = reading.sample.columns
    pools = [c for c in reading.free(columns, Hint.POOL) if c not in results and not c.unique]
    pools = [c for c in pools if not c.hints & {Hint.SIZE, Hint.AGE} and c.complete]
    if reading.free(columns, Hint.TARGET) and any(Hint.SIZE in c.hints for c in columns):
        return False
    for pool in pools:
        shared = [c for c in results if same_within(pool, c) and len(c.counts) > 1]
        if not (shared := [c for c in shared if Hint.POOL in c.hints] or shared):
            continue
        reading.read("pool_id", pool, "a row is one specimen, and this names its pool")
        reading.read("pool_result", shared[0], "it is the same for all of a pool's specimens")
        reading.settings += _meanings(shared[0], ("cutoffs", "pool_result"))
        if own := [c for c in results if c is not shared[0]]:
            best = max(own, key=lambda c: bool(c.hints & {Hint.RESULT, Hint.READING}))
            reading.read("result", best, "the specimen's own test, where it had one")
            reading.settings += _meanings(best, ("cutoffs", "result"))
        return True
    return False


def _size_in_words(reading: Reading, columns: Sequence[SampledColumn]) -> bool:
    for column in columns:
        if column in reading.used or not column.showable:
            continue
        found = {text: _POOL_OF.search(text) for text in column.counts}
        if not any(found.values()) or min(column.counts.values()) < _MIN_TIMES_TO_QUOTE:
            continue
        reading.read("pool_size", column, "its words give the size of the pool")
        for text, size in found.items():
            keys = ("recode", column.header, text)
            reading.settings.append(
                Setting(keys, int(size[1]), "specimens in each such test")
                if size
                else question(keys, "How many specimens are in such a test? If not a pool: 1")
            )
        return True
    return False


def _targets_in_rows(reading: Reading) -> None:
    for column in reading.free(reading.sample.columns, Hint.TARGET):
        if len(column.counts) < 2:
            continue
        reading.used.append(column)
        if not column.showable:
            text = "Which one is this survey about? For several, see `targets`"
            reading.settings.append(question(("keep", column.header), text))
            return
        reason = "if it is tested only after a positive screen, add `after: SCREEN` to this target"
        names: dict[str, list[str]] = defaultdict(list)
        for value in sorted(column.counts):
            names[name_for(value)].append(value)
        for name, values in names.items():
            reading.targets.append(Setting((name, "input", "keep", column.header), values, reason))
        return


def _targets_in_columns(reading: Reading, results: list[SampledColumn]) -> None:
    reading.used += results
    for column in results:
        reason = f"a target of its own: {_why_result(column)}"
        own = [Setting(("columns", "result"), column.header, reason)]
        own += _meanings(column, ("cutoff",))
        reading.targets += under((name_for(column.header), "input"), own)

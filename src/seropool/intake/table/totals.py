"""Rows that add up other rows, and would count their specimens twice."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.common.labels import fold
from seropool.config.input import TableOptions
from seropool.intake.table.column import Column
from seropool.intake.table.data_rows import DataRows
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.values.results import is_result_word
from seropool.intake.values.vocabulary import EVERYONE, TOTAL_STEMS

_MAX_DIGITS = 12
"""Of an amount, so that sums fit in 64 bits."""
_MIN_ROWS_WITH_SUM = 3


@dataclass(frozen=True)
class Totals:
    rows: Mask
    doubtful: Mask
    """Rows that equal the sum of all others, but are otherwise like them. They are used."""
    unexplained: dict[int, Mask]
    """By column, rows of counts that say `Total` there and do not add up. They are used."""


def find_totals(
    data: DataRows,
    match: HeaderMatch,
    options: TableOptions,
    *,
    decisive: Collection[int],
    never_empty: Collection[str],
    amounts: Sequence[str],
    tabulated: bool = False,
) -> Totals:
    """Find the rows that add up other rows.

    `Total` alone in a `decisive` column marks a totals row, unless every row says so.

    Elsewhere the word may be a comment or an assay (total antibody), so all its rows must look the
    part: with a gap in a `never_empty` column, or a first amount that is the sum of other rows'.
    In a `tabulated` file they may also be a margin: together, the sum of the rows without the word.
    """

    def columns(names: Collection[str]) -> list[Column]:
        return [data.columns[match.positions[name]] for name in names if name in match.positions]

    totals, gap = np.zeros((2, len(data.lines)), bool)
    for column in columns(never_empty):
        gap |= column.empty
    summable = columns(amounts)
    saying: dict[int, Mask] = {}
    for at in data.mentions_total.keys() - _columns_that_mean_it(match, options):
        says = np.isin(data.lines, np.concatenate(data.says_total[at]))
        mentions = np.isin(data.lines, np.concatenate(data.mentions_total[at]))
        if tabulated and says.any() and not says.all():
            saying[at] = says
        if at in decisive and not says.all():
            totals |= says
        sums = _sums_of_other_rows(summable[0], mentions) if summable else False
        if not mentions.all() and (gap | sums)[mentions].all():
            totals |= mentions

    if saying and summable:
        totals |= _margins(list(saying.values()), summable, totals)
    doubtful = _last_row_is_the_sum(summable, ~totals)
    if doubtful.any():
        for column in columns(set(never_empty) - set(amounts)):
            everyone = column.where(lambda text: fold(text) in EVERYONE)
            gap |= everyone & (everyone.sum() == 1)
        totals |= doubtful & gap
    if (totals | doubtful).any():
        for column in columns(["result", "pool_result"]):
            a_test = column.where(lambda text: is_result_word(text) and not text[0].isdecimal())
            a_test &= not tabulated  # a table of frequencies has a total for each result
            totals, doubtful = totals & ~a_test, doubtful & ~a_test
    return Totals(totals, doubtful & ~totals, {at: rows & ~totals for at, rows in saying.items()})


def _margins(saying: Sequence[Mask], amounts: Sequence[Column], known: Mask) -> Mask:
    """Rows that say `Total` in the same columns, and add up to what the more numerous rest do."""
    margin = np.unique(np.array(saying), axis=1, return_inverse=True)[1].ravel()
    marked = np.logical_or.reduce(saying)
    plain = ~marked & ~known
    adds_up = np.bincount(margin) < plain.sum()
    for column in amounts:
        values = column.per_row(_amounts(column))
        adds_up &= np.bincount(margin, values) == values[plain].sum()
    return marked & adds_up[margin]


def _columns_that_mean_it(match: HeaderMatch, options: TableOptions) -> set[int]:
    """The assay, and columns for which `keep` or `recode` names the word as an ordinary value."""
    named = {
        match.others[header]
        for header, values in (*options.keep.items(), *options.recode.items())
        if header in match.others
        and any(stem.decode() in fold(value) for value in values for stem in TOTAL_STEMS)
    }
    return named | {match.positions.get("assay", -1)}


def _amounts(column: Column) -> Ints:
    """Good enough to compare sums, whatever separates the thousands."""
    digits = [
        "".join(filter(str.isdecimal, t.removesuffix(".0")))[:_MAX_DIGITS] for t in column.texts
    ]
    return np.array([int(text or 0) for text in digits], np.int64)


def _sums_of_other_rows(column: Column, suspect: Mask) -> Mask:
    """Whether a suspect row holds the sum of all other rows, or of those since the last suspect."""
    values = column.per_row(_amounts(column))
    running, seen = np.cumsum(values * ~suspect), np.cumsum(~suspect)
    rows = np.flatnonzero(suspect)
    part, part_rows = np.diff(running[rows], prepend=0), np.diff(seen[rows], prepend=0)
    sums = np.zeros_like(suspect)
    subtotals = suspect[-1:].any() and (part_rows > 1).any()  # they end the table
    sums[rows] = ((values[rows] == part) & subtotals) | (values[rows] == running[-1:])
    return sums


def _last_row_is_the_sum(columns: Sequence[Column], among: Mask) -> Mask:
    found = np.zeros(len(among), bool)
    if not columns or among.sum() < _MIN_ROWS_WITH_SUM or not among[-1]:
        return found
    for position, column in enumerate(columns):
        values = _amounts(column)
        last = values[column.codes[-1]]
        total = np.bincount(column.codes[among], minlength=len(values)) @ values
        if total != 2 * last or not (last or position):
            return found
    found[-1] = True
    return found

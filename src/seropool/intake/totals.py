"""Rows that add up other rows, and would count their specimens twice."""

from collections.abc import Collection

import numpy as np

from seropool.intake.column import Column, Mask
from seropool.intake.gather import Body


def find_totals(
    body: Body, *, decisive: Collection[int], never_empty: Collection[int], amount: int | None
) -> Mask:
    """All arguments are positions of columns.

    `Total` alone in a `decisive` column marks a totals row, unless every row says so. Elsewhere
    the word may be a comment or an assay (total antibody), so the row must also look the part: with
    a gap in a `never_empty` column, or an `amount` that is the sum of those above it.
    """
    totals = np.zeros(len(body.lines), bool)
    if not body.mentions_total:
        return totals
    for at, lines in body.says_total.items():
        says = np.isin(body.lines, np.concatenate(lines))
        if at in decisive and not says.all():
            totals |= says
    suspect = np.isin(body.lines, np.concatenate(body.mentions_total))
    if suspect.all():
        return totals
    for at in never_empty:
        totals |= suspect & body.columns[at].empty
    if amount is not None:
        totals |= _sums_rows_above(body.columns[amount], suspect)
    return totals


def _sums_rows_above(amounts: Column, suspect: Mask) -> Mask:
    """Whether a suspect row holds the sum of all other rows, or of those since the last suspect."""
    digits = [
        "".join(filter(str.isdecimal, text.removesuffix(".0")))[:15] for text in amounts.texts
    ]
    values = amounts.spread(np.array([int(text or 0) for text in digits], np.int64))
    running, seen = np.cumsum(values * ~suspect), np.cumsum(~suspect)
    rows = np.flatnonzero(suspect)
    part, part_rows = np.diff(running[rows], prepend=0), np.diff(seen[rows], prepend=0)
    subtotal = (values[rows] == part) & (part_rows > 1)
    sums = np.zeros_like(suspect)
    sums[rows] = subtotal | ((values[rows] == running[-1]) & (seen[-1] > 1))
    return sums

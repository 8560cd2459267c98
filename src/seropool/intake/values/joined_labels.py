"""A label or id that is made of several columns, such as a round of year and week."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from seropool.common.labels import MISSING_MARKS
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column, group_rows, without_point_zero

SEPARATOR = "-"


def join_labels(cells: TextColumns, name: str, headers: Sequence[str]) -> Column:
    """Join the columns' cells with hyphens. A row that lacks one of them has no such label."""
    parts = [without_point_zero(cells[named_in_config(header)]) for header in headers]
    cells.headers[name] = " + ".join(cells.headers[named_in_config(h)] for h in headers)
    joined = pc.binary_join_element_wise(*(part.to_strings() for part in parts), SEPARATOR)
    column = Column.encode(joined.fill_null(""))
    for part in parts:
        # Among numbers NA is a gap, although among names it may be Namibia.
        if all(text.isdecimal() for text in set(part.texts) - {"", *MISSING_MARKS}):
            column = column.filled(part.among(MISSING_MARKS), "")
    if sum(part.contains(SEPARATOR) for part in parts) > 1:
        label, combination = group_rows(column), group_rows(*parts)
        cells.columns[name] = column
        cells.reject(
            (np.bincount(label)[label] > np.bincount(combination)[combination]) & ~column.empty,
            name,
            f"Different values of these columns give this same {name}.",
            "Use `recode` to take the hyphens out of one of them.",
        )
    return column

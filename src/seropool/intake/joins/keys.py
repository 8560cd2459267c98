"""What a row is joined by: the text of its key's columns, as ids are read."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.labels import MISSING_MARKS
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import without_point_zero

SEPARATOR = "\n"
"""No cell holds one once it is tidied."""


def key_of(cells: TextColumns, headers: Sequence[str]) -> pa.Array:
    """Give each row its key; null if a part is empty, or the whole is a mark such as `NA`."""
    names = [named_in_config(h) if named_in_config(h) in cells else h for h in headers]
    parts = [without_point_zero(cells[name]) for name in names]
    if len(parts) == 1:
        return parts[0].filled(parts[0].among(MISSING_MARKS), "").to_strings()
    return pc.binary_join_element_wise(*(part.to_strings() for part in parts), SEPARATOR)


def loosely(keys: pa.Array) -> pa.Array:
    """Take out what typing and spreadsheets change: case, punctuation and leading zeros."""
    unpadded = pc.replace_substring_regex(pc.utf8_lower(keys), r"(^|\D)0+(\d)", r"\1\2")
    return pc.replace_substring_regex(unpadded, r"[-_./ ]", "")

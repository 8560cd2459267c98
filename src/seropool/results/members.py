"""The columns that the store adds to the pattern table for a regression."""

import pyarrow as pa

MEMBERS = pa.schema(
    {
        "member_pool": pa.list_(pa.int32()),
        "member_pools": pa.list_(pa.int32()),
        "member_specimens": pa.list_(pa.int32()),
        "member_weight": pa.list_(pa.float64()),
        "member_stratum": pa.list_(pa.string()),
        "member_retests": pa.list_(pa.string()),
    }
)
"""An item for each member of the pattern's pools, or for each pool that is not listed by members.

In order: the pool's number; the pools that it stands for, which a row of counts makes more than 1;
the specimens of one such pool that the item stands for; their weight; their stratum, if the pool
mixes strata; and their own tests, as a JSON node. A column with no value at all is left out.

With the covariates these say who tested positive, so they stay in the store.
"""


def number_column(term: int) -> str:
    """Name the list of values of a numeric term, by its position in `regression.terms`."""
    return f"member_number_{term}"


def label_column(term: int) -> str:
    """Name the list of levels of a categorical term."""
    return f"member_label_{term}"


def is_of_members(column: str) -> bool:
    """Whether a column of the store's pattern table is one of these."""
    return column in MEMBERS.names or column.startswith(("member_number_", "member_label_"))

"""The columns that the store adds to the pattern table, to pair the rounds of a panel."""

import pyarrow as pa

PEOPLE = pa.schema(
    {
        "people": pa.list_(pa.uint64()),
        "people_pools": pa.list_(pa.int32()),
        "people_weights": pa.list_(pa.float64()),
    }
)
"""For each specimen in the pattern's pools: a hash of its id, and its pool's number and weight.

Null without specimen ids, or with clusters. They give individual results, so stay in the store.
"""

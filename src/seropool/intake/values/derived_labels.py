"""Labels that are made from other columns: rounds from dates, and bands from numbers."""

from collections.abc import Iterable
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from seropool.common.arrays import Mask
from seropool.config.input import Bands
from seropool.intake.canonical import Layout
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column, group_rows
from seropool.intake.values.numbers import NO_NUMBER, Numbers

DROP = "drop"
IF_MISSING = (
    "Fill it in, or add to its `bands` either `missing: drop`, to leave such rows out and count "
    "them, or `missing: unknown`, to give them a band of that name, which any population "
    "table must have too."
)
_IN_A_POOL = (
    "`missing: drop` cannot take one member out of a pool. Fill it in, or give such rows a band: "
    "`missing: unknown`."
)


def rounds_from_dates(cells: TextColumns, dates: Column, period: str, layout: Layout) -> Column:
    """Label each row with its date's period. Linking later gives a retest its pool's round."""
    rounds = dates.map(lambda day: _round_of(day, period))
    if layout == "specimens" and "pool_size" not in cells:
        _reject_pools_in_two_rounds(cells, rounds)
    return rounds


def _round_of(iso_date: str, period: str) -> str:
    if not iso_date:
        return ""
    day = date.fromisoformat(iso_date)
    if period == "week":
        return f"{day.isocalendar().year}-W{day.isocalendar().week:02}"
    if period == "mmwr_week":
        # Sunday to Saturday, in the year that holds four of its days, and so its Wednesday.
        wednesday = day + timedelta(3 - day.isoweekday() % 7)
        return f"{wednesday.year}-W{(wednesday.timetuple().tm_yday + 6) // 7:02}"
    if period == "quarter":
        return f"{day.year}-Q{(day.month + 2) // 3}"
    return iso_date[:7] if period == "month" else iso_date[:4]


def _reject_pools_in_two_rounds(cells: TextColumns, rounds: Column) -> None:
    """Ids are unique only within a round, so such a pool would pass for two smaller ones."""
    dated = cells.included & ~rounds.empty
    pool = group_rows(cells["lab"], cells["pool_id"])
    part = group_rows(cells["lab"], cells["pool_id"], rounds)
    cells.reject(
        dated & (np.bincount(pool, dated)[pool] > np.bincount(part, dated)[part]),
        "pool_id",
        "The dates of this pool's specimens fall in different rounds.",
        "Give them all the pool's date. If the id is used again for another pool, add a pool_size "
        "column.",
    )


def lacking_a_band(cells: TextColumns, all_bands: Iterable[Bands]) -> Mask:
    """Mark the rows that lack a number for which the config says `missing: drop`."""
    lacking = np.zeros(len(cells), bool)
    for bands in all_bands:
        if bands.missing == DROP and (name := named_in_config(bands.column)) in cells:
            lacking |= cells[name].where(NO_NUMBER.__contains__)
    return lacking


def cut_into_bands(cells: TextColumns, bands: Bands, numbers: Numbers, exempt: Mask) -> Column:
    """Label each row with the band of its number. `exempt` rows may lack one."""
    name = named_in_config(bands.column)
    source, values = cells[name], numbers.read(name)
    empty = source.where(NO_NUMBER.__contains__) & ~exempt
    unknown = "" if bands.missing in (None, DROP) else str(bands.missing)
    if not unknown:
        remedy = _IN_A_POOL if bands.missing == DROP else IF_MISSING
        cells.reject(empty, name, "The number that gives the band is missing.", remedy)
    cells.reject(
        source.per_row(values < bands.edges[0]),
        name,
        f"This is below the first band, which starts at {bands.edges[0]:g}.",
        "Correct it, or add a lower edge under `input.bands`.",
    )
    band = np.where(np.isnan(values), 0, np.searchsorted(bands.edges, values, side="right"))
    return Column.of(["", *band_labels(bands)], source.per_row(band)).filled(empty, unknown)


def band_labels(bands: Bands) -> list[str]:
    """Name each band, by the config's labels or else by its edges."""
    if bands.labels:
        return bands.labels
    edges = bands.edges
    whole = all(edge.is_integer() for edge in edges)
    closed = [
        f"{low:g}-{high - 1:g}" if whole else f"{low:g}-<{high:g}" for low, high in pairwise(edges)
    ]
    return [*closed, f"{edges[-1]:g}+"]

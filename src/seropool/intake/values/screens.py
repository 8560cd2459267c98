"""Noticing a `keep` that leaves only the pools that were positive on another test."""

from collections.abc import Iterator, Mapping

import numpy as np

from seropool.common.arrays import Mask
from seropool.config.input import ReadingOptions
from seropool.intake.canonical import Layout
from seropool.intake.problems import printable
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import group_rows
from seropool.intake.values.results import has_meaning

ONLY_SCREEN_POSITIVE = "`keep` leaves only pools that were positive"

_REMEDY = (
    "If only those were tested, the estimate is far too high. Make each test one of `targets`, "
    "and give this one `after: SCREEN`."
)
# A real series has the odd pool that was confirmed despite its screen.
_NEARLY_ALL = 0.9


def only_screen_positives(
    cells: TextColumns, passing: Mapping[str, Mask], layout: Layout, options: ReadingOptions
) -> Iterator[str]:
    """Warn if the kept pools are those positive in other rows, or in the `keep` column itself."""
    result = cells["pool_result" if layout == "specimens" else "result"]
    for name, passes in passing.items():
        if passes.all() or not passes.any():
            continue
        column, header = cells[name], printable(cells.headers.get(name, name))
        # Words only: a 1 in such a column is as likely to mean consent or eligibility.
        worded = column.where(lambda text: text.casefold().startswith(("pos", "react", "detect")))
        if (worded & has_meaning(column, "positive", options))[passes].all():
            yield f"{ONLY_SCREEN_POSITIVE} in '{header}'. {_REMEDY}"
            continue
        has_id = ~cells["pool_id"].empty
        if not (kept := cells.included & has_id).any():
            continue
        pool = group_rows(cells["round"], cells["lab"], cells["pool_id"])
        is_kept = (np.bincount(pool, kept) > 0)[pool]
        others = ~passes & has_id
        positive, negative = (has_meaning(result, m, options) for m in ("positive", "negative"))
        kinds, pools = len(column.texts), len(np.unique(pool[kept]))
        hits, misses, gone = (
            np.bincount(column.codes[others & rows], minlength=kinds)
            for rows in (is_kept & positive, is_kept & negative, ~is_kept & negative)
        )
        screens = (hits >= _NEARLY_ALL * np.maximum(hits + misses, pools)) & (gone > misses)
        for code in np.flatnonzero(screens)[:1]:
            yield (
                f"{ONLY_SCREEN_POSITIVE} for '{printable(column.texts[code])}' in '{header}', and "
                f"leaves out {gone[code]:,} that were negative. {_REMEDY}"
            )

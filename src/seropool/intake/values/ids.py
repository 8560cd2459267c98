"""Ids stay text. What software does to them is undone where it can be, and else reported."""

import numpy as np

from seropool.common.labels import MISSING_MARKS
from seropool.intake.canonical import Layout
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import without_point_zero
from seropool.intake.table.layouts import IDS
from seropool.intake.values.label_columns import FILL_IN, check_text
from seropool.intake.values.numbers import NO_NUMBER


def tidy_ids(cells: TextColumns, layout: Layout) -> None:
    """Undo what software does to ids: `12.0` for `12`, and `NA` for none."""
    for name in IDS:
        # Where pools really are called `1.0` and `1.1`, so are parents.
        literal = name == "parent_id" and cells["pool_id"].matching(r"\.0$", ".").any()
        if name in cells and not literal:
            cells.columns[name] = without_point_zero(cells[name])
    own = "pool_id" if layout == "tests" else "specimen_id"
    marked = cells[own].among(MISSING_MARKS)
    if marked.sum() > 1:
        cells.columns[own] = cells[own].filled(marked, "")
        cells.notes.append(f"Marks such as NA on {marked.sum():,} rows were read as no {own}.")
    if "parent_id" in cells:
        real = {cells[own].text_at(row) for row in np.flatnonzero(marked)[:1]}
        none = cells["parent_id"].among(sorted(NO_NUMBER - real - {""}))
        cells.columns["parent_id"] = cells["parent_id"].filled(none, "")


def check_ids(cells: TextColumns, layout: Layout) -> None:
    """Reject ids that are too long or damaged by a spreadsheet, and specimens with no pool."""
    for name in IDS:
        if name in cells:
            check_text(cells, name)
            cells.reject(
                cells[name].matching(r"^[0-9]([.,][0-9]+)?E\+[0-9]+$", "+"),
                name,
                "A spreadsheet has rounded this id, so different ids may now look alike.",
                "Export the column again, formatted as text.",
            )
    if layout == "specimens":
        remedy = f"{FILL_IN} A specimen that was tested alone is a pool of its own."
        cells.reject(cells["pool_id"].empty, "pool_id", "The specimen has no pool id.", remedy)

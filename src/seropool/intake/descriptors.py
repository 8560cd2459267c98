"""The columns that say whose test a row is: ids, round, lab, strata, cluster and assay."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from seropool.config.input import Bands
from seropool.intake import limits
from seropool.intake.cells import Cells
from seropool.intake.column import Column, Mask
from seropool.intake.labels import label_key
from seropool.intake.layouts import IDS
from seropool.intake.numbers import NO_NUMBER, Numbers
from seropool.intake.problems import in_yaml
from seropool.intake.selection import without_point_zero
from seropool.intake.vocabulary import MISSING_MARKS

_SPREADSHEET_ERROR = r"^#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|#+)$"
_FILL_IN = "Fill it in on every row; merged cells fill only their first."


def tidy_ids(cells: Cells, layout: str) -> None:
    """Undo what software does to ids: `12.0` for `12`, and `NA` for none."""
    for name in IDS:
        # Where pools really are called `1.0` and `1.1`, so are parents.
        literal = name == "parent_id" and cells["pool_id"].matching(r"\.0$", ".").any()
        if name in cells and not literal:
            cells.columns[name] = without_point_zero(cells[name])
    own = "pool_id" if layout == "tests" else "specimen_id"
    marked = _marks(cells, own, MISSING_MARKS)
    if marked.sum() > 1:
        cells.columns[own] = cells[own].filled(marked, "")
        cells.notes.append(f"Marks such as NA on {marked.sum():,} rows were read as no {own}.")
    if "parent_id" in cells:
        real = {cells[own].text_at(row) for row in np.flatnonzero(marked)[:1]}
        none = _marks(cells, "parent_id", sorted(NO_NUMBER - real - {""}))
        cells.columns["parent_id"] = cells["parent_id"].filled(none, "")


def _marks(cells: Cells, name: str, marks: Sequence[str]) -> Mask:
    return cells[name].among(marks) if name in cells else np.zeros(len(cells), bool)


def check_ids(cells: Cells, layout: str) -> None:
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
        remedy = f"{_FILL_IN} A specimen that was tested alone is a pool of its own."
        cells.reject(cells["pool_id"].empty, "pool_id", "The specimen has no pool id.", remedy)


def tidy_label(cells: Cells, name: str, follow_up: Mask) -> None:
    column = without_point_zero(cells[name])
    if follow_up.any():
        # R writes NA in the cells that a retest leaves to its pool.
        for mark in set(MISSING_MARKS).intersection(column.texts):
            if not ((marked := column.among([mark])) & ~follow_up).any():
                column = column.filled(marked, "")
    cells.columns[name] = column


def require_label(cells: Cells, name: str, exempt: Mask) -> None:
    header = in_yaml(cells.headers.get(name, name))
    cells.reject(
        cells[name].empty & ~exempt,
        name,
        f"The row has no {name}.",
        f'{_FILL_IN} To label such rows: {cells.section}: {{recode: {{{header}: {{"": unknown}}}}}}',
    )


def check_text(cells: Cells, name: str) -> None:
    column = cells[name]
    if column.lengths.max(initial=0) > limits.LABEL_LENGTH:
        cells.reject(
            column.where(lambda text: len(text) > limits.LABEL_LENGTH),
            name,
            f"This is longer than the limit of {limits.LABEL_LENGTH} characters.",
            "Shorten it.",
        )
    errors = column.matching(_SPREADSHEET_ERROR, "#")
    cells.reject(errors, name, "This is a spreadsheet's error value.", "Repair the formula.")


def read_assay(cells: Cells, assays: Collection[str]) -> Column:
    """Each row's key in `config.assays`."""
    if not assays or "" in assays:
        return Column.constant("", len(cells))
    known = {label_key(name): name for name in assays}
    if len(assays) == 1:
        known[""] = next(iter(assays))
    column = cells["assay"].map(lambda t: t if t in assays else known.get(label_key(t), ""))
    names, header = ", ".join(assays), in_yaml(cells.headers.get("assay", "assay"))
    first = in_yaml(next(iter(assays)))
    cells.reject(
        column.empty,
        "assay",
        lambda cell: f"{'This is not' if cell else 'The row names no assay,'} one of: {names}.",
        lambda cell: (
            "Add it to `assays` with its accuracy, or say which it is: "
            f"input: {{recode: {{{header}: {{{in_yaml(cell)}: {first}}}}}}}"
            if cell
            else f"Name it in an `assay` column, or: input: {{constants: {{assay: {first}}}}}"
        ),
    )
    return column


def cut_into_bands(cells: Cells, bands: Bands, numbers: Numbers, exempt: Mask) -> Column:
    source = cells[bands.column]
    values = numbers.read(bands.column)
    empty = source.where(NO_NUMBER.__contains__) & ~exempt
    cells.reject(empty, bands.column, "The number that gives the band is empty.", "Fill it in.")
    cells.reject(
        source.spread(values < bands.edges[0]),
        bands.column,
        f"This is below the first band, which starts at {bands.edges[0]:g}.",
        "Correct it, or add a lower edge under `input.bands`.",
    )
    band = np.where(np.isnan(values), 0, np.searchsorted(bands.edges, values, side="right"))
    return Column.of(["", *(bands.labels or _band_labels(bands.edges))], source.spread(band))


def _band_labels(edges: Sequence[float]) -> list[str]:
    whole = all(edge.is_integer() for edge in edges)
    closed = [
        f"{low:g}-{high - 1:g}" if whole else f"{low:g}-<{high:g}" for low, high in pairwise(edges)
    ]
    return [*closed, f"{edges[-1]:g}+"]

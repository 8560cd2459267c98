"""The columns that say whose test a row is: round, lab, strata, cluster and assay."""

import re
from collections.abc import Collection

from seropool.common.arrays import Mask
from seropool.common.labels import MISSING_MARKS, label_key
from seropool.config import Config
from seropool.config.input import ReadingOptions
from seropool.intake.canonical import ONLY_ROUND, Layout, stratum_column
from seropool.intake.formats import limits
from seropool.intake.problems import in_yaml
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column, without_point_zero
from seropool.intake.table.layouts import IDS, LABELS
from seropool.intake.values.dates import read_dates
from seropool.intake.values.derived_labels import cut_into_bands, rounds_from_dates
from seropool.intake.values.numbers import Numbers

_SPREADSHEET_ERROR = r"^#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|#+)$"
FILL_IN = "Fill it in on every row; CSV keeps a merged cell only in its first."


def read_labels(
    cells: TextColumns, layout: Layout, options: ReadingOptions, config: Config, numbers: Numbers
) -> dict[str, Column]:
    """Check the labels, ids and dates, and return them by their canonical names."""
    is_retest = ~cells["parent_id"].empty
    texts = {name: cells[name] for name in (*IDS, "lab", "cluster") if name in cells}
    if "date" in cells:
        texts["date"] = read_dates(cells, options)
    if options.round_from_date:
        texts["round"] = rounds_from_dates(cells, texts["date"], options.round_from_date, layout)
    elif "round" in cells:
        texts["round"] = require_label(cells, "round", is_retest)
    else:
        texts["round"] = cells["round"].filled(~is_retest, ONLY_ROUND)
    for position, name in enumerate(config.all_strata):
        texts[stratum_column(position)] = (
            cut_into_bands(cells, options.bands[name], numbers, is_retest)
            if name in options.bands
            else require_label(cells, name, is_retest)
        )
    for name in dict.fromkeys([*LABELS, *config.all_strata]):
        if name in cells:
            check_text(cells, name)
    return texts | {"assay": _checked_assay(cells, config.assays)}


def tidy_label(cells: TextColumns, name: str, is_retest: Mask) -> None:
    """Undo what software does to a column of labels: `12.0` for `12`, and `NA` in retests."""
    column = without_point_zero(cells[name])
    if name == "round":  # a year, formatted as an amount
        column = column.map(lambda text: re.sub(r"^(1|2)[, ]([90]\d\d)$", r"\1\2", text))
    if is_retest.any():
        # R writes NA in the cells that a retest leaves to its pool.
        for mark in set(MISSING_MARKS).intersection(column.texts):
            if not ((marked := column.among([mark])) & ~is_retest).any():
                column = column.filled(marked, "")
    cells.columns[name] = column


def require_label(cells: TextColumns, name: str, exempt: Mask) -> Column:
    """Reject the rows that lack this label, unless `exempt`, and return the column."""
    recode = f'{{recode: {{{in_yaml(cells.headers.get(name, name))}: {{"": unknown}}}}}}'
    remedy = f"{FILL_IN} To label such rows: {cells.section}: {recode}"
    cells.reject(cells[name].empty & ~exempt, name, f"The row has no {name}.", remedy)
    return cells[name]


def check_text(cells: TextColumns, name: str) -> None:
    """Reject labels or ids that are too long, or are a spreadsheet's error value."""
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


def assay_of(cells: TextColumns, assays: Collection[str]) -> Column:
    """Give each row its key in `config.assays`; empty if it has none."""
    if not assays or "" in assays:
        return Column.constant("", len(cells))
    known = {label_key(name): name for name in assays}
    if len(assays) == 1:
        known[""] = next(iter(assays))
    return cells["assay"].map(lambda t: t if t in assays else known.get(label_key(t), ""))


def _checked_assay(cells: TextColumns, assays: Collection[str]) -> Column:
    column = assay_of(cells, assays)
    if not assays or "" in assays:
        return column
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

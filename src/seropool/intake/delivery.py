"""Reading one lab file or frame, from start to finish."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from seropool.common.arrays import Mask
from seropool.common.labels import fold, label_key
from seropool.config import Config
from seropool.config.input import ReadingOptions
from seropool.intake import canonical
from seropool.intake.assemble import assemble
from seropool.intake.canonical import UNKNOWN_ROUND, Delivery, Layout
from seropool.intake.filters import has_value, kept_rows, name_cells
from seropool.intake.formats.dataframe import FrameTable
from seropool.intake.formats.raw_table import RawTable
from seropool.intake.options import match_path, options_for
from seropool.intake.problems import FRAME, Unreadable, in_yaml, printable
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column, tidy
from seropool.intake.table.data_rows import gather
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.layouts import (
    IDS,
    IN_ANY_LAYOUT,
    LABELS,
    OPTIONAL,
    REQUIRED,
    match_lab_header,
)
from seropool.intake.table.locate import Located, explaining_failures, locate_table, open_grids
from seropool.intake.table.totals import find_totals
from seropool.intake.values.ids import check_ids, tidy_ids
from seropool.intake.values.label_columns import describe_rows, tidy_label
from seropool.intake.values.measurements import COUNTS, Measurements, read_measurements
from seropool.intake.values.numbers import Numbers
from seropool.intake.values.unlinked import unlinked_retests
from seropool.intake.values.vocabulary import CORRECTED


def read_delivery(path: Path, name: str, config: Config) -> Delivery:
    """Read the bytes at `path` as the inbox file `name`. Bad data give problems, not errors."""
    options = options_for(name, config.input)
    return _read(lambda: open_grids(Path(path), options, "input"), name, options, config)


def read_frame(frame: pd.DataFrame, config: Config, name: str = FRAME) -> Delivery:
    """As `read_delivery`. A row's line is its position in the frame."""
    return _read(lambda: [FrameTable(frame)], name, options_for(name, config.input), config)


def _read(
    grids: Callable[[], Sequence[RawTable]], name: str, options: ReadingOptions, config: Config
) -> Delivery:
    from_path = match_path(name, options.from_path)
    given = options.constants | from_path
    try:
        with explaining_failures("input"):
            located = locate_table(
                grids(), lambda row: match_lab_header(row, options, config.strata, given)
            )
            faults = _path_faults(located.match, options, given) or located.match.faults
            if not faults:
                return _read_rows(located, name, options, config, from_path)
    except Unreadable as fault:
        faults = [fault]
    nothing = canonical.no_rows(len(config.strata))
    problems = [fault.in_file(name) for fault in faults]
    return Delivery(name, None, nothing.copy(), nothing.copy(), problems=problems)


def _path_faults(
    match: HeaderMatch, options: ReadingOptions, given: Mapping[str, str]
) -> list[Unreadable]:
    named = re.findall(r"\{([^{}]+)\}", options.from_path or "")
    if not (lacking := [name for name in named if name not in {*given, *match.positions}]):
        return []
    problem = f"The path does not fit '{options.from_path}', so gives no {' or '.join(lacking)}."
    return [Unreadable(problem, "Rename or move the file, or change `input.from_path`.")]


def _read_rows(
    located: Located, name: str, options: ReadingOptions, config: Config, from_path: dict[str, str]
) -> Delivery:
    match, strata = located.match, config.strata
    layout = cast(Layout, match.layout)
    cells, passing, not_data = _gather_cells(located, name, options, strata)
    passing |= _add_given_columns(cells, match, options, strata, from_path)
    tidy_ids(cells, layout)
    if match.unless_all_retests and cells["parent_id"].empty.any():
        raise match.unless_all_retests[0]
    for label in dict.fromkeys([*LABELS, *strata]):
        if label in cells:
            tidy_label(cells, label, ~cells["parent_id"].empty)
    kept = kept_rows(cells, passing, layout) | cells.invalid
    cells.in_use &= kept

    readings = ["result", "pool_result"] if options.cutoff else []
    band_sources = [named_in_config(bands.column) for bands in options.bands.values()]
    numbers = Numbers(cells, [*COUNTS, "weight", *readings, *band_sources], options.decimal)
    measured = read_measurements(cells, layout, options, numbers)
    if layout == "specimens":
        _refuse_one_row_a_pool(cells, measured)
    check_ids(cells, layout)
    texts = describe_rows(cells, layout, options, config, numbers)
    corrected = cells["status"].where(lambda text: fold(text).rstrip(".") in CORRECTED)
    if cells.misaligned:
        # Cells that slipped in from other columns must not be passed on.
        slipped = cells.invalid & np.isin(cells.lines, list(cells.misaligned))
        texts = {n: c if n == "pool_id" else c.filled(slipped, "") for n, c in texts.items()}

    valid, invalid = cells.in_use & ~cells.invalid, cells.invalid
    reasons = {
        canonical.NOT_KEPT: ~kept,
        canonical.SIZE_ZERO: measured.placeholder,
        canonical.INVALID: invalid,
    }
    return Delivery(
        name,
        layout,
        rows=assemble(valid, cells.lines, texts, measured, corrected, len(strata)),
        rejected=assemble(invalid, cells.lines, texts, measured, corrected, len(strata)),
        rows_read=len(cells) + sum(not_data.values()),
        excluded=count_by_round(texts["round"], reasons, not_data),
        problems=cells.problems_by_line(),
        notes=cells.notes if len(cells) else [*cells.notes, "There are no rows below the header."],
        warnings=unlinked_retests(cells, measured) if layout == "tests" else [],
        headers={column: match.headers[at] for column, at in match.positions.items()},
        unread_headers=match.unread,
    )


def _gather_cells(
    located: Located, name: str, options: ReadingOptions, strata: Sequence[str]
) -> tuple[TextColumns, dict[str, Mask], dict[str, int]]:
    """As `name_cells`, and the number of rows that were not data, by reason."""
    match, at = located.match, located.match.positions
    ids = {at[column] for column in IDS if column in at}
    body = gather(located, ids - {at[column] for column in at if column not in IDS})
    totals = find_totals(
        body,
        match,
        options,
        decisive=set(at.values()),
        never_empty=[*REQUIRED[match.layout], *([] if "parent_id" in at else ["round", *strata])],
        amounts=["pools", "positive_pools"] if match.layout == "counts" else ["pool_size"],
    )
    not_data = {
        canonical.TOTALS_ROW: int(totals.rows.sum()),
        canonical.REPEATED_HEADER: body.repeated_headers,
    }
    return *name_cells(name, located, body, totals, options), not_data


def _add_given_columns(
    cells: TextColumns,
    match: HeaderMatch,
    options: ReadingOptions,
    strata: Sequence[str],
    from_path: dict[str, str],
) -> dict[str, Mask]:
    """Add what `constants` and the path give. Returns the verdict of `keep` on those columns."""
    for name, value in from_path.items():
        if {label_key(text) for text in cells[name].texts} - {"", label_key(value)}:
            unused = printable(value)
            cells.notes.append(f"The file's own {name} was used, not the path's '{unused}'.")
    usable = {*REQUIRED[match.layout], *IN_ANY_LAYOUT, *strata, *options.keep}
    usable |= set(OPTIONAL[match.layout]) - {"pool_size"}  # specimens are counted, not told
    passing = {}
    for name, value in (options.constants | from_path).items():
        if name in usable and name not in cells:
            cells.columns[name] = Column.constant(tidy(value), len(cells))
            cells.stored_numbers.add(value)
            if name in options.keep and name not in match.others:
                passing[name] = has_value(cells[name], options.keep[name])
    return passing


def _refuse_one_row_a_pool(cells: TextColumns, measured: Measurements) -> None:
    """`pool_id, pool_size, pool_result` is as likely a list of pools as of their members."""
    sizes = measured.counts.get("pool_size")
    if sizes is None or "specimen_id" in cells:
        return
    ids = cells["pool_id"].to_strings()
    if (sizes > 1).sum() > 1 and len(ids.unique()) == len(ids):
        header = cells.headers.get("pool_result", "pool_result")
        raise Unreadable(
            "This column means one row a specimen, but each pool has a single row.",
            f"If a row is a whole pool: input: {{columns: {{result: {in_yaml(header)}}}}}",
            column=header,
        )


def count_by_round(
    rounds: Column, reasons: Mapping[str, Mask], without_round: Mapping[str, int]
) -> dict[str, dict[str, int]]:
    """A row that names no round is counted in the file's round, if it has just one."""
    labels = set(rounds.texts) - {""}
    fallback = labels.pop() if len(labels) == 1 else UNKNOWN_ROUND
    counts = {reason: {fallback: rows} for reason, rows in without_round.items() if rows}
    for reason, rows in reasons.items():
        for code, count in enumerate(np.bincount(rounds.codes[rows]).tolist()):
            if count:
                by_round, label = counts.setdefault(reason, {}), rounds.texts[code] or fallback
                by_round[label] = by_round.get(label, 0) + count
    return counts

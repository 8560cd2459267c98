"""Reading one lab file or frame, from start to finish."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from seropool.config import Config
from seropool.config.input import ReadingOptions
from seropool.intake import descriptors, table
from seropool.intake.assemble import assemble
from seropool.intake.cells import Cells
from seropool.intake.column import Column, Mask
from seropool.intake.dates import read_dates, round_of
from seropool.intake.frames import FrameGrid
from seropool.intake.gather import Body, gather
from seropool.intake.grid import Grid
from seropool.intake.headers import HeaderMatch
from seropool.intake.keeping import kept_rows
from seropool.intake.labels import fold, label_key
from seropool.intake.layouts import IDS, IN_ANY_LAYOUT, LABELS, OPTIONAL, REQUIRED, match_lab_header
from seropool.intake.locate import Located, explaining_failures, locate_table, open_grids
from seropool.intake.measurements import COUNTS, Measurements, read_measurements
from seropool.intake.numbers import Numbers
from seropool.intake.options import match_path, options_for
from seropool.intake.problems import FRAME, Unreadable, in_yaml, printable
from seropool.intake.selection import has_value, name_cells, note_unmatched_keep
from seropool.intake.table import Delivery, Layout
from seropool.intake.totals import find_totals
from seropool.intake.vocabulary import CORRECTED


def read_delivery(path: Path, name: str, config: Config) -> Delivery:
    """Read the bytes at `path` as the inbox file `name`. Bad data give problems, not errors."""
    options = options_for(name, config.input)
    return _read(lambda: open_grids(Path(path), options, "input"), name, options, config)


def read_frame(frame: pd.DataFrame, config: Config, name: str = FRAME) -> Delivery:
    """As `read_delivery`. A row's line is its position in the frame."""
    return _read(lambda: [FrameGrid(frame)], name, options_for(name, config.input), config)


def _read(
    grids: Callable[[], Sequence[Grid]], name: str, options: ReadingOptions, config: Config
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
    nothing = table.no_rows(len(config.strata))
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
    ids = {at for column, at in match.positions.items() if column in IDS}
    ids -= {at for column, at in match.positions.items() if column not in IDS}
    body = gather(located, ids)
    totals = _totals_rows(body, match, strata)
    meaningful = {*REQUIRED[layout], *OPTIONAL[layout], *IN_ANY_LAYOUT, *strata, *options.keep}
    given = {n: v for n, v in (options.constants | from_path).items() if n in meaningful}
    cells, passing = name_cells(name, located, body, totals, options, given)
    body.columns.clear()
    _note_path_values(cells, from_path)

    descriptors.tidy_ids(cells, layout)
    follow_up = ~cells["parent_id"].empty
    for label in dict.fromkeys([*LABELS, *strata]):
        if label in cells:
            descriptors.tidy_label(cells, label, follow_up)
    passing |= {
        n: has_value(cells[n], v)
        for n, v in options.keep.items()
        if n in given.keys() - passing.keys()
    }
    kept = kept_rows(cells, passing, layout)
    cells.in_use &= kept | cells.invalid
    note_unmatched_keep(cells, passing)

    readings = ["result", "pool_result"] if options.cutoff else []
    band_sources = [bands.column for bands in options.bands.values()]
    numbers = Numbers(cells, [*COUNTS, "weight", *readings, *band_sources], options.decimal)
    measured = read_measurements(cells, layout, options, numbers)
    if layout == "specimens":
        _refuse_one_row_a_pool(cells, measured, match)
    texts = _describe_rows(cells, layout, options, config, numbers, follow_up)
    corrected = cells["status"].where(lambda text: fold(text).rstrip(".") in CORRECTED)

    valid = cells.in_use & ~cells.invalid
    misaligned = cells.invalid & np.isin(cells.lines, list(cells.misaligned))
    texts = {n: c if n == "pool_id" else c.filled(misaligned, "") for n, c in texts.items()}
    reasons = {
        table.NOT_KEPT: ~kept & ~cells.invalid,
        table.SIZE_ZERO: measured.placeholder,
        table.INVALID: cells.invalid,
    }
    layout_rows = {
        table.TOTALS_ROW: int(totals.sum()),
        table.REPEATED_HEADER: body.repeated_headers,
    }
    if not len(cells):
        cells.notes.append("There are no rows below the header.")
    return Delivery(
        name,
        layout,
        assemble(valid, cells.lines, texts, measured, corrected, len(strata)),
        assemble(cells.invalid, cells.lines, texts, measured, corrected, len(strata)),
        rows_read=len(cells) + sum(layout_rows.values()),
        excluded=_count_by_round(texts["round"], reasons, layout_rows),
        problems=cells.problems_by_line(),
        notes=cells.notes,
        headers=cells.headers,
        unread_headers=match.unread,
    )


def _totals_rows(body: Body, match: HeaderMatch, strata: Sequence[str]) -> Mask:
    at = match.positions
    inherited = [] if "parent_id" in at else ["round", *strata]
    return find_totals(
        body,
        decisive={position for name, position in at.items()} - {at.get("assay")},
        never_empty={at[name] for name in (*REQUIRED[match.layout], *inherited) if name in at},
        amount=at.get("pools", at.get("pool_size")),
    )


def _note_path_values(cells: Cells, from_path: Mapping[str, str]) -> None:
    for name, value in from_path.items():
        if name not in cells.headers:
            cells.notes.append(f"The path gives {name} '{printable(value)}'.")
        elif any(text and label_key(text) != label_key(value) for text in cells[name].texts):
            cells.notes.append(
                f"The file's own {name} was used, not the path's '{printable(value)}'."
            )


def _refuse_one_row_a_pool(cells: Cells, measured: Measurements, match: HeaderMatch) -> None:
    """`pool_id, pool_size, pool_result` is as likely a list of pools as of their members."""
    sizes = measured.counts.get("pool_size")
    if sizes is None or "specimen_id" in cells or "pool_size" not in cells.headers:
        return
    ids = cells["pool_id"].to_strings()
    if (sizes > 1).sum() > 1 and len(ids.unique()) == len(ids):
        header = cells.headers.get("pool_result", "pool_result")
        raise Unreadable(
            "This column means one row a specimen, but each pool has a single row.",
            f"If a row is a whole pool: input: {{columns: {{result: {in_yaml(header)}}}}}",
            column=header,
        )


def _describe_rows(
    cells: Cells,
    layout: str,
    options: ReadingOptions,
    config: Config,
    numbers: Numbers,
    follow_up: Mask,
) -> dict[str, Column]:
    """The checked text columns, by their canonical names."""
    descriptors.check_ids(cells, layout)
    texts = {name: cells[name] for name in (*IDS, "lab", "cluster") if name in cells}
    if "date" in cells:
        texts["date"] = read_dates(cells, options)
    if period := options.round_from_date:
        rounds = texts["date"].map(lambda day: round_of(day, period))
        texts["round"] = rounds.filled(follow_up, "")  # a retest may be made in the next period
    elif "round" in cells:
        descriptors.require_label(cells, "round", follow_up)
        texts["round"] = cells["round"]
    else:
        texts["round"] = cells["round"].filled(~follow_up, table.ONLY_ROUND)
    for position, name in enumerate(config.strata):
        if name in options.bands:
            column = descriptors.cut_into_bands(cells, options.bands[name], numbers, follow_up)
        else:
            if name not in cells and not follow_up[cells.in_use].all():
                setting = f"input: {{columns: {{{in_yaml(name)}: HEADER}}}}"
                raise Unreadable(f"There is no column for {name}.", f"Name its header: {setting}")
            descriptors.require_label(cells, name, follow_up)
            column = cells[name]
        texts[table.stratum_column(position)] = column
    for name in dict.fromkeys([*LABELS, *config.strata]):
        if name in cells:
            descriptors.check_text(cells, name)
    texts["assay"] = descriptors.read_assay(cells, config.assays)
    return texts


def _count_by_round(
    rounds: Column, reasons: Mapping[str, Mask], without_round: Mapping[str, int]
) -> dict[str, dict[str, int]]:
    labels = set(rounds.texts) - {""}
    fallback = labels.pop() if len(labels) == 1 else table.UNKNOWN_ROUND
    counts = {reason: {fallback: rows} for reason, rows in without_round.items() if rows}
    for reason, rows in reasons.items():
        for code, count in enumerate(np.bincount(rounds.codes[rows]).tolist()):
            if count:
                by_round, label = counts.setdefault(reason, {}), rounds.texts[code] or fallback
                by_round[label] = by_round.get(label, 0) + count
    return counts

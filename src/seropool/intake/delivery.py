"""Reading one lab file or frame: the steps from its bytes to a `Delivery`, in order."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from seropool.common.arrays import Mask
from seropool.common.labels import fold
from seropool.config import Config
from seropool.config.input import ReadingOptions
from seropool.intake import canonical
from seropool.intake.assemble import InterpretedRows
from seropool.intake.canonical import UNKNOWN_ROUND, CancelledTest, Delivery, Layout
from seropool.intake.filters import (
    apply_keep,
    is_cancelled,
    leave_out,
    leave_out_pools,
    match_drop,
    recode_and_match,
)
from seropool.intake.formats.dataframe import FrameTable
from seropool.intake.formats.filetypes import fits
from seropool.intake.formats.raw_table import RawTable
from seropool.intake.given_columns import add_given_columns, path_problems
from seropool.intake.joins.joining import (
    find_keys,
    join_rows,
    matched_rows,
    unmatched_keys,
    warn_of_unmatched,
    whole_pools,
)
from seropool.intake.joins.lookup import Lookup, lookups
from seropool.intake.options import if_no_delivery, match_path, options_for, unknown_cutoffs
from seropool.intake.problems import FRAME, Unreadable
from seropool.intake.schema import no_rows
from seropool.intake.sheets import join_sheets
from seropool.intake.table.appearances import refuse_uncalculated, sheet_warnings
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column
from seropool.intake.table.data_rows import read_data_rows
from seropool.intake.table.layouts import (
    IDS,
    LABELS,
    REQUIRED,
    match_lab_header,
)
from seropool.intake.table.locate import (
    FoundHeader,
    explaining_failures,
    locate_tables,
    open_tables,
)
from seropool.intake.table.named_cells import name_cells, unexplained_totals
from seropool.intake.table.totals import Totals, find_totals
from seropool.intake.values.controls import Suspects, warn_of_suspects
from seropool.intake.values.covariates import read_covariates
from seropool.intake.values.derived_labels import lacking_a_band
from seropool.intake.values.ids import check_ids, tidy_ids
from seropool.intake.values.label_columns import assay_of, read_labels, tidy_label
from seropool.intake.values.numbers import Numbers
from seropool.intake.values.observations import (
    COUNTS,
    is_zero,
    read_observations,
    read_population_clusters,
    refuse_one_row_a_pool,
    unlinked_retests,
)
from seropool.intake.values.screens import only_screen_positives
from seropool.intake.values.tabulated import (
    frequencies_as_counts,
    share_among_pools,
    sizes_like_totals,
)
from seropool.intake.values.vocabulary import CORRECTED


def read_delivery(path: Path, name: str, config: Config, joins: Sequence[Lookup] = ()) -> Delivery:
    """Read the bytes at `path` as the inbox file `name`. Bad data give problems, not errors."""
    options = options_for(name, config.input)
    return _read(lambda: open_tables(Path(path), options, "input"), name, options, config, joins)


def read_frame(frame: pd.DataFrame, config: Config, name: str = FRAME) -> Delivery:
    """Read a frame as `read_delivery` reads a file. A row's line is its position in the frame."""
    return _read(lambda: [FrameTable(frame)], name, options_for(name, config.input), config)


def _read(
    tables: Callable[[], Sequence[RawTable]],
    name: str,
    options: ReadingOptions,
    config: Config,
    joins: Sequence[Lookup] = (),
) -> Delivery:
    joins = [lookup for lookup in joins or lookups([], [], config) if fits(name, lookup.join.to)]
    joined = {column for lookup in joins for column in lookup.gives}
    from_path = match_path(name, options.from_path)
    try:
        with explaining_failures("input"):
            opened = tables()
            in_sheets = options.sheet_column if any(table.sheet for table in opened) else None
            given = {*options.constants, *from_path, *filter(None, [in_sheets])}
            found = locate_tables(
                opened,
                lambda row: find_keys(
                    match_lab_header(row, options, config, given, joined),
                    joins,
                    given,
                ),
                options,
            )
            sheets = {}
            for sheet in found:
                place = from_path | ({in_sheets: sheet.table.sheet} if in_sheets else {})
                sheets[sheet.table.sheet] = _read_table(sheet, name, options, config, place, joins)
            return join_sheets(sheets)
    except Unreadable as error:
        return _unreadable(name, [error], config)


def _read_table(
    found: FoundHeader,
    name: str,
    options: ReadingOptions,
    config: Config,
    place: dict[str, str],
    joins: Sequence[Lookup],
) -> Delivery:
    """`place` holds the values that the file's path and the sheet's name give."""
    errors = path_problems(found.match, options, options.constants | place) or found.match.problems
    has_counts = any(map(found.match.candidates, ("pools", "positive_pools")))
    if errors and len(found.match.wanted) < 2 and not has_counts and name != FRAME:
        errors[-1].remedy += f" {if_no_delivery(name)}"
    try:
        if not (errors := errors or unknown_cutoffs(options, found.match, config.assays)):
            return _read_rows(found, name, options, config, place, joins)
    except Unreadable as error:
        errors = [error]
    return _unreadable(name, errors, config)


def _unreadable(name: str, errors: Sequence[Unreadable], config: Config) -> Delivery:
    nothing = no_rows(len(config.all_strata))
    problems = [error.in_file(name) for error in errors]
    return Delivery(name, None, nothing.copy(), nothing.copy(), problems=problems)


def _read_rows(
    found: FoundHeader,
    name: str,
    options: ReadingOptions,
    config: Config,
    from_path: dict[str, str],
    joins: Sequence[Lookup],
) -> Delivery:
    match, strata = found.match, config.all_strata
    layout = cast(Layout, match.layout)
    cells, not_data, suspects, totals = _read_cells(found, name, options, strata, joins)
    as_written = match_drop(cells, options)
    passing = recode_and_match(cells, match, options)
    passing |= add_given_columns(cells, match, options, config.named_columns, from_path)
    joined = join_rows(cells, match, options, config.named_columns, joins, from_path)
    passing |= joined.passing
    as_written |= joined.dropped
    tidy_ids(cells, layout)
    if match.unless_all_retests and cells["parent_id"].empty.any():
        raise match.unless_all_retests[0]
    for label in dict.fromkeys([*LABELS, *strata]):
        if label in cells:
            tidy_label(cells, label, ~cells["parent_id"].empty)
    selected = apply_keep(cells, passing, layout) | cells.invalid
    cells.included &= selected
    cells.warnings += only_screen_positives(cells, passing, layout, options)
    reasons = {canonical.NOT_KEPT: ~selected} | _leave_out(
        cells, as_written, joined.unmatched, layout, options, strata
    )
    warn_of_unmatched(cells, joined, reasons[canonical.UNMATCHED])
    untested = reasons[canonical.DROPPED] | reasons[canonical.CANCELLED] | ~selected

    measurement_columns = ["result", "pool_result"] if options.cutoff or options.cutoffs else []
    band_sources = [named_in_config(bands.column) for bands in options.bands.values()]
    finite = config.sampling.population_clusters
    amounts = [*COUNTS, cells.tabulated, "weight", *filter(None, [finite])]
    written_as_numbers = [*amounts, *measurement_columns, *band_sources]
    numbers = Numbers(cells, written_as_numbers, options.decimal)
    observed = read_observations(cells, layout, options, numbers, assay_of(cells, config.assays))
    if layout == "specimens":
        refuse_one_row_a_pool(cells, observed)
    clusters = read_population_clusters(cells, finite, numbers) if finite else None
    check_ids(cells, layout)
    texts = read_labels(cells, layout, options, config, numbers)
    # With numbers of their own, so that covariates never change how a weight or result is read.
    of_terms = Numbers(cells, [*written_as_numbers, *config.covariates], options.decimal)
    texts |= read_covariates(cells, options, config, of_terms)
    corrected = cells["status"].where(lambda text: fold(text).rstrip(".") in CORRECTED)
    warn_of_suspects(cells, match, suspects)
    cells.warnings += [*sheet_warnings(cells, found), *unexplained_totals(cells, match, totals)]
    if "frequency" in observed.counts:
        observed, reasons[canonical.UNUSABLE] = frequencies_as_counts(cells, observed)
        layout = "counts"
    elif "total_specimens" in observed.counts:
        observed = share_among_pools(cells, observed)
    elif layout == "counts":
        cells.warnings += sizes_like_totals(cells, observed)
    elif layout == "tests":
        cells.warnings += unlinked_retests(cells, observed)
    if cells.misaligned:
        # Cells that slipped in from other columns must not be passed on.
        slipped = cells.invalid & np.isin(cells.lines, list(cells.misaligned))
        texts = {n: c if n == "pool_id" else c.filled(slipped, "") for n, c in texts.items()}

    interpreted = InterpretedRows(cells.lines, texts, observed, corrected, len(strata), clusters)
    valid, invalid = cells.included & ~cells.invalid, cells.invalid
    reasons[canonical.SIZE_ZERO] |= observed.placeholder
    reasons[canonical.INVALID] = invalid
    return Delivery(
        name,
        layout,
        rows=interpreted.valid_table(valid, layout, name),
        rejected=interpreted.rejected_table(invalid),
        rows_read=len(cells) + sum(not_data.values()),
        excluded=_count_by_round(texts["round"], reasons, not_data),
        cancelled=_cancelled_tests(texts, reasons[canonical.CANCELLED] & is_cancelled(cells)),
        problems=cells.problems_by_line(),
        notes=cells.notes if len(cells) else [*cells.notes, "There are no rows below the header."],
        warnings=cells.warnings,
        headers={column: cells.headers[column] for column in match.positions} | joined.headers,
        unread_headers=match.unread,
        unmatched=unmatched_keys(joined, reasons[canonical.UNMATCHED]),
        matched=matched_rows(joined, ~untested, texts["round"]),
    )


def _leave_out(
    cells: TextColumns,
    dropped: Mask,
    unmatched: Mask,
    layout: Layout,
    options: ReadingOptions,
    strata: Sequence[str],
) -> dict[str, Mask]:
    """Take out, by reason, the rows that need not be valid. `dropped` fit `drop` as written."""
    marked = {
        canonical.DROPPED: dropped | match_drop(cells, options),
        canonical.CANCELLED: is_cancelled(cells),
    }
    bands = [options.bands[name] for name in strata if name in options.bands]
    of_pools = {
        canonical.SIZE_ZERO: is_zero(cells, "frequency") & (cells.tabulated == "frequency"),
        canonical.WEIGHT_ZERO: is_zero(cells, "weight"),
        canonical.NO_BAND: lacking_a_band(cells, bands),
    }
    taken = {why: leave_out(cells, rows, layout, why) for why, rows in marked.items()}
    unmatched = whole_pools(cells, unmatched) if layout == "specimens" else unmatched
    taken[canonical.UNMATCHED] = leave_out(cells, unmatched, layout, canonical.UNMATCHED)
    return taken | {
        why: leave_out_pools(cells, rows, layout, why) for why, rows in of_pools.items()
    }


def _read_cells(
    found: FoundHeader,
    name: str,
    options: ReadingOptions,
    strata: Sequence[str],
    joins: Sequence[Lookup],
) -> tuple[TextColumns, dict[str, int], dict[int, Suspects], Totals]:
    """Read the cells below the header, and count by reason the rows that are not data."""
    match, at = found.match, found.match.positions
    ids = {at[column] for column in IDS if column in at}
    keys = [next(iter(lookup.join.keys)) for lookup in joins if len(lookup.join.keys) == 1]
    ids |= {match.others[key] for key in keys if key in match.others}
    data = read_data_rows(found, ids - {at[column] for column in at if column not in IDS})
    amounts = ["pools", "positive_pools"] if match.layout == "counts" else []
    amounts = ["frequency"] if match.tabulated == "frequency" else amounts
    totals = find_totals(
        data,
        match,
        options,
        decisive=set(at.values()),
        never_empty=[*REQUIRED[match.layout], *([] if "parent_id" in at else ["round", *strata])],
        amounts=amounts or ["pool_size"],
        tabulated=bool(amounts),
    )
    refuse_uncalculated(name, found, data.lines[totals.rows])
    not_data = {
        canonical.TOTALS_ROW: int(totals.rows.sum()),
        canonical.REPEATED_HEADER: data.repeated_headers,
    }
    return name_cells(name, found, data, totals), not_data, data.suspects, totals


def _cancelled_tests(texts: Mapping[str, Column], rows: Mask) -> list[CancelledTest]:
    column = "specimen_id" if "specimen_id" in texts else "pool_id"
    if column not in texts or not rows.any():
        return []
    labs = texts.get("lab") or Column.constant("", len(rows))
    return [
        CancelledTest(
            texts["round"].text_at(row), labs.text_at(row), column, texts[column].text_at(row)
        )
        for row in np.flatnonzero(rows & ~texts[column].empty).tolist()
    ]


def _count_by_round(
    rounds: Column, reasons: Mapping[str, Mask], without_round: Mapping[str, int]
) -> dict[str, dict[str, int]]:
    """Count excluded rows. One that names no round goes to the file's round, if it has just one."""
    labels = set(rounds.texts) - {""}
    fallback = labels.pop() if len(labels) == 1 else UNKNOWN_ROUND
    counts = {reason: {fallback: rows} for reason, rows in without_round.items() if rows}
    for reason, rows in reasons.items():
        for code, count in enumerate(np.bincount(rounds.codes[rows]).tolist()):
            if count:
                by_round, label = counts.setdefault(reason, {}), rounds.texts[code] or fallback
                by_round[label] = by_round.get(label, 0) + count
    return counts

"""Reading one joined file. A register is any of them: a field register, a plate map, a roster."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.arrays import Ints, Mask
from seropool.config import Config
from seropool.config.input import Join, ReadingOptions
from seropool.intake.filters import has_value, match_drop, recode_and_match
from seropool.intake.formats.filetypes import fits
from seropool.intake.joins.keys import key_of
from seropool.intake.options import match_path
from seropool.intake.problems import Problem, Unreadable, on_sheet, printable
from seropool.intake.sheets import by_sheet
from seropool.intake.table.appearances import refuse_uncalculated, sheet_warnings
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column, as_mask, tidy
from seropool.intake.table.data_rows import read_data_rows
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.layouts import IDS, IN_ANY_LAYOUT
from seropool.intake.table.locate import (
    FoundHeader,
    explaining_failures,
    locate_tables,
    open_tables,
)
from seropool.intake.table.named_cells import name_cells
from seropool.intake.table.totals import find_totals
from seropool.intake.values.dates import read_dates
from seropool.intake.values.numbers import Numbers

SECTION = "join"


@dataclass(frozen=True)
class RegisterTable:
    """A register's rows, or those of one of its sheets. Columns go by the config's names."""

    sheet: str
    lines: Ints
    key: pa.Array
    """Null where a row has none, or may not be used."""
    wanted: Mask
    """False for the rows that the join's own `keep` or `drop` leaves out."""
    written: dict[str, Column]
    recoded: dict[str, Column]
    plain: dict[str, Column]
    """Numbers and dates, rewritten so that how the results write theirs does not matter."""
    headers: dict[str, str]
    in_key: set[str]
    """The columns that are part of the key."""


@dataclass(frozen=True)
class Register:
    name: str
    tables: list[RegisterTable]
    """None if the file as a whole cannot be read."""
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unread_headers: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return sum(len(table.lines) for table in self.tables)

    @property
    def headers(self) -> dict[str, str]:
        return {name: header for table in self.tables for name, header in table.headers.items()}


def join_of(path: str, config: Config) -> int | None:
    """Find the first entry of `input.join` that names this inbox file. None for a result file."""
    return next((at for at, join in enumerate(config.input.join) if fits(path, join.files)), None)


def joinable_columns(config: Config) -> list[str]:
    """Name our columns that a register may give. A result and its status never come from one."""
    return list(dict.fromkeys(["pool_size", *IDS, *IN_ANY_LAYOUT, *config.named_columns]))


def setting_columns(config: Config, position: int) -> list[str]:
    """Name the columns that filters, bands and the joins after this one may look for in it."""
    names = [header for later in config.input.join[position + 1 :] for header in later.keys]
    for options in (config.input, *config.input.sources):
        names += [*options.keep, *options.drop, *_band_columns(options, config)]
    return list(dict.fromkeys(names))


def read_register(path: Path, name: str, config: Config) -> Register:
    """Read the bytes at `path` as the joined file `name`. Bad data give problems, not errors."""
    position = join_of(name, config)
    assert position is not None
    join = config.input.join[position]
    from_path = match_path(name, join.from_path)
    try:
        if join.from_path and not from_path:
            problem = f"The path does not fit '{join.from_path}'."
            raise Unreadable(problem, "Rename or move the file, or change its `from_path`.")
        with explaining_failures(SECTION):
            opened = open_tables(path, join, SECTION)
            in_sheets = join.sheet_column if any(table.sheet for table in opened) else None
            given = {*from_path, *filter(None, [in_sheets])}
            found = locate_tables(opened, lambda row: _match(row, config, position, given), join)
            if errors := [(f.table.sheet, e) for f in found for e in f.match.problems]:
                return Register(name, [], [on_sheet(e.in_file(name), s) for s, e in errors])
            read = {}
            for sheet in found:
                place = from_path | ({in_sheets: sheet.table.sheet} if in_sheets else {})
                label = sheet.table.sheet if len(found) > 1 else ""
                read[label] = _read_table(sheet, name, label, join, config, place)
    except Unreadable as error:
        return Register(name, [], [error.in_file(name)])
    return Register(
        name,
        [table for table, _ in read.values()],
        [
            on_sheet(p, sheet)
            for sheet, (_, cells) in read.items()
            for p in cells.problems_by_line()
        ],
        by_sheet({sheet: cells.notes for sheet, (_, cells) in read.items()}),
        by_sheet({sheet: cells.warnings for sheet, (_, cells) in read.items()}),
        list(dict.fromkeys(header for sheet in found for header in sheet.match.unread)),
    )


def _band_columns(options: ReadingOptions, config: Config) -> list[str]:
    return [bands.column for name, bands in options.bands.items() if name in config.named_columns]


def _match(
    headers: Sequence[str], config: Config, position: int, given: Collection[str]
) -> HeaderMatch:
    """Try a row as the header. What `input.columns` maps is looked for here as well."""
    options, join = config.input, config.input.join[position]
    ours = joinable_columns(config)
    there = HeaderMatch(headers, {}, SECTION).called
    inherited = {
        name: header
        for name, header in options.columns.items()
        if not header or all(map(there, header if isinstance(header, list) else [header]))
    }
    match = HeaderMatch(headers, inherited | join.columns, SECTION, reserved=config.design_columns)
    derived = {*options.bands, *(["round"] if options.round_from_date else [])}
    for name in dict.fromkeys([*ours, *setting_columns(config, position)]):
        found = match.stated(name, shared=name not in ("pool_size", "weight", *IDS))
        spoken_for = name in (*IDS, *options.columns, *options.constants, *given)
        if not found and name in ours and not spoken_for:
            found = match.guessed(name)
            found = [] if name == "date" and len(found) > 1 else found
        if name not in derived or name not in ours or name in _band_columns(options, config):
            match.take(name, found)
            if not found and join.columns.get(name):
                match.lacks(name)
    for name, mapped in join.columns.items():
        if mapped and name not in {*ours, *setting_columns(config, position), *join.keys.values()}:
            match.reject(
                f"`join.columns` names '{printable(name)}', which a joined file cannot give.",
                f"Use one of: {', '.join(ours)}; or add it to `strata`.",
            )
    for header in join.keys.values():
        if header not in given or match.called(header):
            take_key(match, header, f"Name its header: join: [{{by: {{{header}: HEADER}}}}]")
    for setting, named in (("keep", join.keep), ("drop", join.drop)):
        for header in named:
            match.take_other(header, setting)
    for header in {**options.recode, **join.recode}:
        at = match.called(header)
        if header in join.recode or header in match.positions or set(at) & match.wanted:
            match.take_other(header, None)
    if not match.problems:
        match.note_misspellings(name for name in ours if name not in match.positions)
        match.note_unread_clusters()
    return match


def take_key(match: HeaderMatch, header: str, remedy: str) -> None:
    """Find a column of the key, by its header or our name for it."""
    if match.called(header) or header in match.positions:
        match.take_other(header, None)
    else:
        match.reject(f"There is no column '{printable(header)}', which `join.by` names.", remedy)


def _read_table(
    found: FoundHeader, name: str, sheet: str, join: Join, config: Config, place: Mapping[str, str]
) -> tuple[RegisterTable, TextColumns]:
    match = found.match
    at_key = {match.others[header] for header in join.keys.values() if header in match.others}
    data = read_data_rows(found, at_key if len(join.keys) == 1 else ())
    options = join.model_copy(update={"recode": config.input.recode | join.recode})
    totals = find_totals(
        data, match, options, decisive=at_key, never_empty=config.all_strata, amounts=["pool_size"]
    )
    refuse_uncalculated(name, found, data.lines[totals.rows])
    cells = name_cells(name, found, data, totals)
    for column, value in place.items():
        if column not in cells:
            cells.columns[column] = Column.constant(tidy(value), len(cells))
    names = list(dict.fromkeys([*match.positions, *place]))
    written = {column: cells[column] for column in names}
    wanted = ~match_drop(cells, join)
    for passing in recode_and_match(cells, match, options).values():
        wanted &= passing
    wanted &= ~match_drop(cells, join)
    written |= {column: cells[column] for column in match.joined if column in written}
    recoded = {column: cells[column] for column in names}
    cells.included &= wanted & selected_by(config.input, written, recoded, len(cells))
    plain = _plain_columns(cells, join, config)
    cells.warnings += sheet_warnings(cells, found)
    key = key_of(cells, list(join.keys.values()))
    _warn_of_bare_rows(
        cells, key, [written[n] for n, at in match.positions.items() if at not in at_key]
    )
    if not (usable := wanted & ~cells.invalid).all():
        key = pc.if_else(usable, key, None)
    headers = {column: cells.headers[column] for column in match.positions}
    in_key = {column for column, at in match.positions.items() if at in at_key}
    in_key |= set(join.keys.values()) & set(place)
    table = RegisterTable(sheet, cells.lines, key, wanted, written, recoded, plain, headers, in_key)
    return table, cells


def _warn_of_bare_rows(cells: TextColumns, key: pa.Array, others: Sequence[Column]) -> None:
    """A row of units or a footnote would lower the share tested."""
    bare = as_mask(key.is_null())
    if others:
        bare = bare | np.logical_and.reduce([column.empty for column in others])
    if (bare := bare & cells.included).any():
        cells.warnings.append(
            f"Rows with no key, or nothing but a key, count among those to be tested: "
            f"{cells.name_rows(bare)}. If they are people who gave no specimen, that is right: "
            "accept this warning. Otherwise fill them in, or delete them."
        )


def selected_by(
    options: ReadingOptions, written: Mapping[str, Column], recoded: Mapping[str, Column], rows: int
) -> Mask:
    """Mark the register's rows that pass the `keep` and `drop` that name its columns."""
    selected = np.ones(rows, bool)
    for name in options.keep.keys() & written.keys():
        values = options.keep[name]
        selected &= has_value(written[name], values) | has_value(recoded[name], values)
    for columns in (written, recoded):
        lines = np.zeros(rows, np.int32)
        selected &= ~match_drop(
            TextColumns("", "", lines, dict(columns), {}, "", set(), {}), options
        )
    return selected


def _plain_columns(cells: TextColumns, join: Join, config: Config) -> dict[str, Column]:
    """Read numbers and dates by this file's own conventions."""
    finite = config.sampling.population_clusters
    bands = [c for o in (config.input, *config.input.sources) for c in _band_columns(o, config)]
    names = [n for n in dict.fromkeys(["pool_size", "weight", finite, *bands]) if n and n in cells]
    numbers, plain = Numbers(cells, names, join.decimal), {}
    for name in names:
        values = numbers.read(name, whole=name in ("pool_size", finite))
        texts = pa.array(values, mask=np.isnan(values)).cast(pa.string()).fill_null("")
        plain[named_in_config(name) if name in bands else name] = Column(
            texts, cells[name].positions
        )
    of_terms = Numbers(cells, [*names, *config.covariates], join.decimal)
    plain |= {name: of_terms.with_points(name) for name in config.covariates if name in cells}
    if "date" in cells:
        asked = {"date": "date"} if (config.input.columns | join.columns).get("date") else {}
        order = join.date_order
        options = config.input.model_copy(update={"date_order": order, "columns": asked})
        plain["date"] = read_dates(cells, options)
    return plain

"""From the rows below a header to the wanted columns. Of the others, only known words go on."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.arrays import Ints, Mask
from seropool.common.labels import header_key
from seropool.intake.formats.raw_table import Block
from seropool.intake.problems import Unreadable
from seropool.intake.table.column import Column, as_mask, raw_bytes, tidy_all
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.locate import FoundHeader
from seropool.intake.values.controls import Suspects, find_suspects
from seropool.intake.values.results import is_result_word
from seropool.intake.values.vocabulary import TOTAL, TOTAL_STEMS


@dataclass
class DataRows:
    """The rows that are neither empty nor a repeat of the header."""

    lines: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    columns: dict[int, Column] = field(default_factory=dict)
    uneven: dict[int, int] = field(default_factory=dict)
    repeated_headers: int = 0
    says_total: dict[int, list[Ints]] = field(default_factory=lambda: defaultdict(list))
    """For every column, wanted or not, the lines on which it is just a word for `total`."""
    mentions_total: dict[int, list[Ints]] = field(default_factory=lambda: defaultdict(list))
    """And those on which it starts or ends with one."""
    suspects: dict[int, Suspects] = field(default_factory=dict)
    """By column, the cells that call their row a control or the like."""


def read_data_rows(found: FoundHeader, ids: Collection[int] = ()) -> DataRows:
    """Read the wanted columns below the header, without empty rows and repeated headers.

    `ids` are the positions of columns with too many distinct values to be worth encoding.
    """
    table, header, match = found
    data = DataRows()
    lines = [data.lines]
    parts: dict[int, list[Column]] = {at: [] for at in match.wanted}
    for block in table.blocks(header, match.wanted):
        columns = {at: _column(block.columns[at], at not in ids) for at in parts}
        repeats = _repeated_headers(block, columns, match, ids)
        included = ~(_empty_rows(block, columns) | repeats)
        for at, column in columns.items():
            parts[at].append(column if included.all() else column.select(included))
        lines.append(block.lines[included])
        data.uneven |= block.uneven
        data.repeated_headers += int(repeats.sum())
        for at, cells in enumerate(block.columns):
            column = columns.get(at) or Column.plain(cells)
            _find_total_words(data, at, column, block.lines, included)
            if match.layout and (suspects := find_suspects(match, at, column, block.lines)):
                data.suspects.setdefault(at, []).extend(suspects)
    data.lines = np.concatenate(lines)
    data.columns = {at: _joined(parts.pop(at)) for at in list(parts)}
    return data


def _joined(parts: list[Column]) -> Column:
    whole = Column.concatenate(parts)
    if len(parts) > 1:
        parts.clear()
        pa.default_memory_pool().release_unused()
    return whole


def _column(cells: pa.Array, encode: bool = True) -> Column:
    column = Column.encode(cells) if encode else Column.plain(cells)
    return Column(tidy_all(column.values), column.positions)


def _empty_rows(block: Block, columns: dict[int, Column]) -> Mask:
    empty = np.ones(len(block.lines), bool)
    for column in columns.values():
        empty &= column.empty
        if not empty.any():
            return empty
    for cells in block.columns:
        empty[empty] = _column(cells.filter(empty)).empty
    overlong = [line for line, cells in block.uneven.items() if cells > len(block.columns)]
    return empty & ~np.isin(block.lines, overlong)


def _repeated_headers(
    block: Block, columns: dict[int, Column], match: HeaderMatch, ids: Collection[int]
) -> Mask:
    keys = {at: header_key(header) for at, header in enumerate(match.headers) if header}
    known = set(keys.values())
    repeats = np.zeros(len(block.lines), bool)
    encoded = [column for at, column in columns.items() if at not in ids]
    if not encoded or all(is_result_word(match.headers[at]) for at in keys):
        return repeats
    repeats = min(encoded, key=lambda c: len(c.values)).where(lambda t: header_key(t) in known)
    moved = np.zeros_like(repeats)
    for at, key in keys.items():
        if not repeats.any():
            break
        cells = _column(block.columns[at].filter(repeats)).map(header_key)
        moved[repeats] |= ~cells.among([key])
        repeats[repeats] = cells.among(list(known))
    if (repeats & moved).any():
        raise Unreadable(
            "A second header starts here, with the columns in another order.",
            "Put each table in a file of its own.",
            int(block.lines[repeats & moved][0]),
        )
    return repeats


def _find_total_words(data: DataRows, at: int, column: Column, lines: Ints, included: Mask) -> None:
    characters = (raw_bytes(column.values) | 0x20).tobytes()  # in lower case
    if not any(stem in characters for stem in TOTAL_STEMS):
        return

    def lines_matching(pattern: str) -> Ints:
        matches = pc.match_substring_regex(column.values, pattern, ignore_case=True)
        return lines[column.per_row(as_mask(matches)) & included]

    data.says_total[at].append(lines_matching(rf"^\s*{TOTAL}[\s:.]*$"))
    data.mentions_total[at].append(lines_matching(rf"^\s*{TOTAL}\b|\b{TOTAL}[\s:.]*$"))

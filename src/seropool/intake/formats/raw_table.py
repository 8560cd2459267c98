"""What a text file, a sheet and a frame have in common: rows of cells, with their line numbers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from decimal import Decimal
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from seropool.common.arrays import Ints
from seropool.intake.formats.sheet_marks import SheetMarks


class RawRow(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Block:
    """Consecutive rows, by column."""

    lines: Ints
    columns: list[pa.Array]
    uneven: dict[int, int] = field(default_factory=dict)
    """The number of cells on each line that has more or fewer than the header."""

    @classmethod
    def from_rows(cls, rows: Sequence[RawRow], width: int) -> "Block":
        """Turn rows into columns, padding or cutting each to the header's width."""
        uneven = {
            line: len(cells)
            for line, cells in rows
            if 0 < len(cells) < width or "".join(cells[width:]).strip()
        }
        columns = zip_longest([""] * width, *(cells[:width] for _, cells in rows), fillvalue="")
        lines = np.array([row.line for row in rows], np.int32)
        return cls(lines, [pa.array(cells[1:], pa.string()) for cells in columns], uneven)


class RawTable(ABC):
    """One way to see a file as a table: with one delimiter, or one of its sheets."""

    def __init__(self, head: list[RawRow], *, delimiter: str = "", sheet: str = "") -> None:
        self.head = head
        """The first rows that are not empty. The header is among them."""
        self.delimiter, self.sheet = delimiter, sheet
        self.notes: list[str] = []
        self.stored_numbers: set[str] = set()
        """Cells that were fractions before they were text, so that their point is a decimal one."""
        self.marks = SheetMarks()
        self.unended_line: int | None = None
        """The last row's line, if no line end follows it. Known once the blocks have been read."""
        self.ends_in_zeros = False

    @abstractmethod
    def blocks(self, header: RawRow, wanted: Collection[int]) -> Iterator[Block]:
        """Yield the rows below the header. Of unwanted columns, only emptiness and words matter."""

    def text_of(self, cell: object) -> str:
        """Write a typed cell as a person would have typed it."""
        if isinstance(cell, str):
            return cell
        if isinstance(cell, float | np.floating | Decimal):
            if float(cell).is_integer():
                return str(int(cell))
            self.stored_numbers.add(str(cell))
        elif isinstance(cell, datetime) and cell.time() == time():
            return cell.date().isoformat()
        elif isinstance(cell, bytes):
            return cell.decode(errors="replace")
        return str(cell)

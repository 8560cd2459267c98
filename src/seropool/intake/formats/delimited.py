"""CSV and its relatives.

Arrow parses each stretch of a file in which one line is one full row. The standard library, which
is slower but counts lines, parses the others.
"""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from seropool.config.input import TableOptions
from seropool.intake.formats import limits
from seropool.intake.formats.decoding import WESTERN, find_encoding, line_too_long, open_text
from seropool.intake.formats.raw_table import Block, RawRow, RawTable
from seropool.intake.problems import Unreadable

STRETCH_CHARACTERS = 1 << 21
_DELIMITERS = ",;\t|"


def text_tables(path: Path, options: TableOptions, section: str) -> list[RawTable]:
    """Open the file once for each plausible delimiter."""
    encoding = find_encoding(path, options.encoding, section)
    with open_text(path, encoding) as stream:
        lines = list(islice(_lines(stream), limits.HEAD_ROWS))
    for number, line in enumerate(lines, 1):
        if len(line) > limits.LINE_LENGTH:
            raise line_too_long(number)
    declared = re.fullmatch(r'"?sep=([!-~\t])"?[,;\s]*', lines[0], re.I) if lines else None
    if declared:
        lines[0] = "\n"
    text = "".join(lines)
    present = sorted((d for d in _DELIMITERS if d in text), key=text.count, reverse=True)
    delimiters = options.delimiter or (declared[1] if declared else present) or ","
    return [DelimitedText(path, encoding, delimiter, lines) for delimiter in delimiters]


class DelimitedText(RawTable):
    """A text file, as one delimiter cuts it."""

    def __init__(self, path: Path, encoding: str, delimiter: str, first_lines: list[str]) -> None:
        self.path, self.encoding = path, encoding
        records = list(_records(first_lines, delimiter, 0))
        self._last_line = {row.line: last for row, last in records}
        head = [row for row, _ in records if "".join(row.cells).strip()]
        super().__init__(head, delimiter=delimiter)
        if encoding == WESTERN:
            self.notes.append("Not UTF-8: read as Western European (cp1252).")

    def blocks(self, header: RawRow, wanted: Collection[int]) -> Iterator[Block]:
        width, done = len(header.cells), self._last_line[header.line]
        self._refuse_swallowed_rows(header, width)
        with open_text(self.path, self.encoding) as stream:
            for _ in range(done):
                stream.readline()
            while text := stream.read(STRETCH_CHARACTERS):
                text += next(_lines(stream), "")
                ended, self.ends_in_zeros = text.endswith("\n"), text.endswith("\0\0")
                text = text.removesuffix("\n") + "\n"
                if block := self._parse_quickly(text, width, done):
                    done += len(block.lines)
                else:
                    block, done = self._parse_carefully(text, stream, width, done)
                self.unended_line = None if ended else int(block.lines[-1])
                yield block

    def _parse_quickly(self, text: str, width: int, done: int) -> Block | None:
        data = text.encode()
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        for index in np.flatnonzero(np.diff(ends, prepend=-1) > limits.LINE_LENGTH):
            if len(text.split("\n")[index]) >= limits.LINE_LENGTH:
                raise line_too_long(done + int(index) + 1)
        if b'"' in data and f'{self.delimiter} "' in text:
            return None
        names = [str(position) for position in range(width)]
        try:
            # The empty line that is added gives a row only if no quote is left open.
            table = pyarrow.csv.read_csv(
                pa.py_buffer(data + b"\n"),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 2
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table.column(0).chunk(0)) != len(ends) + 1:
            return None
        lines = np.arange(done + 1, done + len(ends) + 1, dtype=np.int32)
        return Block(lines, [column.chunk(0)[:-1] for column in table.columns])

    def _parse_carefully(
        self, text: str, rest: IO[str], width: int, done: int
    ) -> tuple[Block, int]:
        """Reads on into `rest` if the text ends inside a quoted cell."""
        lines = [f"{line}\n" for line in text.split("\n")[:-1]]
        rows, last = [], done
        for row, last in _records(chain(lines, _lines(rest)), self.delimiter, done):
            if last > row.line:
                self._refuse_swallowed_rows(row, width)
            rows.append(row)
            if last >= done + len(lines):
                break
        return Block.from_rows(rows, width), last

    def _refuse_swallowed_rows(self, row: RawRow, width: int) -> None:
        """A stray quote makes one cell of the rows that follow it, which is still valid CSV."""
        for position, cell in enumerate(row.cells):
            first, *others = cell.rstrip("\n").split("\n")
            complete = first.count(self.delimiter) == width - 1 - position
            inside = ["".join([first, *others])] if complete and others else others
            if any(line.count(self.delimiter) >= width - 1 for line in inside):
                raise _open_quote(row.line)


def _lines(stream: IO[str]) -> Iterator[str]:
    return iter(partial(stream.readline, limits.LINE_LENGTH + 1), "")


def _records(lines: Iterable[str], delimiter: str, done: int) -> Iterator[tuple[RawRow, int]]:
    """Each row, and the line on which it ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    last = done
    try:
        for cells in reader:
            first, last = last + 1, done + reader.line_num
            yield RawRow(first, cells), last
    except csv.Error:
        raise _open_quote(last + 1) from None


def _open_quote(line: int) -> Unreadable:
    return Unreadable(
        'A quotation mark (") opens a cell that runs on over the next rows.',
        "Remove the mark, or close it.",
        line,
    )

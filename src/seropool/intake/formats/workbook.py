"""Excel and OpenDocument workbooks."""

import errno
import re
import zipfile
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from xml.parsers.expat import ExpatError

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from seropool.common.labels import label_key
from seropool.config.input import TableOptions
from seropool.intake.formats import limits
from seropool.intake.formats.open_document import is_ods, ods_marks
from seropool.intake.formats.raw_table import Block, RawRow, RawTable
from seropool.intake.formats.sheet_marks import SheetMarks, column_number, xls_marks, xlsx_marks
from seropool.intake.problems import Unreadable, in_yaml, printable

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
EVERY_SHEET = "*"
_BLOCK_ROWS = 50_000
_PIECE_BYTES = 1 << 22
_OVERLAP_BYTES = 200
"""So that a cell's tag is seen whole where two pieces meet."""
_FILLED_CELL = re.compile(rb""" r=["']([A-Z]{1,7})([0-9]{1,10})["'][^<>]*(?<!/)>""")


class Sheet(RawTable):
    """One worksheet, held in memory."""

    def __init__(self, path: Path, sheet: CalamineSheet, marks: SheetMarks | None) -> None:
        super().__init__([], sheet=sheet.name)
        self._known_marks = marks
        self._path, self._merged = path, sheet.merged_cell_ranges or []
        self._cells = sheet.to_python(skip_empty_area=False)
        filled = (row for row in self._rows(0) if "".join(row.cells).strip())
        self.head = list(islice(filled, limits.HEAD_ROWS))

    def blocks(self, header: RawRow, wanted: Collection[int]) -> Iterator[Block]:
        self._read_marks()
        rows = self._rows(header.line)
        while block := list(islice(rows, _BLOCK_ROWS)):
            yield Block.from_rows(block, len(header.cells))

    def _read_marks(self) -> None:
        read = xlsx_marks if _is_zip(self._path) else xls_marks
        try:
            self.marks = self._known_marks or read(self._path, self.sheet)
        except Exception:  # the parsers fail in many ways on what the reader of values forgives
            raise _damaged() from None
        for (top, at), (bottom, _) in self._merged:
            self.marks.merged[at].append((top + 1, bottom + 1))
        if self.marks.errors:
            self.notes.append("The workbook has error values, such as #N/A. They read as empty.")

    def _rows(self, after: int) -> Iterator[RawRow]:
        for line, cells in enumerate(islice(self._cells, after, None), after + 1):
            yield RawRow(line, [self.text_of(cell) for cell in cells])


def sheet_tables(path: Path, options: TableOptions, section: str) -> list[RawTable]:
    """Open the configured sheets, or else every visible one."""
    try:
        marks = {}
        if _is_zip(path):
            with zipfile.ZipFile(path) as archive:
                _refuse_too_large(archive)
                marks = ods_marks(path) if is_ods(archive) else {}
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        chosen = options.sheet if isinstance(options.sheet, list) else [options.sheet]
        names = dict.fromkeys(name for each in chosen for name in _sheet_names(book, each, section))
        sheets: list[RawTable] = [
            Sheet(path, book.get_sheet_by_name(name), marks.get(name)) for name in names
        ]
        hidden = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible]
        for sheet in sheets if hidden and options.sheet in (None, EVERY_SHEET) else ():
            sheet.notes.append(f"Hidden sheets were not read: {', '.join(map(printable, hidden))}.")
        return sheets
    except PasswordError:
        raise Unreadable("The workbook has a password.", "Save a copy without one.") from None
    except OSError as error:
        if error.errno != errno.EINVAL:  # a damaged zip points to before its own start
            raise
        raise _damaged() from None
    except BaseException as error:
        damage = (
            CalamineError,
            zipfile.BadZipFile,
            ExpatError,
            RuntimeError,
            KeyError,
            ValueError,
            OverflowError,
        )
        # A panic of the Rust reader has a class that cannot be imported.
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        raise _damaged() from None


def _is_zip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) == SIGNATURES[0]


def _damaged() -> Unreadable:
    return Unreadable(
        "The workbook is damaged or incomplete.", "Open it and save it again as XLSX or CSV."
    )


def _sheet_names(book: CalamineWorkbook, chosen: str | None, section: str) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if chosen is None or chosen == EVERY_SHEET:
        return visible
    named = [sheet.name for sheet in sheets if label_key(sheet.name) == label_key(chosen)]
    numbered = [name for number, name in enumerate(visible, 1) if str(number) == chosen]
    if not named and not numbered:
        raise Unreadable(
            f"There is no sheet '{chosen}', only: {', '.join(map(printable, visible))}.",
            f"Name one of them: {section}: {{sheet: {in_yaml(next(iter(visible), 'NAME'))}}}",
        )
    return (named or numbered)[:1]


def _refuse_too_large(archive: zipfile.ZipFile) -> None:
    """The reader allocates the whole rectangle up to a sheet's furthest cell."""
    is_xlsx = any(name.lower().endswith("workbook.xml") for name in archive.namelist())
    if not is_xlsx and not is_ods(archive):
        raise Unreadable(
            "This is a zip archive or another kind of document, not an XLSX or ODS workbook.",
            "Unpack it, or save it as XLSX or CSV.",
        )
    if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise Unreadable(
            f"The workbook unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes.",
            "Save the sheet as CSV.",
        )
    for member in archive.infolist():
        if "worksheets/" in member.filename.lower():
            rows, columns = _extent(archive, member)
            if rows * columns > limits.SHEET_CELLS:
                raise Unreadable(
                    f"A sheet spans {rows:,} rows and {columns:,} columns, more than the "
                    f"limit of {limits.SHEET_CELLS:,} cells.",
                    "Delete the rows and columns beyond the table, or save it as CSV.",
                )


def _extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[int, int]:
    """A sheet's last filled row and column."""
    rows, letters, tail = 0, set(), b""
    with archive.open(member) as stream:
        while piece := stream.read(_PIECE_BYTES):
            if addresses := _FILLED_CELL.findall(tail + piece):
                letters |= {column for column, _ in addresses}
                rows = max(rows, *map(int, {row for _, row in addresses}))
            tail = piece[-_OVERLAP_BYTES:]
    return rows, max((column_number(name.decode()) for name in letters), default=0)

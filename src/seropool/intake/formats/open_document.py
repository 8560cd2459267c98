"""The extent and marks of an ODS file's sheets, read before their repeated cells are unpacked."""

import zipfile
from pathlib import Path
from xml.parsers import expat

from seropool.intake.formats import limits
from seropool.intake.formats.sheet_marks import SheetMarks
from seropool.intake.problems import Unreadable

_MEDIA_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"
_CELLS = ("table-cell", "covered-table-cell")


def is_ods(archive: zipfile.ZipFile) -> bool:
    """Tell whether a zip archive is an OpenDocument spreadsheet."""
    if "mimetype" not in archive.namelist():
        return False
    with archive.open("mimetype") as stream:
        return stream.read(len(_MEDIA_TYPE)) == _MEDIA_TYPE


def ods_marks(path: Path) -> dict[str, SheetMarks]:
    """Read each sheet's marks, and refuse a file that would unpack to more than the limits."""
    reader, parser = _ContentReader(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler = reader.text
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as stream:
        parser.ParseFile(stream)
    return reader.sheets


class _ContentReader:
    """Takes the XML tag by tag. One tag may stand for a million equal rows or cells."""

    def __init__(self) -> None:
        self.sheets: dict[str, SheetMarks] = {}
        self._marks, self._style, self._struck = SheetMarks(), "", set[str]()
        self._line = self._at = self._width = self._spanned = self._cells = self._bytes = 0
        self._rows = self._columns = 1
        self._hidden = self._filled = False

    def start(self, tag: str, given: dict[str, str]) -> None:
        tag, has = tag.rpartition(":")[2], {k.rpartition(":")[2]: v for k, v in given.items()}
        if tag == "style":
            self._style = has.get("name", "")
        elif tag == "text-properties" and has.get("text-line-through-style", "none") != "none":
            self._struck.add(self._style)
        elif tag == "table":
            self._marks = self.sheets[has.get("name", "")] = SheetMarks()
            self._cells += self._spanned
            self._line = self._width = self._spanned = 0
        elif tag == "table-row":
            self._rows, self._at = max(int(has.get("number-rows-repeated", 1)), 1), 0
            self._hidden, self._filled = has.get("visibility", "visible") != "visible", False
        elif tag in _CELLS:
            self._columns = max(int(has.get("number-columns-repeated", 1)), 1)
            if has.keys() & {"value-type", "formula", "value", "string-value"}:
                self._filled_cell(has)
        elif tag == "s":
            self._grow(max(int(has.get("c", 1)), 1))

    def text(self, text: str) -> None:
        self._grow(len(text.strip()))

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag in _CELLS:
            self._at, self._columns = self._at + self._columns, 1
        elif tag == "table-row":
            if self._hidden and self._filled:
                self._marks.hidden_lines += self._lines
            self._line, self._rows = self._line + self._rows, 1

    @property
    def _lines(self) -> range:
        return range(self._line + 1, self._line + self._rows + 1)

    def _filled_cell(self, has: dict[str, str]) -> None:
        self._filled, self._width = True, max(self._width, self._at + self._columns)
        self._spanned = (self._line + self._rows) * self._width
        self._grow(len(has.get("string-value", "")))
        marks, span = self._marks, int(has.get("number-rows-spanned", 1))
        if span > 1:
            marks.merged[self._at].append((self._line + 1, self._line + span))
        for by_column, applies in (
            (marks.errors, has.get("value-type") == "error"),
            (marks.uncalculated, "formula" in has and "value-type" not in has),
            (marks.struck, has.get("style-name") in self._struck),
        ):
            for at in range(self._at, self._at + self._columns) if applies else ():
                by_column[at] += self._lines

    def _grow(self, characters: int) -> None:
        self._bytes += characters * self._rows * self._columns
        if self._cells + self._spanned > limits.SHEET_CELLS or self._bytes > limits.WORKBOOK_BYTES:
            raise Unreadable(
                f"The sheets unpack to more than the limit of {limits.SHEET_CELLS:,} cells or "
                f"{limits.WORKBOOK_BYTES:,} bytes.",
                "Delete the rows and columns beyond the table, or save it as CSV.",
            )

"""What a sheet shows or hides that its values do not tell: the reader of values drops all this."""

import posixpath
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

Lines = dict[int, list[int]]
"""The lines of some cells, by their column's position."""

_TRUE = ("1", "true")
_PIECE_BYTES, _OVERLAP_BYTES = 1 << 22, 20
_SIGNS = re.compile(rb"""[<:]f[ >/]|hidden=["'][1t]| t=["']e["']""")
_GIVES_WORDS = re.compile(r'IF\((?!.*,\s*0\s*[,)]).*"\s*,\s*"[^"]*"\)+')
"""A formula that chooses among texts, and so cannot have given 0."""


def _lines() -> Lines:
    return defaultdict(list)


@dataclass
class SheetMarks:
    """Cells whose stored value may not be what a person sees, or means."""

    uncalculated: Lines = field(default_factory=_lines)
    stale: Lines = field(default_factory=_lines)
    """Formulas of a workbook that is calculated by hand only, and not on saving."""
    errors: Lines = field(default_factory=_lines)
    struck: Lines = field(default_factory=_lines)
    hidden_lines: list[int] = field(default_factory=list)
    merged: dict[int, list[tuple[int, int]]] = field(default_factory=lambda: defaultdict(list))
    """By column, the first and last line of each cell that spans rows."""
    dates_from_1904: bool = False


def xls_marks(path: Path, sheet_name: str) -> SheetMarks:
    """Read the marks of a sheet in Excel's old format, which does not show its formulas."""
    import xlrd

    with xlrd.open_workbook(
        path, StringIO(), formatting_info=True, on_demand=True, ragged_rows=True
    ) as book:
        sheet, marks = book.sheet_by_name(sheet_name), SheetMarks(dates_from_1904=book.datemode)
        marks.hidden_lines = [row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden]
        struck = [book.font_list[style.font_index].struck_out for style in book.xf_list]
        for row in range(sheet.nrows):
            for at, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    marks.errors[at].append(row + 1)
                elif cell.value != "" and struck[cell.xf_index]:
                    marks.struck[at].append(row + 1)
    return marks


def xlsx_marks(path: Path, sheet_name: str) -> SheetMarks:
    """Read the marks of a sheet from its XML."""
    with zipfile.ZipFile(path) as archive:
        members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

        def part(ending: str) -> ElementTree.Element:
            name = next((members[key] for key in members if key.endswith(ending)), None)
            return ElementTree.fromstring(archive.read(name) if name else "<absent/>")

        book = part("workbook.xml")
        member = members[_sheet_path(book, part("workbook.xml.rels"), sheet_name).lower()]
        reader = _CellReader(_struck_styles(part("styles.xml")))
        if reader.struck_styles or _has_signs(archive, member):
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
            parser.CharacterDataHandler = reader.text
            with archive.open(member) as stream:
                parser.ParseFile(stream)
    marks, calculation = reader.marks, _attributes(book, "calcPr")
    marks.dates_from_1904 = _attributes(book, "workbookPr").get("date1904") in _TRUE
    # A program that cannot calculate stores 0 for every formula, and asks Excel to do it.
    deferred = calculation.get("fullCalcOnLoad") in _TRUE
    by_hand = calculation.get("calcMode") == "manual"
    for at, lines in reader.formulas.items():
        if at not in reader.calculated and (deferred or at in reader.worded):
            marks.uncalculated[at] = lines
        elif by_hand and calculation.get("calcOnSave", "1") not in _TRUE:
            marks.stale[at] = lines
    return marks


def column_number(letters: str) -> int:
    """Count a column's letters from A = 1."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _attributes(book: ElementTree.Element, tag: str) -> dict[str, str]:
    element = book.find(f"{{*}}{tag}")
    return {} if element is None else element.attrib


def _sheet_path(book: ElementTree.Element, links: ElementTree.Element, name: str) -> str:
    sheet = {sheet.get("name"): sheet for sheet in book.iterfind("{*}sheets/{*}sheet")}[name]
    (link,) = (value for key, value in sheet.attrib.items() if key.endswith("}id"))
    target = {each.get("Id"): each.attrib["Target"] for each in links}[link]
    return posixpath.normpath("xl/" + target.lstrip("/").removeprefix("xl/"))


def _struck_styles(styles: ElementTree.Element) -> set[str]:
    fonts = {
        str(number)
        for number, font in enumerate(styles.iterfind("{*}fonts/{*}font"))
        if any(strike.get("val", "1") in _TRUE for strike in font.iterfind("{*}strike"))
    }
    formats = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(number) for number, style in formats if style.get("fontId") in fonts}


def _has_signs(archive: zipfile.ZipFile, member: str) -> bool:
    """Most sheets have no formula, error or hidden row, and need not be parsed twice."""
    tail = b""
    with archive.open(member) as stream:
        while piece := stream.read(_PIECE_BYTES):
            if _SIGNS.search(tail + piece):
                return True
            tail = piece[-_OVERLAP_BYTES:]
    return False


class _CellReader:
    """Takes a sheet's XML tag by tag. Rows and cells need not state their address."""

    def __init__(self, struck_styles: set[str]) -> None:
        self.struck_styles, self.marks, self.formulas = struck_styles, SheetMarks(), _lines()
        self.calculated: set[int] = set()
        """Columns in which some formula has a value other than 0."""
        self.worded: set[int] = set()
        """Columns in which a formula that gives words has the value 0."""
        self._line, self._at, self._open = 0, -1, ""
        self._cell: dict[str, str] = {}
        self._parts: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open = tag = tag.rpartition(":")[2]
        if tag == "row":
            self._line, self._at = int(attributes.get("r", self._line + 1)), -1
            if attributes.get("hidden") in _TRUE:
                self.marks.hidden_lines.append(self._line)
        elif tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self._at = column_number(letters) - 1 if letters else self._at + 1
            self._cell, self._parts = attributes, {}
        else:
            self._parts[tag] = ""

    def text(self, text: str) -> None:
        if self._open in self._parts:
            self._parts[self._open] += text

    def end(self, tag: str) -> None:
        self._open = ""
        if tag.rpartition(":")[2] != "c":
            return
        at, line, marks = self._at, self._line, self.marks
        kind, value = self._cell.get("t"), self._parts.get("v", self._parts.get("t"))
        if kind == "e":
            marks.errors[at].append(line)
        elif value and self._cell.get("s") in self.struck_styles:
            marks.struck[at].append(line)
        if "f" not in self._parts:
            return
        self.formulas[at].append(line)
        if value is None or (not value and kind not in ("str", "inlineStr")):
            marks.uncalculated[at].append(line)
        elif value not in ("", "0"):
            self.calculated.add(at)
        elif value and kind in (None, "n") and _GIVES_WORDS.fullmatch(self._parts["f"]):
            self.worded.add(at)

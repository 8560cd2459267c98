"""A workbook of plain tables, in which text is never parsed and equal tables give equal bytes.

Written directly, since a general library takes as long over a round's tables as all else on its
page, and most of the time of the index.
"""

import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from html import escape
from pathlib import Path

from seropool.common.files import replacing

Cell = str | int | float | None
Rows = Sequence[Sequence[Cell]]

SHEET_ROWS = 1_048_575
"""Excel's limit, less the header."""
_CELL_CHARACTERS = 32_767
_FIXED_DATE = (2000, 1, 1, 0, 0, 0)
# What XML cannot hold is written by its number, so text that looks like that must be too.
_BY_NUMBER = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-"
_TEXT, _HEADING = 1, 2
# The prefix keeps a label text even when someone edits its cell.
_STYLES = (
    f'<styleSheet xmlns="{_MAIN}"><fonts count="2">'
    '<font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    '<cellXfs count="3"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>'
    '<xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0" quotePrefix="1"/>'
    '<xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" quotePrefix="1" applyFont="1"/>'
    '</cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)


def write_xlsx(tables: Mapping[str, tuple[Sequence[str], Rows]], path: Path) -> None:
    """Write a sheet for each table's header and rows; a table too long for one gets several."""
    sheets = {
        f"{name} {part + 1}" if part else name: (header, rows[start : start + SHEET_ROWS])
        for name, (header, rows) in tables.items()
        for part, start in enumerate(range(0, len(rows), SHEET_ROWS))
    }
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, xml in _parts(sheets):
            content = f'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n{xml}'
            archive.writestr(zipfile.ZipInfo(name, _FIXED_DATE), content, zipfile.ZIP_DEFLATED, 3)


def _parts(sheets: Mapping[str, tuple[Sequence[str], Rows]]) -> Iterator[tuple[str, str]]:
    files = [f"worksheets/sheet{number}.xml" for number in range(1, len(sheets) + 1)]
    kinds = dict.fromkeys(files, "worksheet") | {"styles.xml": "styles"}
    types = "".join(
        f'<Override PartName="/xl/{file}" '
        f'ContentType="{_TYPE}officedocument.spreadsheetml.{kind}+xml"/>'
        for file, kind in ({"workbook.xml": "sheet.main"} | kinds).items()
    )
    yield (
        "[Content_Types].xml",
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{_TYPE}package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
    )
    yield "_rels/.rels", _relations({"xl/workbook.xml": "officeDocument"})
    yield "xl/_rels/workbook.xml.rels", _relations(kinds)
    listed = "".join(
        f'<sheet name="{escape(name)}" sheetId="{number}" r:id="rId{number}"/>'
        for number, name in enumerate(sheets, 1)
    )
    filters = "".join(
        f'<definedName name="_xlnm._FilterDatabase" localSheetId="{at}" hidden="1">'
        f"'{escape(name)}'!$A$1:${_letters(len(header))}${len(rows) + 1}</definedName>"
        for at, (name, (header, rows)) in enumerate(sheets.items())
    )
    yield (
        "xl/workbook.xml",
        f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{listed}</sheets><definedNames>{filters}</definedNames></workbook>",
    )
    yield "xl/styles.xml", _STYLES
    for file, (header, rows) in zip(files, sheets.values(), strict=True):
        yield f"xl/{file}", _sheet(header, rows)


def _relations(kinds: Mapping[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{file}"/>'
        for number, (file, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _sheet(header: Sequence[str], rows: Rows) -> str:
    columns = [_letters(number) for number in range(1, len(header) + 1)]

    def line(number: str, values: Sequence[Cell], style: int) -> str:
        cells = [
            f'<c r="{column}{number}"{_text(value, style)}'
            if isinstance(value, str)
            else f'<c r="{column}{number}"><v>{+value}</v></c>'  # True is 1
            for column, value in zip(columns, values, strict=True)
            if value is not None and value != ""
        ]
        return f'<row r="{number}">{"".join(cells)}</row>'

    widths = "".join(
        f'<col min="{at}" max="{at}" width="{min(max(len(name) + 5, 15), 255)}" customWidth="1"/>'
        for at, name in enumerate(header, 1)
    )
    body = "".join([line(str(number), row, _TEXT) for number, row in enumerate(rows, 2)])
    span = f"A1:{columns[-1]}{len(rows) + 1}"
    return (
        f'<worksheet xmlns="{_MAIN}"><dimension ref="{span}"/>'
        '<sheetViews><sheetView workbookViewId="0">'
        '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
        f"</sheetView></sheetViews><cols>{widths}</cols>"
        f"<sheetData>{line('1', header, _HEADING)}{body}</sheetData>"
        f'<autoFilter ref="{span}"/></worksheet>'
    )


@lru_cache(maxsize=4096)
def _text(value: str, style: int) -> str:
    """A text cell, from after its address."""
    safe = _BY_NUMBER.sub(lambda found: f"_x{ord(found[0]):04X}_", value[:_CELL_CHARACTERS])
    return f' s="{style}" t="inlineStr"><is><t xml:space="preserve">{escape(safe)}</t></is></c>'


def _letters(number: int) -> str:
    """Column 1 is `A`, and 27 is `AA`."""
    return _letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""

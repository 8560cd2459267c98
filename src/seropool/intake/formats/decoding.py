"""From the bytes of a text file, compressed or not, to characters."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from seropool.intake.formats import limits
from seropool.intake.problems import Unreadable

WESTERN = "western"
"""UTF-8 where that is valid and Windows-1252 elsewhere, which also reads a mixture of the two."""

_PIECE_BYTES = 1 << 22
_START_BYTES, _SAMPLE_BYTES, _CONTEXT_BYTES = 4096, 65536, 100
"""What is examined: the file's start, and a sample from just before its first non-UTF-8 byte."""
_GZIP_SIGNATURE = b"\x1f\x8b"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Seen through Windows-1252, other code pages give runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|(?<![A-Za-z])[¡-ÿ]{2}(?![A-Za-z])|\ufffd"
    r"|[a-z][ƒ†‡ˆ‰ŠŒŽ˜Ÿ]|[A-Za-z][‚„‹›¡¢£¤¥¦§¨¬¯±³¶¸¹¼½¾¿×÷][A-Za-z]|[ƒ‚][^\x00-\x7f]"
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(WESTERN, _as_windows_1252)


def open_text(path: Path, encoding: str) -> IO[str]:
    """Open a file, unpacking it if need be. Every kind of line end is read as a line feed."""
    if encoding == WESTERN:
        return io.TextIOWrapper(_open_bytes(path), "utf-8-sig", errors=WESTERN)
    return io.TextIOWrapper(_open_bytes(path), encoding)


def find_encoding(path: Path, code_page: str | None, section: str) -> str:
    """Choose the encoding that the file marks or plainly has, else `code_page`, else Western."""
    start, foreign = b"", b""
    decoder = codecs.getincrementaldecoder("utf-8")()
    for piece in _pieces(path):
        start = start or piece[:_START_BYTES]
        try:
            if not foreign:
                decoder.decode(piece, final=len(piece) < _PIECE_BYTES)
        except UnicodeDecodeError as error:
            foreign = error.object[max(error.start - _CONTEXT_BYTES, 0) :][:_SAMPLE_BYTES]
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    # In UTF-16 without a mark, every other byte of Latin text is 0.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if not foreign:
        return "utf-8-sig"
    if code_page:
        return code_page
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise Unreadable("This is not a text file or a workbook.", "Save it as CSV or XLSX.")
    if _NOT_WESTERN.search(foreign.decode("utf-8", WESTERN)):
        raise Unreadable(
            "The file's encoding is neither UTF-8 nor Western European.",
            "Save it as CSV UTF-8, or name its code page (cp1250 Central European, cp1251 "
            "Cyrillic, gbk Chinese, cp932 Japanese, cp949 Korean, mac_roman, cp850). "
            f"Perhaps: {section}: {{encoding: {_likely_code_page(foreign)}}}",
        )
    return WESTERN


def _likely_code_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    usual = ["cp1250", "cp1251", "cp1253", "cp1256", "gbk", "cp932", "cp949", "mac_roman", "cp850"]
    best = from_bytes(sample, cp_isolation=usual).best()
    return best.encoding if best else usual[0]


def _open_bytes(path: Path) -> io.BufferedReader | gzip.GzipFile:
    with path.open("rb") as stream:
        compressed = stream.read(2) == _GZIP_SIGNATURE
    return gzip.GzipFile(path) if compressed else path.open("rb")


def _pieces(path: Path) -> Iterator[bytes]:
    size = lines = 0
    with _open_bytes(path) as stream:
        while piece := stream.read(_PIECE_BYTES):
            if (size := size + len(piece)) > limits.FILE_BYTES:
                raise Unreadable(
                    f"The file unpacks to more than the limit of {limits.FILE_BYTES:,} bytes.",
                    "Split it into several files.",
                )
            ends = piece.count(b"\n") or piece.count(b"\r")
            if (lines := lines + ends) > limits.ROWS:
                raise Unreadable(
                    f"The file has more than the limit of {limits.ROWS:,} lines.",
                    "Split it into several files.",
                )
            if len(piece) == _PIECE_BYTES and not ends:
                raise line_too_long(None)
            yield piece


def line_too_long(line: int | None) -> Unreadable:
    """Make the error for a line that is past the limit."""
    return Unreadable(
        f"A line is longer than the limit of {limits.LINE_LENGTH:,} characters.",
        "Check that the file is a table, with one row a line.",
        line,
    )

"""Rows that may be no specimens: controls, blanks, and tests that an unread column cancels.

They draw a warning and still count, since only the lab knows what its ids mean.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.arrays import Ints, Mask
from seropool.common.labels import header_key
from seropool.intake.problems import in_yaml, printable
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column, as_mask, raw_bytes
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.values.vocabulary import CANCELLED

Suspects = list[tuple[Ints, pa.Array]]
"""Lines and their cells, block by block."""

_GAP = r"[\s_.#-]*"
_CONTROL = r"(?:contr[oô]le?s?|ctrl|ctl|t[eé]moin)"
_KIND = (
    r"(?:pos(?:itiv[eo]|itif)?|neg(?:ativ[eo]|atif)?|n[eé]gatif|no.?template|extraction|process|"
    r"internal|quality|kit|plate|reagent|field|water|buffer|high|low)"
)
_QUALIFIED = rf"(?:{_KIND}{_GAP}(?:{_CONTROL}|blank)|{_CONTROL}{_GAP}{_KIND}|ntc|calibra[td]or)"
_WORD = rf"(?:{_QUALIFIED}|{_CONTROL}|blank)"
_SHORT = (
    r"(?:[pnq]c|[hl]pc|nec|ptc|pos|neg|positive|negative|std|standard|cal|blk|blanco?|branco|"
    r"water|h2o)"
)
"""Could as well start a series of ids, such as NC1 to NC40 from North Carolina."""
_STEMS = (b"contr", b"ctrl", b"ctl", b"moin", b"blan", b"ntc", b"calibra")
_SHORT_STEMS = (b"pc", b"nc", b"qc", b"nec", b"ptc", b"pos", b"neg", b"st", b"cal", b"blk", b"wat")
_IN_A_SERIES = r"(?:[5-9]|[1-9]\d+)\s*$"
"""A short word that is numbered to 5 or beyond names a series of specimens."""
_MOST_CONTROLS = 1 / 3
"""On a larger share of the rows, short words are the specimens' own, as `water` may be."""

_SAMPLE = r"(?:sample|specimen|pool|tube|well|muestra|amostra|echantillon)"
_ID_HEADER = re.compile(rf"{_SAMPLE}(?:id|no|number|code|name|label)?|(?:lab)?id|barcode|code")
_TYPE_HEADER = re.compile(
    rf"(?:{_SAMPLE}|record|row)?(?:type|role|task|content|category|class)|(?:tipo|type)d?e?{_SAMPLE}?"
)
_STATUS_HEADER = re.compile(r".*(?:status|statut|estado|state)")
_MAX_PATTERNS = 6


def _names_the_sample(match: HeaderMatch, at: int) -> bool:
    key = header_key(match.headers[at])
    is_id = at in (match.positions.get("pool_id"), match.positions.get("specimen_id"))
    return is_id or bool(_ID_HEADER.fullmatch(key) or _TYPE_HEADER.fullmatch(key))


def _signs(match: HeaderMatch, at: int) -> tuple[str, Sequence[bytes]]:
    """The pattern of a suspect cell in this column, and bytes of which it must hold some.

    Elsewhere than in ids and sample types, a bare `control` may be the arm of a trial.
    """
    if _names_the_sample(match, at):
        pattern = rf"(?:^|\PL){_WORD}(?:\PL|$)|^\s*{_SHORT}{_GAP}\d*\s*$"
        return pattern, (*_STEMS, *_SHORT_STEMS, b"h2o")
    if _STATUS_HEADER.fullmatch(header_key(match.headers[at])):
        words = "|".join(word.replace(" ", _GAP) for word in CANCELLED)
        return rf"^\s*(?:{words}|{_QUALIFIED})\s*$", [b""]
    return rf"^\s*{_QUALIFIED}{_GAP}\d?\s*$", _STEMS


def find_suspects(match: HeaderMatch, at: int, column: Column, lines: Ints) -> Suspects:
    """Find the cells of one block of a column that call their row a control, or cancelled."""
    ours = {name for name, position in match.positions.items() if position == at}
    if ours & {"result", "pool_result", "parent_id"}:
        return []
    pattern, stems = _signs(match, at)
    characters = (raw_bytes(column.values) | 0x20).tobytes()  # in lower case
    letters = {letter for letter in set(b"".join(stems)) if letter in characters}  # far quicker
    if not any(letters.issuperset(stem) and stem in characters for stem in stems):
        return []
    rows = column.per_row(
        as_mask(pc.match_substring_regex(column.values, pattern, ignore_case=True))
    )
    return [(lines[rows], column.select(rows).to_strings())] if rows.any() else []


def warn_of_suspects(cells: TextColumns, match: HeaderMatch, found: dict[int, Suspects]) -> None:
    """Warn once of each such row that counts. Where one is invalid, add to its problem's remedy."""
    unmentioned = cells.included.copy()
    for at, suspects in sorted(found.items()):
        lines, texts = _without_ordinary(suspects, len(cells))
        rows: Mask = np.isin(cells.lines, lines) & unmentioned
        header = match.headers[at]
        # A column such as `control used` says the same of every specimen.
        if not rows.any() or (rows.all() and not _names_the_sample(match, at)):
            continue
        unmentioned &= ~rows
        written = texts.filter(np.isin(lines, cells.lines[rows])).unique().to_pylist()
        setting = drop_setting(header, written)
        if (valid := rows & ~cells.invalid).any():
            cells.warnings.append(
                f"By column '{printable(header)}', {valid.sum():,} row(s) look like controls, "
                f"blanks or cancelled tests, and count as specimens: {cells.name_rows(valid)}. "
                f"To leave them out, set `input.drop`: {setting}"
            )
        invalid = set(cells.lines[rows & cells.invalid].tolist()) - cells.misaligned.keys()
        cells.problems = [
            replace(p, remedy=f"{p.remedy} If the row is no specimen: {setting}")
            if p.line in invalid
            else p
            for p in cells.problems
        ]


def _without_ordinary(suspects: Suspects, all_rows: int) -> tuple[Ints, pa.Array]:
    lines = np.concatenate([lines for lines, _ in suspects])
    written = pa.concat_arrays([texts for _, texts in suspects])
    texts = pc.utf8_lower(written)
    short = ~as_mask(pc.match_substring_regex(texts, _WORD))
    words = Column.encode(pc.utf8_trim(texts, "0123456789 _.#-"))
    far = as_mask(pc.match_substring_regex(texts, _IN_A_SERIES))
    ordinary = short & np.isin(words.codes, words.codes[short & far])
    if (short & ~ordinary).sum() > _MOST_CONTROLS * all_rows:
        ordinary = short
    return lines[~ordinary], written.filter(~ordinary)


def names_a_control(text: str) -> bool:
    """Tell whether an id is beyond doubt that of a control, as `NEG CTRL 2` is."""
    return bool(re.fullmatch(rf"{_QUALIFIED}{_GAP}\d*", text, re.I))


def drop_patterns(texts: Iterable[str]) -> list[str]:
    """Write each cell as a shell pattern. Numbers vary by plate, where the word is unmistakable."""
    patterns = []
    for text in texts:
        literal = re.sub(r"([*?\[])", r"[\1]", " ".join(text.split()))
        patterns.append(re.sub(r"\d+", "*", literal) if re.search(_WORD, text, re.I) else literal)
    return list(dict.fromkeys(patterns))


def drop_setting(header: str, texts: Iterable[str]) -> str:
    """Write the config line that leaves out the rows with these cells."""
    listed = ", ".join(map(in_yaml, drop_patterns(texts)[:_MAX_PATTERNS]))
    return f"input: {{drop: {{{in_yaml(header)}: [{listed}]}}}}"

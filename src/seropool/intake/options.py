"""The settings that apply to one file, and the values that its path gives."""

import re
import unicodedata
from collections.abc import Collection, Iterator

from seropool.common.labels import fold, header_key
from seropool.config.input import InputConfig, ReadingOptions, ResultWords
from seropool.intake.formats.filetypes import fits
from seropool.intake.problems import Unreadable, in_yaml, printable
from seropool.intake.table.headers import HeaderMatch

_WILDCARDS = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}


def options_for(name: str, config: InputConfig) -> ReadingOptions:
    """Overlay `input`, in order, with each of its `sources` that matches the name."""
    options: ReadingOptions = config
    for source in config.sources:
        if fits(name, source.files):
            given = source.model_fields_set - {"files"}
            merged = {key: _overlay(getattr(options, key), getattr(source, key)) for key in given}
            options = options.model_copy(update=merged)
    return options


def pattern_warnings(names: Collection[str], config: InputConfig, whole: bool) -> Iterator[str]:
    """Warn of patterns that do not do what they were written for.

    `names` are the files that count. Unless they are the `whole` survey, a source may well have
    none among them, and only one that narrowly misses a file is reported.
    """
    for source in config.sources:
        if not names or any(fits(name, source.files) for name in names):
            continue
        near = [name for name in names if fits(_bare(name), f"{_bare(source.files)}*")]
        if near or whole:
            hint = f" Is it meant for {near[0]}?" if near else " Correct it, or remove it."
            yield (
                f"The pattern '{printable(source.files)}' in `input.sources` matches no file, so "
                f"its settings are not used.{hint}"
            )
    for name in names if whole else ():
        if any(fits(name, pattern) for pattern in config.ignore):
            yield (
                f"{name} matches `input.ignore`, but was received before and still counts. "
                "To take it out, use `seropool withdraw`."
            )


def unknown_cutoffs(
    options: ReadingOptions, match: HeaderMatch, assays: Collection[str]
) -> list[Unreadable]:
    """Report each key of `cutoffs` that names neither a column of results nor an assay."""
    columns = ("result", "pool_result")
    headers = [match.headers[match.positions[n]] for n in columns if n in match.positions]
    named = [*columns, *assays, *headers, *filter(None, map(match.mapping.get, columns))]
    return [
        Unreadable(
            f"`input.cutoffs` names '{printable(key)}', which is no column of results or assay.",
            f"Use one of: {', '.join(filter(None, [*columns, *assays]))}.",
        )
        for key in options.cutoffs
        if header_key(key) not in map(header_key, named)
    ]


def if_no_delivery(name: str) -> str:
    """Write the remedy for a file that may not be a lab's."""
    pattern = in_yaml(re.sub(r"([*?\[])", r"[\1]", name))
    return f"If it is no lab file, remove it from the inbox, or: input: {{ignore: [{pattern}]}}"


def _bare(path: str) -> str:
    return re.sub(r"[\s_.-]|^\.?/|^data/inbox/", "", fold(path).replace("\\", "/"))


def match_path(name: str, pattern: str | None) -> dict[str, str]:
    """Read what the pattern's braces stand for at the end of the path; empty if it does not fit."""
    names, expression = [], "(?:.*/)?"
    for piece in re.split(r"(\{[^{}]+\}|\*\*/?|[*?])", _composed(pattern or "")):
        if piece.startswith("{"):
            names.append(piece[1:-1])
            expression += "([^/]+?)"
        else:
            expression += _WILDCARDS.get(piece, re.escape(piece))
    match = re.fullmatch(expression + r"(?:\.gz)?", _composed(name), re.IGNORECASE)
    return dict(zip(names, match.groups(), strict=True)) if match else {}


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _overlay(general: object, special: object) -> object:
    if isinstance(general, dict) and isinstance(special, dict):
        return general | special
    if isinstance(general, ResultWords) and isinstance(special, ResultWords):
        redefined = {fold(word) for _, words in special for word in words}
        return ResultWords(
            **{
                meaning: [w for w in words if fold(w) not in redefined] + getattr(special, meaning)
                for meaning, words in general
            }
        )
    return special

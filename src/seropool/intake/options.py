"""The settings that apply to one file, and the values that its path gives."""

import re
import unicodedata
from fnmatch import fnmatchcase

from seropool.common.labels import fold
from seropool.config.input import InputConfig, ReadingOptions, ResultWords

_WILDCARDS = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}


def options_for(name: str, config: InputConfig) -> ReadingOptions:
    """Overlay `input`, in order, with each of its `sources` that matches the name."""
    options: ReadingOptions = config
    for source in config.sources:
        path, pattern = _composed(name).casefold(), _composed(source.files).casefold()
        if fnmatchcase(path, pattern) or fnmatchcase(path, f"*/{pattern}"):
            given = source.model_fields_set - {"files"}
            merged = {key: _overlay(getattr(options, key), getattr(source, key)) for key in given}
            options = options.model_copy(update=merged)
    return options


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

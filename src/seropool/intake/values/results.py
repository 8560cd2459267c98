"""From a word, code or measurement (a Ct, an optical density) to a result.

The built-in words are in `result_words.py`.
"""

import re
from enum import Enum
from functools import lru_cache
from math import inf, isfinite, nextafter

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.common.labels import MISSING_MARKS, fold, header_key
from seropool.config.input import Cutoff, ReadingOptions, Threshold
from seropool.intake.canonical import RESULTS
from seropool.intake.problems import in_yaml
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column
from seropool.intake.values.numbers import AMBIGUOUS_MARK, Numbers, parse_number
from seropool.intake.values.result_words import NO_AMPLIFICATION, NOT_TESTED, RESULT_WORDS

NO_RESULT = -1
POSITIVE = RESULTS.index("positive")


@lru_cache(maxsize=4096)
def word_key(text: str) -> str:
    """Make a key that is equal for `Non-reactive.` and `nonreactive`, and for `1` and `1.0`."""
    word = fold(text)
    number = parse_number(word, "," if re.fullmatch(r"\d+,00?", word) else ".")
    if isfinite(number) and not word.startswith("+") and "," not in word.rstrip("0")[:-1]:
        return f"{number:.15g}"
    return re.sub(r"(?<=[^\W\d])[-_ ]+(?=[^\W\d])|(?<=[^\W\d])\.$", "", word)


_BUILT_IN = {word_key(word): meaning for meaning, words in RESULT_WORDS.items() for word in words}
_NO_TEST = set(map(word_key, (*MISSING_MARKS, *NOT_TESTED)))
_NO_AMPLIFICATION = set(map(word_key, NO_AMPLIFICATION))
_MEASUREMENT = re.compile(r"([<>]=?|[≤≥])? ?([-+−]?[\d.,].*)")

_MIN_SNOMED_DIGITS = 7


class Unclear(Enum):
    """Why a cell gives no result, with the problem that is reported."""

    CONTRADICTION = "The code and the text of this result disagree."
    DASH = "Among words, a dash could mean either negative or not tested."
    EMPTY = "The result is empty."
    STRADDLES = "This reading could lie on either side of the cut-off."
    UNKNOWN = "This is not a known result."
    ZERO = "A reading of 0 or less is under the cut-off, but often means that nothing was found."
    DECIMAL_MARK = AMBIGUOUS_MARK


Meaning = str | Unclear
"""One of RESULTS, or why the cell is none of them."""


def built_in_meaning(text: str) -> str | None:
    """Give the key of RESULT_WORDS that the text is a word for, if any."""
    return _BUILT_IN.get(word_key(text))


def is_result_word(text: str) -> bool:
    """Tell whether the text is a built-in word for a result."""
    return word_key(text) in _BUILT_IN


def has_meaning(column: Column, meaning: str, options: ReadingOptions) -> Mask:
    """Mark the cells that are words or plain readings with this meaning. Nothing is rejected."""
    own = {word_key(word): said for said, words in options.results for word in words}

    def meant(text: str) -> str | None:
        key = word_key(text)
        if options.cutoff and key not in own and isfinite(value := parse_number(text, ".")):
            positive = Threshold.parse(options.cutoff.positive).holds(value)
            return "positive" if positive else "negative"
        return own.get(key) or ("negative" if key in _NO_AMPLIFICATION else _BUILT_IN.get(key))

    return column.where(lambda text: meant(text) == meaning)


def read_result_column(
    cells: TextColumns,
    name: str,
    options: ReadingOptions,
    numbers: Numbers,
    assay: Column,
    optional: bool = False,
) -> Ints:
    """Give each row its result's position in RESULTS, or NO_RESULT.

    The config's own words come first, then the cut-off, then the built-in words. The cut-off is
    the column's, or else that of the row's assay, or else the general one. Rows whose meaning is
    unclear are rejected.
    """
    stated = {header_key(key): cutoff for key, cutoff in options.cutoffs.items()}
    of_column = stated.get(header_key(name)) or stated.get(header_key(cells.headers.get(name, "")))
    cutoffs = [of_column or stated.get(header_key(text)) or options.cutoff for text in assay.texts]
    codes = np.full(len(cells), NO_RESULT, np.int8)
    for cutoff in dict.fromkeys(cutoffs):
        rows = assay.per_row(np.array([other == cutoff for other in cutoffs]))
        settings = options.model_copy(update={"cutoff": cutoff})
        found = _read_values(cells, name, settings, numbers, rows, optional)
        np.copyto(codes, cells[name].per_row(found), where=rows)
    return codes


def _read_values(
    cells: TextColumns,
    name: str,
    options: ReadingOptions,
    numbers: Numbers,
    rows: Mask,
    optional: bool,
) -> Ints:
    """One code for each of the column's values. Only these rows are rejected."""
    column = cells[name]
    own = {word_key(word): meaning for meaning, words in options.results for word in words}
    keys = [word_key(text) for text in column.texts]
    in_file = {*keys, *map(word_key, cells["pool_result"].texts)} - {"-"}
    spelt_out = "+" not in in_file and any(
        own.get(key, _BUILT_IN.get(key)) in ("positive", "negative") for key in in_file
    )

    def interpret(text: str, key: str) -> Meaning | None:
        if optional and (not key or key in _NO_TEST):
            return None
        if key in own:
            return own[key]
        if options.cutoff and (meaning := _from_measurement(text, key, options.cutoff, numbers)):
            return meaning
        if key == "-" and (spelt_out or options.cutoff):
            return Unclear.DASH
        if key in _NO_TEST:
            return "unusable"
        return _BUILT_IN.get(key) or (_from_coded(text, own) if key else Unclear.EMPTY)

    meanings = list(map(interpret, column.texts, keys))
    found = set(meanings)
    for unclear in Unclear:
        if unclear not in found:
            continue
        values = np.array([meaning is unclear for meaning in meanings], bool)
        if unclear is Unclear.DECIMAL_MARK:
            numbers.reject_ambiguous(name, column.per_row(values) & rows)
        else:
            cells.reject(column.per_row(values) & rows, name, unclear.value, _remedy)
    codes = [RESULTS.index(m) if isinstance(m, str) else NO_RESULT for m in meanings]
    return np.array(codes, np.int8)


def _remedy(cell: str) -> str:
    line = f"input: {{results: {{unusable: [{in_yaml(cell)}]}}}} (or positive, or negative)"
    if re.fullmatch(r"[<>]? ?\d*[.,]\d+|\d\d", cell):
        cutoff = 'input: {cutoff: {positive: ">= 1.1"}}'
        return f"For numeric readings give a cut-off, such as {cutoff}; else {line}."
    return f"{'Correct it' if cell else 'Fill it in'}, or say what it means: {line}."


def _from_coded(text: str, own: dict[str, str]) -> Meaning:
    """HL7's `code^text^system`."""
    if "^" not in text:
        return Unclear.UNKNOWN
    code, words = (own.get(key) or _BUILT_IN.get(key) for key in map(word_key, text.split("^")[:2]))
    if not re.match(r"\d{6}", text):  # a local code such as 1 may mean anything
        code = None
    if code and words and code != words:
        return Unclear.CONTRADICTION
    return code or words or Unclear.UNKNOWN


def _from_measurement(text: str, key: str, cutoff: Cutoff, numbers: Numbers) -> Meaning | None:
    """Apply the cut-off. None for words and SNOMED codes, which keep their usual meaning."""
    positive = Threshold.parse(cutoff.positive)
    negative = Threshold.parse(cutoff.negative) if cutoff.negative else None

    def classify(value: float) -> str:
        if positive.holds(value):
            return "positive"
        return cutoff.grey_zone if negative and not negative.holds(value) else "negative"

    if key in _NO_AMPLIFICATION:
        return "unusable" if positive.upward else "negative"
    is_snomed = len(key) >= _MIN_SNOMED_DIGITS and key in _BUILT_IN
    if is_snomed or not (measurement := _MEASUREMENT.fullmatch(text)):
        return None
    sign = (measurement[1] or "").replace("≤", "<=").replace("≥", ">=")
    found: set[Meaning] = set()
    for value in numbers.meanings(measurement[2]):
        if not sign:
            found.add(Unclear.ZERO if value <= 0 and not positive.upward else classify(value))
            continue
        far = inf if sign.startswith(">") else -inf
        near = value if sign.endswith("=") else nextafter(value, far)
        found.add(classify(near) if classify(near) == classify(far) else Unclear.STRADDLES)
    return Unclear.DECIMAL_MARK if len(found) > 1 else next(iter(found), None)

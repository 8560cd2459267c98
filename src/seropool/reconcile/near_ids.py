"""Ids of two deliveries that match but for zeros, case, punctuation or the lab's spelling."""

import re
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import combinations, pairwise
from math import isqrt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.arrays import Ints, Mask
from seropool.common.labels import fold
from seropool.link.codes import first_position, group_codes, positions
from seropool.link.disposition import RowDispositions
from seropool.link.rows import NO_DAY, PENDING, Rows

FilePairs = set[frozenset[int]]

# Of a long file only both ends are compared, each with this many rows or a few times the root of
# its length. Two exports of the same tests then share dozens of them, in whatever order they are.
ROWS_AT_EACH_END = 200
_ROOTS_AT_EACH_END = 3
# For matches that chance gives too: labs may number alike, and 1-12 need not be 112.
MIN_MATCHES = 3
MIN_SHARE_AGREEING = 0.9
_MIN_LIKENESS, _MIN_LETTERS = 0.8, 4
_ANY_LAB = re.compile(r"the|labs?|labor(ator\w*)?")


def warn_of_ids_without_lab(dispositions: RowDispositions) -> FilePairs:
    """Warn of rows with no lab whose id a lab also uses, since both count."""
    rows = dispositions.rows
    twins = rows.unlabelled_twins
    if not len(twins := twins[dispositions.included[twins]]):
        return set()
    dispositions.warn(
        "id-without-lab",
        f"{len(twins):,} row(s) name no lab but have an id that a lab also uses, the first at "
        f"{rows.place(twins[0])}. They count as other pools. If they are the same, give "
        "that file its lab, as with `constants` under `input.sources`.",
    )
    files = np.unique(rows.file[twins]).tolist()
    return {frozenset((file, other)) for file in files for other in range(len(rows.sources))}


def warn_of_near_ids(dispositions: RowDispositions) -> FilePairs:
    """Warn once for each two files with ids that nearly match, and return those files."""
    rows, told = dispositions.rows, FilePairs()
    at = _sample(rows, dispositions.included)
    at = at[(rows.parent_id[at] < 0) & ~np.isin(at, rows.unlabelled_twins)]
    family = _lab_families(rows.labs)
    for column in ("specimen_id", "pool_id"):
        named = at[getattr(rows, column)[at] >= 0]
        texts = rows.id_texts(column)
        if texts is None or not len(named) or rows.file[named[0]] == rows.file[named[-1]]:
            continue
        spaced, joined = _plain_forms(texts.take(named).combine_chunks())
        unbroken = pc.equal(spaced, joined).to_numpy(zero_copy_only=False)
        for form in (spaced, joined):
            key = group_codes(form.dictionary_encode().indices.to_numpy(), family[rows.lab[named]])
            first = first_position(key)[key]
            match = rows.file[named] != rows.file[named[first]]
            match &= getattr(rows, column)[named] != getattr(rows, column)[named[first]]
            if form is joined:
                match &= unbroken | unbroken[first]
            _warn(dispositions, column, named[match], named[first[match]], form is spaced, told)
    return told


def _warn(
    dispositions: RowDispositions,
    column: str,
    later: Ints,
    earlier: Ints,
    telling: bool,
    told: FilePairs,
) -> None:
    rows = dispositions.rows
    pair = group_codes(rows.file[later], rows.file[earlier])
    for code, at in enumerate(first_position(pair)):
        row, other, among = later[at], earlier[at], pair == code
        files = frozenset((int(rows.file[row]), int(rows.file[other])))
        respelled = rows.lab[row] != rows.lab[other]
        agreeing = _agree(rows, later[among], earlier[among])
        convincing = len(agreeing) >= MIN_MATCHES and agreeing.mean() >= MIN_SHARE_AGREEING
        if files in told or not (convincing or (telling and not respelled)):
            continue
        told.add(files)
        here, there = (
            f"'{rows.id_text(column, r)}'"
            + (f" of lab '{rows.shown('lab', r)}'" if respelled else "")
            + f" ({rows.place(r)})"
            for r in (row, other)
        )
        names = [rows.sources[rows.file[r]].version.name for r in (row, other)]
        remedy = (
            "map one spelling of the lab to the other with `input.recode`"
            if respelled
            else "have the lab send its ids as text, or withdraw the file that the other repeats"
        )
        dispositions.warn(
            "ids-alike",
            f"{names[0]} has ids that nearly match those of {names[1]}, such as {here} and "
            f"{there}. Both count. If they are the same tests, {remedy}.",
            sorted(names),
        )


def _agree(rows: Rows, one: Ints, other: Ints) -> Mask:
    agree = np.ones(len(one), bool)
    for values in (rows.size, rows.stratum):
        agree &= values[one] == values[other]
    for values in (rows.result, rows.pool_result):
        agree &= (values[one] == values[other]) | (
            np.maximum(values[one], values[other]) == PENDING
        )
    days = rows.day[one], rows.day[other]
    return agree & ((days[0] == days[1]) | (np.minimum(*days) == NO_DAY))


def _sample(rows: Rows, included: Mask) -> Ints:
    edges = np.searchsorted(rows.file, np.arange(len(rows.sources) + 1, dtype=rows.file.dtype))
    parts = []
    for start, end in pairwise(edges.tolist()):
        at = positions(included[start:end]) + start
        kept = max(ROWS_AT_EACH_END, _ROOTS_AT_EACH_END * isqrt(len(at)))
        parts += [at] if len(at) <= 2 * kept else [at[:kept], at[-kept:]]
    return np.concatenate(parts)


def _plain_forms(ids: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Without case, leading zeros and punctuation: but for that between digits, and without it."""

    def replaced(texts: pa.Array, pattern: str, by: str) -> pa.Array:
        return pc.replace_substring_regex(texts, pattern, by)

    # Excel may have made 12 into 12.0.
    words = pc.utf8_trim(replaced(pc.utf8_lower(ids), r"\.0+$|[^\pL\pN]+", " "), " ")
    spaced = replaced(replaced(words, r"(\pL) ", r"\1"), r" (\pL)", r"\1")
    zeros = r"(^|[^0-9])0+([0-9])"
    joined = pc.replace_substring(spaced, " ", "")
    return replaced(spaced, zeros, r"\1\2"), replaced(joined, zeros, r"\1\2")


def _lab_families(labs: list[str]) -> Ints:
    """One code for labs that may be one. The last is for no lab, which may be the only lab."""
    family = np.arange(len(labs) + 1)
    for one, other in combinations(range(len(labs)), 2):
        if labs_alike(labs[one], labs[other]):
            family[family == family[other]] = family[one]
    return family if len(set(family[:-1])) > 1 else np.zeros_like(family)


@lru_cache(maxsize=65536)
def labs_alike(one: str, other: str) -> bool:
    """Whether one name may be the other with a word more, abbreviated or mistyped."""
    short, long = sorted((_words(one), _words(other)), key=len)
    numbers = [[word for word in words if word.isdigit()] for words in (short, long)]
    if not short or numbers[0] != numbers[1]:
        return False
    initials = "".join(word[0] for word in long) if len(long) > 1 else ""
    if set(short) <= set(long) or "".join(short) in ("".join(long), initials):
        return True
    return len(short) == len(long) and all(map(_words_alike, short, long))


def _words_alike(one: str, other: str) -> bool:
    if min(len(one), len(other)) < _MIN_LETTERS:
        return one == other
    shortened = one.startswith(other) or other.startswith(one)
    return shortened or SequenceMatcher(None, one, other).ratio() >= _MIN_LIKENESS


@lru_cache(maxsize=4096)
def _words(name: str) -> list[str]:
    words = re.findall(r"[0-9]+|[^\W\d_]+", fold(name))
    return [word.lstrip("0") or "0" for word in words if not _ANY_LAB.fullmatch(word)]

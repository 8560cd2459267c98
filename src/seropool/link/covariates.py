"""A regression's terms in one round: which are numbers, and one spelling for each level."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.arrays import Array, Ints
from seropool.intake.canonical import covariate_column
from seropool.intake.values.numbers import NO_NUMBER
from seropool.link.canonical_labels import CanonicalLabels
from seropool.link.codes import MISSING, recode

_NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?$"


class Covariate(NamedTuple):
    name: str
    codes: Ints
    """Each row's place in `values`, or missing."""
    values: Array | list[str]
    """Numbers, or the labels of levels."""
    stray: Mapping[int, str] = {}
    """The text of the rows that have some, in a column of numbers."""

    def of(self, rows: Ints) -> pa.Array:
        """The values of these rows; null where there is none."""
        codes = self.codes[rows]
        kind = pa.string() if isinstance(self.values, list) else pa.float64()
        return pa.array(self.values, kind).take(pa.array(codes, mask=codes < 0))


def round_covariates(
    table: pa.Table, strata: dict[str, tuple[Ints, list[str]]], canonical: CanonicalLabels
) -> list[Covariate]:
    """List `regression.terms`. `strata` has the codes and labels of the strata, by name."""
    found = []
    for name in canonical.terms:
        categorical = name in canonical.categorical
        if name in strata:
            codes, labels = strata[name]
            numbers = _numbers(pa.array(labels, pa.string()))
            categorical |= bool(np.isnan(numbers).any())
            found.append(Covariate(name, codes, labels if categorical else numbers))
        elif (column := covariate_column(canonical.covariates.index(name))) in table.column_names:
            found.append(_read(name, table[column], categorical, canonical))
        else:
            found.append(Covariate(name, np.full(len(table), MISSING, np.int32), []))
    return found


def _read(
    name: str, cells: pa.ChunkedArray, categorical: bool, canonical: CanonicalLabels
) -> Covariate:
    encoded = cells.combine_chunks().dictionary_encode()
    codes, texts = encoded.indices.fill_null(MISSING).to_numpy(), encoded.dictionary
    numbers = _numbers(texts)
    no_number = np.isnan(numbers)
    marks = pc.is_in(texts, pa.array(sorted(NO_NUMBER))).to_numpy(zero_copy_only=False)
    words = no_number & ~marks
    # Bands such as 0, 1-4 and 5-9 have a number among them, and ages may have a word.
    if categorical or words.sum() > (~no_number).sum():
        written = texts.to_pylist()
        chosen = canonical.choose("", sorted(written))
        levels = {label: code for code, label in enumerate(sorted(set(chosen.values())))}
        return Covariate(name, recode(codes, [levels[chosen[w]] for w in written]), list(levels))
    distinct, place = np.unique(numbers[~no_number], return_inverse=True)
    renumbered = np.full(len(numbers) + 1, MISSING, np.int32)
    renumbered[:-1][~no_number] = place
    at = np.flatnonzero(np.append(words, False)[codes])
    stray = dict(zip(at.tolist(), texts.take(codes[at]).to_pylist(), strict=True))
    return Covariate(name, renumbered[codes], distinct, stray)


def _numbers(texts: pa.Array) -> Array:
    """NaN for a text that is no number."""
    numeric = pc.if_else(pc.match_substring_regex(texts, _NUMBER), texts, None)
    return np.asarray(numeric.cast(pa.float64()).to_numpy(zero_copy_only=False))

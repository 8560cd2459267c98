"""The columns that say what was found: sizes, results, counts and weights."""

from dataclasses import dataclass

import numpy as np

from seropool.common.arrays import Array, Ints, Mask
from seropool.config.input import ReadingOptions
from seropool.intake.canonical import RESULTS, Layout
from seropool.intake.problems import Unreadable, in_yaml, printable
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column
from seropool.intake.table.layouts import REQUIRED
from seropool.intake.values.number_rules import NOT_A_WEIGHT, check_numbers
from seropool.intake.values.numbers import NO_NUMBER, Numbers
from seropool.intake.values.result_words import RESULT_WORDS
from seropool.intake.values.results import NO_RESULT, POSITIVE, read_result_column, word_key

COUNTS = ("pool_size", "pools", "positive_pools", "positive_retests", "retests")
_RESULT_COLUMNS = ("result", "pool_result")
NO_COUNT = -1
# Individual tests look like retests from this number, and this share of positive pools' members.
_MIN_RETESTS, _MIN_SHARE_RETESTED = 4, 0.8


@dataclass(frozen=True)
class Observations:
    """One item a row, for the columns that the file has."""

    counts: dict[str, Ints]
    results: dict[str, Ints]
    weight: Array | None
    placeholder: Mask
    """Rows of size 0, or of no pools."""


def read_observations(
    cells: TextColumns, layout: Layout, options: ReadingOptions, numbers: Numbers, assay: Column
) -> Observations:
    """Read and check the sizes, results, counts and weights.

    Placeholder rows are taken out of `cells.included`: their other cells may be empty.
    """
    sizes = {n: numbers.read(n, whole=True) for n in ("pool_size", "pools") if n in cells}
    placeholder = np.zeros(len(cells), bool)
    for name, values in sizes.items():
        placeholder |= cells[name].per_row(values == 0) & cells.included
    _reject_positive_placeholders(cells, placeholder, options)
    placeholder &= ~cells.invalid
    cells.included &= ~placeholder

    others = [name for name in (*COUNTS[2:], cells.tabulated) if name in cells]
    values_of = sizes | {name: numbers.read(name, whole=True) for name in others}
    check_numbers(cells, values_of)
    for name in values_of:
        if name in (*REQUIRED[layout], cells.tabulated):
            cells.reject(_empty(cells, name), name, "The number is missing.", "Fill it in.")
    counts = {name: cells[name].per_row(_whole(values)) for name, values in values_of.items()}
    results = {
        name: read_result_column(cells, name, options, numbers, assay, name not in REQUIRED[layout])
        for name in _RESULT_COLUMNS
        if name in cells
    }
    if "positive_retests" in counts or "retests" in counts:
        counts |= _short_form_retests(cells, counts, results["result"])
    return Observations(counts, results, _read_weights(cells, numbers), placeholder)


def is_zero(cells: TextColumns, name: str) -> Mask:
    """Mark the rows in which the column holds 0, with either decimal mark."""
    return cells[name].matching(r"^[-+]?(0+[.,]?0*|[.,]0+)([eE][-+]?[0-9]+)?$", "0")


def _whole(values: Array) -> Ints:
    usable = (values >= 0) & (values < 2**31) & (np.floor(values) == values)
    return np.where(usable, values, NO_COUNT).astype(np.int32)


def _empty(cells: TextColumns, name: str) -> Mask:
    return cells[name].among(sorted(NO_NUMBER))


def _reject_positive_placeholders(
    cells: TextColumns, placeholder: Mask, options: ReadingOptions
) -> None:
    if not placeholder.any():
        return
    words = set(map(word_key, (*RESULT_WORDS["positive"], *options.results.positive)))
    words -= set(map(word_key, (*options.results.negative, *options.results.unusable)))
    found = {name: cells[name].where(lambda t: word_key(t) in words) for name in _RESULT_COLUMNS}
    for name in ("positive_pools", "positive_retests"):
        found[name] = cells[name].where(lambda text: text not in NO_NUMBER and text.strip("0.,"))
    for name, positive in found.items():
        problem = "The row has no specimens, yet a positive result."
        cells.reject(placeholder & positive, name, problem, "Correct its size or its result.")


def _short_form_retests(
    cells: TextColumns, counts: dict[str, Ints], result: Ints
) -> dict[str, Ints]:
    """Fill in `retests`. Beside a pool that was not positive, a lone 0 means `not retested`."""
    absent = np.full(len(cells), NO_COUNT, np.int32)
    positive, stated = counts.get("positive_retests", absent), counts.get("retests", absent)
    cells.reject(
        (stated > 0) & _empty(cells, "positive_retests"),
        "retests",
        "There are retests, but no number of positive retests.",
        "Give it in `positive_retests`, or leave both empty while the retests are pending.",
    )
    cells.reject(
        (positive > 0) & _empty(cells, "retests") & (result == RESULTS.index("negative")),
        "positive_retests",
        "The pool is negative, yet has positive retests.",
        "Correct one of the two. If it was retested, say in `retests` how many members were.",
    )
    implied = (positive > 0) | ((positive == 0) & (result == POSITIVE))
    retests = np.where(stated == NO_COUNT, np.where(implied, counts["pool_size"], 0), stated)
    retested = (retests > 0) & (positive != NO_COUNT) & (result != NO_RESULT)
    return {
        "positive_retests": np.where(retested, positive, absent),
        "retests": np.where(retested, retests, absent),
    }


def _read_weights(cells: TextColumns, numbers: Numbers) -> Array | None:
    if "weight" not in cells:
        return None
    weights = numbers.read("weight", advice=NOT_A_WEIGHT)
    check_numbers(cells, {"weight": weights})
    missing = _empty(cells, "weight")
    if (~missing & cells.included).any():
        header = printable(cells.headers.get("weight", "weight"))
        cells.notes.append(f"Column '{header}' was read as the sampling weight. {NOT_A_WEIGHT}")
        rows = missing & cells["parent_id"].empty
        cells.reject(
            rows, "weight", "The sampling weight is missing.", f"Fill it in. {NOT_A_WEIGHT}"
        )
    return cells["weight"].per_row(weights)


def read_population_clusters(cells: TextColumns, name: str, numbers: Numbers) -> Array | None:
    """Read the column that `sampling.population_clusters` names. A file of retests may lack it."""
    if name not in cells:
        return None
    clusters = cells[name].per_row(numbers.read(name))
    remedy = "Give the number of clusters in the population of the row's sampling stratum."
    missing = _empty(cells, name) & cells["parent_id"].empty
    cells.reject(missing, name, "The number is missing.", remedy)
    cells.reject(clusters <= 0, name, "The number of clusters must be above 0.", remedy)
    return clusters


def look_like_retests(tests: int, positives: int, positive_pools: int, members: int) -> bool:
    """Whether individual tests are about one for each member of the positive pools."""
    enough = max(_MIN_RETESTS, _MIN_SHARE_RETESTED * members) <= tests <= members
    return enough and 2 * positives >= positive_pools


def unlinked_retests(cells: TextColumns, observed: Observations) -> list[str]:
    """Warn if a file of tests has one individual test for each member of a positive pool.

    Retests that name no pool would count as new specimens, and nothing in a row shows it.
    """
    if "parent_id" in cells or "positive_retests" in cells:
        return []
    size, used = observed.counts["pool_size"], cells.included & ~cells.invalid
    positive = used & (observed.results["result"] == POSITIVE)
    pools, singles = positive & (size > 1), used & (size == 1)
    if not look_like_retests(
        singles.sum(), (positive & singles).sum(), pools.sum(), size[pools].sum()
    ):
        return []
    return [
        "There are about as many individual tests as members of positive pools, and they count "
        "as further specimens. If they are retests, name the column that gives their pool: "
        "input: {columns: {parent_id: HEADER}}"
    ]


def refuse_one_row_a_pool(cells: TextColumns, observed: Observations) -> None:
    """Refuse `pool_id, pool_size, pool_result` where it looks like a list of whole pools."""
    sizes = observed.counts.get("pool_size")
    if sizes is None or "specimen_id" in cells:
        return
    ids = cells["pool_id"].to_strings()
    if (sizes > 1).sum() > 1 and len(ids.unique()) == len(ids):
        header = cells.headers.get("pool_result", "pool_result")
        raise Unreadable(
            "This column means one row a specimen, but each pool has a single row.",
            f"If a row is a whole pool: input: {{columns: {{result: {in_yaml(header)}}}}}",
            column=header,
        )

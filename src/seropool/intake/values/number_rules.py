"""What the numbers within one row must satisfy, with the message for a row that does not.

These are pandera checks of the numbers as read; `intake/schema.py` declares the table that the
valid rows become.

Columns are floats, with NaN for what is absent or already reported. Coercing them to integers
would turn 2.7 into 2, and one bad cell would hide the other errors of its column.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pandera.pandas as pandera
from pandera.errors import SchemaErrors

from seropool.common.arrays import Array, Ints, Mask
from seropool.common.contracts import validation_on
from seropool.intake.formats import limits
from seropool.intake.table.cells import TextColumns

NOT_A_WEIGHT = "If the column is something else: input: {columns: {weight: null}}"


class NumberRule(NamedTuple):
    columns: tuple[str, ...]
    """The problem is reported in the first."""
    broken: Callable[..., Mask]
    """Takes those columns. Comparisons with NaN are false, so it breaks no rule by accident."""
    problem: str
    remedy: str


def _not_a_count(limit: int) -> Callable[[Array], Mask]:
    return lambda x: (x < 0) | (x > limit) | (np.floor(x) < x)


def _count_rule(name: str, what: str, limit: int) -> NumberRule:
    problem = f"{what} must be a whole number from 0 to {limit:,}."
    return NumberRule((name,), _not_a_count(limit), problem, "Correct it.")


NUMBER_RULES = (
    _count_rule("pool_size", "A pool size", limits.POOL_SIZE),
    _count_rule("pools", "The number of pools", limits.POOLS_IN_A_ROW),
    _count_rule("positive_pools", "The number of positive pools", limits.POOLS_IN_A_ROW),
    _count_rule("frequency", "A frequency", limits.POOLS_IN_A_ROW),
    _count_rule("total_specimens", "The number of specimens", limits.POOLS_IN_A_ROW),
    NumberRule(
        ("total_specimens", "pools"),
        lambda total, pools: (pools > 0) & ((total < pools) | (total > pools * limits.POOL_SIZE)),
        f"Each of the row's pools must hold from 1 to {limits.POOL_SIZE:,} of these specimens.",
        "Correct this, or the number of pools.",
    ),
    _count_rule("retests", "The number of retests", limits.POOL_SIZE),
    _count_rule("positive_retests", "The number of positive retests", limits.POOL_SIZE),
    NumberRule(
        ("positive_pools", "pools"),
        lambda positive, pools: (positive > pools) & (pools >= 0),
        "There are more positive pools than pools.",
        "Correct one of the two.",
    ),
    NumberRule(
        ("retests", "pool_size"),
        lambda retests, size: (retests > size) & (size >= 0),
        "There are more retests than specimens in the pool.",
        "Correct one of the two; give repeated tests rows of their own, with a parent_id.",
    ),
    NumberRule(
        ("positive_retests", "retests"),
        lambda positive, retests: (positive > retests) & (retests >= 0),
        "There are more positive retests than retests.",
        "Correct one of the two.",
    ),
    NumberRule(
        ("positive_retests", "pool_size"),
        lambda positive, size: (positive > size) & (size >= 0),
        "There are more positive retests than specimens in the pool.",
        "Correct one of the two.",
    ),
    NumberRule(
        ("weight",),
        lambda weight: (weight <= 0) | (weight > limits.WEIGHT_OR_POPULATION),
        "A sampling weight must be above 0, and at most 1e15.",
        f"Correct it. A weight of 0 leaves out only a whole first-stage pool. {NOT_A_WEIGHT}",
    ),
    NumberRule(
        ("count",),
        lambda count: (count < 0) | (count > limits.WEIGHT_OR_POPULATION),
        "A population count must be from 0 to 1e15.",
        "Correct it.",
    ),
)


@cache
def schema_for(names: tuple[str, ...]) -> pandera.DataFrameSchema:
    """Collect the rules for these columns. A check's name is its position in NUMBER_RULES."""
    checks = [
        pandera.Check(_as_check(rule), name=str(index), ignore_na=False, n_failure_cases=1)
        for index, rule in enumerate(NUMBER_RULES)
        if set(rule.columns) <= set(names)
    ]
    return pandera.DataFrameSchema(checks=checks)


def _as_check(rule: NumberRule) -> Callable[[pd.DataFrame], "pd.Series[Any]"]:
    return lambda frame: pd.Series(~rule.broken(*(frame[c].to_numpy() for c in rule.columns)))


def check_numbers(cells: TextColumns, numbers: Mapping[str, Array]) -> None:
    """Reject the rows that break a rule. `numbers` has one number for each value of a column."""
    if not numbers or not len(cells):
        return
    combination, example = _distinct_rows(cells, numbers)
    frame = pd.DataFrame({name: x[cells[name].codes[example]] for name, x in numbers.items()})
    try:
        with validation_on():
            schema_for(tuple(numbers)).validate(frame, lazy=True, inplace=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            rule = NUMBER_RULES[int(error.check.name)]
            broken = ~np.asarray(error.check_output, bool)
            cells.reject(broken[combination], rule.columns[0], rule.problem, rule.remedy)


def _distinct_rows(cells: TextColumns, numbers: Mapping[str, Array]) -> tuple[Ints, Ints]:
    """For each row its combination of values, and for each combination a row that has it."""
    first, *others = numbers
    combination, size = cells[first].codes, len(numbers[first])
    for name in others:
        pairs = combination.astype(np.int64) * len(numbers[name]) + cells[name].codes
        combination, distinct = pd.factorize(pairs, size_hint=1024)
        size = len(distinct)
    example = np.zeros(size, np.int32)
    example[combination] = np.arange(len(cells), dtype=np.int32)
    return combination, example

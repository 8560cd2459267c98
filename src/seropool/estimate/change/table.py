"""The rows of change.csv."""

import json
import zlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from seropool.common.arrays import Array
from seropool.config import Config
from seropool.estimate.change.terms import ChangeTerms, change_with_limits
from seropool.results.flags import NOT_SEPARABLE, PAIRED, STRATA_DIFFER, join_flags

if TYPE_CHECKING:  # the report's job compares rounds, and should not wait for SciPy unless it must
    from seropool.estimate.estimator import Estimator


class RoundData(NamedTuple):
    patterns: pd.DataFrame
    population: pd.DataFrame | None


def components(label: str, estimator: "Estimator", patterns: pd.DataFrame) -> pd.DataFrame:
    """Make components.parquet: all that comparing two independent, like rounds needs of one."""
    domains = estimator.domains
    named_units = any(patterns[c].count() for c in ("cluster", "people") if c in patterns)
    return pd.DataFrame(
        {
            "round": label,
            "row": [json.dumps(row) for row in zip(*domains.labels.values(), strict=True)],
            "strata_checksum": strata_checksums(estimator),
            "named_units": named_units,
            **ChangeTerms.of(estimator.estimates).columns(),
        }
    )


def strata_checksums(estimator: "Estimator") -> Array:
    """By domain: a number that is the same in rounds that sampled the same strata of it."""
    names = [zlib.crc32(json.dumps(stratum).encode()) for stratum in estimator.sample.strata]
    return estimator.domains.members @ np.array(names, dtype=float)


def compare_rounds(
    previous: pd.DataFrame,
    current: pd.DataFrame,
    config: Config,
    data: Callable[[], Sequence[RoundData]],
) -> pd.DataFrame:
    """Compare each domain that both rounds' `components` have.

    `data` gives the earlier round's and the later's. It is called only if they may share clusters
    or people, or sampled different strata.
    """
    position = pd.Index(previous["row"]).get_indexer(pd.Index(current["row"]))
    rows = position[position >= 0], np.flatnonzero(position >= 0)
    before, after = previous.iloc[rows[0]], current.iloc[rows[1]]
    keys = pd.DataFrame(
        map(json.loads, after["row"]), columns=["scope", *config.strata], dtype="str"
    )
    keys.insert(0, "previous_round", before["round"].to_numpy())
    keys.insert(0, "round", after["round"].to_numpy())

    differ = before["strata_checksum"].to_numpy() != after["strata_checksum"].to_numpy()
    correlation, common = np.zeros(len(keys)), np.full((3, len(keys)), np.nan)
    may_pair = before["named_units"].any() and after["named_units"].any()
    if may_pair or differ.any():
        from seropool.estimate.change.round_pair import RoundPair

        pair = RoundPair(data(), config, rows)
        correlation = pair.correlation()
        if differ.any():
            common[:, differ] = pair.change_in_common_strata()[:, differ]
    earlier, later = map(ChangeTerms.from_columns, (before, after))
    change, lower, upper = change_with_limits(earlier, later, correlation)
    flags = {STRATA_DIFFER: differ, PAIRED: correlation != 0, NOT_SEPARABLE: np.isnan(change)}
    return keys.assign(
        change=change,
        lower=lower,
        upper=upper,
        common_change=common[0],
        common_lower=common[1],
        common_upper=common[2],
        flags=join_flags(flags),
    )

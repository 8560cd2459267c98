"""Suppression of comparisons, trends and threshold verdicts.

Each figure of a row is one more equation in its counts. So where a row includes a hidden stratum,
what is shown of it here is worked out from the published prevalence table, and tells nothing new.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from seropool.common.arrays import Array
from seropool.config.threshold import ThresholdConfig
from seropool.disclosure.publishable import RoundResults
from seropool.disclosure.rows import masked, treatment
from seropool.results.flags import SUPPRESSED
from seropool.results.tables import direction_verdicts, threshold_verdicts

_KINDS = ("", "robust_")


def suppress_answers(results: RoundResults, threshold: int) -> RoundResults:
    """Suppress these three tables of a round whose prevalence table is suppressed already."""
    published, strata = results.prevalence, results.strata
    comparisons, verdicts, trend = results.comparisons, results.threshold, results.trend
    if comparisons is not None:
        comparisons = suppress_comparisons(comparisons, published, strata)
    if verdicts is not None:
        verdicts = suppress_threshold(verdicts, published, strata)
    if trend is not None:
        trend = suppress_trend(trend, threshold)
    return replace(results, comparisons=comparisons, threshold=verdicts, trend=trend)


def suppress_comparisons(
    table: pd.DataFrame, published: pd.DataFrame, strata: list[str]
) -> pd.DataFrame:
    """Hide a comparison if either row is hidden; make it of their rounded figures otherwise."""
    level, reference = (_rows_of(table, name, published, strata) for name in ("level", "reference"))
    hidden = (
        (level["flags"] == SUPPRESSED.code) | (reference["flags"] == SUPPRESSED.code)
    ).to_numpy()
    steps = np.fmax(level["rounded_to"].to_numpy(float), reference["rounded_to"].to_numpy(float))
    limits = tuple(f"difference_{kind}{end}" for kind in _KINDS for end in ("lower", "upper"))
    shown = masked(table, limits, hidden, steps, ["column", "level", "reference"])
    # Each end as if both rows erred as far as they could, whatever their errors share.
    widest = {
        "difference": level["estimate"] - reference["estimate"],
        "ratio": _over(level["estimate"], reference["estimate"]),
    }
    for kind in _KINDS:
        for end, other in (("lower", "upper"), ("upper", "lower")):
            widest[f"difference_{kind}{end}"] = level[kind + end] - reference[kind + other]
            widest[f"ratio_{kind}{end}"] = _over(level[kind + end], reference[kind + other])
    rounded = shown["rounded_to"].notna() & table["difference"].notna()
    counted = level["tests"].notna() & reference["tests"].notna()
    for name, values in widest.items():
        if name.endswith(("lower", "upper")):
            own = shown[name] if name in limits else _two_digits(table[name], "upper" in name)
            values = own.where(counted, values)
        shown[name] = shown[name].mask(rounded, values.round(12))
    for kind in _KINDS:
        lower, upper = (shown[f"difference_{kind}{end}"].to_numpy() for end in ("lower", "upper"))
        shown[f"{kind}verdict"] = direction_verdicts(lower, upper)
    return shown


def suppress_threshold(
    table: pd.DataFrame, published: pd.DataFrame, strata: list[str]
) -> pd.DataFrame:
    """Hide the rows that are hidden, and judge the others by limits that are rounded outwards.

    A row that includes a hidden stratum takes its published limit, unless its own lies farther.
    """
    threshold = ThresholdConfig(**{table["direction"].iloc[0]: table["threshold"].iloc[0]})
    hidden = (published["flags"] == SUPPRESSED.code).to_numpy()
    _, steps = treatment(table, published, strata)
    end = "upper" if threshold.sign > 0 else "lower"
    names = {f"{kind}limit": kind + end for kind in _KINDS}
    labels = [*strata, "threshold", "direction"]
    shown = masked(
        table.rename(columns=names), ("estimate", *names.values()), hidden, steps, labels
    )
    uncounted = published["tests"].isna()
    for kind in _KINDS:
        farther = np.maximum(
            threshold.sign * shown[kind + end], threshold.sign * published[kind + end]
        )
        shown[kind + end] = shown[kind + end].mask(uncounted, threshold.sign * farther + 0.0)
        shown[f"{kind}verdict"] = threshold_verdicts(shown[kind + end].to_numpy(float), threshold)
    return shown.rename(columns={as_end: own for own, as_end in names.items()})


def suppress_trend(table: pd.DataFrame, threshold: int) -> pd.DataFrame:
    """Hide the trend if any of its rounds has a hidden row: a slope would undo their rounding."""
    hidden = (table["least_count"] < threshold).to_numpy()
    labels = ["first_round", "column", "level", "rounds"]
    shown = masked(table, (), hidden, np.full(len(table), np.nan), labels)
    return shown.drop(columns=["least_count", "rounded_to"])


def _rows_of(
    table: pd.DataFrame, name: str, published: pd.DataFrame, strata: list[str]
) -> pd.DataFrame:
    """The published row of each comparison's level, or of its reference."""
    alone = published[published[strata].count(axis=1) == 1]
    place = {(column, label): at for column in strata for at, label in alone[column].items()}
    places = [place.get(key, -1) for key in zip(table["column"], table[name], strict=True)]
    return published.reindex(places).set_axis(table.index)


def _over(numerator: pd.Series, denominator: pd.Series) -> pd.Series:
    return numerator / denominator.where(denominator > 0)


def _two_digits(ratios: pd.Series, upwards: bool) -> pd.Series:
    step: Array = 10 ** (np.floor(np.log10(ratios.where(ratios > 0, 1).to_numpy(float))) - 1)
    return pd.Series((np.ceil if upwards else np.floor)(ratios / step) * step)

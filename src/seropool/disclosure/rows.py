"""Suppression of the tables that have a row for each stratum, margin and the whole."""

import numpy as np
import pandas as pd

from seropool.common.arrays import Array, Mask
from seropool.disclosure.complements import CountTable, rows_to_hide
from seropool.disclosure.publishable import PublishableSummary
from seropool.results.flags import ROUNDED, SEPARATOR, SUPPRESSED, Disclosure, read_flags
from seropool.results.tables import (
    BIAS_FIGURES,
    COUNTS,
    FIGURES,
    STATED_FIGURES,
    least_count,
    row_keys,
)

# A rounding step spans so many positive pools of a typical hidden stratum in the row: the first
# number always, and up to the second while that is a small part of the row's interval. Margins
# need more, since they cross and so sharpen each other.
_POOLS_IN_OVERALL_STEP = (2, 6)
_POOLS_IN_MARGIN_STEP = (4, 6)
_PART_OF_INTERVAL = 1 / 15
# In a row with no hidden stratum, only the smoothing is to be blurred.
_OWN_POOLS_IN_A_STEP = 0.25
_KEYS = ("round", "previous_round", "scope", "flags", "rounded_to")


def suppress_prevalence(
    table: pd.DataFrame, summary: PublishableSummary, threshold: int
) -> pd.DataFrame:
    """Blank the hidden rows. Rows that include one lose counts, and all figures are rounded.

    At full precision a weighted sum identifies the whole numbers that went into it. So may any
    row's interval, which can rest on the design effect of all strata.
    """
    layout = _layout(table, summary, threshold)
    hidden = rows_to_hide(layout)
    strata = hidden[layout.stratum_rows]
    covered = layout.covers[:, strata].sum(axis=1)
    # Where pools mix strata, every row's counts and estimate rest on every stratum.
    uncounted = hidden | (covered > 0) | bool(summary.mixed_pools and hidden.any())
    steps = np.full(len(table), np.nan)
    if hidden.any():
        steps = _steps(table, layout, strata, uncounted, _shares(summary))

    shown = masked(table, FIGURES, hidden, steps, [*summary.strata, *COUNTS, "method", "interval"])
    shown[["method", "interval"]] = shown[["method", "interval"]].mask(pd.Series(hidden), axis=0)
    # Each further figure of a row, rounded at another point, narrows down its unrounded value.
    shown.loc[uncounted & (table["scope"] != "overall"), list(BIAS_FIGURES)] = np.nan
    if summary.retested_pools != 0 and "crude" in table:
        # With retests it gives the people found positive, who can be fewer than the positive pools.
        people = np.minimum(table["crude"], 1 - table["crude"]) * table["specimens"]
        if (people.round(6) < threshold).any():
            shown[["crude", "crude_weighted"]] = np.nan
    own_flags = (table["flags"] + SEPARATOR + ROUNDED.code).str.lstrip(SEPARATOR)
    shown["flags"] = shown["flags"].where(uncounted | np.isnan(steps), own_flags)
    # The size of all hidden strata together says little about any one, unless it is tiny.
    sized = (covered == strata.sum()) & ~layout.small & ~hidden[0]
    sized &= layout.pools[strata].sum() >= strata.sum() + threshold
    for name in COUNTS:
        blank = uncounted & ~sized if name in ("specimens", "pools") else uncounted
        shown[name] = table[name].astype("Int64").mask(blank)
    return shown


def suppress_change(
    change: pd.DataFrame, now: pd.DataFrame, before: pd.DataFrame | None, strata: list[str]
) -> pd.DataFrame:
    """Hide a change if either round's row is hidden, and round it as the coarser of the two."""
    if before is None or not change["previous_round"].isin(before["round"]).all():
        before = now.iloc[:0]
    hidden_now, steps_now = treatment(change, now, strata)
    hidden_before, steps_before = treatment(change, before, strata)
    steps = np.fmax(steps_now, steps_before)
    return masked(change, ("change", "lower", "upper"), hidden_now | hidden_before, steps, strata)


def suppress_earlier(
    earlier: pd.DataFrame, published: pd.DataFrame, strata: list[str]
) -> pd.DataFrame:
    """Show the figures of an earlier release no more fully than the same rows are now."""
    hidden, steps = treatment(earlier, published, strata)
    steps_then = earlier.reindex(columns=["rounded_to"])["rounded_to"].to_numpy(dtype=float)
    shown = masked(
        earlier, STATED_FIGURES, hidden, np.where(steps <= steps_then, np.nan, steps), strata
    )
    return shown.assign(rounded_to=np.fmax(steps, steps_then))


def suppress_model(model: pd.DataFrame, published: pd.DataFrame, strata: list[str]) -> pd.DataFrame:
    """Keep only the overall row, rounded as it is in the direct table.

    The model shares strength between strata, so each of its rows tells of the hidden ones.
    """
    hidden, steps = treatment(model, published, strata)
    hidden |= (model["scope"] != "overall").to_numpy()
    shown = masked(model, ("estimate", "mad", "lower", "upper"), hidden, steps, strata)
    return shown.assign(specimens=pd.array([None] * len(shown), dtype="Int64"))


def treatment(
    table: pd.DataFrame, published: pd.DataFrame, strata: list[str]
) -> tuple[Mask, Array]:
    """Whether each row's match in a suppressed prevalence table is hidden or absent; its step."""
    shown = published[published["estimate"].notna()]
    steps = dict(zip(row_keys(shown, strata), shown["rounded_to"], strict=True))
    keys = row_keys(table, strata)
    hidden = np.array([key not in steps for key in keys], dtype=bool)
    return hidden, np.array([steps.get(key, np.nan) for key in keys], dtype=float)


def masked(
    table: pd.DataFrame, figures: tuple[str, ...], hidden: Mask, steps: Array, labels: list[str]
) -> pd.DataFrame:
    """Round `figures`. Any other column but the keys and `labels` stays only in exact rows."""
    steps = np.where(hidden, np.nan, steps)
    exact = np.isnan(steps)
    shown = table.assign(rounded_to=steps)
    for name in set(table.columns) - {*figures, *labels, *_KEYS}:
        shown[name] = table[name].mask(hidden | ~exact)
    for name in figures:
        values = table[name].to_numpy(dtype=float)
        # Limits go outwards, so that rounding never narrows an interval.
        whole = np.floor if "lower" in name else np.ceil if "upper" in name else np.rint
        coarse = np.round(whole(values / steps) * steps, 12) + 0.0
        shown[name] = np.where(hidden, np.nan, np.where(exact, values, coarse))
    shown["flags"] = pd.array(
        [
            SUPPRESSED.code if gone else flags if kept else _flags_when_rounded(flags)
            for flags, gone, kept in zip(table["flags"], hidden, exact, strict=True)
        ],
        dtype="str",
    )
    return shown


def _flags_when_rounded(flags: str) -> str:
    """Any other flag of a rounded row might speak of a hidden stratum's results."""
    kept = [flag for flag in read_flags(flags) if flag.disclosure is Disclosure.EVERYTHING]
    return SEPARATOR.join(flag.code for flag in [*kept, ROUNDED])


def _layout(table: pd.DataFrame, summary: PublishableSummary, threshold: int) -> CountTable:
    stratum_rows = np.flatnonzero(table["scope"] == ("stratum" if summary.strata else "overall"))
    covers = np.ones((len(table), len(stratum_rows)), dtype=bool)
    for name in summary.strata:
        codes, _ = pd.factorize(table[name])
        covers &= (codes[:, None] < 0) | (codes[:, None] == codes[stratum_rows])
    specimens, pools, positives = table[["specimens", "pools", "positive_pools"]].to_numpy(float).T
    small = least_count(table) < threshold
    specimens, pools, positives = (count[stratum_rows] for count in (specimens, pools, positives))

    assay = summary.assays[0]
    slope = 1 / (specimens * (assay.sensitivity.value + assay.specificity.value - 1))
    if not summary.retested_pools:
        # Without retests, a positive pool counts for more as negative ones become scarce.
        slope *= ((pools - positives + 0.5) / (pools + 1)) ** (pools / specimens - 1)
    return CountTable(covers, stratum_rows, small, pools, positives, slope * _shares(summary))


def _shares(summary: PublishableSummary) -> Array:
    # A stratum with no population still has counts to protect.
    shares = np.array(summary.weighting.shares or [1.0])
    return np.where(shares > 0, shares, shares[shares > 0].min())


def _steps(
    table: pd.DataFrame, layout: CountTable, strata: Mask, uncounted: Mask, shares: Array
) -> Array:
    """For each row, a step of 1, 2 or 5 times a power of ten that blurs single pools."""
    half_widths = (table["upper"] - table["lower"]).fillna(0).to_numpy() / 2
    steps = np.empty(len(table))
    for row, (covers, half_width) in enumerate(zip(layout.covers, half_widths, strict=True)):
        blurred = covers & strata if (covers & strata).any() else covers
        effects = layout.effect[blurred] / shares[covers].sum()
        # One heavily weighted pool shows in the interval's width, whatever offsets it.
        widening = np.hypot(half_width, 2 * effects.max()) - half_width
        typical = np.median(effects)
        pools = _POOLS_IN_MARGIN_STEP if layout.is_margin[row] else _POOLS_IN_OVERALL_STEP
        blur = np.clip(2 * half_width * _PART_OF_INTERVAL / typical, *pools) * typical
        steps[row] = max(blur, widening) if uncounted[row] else _OWN_POOLS_IN_A_STEP * typical
    steps = np.maximum(steps, 1e-9)
    decades = 10.0 ** np.floor(np.log10(steps))
    ladder = np.array([1, 2, 5, 10])
    return np.round(np.minimum(decades * ladder[np.searchsorted(ladder, steps / decades)], 1), 12)

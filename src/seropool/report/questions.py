"""Comparisons, the trend and threshold verdicts, as a page shows them."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from seropool.common.formatting import MISSING, decimal, known
from seropool.disclosure.publishable import RoundResults
from seropool.report.charts.axis import Axis
from seropool.report.rows import LONG, PageRow, PageTable, rows_of, split_by_scope
from seropool.report.style import Style

_MAX_DECIMALS = 8


@dataclass(frozen=True)
class QuestionTables:
    comparisons: list[PageTable]
    """Short columns together, and each long one alone. A row's key is its level."""
    verdicts: list[PageTable]

    @classmethod
    def of(cls, results: RoundResults, style: Style) -> Self:
        comparisons, verdicts = results.comparisons, results.threshold
        return cls(
            [] if comparisons is None else _comparisons(comparisons, style),
            [] if verdicts is None else _verdicts(verdicts, results.strata, style),
        )

    @property
    def annexed(self) -> bool:
        return any(table.long for table in (*self.comparisons, *self.verdicts))


def slope_table(trend: pd.DataFrame | None, style: Style) -> PageTable | None:
    """Lay out the trend. A column with many levels is left to the download."""
    if trend is None or not trend["column"].isna().any():
        return None
    whole = trend[trend["column"].isna()]
    parts = {str(name): rows for name, rows in trend.groupby("column", sort=False)}
    parts = {name: rows for name, rows in parts.items() if len(rows) <= LONG}
    shown = pd.concat([*parts.values(), whole])
    style = style.suited_to(shown["lower"], shown["upper"])
    groups = {name: rows_of(rows, ["level"], style) for name, rows in parts.items()}
    axis = _around_zero(shown["lower"], shown["upper"], style)
    (overall,) = rows_of(whole, ["level"], style)
    return PageTable("slopes", [*parts], ["Group"], groups, overall, axis)


def ratio_text(ratio: Any, is_limit: bool = False) -> str:
    """Write a ratio to two or three digits. A limit keeps enough to tell it from 1."""
    if not known(ratio):
        return "no limit" if is_limit else MISSING
    if ratio == 0 or ratio < 0.005:
        return "<0.01" if ratio else "0"
    decimals = min(max(2 - math.floor(math.log10(ratio)), 0), 2)
    while is_limit and ratio != 1 == round(ratio, decimals) and decimals < _MAX_DECIMALS:
        decimals += 1
    return decimal(ratio, decimals)


def limit_style(row: PageRow, limit: Any) -> Style:
    """Add digits until a limit reads otherwise than the threshold, since that is the verdict."""
    style, threshold = row.style, row.figures.threshold  # type: ignore[attr-defined]

    def side(value: float) -> float:
        return math.copysign(1, value - threshold) * (abs(value - threshold) > 1e-15)

    while known(limit) and style.decimals < _MAX_DECIMALS:
        if side(round(limit * style.per, style.decimals) / style.per) == side(limit):
            break
        style = style.finer()
    return style


def _comparisons(table: pd.DataFrame, style: Style) -> list[PageTable]:
    parts = {str(name): rows for name, rows in table.groupby("column", sort=False)}
    short = [name for name, rows in parts.items() if len(rows) <= LONG]
    tables = []
    for number, names in enumerate([short, *([name] for name in parts if name not in short)]):
        if names:
            shown = table[table["column"].isin(names)]
            suited = style.suited_to(shown["difference_lower"], shown["difference_upper"])
            groups = {name: rows_of(parts[name], ["level"], suited) for name in names}
            lows, highs = (
                shown[f"difference_robust_{end}"].fillna(shown[f"difference_{end}"])
                for end in ("lower", "upper")
            )
            axis = _around_zero(lows, highs, style)
            tables.append(PageTable(f"compared-{number}", names, ["Group"], groups, None, axis))
    return tables


def _around_zero(lows: pd.Series, highs: pd.Series, style: Style) -> Axis:
    axis = Axis.without_outliers(lows, highs, style.per, max_steps=4)
    crowded = sum(len(tick.label) for tick in axis.ticks) > 13
    return Axis.without_outliers(lows, highs, style.per, max_steps=2) if crowded else axis


def _verdicts(table: pd.DataFrame, strata: list[str], style: Style) -> list[PageTable]:
    ends = table[["estimate", "limit"]].astype(float)
    spans = table.assign(lower=ends.min(axis=1), upper=ends.max(axis=1))
    spans["robust_upper"] = table["robust_limit"]
    overall = style.suited_to(spans["lower"][:1], spans["upper"][:1])
    tables = split_by_scope("verdicts", spans, strata, overall)
    # The threshold is always on the scale.
    least = 1.2 * table["threshold"].iloc[0]
    return [
        replace(one, axis=Axis.covering(0, min(least, 1), style.per, max_steps=3))
        if one.axis.high < least
        else one
        for one in tables
    ]

"""Checking the prevalences on a released page against its table, without redrawing the page."""

import html
import re
from collections.abc import Iterator, Sequence

import pandas as pd

from seropool.results.tables import row_keys

_HEADLINE = re.compile(r'<p class="lead" id="headline">(.*?)</p>', re.DOTALL)
_HEADLINE_FIGURE = re.compile(r'<(?:strong|span class="whole")>([^<]*)')
_TABLE = re.compile(r'<table id="estimates-.*?</table>', re.DOTALL)
_LABEL = re.compile(r'<th scope="row"[^>]*>(.*?)</th>', re.DOTALL)
_CELLS = re.compile(r'<td class="estimate"[^>]*>([^<]*)</td>\s*<td[^>]*>([^<]*)')
_NUMBER = re.compile(r"([<>]?)([0-9][0-9,]*(?:\.([0-9]+))?)")
_SHOWN = ["estimate", "lower", "upper"]
_UNITS = (100, 1000)

Claim = tuple[str, list[str], list[list[float]]]
"""A place on the page; its estimate and interval as written; the rows that they may come from."""


def page_faults(
    page: str, prevalence: pd.DataFrame, model: pd.DataFrame | None, strata: list[str]
) -> list[str]:
    """Name each estimate and interval, in the headline or the tables of estimates, that differs."""
    rows: dict[tuple[str, ...], list[list[float]]] = {}
    for key, values in zip(row_keys(prevalence, strata), _values(prevalence), strict=True):
        labels = tuple(_plain(label) for label in key if label is not None)
        rows.setdefault(labels or ("Overall",), []).append(values)
    headline = _HEADLINE.search(page)
    claims = list(_table_claims(page, rows))
    if not headline or not claims:
        return ["its headline or its table of estimates is missing"]
    if texts := _HEADLINE_FIGURE.findall(headline[1]):
        overall = _values(prevalence[:1]) + ([] if model is None else _values(model[:1]))
        claims.append(("the headline", ["", *texts][-2:], overall))
    by_unit = (
        [
            f"{place} reads {html.unescape(', '.join(texts))}, unlike the published table"
            for place, texts, candidates in claims
            if not any(_shows(texts, values, per) for values in candidates)
        ]
        for per in _UNITS
    )
    return min(by_unit, key=len)


def _table_claims(page: str, rows: dict[tuple[str, ...], list[list[float]]]) -> Iterator[Claim]:
    for table in _TABLE.findall(page):
        for row in table.split("<tr"):
            if cells := _CELLS.search(row):
                labels = tuple(_plain(html.unescape(label)) for label in _LABEL.findall(row))
                yield f"the row {', '.join(labels)!r}", list(cells.groups()), rows.get(labels, [])


def _shows(texts: Sequence[str], values: Sequence[float], per: int) -> bool:
    """Whether an estimate and an interval, as written, are these values to the digits shown."""
    estimate, limits = (
        _NUMBER.findall(re.sub(r"per\s1,000", "", html.unescape(text))) for text in texts
    )
    # Limits that round alike are written once.
    written = [*zip(estimate, values[:1], strict=False)]
    written += zip(limits[:1] + limits[-1:], values[1:], strict=False)
    return all(
        abs(float(digits.replace(",", "")) - value * per)
        <= (1 if bound else 0.5) * 10.0 ** -len(decimals) + 1e-9
        for (bound, digits, decimals), value in written
    )


def _values(table: pd.DataFrame) -> list[list[float]]:
    return table[_SHOWN].astype(float).to_numpy().tolist()


def _plain(label: str) -> str:
    return " ".join(label.split())

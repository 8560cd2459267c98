"""What a round's first screen says."""

from dataclasses import dataclass
from typing import Literal, Self

from seropool.disclosure.publishable import PublishableSummary
from seropool.disclosure.series import PublishableSeries, SeriesRound
from seropool.report.rows import PageRow, RowFigures, overall_rows, page_row
from seropool.report.style import Style
from seropool.results.flags import NO_POSITIVES

FalsePositives = Literal["stated", "validation", "range", "no"]


@dataclass(frozen=True)
class Headline:
    direct: PageRow
    model: PageRow | None
    by_model: bool
    change: PageRow | None
    false_positives: FalsePositives
    warnings: list[str]
    all_warnings: int
    """Those, the one on false positives, and the open ones about the data."""

    @classmethod
    def of_each(cls, series: PublishableSeries, unit: Style) -> list[Self]:
        """Make the headline of every round of a series."""
        direct, model, change = (
            overall_rows(series.tables.get(name), series.latest.strata)
            for name in ("prevalence", "multilevel", "change")
        )
        return [
            cls._of(each, direct[each.label], model.get(each.label), change.get(each.label), unit)
            for each in series.rounds
        ]

    @classmethod
    def _of(
        cls,
        results: SeriesRound,
        overall: RowFigures,
        modelled: RowFigures | None,
        change: RowFigures | None,
        unit: Style,
    ) -> Self:
        fit, key = results.model, (None,) * len(results.summary.strata)
        style = unit.suited_to(overall.lower, overall.upper)
        direct = page_row(key, overall, style)
        warnings = [*results.summary.cautions, *(fit.cautions if fit else ())]
        false_positives = _could_false_positives_explain(results.summary, direct)
        # The page then says the same with the figures that a warning may not quote.
        retold = {"false_positives"} if false_positives == "validation" else set()
        serious = [*{w.text: w for w in warnings if w.serious and w.code not in retold}]
        return cls(
            direct=direct,
            model=page_row(key, modelled, style) if modelled else None,
            by_model=fit is not None and fit.headline == "model",
            change=page_row(key, change, style) if change else None,
            false_positives=false_positives,
            warnings=serious,
            all_warnings=len(serious) + len(retold) + results.data_warnings,
        )

    @property
    def lead(self) -> PageRow:
        return self.model if self.model and self.by_model else self.direct


def _could_false_positives_explain(summary: PublishableSummary, overall: PageRow) -> FalsePositives:
    """How far specificity must fall before the interval includes zero.

    Not at all (`stated`), within the `validation` study's limits, within the bias `range`, or
    further than is thought possible (`no`).
    """
    tipping, specificity = summary.tipping_specificity, summary.assays[0].specificity
    if tipping is None or overall.flagged(NO_POSITIVES):
        return "no"
    if tipping >= specificity.value:
        return "stated"
    if specificity.limits and tipping >= specificity.limits[0]:
        return "validation"
    return "range" if tipping >= specificity.range[0] else "no"

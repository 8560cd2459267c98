"""What a round's first screen says."""

from dataclasses import dataclass
from typing import Literal, Self

from seropool.disclosure.publishable import PublishableSummary, RoundResults
from seropool.report.rows import PageRow, overall_row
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

    @classmethod
    def of(cls, results: RoundResults, unit: Style) -> Self:
        strata, fit = results.strata, results.model
        style = unit.suited_to(results.overall["lower"], results.overall["upper"])
        direct = overall_row(results.prevalence, strata, style)
        assert direct is not None
        model = (
            None if results.multilevel is None else overall_row(results.multilevel, strata, style)
        )
        warnings = [*results.summary.cautions, *(fit.cautions if fit else ())]
        false_positives = _could_false_positives_explain(results.summary, direct)
        # The page then says the same with the figures that a warning may not quote.
        retold = {"false_positives"} if false_positives == "validation" else set()
        return cls(
            direct=direct,
            model=model,
            by_model=fit is not None and fit.headline == "model",
            change=overall_row(results.change, strata, style),
            false_positives=false_positives,
            warnings=[*{w.text: w for w in warnings if w.serious and w.code not in retold}],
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

"""Every table of strata on a round's page."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from seropool.disclosure.publishable import RoundResults
from seropool.report.revisions import ReleaseRevision
from seropool.report.rows import PageRow, PageTable, rows_of, split_by_scope
from seropool.report.style import Style
from seropool.results.flags import SUPPRESSED
from seropool.results.tables import row_keys


@dataclass(frozen=True)
class RoundTables:
    estimates: list[PageTable]
    changes: list[PageTable]
    model: list[PageTable]
    """The model's figures, with the direct ones as `direct_estimate` and so on."""
    plan: PageTable | None
    revised: list[tuple[ReleaseRevision, list[PageRow]]]

    @classmethod
    def of(cls, results: RoundResults, revised: list[ReleaseRevision], style: Style) -> Self:
        strata, model = results.strata, _beside_direct(results)
        finer = style if results.suppression else style.finer()
        return cls(
            estimates=split_by_scope("estimates", results.prevalence, strata, style),
            changes=split_by_scope("change", results.change, strata, style) if strata else [],
            model=[] if model is None else split_by_scope("model", model, strata, style),
            plan=_plan(results, style),
            revised=[(release, rows_of(release.figures, strata, finer)) for release in revised],
        )

    @property
    def annexed(self) -> bool:
        """Whether any table is too long for its section."""
        tables = [*self.estimates, *self.changes, *self.model, self.plan]
        return any(table and table.long for table in tables)


def _beside_direct(results: RoundResults) -> pd.DataFrame | None:
    if results.multilevel is None:
        return None
    place = {key: i for i, key in enumerate(row_keys(results.prevalence, results.strata))}
    places = [place.get(key, -1) for key in row_keys(results.multilevel, results.strata)]
    columns = results.prevalence.filter(["estimate", "lower", "upper", "rounded_to"])
    direct = columns.reset_index(drop=True).reindex(places).set_axis(results.multilevel.index)
    both = results.multilevel.join(direct.add_prefix("direct_"))
    # Suppression hides all the model's rows but the overall one, or none of them.
    return both[(both["flags"] != SUPPRESSED.code) | (both["scope"] == "overall")]


def _plan(results: RoundResults, style: Style) -> PageTable | None:
    if not results.strata or results.plan is None:
        return None
    design = results.design
    expected = design.assign(lower=0.0, upper=design["expected_width"])  # which sets the digits
    return split_by_scope("plan", expected, results.strata, style)[-1]

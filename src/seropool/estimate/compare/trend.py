"""The rows of trend.csv: the slope of a straight line through the rounds' estimates.

The slope is a weighted sum of the estimates, Σc·p, so the work is linear in the number of rounds.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri, stdtrit

from seropool.common.arrays import Array
from seropool.common.folder import natural_key
from seropool.config import Config
from seropool.estimate.change.terms import ChangeTerms
from seropool.estimate.compare.contrast import score_margin
from seropool.estimate.fit import mover_margins
from seropool.estimate.survey.warnings import MIN_DEGREES_OF_FREEDOM
from seropool.results.flags import (
    FEW_CLUSTERS,
    NOT_LINEAR,
    PAIRED,
    SAME_PEOPLE,
    SATURATED_STRATA,
    SEPARATOR,
    STRATA_DIFFER,
)
from seropool.results.tables import direction_verdicts

MIN_ROUNDS = 3
"""With two, the trend is the change."""
_KEYS = ("round", "first_round", "column", "level")
_FIGURES = ("slope", "lower", "upper", "robust_lower", "robust_upper")
_MISFIT_P = 0.01


def trend_table(
    terms: pd.DataFrame, rounds: Sequence[str], config: Config, paired: bool = False
) -> pd.DataFrame:
    """Fit a line to each row of the rounds' `trend_terms`, taking `rounds` as evenly spaced.

    `paired` says that the last two rounds share clusters or people.
    """
    terms = terms.assign(time=pd.Index(rounds).get_indexer(pd.Index(terms["round"])))
    known = terms[[not np.isnan(estimates[0]) for estimates in terms["estimate"]]]
    columns, rows = [None, *(config.compare or ())], []
    for (column, level), own in known.groupby(["column", "level"], dropna=False, sort=False):
        if len(own) >= MIN_ROUNDS:
            line = TrendLine(own, config.estimate.level)
            keys = [None if pd.isna(key) else key for key in (column, level)]
            rows.append(
                [rounds[-1], rounds[0], *keys, len(own), *line.figures(), line.flags(paired)]
            )
    rows.sort(key=lambda row: (columns.index(row[2]), natural_key(row[3] or "")))
    kinds: dict[str, Any] = dict.fromkeys(_KEYS, "str") | {"rounds": np.int64}
    kinds |= dict.fromkeys(_FIGURES, float) | {"flags": "str"}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    for kind in ("", "robust_"):
        limits = table[f"{kind}lower"].to_numpy(), table[f"{kind}upper"].to_numpy()
        table[f"{kind}verdict"] = direction_verdicts(*limits, "rising", "falling")
    table["least_count"] = terms["least_count"].min()
    return table.assign(flags=table.pop("flags"))


class TrendLine:
    """One row's least-squares line. As in Cochran and Armitage's test, a round counts by its
    specimens, which do not depend on its results. Arrays are by round, then by assay scenario."""

    def __init__(self, terms: pd.DataFrame, level: float) -> None:
        self.terms, self.upper_tail = terms, (1 + level) / 2
        self.estimate, self.below, self.above = (
            np.array(terms[name].tolist()) for name in ("estimate", "below", "above")
        )
        self.specimens = terms["specimens"].to_numpy(float)
        time = terms["time"].to_numpy(float)
        self.time = time - np.average(time, weights=self.specimens)
        self.coefficients = self.specimens * self.time / (self.specimens @ self.time**2)
        self.clusters = np.concatenate(terms["clusters"].tolist())

    def figures(self) -> list[float]:
        """Give the slope, its limits, and its limits over the corners of the bias ranges."""
        c = self.coefficients
        centre, slope = c @ self.estimate, c @ np.clip(self.estimate, 0, 1)
        below, above = self._margin(-c), self._margin(c)
        shifts = ChangeTerms.from_columns(self.terms).shifts.values()
        # A round that did not use an assay is not moved by its accuracy.
        moved = np.reshape([np.nan_to_num(ends) @ c for ends in shifts], (-1, 2, 1))
        below[:1], above[:1] = mover_margins(below[:1], above[:1], moved)
        lower, upper = np.minimum(centre - below, slope), np.maximum(centre + above, slope)
        return [slope[0], lower[0], upper[0], lower.min(), upper.max()]

    def flags(self, paired: bool) -> str:
        flags = {
            NOT_LINEAR: self._misfit() < _MISFIT_P,
            STRATA_DIFFER: self.terms["strata_checksum"].nunique() > 1,
            SATURATED_STRATA: self.terms["saturated"].any(),
            PAIRED: len(np.unique(self.clusters)) < len(self.clusters),
            SAME_PEOPLE: paired and self.terms["degrees_of_freedom"].isna().all(),
            FEW_CLUSTERS: self._degrees_of_freedom < MIN_DEGREES_OF_FREEDOM,
        }
        return SEPARATOR.join(flag.code for flag, applies in flags.items() if applies)

    def _margin(self, c: Array) -> Array:
        """How far Σc·p may rise."""
        spread = c[:, None] ** 2 * self.below * self.above
        lean = c[:, None] * (self.above - self.below)
        return score_margin(self._inflation * spread, self._inflation * lean)

    @cached_property
    def _inflation(self) -> float:
        """What multiplies z². A cluster's parts in all rounds are summed, and then squared."""
        c, terms = self.coefficients, self.terms
        parts = np.concatenate(
            [each * own for each, own in zip(c, terms["deviations"], strict=True)]
        )
        totals = np.bincount(np.unique(self.clusters, return_inverse=True)[1], parts)
        design = totals @ totals + c**2 @ terms["not_by_cluster"].to_numpy()
        t_ratio = stdtrit(self._degrees_of_freedom, self.upper_tail) / ndtri(self.upper_tail)
        independent = c**2 @ terms["independent"].to_numpy() + 1e-300
        return max(float(design / independent * t_ratio**2), 1.0)

    @cached_property
    def _degrees_of_freedom(self) -> float:
        """Satterthwaite's, and no more than the distinct clusters give."""
        own = self.terms["degrees_of_freedom"].to_numpy()
        if not len(self.clusters) or np.isnan(own).all():
            return np.inf
        parts = self.coefficients**2 * self.terms["independent"].to_numpy() + 1e-100
        combined = parts.sum() ** 2 / np.nansum(parts**2 / own)
        distinct = len(np.unique(self.clusters)) / len(self.clusters)
        return max(float(min(combined, np.nansum(own) * distinct)), 1.0)

    def _misfit(self) -> float:
        """The p-value of the rounds' distances from the line, each by its variance there."""
        estimate, below, above = self.estimate[:, 0], self.below[:, 0], self.above[:, 0]
        mean = np.average(estimate, weights=self.specimens)
        distance = mean + self.coefficients @ estimate * self.time - estimate
        design = np.array([own @ own for own in self.terms["deviations"]])
        design += self.terms["not_by_cluster"].to_numpy()
        effect = np.maximum(design / (self.terms["independent"].to_numpy() + 1e-300), 1)
        spread = effect * (below * above + np.maximum((above - below) * distance, 0)) + 1e-100
        statistic = ndtri(self.upper_tail) ** 2 * (distance**2 / spread).sum()
        return float(chdtrc(len(estimate) - 2, statistic))

"""What a reader should know before using a round's figures, in plain words."""

from collections.abc import Iterator

import pandas as pd

from seropool.results.analysis import AssayUsed, RoundSummary, RoundWarning, Weighting
from seropool.results.flags import (
    ABOVE_SENSITIVITY,
    ALL_POSITIVE,
    BELOW_FALSE_POSITIVE_RATE,
    NO_POSITIVES,
    NOT_SEPARABLE,
    SATURATED_STRATA,
    SINGLE_CLUSTER,
    read_flags,
)

_WELL_COVERED = 0.9
_SATURATION = (ALL_POSITIVE, ABOVE_SENSITIVITY, SATURATED_STRATA)  # the first says it all


def cautions(table: pd.DataFrame, summary: RoundSummary) -> list[RoundWarning]:
    found = [*_from_results(table, summary), *_from_assays(summary), *_from_design(table, summary)]
    return [RoundWarning(code=code, text=text, serious=serious) for code, text, serious in found]


def _from_results(table: pd.DataFrame, summary: RoundSummary) -> Iterator[tuple[str, str, bool]]:
    overall = table.iloc[0]
    flags = read_flags(overall["flags"])
    saturation = [flag for flag in _SATURATION if flag in flags]
    for flag in flags:
        if flag.serious and flag not in saturation[1:]:
            yield flag.code, flag.warning, True
    if NO_POSITIVES in flags or NOT_SEPARABLE in flags:
        return
    if BELOW_FALSE_POSITIVE_RATE in flags:
        reason = "there were no more positives than the stated specificity would give by itself."
    elif overall["lower"] <= 0 and summary.assays[0].specificity.counts:
        reason = (
            "the assay's validation leaves room for a false-positive rate as high as the positive "
            "rate seen, so the interval reaches zero. Testing more known negatives would help."
        )
    elif overall["lower"] <= 0 and summary.assays[0].specificity.value < 1:
        reason = (
            "at the stated specificity, chance could give this many, so the interval reaches zero."
        )
    elif overall["robust_lower"] <= 0 < overall["lower"]:
        reason = "that would take a specificity lower than stated, but within its plausible range."
    else:
        return
    yield "false_positives", f"False positives alone could explain this result: {reason}", True


def _from_assays(summary: RoundSummary) -> Iterator[tuple[str, str, bool]]:
    check, main = summary.assay_check, summary.assays[0]
    if check and check.fires:
        text = (
            "More positive pools had no positive retest than the stated accuracy explains. "
            "The assay's field specificity (or the retests' sensitivity) is probably lower."
        )
        if check.specificity < main.specificity.range[0]:
            text += (
                " The specificity that the retests support is below the range of the bias bounds."
            )
        yield "assay_check", text, True
    accuracies = [part for a in summary.assays for part in (a.sensitivity, a.specificity)]
    if any(part.range_source == "default" for part in accuracies):
        text = (
            "The bias bounds use a default range (sensitivity down 10 points, specificity down 2) "
            "where the config gives neither a range nor validation counts."
        )
        yield "default_bias_ranges", text, False
    yield from range_warnings(summary.assays)


def range_warnings(assays: list[AssayUsed]) -> Iterator[tuple[str, str, bool]]:
    accuracies = [part for assay in assays for part in (assay.sensitivity, assay.specificity)]
    if any(not part.range[0] <= part.value <= part.range[1] for part in accuracies):
        text = "A stated accuracy lies outside its bias range, so the bounds may omit the estimate."
        yield "stated_outside_range", text, False


def coverage_warnings(weighting: Weighting) -> Iterator[tuple[str, str, bool]]:
    if weighting.unsampled_strata and (covered := weighting.population_covered) is not None:
        share = "under 1%" if covered > 0.99 else f"{1 - covered:.0%}"
        text = (
            f"Strata with no specimens hold {share} of the population. They are left out: the "
            "overall figure does not describe them."
        )
        yield "population_not_covered", text, covered < _WELL_COVERED


def _from_design(table: pd.DataFrame, summary: RoundSummary) -> Iterator[tuple[str, str, bool]]:
    weighting, clustering = summary.weighting, summary.clustering
    if weighting.by == "specimens":
        text = (
            "There is no population table, so strata are weighted by their specimens. "
            "The overall figure describes the sample, which may differ from the population."
        )
        yield "no_population", text, False
    yield from coverage_warnings(weighting)
    if clustering and clustering.ids_repeat:
        text = (
            "Some cluster ids occur in several strata, and were taken as different clusters. If "
            "they are the same, set `estimate.clusters` to `shared`: intervals may be too narrow."
        )
        yield "cluster_ids_repeat", text, False
    if clustering and clustering.degrees_of_freedom is None:
        text = (
            "No stratum has more than one cluster, so the effect of clustering cannot be measured. "
            "The intervals treat pools as independent and may be too narrow."
        )
        yield SINGLE_CLUSTER.code, text, True
    elif clustering and clustering.single_cluster_strata:
        text = "Strata with a single cluster were given the design effect measured in the others."
        yield SINGLE_CLUSTER.code, text, False
    if table["estimate"].iloc[1:].isna().any():
        text = "Some strata have no estimate, because the pools do not separate them from others."
        yield "strata_not_separable", text, False

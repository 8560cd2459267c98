"""What a reader should know before using a round's figures, in plain words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from seropool.estimate.bias.assay_check import CheckFailure
from seropool.estimate.estimator import Estimator
from seropool.estimate.survey.warnings import design_warnings
from seropool.results.analysis import AssayUsed, RoundWarning, Weighting
from seropool.results.flags import (
    ABOVE_SENSITIVITY,
    ALL_POSITIVE,
    BELOW_FALSE_POSITIVE_RATE,
    NO_POSITIVES,
    NOT_SEPARABLE,
    SATURATED_STRATA,
    read_flags,
)

_WELL_COVERED = 0.9
_SATURATION = (ALL_POSITIVE, ABOVE_SENSITIVITY, SATURATED_STRATA)  # the first says it all


def round_warnings(
    table: pd.DataFrame,
    estimator: Estimator,
    failure: CheckFailure | None,
    uses_ranges: bool = False,
) -> list[RoundWarning]:
    """List the warnings about a round's prevalence table, with or without its bias columns.

    `uses_ranges` says that other figures rest on the bias ranges.
    """
    return [
        *_from_flags(table, estimator),
        *_false_positives(table.iloc[0], estimator.used[0]),
        *_from_assay_check(failure),
        *_from_assays(estimator, has_bounds=uses_ranges or "bias_lower" in table),
        *weighting_warnings(estimator.weighting),
        *design_warnings(estimator),
    ]


def _from_flags(table: pd.DataFrame, estimator: Estimator) -> Iterator[RoundWarning]:
    flags = read_flags(table["flags"].iloc[0])
    saturation = [flag for flag in _SATURATION if flag in flags]
    for flag in flags:
        if flag.serious and flag not in saturation[1:]:
            text = flag.warning
            if flag is SATURATED_STRATA:
                share = (estimator.domains.weights @ estimator.saturated)[0]
                text += f" Those strata hold {_rough_share(share)} of the population."
            yield RoundWarning(code=flag.code, text=text, serious=True)
    if estimator.not_separable[1:].any():
        text = "Some strata have no estimate, because the pools do not separate them from others."
        yield RoundWarning(code="strata_not_separable", text=text)


def _false_positives(overall: pd.Series, main: AssayUsed) -> Iterator[RoundWarning]:
    flags, specificity, serious = read_flags(overall["flags"]), main.specificity, True
    if NO_POSITIVES in flags or NOT_SEPARABLE in flags:
        return
    if BELOW_FALSE_POSITIVE_RATE in flags:
        reason = "there were no more positives than the stated specificity would give by itself."
    elif overall["lower"] <= 0 and specificity.counts:
        reason = (
            "the assay's validation leaves room for a false-positive rate as high as the positive "
            "rate seen, so the interval reaches zero. Testing more known negatives would help."
        )
    elif overall["lower"] <= 0 and specificity.value < 1:
        reason = (
            "at the stated specificity, chance could give this many, so the interval reaches zero."
        )
    elif overall.get("robust_lower", 1) <= 0 < overall["lower"]:
        serious = specificity.range_source == "config"
        within = "its plausible range" if serious else "the default range; `bias` sets your own"
        reason = f"that would take a specificity lower than stated, but within {within}."
    else:
        return
    text = f"False positives alone could explain this result: {reason}"
    yield RoundWarning(code="false_positives", text=text, serious=serious)


def _from_assay_check(failure: CheckFailure | None) -> Iterator[RoundWarning]:
    if failure is None:
        return
    if failure is CheckFailure.TOO_FEW:
        text = (
            "Fewer positive pools had no positive retest than the stated accuracy would give. "
            "Either the assay is better than stated, or some specimens cross-react in the pool and "
            "again in the retest, which makes the estimate too high. `cross_reactive` in `assays` "
            "or `bias` allows for that."
        )
    else:
        text = (
            "More positive pools had no positive retest than the stated accuracy explains. "
            "The assay's field specificity (or the retests' sensitivity) is probably lower."
        )
        if failure is CheckFailure.BELOW_BIAS_RANGE:
            text += (
                " The specificity that the retests support is below the range of the bias bounds."
            )
    yield RoundWarning(code="assay_check", text=text, serious=True)


def _from_assays(estimator: Estimator, has_bounds: bool) -> Iterator[RoundWarning]:
    assays = estimator.used
    accuracies = [part for assay in assays for part in (assay.sensitivity, assay.specificity)]
    if has_bounds and any(part.range_source != "config" for part in accuracies):
        text = (
            "Where the config gives no range, the bias bounds use a default one: sensitivity down "
            "10 points, specificity down 2, and each up half-way to 100%."
        )
        yield RoundWarning(code="default_bias_ranges", text=text)
    stated = [(part.value, part.range) for part in accuracies]
    stated += [(assay.cross_reactive, assay.cross_reactive_range) for assay in assays]
    if any(not low <= value <= high for value, (low, high) in stated):
        text = "A stated accuracy lies outside its bias range, so the bounds may omit the estimate."
        yield RoundWarning(code="stated_outside_range", text=text)
    reactive = [assay.cross_reactive * (1 - assay.specificity.value) for assay in assays]
    if not estimator.sample.individual and np.ptp(reactive) > 1e-12:
        text = (
            "The assays differ in how many specimens cross-react. Only the smallest share, which "
            "could react in all of them, is allowed for, so the estimate may be too high."
        )
        yield RoundWarning(code="cross_reaction_differs", text=text)


def weighting_warnings(weighting: Weighting) -> Iterator[RoundWarning]:
    """Say whom the overall figure describes, where that is not the whole population."""
    if weighting.by == "specimens":
        text = (
            "There is no population table, so strata are weighted by their specimens. "
            "The overall figure describes the sample, which may differ from the population."
        )
        yield RoundWarning(code="no_population", text=text)
    if weighting.unsampled_strata and (covered := weighting.population_covered) is not None:
        what = "Levels of the margins" if weighting.by == "raking" else "Strata"
        text = (
            f"{what} with no specimens hold {_rough_share(1 - covered)} of the population. They "
            "are left out: the overall figure does not describe them."
        )
        yield RoundWarning(
            code="population_not_covered", text=text, serious=covered < _WELL_COVERED
        )


def _rough_share(share: float) -> str:
    return "under 1%" if share < 0.01 else f"{share:.0%}"

"""Suppression of everything in a round's results but the rows of its tables."""

from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd
from pydantic import BaseModel

from seropool.disclosure import rows
from seropool.disclosure.publishable import (
    SOME_ARE_OPEN,
    PublishableQuality,
    PublishableRowCounts,
    PublishableSummary,
    RoundResults,
    Withheld,
    existence_of,
)
from seropool.results.analysis import RoundWarning
from seropool.results.flags import FLAGS, SUPPRESSED, Disclosure
from seropool.results.multilevel import MultilevelSummary

Model = TypeVar("Model", bound=BaseModel)

# The warnings that are no flag's. These list what is allowed, so a new one is withheld by default.
_ABOUT_SAMPLING_AND_SETTINGS = (
    *("default_bias_ranges", "stated_outside_range", "no_population", "population_not_covered"),
    *("strata_not_separable", "unsampled_strata", "strata_not_factors", "pseudo_likelihood"),
    *("clusters_not_listed", "cluster_ids_repeat", "cluster_ids_numbered", "few_clusters"),
    *("pools_are_clusters", "cross_reaction_differs", "raked_shares", "dominant_clusters"),
)
_ABOUT_THE_OVERALL_FIGURE = (
    *("false_positives", "assay_check", "poor_fit", "prior_matters", "weights_differ_in_pools"),
    *("unlike_clusters", "skewed_clusters"),
)
_DISCLOSURE_OF_WARNINGS = {
    **dict.fromkeys(_ABOUT_SAMPLING_AND_SETTINGS, Disclosure.EVERYTHING),
    **dict.fromkeys(_ABOUT_THE_OVERALL_FIGURE, Disclosure.WARNING),
    **{code: flag.disclosure for code, flag in FLAGS.items()},
}
_WITHHELD_WARNING = RoundWarning(
    code="withheld",
    text="A caution about these figures is not shown, since it may tell of a small count. "
    "Ask the survey's authors before relying on them.",
    serious=True,
)


def without_what_follows_from_hidden_rows(results: RoundResults) -> RoundResults:
    """Take out the figures computed from all strata: enough of them would undo the rounding."""
    summary, table, strata = results.summary, results.prevalence, results.strata
    overall_shown = results.overall["flags"] != SUPPRESSED.code
    clustering = summary.clustering
    summary = _with(
        _uncounted(summary),
        weighting=_with(summary.weighting, shares=[]),
        clustering=clustering
        and _coarse(clustering, "design_effect", "degrees_of_freedom", "intracluster_correlation"),
        positives_bunch=False,
        scenarios=[],
        tipping_specificity=None,
        assay_check=None,
        cautions=_harmless(summary.cautions, overall_shown),
    )
    model, model_table = results.model, results.multilevel
    if model and model_table is not None:
        model_table = rows.suppress_model(model_table, table, strata)
        model = _bare_model(model, model_table.iloc[0], overall_shown)
    return replace(
        results,
        summary=summary,
        grid=results.grid.iloc[:0],
        # Every stratum's plan rests on all strata, and by default on the number of retests.
        design=results.design.iloc[:0],
        plan=None,
        pool_sizes=results.pool_sizes if overall_shown else None,
        multilevel=model_table,
        model=model,
        # Its equations give the positives of the whole round, and of each level.
        regression=None,
        regression_summary=None,
    )


def without_small_counts(results: RoundResults, threshold: int) -> RoundResults:
    """Take out small counts outside the tables, each with the totals that it is part of."""
    summary, model = results.summary, results.model
    counts = [*summary.pool_sizes.values(), *(assay.tests for assay in summary.assays)]
    if any(count and count < threshold for count in [*counts, summary.retested_pools]):
        summary = _uncounted(summary)
    check = summary.assay_check
    if check and min(check.observed, check.retested_pools - check.observed) < threshold:
        summary = _with(summary, assay_check=None)
    if model and any(check.observed < threshold for check in model.predictive_checks):
        model = _with(model, predictive_checks=[])
    if results.regression_summary and results.regression_summary.least_count < threshold:
        results = replace(results, regression=None, regression_summary=None)
    quality = _quality(results.quality, results.overall, results.strata, threshold)
    return replace(results, summary=summary, model=model, quality=quality)


def withheld_parts(full: RoundResults, shown: RoundResults) -> frozenset[Withheld]:
    """Name what is missing on purpose, without saying what it would have been."""
    from_all_strata = Withheld.GRID, Withheld.SCENARIOS, Withheld.TIPPING_SPECIFICITY, Withheld.PLAN
    gone = {
        Withheld.NOTES: True,
        Withheld.ASSAY_CHECK: full.summary.assay_check != shown.summary.assay_check,
        Withheld.MODEL_DETAIL: full.model != shown.model,
        Withheld.REGRESSION: full.regression_summary != shown.regression_summary,
        **dict.fromkeys(from_all_strata, shown.plan is None),
    }
    return frozenset(part for part, withheld in gone.items() if withheld)


def _with(model: Model, **changes: Any) -> Model:
    return model.model_copy(update=changes)


def _coarse(model: Model, *names: str, digits: int = 2) -> Model:
    """A figure with all its digits is a fingerprint of the data that gave it."""
    values = {name: getattr(model, name) for name in names}
    return _with(model, **{n: v and float(f"{v:.{digits}g}") for n, v in values.items()})


def _harmless(warnings: list[RoundWarning], overall_shown: bool) -> list[RoundWarning]:
    allowed = {Disclosure.EVERYTHING, *([Disclosure.WARNING] if overall_shown else [])}
    kept = [w for w in warnings if _DISCLOSURE_OF_WARNINGS.get(w.code) in allowed]
    # A figure must not look cleaner for having been suppressed.
    if overall_shown and any(warning.serious and warning not in kept for warning in warnings):
        kept.append(_WITHHELD_WARNING)
    # A flag's warning may go on to say which strata it is about.
    general = {code: flag.warning for code, flag in FLAGS.items() if flag.warning}
    return [_with(warning, text=general.get(warning.code, warning.text)) for warning in kept]


def _uncounted(summary: PublishableSummary) -> PublishableSummary:
    return _with(
        summary,
        pool_sizes=dict.fromkeys(summary.pool_sizes),
        retested_pools=summary.retested_pools and None,
        assays=[_with(assay, tests=None) for assay in summary.assays],
    )


def _bare_model(model: MultilevelSummary, row: pd.Series, overall_shown: bool) -> MultilevelSummary:
    diagnostics = _coarse(
        model.diagnostics, "min_ess_bulk", "min_ess_tail", "overall_ess", digits=1
    )
    return _with(
        model,
        overall=_with(model.overall, **{name: float(row[name]) for name, _ in model.overall}),
        parameters=[],
        diagnostics=_coarse(diagnostics, "max_r_hat", digits=3),
        predictive_checks=[],
        prior_sensitivity=[],
        cautions=_harmless(model.cautions, overall_shown),
    )


def _quality(
    quality: PublishableQuality, overall: pd.Series, strata: list[str], threshold: int
) -> PublishableQuality:
    """A file may hold one stratum, and its length tells the number of retests.

    Its hash, or one that covers it, lets anyone try counts until they fit.
    """
    return _with(
        quality,
        account=_account(quality.account, overall, threshold),
        files=[_with(file, rows=None, bytes=None, sha256="") for file in quality.files],
        notes=[],
        joins=[],
        warnings=[SOME_ARE_OPEN] if quality.warnings else [],
        data_warnings=existence_of(quality.data_warnings),
        label_matches=[match for match in quality.label_matches if match.column in strata],
        revisions=[
            _with(revision, rows=None, reason=None, sha256="", previous_sha256=None)
            for revision in quality.revisions
        ],
        ledger=quality.ledger and _with(quality.ledger, hash=""),
    )


def _account(
    account: PublishableRowCounts, overall: pd.Series, threshold: int
) -> PublishableRowCounts:
    def large(count: int | None) -> int | None:
        return count if count is not None and count >= threshold else None

    # Rows may be tests, and tests less pools are the retests of the positive pools.
    public = overall[["specimens", "pools", "tests"]].dropna()
    harmless = "tests" in public or account.rows_used in public.tolist()
    used = large(account.rows_used) if harmless else None
    excluded = {reason: large(count) for reason, count in account.excluded.items()}
    return PublishableRowCounts(
        rows_read=None if None in (used, *excluded.values()) else account.rows_read,
        rows_used=used,
        excluded=excluded,
        specimens_used=account.specimens_used if "specimens" in public else None,
        # Hidden with their rows, since specimens are rows times a known pool size.
        specimens_excluded={
            reason: None if None in excluded.values() else large(count)
            for reason, count in account.specimens_excluded.items()
        },
    )

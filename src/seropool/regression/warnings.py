"""What a reader must be told about a regression, in words that quote no count and no estimate."""

from collections.abc import Iterator

import numpy as np

from seropool.common.arrays import Mask
from seropool.common.labels import MISSING_MARKS, label_key, list_names
from seropool.estimate.sample import Sample
from seropool.regression.fit import Regression
from seropool.regression.members import PooledMembers, TermValues
from seropool.regression.terms import Coefficient, levels_of
from seropool.results import flags
from seropool.results.analysis import RoundWarning

_MANY_LEFT_OUT = 0.1
_NOT_BY_CHANCE = 3.29
"""The normal quantile of a two-sided test at 0.001."""
_MAX_CODES = 12
_FAR_OUT = 10
"""In standard deviations."""

_OF_FLAGS = {
    flags.COLLINEAR: "No coefficient can be given for {}. Each has a single value, or follows from "
    "other terms exactly or very nearly (collinearity), so its own effect cannot be told. Remove "
    "a term that repeats another.",
    flags.NOT_SEPARABLE: "No coefficient can be given for {}. The pools hold the same mix of them, "
    "or nearly, and no retest tells members apart. Pool like with like, or retest the members of "
    "positive pools.",
    flags.SEPARATION: "No finite coefficient fits {} (separation). Merge levels, choose another "
    "`regression.reference`, or remove the term.",
    flags.UNINFORMATIVE: "No coefficient is given for {}, since the results would fit almost any "
    "value. Merge levels, or use fewer terms.",
    flags.IMPRECISE: "The results say little about {}. With so few positives to "
    "compare, the intervals are only approximate.",
    flags.FEW_CLUSTERS: "There are too few clusters behind {} to measure well how much they vary. "
    "The intervals can be too narrow.",
    flags.UNLIKE_CLUSTERS: "Prevalence varies so much between clusters that pools of this size "
    "bias the figures for {}: prevalence is understated, and ratios are drawn towards 1. Use "
    "smaller pools, or retest the positive ones.",
    flags.OPEN_ENDED: "The interval for {} has an open end: within the uncertainty of the "
    "validation counts, a group's prevalence could be 0 or 100%.",
}
_SEEN_IN_THE_WIDTH = (flags.IMPRECISE, flags.OPEN_ENDED)


def refusal(code: str, cause: str) -> RoundWarning:
    return RoundWarning(code=code, text=f"The regression was not fitted. {cause}", serious=True)


def flag_warnings(
    flagged: flags.FlaggedRows, coefficients: list[Coefficient], regression: Regression
) -> Iterator[RoundWarning]:
    """Explain each flag, naming its coefficients."""
    for flag, text in _OF_FLAGS.items():
        if flag in flagged and flagged[flag].any():
            named = list_names(str(coefficients[at]) for at in np.flatnonzero(flagged[flag]))
            text = text.format(named)
            if flag is flags.SEPARATION:
                cause = _extremes(regression)
                if cause.startswith(f"In {named}, ") and cause.count(" tests were ") == 1:
                    text = _OF_FLAGS[flag].format("such a result")
                text = f"{cause} {text}"
            yield RoundWarning(code=flag.code, text=text, serious=flag not in _SEEN_IN_THE_WIDTH)


def _extremes(regression: Regression) -> str:
    """Say whose prevalence has run to 0 or 1."""
    model, solution = regression.model, regression.stated
    gone = np.abs(model.rows @ solution.directions[1]).max(axis=1, initial=0) > 0.01
    expected = model.members.size[model.members.pool] * np.exp(
        np.minimum(model.rows @ solution.parameters, 0)
    )
    others = " and pool-mates" * bool((model.members.size > 1).any())
    sentences = []
    for members, what in (
        (
            gone & (expected < 0.5),
            f"no more tests were positive than false results{others} explain",
        ),
        (gone & (expected >= 0.5), "all or nearly all tests were positive"),
    ):
        groups = ["the whole round"] if members.all() else _whole_levels(model.members, members)
        if groups:
            sentences.append(f"In {list_names(groups)}, {what}.")
    return " ".join(sentences) or "The terms mark off a group whose prevalence fits as 0 or 100%."


def _whole_levels(members: PooledMembers, marked: Mask) -> list[str]:
    found = []
    for term in members.terms:
        values, level = np.unique(term.values, return_inverse=True)
        if term.levels or len(values) == 2:
            whole = values[np.bincount(level, ~marked) == 0]
            labels = [term.levels[int(v)] if term.levels else f"{v:g}" for v in whole]
            found += [f"{term.name} '{label}'" for label in labels]
    return found


def missing_warnings(members: PooledMembers, complete: Mask) -> Iterator[RoundWarning]:
    """Say that pools were left out, and whether that goes with their results."""
    if complete.all():
        return
    lacking = list_names(term.name for term in members.terms if np.isnan(term.values).any())
    if not complete.any():
        cause = f"Every pool has a member with no value for {lacking}."
        yield refusal("missing_covariates", f"{cause} Fill them in, or remove the term.")
        return
    many = members.times @ (members.size * ~complete) > _MANY_LEFT_OUT * members.count.sum()
    text = (
        f"Pools in which a member has no value for {lacking} are left out of the regression, whole"
        + ", and they hold over a tenth of the specimens" * bool(many)
        + ". They still count for prevalence. To keep them, fill in the values, or give those of "
        "a categorical term a level with `input.recode`."
    )
    yield RoundWarning(code="missing_covariates", text=text, serious=bool(many))
    if abs(_missing_with_result(members, complete)) > _NOT_BY_CHANCE:
        text = (
            "Covariates are missing more often for one result than for the other, as when they are "
            "looked up only for positive pools. Leaving those pools out can bias every coefficient."
        )
        yield RoundWarning(code="missing_by_result", text=text, serious=True)


def _missing_with_result(members: PooledMembers, complete: Mask) -> float:
    """The Cochran–Mantel–Haenszel statistic. Large pools are more often both, so it is by size."""
    size = members.size.astype(np.intp)
    pools, positive, kept, both = (
        np.bincount(size, members.times * marked)
        for marked in (True, members.positive, complete, members.positive & complete)
    )
    pools = np.maximum(pools, 1)
    variance = positive * kept * (pools - positive) * (pools - kept) / pools**2
    variance = (variance / np.maximum(pools - 1, 1)).sum()
    return float((both - positive * kept / pools).sum() / np.sqrt(max(variance, 1e-300)))


def term_warnings(
    members: PooledMembers, references: dict[str, str], sample: Sample
) -> Iterator[RoundWarning]:
    """Say how the terms were understood, where the data could mean something else."""
    for term in members.terms:
        if term.levels is None:
            yield from _about_numbers(term)
        else:
            yield from _about_levels(term, term.levels, references.get(term.name))
    kept = np.array([tree.tests for tree in members.shapes])[members.shape]
    if (lost := kept < sample.tests[members.pattern]).any():
        # A retest that is not used may have decided which of the others were made.
        partly = bool((lost & members.split).any())
        text = (
            "Some retests do not say which of their pool's members they hold, so the regression "
            "does not use them. "
            + "If they decided which members were tested alone, it is biased. " * partly
            + "Give each member's own result."
        )
        yield RoundWarning(code="retests_not_used", text=text, serious=partly)


def _about_numbers(term: TermValues) -> Iterator[RoundWarning]:
    values = np.unique(term.values)
    if 2 < len(values) <= _MAX_CODES and (values == np.round(values)).all():
        text = (
            f"{term.name} is a few whole numbers, and was given one slope. If they are codes, name "
            "one of them in `regression.reference` to make it categorical."
        )
        yield RoundWarning(code="numbers_may_be_codes", text=text)
    farthest = np.abs(values - term.values.mean()).max()
    if len(values) > 2 and farthest > _FAR_OUT * term.values.std():
        text = (
            f"Some values of {term.name} lie very far from the rest, and may decide its slope. If "
            "one is a code for a missing value, such as 999, blank it with `input.recode`."
        )
        yield RoundWarning(code="extreme_values", text=text, serious=True)


def _about_levels(
    term: TermValues, labels: list[str], reference: str | None
) -> Iterator[RoundWarning]:
    levels = [labels[at] for at in levels_of(term, reference)]
    if len(levels) == 1:
        text = f"{term.name} has a single level in this round, so it has no coefficient."
        yield RoundWarning(code="single_level", text=text, serious=True)
    elif reference is not None and label_key(reference) != label_key(levels[0]):
        text = (
            f"No specimen in the regression has the reference level '{reference}' of {term.name}, "
            f"so '{levels[0]}' takes its place. If that is a slip, correct the setting."
        )
        yield RoundWarning(code="reference_absent", text=text, serious=True)
    for mark in sorted(set(levels) & set(MISSING_MARKS)):
        text = (
            f"'{mark}' was taken as a level of {term.name}. If it marks a missing value, and those "
            "pools should be left out, blank it with `input.recode`."
        )
        yield RoundWarning(code="level_may_be_missing", text=text)

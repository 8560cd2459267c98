"""The flags of the result tables, in a reader's words."""

from typing import NamedTuple


class Flag(NamedTuple):
    code: str
    name: str
    meaning: str = ""


_WORDING = {
    "no_positives": (
        "No positives",
        "Nothing tested positive. The upper limit shows how much could have been missed.",
    ),
    "all_positive": (
        "All positive",
        "Every first test was positive, so the data set a lower limit and little more.",
    ),
    "below_false_positive_rate": (
        "Few positives",
        "There were no more positive results than the assay’s false positives alone would give.",
    ),
    "above_sensitivity": (
        "Too many positives",
        "More results were positive than the assay’s stated sensitivity allows.",
    ),
    "one_pool": ("One sample", "The figures rest on a single pool or specimen."),
    "saturated_strata": (
        "May be higher",
        "It includes strata where all or nearly all pools were positive.",
    ),
    "pool_size_misfit": (
        "Sizes disagree",
        "Large and small pools disagree about prevalence, so the estimate may be biased.",
    ),
    "strata_differ": (
        "Strata differ",
        "The two rounds did not sample the same strata, which may account for part of the change.",
    ),
    "single_cluster": (
        "One cluster",
        "A stratum here has one cluster, so its design effect is taken from the others.",
    ),
    "not_separable": (
        "Not separable",
        "Its specimens were pooled with other strata’s in a way that cannot tell them apart.",
    ),
    "unsampled": ("Not sampled", "No specimen came from here; the figures rest on other strata."),
    "not_converged": ("Unreliable fit", "The model failed its checks. Do not quote this figure."),
    "no_estimate": ("No estimate", "This round gave no estimate here to plan from."),
    "at_minimum": ("At minimum", "The number of pools is the least that the settings allow."),
    "at_size_cap": ("At size cap", "The pool size is the largest that the lab has validated."),
    "suppressed": ("Suppressed", "Hidden to protect small counts."),
}

# The second flag adds nothing that a reader needs once the first is shown.
_IMPLIES = {"no_positives": "below_false_positive_rate", "all_positive": "above_sensitivity"}


def read_flags(joined: str) -> list[Flag]:
    """A flag that has no wording here is still shown, by its name."""
    codes = joined.split(";")
    implied = {_IMPLIES.get(code) for code in codes}
    return [
        Flag(code, *_WORDING.get(code, (code.replace("_", " ").capitalize(),)))
        for code in codes
        if code and code not in implied
    ]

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
        "Every pool tested positive, so the data set a lower limit and little more.",
    ),
    "below_false_positive_rate": (
        "Few positives",
        "There were no more positive results than the assay’s false positives alone would give.",
    ),
    "above_sensitivity": (
        "Near saturation",
        "More pools were positive than the assay’s stated sensitivity allows.",
    ),
    "single_cluster": (
        "One cluster",
        "All specimens come from one cluster, so variation between clusters is borrowed.",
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
    "rounded": ("Rounded", "Rounded, and its counts hidden, to protect small counts."),
}


def read_flags(joined: str) -> list[Flag]:
    """A flag that has no wording here is still shown, by its name."""
    return [
        Flag(code, *_WORDING.get(code, (code.replace("_", " ").capitalize(),)))
        for code in joined.split(";")
        if code
    ]

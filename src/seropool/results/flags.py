"""The flags of the result tables: each one's code, wording, and what suppression may keep of it.

To add a flag: define it above FLAGS, named as its code in capitals; say which rows carry it
where the table is made (for prevalence.csv, `estimate/table.py`); and give it a line in
docs/outputs.md. The report's notes, the round's warnings and suppression follow from that.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from seropool.common.arrays import Mask

SEPARATOR = ";"
"""Between the codes in a table's `flags` column."""


class Disclosure(Enum):
    """What may be published of a flag where it could tell of a hidden stratum."""

    NOTHING = auto()
    WARNING = auto()
    """Its warning, while the overall figure that it qualifies is shown."""
    EVERYTHING = auto()
    """The flag and its warning: they follow from the sampling or the method, not from results."""


@dataclass(frozen=True, kw_only=True)
class Flag:
    code: str
    """As it stands in the `flags` column; a promise to users."""
    label: str
    """Beside a row in the report."""
    meaning: str = ""
    """Under a table in the report."""
    warning: str = ""
    """For the first screen, when the overall row of prevalence.csv carries the flag."""
    implies: "Flag | None" = None
    """A flag that tells a reader nothing more once this one is shown."""
    disclosure: Disclosure = Disclosure.NOTHING

    @property
    def serious(self) -> bool:
        """Whether it puts the overall figure in doubt."""
        return bool(self.warning)


FlaggedRows = Mapping[Flag, Mask]
"""For each flag, which rows of a table carry it."""

# prevalence.csv
BELOW_FALSE_POSITIVE_RATE = Flag(
    code="below_false_positive_rate",
    label="Few positives",
    meaning="There were no more positive results than the assay’s false positives alone would "
    "give.",
)
NO_POSITIVES = Flag(
    code="no_positives",
    label="No positives",
    meaning="Nothing tested positive. The upper limit shows how much could have been missed.",
    warning="No test was positive. That does not show that prevalence is zero: "
    "the upper limit says how high it could be.",
    implies=BELOW_FALSE_POSITIVE_RATE,
)
ABOVE_SENSITIVITY = Flag(
    code="above_sensitivity",
    label="Too many positives",
    meaning="More results were positive than the assay’s stated sensitivity allows.",
    warning="More pools were positive than the stated sensitivity allows even if "
    "everyone were positive. The estimate is unreliable; check the stated sensitivity.",
    disclosure=Disclosure.WARNING,
)
ALL_POSITIVE = Flag(
    code="all_positive",
    label="All positive",
    meaning="Every first test was positive, so the data set a lower limit and little more.",
    warning="Every pool was positive, so the lower limit says more than the estimate. "
    "Smaller pools would show how high prevalence is.",
    implies=ABOVE_SENSITIVITY,
)
ONE_POOL = Flag(
    code="one_pool",
    label="One sample",
    meaning="The figures rest on a single pool or specimen.",
    warning="The round has a single pool, so it says very little.",
)
SATURATED_STRATA = Flag(
    code="saturated_strata",
    label="May be higher",
    meaning="It includes strata where all or nearly all pools were positive.",
    warning="In some strata all or nearly all pools were positive, which hides how high their "
    "prevalence is. Read the overall figure as a lower bound. Use smaller pools, retests, fewer "
    "strata or the multilevel model.",
    disclosure=Disclosure.WARNING,
)
POOL_SIZE_MISFIT = Flag(
    code="pool_size_misfit",
    label="Sizes disagree",
    meaning="Large and small pools disagree about prevalence, so the estimate may be biased.",
    warning="Large and small pools of the same strata disagree about prevalence, so "
    "the estimate may be biased. Pooling may have lowered sensitivity (dilution), or specimens at "
    "higher risk may have been pooled differently.",
    disclosure=Disclosure.WARNING,
)
SINGLE_CLUSTER = Flag(
    code="single_cluster",
    label="One cluster",
    meaning="It rests wholly or in part on a single cluster, so how clusters vary is judged from "
    "the rest of the round.",
    disclosure=Disclosure.EVERYTHING,
)
NOT_SEPARABLE = Flag(
    code="not_separable",
    label="Not separable",
    meaning="Its specimens were pooled with other strata’s in a way that cannot tell them apart.",
    warning="The pools mix strata in a way that leaves the overall prevalence unknown. "
    "Form some pools within strata.",
    disclosure=Disclosure.EVERYTHING,
)

# change.csv
STRATA_DIFFER = Flag(
    code="strata_differ",
    label="Strata differ",
    meaning="The rounds did not all sample the same strata, which may account for part of the "
    "change.",
    disclosure=Disclosure.EVERYTHING,
)
PAIRED = Flag(
    code="paired",
    label="Paired",
    meaning="Clusters or people were sampled in both rounds, and the interval allows for that.",
    disclosure=Disclosure.EVERYTHING,
)

# comparisons.csv, trend.csv and threshold.csv
NO_REFERENCE = Flag(
    code="no_reference",
    label="No reference",
    meaning="No specimen of this round has the reference level.",
    disclosure=Disclosure.EVERYTHING,
)
FEW_CLUSTERS = Flag(
    code="few_clusters",
    label="Few clusters",
    meaning="There are too few clusters to measure well how much they vary, so the limits may be "
    "too close.",
    disclosure=Disclosure.EVERYTHING,
)
FEW_POSITIVE_CLUSTERS = Flag(
    code="few_positive_clusters",
    label="Clustering unknown",
    meaning="Too few clusters had a positive result to show whether cases lie in a few hot spots. "
    "If they do, the sample may have missed those, and the limit is too low.",
)
NOT_LINEAR = Flag(
    code="not_linear",
    label="Not a line",
    meaning="The rounds depart from a straight line by more than chance explains, as in a season "
    "or an outbreak. The slope sums up just these rounds, and does not say what comes next.",
)
SAME_PEOPLE = Flag(
    code="same_people",
    label="Same people",
    meaning="Some people were tested in several rounds, and the interval does not allow for that. "
    "It is too wide over a few rounds, and may be too narrow over many.",
    disclosure=Disclosure.EVERYTHING,
)

# multilevel.csv
UNSAMPLED = Flag(
    code="unsampled",
    label="Not sampled",
    meaning="No specimen came from here; the figures rest on other strata.",
    disclosure=Disclosure.EVERYTHING,
)
NOT_CONVERGED = Flag(
    code="not_converged",
    label="Unreliable fit",
    meaning="The model failed its checks. Do not quote this figure.",
    disclosure=Disclosure.EVERYTHING,
)

# regression.csv. Each has a warning of its own there, which names the coefficients
COLLINEAR = Flag(code="collinear", label="Repeats other terms")
SEPARATION = Flag(code="separation", label="No finite ratio")
UNINFORMATIVE = Flag(code="uninformative", label="Too little data")
IMPRECISE = Flag(
    code="imprecise",
    label="Approximate",
    meaning="There are few positives to compare, so the interval is only approximate.",
)
OPEN_ENDED = Flag(
    code="open_ended",
    label="Open-ended",
    meaning="The validation counts leave it open that a group’s prevalence is 0 or 100%.",
)
FEW_CLUSTERS = Flag(code="few_clusters", label="Few clusters", disclosure=Disclosure.EVERYTHING)
UNLIKE_CLUSTERS = Flag(code="unlike_clusters", label="May be biased", disclosure=Disclosure.WARNING)

# design.csv
NO_ESTIMATE = Flag(
    code="no_estimate",
    label="No estimate",
    meaning="This round gave no estimate here to plan from.",
)
AT_MINIMUM = Flag(
    code="at_minimum",
    label="At minimum",
    meaning="The number of pools is the least that the settings allow.",
)
AT_SIZE_CAP = Flag(
    code="at_size_cap",
    label="At size cap",
    meaning="The pool size is the largest that the lab has validated.",
)

# Set by suppression, in any published table
SUPPRESSED = Flag(code="suppressed", label="Suppressed", meaning="Hidden to protect small counts.")
ROUNDED = Flag(code="rounded", label="Rounded")

FLAGS = {flag.code: flag for flag in list(globals().values()) if isinstance(flag, Flag)}
"""Every flag above, by its code."""


def join_flags(flagged: FlaggedRows) -> list[str]:
    """Write the `flags` column: each row's codes, in the order of `flagged`."""
    sets, row = np.unique(
        2 ** np.arange(len(flagged)) @ list(flagged.values()), return_inverse=True
    )
    texts = [
        SEPARATOR.join(flag.code for bit, flag in enumerate(flagged) if bits >> bit & 1)
        for bits in sets
    ]
    return [texts[index] for index in row.tolist()]


def read_flags(cell: str) -> list[Flag]:
    """Read a cell of the `flags` column. A code from another release is labelled by its name."""
    return [
        FLAGS.get(code) or Flag(code=code, label=code.replace("_", " ").capitalize())
        for code in cell.split(SEPARATOR)
        if code
    ]

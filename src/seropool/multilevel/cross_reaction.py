"""Specimens that cross-react, and so behave as positive ones in their pool and in every retest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seropool.model.assay import Assays


def as_reactive(
    prevalence: Any, assays: Assays, cross_reactive: Mapping[str, float], xp: Any = np
) -> tuple[Any, Assays]:
    """Give the share of specimens that react, c + (1 − c)p, and the assays as they act on those.

    c is the least of the assays' ρ(1 − Sp), and Sp′ solves (1 − c)Sp′ + c(1 − Se) = Sp.
    """
    if not all(cross_reactive.get(name) for name in assays):
        return prevalence, assays
    c = xp.min(xp.asarray([cross_reactive[n] * (1 - a.specificity) for n, a in assays.items()]))
    return c + (1 - c) * prevalence, {
        name: a.with_accuracy(a.sensitivity, (a.specificity - c * (1 - a.sensitivity)) / (1 - c))
        for name, a in assays.items()
    }

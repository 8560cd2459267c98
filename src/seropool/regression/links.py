"""A specimen's prevalence from its linear predictor."""

from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Array
from seropool.config.regression import LinkName

_LOG_LEAST = -32.0
"""Neither p nor 1 − p gets so small that the other rounds to 1."""


class Risk(NamedTuple):
    """p, and its first two derivatives in the linear predictor."""

    p: Array
    slope: Array
    curvature: Array


def risk_at(link: LinkName, predictor: Array) -> Risk:
    if link == "logit":
        p = 1 / (1 + np.exp(-np.clip(predictor, _LOG_LEAST, -_LOG_LEAST)))
        return Risk(p, slope := p * (1 - p), slope * (1 - 2 * p))
    if link == "log":
        p = np.exp(np.clip(predictor, _LOG_LEAST, -np.exp(_LOG_LEAST)))
        return Risk(p, p, p)
    hazard = np.exp(np.clip(predictor, _LOG_LEAST, np.log(-_LOG_LEAST)))
    p = -np.expm1(-hazard)
    return Risk(p, slope := hazard * (1 - p), slope * (1 - hazard))


def predictor_of(link: LinkName, p: float) -> float:
    return float(np.log({"logit": p / (1 - p), "log": p, "cloglog": -np.log1p(-p)}[link]))

"""How the overall estimate depends on the main assay's accuracy (Guha et al.)."""

import numpy as np
import pandas as pd

from seropool.common.arrays import Array
from seropool.estimate.estimator import CROSS_REACTIVE, Estimator
from seropool.estimate.stratified.fit import StratifiedFitter
from seropool.model.assay import Assay
from seropool.results.analysis import Scenario

_SCENARIOS = {
    "Specificity 10 points lower": (0.0, 0.1),
    "Sensitivity 10 points lower": (0.1, 0.0),
    "Both 10 points lower": (0.1, 0.1),
    "Both 20 points lower": (0.2, 0.2),
}
_CROSS_REACTION = "Every false positive is a cross-reacting specimen"
_USEFUL_YOUDEN = 0.05
_FARTHEST_TIPPING_POINT_SHOWN = 0.1


def individual_bias(stated: Assay, true: Assay, prevalence: float) -> float:
    """The Rogan–Gladen estimate under the stated accuracy, less the truth."""
    rate = true.sensitivity * prevalence + (1 - true.specificity) * (1 - prevalence)
    youden = stated.sensitivity + stated.specificity - 1
    return float((rate + stated.specificity - 1) / youden - prevalence)


def scenarios(estimator: Estimator) -> list[Scenario]:
    """Give the paper's four cases of a worse assay, and with pools that of cross-reaction.

    A case no better than chance is left out.
    """
    stated, sample = estimator.stated[0, :CROSS_REACTIVE], estimator.sample
    pairs = {name: stated - drop for name, drop in _SCENARIOS.items()}
    pairs = {name: pair for name, pair in pairs.items() if pair.sum() - 1 > _USEFUL_YOUDEN}
    if not sample.individual:
        pairs[_CROSS_REACTION] = stated
    accuracies = estimator.with_main_assay(*np.array([stated, *pairs.values()]).T)
    if not sample.individual:
        accuracies[-1, :, CROSS_REACTIVE] = 1
    fit = estimator.fit(accuracies, overall_only=True)
    estimate = fit.estimate[:, 0]
    if np.isnan(estimate).any():
        return []
    above = fit.upper[:, 0] - np.clip(estimate, 0, 1)
    # Both estimates come from the same pools, so their errors largely cancel.
    margin = np.abs(above - above[0])
    if not sample.mixed:
        variance = _difference_variance(estimator, accuracies)
        margin = np.where(variance > 0, np.sqrt(variance * estimator.variance.critical[0]), margin)
    bias = estimate[0] - estimate
    return [
        Scenario(
            name=name,
            sensitivity=se,
            specificity=sp,
            cross_reactive=accuracies[at, 0, CROSS_REACTIVE],
            estimate=np.clip(estimate[at], 0, 1),
            ruled_out=bool(estimate[at] + above[at] < 0),
            bias=bias[at],
            bias_lower=bias[at] - margin[at],
            bias_upper=bias[at] + margin[at],
            individual_bias=individual_bias(Assay(*stated), Assay(se, sp), estimate[at]),
        )
        for at, (name, (se, sp)) in enumerate(pairs.items(), start=1)
    ]


def _difference_variance(estimator: Estimator, accuracies: Array) -> Array:
    """The sandwich variance of the overall estimate under each accuracy less the first's."""
    sample, fitter = estimator.sample, estimator.parts[0].fitter
    assert isinstance(fitter, StratifiedFitter)
    influence = fitter.fit(estimator.assays_under(accuracies)).influence()
    influence /= 1 - estimator.reactive(accuracies)
    shares = estimator.domains.weights[[0]].toarray()[0][sample.stratum]
    return (sample.squared_weights * shares**2) @ (influence - influence[:, :1]) ** 2


def tipping_specificity(estimator: Estimator) -> float | None:
    """The highest specificity at which the overall sampling interval includes zero."""
    if np.isnan(estimator.estimates.estimate[0]):
        return None
    se = estimator.stated[0, 0]
    candidates = 1 - np.concatenate([[0.0], np.geomspace(2e-4, max(se - _USEFUL_YOUDEN, 0.01), 11)])
    tipping = None
    for _ in range(4):
        fit = estimator.fit(estimator.with_main_assay(se, candidates), overall_only=True)
        reaches_zero = fit.lower[:, 0] <= 0
        if tipping is None:
            if not reaches_zero.any():
                return None
            clear = 1.0
        first = int(np.append(reaches_zero, True).argmax())
        clear = candidates[first - 1] if first else clear
        tipping = candidates[first] if first < len(candidates) else tipping
        assert tipping is not None
        if clear - tipping < 2e-5:
            break
        candidates = np.linspace(clear, tipping, 9)[1:-1]
    return tipping


def accuracy_grid(estimator: Estimator, tipping: float | None) -> pd.DataFrame:
    """The overall estimate over the bias ranges, the stated accuracy and a nearby tipping point."""
    main = estimator.used[0]
    se = [*main.sensitivity.range, main.sensitivity.value]
    sp = [*main.specificity.range, main.specificity.value]
    if tipping is not None and min(sp) - tipping < _FARTHEST_TIPPING_POINT_SHOWN:
        sp.append(tipping)
    axes = [
        np.linspace(max(min(values) - pad, 0.01), min(max(values) + pad, 1), points)
        for values, points in ((se, 5), (sp, 11))
        for pad in [max(0.1 * (max(values) - min(values)), 0.001)]
    ]
    sensitivity, specificity = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    fit = estimator.fit(estimator.with_main_assay(sensitivity, specificity), overall_only=True)
    return pd.DataFrame(
        {
            "sensitivity": sensitivity,
            "specificity": specificity,
            "estimate": np.clip(fit.estimate[:, 0], 0, 1),
            "lower": fit.lower[:, 0],
            "upper": fit.upper[:, 0],
        }
    )

"""How the overall estimate depends on the main assay's accuracy (Guha et al.)."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from seropool.estimate.estimator import Estimator
from seropool.estimate.stratified.fit import difference_variance
from seropool.model.assay import Assay
from seropool.results.analysis import Scenario

_SCENARIOS = {
    "Specificity 10 points lower": (0.0, 0.1),
    "Sensitivity 10 points lower": (0.1, 0.0),
    "Both 10 points lower": (0.1, 0.1),
    "Both 20 points lower": (0.2, 0.2),
}
_USEFUL_YOUDEN = 0.05
_FARTHEST_TIPPING_POINT_SHOWN = 0.1


def individual_bias(stated: Assay, true: Assay, prevalence: float) -> float:
    """The Rogan–Gladen estimate under the stated accuracy, less the truth."""
    rate = true.sensitivity * prevalence + (1 - true.specificity) * (1 - prevalence)
    youden = stated.sensitivity + stated.specificity - 1
    return float((rate + stated.specificity - 1) / youden - prevalence)


def scenarios(estimator: Estimator) -> list[Scenario]:
    """The paper's four cases of a worse assay, less any that is no better than chance."""
    stated = estimator.stated[0]
    pairs = {name: stated - drop for name, drop in _SCENARIOS.items()}
    pairs = {name: pair for name, pair in pairs.items() if pair.sum() - 1 > _USEFUL_YOUDEN}
    accuracies = estimator.with_main_assay(*np.array([stated, *pairs.values()]).T)
    fit = estimator.fit(accuracies, overall_only=True)
    estimate = fit.estimate[:, 0]
    if np.isnan(estimate).any():
        return []
    reach = fit.upper[:, 0] - np.clip(estimate, 0, 1)
    # Both estimates come from the same pools, so their errors largely cancel.
    margin = np.abs(reach - reach[0])
    if not estimator.sample.mixed:
        weights = estimator.scopes.weights[[0]].toarray()[0]
        assays, settings = estimator.assays_under(accuracies), estimator.settings
        variance = difference_variance(estimator.sample, assays, weights, settings)
        z = ndtri((1 + settings.level) / 2)
        margin = np.where(variance > 0, z * np.sqrt(variance * fit.design_effect), margin)
    bias = estimate[0] - estimate
    return [
        Scenario(
            name=name,
            sensitivity=se,
            specificity=sp,
            estimate=np.clip(estimate[at], 0, 1),
            ruled_out=bool(estimate[at] + reach[at] < 0),
            bias=bias[at],
            bias_lower=bias[at] - margin[at],
            bias_upper=bias[at] + margin[at],
            individual_bias=individual_bias(Assay(*stated), Assay(se, sp), estimate[at]),
        )
        for at, (name, (se, sp)) in enumerate(pairs.items(), start=1)
    ]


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

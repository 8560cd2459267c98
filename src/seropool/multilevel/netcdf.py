"""The draws as a netCDF file in ArviZ's InferenceData layout."""

import json
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from seropool.common.files import replacing
from seropool.multilevel.fit import MultilevelFit

Variables = dict[str, tuple[np.ndarray, str | None]]
"""By name, the draws and the dimension they have besides chain and draw."""


def write_draws(fit: MultilevelFit, path: Path) -> None:
    """Users' labels are coordinates and never names, in which netCDF forbids some characters."""
    chains, factors = fit.draws.chains, fit.cells.factors
    parameters = chains.parameters
    labels = {
        "stratum": [json.dumps(stratum, ensure_ascii=False) for stratum in fit.cells.strata],
        "covariate": fit.summary.covariates,
        "factor": [factor.name for factor in factors],
        "level": [f"{f.name}={level}" for f in factors for level in f.levels[: f.sampled]],
        "assay": list(parameters.accuracy),
    }
    accuracy = np.array(list(parameters.accuracy.values())).T
    posterior: Variables = {
        "overall_prevalence": (fit.draws.overall, None),
        "stratum_prevalence": (fit.draws.strata, "stratum"),
        "intercept": (parameters.intercept, None),
    }
    if labels["covariate"]:
        posterior["slope"] = parameters.slopes, "covariate"
    if factors:
        posterior["group_sd"] = parameters.group_sds, "factor"
        posterior["effect"] = np.hstack(parameters.effects), "level"
    for index, name in enumerate(("sensitivity", "specificity")):
        if np.ptp(accuracy[:, index], axis=0).any():
            posterior[name] = accuracy[:, index], "assay"
    stats: Variables = {name: (values, None) for name, values in chains.stats.items()}

    shape = chains.effort.chains, chains.effort.draws
    with replacing(path) as partial, h5netcdf.File(partial, "w") as file:
        for name, variables in (("posterior", posterior), ("sample_stats", stats)):
            group = file.create_group(name)
            group.attrs["inference_library"] = "numpyro"
            _write_group(group, variables, shape, labels)


def _write_group(
    group: Any, variables: Variables, shape: tuple[int, int], labels: dict[str, list[str]]
) -> None:
    for name, size in zip(("chain", "draw"), shape, strict=True):
        group.dimensions[name] = size
        group.create_variable(name, (name,), data=np.arange(size))
    for name, (values, extra) in variables.items():
        if extra and extra not in group.dimensions:
            group.dimensions[extra] = len(labels[extra])
            text = np.array(labels[extra], dtype=object)
            group.create_variable(extra, (extra,), h5py.string_dtype(), data=text)
        data = values.reshape(*shape, *values.shape[1:])
        dimensions = ("chain", "draw", extra) if extra else ("chain", "draw")
        is_bool = data.dtype == bool
        variable = group.create_variable(
            name, dimensions, data=data.astype("i1") if is_bool else data
        )
        if is_bool:
            variable.attrs["dtype"] = "bool"  # xarray's convention: netCDF has no booleans

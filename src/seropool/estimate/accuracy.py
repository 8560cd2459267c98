"""An assay's stated accuracy, how well it is known, and where its field value may lie."""

from typing import Literal

from scipy.special import betaincinv

from seropool.config import Config
from seropool.config.assay import DilutionConfig, accuracy_value, validation_counts
from seropool.errors import ConfigError
from seropool.results.analysis import AssayUsed, StatedAccuracy

DEFAULT_DROP = {"sensitivity": 0.10, "specificity": 0.02}


def jeffreys_limits(correct: int, tested: int, level: float) -> tuple[float, float]:
    """Give the equal-tailed limits of Beta(correct + ½, wrong + ½), up to 1 if none was wrong."""
    shape, tail = (correct + 0.5, tested - correct + 0.5), (1 - level) / 2
    upper = 1.0 if correct == tested else float(betaincinv(*shape, 1 - tail))
    return float(betaincinv(*shape, tail)), upper


def describe_assay(name: str, tests: int, config: Config) -> AssayUsed:
    """Read an assay's accuracy and bias ranges from the config."""
    if name not in config.assays:
        raise ConfigError(
            "The assay's accuracy is not stated. Add it to the config, for example:\n"
            f"assays:\n  {name or 'elisa'}: {{sensitivity: 154/181, specificity: 0.979}}"
        )
    se, sp = _stated(name, "sensitivity", config), _stated(name, "specificity", config)
    if "config" in (se.range_source, sp.range_source) and se.range[0] + sp.range[0] <= 1:
        raise ConfigError(
            f"The `bias` ranges reach sensitivity {se.range[0]:g} with specificity "
            f"{sp.range[0]:g}, a test no better than chance. Raise one of the lower ends."
        )
    dilution, persistent = config.assays[name].dilution, config.assays[name].cross_reactive
    return AssayUsed(
        name=name,
        tests=tests,
        sensitivity=se,
        specificity=sp,
        cross_reactive=persistent,
        cross_reactive_range=_configured_range(name, "cross_reactive", config) or (persistent,) * 2,
        dilution=_phrase(dilution) if dilution else None,
    )


def _configured_range(name: str, kind: str, config: Config) -> tuple[float, float] | None:
    sections = [config.bias.assays.get(name), config.bias] if config.bias else []
    return next(filter(None, (getattr(section, kind, None) for section in sections)), None)


def _stated(name: str, kind: str, config: Config) -> StatedAccuracy:
    written = getattr(config.assays[name], kind)
    value, counts = accuracy_value(written), validation_counts(written)
    source: Literal["config", "validation", "default"]
    ends = max(value - DEFAULT_DROP[kind], 0.01), (value + 1) / 2
    if configured := _configured_range(name, kind, config):
        source, ends = "config", configured
    elif counts:
        # A validation says nothing of how the field differs, so it can only widen the range.
        low, high = jeffreys_limits(*counts, 0.95)
        source, ends = "validation", (min(low, ends[0]), max(high, ends[1]))
    else:
        source = "default"
    limits = jeffreys_limits(*counts, config.estimate.level) if counts else None
    return StatedAccuracy(
        value=value, counts=counts, limits=limits, range=ends, range_source=source
    )


def _phrase(dilution: DilutionConfig) -> str:
    if dilution.sensitivity:
        entries = (f"{se:g} at {size}" for size, se in sorted(dilution.sensitivity.items()))
        return f"measured sensitivity by pool size ({', '.join(entries)})"
    given = dilution.model_dump(exclude_none=True, exclude={"model"})
    model = "Poisson" if dilution.model == "poisson" else dilution.model.replace("-", " ")
    return f"{model} load ({', '.join(f'{key} {value:g}' for key, value in given.items())})"

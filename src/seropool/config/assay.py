"""The `assays` and `bias` sections."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveInt, model_validator

from seropool.config.section import Section


def validation_counts(accuracy: float | str) -> tuple[int, int] | None:
    """Read (correct, tested) from an accuracy written `x/n`; None for one taken as known."""
    if not isinstance(accuracy, str):
        return None
    correct, tested = accuracy.split("/")
    return int(correct), int(tested)


def accuracy_value(accuracy: float | str) -> float:
    """Give an accuracy as a proportion: x/n for validation counts."""
    counts = validation_counts(accuracy)
    return counts[0] / counts[1] if counts else float(accuracy)


def _read_accuracy(given: Any) -> float | str:
    text = str(given).strip()
    if counts := re.fullmatch(r"([0-9]+)\s*/\s*([0-9]+)", text):
        correct, tested = int(counts[1]), int(counts[2])
        if not 0 < correct <= tested:
            raise ValueError(f"in '{text}' the correct results must number from 1 to those tested")
        return f"{correct}/{tested}"
    try:
        if 0 < float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise ValueError(
        f"'{text}' is not an accuracy. Write a proportion such as 0.95, "
        "or validation counts such as 154/181"
    )


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError(f"give the lower end first: [{ends[1]}, {ends[0]}]")
    return ends


Accuracy = Annotated[float | str, BeforeValidator(_read_accuracy)]
Proportion = Annotated[float, Field(gt=0, le=1)]
Range = Annotated[tuple[Proportion, Proportion], AfterValidator(_ordered)]
Share = Annotated[float, Field(ge=0, le=1)]

_DILUTION_KEYS = {
    "poisson": {"mean"},
    "binomial": {"mean", "trials"},
    "negative-binomial": {"mean", "dispersion"},
    "logarithmic": {"mean"},
    "table": {"sensitivity"},
}


class DilutionConfig(Section):
    """How pooling lowers sensitivity."""

    model: Literal["poisson", "binomial", "negative-binomial", "logarithmic", "table"]
    """The distribution of targets in a positive specimen's aliquot, or a measured `table`."""
    mean: float | None = Field(None, gt=0)
    """Mean number of targets in the aliquot."""
    trials: PositiveInt | None = None
    """Binomial only: the largest possible number of targets."""
    dispersion: float | None = Field(None, gt=0)
    """Negative binomial only: r, in variance = mean + mean²/r."""
    sensitivity: dict[PositiveInt, Proportion] | None = Field(None, min_length=1)
    """Table only: measured sensitivity by pool size, such as `{5: 0.93, 10: 0.88}`."""

    @model_validator(mode="after")
    def _keys_suit_the_model(self) -> Self:
        needed = _DILUTION_KEYS[self.model]
        if {key for key, value in self if value is not None} - {"model"} != needed:
            raise ValueError(f"the {self.model} model takes exactly: {', '.join(sorted(needed))}")
        if self.trials and self.mean and self.mean > self.trials:
            raise ValueError("mean cannot exceed trials")
        if self.model == "logarithmic" and self.mean and self.mean <= 1:
            raise ValueError("a logarithmic load has a mean above 1")
        return self


class AssayConfig(Section):
    """The accuracy of one test."""

    sensitivity: Accuracy
    """A proportion, taken as known, or validation counts `x/n`, which carry their uncertainty."""
    specificity: Accuracy
    """As for sensitivity."""
    cross_reactive: Share = 0.0
    """The share of false positives that come from the specimen itself, and so recur in its pool
    and in every retest. It changes nothing for individual tests."""
    dilution: DilutionConfig | None = None
    """Absent: a pool with a positive member is detected as well as that member alone."""

    @model_validator(mode="after")
    def _better_than_chance(self) -> Self:
        table = self.dilution.sensitivity if self.dilution else None
        lowest = min([accuracy_value(self.sensitivity), *(table or {}).values()])
        if lowest + accuracy_value(self.specificity) <= 1:
            raise ValueError(
                "sensitivity + specificity must exceed 1, or the test is no better than chance. "
                "Check that both count correct results"
            )
        return self


class BiasRanges(Section):
    """Where an assay's true field accuracy may lie."""

    sensitivity: Range | None = None
    """`[low, high]`. Absent: from 0.10 below the stated value to half-way to 1, and at least the
    validation counts' 95% limits."""
    specificity: Range | None = None
    """As for sensitivity, but from 0.02 below."""
    cross_reactive: Annotated[tuple[Share, Share], AfterValidator(_ordered)] | None = None
    """`[low, high]`. Absent: the assay's own `cross_reactive`, taken as known."""


class BiasConfig(BiasRanges):
    """Where the true field accuracy may lie; the bias bounds are the extremes over these ranges."""

    assays: dict[str, BiasRanges] = {}
    """Ranges for single assays, by name, in place of those above."""

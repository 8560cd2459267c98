"""The `threshold` section."""

from typing import Self

from pydantic import Field, model_validator

from seropool.config.section import Section

THRESHOLD_COLUMNS = (
    *("threshold", "direction", "limit", "verdict", "robust_limit", "robust_verdict"),
    "specimens_needed",
)
"""Those that threshold.csv adds. Without a threshold, a strata column may have such a name."""


class ThresholdConfig(Section):
    """A prevalence that the survey is to be shown to lie below, or above."""

    below: float | None = None
    """A proportion: 0.001 is 0.1%. It is met where the upper confidence limit is under it."""
    above: float | None = None
    """In place of `below`. It is met where the lower confidence limit is over it."""
    sides: int = Field(1, ge=1, le=2)
    """1: a one-sided limit at `estimate.level`. 2: an end of the two-sided interval, which is
    harder to meet."""
    power: float = Field(0.8, ge=0.5, le=0.999)
    """The chance of meeting the threshold that `specimens_needed` is to give."""
    expected: float | None = Field(None, ge=0, le=1)
    """The true prevalence that `specimens_needed` supposes. Absent: each row's estimate."""

    @property
    def value(self) -> float:
        value = self.above if self.below is None else self.below
        assert value is not None
        return value

    @property
    def direction(self) -> str:
        return "above" if self.below is None else "below"

    @property
    def sign(self) -> int:
        """The side of the estimate on which the limit lies."""
        return -1 if self.below is None else 1

    def tail(self, level: float) -> float:
        """Give the chance of meeting the threshold that a prevalence exactly at it may have."""
        return (1 - level) / self.sides

    @model_validator(mode="after")
    def _one_proportion(self) -> Self:
        if (self.below is None) == (self.above is None):
            raise ValueError("give either `below` or `above`, as in `threshold: {below: 0.001}`")
        if not 0 < self.value < 1:
            raise ValueError(
                f"`{self.direction}` is a proportion between 0 and 1, not {self.value:g}. "
                "Write 2% as 0.02"
            )
        if self.expected is not None and self.sign * (self.value - self.expected) <= 0:
            raise ValueError(
                f"no sample is likely to meet the threshold unless `expected` is {self.direction} "
                "it. Change `expected`, or remove it"
            )
        return self

"""Chart axes. Positions are percentages, so a chart fits any width and its text keeps its size."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from seropool.common.formatting import decimal, decimals_of, known


class Tick(NamedTuple):
    at: float
    label: str


def round_step(span: float, max_steps: int) -> float:
    """Find the smallest of 1, 2 or 5 × 10ⁿ that cuts `span` into at most `max_steps` parts."""
    power = 10.0 ** math.floor(math.log10(span / max_steps))
    return next(power * m for m in (1, 2, 5, 10) if span / (power * m) <= max_steps + 1e-9)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    step: float
    per: int = 1
    """Labels are values times this."""
    upward: bool = False
    """A vertical axis: SVG counts from the top."""

    @classmethod
    def covering(
        cls, low: float, high: float, per: int = 1, max_steps: int = 5, upward: bool = False
    ) -> Self:
        """An axis that starts and ends on a tick."""
        if not high > low:  # also when there is nothing to draw
            low, high = 0.0, max(0.01, 2 * high) if high > 0 else 0.01
        step = round_step(high - low, max_steps)
        ends = math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step
        return cls(*ends, step, per, upward)

    @classmethod
    def without_outliers(
        cls, lows: Iterable[float], highs: Iterable[float], per: int, max_steps: int = 5
    ) -> Self:
        """From zero or below. A few far limits run off the edge, or they would squash the rest."""

        def axis_max(values: Iterable[float]) -> float:
            limits = sorted(max(value, 0.0) for value in values if known(value)) or [0.0]
            usual = limits[int(0.9 * (len(limits) - 1))]
            return float(min(limits[-1], 3 * usual) if usual > 0 else limits[-1])

        below = axis_max(-low for low in lows if known(low))
        return cls.covering(-below, min(axis_max(highs), 1.0), per, max_steps)

    def coarser(self, max_steps: int) -> Self:
        """The same scale with fewer ticks."""
        step = round_step(self.high - self.low, max_steps)
        return replace(self, step=step if step <= self.high - self.low else self.step)

    def at(self, value: float) -> float:
        """The position of a value, held at the edge if it lies beyond."""
        return min(max(self.beyond(value), 0.0), 100.0)

    def beyond(self, value: float) -> float:
        """The position even if it is off the chart, for lines that the chart's edge will cut."""
        share = (value - self.low) / (self.high - self.low)
        return round(100 * float(1 - share if self.upward else share), 2)

    @cached_property
    def ticks(self) -> list[Tick]:
        first = math.ceil(self.low / self.step - 1e-9)
        last = math.floor(self.high / self.step + 1e-9)
        decimals = decimals_of(self.step * self.per)
        values = [index * self.step for index in range(first, last + 1)]
        return [Tick(self.at(value), decimal(value * self.per, decimals)) for value in values]


def path(points: Iterable[tuple[float, float]], closed: bool = False) -> str:
    """Write SVG path data through positions."""
    steps = "L".join(f"{x:g} {y:g}" for x, y in points)
    return f"M{steps}{'Z' if closed else ''}" if steps else ""

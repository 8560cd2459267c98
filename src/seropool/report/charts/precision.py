"""How the next round's error would depend on the pool size."""

from dataclasses import dataclass
from typing import Self

from seropool.report.charts.axis import Axis, path, round_step
from seropool.results.plan import CurvePoint, Plan

# Sizes worse than this many times the best run off the top, so that the flat part can be read.
_WORST_SHOWN = 4.0


@dataclass(frozen=True)
class PrecisionCurve:
    sizes: Axis
    errors: Axis
    points: list[CurvePoint]
    best: CurvePoint
    near_best: tuple[float, float]
    """The positions between which lie the sizes within 5% of the best."""

    @classmethod
    def of(cls, plan: Plan) -> Self | None:
        """None when only one size is allowed."""
        if len(plan.curve) < 2:
            return None
        largest = max(point.pool_size for point in plan.curve)
        sizes = Axis(0.5, largest + 0.5, max(1, round_step(largest, 12 if largest < 100 else 6)))
        best = min(plan.curve, key=lambda point: abs(point.pool_size - plan.pool_size))
        worst = max(point.relative_error for point in plan.curve)
        top = min(worst, _WORST_SHOWN * best.relative_error)
        errors = Axis.covering(0, 1.05 * top, upward=True)
        near_best = sizes.at(plan.pool_size_low - 0.5), sizes.at(plan.pool_size_high + 0.5)
        return cls(sizes, errors, plan.curve, best, near_best)

    def place(self, point: CurvePoint) -> tuple[float, float]:
        return self.sizes.at(point.pool_size), self.errors.beyond(min(point.relative_error, 1e3))

    @property
    def line(self) -> str:
        return path(map(self.place, self.points))

    @property
    def on_chart(self) -> list[CurvePoint]:
        return [point for point in self.points if point.relative_error <= self.errors.high]

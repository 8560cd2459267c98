"""The `survey` and `report` sections."""

from typing import Literal

from pydantic import Field

from seropool.config.section import Section


class SurveyConfig(Section):
    """What only the survey's authors know."""

    title: str = "Pooled-testing survey"
    """Heads every report."""
    simulated: bool = False
    """Label every report as made from simulated data."""


class ReportConfig(Section):
    """How results are shown."""

    unit: Literal["auto", "percent", "per_1000"] = "auto"
    """The unit of prevalence in reports."""
    suppress_below: int | None = Field(None, ge=2)
    """Hide counts under this number in everything publishable. Absent: nothing is hidden."""

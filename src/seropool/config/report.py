"""The `survey` and `report` sections."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from seropool.config.section import Section

EARLIER_ROUNDS_ON_A_PAGE = 24
"""A round's page reads no more, so its cost does not grow with the series: a season of weeks, or
two years of months. Only the index shows every round."""

MAX_MAP_BYTES, MAX_MAP_AREAS = 20_000_000, 2000


def _as_list(given: Any) -> Any:
    if given is None:
        return []
    return [given] if isinstance(given, str) else given


class SurveyConfig(Section):
    """What only the survey's authors know. Reports print it as plain text."""

    title: str = "Pooled-testing survey"
    """Heads every report."""
    agency: str | None = None
    """Who publishes the reports."""
    contact: str | None = None
    """Where readers can send questions."""
    outcome: str | None = None
    """What the test detects, to follow "the prevalence of": `SARS-CoV-2 antibodies`."""
    eligibility: str | None = None
    """Who or what could be sampled, and how they were chosen. Opens the methods section."""
    limitations: Annotated[list[str], BeforeValidator(_as_list)] = Field([])
    """Limitations that the data cannot show, such as non-response: one text or a list."""
    rounds: list[str] = []
    """The rounds' labels, earliest first. Needed only if neither numbers in the labels nor a
    `date` column give their order."""
    labs: list[str] = []
    """The labs that are expected in every round. One that has not delivered draws a warning."""
    simulated: bool = False
    """Label every report as made from simulated data."""


class MapConfig(Section):
    """A map of prevalence by area, on each round's page."""

    file: str
    """GeoJSON of up to 20 MB and 2,000 areas, relative to the survey folder."""
    stratum: str | None = None
    """The strata column whose labels name the areas. Needed if there are several."""
    property: str = "name"
    """The property of each feature that holds its name."""


class ReportConfig(Section):
    """How results are shown."""

    unit: Literal["auto", "percent", "per_1000"] = "auto"
    """The unit of prevalence. `auto` is percent, or per 1,000 while the overall interval of every
    round on the page lies under 1%."""
    suppress_below: int | None = Field(None, ge=2)
    """Hide counts under this number in everything publishable. Absent: nothing is hidden."""
    map: MapConfig | None = None

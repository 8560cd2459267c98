"""The `input` and `population` sections."""

from typing import Literal

from seropool.config.section import Section


class InputConfig(Section):
    """How lab files are read."""

    on_invalid: Literal["stop", "skip_file", "skip_rows"] = "stop"
    """What to do with a file that has problems."""


class PopulationConfig(Section):
    """The population that the overall estimate stands for."""

    file: str
    """A table of the strata columns and a count, relative to the survey folder."""
    count: str = "count"
    """The header of the count column."""

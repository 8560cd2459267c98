"""The `design` section."""

from seropool.config.section import Section


class DesignConfig(Section):
    """How the next round is planned."""

"""The `multilevel` section."""

from seropool.config.section import Section


class MultilevelConfig(Section):
    """Multilevel regression and poststratification."""

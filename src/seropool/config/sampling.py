"""The `sampling` section."""

from seropool.config.section import Section


class SamplingConfig(Section):
    """How the sample was drawn. `strata` says only what is reported and weighted."""

    strata: list[str] = []
    """The columns within which clusters were drawn and numbered. They need not be in `strata`."""
    population_clusters: str | None = None
    """The column that gives the clusters in the population of the row's sampling stratum (the
    pools, if there are no clusters), for the finite population correction."""

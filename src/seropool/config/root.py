"""The whole config."""

from typing import Self

from pydantic import model_validator

from seropool.config.assay import AssayConfig, BiasConfig
from seropool.config.design import DesignConfig
from seropool.config.estimate import EstimateConfig
from seropool.config.input import InputConfig, PopulationConfig
from seropool.config.multilevel import MultilevelConfig
from seropool.config.report import ReportConfig, SurveyConfig
from seropool.config.section import Section

# A stratum column stands beside these in input or result tables.
RESERVED_NAMES = frozenset(
    name
    for names in (
        "round pool_size result pool_result pool_id parent_id specimen_id positive_retests retests",
        "weight count scope specimens pools positive_pools tests estimate lower upper bias_lower",
        "bias_upper robust_lower robust_upper method interval flags previous_round change mad",
        "rounded_to expected_tests expected_cost pool_size_low pool_size_high planning_prevalence",
        "planning_low planning_high expected_width chance_none_positive chance_all_positive",
        "screening_pool_size screening_tests_saved screening_sensitivity",
    )
    for name in names.split()
)


class Config(Section):
    """The settings of one survey."""

    survey: SurveyConfig = SurveyConfig()
    input: InputConfig = InputConfig()
    strata: list[str] = []
    """The columns whose combinations get an estimate each."""
    population: PopulationConfig | None = None
    assays: dict[str, AssayConfig] = {}
    """Each assay by the name that the `assay` column gives it. With one, rows need not name it."""
    estimate: EstimateConfig = EstimateConfig()
    bias: BiasConfig | None = None
    design: DesignConfig = DesignConfig()
    multilevel: MultilevelConfig | None = None
    report: ReportConfig = ReportConfig()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if len({name.casefold() for name in self.strata}) < len(self.strata):
            raise ValueError("strata: a column is named twice. Name each once")
        for name in self.strata:
            if name.casefold() in RESERVED_NAMES:
                raise ValueError(
                    f"strata: '{name}' is one of seropool's own columns. Call it something else "
                    f"and map it: input: {{columns: {{{name}_group: {name}}}}}"
                )
        for name in self.bias.assays if self.bias else ():
            if name not in self.assays:
                raise ValueError(f"bias.assays: '{name}' is not in `assays`. Use the same name")
        if self.multilevel:
            self.multilevel.check_against(self.strata, self.population is not None)
        return self

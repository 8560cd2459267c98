"""The whole config."""

from typing import NamedTuple, Self

from pydantic import model_validator

from seropool.config.assay import AssayConfig, BiasConfig
from seropool.config.design import DesignConfig
from seropool.config.estimate import EstimateConfig
from seropool.config.input import InputConfig, PopulationConfig
from seropool.config.multilevel import MultilevelConfig
from seropool.config.regression import RegressionConfig
from seropool.config.report import ReportConfig, SurveyConfig
from seropool.config.sampling import SamplingConfig
from seropool.config.section import Section
from seropool.config.targets import ONLY_TARGET, TARGET, TargetConfig, target_faults
from seropool.config.threshold import THRESHOLD_COLUMNS, ThresholdConfig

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
        "crude standard_error design_effect degrees_of_freedom common_change common_lower",
        "common_upper crude_weighted effective_degrees_of_freedom",
    )
    for name in names.split()
)

# Columns of a lab file that may be strata, but cannot be a number of clusters.
_INPUT_LABELS = ("lab", "assay", "cluster", "date", "status")


class Config(Section):
    """The settings of one survey."""

    survey: SurveyConfig = SurveyConfig()
    input: InputConfig = InputConfig()
    strata: list[str] = []
    """The columns whose combinations get an estimate each."""
    sampling: SamplingConfig = SamplingConfig()
    population: PopulationConfig | None = None
    assays: dict[str, AssayConfig] = {}
    """Each assay by the name that the `assay` column gives it. With one, rows need not name it."""
    estimate: EstimateConfig = EstimateConfig()
    bias: BiasConfig | None = None
    compare: dict[str, str] | None = None
    """The reference level of each strata column whose levels are to be compared. It also asks for
    the trend across rounds, and `{}` asks for that alone."""
    threshold: ThresholdConfig | None = None
    design: DesignConfig = DesignConfig()
    multilevel: MultilevelConfig | None = None
    regression: RegressionConfig | None = None
    report: ReportConfig = ReportConfig()
    targets: dict[str, TargetConfig] = {}
    """Several antigens or pathogens, by name. Each is analysed by itself, from the same files."""

    def for_target(self, name: str) -> "Config":
        """Make the config of a survey that has this target alone."""
        if name == ONLY_TARGET and not self.targets:
            return self
        shared = self.model_dump(exclude_unset=True, exclude={"targets"})
        return Config.model_validate(self.targets[name].laid_over(shared, name, self.survey.title))

    def each_target(self) -> list["SurveyTarget"]:
        """List the targets in order. A config without `targets` has one, with an empty name."""
        named = [SurveyTarget(n, self.for_target(n), t.after) for n, t in self.targets.items()]
        return named or [SurveyTarget(ONLY_TARGET, self)]

    @property
    def all_strata(self) -> list[str]:
        """The `strata`, and then the sampling strata that are not among them."""
        return list(dict.fromkeys([*self.strata, *self.sampling.strata]))

    @property
    def terms(self) -> list[str]:
        """The terms of the regression, if there is one."""
        return self.regression.terms if self.regression else []

    @property
    def covariates(self) -> list[str]:
        """The terms that are neither strata nor sampling strata."""
        return [name for name in self.terms if name not in self.all_strata]

    @property
    def term_references(self) -> dict[str, str]:
        """The reference levels that are named, whose terms are categorical even if numbers."""
        compared = {name: own for name, own in (self.compare or {}).items() if name in self.terms}
        return compared | self.regression.reference if self.regression else {}

    @property
    def design_columns(self) -> list[str]:
        """The named columns whose headers are never guessed to be something else as well."""
        return [*self.all_strata, *filter(None, [self.sampling.population_clusters])]

    @property
    def named_columns(self) -> list[str]:
        """The columns that lab files must have because the config names them."""
        return list(dict.fromkeys([*self.design_columns, *self.covariates]))

    @property
    def map_stratum(self) -> str | None:
        """The strata column that the map shows, if there is a map."""
        return (self.report.map.stratum or self.strata[0]) if self.report.map else None

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        _check_names("strata", self.strata)
        _check_names("sampling.strata", self.sampling.strata)
        _check_names("strata and sampling.strata", self.all_strata)
        _check_names("regression.terms", self.terms)
        _check_names("strata and regression.terms", [*self.all_strata, *self.covariates])
        if name := self.sampling.population_clusters:
            _check_names("sampling.population_clusters", [name])
            if name.casefold() in map(str.casefold, [*self.all_strata, *_INPUT_LABELS]):
                raise ValueError(
                    f"sampling.population_clusters: '{name}' is a column of labels. Name the one "
                    "with the number of clusters in the population"
                )
        if self.population and self.population.margins:
            self._check_margins()
        for name in self.bias.assays if self.bias else ():
            if name not in self.assays:
                raise ValueError(f"bias.assays: '{name}' is not in `assays`. Use the same name")
        if self.multilevel:
            self.multilevel.check_against(self.strata, self.population is not None)
        self._check_questions()
        if self.report.map:
            self._check_map(self.report.map.stratum)
        if self.targets:
            self._check_targets()
        return self

    def _check_questions(self) -> None:
        for name in self.compare or ():
            if name not in self.strata:
                known = f", or use one of: {', '.join(self.strata)}" if self.strata else ""
                raise ValueError(f"compare: '{name}' is not in `strata`. Add it there{known}")
        for name in self.strata if self.threshold else ():
            if name.casefold() in THRESHOLD_COLUMNS:
                raise ValueError(
                    f"strata: with `threshold`, '{name}' is one of seropool's own columns. Call it "
                    f"something else and map it: input: {{columns: {{{name}_group: {name}}}}}"
                )

    def _check_map(self, stratum: str | None) -> None:
        if not self.strata:
            raise ValueError(
                "report.map needs `strata`. List there the column that names the areas"
            )
        if stratum not in self.strata and (stratum is not None or len(self.strata) > 1):
            raise ValueError(
                "report.map.stratum must be the strata column that names the areas. Use one of: "
                + ", ".join(self.strata)
            )

    def _check_targets(self) -> None:
        if TARGET in map(str.casefold, self.all_strata):
            raise ValueError(
                f"strata: with `targets`, '{TARGET}' is one of seropool's own columns. If it names "
                "the antigen or pathogen, remove it from the strata; or else call it something "
                f"else: input: {{columns: {{{TARGET}_group: {TARGET}}}}}"
            )
        for fault in target_faults(self.targets, self.input.model_dump(exclude_unset=True)):
            raise ValueError(fault)

    def _check_margins(self) -> None:
        if not self.strata:
            raise ValueError("population.margins count people by `strata`, and there are none")
        for key in ("covariates", "cluster"):
            if getattr(self.multilevel, key, None):
                raise ValueError(
                    f"multilevel.{key} needs a whole population table, which margins are not. "
                    "Give `population.file`, or remove it"
                )


class SurveyTarget(NamedTuple):
    """A target, with the whole of its settings."""

    name: str
    config: Config
    after: str | None = None


def _check_names(key: str, names: list[str]) -> None:
    if len({name.casefold() for name in names}) < len(names):
        raise ValueError(f"{key}: a column is named twice. Name each once")
    for name in names:
        if name.casefold() in RESERVED_NAMES:
            raise ValueError(
                f"{key}: '{name}' is one of seropool's own columns. Call it something else "
                f"and map it: input: {{columns: {{{name}_group: {name}}}}}"
            )

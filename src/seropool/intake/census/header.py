"""Which of a population table's headers are strata, counts and the round."""

from collections.abc import Sequence

from seropool.common.labels import header_key
from seropool.config import Config
from seropool.config.input import Bands, PopulationConfig
from seropool.intake.problems import in_yaml
from seropool.intake.table.headers import HeaderMatch

SECTION = "population"
ROUND = "round"


def count_column(header: str) -> str:
    """Name one of the columns of counts that `wide` lists."""
    return f"count {header}"


def bands_of(name: str, options: PopulationConfig, config: Config) -> Bands | None:
    """Find the bands of a stratum: the population's own, or else those of lab files."""
    return options.bands.get(name) or config.input.bands.get(name)


def match_population_header(
    row: Sequence[str], options: PopulationConfig, config: Config
) -> HeaderMatch:
    """Try a row as the header. A stratum that is cut into bands lies at its number's position."""
    keys = set(map(header_key, row))
    joined = {
        name: parts
        for name, parts in config.input.columns.items()
        if name in config.strata and header_key(name) not in keys and isinstance(parts, list)
        if keys.issuperset(map(header_key, parts))
    }
    count = {} if options.count == "count" else {"count": options.count}
    match = HeaderMatch(row, {**joined, **options.columns, **count}, SECTION, config.strata)
    given = {*_take_counts(match, options), *filter(None, [options.sheet_column])}
    model, is_margin = config.multilevel, bool(options.margins)
    for name in [*config.strata, *(model.covariates if model else [])]:
        bands = bands_of(name, options, config)
        if name in given or (bands and bands.column in given):
            given.add(name)
            continue
        header = config.input.columns.get(name)
        labels = match.stated(name) or match.called(header if isinstance(header, str) else None)
        numbers = match.called(bands.column) if bands else []
        match.take(name, numbers if name in options.bands else labels or numbers)
        if name not in match.positions and not is_margin:
            match.lacks(name, _other_ways(name, bands))
    if is_margin and not {*match.positions, *given} & set(config.strata):
        match.reject(
            f"There is no column for any of the strata: {', '.join(config.strata)}.",
            f"Name its header: {match.setting('STRATUM', 'HEADER')}",
        )
    if ROUND not in given:
        match.take(ROUND, match.stated(ROUND))
        if options.columns.get(ROUND) and ROUND not in match.positions and not is_margin:
            match.lacks(ROUND)
    if model and model.cluster and model.cluster not in match.positions:
        match.take(model.cluster, match.stated(model.cluster))
    for setting, headers in (("keep", options.keep), ("drop", options.drop)):
        for header in headers:
            match.take_other(header, None if is_margin else setting)
    for header in options.recode:
        if not is_margin or match.called(header) or header in match.positions:
            match.take_other(header, None)
    return match


def _take_counts(match: HeaderMatch, options: PopulationConfig) -> list[str]:
    """Find the column or columns of counts. Returns the names that their headers give."""
    headers = next(iter(options.wide.values()), {})
    if headers and (not options.margins or any(map(match.called, headers))):
        for header in headers:
            match.take(count_column(header), found := match.called(header))
            if not found:
                problem = f"There is no column '{header}', which `population.wide` names."
                match.reject(problem, "Correct the name.")
        return list(options.wide)
    match.take("count", match.candidates("count"))
    if "count" not in match.positions:
        match.reject(
            f"There is no column '{options.count}' with the number of people.",
            "Name its header: population: {count: HEADER} or, if there is one for each sex or "
            "the like: population: {wide: {STRATUM: {HEADER: LABEL, ...}}}",
        )
    return []


def _other_ways(name: str, bands: Bands | None) -> str:
    stratum = in_yaml(name)
    wide = (
        f"or, if it is spread over columns: population: {{wide: {{{stratum}: {{HEADER: LABEL}}}}}}"
    )
    if bands is None:
        return wide
    edges = ", ".join(f"{edge:g}" for edge in bands.edges)
    setting = f"population: {{bands: {{{stratum}: {{column: HEADER, edges: [{edges}]}}}}}}"
    return f"or, for single years or narrower bands: {setting} {wide}"

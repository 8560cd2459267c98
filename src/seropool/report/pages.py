"""A round's page and the index. Both draw only on what may be published."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import pandas as pd

from seropool.common.files import write_text
from seropool.config import Config
from seropool.config.report import EARLIER_ROUNDS_ON_A_PAGE
from seropool.config.root import SurveyTarget
from seropool.config.targets import ONLY_TARGET
from seropool.disclosure.publishable import publishable_settings, publishable_warnings
from seropool.disclosure.series import PublishableSeries
from seropool.disclosure.suppress import load_publishable
from seropool.report.charts.contour import Contour
from seropool.report.charts.precision import PrecisionCurve
from seropool.report.charts.trend import Trend, TrendRound, trend_rounds
from seropool.report.composition import composition
from seropool.report.downloads import write_downloads
from seropool.report.earlier import earlier_round
from seropool.report.headline import Headline
from seropool.report.map.choropleth import Choropleth
from seropool.report.map.shapes import Areas
from seropool.report.questions import QuestionTables
from seropool.report.regression import RatioTable
from seropool.report.rendering import render
from seropool.report.revisions import revisions
from seropool.report.tables import RoundTables
from seropool.results.data_warning import DataWarning, still_open
from seropool.results.quality import RoundQuality
from seropool.results.software import software
from seropool.results.tables import read_result_table

_software = cache(software)  # a process may write many pages


def write_round_report(
    round_dir: Path,
    earlier_round_dirs: Sequence[Path],
    config: Config,
    out_html: Path,
    releases_dir: Path | None = None,
    target: SurveyTarget | None = None,
    areas: Areas | None = None,
) -> None:
    """Write one round's page, and its tables in a folder of the same name beside it.

    No later round is read, so a new round leaves earlier pages as they are. Of the earlier rounds
    only the last `EARLIER_ROUNDS_ON_A_PAGE` are. `areas` are those of the config's map.
    """
    earlier_round_dirs = earlier_round_dirs[-EARLIER_ROUNDS_ON_A_PAGE:]
    # Suppression shows a change only if it has seen the round before.
    before = earlier_round_dirs[-1:] if config.report.suppress_below else []
    slopes = None if config.compare is None else read_result_table(round_dir / "trend.csv")
    *_, results = load_publishable([*before, round_dir], config, slopes)
    alone = PublishableSeries.of([results])
    earlier = [earlier_round(directory, config) for directory in earlier_round_dirs]
    trend = Trend.of([*earlier, *_trend_rounds(alone)], config)
    (headline,) = Headline.of_each(alone, trend.style)
    style = headline.direct.style
    revised = revisions(results, config, releases_dir, target.name if target else "")
    tables, prevalence_map = RoundTables.of(results, revised, style), None
    if areas and config.map_stratum:
        place = config.strata.index(config.map_stratum)
        prevalence_map = Choropleth.of(areas, tables.estimates, place, style.per)
    page = render(
        "round.html",
        target=target,
        config=config,
        results=results,
        summary=results.summary,
        quality=results.quality,
        headline=headline,
        style=style,
        tables=tables,
        map=prevalence_map,
        composition=composition(results),
        trend=trend,
        questions=QuestionTables.of(results, style),
        ratios=RatioTable.of(results.regression),
        contour=Contour.of(results.grid, results.summary.assays[0], style),
        precision=results.plan and PrecisionCurve.of(results.plan),
        downloads=write_downloads({ONLY_TARGET: alone}, config, out_html),
        software=_software(multilevel=results.model is not None),
        settings=publishable_settings(config),
        more_rounds=len(earlier) == EARLIER_ROUNDS_ON_A_PAGE,
    )
    write_text(out_html, page)


def write_index(
    round_dirs: Sequence[Path],
    config: Config,
    out_html: Path,
    warnings: Sequence[DataWarning] = (),
    target: SurveyTarget | None = None,
    slopes: pd.DataFrame | None = None,
) -> None:
    """Write the page of the whole series, with all its `warnings`, and all rounds' tables."""
    if not round_dirs:
        write_text(out_html, render("no_rounds.html", config=config))
        return
    series = PublishableSeries.load(round_dirs, config, slopes)
    trend = Trend.of(_trend_rounds(series), config, whole_series=True)
    headlines = Headline.of_each(series, trend.style)
    latest = RoundQuality.model_validate_json((round_dirs[-1] / "quality.json").read_bytes())
    on_top = {warning.id for warning in latest.data_warnings}
    page = render(
        "index.html",
        target=target,
        data_warnings=publishable_warnings(warnings, config),
        elsewhere=sum(warning.id not in on_top for warning in still_open(warnings)),
        config=config,
        rounds=list(zip(series.rounds, headlines, strict=True)),
        results=series.latest,
        summary=series.latest.summary,
        headline=headlines[-1],
        style=headlines[-1].direct.style,
        trend=trend,
        downloads=write_downloads({ONLY_TARGET: series}, config, out_html),
    )
    write_text(out_html, page)


def _trend_rounds(series: PublishableSeries) -> list[TrendRound]:
    dates = [each.dates for each in series.rounds]
    return trend_rounds(series.tables["prevalence"], series.latest.strata, dates)

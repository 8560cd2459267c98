"""The index of a survey with several targets: all side by side, and never combined."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from seropool.common.files import write_text
from seropool.config import Config
from seropool.config.root import SurveyTarget
from seropool.design.shared_plan import shared_plan
from seropool.disclosure.publishable import publishable_warnings
from seropool.disclosure.series import PublishableSeries, SeriesRound
from seropool.report.downloads import write_downloads
from seropool.report.headline import Headline
from seropool.report.rendering import render
from seropool.report.rows import overall_rows
from seropool.report.style import Style
from seropool.results.data_warning import DataWarning


class TargetRounds(NamedTuple):
    """A target's rounds by their labels, earliest first."""

    target: SurveyTarget
    rounds: dict[str, tuple[SeriesRound, Headline]]


def write_overview(
    round_dirs: Mapping[str, Sequence[Path]],
    config: Config,
    out_html: Path,
    warnings: Sequence[DataWarning],
    labels: Sequence[str],
    slopes: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Write the page of all targets, and their tables. `labels` are all the rounds, in order."""
    targets = config.each_target()
    loaded = {
        name: PublishableSeries.load(round_dirs[name], own, (slopes or {}).get(name))
        for name, own, _ in targets
        if round_dirs.get(name)
    }
    whole = (overall_rows(own.tables["prevalence"], config.strata) for own in loaded.values())
    unit = Style.choose(config.report.unit, [row.upper for rows in whole for row in rows.values()])
    latest = [(name, own.latest) for name, own in loaded.items() if own.latest.label == labels[-1]]
    plans = {name: results.plan for name, results in latest if results.plan}
    page = render(
        "overview.html",
        config=config,
        style=unit,
        labels=labels,
        targets=[TargetRounds(t, _by_label(loaded.get(t.name), unit)) for t in targets],
        shared=shared_plan(plans) if len(plans) == len(latest) else None,
        data_warnings=publishable_warnings(warnings, config),
        downloads=write_downloads(loaded, config, out_html),
    )
    write_text(out_html, page)


def _by_label(
    series: PublishableSeries | None, unit: Style
) -> dict[str, tuple[SeriesRound, Headline]]:
    pairs = zip(series.rounds, Headline.of_each(series, unit), strict=True) if series else ()
    return {each.label: (each, headline) for each, headline in pairs}

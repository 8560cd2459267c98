"""The index of a survey with several targets: all side by side, and never combined."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from seropool.common.files import write_text
from seropool.config import Config
from seropool.config.root import SurveyTarget
from seropool.design.shared_plan import shared_plan
from seropool.disclosure.publishable import RoundResults, publishable_warnings
from seropool.disclosure.suppress import load_publishable
from seropool.report.downloads import write_downloads
from seropool.report.headline import Headline
from seropool.report.rendering import render
from seropool.report.style import Style
from seropool.results.data_warning import DataWarning


class TargetRounds(NamedTuple):
    """A target's rounds by their labels, earliest first."""

    target: SurveyTarget
    rounds: dict[str, tuple[RoundResults, Headline]]


def write_overview(
    round_dirs: Mapping[str, Sequence[Path]],
    config: Config,
    out_html: Path,
    warnings: Sequence[DataWarning],
    labels: Sequence[str],
) -> None:
    """Write the page of all targets, and their tables. `labels` are all the rounds, in order."""
    targets = config.each_target()
    loaded = {name: load_publishable(round_dirs.get(name, []), own) for name, own, _ in targets}
    uppers = [results.overall["upper"] for rounds in loaded.values() for results in rounds]
    unit = Style.choose(config.report.unit, uppers)
    latest = [(name, r) for name, rounds in loaded.items() for r in rounds if r.label == labels[-1]]
    plans = {name: results.plan for name, results in latest if results.plan}
    page = render(
        "overview.html",
        config=config,
        style=unit,
        labels=labels,
        targets=[
            TargetRounds(target, {r.label: (r, Headline.of(r, unit)) for r in loaded[target.name]})
            for target in targets
        ],
        shared=shared_plan(plans) if len(plans) == len(latest) else None,
        data_warnings=publishable_warnings(warnings, config),
        downloads=write_downloads(loaded, config, out_html),
    )
    write_text(out_html, page)

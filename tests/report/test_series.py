"""Long series: the time axis, the scale, the years, and the folded index."""

import re
import shutil
from types import SimpleNamespace

import pandas as pd
import pytest
from report.surveys import words

from seropool.config import Config
from seropool.config.input import InputConfig
from seropool.disclosure.series import PublishableSeries
from seropool.disclosure.suppress import load_publishable
from seropool.report.charts import trend as trends
from seropool.report.charts.timeline import Timeline
from seropool.report.charts.trend import Trend, TrendRound
from seropool.report.pages import write_index, write_round_report


def timeline(labels, spans=None, **options):
    return Timeline.of(labels, spans or [None] * len(labels), InputConfig(**options))


def trend(figures):
    """From each label's estimate and limits."""
    rows = [
        SimpleNamespace(round=label, estimate=estimate, lower=low, upper=high, robust_upper=high)
        for label, (estimate, low, high) in figures.items()
    ]
    return Trend.of([TrendRound(row, {}, None) for row in rows], Config(), whole_series=True)


@pytest.mark.parametrize(
    ("labels", "days"),
    [
        (["2020-W52", "2020-W53", "2021-W01", "2021-W11"], [7, 7, 70]),
        (["2019-11", "2019-12", "2020-01", "2020-06"], [30.5, 31, 151.5]),
        (["2024-Q3", "2024-Q4", "2025-Q1", "2025-Q4"], [92, 91, 274]),
        (["2013", "2014", "2015", "2019"], [365, 365, 1461]),
        (["2024-02-27", "2024-02-28", "2024-02-29", "2024-03-09"], [1, 1, 9]),
    ],
)
def test_rounds_lie_as_far_apart_as_their_labels_say(labels, days):
    found = timeline(labels)
    steps = pd.Series(found.positions).diff()[1:]
    assert (steps / steps.sum() * sum(days)).tolist() == pytest.approx(days, rel=0.01)
    assert found.follows == [True, True, True, False]


def test_dates_place_rounds_whose_labels_do_not():
    spans = [(f"2020-{month:02}-01", f"2020-{month:02}-07") for month in (3, 4, 5, 11)]
    found = timeline([*"1234"], spans)
    assert found.basis == "dates" and found.follows[2:] == [True, False]
    assert [tick.label for tick in found.ticks] == [*"1234"] and found.dates


@pytest.mark.parametrize(
    "labels",
    [[*"129"], ["2010-11", "2011-12"], ["2019-9", "2019-10"], ["2020", "2019"], ["1001", "1005"]],
)
def test_labels_that_may_not_be_times_are_spaced_evenly(labels):
    assert timeline(labels).basis == "order"


def test_far_limits_and_a_stray_estimate_do_not_set_the_scale():
    weeks = {
        f"2020-W{week}": (0.0001 * week, 0.00005 * week, 0.0002 * week) for week in range(10, 40)
    }
    drawn = trend(weeks | {"2020-W40": (0, 0, 0.8), "2020-W41": (0.3, 0.01, 0.9)}).latest.overall
    assert 0.0039 < drawn.axis.high <= 0.008
    assert [point.row.figures.round for point in drawn.cut][-2:] == ["2020-W40", "2020-W41"]
    assert [point.row.figures.round for point in drawn.beyond] == ["2020-W41"]
    outbreak = trend(weeks | {"2020-W40": (0.3, 0.25, 0.35)}).latest.overall
    assert not outbreak.beyond


def test_a_very_long_series_is_cut_between_years_and_loses_no_round():
    labels = [f"{year}-W{week:02}" for year in range(1980, 2024) for week in range(1, 53)]
    found = trend(dict.fromkeys(labels, (0.02, 0.01, 0.03)))
    stretches = [*found.earlier, found.latest]
    assert [row.figures.round for each in stretches for row in each.rows] == labels
    assert all(len(each.rows) <= 400 and len(each.rows) % 52 == 0 for each in stretches)
    assert [year.title for year in found.seasons.years] == [str(y) for y in range(2017, 2024)]


def test_the_index_overlays_the_years_and_folds_its_table(weekly):
    html = weekly.index.read_text("utf-8")
    line = re.search(r'<path class="join" d="([^"]*)"', html)[1]
    assert line.count("M") == 3  # no line crosses a winter
    assert len(re.findall(r'<path class="join year', html)) == 3
    assert "the interval runs off it in 3 rounds" in words(weekly.index, "trend")
    folds = re.findall(r'<details class="fold"( open)?>\s*<summary><strong>(\d+)', html)
    assert folds == [(" open", "2023"), ("", "2022"), ("", "2021")]
    assert "2022 11 rounds; highest in 2022-W30" in words(weekly.index, "rounds")
    assert "goes back 24 rounds" in words(weekly.page, "trend")


def test_the_oldest_rounds_of_a_very_long_index_keep_a_chart_and_links(
    weekly, tmp_path, monkeypatch
):
    monkeypatch.setattr(trends, "_ROUNDS_IN_A_STRETCH", 11)
    folders = [weekly.folder.round_results(label) for label in weekly.rounds]
    write_index(folders, weekly.config, index := tmp_path / "index.html")
    html = index.read_text("utf-8")
    assert set(re.findall(r'href="(\d{4}-W\d+)\.html"', html)) == set(weekly.rounds)
    assert html.count("<table") == 1 and html.count("<figcaption>Overall prevalence") == 3


def test_rounds_read_together_are_those_read_one_by_one(example):
    folders = [example.folder.round_results(label) for label in example.rounds]
    together = PublishableSeries.load(folders, example.config)
    apart = PublishableSeries.of(load_publishable(folders, example.config))
    assert together.rounds == apart.rounds and list(together.tables) == list(apart.tables)
    for name, table in apart.tables.items():
        pd.testing.assert_frame_equal(together.tables[name], table, check_dtype=False)


def test_a_corrected_earlier_round_is_not_served_from_memory(example, tmp_path):
    first, second = (example.folder.round_results(label) for label in example.rounds[:2])
    table = shutil.copytree(first, tmp_path / "first") / "prevalence.csv"
    config = example.config
    old = f"{example.table('prevalence.csv', 0).specimens[0]}"
    for specimens in (old, "987654"):
        table.write_text(table.read_text().replace(f",{old},", f",{specimens},", 1))
        write_round_report(second, [table.parent], config, tmp_path / "page.html")
        assert f"{int(specimens):,}" in words(tmp_path / "page.html", "rounds-table")

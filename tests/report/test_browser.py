"""The pages as Chromium shows them."""

import json
import re
import shutil
import subprocess

import openpyxl
import pytest
from report.surveys import AWKWARD_LABELS

from seropool import read_results


def assert_shows(text, *values):
    """Each percentage in `text` is its value, to the digits shown."""
    shown = re.findall(r"([<>]?)([−+]?\d+(?:\.(\d+))?)", text)
    assert len(shown) == len(values), text
    for (bound, number, decimals), value in zip(shown, values, strict=True):
        error = 100 * value - float(number.replace("−", "-"))
        assert abs(error) <= (1 if bound else 0.500001) * 10 ** -len(decimals), text


def test_the_first_screen_gives_the_figures_of_the_tables(example, visit):
    seen, overall = visit(example.page), example.table("prevalence.csv").iloc[0]
    sentence = seen.text("#headline").split("estimated at")[1]
    assert_shows(sentence, overall.estimate, 0.95, overall.lower, overall.upper)
    assert_shows(seen.text("#point-assay .big"), overall.bias_lower, overall.bias_upper)
    assert_shows(seen.text("#point-assay .whole"), overall.robust_lower, overall.robust_upper)
    change = example.table("change.csv").iloc[0]
    said = seen.text("#point-change dd:last-child")
    assert_shows(said, change.change, 0.95, change.lower, change.upper)
    assert f"{example.table('design.csv').pools.sum():,} pools" in seen.text("#point-plan")


def test_the_main_points_and_warnings_fit_the_first_screen(survey, visit):
    box = visit(survey("santa clara").page).page.locator("#summary").bounding_box()
    assert box["y"] + box["height"] <= 800


@pytest.mark.parametrize("scripts", [True, False])
def test_every_stratum_and_margin_is_as_in_prevalence_csv(example, visit, scripts):
    seen, table = visit(example.page, java_script_enabled=scripts), example.table("prevalence.csv")
    shown = seen.rows("estimates-margins") + seen.rows("estimates-strata")
    for cells, row in zip(shown, table.iloc[1:].itertuples(), strict=True):
        labels = [cells[name] for name in ("Group", "Region", "Age group") if name in cells]
        assert labels == [label for label in (row.region, row.age_group) if isinstance(label, str)]
        assert_shows(cells["Estimate"], row.estimate)
        assert_shows(cells["95% interval"], row.lower, row.upper)
        assert_shows(cells["Bias bounds"], row.bias_lower, row.bias_upper)
        counts = [cells[name] for name in ("Specimens", "Pools", "Positive pools")]
        assert counts == [f"{n:,}" for n in (row.specimens, row.pools, row.positive_pools)]


def read_off(page, ticks, marks, axis):
    """The marks' values, read against the first and last tick label as a reader would."""
    centres = f"""all => all.map(one => {{
        const box = one.getBoundingClientRect();
        return [box.{axis} + box.{"width" if axis == "x" else "height"} / 2, one.textContent];
    }})"""
    (start, low), *_, (end, high) = page.eval_on_selector_all(ticks, centres)
    per_pixel = (float(high) - float(low)) / (end - start)
    placed = page.eval_on_selector_all(marks, centres)
    return [(float(low) + (at - start) * per_pixel) / 100 for at, _ in placed]


def test_the_charts_put_their_marks_at_the_estimates(example, visit):
    page, table = visit(example.page).page, example.table("prevalence.csv")
    forest = read_off(page, "#estimates-strata th text", "#estimates-strata tbody circle", "x")
    assert forest == pytest.approx(table[table.scope == "stratum"].estimate.tolist(), abs=7e-4)
    chart = "#trend figure:first-of-type .chart"
    rounds = [example.table("prevalence.csv", at).estimate[0] for at in range(len(example.rounds))]
    assert read_off(page, f"{chart} .y", f"{chart} circle", "y") == pytest.approx(rounds, abs=5e-4)


def test_the_contour_plot_marks_the_tipping_point(survey, visit):
    clara = survey("santa clara")
    tipping = json.loads(clara.results("analysis.json").read_text())["tipping_specificity"]
    ticks = "#assay .chart text.x[dy='1.5em']"
    drawn = read_off(visit(clara.page).page, ticks, "#assay .chart line.tipping", "x")
    assert drawn == pytest.approx([tipping], abs=5e-5)


def test_tables_sort_by_mouse_and_keyboard(survey, visit):
    many = survey("many strata")
    seen, table = visit(many.page), many.table("prevalence.csv").iloc[1:].set_index("region")

    def regions():
        return [row["Region"] for row in seen.rows("estimates-strata")]

    button = seen.page.locator("#estimates-strata").get_by_role("button", name="Estimate")
    button.click()
    assert table.estimate[regions()].round(9).is_monotonic_increasing
    button.press("Enter")
    assert table.estimate[regions()].round(9).is_monotonic_decreasing
    assert button.locator("..").get_attribute("aria-sort") == "descending"
    seen.page.locator("#estimates-strata").get_by_role("button", name="Region").click()
    assert regions() == [f"District {n}" for n in range(1, 81)]
    seen.page.fill("[data-table=estimates-strata] input", "DISTRICT 42")
    assert regions() == ["District 42"]


def test_suppressed_rows_sort_last_either_way(survey, visit):
    seen = visit(survey("some suppressed").page)
    for _ in range(2):
        seen.page.locator("#estimates-strata").get_by_role("button", name="Estimate").click()
        hidden = [row["Estimate"] == "–" for row in seen.rows("estimates-strata")]
        assert hidden == sorted(hidden) and len(set(hidden)) == 2


@pytest.mark.parametrize("name", ["example", "index", "weekly", "many strata", "awkward labels"])
def test_a_page_is_self_contained_accessible_and_fits_a_phone(example, survey, weekly, visit, name):
    axe = pytest.importorskip("axe_playwright_python.sync_playwright").Axe()
    pages = {"example": example.page, "index": example.index, "weekly": weekly.index}
    seen = visit(path := pages.get(name) or survey(name).page, width=360)
    seen.page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    drawn = {"example": ".map", "awkward labels": ".map", "weekly": "#seasons"}.get(name, "table")
    assert seen.page.locator(drawn).first.is_visible()
    assert seen.page.evaluate("document.documentElement.scrollWidth") <= 360
    assert seen.requests == [path.as_uri()]
    assert seen.errors == []
    found = axe.run(seen.page).response["violations"]
    assert [(fault["id"], fault["nodes"][0]["html"]) for fault in found] == []


def test_labels_stay_text_in_tables_and_charts(survey, visit):
    awkward = survey("awkward labels")
    for path in (awkward.index, awkward.page):
        seen = visit(path)
        assert seen.errors == []
        assert seen.page.locator("script").count() == 1
        assert seen.page.locator("img, b").count() == 0
        assert seen.page.title().startswith("</title><script>alert(1)</script>")
        assert set(seen.page.locator(".panels p").all_text_contents()) == set(AWKWARD_LABELS)
        axis = seen.page.locator("#trend .chart text.x").all_text_contents()
        assert axis == awkward.rounds
    assert {row["Region"] for row in seen.rows("estimates-strata")} == set(AWKWARD_LABELS)
    assert seen.rows("input-files")[0]["File"] == "<b>=1+1 $x$ {x} a'b 東京.csv"


def test_the_index_leads_to_every_round(survey, visit):
    awkward = survey("awkward labels")
    seen = visit(awkward.index)
    for label in awkward.rounds:
        seen.page.locator("#rounds-table").get_by_role("link", name=label, exact=True).click()
        assert seen.text(".edition strong") == f"Round {label}"
        seen.page.get_by_role("link", name="All rounds").click()


def test_a_page_sent_on_its_own_still_gives_its_tables(example, visit, tmp_path):
    page = visit(shutil.copyfile(example.page, tmp_path / "alone.html")).page
    for name in ("prevalence.csv", "tables.json", "tables.xlsx"):
        with page.expect_download() as download:
            page.get_by_role("link", name=name).click()
        download.value.save_as(tmp_path / name)
    estimates = example.table("prevalence.csv").estimate.tolist()
    assert read_results(tmp_path / "prevalence.csv").estimate.tolist() == estimates
    assert len(json.loads((tmp_path / "tables.json").read_text())["prevalence"]) == len(estimates)
    assert openpyxl.load_workbook(tmp_path / "tables.xlsx")["prevalence"].max_row > len(estimates)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs poppler's pdftotext")
def test_it_prints_to_a4_with_every_row_under_its_headings(survey, visit, tmp_path):
    page = visit(survey("many strata").page, width=680).page
    page.fill("[data-table=estimates-strata] input", "District 42")
    page.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)

    def poppler(tool, *arguments):
        command = [tool, tmp_path / "report.pdf", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    assert "(A4)" in poppler("pdfinfo")
    sheets = poppler("pdftotext", "-layout", "-").split("\f")
    annex = sheets[max(at for at, sheet in enumerate(sheets) if "Annex: full" in sheet) :]
    # Estimates, changes and the plan.
    assert len(re.findall(r"District \d+", "".join(annex))) == 3 * 80
    assert all("Region" in sheet for sheet in annex if "District" in sheet)
    assert "suppress_below" in "".join(sheets)
    # A4 less its margins is 680 pixels wide.
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 680

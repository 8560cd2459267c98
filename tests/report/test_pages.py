"""What the pages say."""

import hashlib
import json
import re

import pandas as pd
import pytest
from report.surveys import BY_REGION, EDGE_CASES, counts, never_apart, publish, words

from seropool.config import Config
from seropool.report import pages
from seropool.report.pages import write_index
from seropool.report.revisions import Cause, ReleaseRevision
from seropool.simulate.draw import simulate_survey


@pytest.mark.parametrize("name", EDGE_CASES)
def test_no_page_shows_a_programmers_word_or_a_broken_link(survey, name):
    written = list(survey(name).folder.reports.glob("*.html"))
    assert len(written) == len(survey(name).rounds) + 1
    for page in written:
        html = page.read_text(encoding="utf-8")
        assert not re.search(r"\b(nan|inf)\b|<NA>", re.sub(r"base64,[^\"]*", "", html))
        assert not re.search(r"\b(of|at|to|is|in) (–|None)[ .,]|\s[.,] ", words(page))
        ids = re.findall(r' id="([^"]*)"', html)
        assert len(ids) == len(set(ids))
        for target in re.findall(r'href="(?!data:)([^"]*)"', html):
            file, _, place = target.partition("#")
            assert (page.parent / file).is_file() if file else place in ids


def test_the_same_results_give_the_same_bytes(example):
    def hashes():
        files = [path for path in example.folder.reports.rglob("*") if path.is_file()]
        # The hash of the code is printed, and may be edited while the tests run.
        read = {path: re.sub(rb"[0-9a-f]{64}", b"", path.read_bytes()) for path in files}
        return {path: hashlib.sha256(content).digest() for path, content in read.items()}

    before = hashes()
    example.write_pages()
    assert hashes() == before


def test_a_round_knows_nothing_of_later_ones(example):
    second = words(example.folder.round_report(example.rounds[1]))
    assert example.rounds[0] in second and example.rounds[2] not in second


def test_santa_clara_is_told_why_its_interval_reaches_zero(survey):
    page = survey("santa clara").page
    why = words(page, "warnings")
    assert why.count("False positives alone could explain") == 1
    assert "2 of 401 known negatives" in why and "1.5% of specimens tested positive" in why
    assert "They could." in words(page, "tipping")


def test_a_clear_result_is_not_put_down_to_false_positives(example):
    assert words(example.page, "warnings") == ""
    assert words(example.page, "tipping").startswith("Not within the range")


@pytest.mark.parametrize(
    ("name", "within", "expected"),
    [
        ("no positives", "headline", "No pool tested positive"),
        ("all positive", "headline", "Every pool tested positive"),
        ("very rare", "headline", "0.0010 per 1,000"),
        ("no strata", "point-change", "First round"),
        ("never apart", "estimates", "Not separable"),
        ("never apart", "methods", "Firth’s bias reduction"),
        ("all suppressed", "headline", "is withheld"),
        ("some suppressed", "assay", "The tipping point is withheld"),
        ("santa clara", "methods", "3,330 specimens individually"),
        ("no positives", "methods", "no population table was given"),
    ],
)
def test_unusual_rounds_are_described_as_such(survey, name, within, expected):
    assert expected in words(survey(name).page, within)


def test_an_overall_that_the_pools_leave_open_gets_limits_and_no_estimate(tmp_path):
    population = tmp_path / "population.csv"
    population.write_text("region,count\nA,100\nB,900\nC,500\n")
    unknown = publish(tmp_path, never_apart(), population={"file": str(population)}, **BY_REGION)
    upper = unknown.table("prevalence.csv").upper[0]
    said = words(unknown.page, "headline")
    assert "cannot be estimated" in said and f"to {upper:.0%}" in said


def test_a_suppressed_estimate_is_nowhere_in_the_markup(survey):
    hidden = survey("some suppressed")
    for at in range(2):
        table = hidden.table("prevalence.csv", at)
        (small,) = table[table.positive_pools < 5].itertuples()
        html = hidden.folder.round_report(hidden.rounds[at]).read_text(encoding="utf-8")
        row = re.search(rf'<tr><th scope="row"[^>]*>{small.region}</th>(.*?)</tr>', html, re.S)[1]
        assert "<circle" not in row and not re.search(r">[\d.,]+<|data-value=\"\d", row)
        assert f"{small.estimate:.6g}" not in html
    # Nor in the trend, where each of these regions keeps one round of its two.
    panels = re.findall(r"<p>([A-D])</p>(.*?)</svg></div>", html, re.S)
    assert sum(chart.count("<circle") for _, chart in panels) <= 6


@pytest.mark.parametrize(
    ("positive", "expected"), [(160, "Up "), (15, "Down "), (63, "No clear change")]
)
def test_the_change_is_called_by_its_interval(tmp_path, positive, expected):
    page = publish(tmp_path, counts(5, 400, [60, positive], round=["1", "2"])).page
    assert words(page, "point-change").startswith(f"Change since round 1 {expected}")


def test_the_methods_follow_what_ran(example, tmp_path):
    usual = words(example.page, "methods")
    for phrase in ("Firth", "Dorfman 1943", "188 of 200 known positives", "weighted by population"):
        assert phrase in usual
    assert "Pooling does not dilute" in usual

    dilution = {"model": "poisson", "mean": 10}
    other = publish(
        tmp_path,
        counts(5, 20, [2, 9, 4, 6, 1, 8], cluster=[*"abcdef"], region=[*"AAABBB"]),
        assays={"pcr": {"sensitivity": 0.95, "specificity": 0.99, "dilution": dilution}},
        estimate={"method": "mle", "interval": "wald", "level": 0.9},
        survey={"eligibility": "Adults at home.", "limitations": "A third refused."},
        **BY_REGION,
    )
    methods = words(other.page, "methods")
    for phrase in ("Wald", "90% confidence", "6 clusters", "Santos", "Adults at home.", "A third"):
        assert phrase in methods
    for phrase in ("Firth", "Dorfman 1943", "Zou", "does not dilute", "not sampled in clusters"):
        assert phrase not in methods


def test_the_account_and_the_hashes_are_those_of_the_files(example):
    files = sorted(example.folder.inbox.glob(f"{example.rounds[-1]}-*"))
    rows = sum(len(path.read_text().splitlines()) - 1 for path in files)
    account = re.findall(r"−?\d[\d,]*", words(example.page, "row-account"))[1:]
    read, *left_out, used = (int(n.replace(",", "").replace("−", "-")) for n in account)
    assert read == rows and read + sum(left_out) == used < read
    for path in files:
        assert hashlib.sha256(path.read_bytes()).hexdigest() in words(example.page, "input-files")


def test_the_plan_explains_itself(example):
    plan = json.loads(example.results("design.json").read_text())
    said = words(example.page, "plan")
    for figure in (
        f"{plan['pools']:,} pools of {plan['pool_size']}, which takes {plan['specimens']:,} spec",
        f"{plan['expected_cost']:,.0f}",
        f"{100 * plan['expected_width']:.1f} percentage points wide",
        f"{plan['repeat']['gain']:.2f} ×",
        f"{plan['individual']['gain']:.2f} ×",
        f"from {plan['pool_size_low']} to {plan['pool_size_high']} the error is within 5%",
        f"Best: {plan['pool_size']}",
        f"To find cases, test pools of {plan['screening']['pool_size']}",
    ):
        assert figure in said


def test_retests_that_contradict_the_stated_specificity_reach_the_first_screen(example, tmp_path):
    assert words(example.page, "assay-check").startswith("Yes.")
    rows = simulate_survey(0.02, pools=2000, strata=1, retest=True, specificity=0.95).rows
    page = publish(tmp_path, rows).page
    assert words(page, "assay-check").startswith("No.")
    assert "no positive retest" in words(page, "warnings")
    assert "below the range thought possible" in words(page, "assay")


def test_a_changed_release_shows_old_and_new_values_and_the_cause(tmp_path, monkeypatch):
    old = {"old_estimate": 0.031, "old_lower": 0.02, "old_upper": 0.04}
    new = {"new_estimate": 0.045, "new_lower": 0.03, "new_upper": 0.06}
    figures = pd.DataFrame({"scope": ["overall", "stratum"], "region": [None, "A"]} | old | new)
    cause = Cause("lab.csv", "ab" * 32, "replaced", "2025-04-02T09:00:00Z")
    revised = [ReleaseRevision(2, "2025-03-01T12:00:00Z", figures, [cause], [])]
    monkeypatch.setattr(pages, "revisions", lambda *_: revised)
    page = publish(tmp_path, counts(5, 100, 20, region=["A", "B"]), **BY_REGION).page
    assert "changed since release 2 of 1 March 2025" in words(page, "warnings")
    assert "lab.csv was replaced on 2 April 2025" in words(page, "provenance")
    assert "Overall 3.10 2.00 to 4.00 4.50 3.00 to 6.00 A 3.10" in words(page, "revised-2")


def test_the_index_of_an_empty_survey_says_what_to_do(tmp_path):
    write_index([], Config(), tmp_path / "index.html")
    assert "data/inbox" in words(tmp_path / "index.html")

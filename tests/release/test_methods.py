"""A later method neither condemns an old release nor hides an altered one."""

import json
from pathlib import Path

import pytest
from forgery import forged, members_of, sha, zipped
from method_fingerprint import RECORD, fingerprint

from seropool import __version__
from seropool.cli.verify import command
from seropool.common.csv_io import csv_text
from seropool.errors import IntegrityError, SeropoolError
from seropool.pipeline import round_outputs
from seropool.release.verify import verify_bundle
from seropool.results.software import FIRST_VERSION_OF_METHOD, METHOD_VERSION
from seropool.results.tables import read_result_table

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
OLD = FIXTURES / "restricted.zip"
REPORT = "report/2-spring--2742d5cfee"
RESULTS = "results/prevalence.csv"
OVERALL, HIDDEN_MARGIN, HIDDEN_STRATUM = 0, 1, 7


def test_figures_change_only_with_the_method_version():
    advice = "Raise METHOD_VERSION, then run `python scripts/method_fingerprint.py`."
    recorded, now = json.loads(RECORD.read_text()), fingerprint()
    assert list(now) == list(recorded)
    for name, values in now.items():
        assert values == pytest.approx(recorded[name], rel=1e-5, abs=1e-7), f"{name}. {advice}"
    assert max(FIRST_VERSION_OF_METHOD) == METHOD_VERSION


@pytest.fixture
def later_method(monkeypatch):
    """Whatever the estimator gives, with every upper limit a tenth higher."""
    write = round_outputs.write_analysis

    def widened(label, patterns, quality, population, config, out, earlier):
        write(label, patterns, quality, population, config, out, earlier)
        path = out / "prevalence.csv"
        table = read_result_table(path, ["site", "sex"])
        path.write_text(csv_text(table.assign(upper=table["upper"] * 1.1)), encoding="utf-8")

    monkeypatch.setattr(round_outputs, "write_analysis", widened)


def cell(row, column, change):
    def edit(content):
        table = read_result_table(content, ["site", "sex"])
        table.loc[row, column] = change(table.loc[row, column])
        return csv_text(table).encode()

    return edit


def swap(old, new):
    return lambda content: content.replace(old.encode(), new.encode(), 1)


def claiming(**software):
    def edit(content):
        described = json.loads(content)
        described["software"] |= software
        return json.dumps(described).encode()

    return edit


def test_a_later_method_shows_both_figures_and_is_no_fault(later_method, capsys):
    found = verify_bundle(OLD)
    assert (found.ok, found.verdict) == (True, "method_changed")
    assert (found.made_with, found.method_version) == ("1.0.0", 1)
    overall = found.revised[0]
    assert overall.released == pytest.approx((0.0557806, 0.0448372, 0.0688906), rel=1e-5)
    assert overall.recomputed[2] > overall.released[2]
    command(OLD)
    said = capsys.readouterr().out
    assert "5.578% (4.484% to 6.889%)  by method 1, seropool 1.0.0" in said
    assert f"by method {METHOD_VERSION}, seropool {__version__}" in said
    assert "only checked for consistency" in said
    assert "FAULT" not in said


@pytest.mark.parametrize(
    ("member", "change", "named"),
    [
        (RESULTS, cell(HIDDEN_STRATUM, "positive_pools", lambda n: n + 1), "positive_pools for"),
        (RESULTS, cell(HIDDEN_STRATUM, "estimate", lambda p: p * 1.02), "recomputes as"),
        (RESULTS, cell(OVERALL, "estimate", lambda p: p * 1.01), "estimate for the whole"),
        (RESULTS, cell(OVERALL, "upper", lambda p: p * 0.9), "results/prevalence.csv has"),
        (RESULTS, cell(HIDDEN_MARGIN, "lower", lambda p: p * 2), "lower is above estimate"),
        (RESULTS, cell(HIDDEN_MARGIN, "robust_upper", lambda p: p * 0.9), "above robust_upper"),
        (RESULTS, lambda text: text[: text.rindex(b"\n", 0, -1) + 1], "the row for"),
        ("results/change.csv", cell(HIDDEN_MARGIN, "change", lambda d: -d), "change for site"),
        (f"{REPORT}/prevalence.csv", cell(OVERALL, "upper", lambda p: 0.06), "tables.xlsx"),
        (f"{REPORT}/tables.json", swap('"upper": 0.07,', '"upper": 0.06,'), "tables.json"),
        (f"{REPORT}.html", swap("<strong>5.6%", "<strong>4.6%"), "the headline reads"),
        (f"{REPORT}.html", swap(">4.1 to 8.8<", ">4.1 to 7.8<"), "the row 'NA' reads"),
        ("release.json", claiming(seropool="1.1.0"), "does not have that method"),
        ("release.json", claiming(seropool="1.1.0", method_version=2), "analysis.json names"),
    ],
)
def test_an_altered_old_bundle_is_caught(later_method, tmp_path, member, change, named):
    members = members_of(OLD)
    careless = zipped(members | {member: change(members[member])}, tmp_path / "careless.zip")
    with pytest.raises(IntegrityError):
        command(careless)
    found = verify_bundle(forged(OLD, {member: change}, tmp_path / "forged.zip"))
    assert found.verdict == "failed"
    assert any(named in fault for fault in found.faults), found.faults


def test_a_flag_does_not_excuse_an_altered_estimate(tmp_path):
    def change(content):
        flagged = cell(OVERALL, "flags", lambda _: "saturated_strata")(content)
        return cell(OVERALL, "estimate", lambda p: p * 1.01)(flagged)

    found = verify_bundle(forged(OLD, {RESULTS: change}, tmp_path / "forged.zip"))
    assert any("estimate for the whole survey" in fault for fault in found.faults)


def test_an_altered_page_is_caught_in_the_publishable_form(tmp_path):
    changes = {f"{REPORT}.html": swap("<strong>5.6%", "<strong>4.6%")}
    assert not verify_bundle(forged(FIXTURES / "publishable.zip", changes, tmp_path / "a.zip")).ok


def test_the_register_catches_what_only_the_old_method_could(later_method, tmp_path):
    changes = {RESULTS: cell(HIDDEN_MARGIN, "upper", lambda p: p * 0.99)}
    path = forged(OLD, changes, tmp_path / "a.zip")
    assert verify_bundle(path).verdict == "method_changed"
    (tmp_path / "SHA256SUMS").write_text(f"{sha(OLD.read_bytes())}  a.zip\n")
    assert verify_bundle(path).faults == ["a.zip does not have the hash that SHA256SUMS records"]


def test_a_newer_method_asks_for_a_newer_seropool(tmp_path):
    changes = {"release.json": claiming(seropool="99.0", method_version=METHOD_VERSION + 1)}
    with pytest.raises(SeropoolError, match="Install a newer seropool") as raised:
        verify_bundle(forged(OLD, changes, tmp_path / "newer.zip"))
    assert not isinstance(raised.value, IntegrityError)

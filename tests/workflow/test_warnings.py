"""An open warning shows everywhere until it is accepted, and under suppression says no more."""

import json
import zipfile

import pytest

import seropool


@pytest.fixture
def shrunk(survey):
    """Round 1 was delivered again with 7 positive pools in place of 14."""
    survey.deliver("1", positive=14)
    survey.advance()
    survey.deliver("1", positive=7)
    survey.deliver("2")
    survey.advance()
    return survey


def pages(survey):
    return [(survey.folder.reports / name).read_text() for name in ("index.html", "1.html")]


def released(survey, **options):
    with zipfile.ZipFile(seropool.make_release(survey.root, "1", **options).path) as bundle:
        return json.loads(bundle.read("release.json"))["warnings"]


def test_a_warning_is_open_everywhere_until_it_is_accepted(shrunk):
    strict = shrunk.run("--strict")
    status = json.loads(shrunk.python("-m", "seropool", "status", "--format", "json").stdout)
    [warning] = status["open_warnings"]
    assert status["warnings"] == [warning["text"]] and "changes 7 of the 80" in warning["text"]
    assert strict.returncode == 6 and warning["id"] in strict.stderr
    assert all(warning["id"] in page and "Open warnings" in page for page in pages(shrunk))
    assert released(shrunk) == [warning]

    shrunk.python("-m", "seropool", "accept", warning["id"], "--reason", "<b>reread", check=True)
    assert seropool.open_warnings(shrunk.root).empty
    shrunk.advance()
    assert seropool.run_workflow(shrunk.root, strict=True).warnings == []
    assert all("&lt;b&gt;reread" in page and "Open warnings" not in page for page in pages(shrunk))
    [listed] = released(shrunk, publishable=True)
    assert (listed["accepted"]["reason"], listed["accepted"]["user"]) == ("<b>reread", None)


def test_under_suppression_only_its_existence_is_published(shrunk):
    shrunk.configure("report: {suppress_below: 5}")
    shrunk.advance()
    for text in [*pages(shrunk), json.dumps(released(shrunk, publishable=True))]:
        assert "There are open warnings" in text
        assert "lost-results" not in text and "changes 7" not in text


def test_a_run_tells_of_the_latest_rounds_serious_cautions(survey):
    (survey.folder.inbox / "a.csv").write_text("site,pool_size,pools,positive_pools\nn,5,40,40\n")
    survey.advance()
    status = seropool.run_workflow(survey.root, strict=True)
    assert status.cautions and not status.warnings

"""What each kind of change repeats, and what it leaves alone."""

import shutil

import pytest

from seropool.config import load_config
from seropool.errors import BusyError, SeropoolError
from seropool.pipeline.freshness import fresh_results, why_stale
from seropool.pipeline.lock import lock_survey

REPORTS = {"report 2", "report 10", "series all"}
EVERYTHING = {"estimate 2", "estimate 10", *REPORTS}


def stale(survey):
    return why_stale(survey.folder, load_config(survey.folder.config))


def test_new_mtimes_and_comments_change_nothing(two_rounds):
    before = two_rounds.published()
    (two_rounds.folder.inbox / "2.csv").touch()
    two_rounds.configure("# a remark\n")
    assert stale(two_rounds) is None
    assert two_rounds.advance() == set()
    assert two_rounds.published() == before


def test_a_new_round_leaves_earlier_rounds_untouched(two_rounds):
    before = two_rounds.published()
    two_rounds.deliver("11")
    assert two_rounds.advance() == {"estimate 11", "report 11", "series all"}
    after = two_rounds.published()
    earlier = [name for name in before if name.split("/")[1] in ("2", "10", "2.html", "10.html")]
    assert {"reports/2.html", "results/10/change.csv"} < set(earlier)
    assert all(after[name] == before[name] for name in earlier)
    assert list(two_rounds.positive_pools()) == ["2", "10", "11"]


def test_a_replaced_round_repeats_its_estimate_and_the_rounds_that_draw_on_it(two_rounds):
    change = (two_rounds.folder.results / "10/change.csv").read_bytes()
    two_rounds.deliver("2", positive=7)
    assert "inbox" in stale(two_rounds)
    assert two_rounds.advance() == EVERYTHING  # the later round's plan rests on this one
    assert two_rounds.positive_pools() == {"2": 16, "10": 12}
    assert (two_rounds.folder.results / "10/change.csv").read_bytes() != change


@pytest.mark.parametrize(
    ("setting", "repeated"),
    [("survey: {title: Another}", REPORTS), ("estimate: {level: 0.9}", EVERYTHING)],
)
def test_a_setting_repeats_the_steps_that_read_it(two_rounds, setting, repeated):
    two_rounds.configure(setting)
    assert "settings" in stale(two_rounds)
    assert two_rounds.advance() == repeated
    assert stale(two_rounds) is None


def test_a_new_population_table_repeats_every_round(survey):
    survey.configure("population: {file: people.csv}")
    survey.deliver("1")
    estimates = []
    for north in (100, 900):
        (survey.root / "people.csv").write_text(f"site,count\nnorth,{north}\nsouth,500\n")
        assert stale(survey)
        assert "estimate 1" in survey.advance()
        estimates.append((survey.folder.results / "prevalence.csv").read_text())
    assert estimates[0] != estimates[1]


def test_changed_code_repeats_everything(two_rounds, monkeypatch):
    monkeypatch.setattr("seropool.results.software.library_hash", lambda: "0" * 64)
    assert "seropool" in stale(two_rounds)
    assert two_rounds.advance() == EVERYTHING


def test_an_edited_or_deleted_output_is_put_back_without_computing(two_rounds):
    before = two_rounds.published()
    (two_rounds.folder.results / "2/prevalence.csv").write_text("edited")
    (two_rounds.folder.reports / "10.html").unlink()
    assert "results/2/prevalence.csv" in stale(two_rounds)
    assert two_rounds.advance() == set()
    after = two_rounds.published()
    assert {name for name in before if after[name] != before[name]} == {
        "results/2/prevalence.csv",
        "reports/10.html",
    }
    assert all(after[name][0] == before[name][0] for name in before)


def test_a_damaged_working_file_is_never_published(two_rounds):
    before = two_rounds.published()
    [built] = two_rounds.root.glob(".seropool/built/estimate/2.*/results/2/prevalence.csv")
    built.write_text("damaged")
    assert two_rounds.advance() == {"estimate 2"}
    assert two_rounds.published() == before


def test_a_moved_folder_is_still_fresh_and_rebuilds_the_same_bytes(two_rounds, tmp_path):
    before = two_rounds.published()
    two_rounds.root = two_rounds.root.rename(tmp_path / "elsewhere")
    two_rounds.folder = type(two_rounds.folder)(two_rounds.root)
    assert stale(two_rounds) is None
    shutil.rmtree(two_rounds.root / ".seropool")
    assert two_rounds.advance() == EVERYTHING
    assert two_rounds.published() == before


def test_working_files_do_not_pile_up(two_rounds):
    count = len(list(two_rounds.root.glob(".seropool/**/*")))
    two_rounds.deliver("2", positive=7)
    two_rounds.advance()
    assert len(list(two_rounds.root.glob(".seropool/**/*"))) == count


def test_logs_and_benchmarks_go_with_the_jobs_that_made_them(two_rounds):
    [task] = two_rounds.root.glob(".seropool/built/estimate/2.*")
    current = {f"estimate/{task.name}.log", f"benchmarks/estimate/{task.name}.tsv"}
    old = {"estimate/2.old.log", "benchmarks/estimate/2.old.tsv", "benchmarks/ingest/old.tsv"}
    logs = two_rounds.root / "logs"
    for name in current | old:
        (logs / name).parent.mkdir(parents=True, exist_ok=True)
        (logs / name).touch()
    two_rounds.advance()
    assert {name for name in current | old if (logs / name).exists()} == current


def test_fresh_results_holds_the_lock_and_refuses_stale_ones(two_rounds):
    with fresh_results(two_rounds.folder) as config, pytest.raises(BusyError):
        lock_survey(two_rounds.folder)
    assert config.strata == ["site"]
    two_rounds.deliver("11")
    with pytest.raises(SeropoolError, match="stale: the inbox"), fresh_results(two_rounds.folder):
        pass

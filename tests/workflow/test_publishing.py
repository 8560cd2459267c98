"""What readers of results/ and reports/ see, whatever happens to a run."""

import errno
import shutil

import pandas as pd
import pytest

from seropool.common.folder import round_slug
from seropool.config import load_config, parse_config
from seropool.errors import DataError
from seropool.pipeline.settings import config_yaml, merged_config
from seropool.record.history import withdraw


def test_a_withdrawn_round_leaves_nothing_behind_but_the_users_own_files(two_rounds):
    notes = two_rounds.folder.reports / "notes.txt"
    notes.write_text("mine")
    withdraw(two_rounds.folder, "2.csv", "wrong survey")
    # The record of what was published must not depend on the other folders.
    shutil.rmtree(two_rounds.root / ".seropool")
    (two_rounds.folder.results / "manifest.json").unlink()
    two_rounds.advance()
    assert two_rounds.positive_pools() == {"10": 12}
    assert not [*two_rounds.folder.results.glob("2*"), *two_rounds.folder.reports.glob("2*")]
    assert len((two_rounds.folder.results / "10/change.csv").read_text().splitlines()) == 1
    assert notes.read_text() == "mine"


def test_withdrawing_every_round_takes_every_report_down(two_rounds):
    for name in ("2.csv", "10.csv"):
        withdraw(two_rounds.folder, name, "wrong survey")
    with pytest.raises(DataError, match="No round has a usable result"):
        two_rounds.advance()
    assert {name.split("/")[1] for name in two_rounds.published()} == {".published"}


def test_a_missing_data_folder_takes_no_report_down(two_rounds):
    before = two_rounds.published()
    shutil.rmtree(two_rounds.root / "data")
    with pytest.raises(DataError, match="data/inbox"):
        two_rounds.advance()
    assert two_rounds.published() == before


def test_a_failed_job_leaves_earlier_results_as_they_were(two_rounds, monkeypatch):
    before = two_rounds.published()
    two_rounds.deliver("2", positive=7)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("seropool.pipeline.round_outputs.combine", lambda *_: 1 / 0)
        two_rounds.advance()
    assert two_rounds.published() == before
    assert two_rounds.advance() == {"series all"}
    assert two_rounds.positive_pools()["2"] == 16


def test_a_disk_that_fills_while_publishing_changes_nothing(two_rounds, monkeypatch):
    before, copy = two_rounds.published(), shutil.copyfile

    def copy_until_full(source, target):
        if source.name == "analysis.json":
            raise OSError(errno.ENOSPC, "No space left on device")
        return copy(source, target)

    two_rounds.deliver("2", positive=7)
    monkeypatch.setattr(shutil, "copyfile", copy_until_full)
    with pytest.raises(OSError, match="No space"):
        two_rounds.advance()
    assert two_rounds.published() == before


def test_turning_suppression_on_gives_the_reports_of_a_survey_that_always_had_it(two_rounds):
    def reports():
        return {k: v[0] for k, v in two_rounds.published().items() if k.startswith("reports/")}

    unsuppressed = reports()
    two_rounds.configure("report: {suppress_below: 5}")
    two_rounds.advance()
    suppressed = reports()
    assert suppressed["reports/2/prevalence.csv"] != unsuppressed["reports/2/prevalence.csv"]
    for name in ("reports", ".seropool"):
        shutil.rmtree(two_rounds.root / name)
    two_rounds.advance()
    assert reports() == suppressed


def test_suppression_warns_of_files_that_no_run_made(two_rounds):
    (two_rounds.folder.reports / "old.pdf").write_text("printed before suppression")
    two_rounds.configure("report: {suppress_below: 5}")
    two_rounds.advance()
    [warning] = two_rounds.run().stderr.splitlines()[:-1]
    assert "reports/old.pdf" in warning


def test_labels_stay_inside_their_folders(survey):
    labels = ["../a", "{x}", "$x$", "a'b", "index", "all", "<script>", "東京"]
    for number, label in enumerate(labels):
        survey.deliver(label, name=f"{number}.csv")
    survey.advance()
    assert set(survey.positive_pools()) == set(labels)
    pages = {path.stem for path in survey.folder.reports.glob("*.html")}
    assert pages == {"index", *map(round_slug, labels)}
    assert {path.name for path in survey.root.iterdir()} == {
        *("config", "data", "results", "reports", ".seropool")
    }


def test_the_saved_config_keeps_what_a_source_leaves_unset(tmp_path):
    sources = [{"files": "b/*", "sheet": "2"}]
    config = parse_config({"input": {"date_order": "dmy", "sources": sources}, "strata": ["no"]})
    (tmp_path / "saved.yaml").write_text(config_yaml(config))
    saved = load_config(tmp_path / "saved.yaml")
    assert saved.model_dump() == config.model_dump()
    assert saved.input.sources[0].model_fields_set == {"files", "sheet"}


def test_snakemakes_config_is_laid_over_the_file_key_by_key(survey):
    config = merged_config(survey.folder, {"assays": {"elisa": {"sensitivity": 0.8}}})
    elisa = config.assays["elisa"]
    assert (config.strata, elisa.sensitivity, elisa.specificity) == (["site"], 0.8, 0.99)


def test_the_table_of_all_rounds_keeps_a_fall_as_a_number(survey):
    survey.deliver("1", positive=9)
    survey.deliver("2", positive=1)
    survey.advance()
    assert pd.read_csv(survey.folder.results / "change.csv")["change"][0] < 0

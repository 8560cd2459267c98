"""The archive, the ledger and the database: what they keep, and what they survive."""

import json
import os
import shutil
import subprocess
import sys
from itertools import count

import pandas as pd
import pytest
from store.bench import is_current
from typer.testing import CliRunner

from seropool.cli import app
from seropool.errors import BusyError, IntegrityError, SeropoolError
from seropool.intake.delivery import read_delivery
from seropool.record import archive
from seropool.record.fingerprint import fingerprint, last_ingest
from seropool.record.history import verify_store, withdraw
from seropool.record.ledger import FORMAT
from seropool.store import rounds
from seropool.store.duckdb import database
from seropool.store.extract import export_record, recompute_round
from seropool.store.ingest import ingest, rebuild

HEAD = "round,site,pool_id,parent_id,pool_size,result | "


@pytest.fixture
def survey(bench):
    bench.configure(strata=["site"])
    bench.put("1.csv", HEAD + "1,North,A,,2,pos | ,,a,A,1,pos | 1,South,B,,5,invalid")
    bench.put("2.csv", HEAD + "2,NORTH,A,,3,neg")
    bench.ingest()
    return bench


def test_the_views(survey):
    query = survey.query
    assert query(
        "SELECT round, site, pool_number, result, file, line FROM used_rows ORDER BY 5, 6"
    ) == [
        ("1", "North", 1, "positive", "1.csv", 2),
        ("1", "North", 1, "positive", "1.csv", 3),
        ("2", "North", 1, "negative", "2.csv", 2),
    ]
    assert query("SELECT fate FROM delivered_rows WHERE pool_id = 'B'") == [("unusable result",)]
    assert query("SELECT site, pool_size, result, pools FROM patterns ORDER BY round") == [
        ("North", 2, "positive", 1),
        ("North", 3, "negative", 1),
    ]
    assert query("SELECT sum(rows) FROM account") == [(4,)]
    assert query("SELECT name, status FROM deliveries") == [("1.csv", "used"), ("2.csv", "used")]
    assert query("SELECT event, rounds FROM ledger") == [("received", ["1"]), ("received", ["2"])]


def test_unmapped_columns_reach_only_the_archive_which_others_cannot_read(bench):
    bench.put("a.csv", "patient,pool_size,result | Wilhelmina,5,0")
    bench.ingest()
    written = [p for p in bench.folder.root.rglob("*") if p.is_file() and "inbox" not in p.parts]
    [blob] = [path for path in written if b"Wilhelmina" in path.read_bytes()]
    assert blob.parent.name == "archive"
    assert not any(p.stat().st_mode & 0o007 for p in (blob, blob.parent, bench.folder.store))


def test_a_new_round_touches_no_other(survey, monkeypatch):
    before, work = last_ingest(survey.folder), []
    read, link = read_delivery, rounds.link_round
    monkeypatch.setattr(
        "seropool.store.cache.read_delivery", lambda *a, **k: work.append(a[1]) or read(*a, **k)
    )
    monkeypatch.setattr(rounds, "link_round", lambda *a: work.append(len(a[0])) or link(*a))
    survey.put("0.csv", HEAD + "3,north,A,,3,neg")
    assert survey.ingest().rounds[:2] == before.rounds
    assert work == ["0.csv", 1]


def test_a_change_to_the_reading_code_reads_everything_again(survey, monkeypatch):
    monkeypatch.setattr("seropool.record.fingerprint._code_hash", lambda: "another version")
    assert not is_current(survey.folder, survey.config)
    (survey.folder.store / "archive" / survey.quality("1").files[0].sha256).unlink()
    with pytest.raises(IntegrityError, match=r"1\.csv, is missing"):
        survey.ingest()


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s.put("2.csv", HEAD + "2,North,A,,3,pos"),
        lambda s: s.remove("2.csv"),
        lambda s: withdraw(s.folder, "2.csv", "wrong"),
        lambda s: s.configure(),
        lambda s: s.configure(strata=["site"], population="site,count | North,1 | South,2"),
        lambda s: (s.folder.store / "survey.duckdb").unlink(),
        lambda s: shutil.rmtree(s.folder.store / "exports"),
    ],
)
def test_the_fingerprint_changes_once_for_each_change(survey, change):
    before = fingerprint(survey.folder, survey.config)
    assert survey.ingest().fingerprint == before
    change(survey)
    due = fingerprint(survey.folder, survey.config)
    assert due != before
    assert survey.ingest().fingerprint == due == fingerprint(survey.folder, survey.config)


def test_the_fingerprint_needs_no_heavy_import(survey):
    script = (
        "import sys, pathlib; from seropool import config; from seropool.common import folder;"
        "from seropool.record.fingerprint import fingerprint, last_ingest;"
        "from seropool.record.history import history;"
        "f = folder.SurveyFolder(pathlib.Path(sys.argv[1]));"
        "assert fingerprint(f, config.load_config(f.config)) == last_ingest(f).fingerprint;"
        "assert history(f);"
        "assert not {'pandas', 'duckdb', 'numpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, survey.folder.root], check=True)


@pytest.mark.parametrize("content", [None, b"", b"not a database" * 1000, "half"])
def test_a_lost_or_damaged_database_loses_nothing(survey, content):
    survey.remove("1.csv")
    before, path = survey.ingest(), survey.folder.store / "survey.duckdb"
    if content is None:
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[:20_000] if content == "half" else content)
    assert survey.ingest().exports() == before.exports()
    assert survey.query("SELECT count(*) FROM used_rows") == [(3,)]


def test_an_analyst_who_holds_the_database_is_named(survey, monkeypatch):
    script = "import duckdb, sys; c = duckdb.connect(sys.argv[1], True); print(flush=True); input()"
    command = [sys.executable, "-c", script, survey.folder.store / "survey.duckdb"]
    monkeypatch.setattr(database, "SECONDS_FOR_DATABASE", 0.3)
    survey.put("3.csv", HEAD + "3,North,A,,3,neg")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as analyst:
        analyst.stdout.readline()
        for action in (ingest, rebuild):
            with pytest.raises(BusyError, match=f"PID {analyst.pid}"):
                action(survey.folder, survey.config)
        assert len(survey.events()) == 2
        monkeypatch.setattr(database, "SECONDS_FOR_DATABASE", 60)
        analyst.stdin.write(b"\n"), analyst.stdin.flush()
        assert len(survey.ingest().rounds) == 3


def test_a_second_writer_waits_and_then_says_so(survey, monkeypatch):
    monkeypatch.setattr(archive, "SECONDS_FOR_LOCK", 0.1)
    with archive.locked(survey.folder.store), pytest.raises(BusyError, match="Another seropool"):
        survey.ingest()


def test_an_export_is_kept_only_while_it_is_whole_and_its_round_is_the_same(survey):
    survey.put("1.csv", HEAD + "1,North,A,,4,pos"), survey.put("3.csv", HEAD + "3,West,A,,3,neg")
    before = {r.label: r.patterns for r in survey.ingest().rounds}
    damaged = survey.folder.root / before["1"].path
    content = damaged.read_bytes()
    damaged.write_bytes(content[:-9])
    survey.put("more.csv", HEAD + "3,West,B,,3,pos")
    after = {r.label: r.patterns for r in survey.ingest().rounds}
    assert after["1"] == before["1"] and damaged.read_bytes() == content
    assert after["3"] != before["3"]


def test_a_failure_at_any_write_is_made_good_by_the_next_run(survey, monkeypatch, tmp_path):
    survey.put("1.csv", HEAD + "1,North,A,,4,pos"), survey.put("3.csv", HEAD + "3,West,A,,3,neg")
    start = shutil.copytree(survey.folder.root, tmp_path / "start")
    wanted, events = [r.patterns for r in survey.ingest().rounds], survey.events()
    sync = os.fsync
    for failing in count():
        shutil.rmtree(survey.folder.root), shutil.copytree(start, survey.folder.root)
        calls = count()

        def fill_disk(descriptor, calls=calls, failing=failing):
            if next(calls) >= failing:
                raise OSError(28, "No space left on device")
            sync(descriptor)

        try:
            with monkeypatch.context() as patch:
                patch.setattr(os, "fsync", fill_disk)
                survey.ingest()
            break
        except OSError:
            assert verify_store(survey.folder) == []
            assert not is_current(survey.folder, survey.config)
        assert [r.patterns for r in survey.ingest().rounds] == wanted
        assert survey.events() == events
    assert failing > 8


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda lines: [lines[0].replace("1.csv", "9.csv"), lines[1]], "line 1, has been changed"),
        (lambda lines: lines[::-1], "line 1, does not follow"),
        (lambda lines: [lines[0], lines[1][:30]], "line 2, is not a ledger entry"),
        (lambda lines: lines[:1], "lost entries"),
        (lambda lines: [], "lost entries"),
    ],
)
def test_a_changed_ledger_is_found_and_stops_a_run(survey, edit, words):
    assert verify_store(survey.folder) == []
    path = survey.folder.store / "ledger.jsonl"
    path.write_text("".join(edit(path.read_text().splitlines(keepends=True))))
    assert words in verify_store(survey.folder)[0]
    with pytest.raises(IntegrityError, match=words):
        survey.ingest()


def test_a_changed_archive_is_found(survey):
    blob = survey.folder.store / "archive" / survey.quality("2").files[0].sha256
    blob.chmod(0o600), blob.write_text("pool_size,result\n")
    assert "2.csv, has been changed" in verify_store(survey.folder)[0]
    with pytest.raises(IntegrityError):
        rebuild(survey.folder, survey.config)
    assert survey.query("SELECT count(*) FROM used_rows") == [(3,)]


def test_a_newer_format_is_refused(survey):
    with (survey.folder.store / "ledger.jsonl").open("a") as ledger:
        ledger.write(json.dumps({"format": FORMAT + 1, "novelty": True}) + "\n")
    with pytest.raises(SeropoolError, match="Upgrade seropool"):
        survey.ingest()


def test_a_round_is_recomputed_elsewhere_from_its_own_files(survey, tmp_path):
    survey.put("retests.csv", "pool_id,parent_id,pool_size,result | b,Z,1,pos")
    (
        survey.put("3.csv", HEAD + "3,south,Z,,3,pos"),
        survey.put("3 copy.csv", HEAD + "3,south,Z,,3,pos"),
    )
    survey.ingest()
    for label, files in (("2", 1), ("3", 2)):
        export_record(survey.folder, label, record := tmp_path / label)
        blobs = list((record / "archive").iterdir())
        assert len(blobs) == files
        again = recompute_round(record, survey.config, None)
        pd.testing.assert_frame_equal(again.patterns, survey.patterns(label))
        assert again.account == survey.quality(label).account
    blobs[0].write_text("pool_size,result\n")
    with pytest.raises(IntegrityError, match="has been changed"):
        recompute_round(record, survey.config, None)


def test_the_commands(survey):
    def run(*arguments):
        result = CliRunner().invoke(app, [*arguments, "--dir", str(survey.folder.root)])
        assert result.exit_code == 0, result.output
        return result

    assert "2.csv is withdrawn" in run("withdraw", "2.csv", "--reason", "wrong plate").stderr
    assert "1 round(s) from 3 ledger entries" in run("rebuild").stderr
    assert survey.query("SELECT DISTINCT round FROM used_rows") == [("1",)]
    assert "wrong plate" in run("history").stdout.splitlines()[3]
    entries = json.loads(run("history", "2.csv", "--format", "json").stdout)
    assert [entry["event"] for entry in entries] == ["received", "withdrawn"]

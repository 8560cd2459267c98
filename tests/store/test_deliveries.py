"""What each thing that can happen in the inbox does to the store."""

import os

import pytest
from store.bench import expect, is_current, node, trees

from seropool.errors import ConfigError
from seropool.record.archive import Staging
from seropool.record.fingerprint import last_ingest
from seropool.record.history import history, withdraw
from seropool.store.resolve import InvalidData

HEAD = "pool_size,result | "
TWO, THREE = HEAD + "5,0 | 5,1", HEAD + "5,0 | 5,1 | 4,0"
LINKED = "pool_id,parent_id,pool_size,result | "
BY_FOLDER = {"from_path": "{round}/*.csv"}


def stored_files(bench):
    files = (path for path in bench.folder.store.rglob("*") if path.is_file())
    changing = ("survey.duckdb", "state.json", ".lock")
    return {path: path.read_bytes() for path in files if path.name not in changing}


def test_an_invalid_file_has_all_its_problems_listed_and_nothing_is_stored(bench):
    bench.put("good.csv", TWO)
    before, files = bench.ingest(), stored_files(bench)
    bench.put("bad.csv", LINKED + "A,,2.5,pos | B,,5,perhaps | c,Z,1,pos | D,,5,neg")
    bench.put("worse.csv", "nothing,useful | 1,2")
    with pytest.raises(InvalidData, match="line 4, column 'parent_id'"):
        bench.ingest()
    listed = bench.listed_problems()
    assert listed[["file", "line", "column", "value"]].to_numpy().tolist()[:3] == [
        ["bad.csv", "2", "pool_size", "2.5"],
        ["bad.csv", "3", "result", "perhaps"],
        ["bad.csv", "4", "parent_id", "Z"],
    ]
    assert "worse.csv" in set(listed["file"])
    assert stored_files(bench) == files
    assert last_ingest(bench.folder) == before
    assert bench.query("SELECT count(*) FROM internal.rows") == [(2,)]


def test_the_populations_problems_are_listed_with_those_of_lab_files(bench):
    bench.configure("skip_rows", strata=["site"], population="site,count | N,many")
    bench.put("a.csv", "site,pool_size,result | N,2.5,0")
    with pytest.raises(InvalidData):
        bench.ingest()
    assert set(bench.listed_problems()["file"]) == {"population.csv", "a.csv"}


def test_new_content_replaces_the_old_whatever_its_time(bench):
    first = bench.put("a.csv", TWO).read_bytes()
    bench.ingest()
    os.utime(bench.put("a.csv", THREE), (1, 1))
    bench.ingest()
    assert bench.pools() == 3
    [revision] = bench.quality().revisions
    assert revision.kind == "replaced"
    assert (bench.folder.store / "archive" / revision.previous_sha256).read_bytes() == first


def test_a_file_past_the_size_limit_is_refused_unread(bench):
    os.truncate(bench.put("a.csv", TWO), 10**12)
    with pytest.raises(InvalidData, match="larger than the limit"):
        bench.ingest()


def test_a_copy_counts_once_unless_its_path_gives_another_round(bench):
    bench.configure(input=BY_FOLDER)
    for name in ("1/a.csv", "1/b.csv", "2/a.csv"):
        bench.put(name, TWO)
    bench.ingest()
    assert (bench.pools("1"), bench.pools("2")) == (2, 2)
    assert bench.quality("1").account.excluded == {"duplicate file": 2}
    assert "same bytes as 1/a.csv" in bench.quality("1").notes[0]
    assert "both count" in bench.quality("2").notes[0]


def test_a_removed_file_stays_and_is_noted(bench):
    bench.put("a.csv", TWO)
    bench.ingest()
    bench.remove("a.csv")
    bench.ingest()
    assert (bench.pools(), bench.quality().files[0].removed) == (2, True)
    assert "Removed from the inbox" in bench.quality().notes[0]
    bench.put("a.csv", TWO)
    bench.ingest()
    assert (bench.pools(), bench.quality().notes) == (2, [])
    assert [event for event, _ in bench.events()] == ["received", "removed", "returned"]


def test_a_renamed_file_is_replaced_and_withdrawn_under_its_new_name(bench):
    bench.put("a.csv", TWO)
    bench.ingest()
    bench.rename("a.csv", "b.csv")
    bench.ingest()
    assert (bench.pools(), bench.quality().account.rows_read) == (2, 2)
    bench.put("b.csv", THREE)
    bench.ingest()
    assert bench.pools() == 3
    withdraw(bench.folder, "b.csv", "wrong survey")
    assert bench.ingest().rounds == []


def test_a_copy_of_a_replaced_file_goes_on_counting_with_a_warning(bench):
    bench.put("a.csv", TWO), bench.put("b.csv", TWO)
    bench.ingest()
    bench.put("a.csv", THREE)
    assert "b.csv has the bytes that a.csv had" in bench.ingest().warnings[0]
    assert bench.pools() == 5
    withdraw(bench.folder, "b.csv", "only a copy")
    bench.ingest()
    assert bench.pools() == 3


def test_withdrawn_data_do_not_return_by_staying_in_the_inbox_or_under_another_name(bench):
    bench.put("a.csv", TWO), bench.put("other.csv", THREE)
    bench.ingest()
    withdraw(bench.folder, bench.folder.inbox / "a.csv", "contaminated")
    bench.put("again.csv", TWO)
    assert len(bench.ingest().warnings) == 2
    assert bench.pools() == 3
    assert [(r.kind, r.reason) for r in bench.quality().revisions] == [
        ("withdrawn", "contaminated")
    ]
    withdraw(bench.folder, "again.csv", "it was clean", undo=True)
    bench.ingest()
    assert bench.pools() == 5


def test_new_content_under_a_withdrawn_name_counts(bench):
    bench.put("a.csv", TWO)
    bench.ingest()
    withdraw(bench.folder, "data/inbox/a.csv", "wrong")
    bench.put("a.csv", THREE)
    bench.ingest()
    assert bench.pools() == 3


def test_a_misfiled_delivery_can_be_moved_and_its_old_name_withdrawn(bench):
    bench.configure(input=BY_FOLDER)
    bench.put("1/a.csv", TWO)
    bench.ingest()
    bench.rename("1/a.csv", "2/a.csv")
    assert "withdraw" in bench.ingest().warnings[0]
    withdraw(bench.folder, "1/a.csv", "misfiled")
    assert [round.label for round in bench.ingest().rounds] == ["2"]


@pytest.mark.parametrize(
    ("name", "reason", "undo", "words"),
    [
        ("a.cvs", "x", False, "Did you mean lab/a.csv"),
        ("new.csv", "x", False, "never stored"),
        ("lab/a.csv", " ", False, "Give a reason"),
        ("lab/a.csv", "x", True, "is not withdrawn"),
    ],
)
def test_a_mistaken_withdrawal_is_explained(bench, name, reason, undo, words):
    bench.put("lab/a.csv", TWO)
    bench.ingest()
    bench.put("new.csv", THREE)
    with pytest.raises(ConfigError, match=words):
        withdraw(bench.folder, name.replace("a.cvs", "lab/a.cvs"), reason, undo)
    assert len(bench.events()) == 1


def test_a_retest_arrives_later_and_without_a_round(bench):
    bench.put("pools.csv", "round," + LINKED + "1,A,,2,pos | 2,B,,2,pos")
    first = bench.ingest()
    bench.put("retests.csv", LINKED + "a,A,1,pos")
    second = bench.ingest()
    assert trees(bench.patterns("1")) == expect(node(2, 1, node(1, 1)))
    assert first.rounds[1] == second.rounds[1]
    assert history(bench.folder)[-1].rounds == ["1"]


def test_skip_file_keeps_the_earlier_version_and_tries_a_skipped_file_again(bench):
    bench.configure("skip_file")
    bench.put("a.csv", LINKED + "A,,2,pos")
    bench.ingest()
    bench.put("a.csv", LINKED + "A,,2.5,pos")
    bench.put("b.csv", LINKED + "a,A,1,pos"), bench.put("c.csv", LINKED + "z,Z,1,neg")
    assert bench.ingest().warnings == [
        "a.csv has problems and was skipped. Its earlier version still counts.",
        "c.csv was skipped, and may hold rows of this round.",
    ]
    assert trees(bench.patterns()) == expect(node(2, 1, node(1, 1)))
    assert bench.events() == [("received", "a.csv"), ("received", "b.csv")]
    assert is_current(bench.folder, bench.config)
    bench.put("d.csv", LINKED + "Z,,3,pos")
    bench.ingest()
    assert trees(bench.patterns()) == expect(node(2, 1, node(1, 1)), node(3, 1, node(1, 0)))


def test_skip_rows_keeps_the_earlier_version_of_a_file_that_cannot_be_read(bench):
    bench.configure("skip_rows")
    bench.put("a.csv", TWO)
    bench.ingest()
    bench.put("a.csv", "garbage")
    assert bench.ingest().problems
    assert bench.pools() == 2
    assert "a.csv was skipped" in bench.quality().warnings[0]


def test_a_change_of_settings_reads_the_archive_again(bench):
    bench.configure(input={"results": {"negative": "weakish"}})
    bench.put("a.csv", HEAD + "5,weakish")
    bench.ingest()
    bench.remove("a.csv")
    bench.configure(input={"results": {"positive": "weakish"}})
    bench.ingest()
    assert trees(bench.patterns()) == expect(node(5, 1))
    bench.configure()
    with pytest.raises(InvalidData, match="seropool withdraw"):
        bench.ingest()
    assert bench.query("SELECT result FROM used_rows") == [("positive",)]


def test_other_files_are_reported_and_hidden_ones_are_not(bench):
    for name in ("a.csv", "notes.pdf", "~$a.xlsx", ".hidden.csv", ".sync/b.csv"):
        bench.put(name, TWO if name == "a.csv" else THREE)
    bench.ingest()
    assert bench.pools() == 2
    assert bench.listed_problems()[["file", "action"]].to_numpy().tolist() == [
        ["notes.pdf", "ignored"]
    ]


def test_a_broken_link_is_not_passed_over(bench):
    (bench.folder.inbox / "a.csv").symlink_to("unmounted/a.csv")
    with pytest.raises(InvalidData, match="cannot be opened"):
        bench.ingest()


@pytest.mark.parametrize("step", ["add", "path"])
def test_a_file_that_changes_while_read_is_left_for_the_next_run(bench, monkeypatch, step):
    bench.put("a.csv", TWO), bench.put("growing.csv", HEAD + "5,0 | 5,po")
    original = getattr(Staging, step)

    def while_the_lab_writes(*arguments):
        bench.put("growing.csv", HEAD + "5,0 | 5,positive | 5,0")
        return original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Staging, step, while_the_lab_writes)
        assert "changed while it was being read" in bench.ingest().warnings[0]
    assert (bench.pools(), bench.events()) == (2, [("received", "a.csv")])
    assert not is_current(bench.folder, bench.config)
    bench.ingest()
    assert bench.pools() == 5


def test_awkward_names_stay_text(bench):
    bench.configure(strata=['a"b', "file"])
    bench.put("it's {x} =1.csv", 'round,"a""b",file,pool_size,result | ../1\',x\'),y,5,0')
    (bench.folder.inbox / "loop").symlink_to(bench.folder.inbox)
    (bench.folder.inbox / os.fsdecode(b"caf\xe9.pdf")).touch()
    bench.ingest()
    found = bench.query('SELECT round, "a""b", stratum_file, file FROM used_rows')
    assert found == [("../1'", "x')", "y", "it's {x} =1.csv")]

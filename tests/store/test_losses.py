"""A replacement that loses results is held or warned of, until they return or it is accepted."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

import seropool
from seropool.common.folder import SurveyFolder
from seropool.errors import ConfigError, DataError, IntegrityError
from seropool.record.acceptance import accept
from seropool.record.fingerprint import read_state
from seropool.record.history import history, verify_store, withdraw
from seropool.store.ingest import ingest, rebuild

FIXTURES = Path(__file__).parents[1] / "fixtures"
COUNTS = "site,pool_size,pools,positive_pools | "


def pools(numbers, positive=(), round="1", id="P{}"):
    rows = [f"{round},{id.format(n)},5,{int(n in positive)}" for n in numbers]
    return " | ".join(["round,pool_id,pool_size,result", *rows])


def replace(bench, old, new):
    bench.put("a.csv", old)
    bench.ingest()
    bench.put("a.csv", new)
    return bench.ingest()


def register(bench, label):
    bench.folder.releases.mkdir(exist_ok=True)
    (bench.folder.releases / "SHA256SUMS").write_text(
        f"{'0' * 64}  {label}-release-1-restricted.zip\n"
    )


@pytest.mark.parametrize(
    "new", [pools(range(20, 40)), pools(range(20), round="2"), pools(range(9)), pools([])]
)
def test_losing_most_rows_is_held_until_accepted(bench, new):
    with pytest.raises(DataError, match=r"(?s)a.csv is held.*same_name: add.*seropool accept lost"):
        replace(bench, pools(range(20)), new)
    assert (bench.events(), bench.pools("1")) == ([("received", "a.csv")], 20)
    [held] = bench.accept_all()
    ingested = bench.ingest()
    assert [(w.id, w.accepted.reason) for w in ingested.data_warnings if w.accepted] == [
        (held.id, "a test")
    ]
    assert [event for event, _ in bench.events()] == ["received", "accepted", "replaced"]
    assert verify_store(bench.folder) == []


def test_an_acceptance_lets_only_that_version_through(bench):
    with pytest.raises(DataError):
        replace(bench, pools(range(20)), pools(range(20, 40)))
    bench.accept_all()
    bench.put("a.csv", pools(range(40, 60)))
    with pytest.raises(DataError, match="is held"):
        bench.ingest()


def test_same_name_add_keeps_every_version(bench):
    with pytest.raises(DataError):
        replace(bench, pools(range(20)), pools(range(20, 40)))
    bench.configure(input={"same_name": "add", "from_path": "{lab}.csv"})
    assert not bench.ingest().warnings
    bench.put("a.csv", pools(range(35, 50)))
    ingested = bench.ingest()
    assert (bench.pools("1"), bench.quality("1").labs) == (50, ["a"])
    assert [name for _, name in bench.events()] == ["a.csv", "a.csv#2", "a.csv#3"]
    assert bench.ingest().exports() == ingested.exports()
    assert rebuild(bench.folder, bench.config).exports() == ingested.exports()
    withdraw(bench.folder, "a.csv#2", "contaminated")
    assert (bench.ingest().warnings, bench.pools("1")) == ([], 35)
    bench.remove("a.csv")
    bench.ingest()
    assert (bench.events()[-1], bench.pools("1")) == (("removed", "a.csv#3"), 35)


def test_a_smaller_loss_stays_open_under_one_id_until_the_rows_are_back(bench):
    [warning] = replace(bench, pools(range(20)), pools(range(3, 30))).data_warnings
    assert "lacks 3 of the 20 earlier" in warning.text
    bench.put("b.csv", pools(range(50, 60)))
    bench.put("a.csv", pools(range(3, 35)))
    assert bench.ingest().data_warnings == [warning]
    assert rebuild(bench.folder, bench.config).data_warnings == [warning]
    assert bench.quality("1").warnings == [warning.text]
    bench.put("c.csv", pools(range(3)))
    assert bench.ingest().data_warnings == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (pools(range(20)), pools(reversed(range(30))), None),
        (pools(range(20), [1, 2]), pools(range(20), [1]), None),
        (pools(range(20), [1, 2, 3]), pools(range(20), [7, 8]), "changes 5 of the 20"),
        (pools(range(20), [1, 2, 3], id=""), pools(range(20), [7], id=""), "changes 2 of the 20"),
        (pools(range(20), [1], id=""), pools(range(30), [1, 25], id=""), None),
        (COUNTS + "N,5,40,3", COUNTS + "N,5,60,4", None),
        (COUNTS + "N,5,40,3", COUNTS + "N,5,30,3", "lacks 10 of the 40"),
        (
            "pool_id,pool_size,result | A,5,pending | B,5,0",
            "pool_id,pool_size,result | B,5,0",
            None,
        ),
    ],
)
def test_which_replacements_warn(bench, old, new, words):
    assert [words in text for text in replace(bench, old, new).warnings] == [True] * bool(words)


def test_rows_that_move_to_another_file_or_were_withdrawn_are_no_loss(bench):
    bench.put("a.csv", pools(range(20)))
    bench.ingest()
    bench.put("old.csv", pools(reversed(range(20))))
    bench.put("a.csv", pools(range(20, 40)))
    assert not bench.ingest().warnings
    withdraw(bench.folder, "a.csv", "another survey's")
    bench.put("a.csv", pools(range(40, 45)))
    assert (bench.ingest().warnings, bench.pools("1")) == ([], 25)


def test_emptying_a_released_round_is_held_however_small_it_is(bench):
    second = pools(range(20), round="2")
    bench.put("a.csv", second + " | 1,X,5,0")
    bench.ingest()
    register(bench, "1")
    bench.put("a.csv", second)
    with pytest.raises(DataError, match="Released round 1 would have no results"):
        bench.ingest()
    bench.accept_all()
    assert not bench.ingest().warnings


def test_a_setting_that_empties_a_released_round_warns(bench):
    bench.put("a.csv", pools(range(20), round="2") + " | 1,X,5,0")
    bench.ingest()
    register(bench, "1")
    bench.configure(input={"keep": {"round": "2"}})
    assert [w.code for w in bench.ingest().data_warnings] == ["released-round-gone"]


def test_accepting_needs_open_ids_and_a_reason_and_is_all_or_nothing(bench):
    [warning] = replace(bench, pools(range(20)), pools(range(1, 20))).data_warnings
    for ids, reason, words in (
        ([warning.id, warning.id[:-1]], "why", f"Did you mean {warning.id}"),
        ([warning.id], " ", "Give a reason"),
        ([], "why", "Name a warning"),
    ):
        with pytest.raises(ConfigError, match=words):
            accept(bench.folder, ids, reason)
    assert len(history(bench.folder)) == 2
    assert seropool.accept_warnings(bench.folder.root, warning.id, "why")["id"][0] == warning.id
    assert read_state(bench.folder.store).open_warnings() == []
    with pytest.raises(ConfigError, match="accepted already"):
        accept(bench.folder, [warning.id], "again")
    bench.ingest()
    assert (bench.quality("1").warnings, bench.quality("1").ledger.entry) == ([], 3)


def test_a_format_1_ledger_carries_on_with_its_lines_unchanged(tmp_path):
    zipfile.ZipFile(FIXTURES / "format-1" / "store.zip").extractall(tmp_path)
    folder = SurveyFolder(tmp_path)
    folder.inbox.mkdir()
    path = folder.store / "ledger.jsonl"
    before = path.read_bytes()
    (folder.inbox / "notes.pdf").write_text("no table")
    [warning] = ingest(folder, seropool.load_config(folder.config)).data_warnings
    accept(folder, [warning.id], "a covering letter")
    assert path.read_bytes().startswith(before) and verify_store(folder) == []
    assert (history(folder)[0].format, history(folder)[-1].format) == (1, 2)

    first, *rest = path.read_text().splitlines()
    path.write_text("\n".join([json.dumps(json.loads(first) | {"lost": 5}), *rest]))
    assert "line 1" in verify_store(folder)[0]


@pytest.mark.parametrize("store", ["missing", "another", "missing, and so is the bundle"])
def test_a_store_that_releases_do_not_know_is_refused(bench, store):
    bench.put("a.csv", pools(range(20)))
    if store == "another":
        bench.ingest()
    register(bench, "1")
    if "bundle" not in store:
        bundle = bench.folder.releases / "1-release-1-restricted.zip"
        shutil.copy(FIXTURES / "format-1" / "restricted.zip", bundle)
    for action in (bench.ingest, lambda: seropool.make_release(bench.folder.root, "1")):
        with pytest.raises(IntegrityError, match="is not the ledger that releases/1-release-1"):
            action()

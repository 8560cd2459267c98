"""Random sequences of what labs and operators do.

`Deliveries`: the store equals a rebuild, and a model of its rules that is plain to read.
`Mishaps`: the counts equal the truth, or a warning is open, or the run stopped.
SEROPOOL_SEQUENCES=500 makes the long run.
"""

import io
import json
import os
import random
import shutil
import tempfile
from collections import Counter
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pyarrow.parquet as pq
import pytest
import xlsxwriter
from hypothesis import event, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from store.bench import Bench

from seropool.errors import DataError
from seropool.pipeline.erase import erase
from seropool.record.acceptance import accept
from seropool.record.fingerprint import read_state
from seropool.record.history import withdraw
from seropool.store.cache import MemoryCache
from seropool.store.ingest import rebuild
from seropool.store.resolve import InvalidData


class Row(NamedTuple):
    round: str
    pool_id: str
    pool_size: int
    result: str
    status: str = ""


NAMES = st.sampled_from("abcde").map("{}.csv".format)
PICK = st.integers(0, 99)
VIEWS = ("delivered_rows", "patterns", "account", "deliveries", "ledger")


@st.composite
def contents(draw):
    """Rows mostly agree about an id, as cumulative exports do; some have none, some conflict."""
    rows = []
    keys = st.tuples(st.sampled_from("12"), st.integers(0, 5))
    for round, number in draw(st.lists(keys, min_size=1, max_size=4, unique=True)):
        result = draw(st.sampled_from([("neg", "pos")[number % 2]] * 12 + ["pending", "pos"]))
        rows.append(Row(round, f"P{number}" if number > 1 else "", number + 1, result))
    return tuple(rows)


def counted(bench, ingested):
    """Pools by round, size and result."""
    found = Counter()
    for round in ingested.rounds:
        table = pq.read_table(bench.folder.root / round.patterns.path).to_pydict()
        for tree, pools in zip(map(json.loads, table["tree"]), table["pools"], strict=True):
            found[round.label, tree[0], tree[2]] += pools
    return found


class Conflict(Exception):
    pass


class Model:
    """Files by name, oldest first; each is (rows, when it arrived, when its name first did)."""

    def __init__(self, files=(), present=(), withdrawn=()):
        self.files, self.present, self.withdrawn = dict(files), set(present), set(withdrawn)

    def after(self, inbox, now):
        model = Model(self.files, inbox, self.withdrawn)
        for name, rows in sorted(inbox.items()):
            if name not in self.files or self.files[name][0] != rows:
                since = model.files.pop(name, (0, 0, now))[2]
                model.files[name] = rows, now, since
        return model

    def counts(self):
        pools, by_id, seen = Counter(), {}, set(self.withdrawn)
        for rows, arrived, since in self.files.values():
            for row in rows if rows not in seen else ():
                key = (row.round, row.pool_id or object())
                by_id.setdefault(key, []).append((row, arrived, since))
            seen.add(rows)
        for versions in by_id.values():
            if (result := self.result_of(versions)) is not None:
                pools[versions[0][0].round, versions[0][0].pool_size, result] += 1
        return pools

    @staticmethod
    def result_of(versions):
        corrections = [i for i, (row, *_) in enumerate(versions) if row.status]
        if corrections:
            correction, arrived, _ = versions[corrections[-1]]
            old = {row.result for row, *_ in versions[: corrections[-1]]}
            later = versions[corrections[-1] :]
            versions = [v for v in later if v[2] > arrived and v[0].result not in old]
            versions.append((correction,))
        results = {row.result for row, *_ in versions} - {"pending"}
        if len(results) > 1:
            raise Conflict
        return int(results == {"pos"}) if results else None


class Deliveries(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.bench, self.model, self.inbox, self.now = Bench(self.root / "a"), Model(), {}, 0

    def teardown(self):
        shutil.rmtree(self.root)

    def put(self, name, rows):
        self.inbox[name] = rows
        self.bench.put(name, "\n".join(",".join(map(str, row)) for row in [Row._fields, *rows]))

    def take(self, name):
        del self.inbox[name]
        self.bench.remove(name)

    def pick(self, names, number):
        return sorted(names)[number % len(names)]

    @initialize(rows=contents())
    def begin(self, rows):
        self.deliver_or_replace("c.csv", rows, None)

    @rule(name=NAMES, rows=contents(), second=st.none() | st.tuples(NAMES, contents()))
    def deliver_or_replace(self, name, rows, second):
        self.run({name: rows} | dict([second] if second else []))

    @rule(name=NAMES, number=PICK)
    def duplicate(self, name, number):
        self.run({name: self.model.files[self.pick(self.model.files, number)][0]})

    @rule(name=NAMES, number=PICK, result=st.sampled_from(["pos", "neg"]))
    def correct(self, name, number, result):
        rows = self.model.files[self.pick(self.model.files, number)][0]
        self.run({name: (rows[0]._replace(result=result, status="corrected"),)})

    @precondition(lambda self: self.inbox)
    @rule(number=PICK)
    def remove(self, number):
        self.take(self.pick(self.inbox, number))
        self.run({})

    @precondition(lambda self: self.inbox)
    @rule(number=PICK)
    def rename(self, number):
        old, new = self.pick(self.inbox, number), f"renamed{self.now}.csv"
        self.put(new, self.inbox[old])
        self.take(old)
        self.model.files = {new if n == old else n: file for n, file in self.model.files.items()}
        self.run({})

    @rule(number=PICK)
    def withdraw(self, number):
        name = self.pick(self.model.files, number)
        if (rows := self.model.files[name][0]) not in self.model.withdrawn:
            withdraw(self.bench.folder, name, "a test")
            self.model.withdrawn.add(rows)
            try:
                self.model.counts()
            except Conflict:  # it held the correction that settled two other files
                with pytest.raises(InvalidData):
                    self.bench.ingest()
                withdraw(self.bench.folder, name, "a test", undo=True)
                self.model.withdrawn.remove(rows)
            self.run({})

    def run(self, arriving):
        before = dict(self.inbox)
        for name, rows in arriving.items():
            self.put(name, rows)
        self.now += 1
        try:
            model = self.model.after(self.inbox, self.now)
            model.counts()
            self.model = model
        except Conflict:
            with pytest.raises(InvalidData):
                self.bench.ingest()
            for name in arriving:
                self.put(name, before[name]) if name in before else self.take(name)
        try:
            ingested = self.bench.ingest()
        except DataError as error:
            assert "is held" in str(error)
            self.bench.accept_all()
            ingested = self.bench.ingest()
        self.check(ingested)

    def check(self, ingested):
        assert counted(self.bench, ingested) == self.model.counts()

        rebuilt = Bench(self.root / "b")
        shutil.copytree(self.bench.folder.store / "archive", rebuilt.folder.store / "archive")
        shutil.copy(self.bench.folder.store / "ledger.jsonl", rebuilt.folder.store)
        assert rebuild(rebuilt.folder, rebuilt.config).exports() == ingested.exports()
        everything = " UNION ALL ".join(f"SELECT v::TEXT FROM {view} v" for view in VIEWS)
        assert sorted(rebuilt.query(everything)) == sorted(self.bench.query(everything))
        shutil.rmtree(rebuilt.folder.root)


Deliveries.TestCase.settings = settings(max_examples=5, stateful_step_count=10)
TestDeliveries = Deliveries.TestCase


class Pool(NamedTuple):
    """A test that was really made."""

    number: int
    round: str
    day: date
    positive: int


@dataclass(frozen=True, eq=False)
class Export:
    """Some tests, as a lab saves them. Two are equal if their bytes are."""

    pools: tuple[Pool, ...]
    spelling: str
    """Of the ids; empty for a file that has none."""
    form: str

    def __eq__(self, other):
        return self.content == other.content

    def __hash__(self):
        return hash(self.content)

    @cached_property
    def content(self):
        rows = [["pool_id", "round", "date", "pool_size", "result"]]
        for number, round, day, positive in self.pools:
            rows.append([self.spelling.format(number), round, str(day), "5", str(positive)])
        rows = [row[not self.spelling :] for row in rows]
        if self.form != "workbook":
            return "".join(self.form.join(row) + "\n" for row in rows).encode()
        with xlsxwriter.Workbook(stream := io.BytesIO(), {"in_memory": True}) as book:
            book.set_properties({"created": datetime(2024, 1, 1)})
            sheet = book.add_worksheet()
            for line, row in enumerate(rows):
                sheet.write_row(line, 0, row)
        return stream.getvalue()


SPELLINGS = st.sampled_from(["P{:04}", "P{}", "p-{:04}", ""])
FORMS = st.sampled_from([",", ";", "workbook"])
BATCHES = st.tuples(st.sampled_from("12"), st.lists(st.integers(0, 1), min_size=1, max_size=6))
DOUBLING = {"ids-alike", "same-rows", "old-copy", "same-bytes"}


class WithoutDatabase(ExitStack):
    """Has ingest keep its cache in memory and skip the tables' contracts: most of its time.

    `Deliveries` covers both.
    """

    def __init__(self):
        super().__init__()
        self.forget()
        for target, stand_in in {
            "store.ingest.open_database": lambda path: nullcontext(mock.Mock()),
            "store.ingest.DuckDBCache": self.opened,
            "store.ingest.drop_other_schemas": lambda *_: None,
            "store.ingest.create_views": lambda *_: None,
            "store.exports.validate_patterns": lambda *_: None,
            "intake.assemble.validate_rows": lambda *_: None,
        }.items():
            self.enter_context(mock.patch(f"seropool.{target}", stand_in))

    def forget(self):
        self.cache = MemoryCache(lambda version: self.read(version))
        self.cache.start_again = self.cache.forget_unused = lambda *_: None

    def opened(self, connection, config, key, read, *_):
        self.read = read
        return self.cache


class Mishaps(RuleBasedStateMachine):
    """The truth is each test that was ever stored, once, unless the operator has let it go.

    Only a warning of the right kind excuses a difference. Each batch has a date and each copy is
    named as one, since without either a file that lacks ids cannot be told from new results.
    """

    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.bench, self.serial = Bench(self.root), 0
        self.quick = WithoutDatabase()
        self.versions = {}
        """Each name's stored exports, the current one last."""
        self.withdrawn, self.erased, self.truth = set(), set(), set()
        self.distinct = set()
        """Pairs of names whose doubling was accepted."""

    def teardown(self):
        self.quick.close()
        shutil.rmtree(self.root)

    def next(self):
        self.serial += 1
        return self.serial

    def tested(self, batch):
        round, results = batch
        day = date(2020, 6 * int(round), 1) + timedelta(self.next())
        return tuple(Pool(self.next(), round, day, result) for result in results)

    def pick(self, number):
        name = sorted(self.versions)[number % len(self.versions)]
        return name, self.versions[name][-1]

    def copy_of(self, name):
        return f"{name.removesuffix('.csv').split(' ')[0]} ({self.next()}).csv"

    def counting(self):
        current = {name: exports[-1] for name, exports in self.versions.items()}
        return {
            n: set(e.pools) for n, e in current.items() if e not in self.withdrawn | self.erased
        }

    def held_pools(self):
        return set().union(*self.counting().values())

    @initialize(batch=BATCHES, spelling=SPELLINGS)
    def begin(self, batch, spelling):
        self.deliver(batch, spelling)

    @rule(batch=BATCHES, spelling=SPELLINGS)
    def deliver(self, batch, spelling):
        self.send(f"lab{self.next()}.csv", Export(self.tested(batch), spelling, ","))

    @rule(number=PICK, batch=BATCHES, dropped=st.sampled_from([99, 1, 0]), anew=st.booleans())
    def overwrite(self, number, batch, dropped, anew):
        """With only the new week, with a window that moves on, or with all results so far."""
        name, old = self.pick(number)
        new = replace(old, pools=old.pools[dropped:] + self.tested(batch))
        self.send(self.copy_of(name) if anew else name, new)

    @rule(number=PICK, form=FORMS, order=st.integers(0, 2), anew=st.booleans())
    def resave(self, number, form, order, anew):
        name, old = self.pick(number)
        pools = random.Random(order).sample(old.pools, len(old.pools)) if order else old.pools
        self.send(self.copy_of(name) if anew else name, Export(tuple(pools), old.spelling, form))

    @rule(number=PICK, spelling=SPELLINGS, anew=st.booleans())
    def respell(self, number, spelling, anew):
        name, old = self.pick(number)
        self.send(self.copy_of(name) if anew else name, replace(old, spelling=spelling))

    @precondition(lambda self: read_state(self.bench.folder.store).open_warnings())
    @rule()
    def accept(self):
        codes = {warning.code for warning in self.bench.accept_all()}
        if "lost-results" in codes:
            self.truth = self.held_pools()
        if codes & DOUBLING:
            files = self.counting()
            self.distinct |= {
                p for p in combinations(sorted(files), 2) if files[p[0]] & files[p[1]]
            }
        self.check(self.bench.ingest())

    @precondition(lambda self: self.counting())
    @rule(number=PICK, for_good=st.booleans())
    def withdraw_or_erase(self, number, for_good):
        name = sorted(self.counting())[number % len(self.counting())]
        gone = set(self.versions[name][0 if for_good else -1 :])
        if for_good:
            erase(self.bench.folder, name, "a test", False)
            self.quick.forget()
            archive = {path.read_bytes() for path in self.root.glob("data/store/archive/*")}
            assert not archive & {export.content for export in gone}
        else:
            withdraw(self.bench.folder, name, "a test")
        (self.erased if for_good else self.withdrawn).update(gone)
        alike = [e for exports in self.versions.values() for e in exports if e in gone]
        self.truth -= {pool for export in alike for pool in export.pools} - self.held_pools()
        self.check(self.bench.ingest())

    def send(self, name, export):
        if export in self.erased | self.withdrawn:
            return
        (self.bench.folder.inbox / name).write_bytes(export.content)
        before = self.bench.events()
        self.versions.setdefault(name, []).append(export)
        try:
            ingested = self.bench.ingest()
        except DataError as error:
            event("the run stopped")
            assert "is held" in str(error)
            assert self.bench.events() == before
            held = read_state(self.bench.folder.store).held
            accept(self.bench.folder, [warning.id for warning in held], "a test")
            self.truth -= set(self.versions[name][-2].pools) - self.held_pools()
            ingested = self.bench.ingest()
        self.truth |= set(export.pools)
        self.check(ingested)

    def check(self, ingested):
        def tally(pools):
            return Counter((pool.round, 5, pool.positive) for pool in pools)

        found, truth, files = counted(self.bench, ingested), tally(self.truth), self.counting()
        codes = {warning.code for warning in ingested.data_warnings if not warning.accepted}
        accepted = [files.get(a, set()) & files.get(b, set()) for a, b in self.distinct]
        allowed = truth + tally(pool for shared in accepted for pool in shared)
        if truth - found:
            event("results are missing")
            assert "lost-results" in codes
        if found - allowed:
            event("results count twice")
            assert codes & DOUBLING
        if found == truth:
            event("the counts are true")


SEQUENCES = int(os.environ.get("SEROPOOL_SEQUENCES", "8"))
Mishaps.TestCase.settings = settings(max_examples=SEQUENCES, stateful_step_count=8)
TestMishaps = Mishaps.TestCase

"""After any sequence of events, the store equals a rebuild and a model that is plain to read."""

import json
import shutil
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from store.bench import Bench

from seropool.errors import DataError
from seropool.record.history import withdraw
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
        found = Counter()
        for round in ingested.rounds:
            table = self.bench.patterns(round.label)
            for tree, pools in zip(map(json.loads, table["tree"]), table["pools"], strict=True):
                found[round.label, tree[0], tree[2]] += pools
        assert found == self.model.counts()

        rebuilt = Bench(self.root / "b")
        shutil.copytree(self.bench.folder.store / "archive", rebuilt.folder.store / "archive")
        shutil.copy(self.bench.folder.store / "ledger.jsonl", rebuilt.folder.store)
        assert rebuild(rebuilt.folder, rebuilt.config).exports() == ingested.exports()
        everything = " UNION ALL ".join(f"SELECT v::TEXT FROM {view} v" for view in VIEWS)
        assert sorted(rebuilt.query(everything)) == sorted(self.bench.query(everything))
        shutil.rmtree(rebuilt.folder.root)


Deliveries.TestCase.settings = settings(max_examples=5, stateful_step_count=10)
TestDeliveries = Deliveries.TestCase

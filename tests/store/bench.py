"""What the store's tests share: small surveys written as text, and ways to look at the result."""

import json
import textwrap
from collections import Counter

import duckdb
import pandas as pd

from seropool.common.folder import SurveyFolder
from seropool.config import parse_config
from seropool.record.acceptance import accept
from seropool.record.fingerprint import fingerprint, last_ingest, read_state
from seropool.record.history import history
from seropool.results.quality import RoundQuality
from seropool.store.in_memory import load_files
from seropool.store.ingest import ingest
from seropool.store.resolve import InvalidData


def node(size, result, *children, assay="", members=()):
    """A tree as the pattern table writes it. A child is a node, or (times, node)."""
    pairs = [child if isinstance(child, tuple) else (1, child) for child in children]
    pairs = sorted(([times, child] for times, child in pairs), key=lambda pair: text(pair[1]))
    return [size, assay, result, pairs, [[[label], count] for label, count in members]]


def text(tree):
    return json.dumps(tree, separators=(",", ":"), ensure_ascii=False)


def trees(patterns):
    counts = Counter()
    for tree, pools in zip(patterns["tree"], patterns["pools"], strict=True):
        counts[tree] += pools
    return dict(counts)


def expect(*pools):
    """Each is a node, or (times, node)."""
    pairs = [pool if isinstance(pool, tuple) else (1, pool) for pool in pools]
    return {text(tree): times for times, tree in pairs}


def is_current(folder, config):
    """There is nothing new to ingest."""
    last = last_ingest(folder)
    return last is not None and fingerprint(folder, config) == last.fingerprint


class Bench:
    """A survey folder."""

    def __init__(self, root):
        self.folder = SurveyFolder(root)
        self.folder.inbox.mkdir(parents=True)
        self.configure()

    def configure(self, on_invalid="stop", population=None, **settings):
        settings["input"] = settings.get("input", {}) | {"on_invalid": on_invalid}
        if population:
            (self.folder.root / "population.csv").write_text(_tidy(population), encoding="utf-8")
            settings["population"] = {"file": "population.csv"}
        self.config = parse_config(settings)
        self.folder.config.parent.mkdir(exist_ok=True)
        self.folder.config.write_text(json.dumps(settings))

    def put(self, name, content):
        path = self.folder.inbox / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_tidy(content), encoding="utf-8")
        return path

    def remove(self, name):
        (self.folder.inbox / name).unlink()

    def rename(self, name, new_name):
        (self.folder.inbox / new_name).parent.mkdir(exist_ok=True)
        (self.folder.inbox / name).rename(self.folder.inbox / new_name)

    def load(self, *contents):
        """In memory, as a.csv, b.csv…"""
        paths = [self.put(f"{chr(97 + i)}.csv", content) for i, content in enumerate(contents)]
        return load_files(paths, self.config, self.folder.root)

    def problems(self, *contents):
        try:
            self.load(*contents)
        except InvalidData as error:
            return error.problems
        raise AssertionError("the data were accepted")

    def ingest(self):
        return ingest(self.folder, self.config)

    def accept_all(self):
        ids = [warning.id for warning in read_state(self.folder.store).open_warnings()]
        return accept(self.folder, ids, "a test")

    def patterns(self, label="all"):
        return pd.read_parquet(self.folder.root / self._round(label).patterns.path)

    def quality(self, label="all"):
        path = self.folder.root / self._round(label).quality.path
        return RoundQuality.model_validate_json(path.read_bytes())

    def pools(self, label="all"):
        return self.patterns(label)["pools"].sum()

    def events(self):
        return [(entry.event, entry.name) for entry in history(self.folder)]

    def query(self, sql):
        with duckdb.connect(self.folder.store / "survey.duckdb", read_only=True) as connection:
            return connection.execute(sql).fetchall()

    def listed_problems(self):
        return pd.read_csv(self.folder.results / "problems.csv", dtype=str).fillna("")

    def _round(self, label):
        return next(r for r in last_ingest(self.folder).rounds if r.label == label)


def _tidy(content):
    """Lines may be written on one line, with ` | ` between them."""
    return textwrap.dedent(content).strip().replace(" | ", "\n") + "\n"

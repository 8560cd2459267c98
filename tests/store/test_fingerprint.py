"""A fix to reading or linking must make the stored rounds stale."""

from importlib.util import find_spec
from pathlib import Path

import grimp

from seropool.record.fingerprint import ingest_modules
from seropool.store.ingest import ingest


def test_every_module_that_ingest_can_reach_is_hashed():
    graph = grimp.build_graph("seropool", exclude_type_checking_imports=True, cache_dir=None)
    reached = {ingest.__module__, *graph.find_upstream_modules(ingest.__module__)}
    assert {"seropool.config.root", "seropool.errors"} < reached
    assert {Path(find_spec(name).origin) for name in reached} <= set(ingest_modules())

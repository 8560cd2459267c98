"""A survey's rows and results in one SQL connection.

The results are not kept in the database. Only ingest writes there, and it ends before any result is
made; and a view of the result files would hold a path, which breaks when the folder moves.
"""

import warnings
from pathlib import Path

import duckdb
import pyarrow as pa

from seropool.common.folder import SurveyFolder
from seropool.errors import ConfigError
from seropool.pipeline.freshness import Manifest, has_content, read_manifest, why_stale
from seropool.pipeline.questions import TREND
from seropool.pipeline.round_outputs import COMBINED
from seropool.pipeline.settings import merged_config
from seropool.record.fingerprint import DATABASE
from seropool.results.tables import read_results
from seropool.store.duckdb.database import open_read_only
from seropool.store.duckdb.views import view_column


def connect_survey(
    directory: str | Path = ".", *, allow_stale: bool = False
) -> duckdb.DuckDBPyConnection:
    """Open a survey's database read-only, with its results as temporary tables beside the views.

    The tables are `prevalence`, `change`, `design` and any other table of all rounds. Stale
    results raise a ConfigError or, with `allow_stale`, a warning. Close the connection when done:
    no run can write while it is open.
    """
    folder = SurveyFolder(Path(directory))
    if not (folder.store / DATABASE).is_file():
        raise ConfigError(
            f"{folder.root.absolute()} has no database. Name a survey folder, and run "
            "`seropool run` there first."
        )
    # Opened first, so that no ingest can come between the check of the results and their use.
    connection = open_read_only(folder.store / DATABASE)
    try:
        manifest = _checked_manifest(folder, allow_stale)
        for name in (*COMBINED, TREND):
            path = folder.results / name
            if sha256 := manifest.files.get(path.relative_to(folder.root).as_posix()):
                connection.register("incoming", _result_table(path, sha256))
                connection.execute(f'CREATE TEMP TABLE "{path.stem}" AS FROM incoming')
                connection.unregister("incoming")
    except BaseException:
        connection.close()
        raise
    return connection


def _checked_manifest(folder: SurveyFolder, allow_stale: bool) -> Manifest:
    manifest = read_manifest(folder)
    if manifest is None:
        raise ConfigError("There are no results: no run has finished. Run `seropool run` first.")
    if reason := why_stale(folder, merged_config(folder, manifest.overrides)):
        stale = f"The results are stale: {reason}."
        if not allow_stale:
            raise ConfigError(f"{stale} Run `seropool run` first, or pass allow_stale=True.")
        warnings.warn(f"{stale} They may not match the rows.", stacklevel=3)
    return manifest


def _result_table(path: Path, sha256: str) -> pa.Table:
    if not has_content(path, sha256):
        raise ConfigError(f"{path} is missing or has changed. `seropool run` puts it back.")
    table = read_results(path)
    return pa.Table.from_pandas(table.rename(columns=view_column), preserve_index=False)

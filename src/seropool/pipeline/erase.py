"""`seropool erase`: destroying a delivery, and everything that was made from it.

Any working file may quote a delivery, and a database keeps deleted rows in its free blocks. So all
that a run can make again goes, first. The ledger is written next, and the archive cleared last:
after an interruption either nothing was erased, or the next run completes it.
"""

import shutil
from pathlib import Path
from typing import get_args

from seropool.common.csv_io import read_csv
from seropool.common.folder import SurveyFolder
from seropool.pipeline import workspace
from seropool.pipeline.jobs.install import remove_outputs
from seropool.pipeline.jobs.tasks import Step
from seropool.pipeline.lock import lock_survey
from seropool.pipeline.status import Failure, begin_run, end_run, read_status
from seropool.record.archive import INCOMING, destroy_erased, locked
from seropool.record.erasure import Erasure, erasure_events, what_remains
from seropool.record.fingerprint import DATABASE, StoreState, write_state
from seropool.record.history import history, stated_reason
from seropool.record.ledger import extend, head_of, now, sync_folder, write_ledger
from seropool.record.register import require_released_ledger
from seropool.store.exports import EXPORTS
from seropool.store.ingest import wait_until_free

_WORKING_FILES = (
    *(workspace.BUILT, workspace.TASKS, workspace.RUNS, workspace.FAILURES),
    *(f"logs/{step}" for step in ("ingest", *get_args(Step), "publish", "offer_table")),
    *("logs/snakemake.log*", ".snakemake/log", ".snakemake/slurm_logs"),
    *("results/problems.csv", "results/status.json"),
    # What a release that was killed leaves behind.
    *("releases/.release-*", "releases/.*.partial", f"{workspace.WORKSPACE}/.*.partial"),
)
_NO_RESULTS = "`seropool erase` has deleted the results and reports. Do `seropool run`."


def erase(folder: SurveyFolder, file: str | Path, reason: str, keep_latest: bool) -> Erasure:
    """Destroy every version of a file, or all but the latest, and enter that in the ledger."""
    reason = stated_reason(reason)
    require_released_ledger(folder, history(folder))
    with lock_survey(folder), locked(folder.store):
        ledger = history(folder)
        events = erasure_events(folder, ledger, file, _refused(folder), keep_latest)
        wait_until_free(folder.store / DATABASE)
        write_state(folder.store, StoreState(head=head_of(ledger)))
        _delete_derived_files(folder)

        done = {(entry.name, entry.sha256) for entry in ledger if entry.event == "erased"}
        new = [
            e.model_copy(update={"reason": reason})
            for e in events
            if (e.name, e.sha256) not in done
        ]
        extended = extend(ledger, new, now())
        write_ledger(folder.store, extended)
        write_state(folder.store, StoreState(head=head_of(extended)))
        destroy_erased(folder.store, extended)
        erasure = what_remains(folder, extended, events)
        erasure.entries = [entry.entry for entry in extended[len(ledger) :]]
        return erasure


def _refused(folder: SurveyFolder) -> list[str]:
    path = folder.results / "problems.csv"
    return list(read_csv(path)["file"].dropna().astype(str)) if path.is_file() else []


def _delete_derived_files(folder: SurveyFolder) -> None:
    remove_outputs(folder)
    last = read_status(folder)
    paths = [*folder.store.glob(f"{DATABASE}*"), folder.store / EXPORTS, folder.store / INCOMING]
    for path in [*paths, *(p for pattern in _WORKING_FILES for p in folder.root.glob(pattern))]:
        if path.is_symlink() and path.is_dir():  # moved to another disk
            for inside in path.iterdir():
                _delete(inside)
        else:
            _delete(path)
    sync_folder(folder.store)
    if last:
        begun = begin_run(folder).model_copy(update={"last_success": last.last_success})
        end_run(folder, begun, Failure(exit_code=1, message=_NO_RESULTS))


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

"""`results/status.json`, and how a failed job's message gets there."""

import errno
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from seropool.common.files import group_rights
from seropool.common.folder import SurveyFolder
from seropool.errors import BusyError, ConfigError, OpenWarningError, SeropoolError
from seropool.pipeline.freshness import read_manifest
from seropool.pipeline.workspace import ANNOUNCED, FAILURES, find_json, write_json
from seropool.record.fingerprint import read_state
from seropool.results.data_warning import DataWarning

RunState = Literal["running", "succeeded", "up_to_date", "failed"]


class RunStatus(BaseModel):
    """The latest run in a survey folder. Times are UTC, in ISO 8601."""

    state: RunState
    exit_code: int | None = None
    message: str = ""
    host: str
    started: str
    finished: str | None = None
    last_success: str | None = None
    """When the results were last known to be up to date."""
    busy_since: str | None = None
    """Since when every run has found the database held by another process."""
    reports: dict[str, str] = {}
    """Each published round's page, relative to the survey folder, in the order of the rounds.

    With `targets`, a round is named `TARGET: ROUND` here and in `changed_rounds`.
    """
    changed_rounds: list[str] = []
    """The rounds whose page this run wrote."""
    warnings: list[str] = []
    """The text of every open warning."""
    open_warnings: list[DataWarning] = []
    """Those about the data, each with the id that `seropool accept` takes."""
    awaited_labs: dict[str, list[str]] = {}
    """The labs of `survey.labs` that have not delivered, by round."""
    cautions: list[str] = []
    """Serious warnings about the latest round's figures. They need no accepting."""

    def with_warnings_of(self, folder: SurveyFolder) -> "RunStatus":
        """Bring the warnings about the data up to date with the store."""
        state, old = read_state(folder.store), {warning.text for warning in self.open_warnings}
        found = state.open_warnings()
        return self.model_copy(
            update={
                "warnings": [w.text for w in found] + [t for t in self.warnings if t not in old],
                "open_warnings": found,
                "awaited_labs": state.ingested.awaited if state.ingested else {},
            }
        )


class Failure(BaseModel):
    """Why a job failed."""

    exit_code: int
    message: str
    busy: bool = False
    """Whether another process was in the way."""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if isinstance(error, SeropoolError):
            return cls(
                exit_code=error.exit_code, message=str(error), busy=isinstance(error, BusyError)
            )
        if isinstance(error, OSError):
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            remedy = "Free some space" if full else "Check the path and its permissions"
            return cls(exit_code=1, message=f"{error}. {remedy} and run again.")
        if isinstance(error, MemoryError):
            return cls(exit_code=1, message="Out of memory. Run again with fewer --cores.")
        if isinstance(error, KeyboardInterrupt):
            return cls(exit_code=1, message="The run was stopped. Run again to finish it.")
        return cls(exit_code=1, message=f"Unexpected {type(error).__name__}: {error}")

    def as_error(self) -> SeropoolError:
        kinds = {kind.exit_code: kind for kind in SeropoolError.__subclasses__()}
        return kinds.get(self.exit_code, SeropoolError)(self.message)


def status_path(folder: SurveyFolder) -> Path:
    return folder.results / "status.json"


def read_status(folder: SurveyFolder) -> RunStatus | None:
    return find_json(status_path(folder), RunStatus)


def current_status(folder: SurveyFolder) -> RunStatus:
    """Read the last run's status, less the warnings that have been accepted since."""
    if (status := read_status(folder)) is None:
        raise ConfigError(
            f"No run has been made in {folder.root.absolute()}. Do `seropool run`, or name the "
            "survey folder with --dir."
        )
    return status.with_warnings_of(folder)


class _Announced(BaseModel):
    ids: list[str]


@contextmanager
def announcing(folder: SurveyFolder) -> Iterator[list[DataWarning]]:
    """Yield the open warnings that have not been announced, and remember them if all goes well."""
    state, path = read_state(folder.store), folder.root / ANNOUNCED
    known = find_json(path, _Announced) or _Announced(ids=[])
    found = state.open_warnings()
    yield [warning for warning in found if warning.id not in known.ids]
    # One that closes is forgotten, so that it is announced if it comes back.
    if state.ingested and (ids := [warning.id for warning in found]) != known.ids:
        with group_rights(folder.root):
            write_json(path, _Announced(ids=ids))


def refuse_open_warnings(folder: SurveyFolder) -> None:
    """End a strict run: raise if a warning about the data is open."""
    if found := read_state(folder.store).open_warnings():
        raise OpenWarningError(
            f"{len(found):,} warning(s) about the data are open:\n"
            + "\n".join(map(str, found))
            + "\nCorrect the data, or close each with `seropool accept ID --reason R`."
        )


def begin_run(folder: SurveyFolder) -> RunStatus:
    """Record that a run has started, and clear the last one's failures."""
    shutil.rmtree(folder.root / FAILURES, ignore_errors=True)
    previous = read_status(folder)
    status = RunStatus(
        state="running",
        host=socket.gethostname(),
        started=_now(),
        last_success=previous.last_success if previous else None,
        busy_since=previous.busy_since if previous else None,
        warnings=[warning.text for warning in previous.open_warnings] if previous else [],
        open_warnings=previous.open_warnings if previous else [],
    )
    write_json(status_path(folder), status)
    return status


def end_run(folder: SurveyFolder, begun: RunStatus, ending: RunState | Failure) -> RunStatus:
    """Record how a run ended, with the reports and warnings that it leaves."""
    busy = isinstance(ending, Failure) and ending.busy
    busy_since = (begun.busy_since or begun.started) if busy else None
    status = begun.model_copy(update={"finished": _now(), "busy_since": busy_since})
    if manifest := read_manifest(folder):
        status.reports = {
            f"{target}: {label}" if target else label: page.as_posix()
            for target, rounds in manifest.rounds_by_target().items()
            for label in rounds
            for page in [SurveyFolder(Path(), target).round_report(label)]
        }
    if isinstance(ending, Failure):
        status.state, status.exit_code, status.message = "failed", ending.exit_code, ending.message
    else:
        status.state, status.exit_code, status.last_success = ending, 0, status.finished
        changed = manifest.changed if manifest and ending == "succeeded" else []
        status.changed_rounds = [label for label, page in status.reports.items() if page in changed]
        status.cautions = manifest.cautions if manifest else []
    with suppress(OSError):  # that the store cannot be read may be the failure itself
        status = status.with_warnings_of(folder)
    write_json(status_path(folder), status)
    return status


def failure_path(folder: SurveyFolder, output: Path) -> Path:
    """Where the job that should have made `output` says why it did not."""
    return folder.root / FAILURES / f"{'-'.join(output.parts[-3:])}"


def job_failure(folder: SurveyFolder) -> Failure | None:
    """What this run's failed jobs said, as one failure."""
    found = (find_json(path, Failure) for path in sorted(folder.root.glob(f"{FAILURES}/*")))
    failures = [failure for failure in found if failure]
    if not failures:
        return None
    messages = dict.fromkeys(failure.message for failure in failures)
    # A fault of the system (1) outranks one in the settings or the data.
    return Failure(exit_code=min(f.exit_code for f in failures), message="\n".join(messages))


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")

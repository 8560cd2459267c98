"""Reading the record, checking it, and taking a delivery out of the results."""

from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from seropool.common.folder import SurveyFolder
from seropool.common.progress import track
from seropool.errors import ConfigError, IntegrityError
from seropool.record.archive import archive_problem, locked
from seropool.record.fingerprint import read_state, read_whole_ledger, write_state
from seropool.record.inbox import text_name
from seropool.record.ledger import Entry, extend, head_of, now, read_ledger, write_ledger
from seropool.record.versions import current_versions, erased_hashes


def history(folder: SurveyFolder) -> list[Entry]:
    """Read a survey's ledger, oldest entry first. It is empty before the first run."""
    if not folder.store.is_dir() and not folder.config.is_file():
        raise ConfigError(
            f"{folder.root.absolute()} is not a survey folder. Go to one, or name it with --dir."
        )
    return read_whole_ledger(folder.store)


def existing_ledger(folder: SurveyFolder) -> list[Entry]:
    """Read the ledger of a survey that must have stored something."""
    if not (ledger := history(folder)):
        raise ConfigError(
            "Nothing has been stored yet. Put files in data/inbox and `seropool run`."
        )
    return ledger


def verify_store(folder: SurveyFolder) -> list[str]:
    """List what is wrong with the ledger and the archive; nothing if both are sound."""
    problems, ledger = [], []
    try:
        ledger = history(folder)
    except IntegrityError as error:
        problems.append(str(error))
        with suppress(IntegrityError):
            ledger = read_ledger(folder.store)
    erased = erased_hashes(ledger)
    names = {e.sha256: e.name for e in ledger if e.sha256 and e.sha256 not in erased}
    found = (
        archive_problem(folder.store, *item) for item in track(names.items(), "Checking files")
    )
    return problems + [problem for problem in found if problem]


def stated_reason(reason: str) -> str:
    """Make a reason fit for the ledger, and refuse an empty one."""
    if not reason.strip():
        raise ConfigError("Give a reason: it goes in the ledger and the report.")
    return reason.strip().encode("utf-8", "backslashreplace").decode()


def withdraw(
    folder: SurveyFolder, name: str | Path, reason: str, undo: bool = False
) -> list[Entry]:
    """Take a file's current version out of the results from the next run on, or with `undo`, back.

    Returns the new ledger entries. The file stays in the archive and in the history.
    """
    reason = stated_reason(reason)
    existing_ledger(folder)
    with locked(folder.store):
        ledger = read_whole_ledger(folder.store)
        versions = current_versions(ledger)
        name = stored_name(folder, name, [version.name for version in versions.current])
        version = next(version for version in versions.current if version.name == name)
        withdrawn = [other for other in versions.withdrawn if other.sha256 == version.sha256]
        itself = [other for other in withdrawn if other.name == name]
        if undo and not withdrawn:
            raise ConfigError(f"{name} is not withdrawn. `seropool history` shows what is.")
        if itself and not undo:
            raise ConfigError(f"{name} is already withdrawn. To take it back, add --undo.")
        events = [
            Entry(
                event="reinstated" if undo else "withdrawn",
                name=target.name,
                sha256=target.sha256,
                bytes=target.bytes,
                reason=reason,
            )
            for target in ((itself or withdrawn) if undo else [version])
        ]
        extended = extend(ledger, events, now())
        write_ledger(folder.store, extended)
        state = read_state(folder.store)
        write_state(folder.store, state.model_copy(update={"head": head_of(extended)}))
        return extended[len(ledger) :]


def stored_name(folder: SurveyFolder, given: str | Path, names: Sequence[str]) -> str:
    """Find the ledger's name for a file given from the inbox, the survey or the current folder."""
    path, inbox = Path(given), folder.inbox.resolve()
    whole = [(base / path).parent.resolve() / path.name for base in (Path(), folder.root)]
    spellings = [path, *(p.relative_to(inbox) for p in whole if p.is_relative_to(inbox))]
    for name in map(text_name, spellings):
        if name in names:
            return name
    name = text_name(spellings[-1])
    alike = [n for n in names if n.endswith(f"/{name}")] or get_close_matches(name, names, n=1)
    hint = f"Did you mean {' or '.join(alike[:5])}?" if alike else "`seropool history` lists them."
    if (folder.inbox / name).is_file():
        hint = "It was never stored, so removing it from the inbox is enough."
    raise ConfigError(f"No stored delivery is called {name}. {hint}")

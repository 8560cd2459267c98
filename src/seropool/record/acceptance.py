"""Closing warnings, by entries in the ledger."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from seropool.common.folder import SurveyFolder
from seropool.errors import ConfigError
from seropool.record.archive import locked
from seropool.record.fingerprint import read_state, read_whole_ledger, write_state
from seropool.record.history import existing_ledger, stated_reason
from seropool.record.ledger import Entry, extend, head_of, now, write_ledger
from seropool.results.data_warning import Acceptance, DataWarning


def acceptances(ledger: Sequence[Entry]) -> dict[str, Acceptance]:
    """Find each accepted warning's acceptance, by its id."""
    return {
        e.warning: Acceptance(entry=e.entry, time=e.time, user=e.user, reason=e.reason)
        for e in ledger
        if e.warning
    }


def with_acceptances(warnings: Iterable[DataWarning], ledger: Sequence[Entry]) -> list[DataWarning]:
    """Mark the warnings that the ledger has closed."""
    accepted = acceptances(ledger)
    return [w.model_copy(update={"accepted": accepted.get(w.id)}) for w in warnings]


def accept(folder: SurveyFolder, ids: Iterable[str], reason: str) -> list[DataWarning]:
    """Close open warnings, all or none, and return them. A held delivery enters at the next run."""
    reason = stated_reason(reason)
    if not (wanted := list(dict.fromkeys(given.strip("[] ") for given in ids))):
        raise ConfigError("Name a warning by its id. `seropool status` lists them.")
    existing_ledger(folder)
    with locked(folder.store):
        ledger, state = read_whole_ledger(folder.store), read_state(folder.store)
        known, closed = {w.id: w for w in state.open_warnings()}, acceptances(ledger)
        for given in wanted:
            if given in closed:
                raise ConfigError(
                    f"{given} was accepted already, in ledger entry {closed[given].entry}."
                )
            if given not in known:
                near = get_close_matches(given, known, n=1)
                hint = f"Did you mean {near[0]}?" if near else "`seropool status` lists them."
                raise ConfigError(f"No open warning has the id '{given}'. {hint}")
        events = [
            Entry(event="accepted", name="", sha256="", bytes=0, warning=given, reason=reason)
            for given in wanted
        ]
        ledger = extend(ledger, events, now())
        write_ledger(folder.store, ledger)
        state.head, state.held = head_of(ledger), with_acceptances(state.held, ledger)
        if state.ingested:
            state.ingested.data_warnings = with_acceptances(state.ingested.data_warnings, ledger)
        write_state(folder.store, state)
        return with_acceptances((known[given] for given in wanted), ledger)

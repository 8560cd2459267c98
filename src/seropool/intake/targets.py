"""One file, read for one of several targets: it may lack that target, or hold its screen."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from seropool.common.labels import header_key, label_key
from seropool.config import Config
from seropool.config.root import SurveyTarget
from seropool.config.targets import RESULT_COLUMNS
from seropool.intake.canonical import NO_COLUMN, NOT_KEPT, UNKNOWN_ROUND, Delivery
from seropool.intake.options import options_for
from seropool.intake.problems import Unreadable, printable
from seropool.intake.values.screens import ONLY_SCREEN_POSITIVE

Read = Callable[[Config], Delivery]
"""Reads one file with the settings given."""

_USABLE = ["negative", "positive"]


def read_for_target(read: Read, target: SurveyTarget, targets: Sequence[SurveyTarget]) -> Delivery:
    """Read a file for one of the survey's targets. Every row is accounted for in each."""
    own = read(target.config if target.after is None else _blanks_unusable(target.config))
    if own.layout is None:
        own = _unless_for_others(own, read, target, targets)
    if target.after is None or own.layout is None:
        return own
    before = next(t for t in targets if t.name == target.after)
    # The screen's rows stand in for this target's, so they need its covariates.
    with_terms = before.config.model_copy(update={"regression": target.config.regression})
    screen = read_for_target(read, before._replace(config=with_terms), targets)
    try:
        return _with_screen(own, screen, target)
    except Unreadable as error:
        nothing = own.rows[:0]
        return Delivery(own.name, None, nothing, nothing, problems=[error.in_file(own.name)])


def _blanks_unusable(config: Config) -> Config:
    """Where the screen was negative, an empty cell is the rule."""
    words = config.input.results
    if any("" in listed for _, listed in words):
        return config
    words = words.model_copy(update={"unusable": [*words.unusable, ""]})
    return config.model_copy(update={"input": config.input.model_copy(update={"results": words})})


def _unless_for_others(
    unread: Delivery, read: Read, target: SurveyTarget, targets: Sequence[SurveyTarget]
) -> Delivery:
    """A file with another target's results, and no column for this one's, is not at fault."""
    columns = options_for(unread.name, target.config.input).columns
    wanted = [header for name in RESULT_COLUMNS if isinstance(header := columns.get(name), str)]
    others = (read(other.config) for other in targets if wanted and other.name != target.name)
    if (sound := next((other for other in others if other.layout), None)) is None:
        return unread
    present = set(map(header_key, [*sound.headers.values(), *sound.unread_headers]))
    if present & set(map(header_key, wanted)):
        return unread
    rows = _by_round(sound.rows)
    for by_round in sound.excluded.values():
        rows.update(by_round)
    return Delivery(
        unread.name,
        sound.layout,
        unread.rows,
        unread.rejected,
        rows_read=sound.rows_read,
        excluded={NO_COLUMN: dict(rows)} if rows else {},
        matched={register: {} for register in sound.matched},  # they may have given the rounds
        notes=[f"There is no column '{printable(wanted[0])}' for {printable(target.name)}."],
    )


def _with_screen(own: Delivery, screen: Delivery, target: SurveyTarget) -> Delivery:
    """Let the screen's rows stand in where the target has no result of its own.

    A negative screen is a negative result. A positive one is pending, so that linking replaces it
    with the target's result, in whichever file that comes.
    """
    own = replace(own, warnings=[w for w in own.warnings if ONLY_SCREEN_POSITIVE not in w])
    if not len(screen.rows):
        return own
    _require_single_tests(own, screen, target)
    result = "pool_result" if screen.layout == "specimens" else "result"
    tested = own.rows[own.rows[result].isin(_USABLE)]
    screened = screen.rows[~screen.rows["line"].isin(own.rejected["line"])]
    apart = ~screened["line"].isin(own.rows["line"])
    if screened.loc[apart & (screened[result] == "positive"), "pool_id"].isna().any():
        raise Unreadable(
            f"{printable(target.name)} comes after a screen in other rows, and a positive one has "
            "no id by which to find its result.",
            "Give each pool an id, and name its column: input: {columns: {pool_id: HEADER}}",
        )
    answered = screened["line"].isin(tested["line"]) | (
        _among(screened, tested) & ~screened["corrected"]
    )
    standing = screened[~answered].copy()
    standing.loc[standing[result] == "positive", result] = "pending"
    waiting = standing.loc[standing[result] == "pending", "pool_id"].dropna()
    for line in tested.loc[tested["parent_id"].isin(waiting), "line"][:1]:
        raise Unreadable(
            f"This is a retest of a pool that has no result for {printable(target.name)} itself.",
            "If it confirms that pool, give it the pool's own id and no parent_id. If it tests a "
            "member, add a row with the pool's result for this target.",
            int(line),
        )
    standing["assay"] = next(iter(target.config.assays), "")
    parts = [own.rows[~own.rows["line"].isin(standing["line"])], standing]
    rows = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    labels = [n for n in own.rows.select_dtypes("category") if n not in RESULT_COLUMNS]
    rows = rows.astype(dict.fromkeys(labels, "category")).sort_values("line", ignore_index=True)

    negative, positive = screened[screened[result] == "negative"], tested[result] == "positive"
    against = tested[positive & (tested["line"].isin(negative["line"]) | _among(tested, negative))]
    doubts = [
        f"{len(against):,} row(s) are positive for {printable(target.name)} although the screen "
        f"is negative, the first on line {line}. They count as positive."
        for line in against["line"][:1]
    ]
    return replace(
        own,
        rows=rows,
        excluded=_less(own.excluded, _by_round(screened[~answered & apart])),
        cancelled=[*own.cancelled, *screen.cancelled],
        warnings=[*own.warnings, *doubts],
        notes=[*own.notes, f"A negative result for {printable(target.after or '')} counts here."],
        headers=screen.headers | own.headers,
        matched={
            register: {
                label: [*ours.get(label, []), *theirs.get(label, [])] for label in ours | theirs
            }
            for register in own.matched | screen.matched
            for ours, theirs in [(own.matched.get(register, {}), screen.matched.get(register, {}))]
        },
    )


def _require_single_tests(own: Delivery, screen: Delivery, target: SurveyTarget) -> None:
    retests = screen.rows["result" if screen.layout == "specimens" else "positive_retests"]
    if screen.layout == "counts" or own.layout != screen.layout or retests.notna().any():
        raise Unreadable(
            f"{printable(target.name)} has `after`, which needs one test a row, and this file "
            "counts pools or gives retests beside their pool.",
            "Use the tests layout. Or remove `after`, and enter the pools that were negative on "
            "the screen as negative for this target.",
        )
    if len(target.config.assays) > 1:
        raise Unreadable(
            f"{printable(target.name)} has `after` and several assays.",
            "Give it one, with the accuracy of the screen and its own test together.",
        )


def _among(rows: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Mark the rows whose id one of the others has, in the same round and lab."""

    def keys(table: pd.DataFrame) -> pd.MultiIndex:
        places = [table[name].map(label_key, na_action="ignore") for name in ("round", "lab")]
        columns = [*places, table["pool_id"], table["specimen_id"]]
        return pd.MultiIndex.from_arrays([column.astype("str").fillna("") for column in columns])

    return keys(rows).isin(keys(others)) & rows["pool_id"].notna().to_numpy()


def _by_round(rows: pd.DataFrame) -> Counter[str]:
    return Counter(rows["round"].astype(object).fillna(UNKNOWN_ROUND))


def _less(excluded: dict[str, dict[str, int]], taken: Counter[str]) -> dict[str, dict[str, int]]:
    """Stop counting as left out the screen's rows that are now used: first in their own round."""
    left = defaultdict(dict, {reason: dict(rounds) for reason, rounds in excluded.items()})
    reasons = dict.fromkeys([NOT_KEPT, NO_COLUMN, *excluded])
    for label, count in sorted(taken.items(), reverse=True):
        places = [(reason, written) for reason in reasons for written in left[reason]]
        for reason, written in sorted(places, key=lambda place: place[1] != label):
            share = min(count, left[reason][written])
            left[reason][written] -= share
            count -= share
    return {reason: rest for reason, rounds in left.items() if (rest := dict(+Counter(rounds)))}

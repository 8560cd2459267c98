"""Giving a result file's rows the columns of the registers that they match."""

import base64
import zlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from seropool.common.arrays import Ints, Mask
from seropool.common.labels import label_key
from seropool.config.input import ReadingOptions
from seropool.intake.filters import has_value, match_drop
from seropool.intake.joins.keys import key_of
from seropool.intake.joins.lookup import NO_MATCH, Lookup
from seropool.intake.joins.register import take_key
from seropool.intake.problems import in_yaml
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column, group_rows, without_point_zero
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.layouts import IN_ANY_LAYOUT, OPTIONAL, REQUIRED
from seropool.intake.values.controls import drop_setting, names_a_control

_KEYS_TRIED = 1000


@dataclass
class Joined:
    """What joining has done to one table of results."""

    unmatched: Mask
    """The rows that must be left out: those with no match, and the rest of their pools."""
    dropped: Mask
    passing: dict[str, Mask] = field(default_factory=dict)
    """As `recode_and_match` gives it, for the registers' columns."""
    headers: dict[str, str] = field(default_factory=dict)
    matches: list[tuple[Lookup, pa.Array, Ints]] = field(default_factory=list)
    """Each join, with the rows' keys and the rows that they found."""


def find_keys(match: HeaderMatch, joins: Sequence[Lookup], given: Collection[str]) -> HeaderMatch:
    """Add to a result file's header the columns that it is joined by."""
    given = set(given)
    for lookup in joins:
        for header, theirs in lookup.join.keys.items():
            if header not in given or match.called(header):
                take_key(
                    match,
                    header,
                    f"Name its header: join: [{{by: {{HEADER: {in_yaml(theirs)}}}}}] If this file "
                    "needs no join, name those that do in the join's `to`.",
                )
        given.update(lookup.gives)
    return match


def join_rows(
    cells: TextColumns,
    match: HeaderMatch,
    options: ReadingOptions,
    strata: Sequence[str],
    joins: Sequence[Lookup],
    own: Collection[str],
) -> Joined:
    """Add the registers' columns to `cells`. `own` are those that the path or the sheet gave."""
    joined = Joined(np.zeros(len(cells), bool), np.zeros(len(cells), bool))
    usable = {*REQUIRED[match.layout], *OPTIONAL[match.layout], *IN_ANY_LAYOUT, *strata}
    usable -= {"pool_size"} if match.tabulated == "total_specimens" else set()
    present = {*match.positions, *map(named_in_config, match.others), *own}
    for lookup in joins:
        keys = key_of(cells, list(lookup.join.keys))
        rows = lookup.find(keys)
        joined.matches.append((lookup, keys, rows))
        for name in lookup.gives:
            for target in [*([name] if name in usable else []), named_in_config(name)]:
                stated = target if target in present else name if name in present else None
                if stated is None or cells[stated].empty.all():
                    _add(cells, joined, lookup, rows, name, target, options)
                elif target in present and _must_agree(lookup, name, options):
                    _compare(cells, lookup, rows, name, target)
        if lookup.registers:
            present |= {n for name in lookup.gives for n in (name, named_in_config(name))}
        else:
            joined.unmatched[:] = True
    is_retest = ~cells["parent_id"].empty  # it inherits from its pool
    for _, _, rows in joined.matches:
        joined.unmatched |= (rows == NO_MATCH) & ~is_retest
    return joined


def whole_pools(cells: TextColumns, unmatched: Mask) -> Mask:
    """Mark all members of a pool of which one has no match: without it, it would look smaller."""
    if not (unmatched := unmatched & cells.included).any():
        return unmatched
    # A round or lab that comes from the register is not known for the unmatched.
    known = [cells[name] for name in ("round", "lab") if not cells[name].empty[unmatched].any()]
    pool = group_rows(*known, cells["pool_id"])
    return unmatched | (np.bincount(pool, unmatched) > 0)[pool]


def warn_of_unmatched(cells: TextColumns, joined: Joined, left_out: Mask) -> None:
    """Say which rows were left out for want of a match, and what may be the cause."""
    for lookup, keys, rows in joined.matches:
        if not (lacking := left_out & (rows == NO_MATCH)).any():
            continue
        files, by = lookup.join.files, " + ".join(lookup.join.keys)
        if not lookup.registers:
            cells.warnings.append(
                f"Its {lacking.sum():,} row(s) wait for a file that fits '{files}'. Until then "
                "they are left out, and not checked."
            )
            return
        near = lookup.nearly_matched(keys.filter(lacking))
        controls = _as_controls(lookup, keys.filter(lacking))
        cells.warnings.append(
            f"{lacking.sum():,} row(s) have a {by} that is not in '{files}', and are left out with "
            f"their pools: {cells.name_rows(lacking)}. Deliver the missing rows, or correct the "
            "keys."
            + f" {near:,} differ only in case, punctuation or leading zeros." * bool(near)
            + controls
        )


def _as_controls(lookup: Lookup, unmatched: pa.Array) -> str:
    """Say how to leave out controls, which no register lists."""
    first = unmatched.drop_null().unique()[:_KEYS_TRIED].to_pylist()
    if len(lookup.join.keys) > 1 or not (named := list(filter(names_a_control, first))):
        return ""
    return f" For those that are controls: {drop_setting(next(iter(lookup.join.keys)), named)}"


def matched_rows(joined: Joined, tested: Mask, rounds: Column) -> dict[str, dict[str, list[str]]]:
    """List {register: {round: its rows with a result, packed}} for each register that matched."""
    found: dict[str, dict[str, list[str]]] = {}
    for lookup, _, rows in joined.matches:
        touched = _marked(rows, lookup.rows)
        spans = [(register.name, span) for register, span in lookup.spans() if touched[span].any()]
        found |= {name: {} for name, _ in spans}
        for label in sorted(set(rounds.texts) - {""}):
            marked = _marked(rows[tested & rounds.among([label])], lookup.rows)
            for name, span in spans:
                if marked[span].any():
                    packed = zlib.compress(np.packbits(marked[span]).tobytes(), 1)
                    found[name][label] = [base64.b64encode(packed).decode()]
    return found


def unmatched_keys(joined: Joined, left_out: Mask) -> list[str]:
    """Pack hashes of these rows' keys, by which a later version is seen to have lost them."""
    if not left_out.any():
        return []
    keys = joined.matches[0][1].filter(left_out).fill_null("").to_numpy(zero_copy_only=False)
    return [base64.b64encode(pd.util.hash_array(keys).tobytes()).decode()]


def key_hashes(packed: Iterable[str]) -> Ints:
    """Read what `unmatched_keys` has packed."""
    return np.frombuffer(b"".join(map(base64.b64decode, packed)), np.int64)


def unpacked(text: str, rows: int) -> Mask:
    """Read one of the packed sets of `matched_rows`."""
    bits = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return np.unpackbits(bits, count=rows).astype(bool)


def _marked(rows: Ints, size: int) -> Mask:
    marked = np.zeros(size + 1, bool)  # the last is NO_MATCH's
    marked[rows] = True
    return marked[:-1]


def _taken(column: Column | None, rows: Ints) -> Column:
    """The cells of these rows; empty for NO_MATCH."""
    if column is None:
        return Column.constant("", len(rows))
    values = pa.concat_arrays([column.values, pa.array([""], pa.string())])
    codes = np.append(column.codes, np.int32(len(column.values)))[rows]
    if column.positions is None:
        return Column.plain(values.take(codes))
    return Column(values, codes).select(np.ones(len(rows), bool))


def _add(
    cells: TextColumns,
    joined: Joined,
    lookup: Lookup,
    rows: Ints,
    name: str,
    target: str,
    options: ReadingOptions,
) -> None:
    if not lookup.registers and (target in cells or name == "parent_id"):
        return
    if name in lookup.headers:
        joined.headers[name] = f"{lookup.headers[name]} (joined)"
    filters = name in (*options.keep, *options.drop)
    if target != name and name in cells and not filters and target not in lookup.plain:
        return  # as a key, it is found under our name
    recoded = lookup.recoded.get(name)
    cells.columns[target] = _taken(lookup.plain.get(target) or recoded, rows)
    cells.headers[target] = lookup.headers.get(name, name)
    cells.origins[target] = lambda row: "" if rows[row] == NO_MATCH else lookup.place_of(rows[row])
    if target == name or not filters:
        return
    forms = _taken(lookup.written.get(name), rows), _taken(recoded, rows)
    if name in options.keep:
        passes = [has_value(form, options.keep[name]) for form in forms]
        joined.passing[target] = (
            passes[0] | passes[1] | ((rows == NO_MATCH) & cells["parent_id"].empty)
        )
    for form in forms:
        alone = TextColumns("", "", cells.lines, {target: form}, {}, "", set(), {})
        joined.dropped |= match_drop(alone, options) & (rows != NO_MATCH)


def _must_agree(lookup: Lookup, name: str, options: ReadingOptions) -> bool:
    """The lab's date may be that of the test, which matters only if it gives the round."""
    if not lookup.registers or name in lookup.in_key:
        return False
    return name != "date" or options.round_from_date is not None


def _compare(cells: TextColumns, lookup: Lookup, rows: Ints, name: str, target: str) -> None:
    ours = without_point_zero(cells[target])
    theirs = without_point_zero(_taken(lookup.recoded[name], rows))
    both = Column.concatenate([ours, theirs])
    numbered = group_rows(both.map(label_key))
    differs = (numbered[: len(cells)] != numbered[len(cells) :]) & ~ours.empty & ~theirs.empty
    differs &= cells["parent_id"].empty
    unread, header = f"columns: {{{in_yaml(name)}: null}}", in_yaml(lookup.headers.get(name, name))
    known = cells.origins.get(target)
    cells.origins[target] = lambda row: lookup.place_of(rows[row])
    cells.reject(
        differs,
        target,
        f"The joined file gives another {name}.",
        f"Correct one of them. To read only this file's, give the join {unread}. To read only the "
        f"joined file's, give `input` {unread} and the join columns: {{{in_yaml(name)}: {header}}}",
    )
    del cells.origins[target]
    cells.origins |= {target: known} if known else {}

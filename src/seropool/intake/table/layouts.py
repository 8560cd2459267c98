"""The three layouts of a lab file, and how its header tells them apart."""

from collections.abc import Collection, Sequence

from seropool.common.labels import header_key, nearest_label
from seropool.config import Config
from seropool.config.input import ReadingOptions
from seropool.intake.canonical import Layout
from seropool.intake.problems import in_yaml
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.values.vocabulary import POSITIVE_HEADERS, TESTED_HEADERS, YEAR_HEADERS

REQUIRED = {
    "tests": ("pool_size", "result"),
    "specimens": ("pool_id", "pool_result"),
    "counts": ("pool_size", "pools", "positive_pools"),
}
OPTIONAL = {
    "tests": ("parent_id", "pool_id", "positive_retests", "retests", "status"),
    "specimens": ("specimen_id", "result", "pool_size", "status"),
    "counts": (),
}
TABULATED = {"frequency": "tests", "total_specimens": "counts"}
"""Columns that are read only where the config names them, and the layout of each."""
LABELS = ("round", "lab", "assay", "cluster")
IN_ANY_LAYOUT = (*LABELS, "weight", "date")
IDS = ("pool_id", "parent_id", "specimen_id")
ALL_NAMES = frozenset(IN_ANY_LAYOUT).union(*REQUIRED.values(), *OPTIONAL.values())
_MIN_LIKENESS = 0.8
"""Of an unknown name in the config to a known one, for it to be refused as a misspelling."""
_PARTS_OF_A_YEAR = ("week", "epiweek", "wk", "month", "quarter", "semana", "semaine", "mes", "mois")
_OF_SINGLE_TESTS = ("pool_id", "parent_id", "positive_retests", "retests")
_OF_A_WORKLIST = ("plate", "well", "pool_id", "specimen_id", "pool_result", "seed")
_IN_ANOTHER_FILE = "or, if another file has it: input: {join: [{files: NAME, by: HEADER}]}"
_IN_A_JOINED_FILE = "or, if a joined file has it, do so in that join's `columns`"
_INDIVIDUALS = "or, if every row is an individual test: input: {constants: {pool_size: 1}}"


def match_lab_header(
    headers: Sequence[str],
    options: ReadingOptions,
    config: Config,
    given: Collection[str],
    joined: Collection[str] = (),
) -> HeaderMatch:
    """Try a row as a lab file's header: choose the layout, and find its columns.

    `given` names the columns that `constants` or the path supply, and `joined` those of the joined
    files.
    """
    strata = config.named_columns
    match = HeaderMatch(headers, options.columns, "input", reserved=config.design_columns)
    match.layout = layout = _choose_layout(match, {*given, *joined})
    derived = {*options.bands, *(["round"] if options.round_from_date else [])}
    possible = dict.fromkeys([*REQUIRED[layout], *OPTIONAL[layout], *IN_ANY_LAYOUT, *strata])
    tabulated = [name for name in TABULATED if options.columns.get(name) and name not in strata]
    match.tabulated = next(iter(tabulated), "")
    derived |= {"pool_size"} if "total_specimens" in tabulated else set()
    names = [name for name in [*possible, *tabulated] if name not in derived]
    for name in names:
        stated = match.stated(name, shared=name in (*LABELS, "date", *strata))
        match.take(name, stated or _guess(match, name, options, given))
    joined = set(joined) - match.positions.keys()
    for header in options.keep:
        if header not in {*given, *joined} or match.called(header):
            match.take_other(header, "keep")
    for header in options.drop:
        if header not in {*given, *joined} or match.called(header):
            match.take_other(header, "drop")
    for header in options.recode:
        if not joined or match.called(header) or header in match.positions:
            match.take_other(header, None)
    known = {*ALL_NAMES, *TABULATED, *strata, *options.keep, *options.drop, *options.recode}
    _check_config_names(match, [*options.columns, *given], known)

    absent = [name for name in names if name not in {*match.positions, *given, *joined}]
    _require_columns(match, absent, options, strata, joined)
    _check_tabulated(match, tabulated)
    if not match.problems:
        _note_likely_omissions(match)
        if "cluster" not in {*given, *joined}:
            match.note_unread_clusters()
        for name in sorted(ALL_NAMES - possible.keys() - options.columns.keys()):
            if unused := set(match.stated(name)) - match.wanted:
                match.notes.append(f"The {layout} layout has no use for {match.quote(unused)}.")
        match.note_misspellings(absent)
    return match


def _check_tabulated(match: HeaderMatch, tabulated: Sequence[str]) -> None:
    for name in tabulated:
        if TABULATED[name] != match.layout:
            match.reject(
                f"{name} belongs to the {TABULATED[name]} layout, and this file has the "
                f"{match.layout} layout.",
                f"Leave it unread: {match.setting(name, None)}",
            )
    for name in _OF_SINGLE_TESTS if "frequency" in tabulated and match.layout == "tests" else ():
        if name in match.positions:
            match.reject(
                f"A row with a frequency stands for many tests, so it cannot have {name}.",
                f"Give each test a row, or leave that unread: {match.setting(name, None)}",
            )


def _note_likely_omissions(match: HeaderMatch) -> None:
    """Note unread columns without which the figures may mean something else."""
    unread = {header_key(header): header for header in match.unread}
    for name, layout in TABULATED.items():
        header = unread.get(header_key(name))
        if header and layout == match.layout and name not in match.mapping:
            setting = match.setting(name, header)
            match.notes.append(f"Column '{header}' is read only if the config names it: {setting}")
    year = next((unread[key] for key in YEAR_HEADERS if key in unread), None)
    if year and "round" in match.positions:
        period = match.headers[match.positions["round"]]
        if header_key(period) in _PARTS_OF_A_YEAR:
            match.notes.append(
                f"Column '{year}' was not read, so a round holds that {period} of every year. To "
                f"keep them apart: input: {{columns: {{round: [{year}, {period}]}}}}"
            )


def _as_tested_and_positive(match: HeaderMatch, lacking: Sequence[str]) -> str:
    """Write the settings for a table of numbers tested and positive, if this may be one."""
    tested = next((h for h in match.unread if header_key(h) in TESTED_HEADERS), "")
    alike = [at for at, h in enumerate(match.headers) if header_key(h) in POSITIVE_HEADERS]
    positive = match.guessed("positive_pools") or (alike if tested else [])
    if match.layout != "tests" or not positive or not (tested or "pool_size" in lacking):
        return ""
    header = match.headers[positive[0]]
    columns = f"pools: {in_yaml(tested or 'HEADER')}, positive_pools: {in_yaml(header)}"
    return f"input: {{columns: {{{columns}}}, constants: {{pool_size: 1}}}}"


def _require_columns(
    match: HeaderMatch,
    absent: Sequence[str],
    options: ReadingOptions,
    strata: Sequence[str],
    joined: Collection[str],
) -> None:
    required = {*REQUIRED[match.layout], *strata, *(["date"] if options.round_from_date else [])}
    lacking = [name for name in absent if name in required or options.columns.get(name)]
    if set(_OF_A_WORKLIST) <= set(match.headers):
        # It lists every member, so it needs no size, whatever the lab's own files have.
        lacking = [name for name in lacking if name not in ("pool_size", "status")]
    inherited = {"round", "lab", "cluster", "weight", *strata}
    if "result" in lacking and (setting := _as_tested_and_positive(match, lacking)):
        match.reject(
            "There is no column for result, but one for positives.",
            f"If a row counts people tested and positive: {setting} If it counts pools, name the "
            "header of pool_size or total_specimens in place of the constant. If it is one test, "
            "name those of result and pool_size.",
        )
        lacking = [name for name in lacking if name not in REQUIRED["tests"]]
    for name in lacking:
        if name not in inherited:
            match.lacks(name, _other_ways(match, name, name in required))
    certain = len(match.problems)
    for name in lacking:
        if name in inherited:
            ways = _other_ways(match, name, name in required)
            match.lacks(name, f"{_IN_A_JOINED_FILE} {ways}" if joined else ways)
    for name in strata:
        bands = options.bands.get(name)
        if bands and (bands.column not in joined or match.called(bands.column)):
            match.take_other(bands.column, "bands")
    if "parent_id" in match.positions:
        match.problems, match.unless_all_retests = (
            match.problems[:certain],
            match.problems[certain:],
        )


def _choose_layout(match: HeaderMatch, given: Collection[str]) -> Layout:
    def has(name: str) -> bool:
        return bool(match.candidates(name)) or name in given

    results = match.stated("result") or match.stated("pool_result")
    counts = match.candidates("pools") or match.stated("positive_pools")
    if results and counts:
        result = "result" if match.stated("result") else "pool_result"
        count = "pools" if match.candidates("pools") else "positive_pools"
        remedy = f"Leave one unread: {match.setting(result, None)} or {match.setting(count, None)}"
        if result == "result" and count == "pools" and not match.candidates("positive_pools"):
            times = in_yaml(match.headers[counts[0]])
            remedy = (
                f"If {match.quote(counts[:1])} says how many tests had the row's result: "
                f"input: {{columns: {{frequency: {times}, pools: null}}}} Only if each row is a "
                f"single test: {match.setting(count, None)}"
            )
        match.reject(
            f"The layout is unclear: {match.quote(results)} means one test a row, and "
            f"{match.quote(counts)} many pools a row.",
            remedy,
        )
        if not match.candidates("positive_pools") and result == "result":
            return "tests"
    if has("pool_result") and (has("pool_id") or not has("pool_size")):
        return "specimens"
    if match.mapping.get("total_specimens") and not results:
        return "counts"
    return "counts" if counts or ("pools" in given and not has("result")) else "tests"


def _guess(
    match: HeaderMatch, name: str, options: ReadingOptions, given: Collection[str]
) -> list[int]:
    # Rows with equal ids are merged, so ids are guessed only where nothing works without them.
    if name == "pool_id" and match.layout == "tests" and "parent_id" not in match.positions:
        return []
    found = match.guessed(name)
    if name == "date" and len(found) > 1 and not options.round_from_date:
        return []
    if found and name in given:
        match.reject(
            f"Both column {match.quote(found)} and `constants` or `from_path` could give {name}.",
            f"Say which: {match.setting(name, match.headers[found[0]])} "
            f"or {match.setting(name, None)}",
        )
    return found


def _other_ways(match: HeaderMatch, name: str, required: bool) -> str:
    if not required:
        return f"or, for files without it, set `{name}: null` under `input.sources`."
    if name == "pool_size" and {"pool_id", "result"} <= match.positions.keys():
        result = match.setting("pool_result", match.headers[match.positions["result"]])
        member = f"or, if a row is one member with its pool's result: {result}"
        return f"{member} {_IN_ANOTHER_FILE} {_INDIVIDUALS}"
    if name == "pool_size" and match.layout == "counts":
        totals = match.setting("total_specimens", "HEADER")
        return f"or, for the specimens in all of a row's pools: {totals} {_INDIVIDUALS}"
    if name == "pool_size":
        return f"{_IN_ANOTHER_FILE} {_INDIVIDUALS}"
    if name in ALL_NAMES:
        return ""
    return f"or give one value for the file: input: {{constants: {{{in_yaml(name)}: VALUE}}}}"


def _check_config_names(match: HeaderMatch, names: Sequence[str], known: set[str]) -> None:
    """An unknown name is only noted if it may be a stratum that this analysis does not use."""
    for name in dict.fromkeys(names):
        if name in known:
            continue
        problem = f"The config's `input` section names '{name}', which is no column of seropool's."
        header = match.mapping.get(name)
        if header and header in known and not match.called(header):
            match.reject(problem, f"Our name comes first: {match.setting(header, name)}")
        elif meant := nearest_label(name, sorted(known), _MIN_LIKENESS):
            match.reject(problem, f"Did you mean '{meant}'?")
        elif name in match.mapping:
            match.notes.append(f"`columns` names '{name}', which is not in `strata`: it is unused.")

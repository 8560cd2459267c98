"""The `targets` section, and how a target's keys lie over the rest of the config."""

from collections.abc import Iterator, Mapping
from typing import Any

from seropool.config.section import Section

TARGET = "target"
"""The column that tables gain."""
ONLY_TARGET = ""
"""The name of the one target of a config without `targets`."""
RESULT_COLUMNS = ("result", "pool_result", "positive_pools")

_OF_THE_RECORD = ("on_invalid", "ignore", "same_name", "join")
# Half of one target's with half of another's would mean something that nobody wrote.
_REPLACED_WHOLE = ("cutoff", "dilution", "reference", "compare", "threshold")

Keys = dict[str, Any]


class TargetConfig(Section):
    """One antigen or pathogen. It has the survey's settings, apart from the keys that it sets."""

    outcome: str | None = None
    """In place of `survey.outcome`. Absent: the target's name."""
    after: str | None = None
    """The target that screens for this one. A pool that is negative there is negative here."""
    input: Keys = {}
    """Its `columns`, or the rows to `keep`, and any other way of reading. A `cutoff` is replaced
    whole. `on_invalid`, `ignore`, `same_name` and `join` belong to the survey."""
    assays: Keys = {}
    """Changes to the survey's assays. A target that names a new assay has only those it names."""
    estimate: Keys = {}
    """Changes to `estimate`."""
    bias: Keys | None = None
    """Changes to `bias`; `null` for none."""
    compare: Keys | None = None
    """In place of `compare`; `null` for none."""
    threshold: Keys | None = None
    """In place of `threshold`; `null` for none."""
    design: Keys = {}
    """Changes to `design`."""
    multilevel: Keys | None = None
    """Changes to `multilevel`; `null` for no model."""
    regression: Keys | None = None
    """Changes to `regression`; `null` for none."""

    def laid_over(self, shared: Keys, name: str, title: str) -> Keys:
        """Write the settings of a survey that has this target alone."""
        own = self.model_dump(exclude_unset=True, exclude={"outcome", "after"})
        if not self.assays.keys() <= shared.get("assays", {}).keys():
            shared = shared | {"assays": {}}
            if shared.get("bias"):
                ranges = shared["bias"].get("assays", {})
                kept = {assay: ranges[assay] for assay in ranges if assay in self.assays}
                shared["bias"] = shared["bias"] | {"assays": kept}
        if "cutoff" in self.input:  # or the survey's `cutoffs` would overrule it
            shared = shared | {"input": shared.get("input", {}) | {"cutoffs": {}}}
        own["survey"] = {"title": f"{title}: {name}", "outcome": self.outcome or name}
        return _merged(shared, own)


def target_faults(targets: Mapping[str, TargetConfig], shared_input: Keys) -> Iterator[str]:
    """Say what is wrong between the targets, or between one and the survey's `input`."""
    if len({name.strip().casefold() for name in targets} - {""}) < len(targets):
        yield "targets: a name is empty or given twice. Give each its own"
    seen: list[tuple[Keys, str]] = []
    for name, target in targets.items():
        for fault in [*_reading_faults(target, shared_input), *_screen_faults(name, targets)]:
            yield f"targets.{name}: {fault}"
        own = target.model_dump(exclude={"outcome"})
        if twin := next((other for keys, other in seen if keys == own), None):
            yield (
                f"targets.{name}: it would repeat the figures of {twin}. Give each its own "
                "`input.columns` or `input.keep`"
            )
        seen.append((own, name))


def _reading_faults(target: TargetConfig, shared_input: Keys) -> Iterator[str]:
    sources = target.input.get("sources")
    for options in [target.input, *(sources if isinstance(sources, list) else [])]:
        for key in _OF_THE_RECORD:
            if isinstance(options, dict) and key in options:
                yield f"all targets share the files, so `{key}` goes in the survey's own `input`"
    for source in shared_input.get("sources", []) if sources is None else []:
        if clash := _choices(source) & _choices(target.input):
            yield (
                f"`input.sources` overrules its {min(clash)} in the files '{source['files']}'. "
                "Give the target `sources` of its own"
            )


def _choices(options: Keys) -> set[str]:
    """Name the settings that decide which results are a target's, and what they mean."""
    columns, keep = (options.get(key) for key in ("columns", "keep"))
    return {
        *(f"columns.{n}" for n in RESULT_COLUMNS if isinstance(columns, dict) and n in columns),
        *(f"keep.{header}" for header in (keep if isinstance(keep, dict) else ())),
        *("cutoff" for key in ("cutoff", "cutoffs") if options.get(key)),
    }


def _screen_faults(name: str, targets: Mapping[str, TargetConfig]) -> Iterator[str]:
    chain = [name]
    while (screen := targets[chain[-1]].after) is not None:
        if screen not in targets:
            yield f"`after` names '{screen}', which is no target. Use: {', '.join(targets)}"
            return
        if screen in chain:
            yield "`after` leads round in a circle. The first screen has no `after`"
            return
        chain.append(screen)
    if len(chain) > 1:
        own, screens = (_filters(targets[link].input) for link in chain[:2])
        if sum(own.get(key) != screens.get(key) for key in {*own, *screens}) > 1:
            yield (
                f"it takes the negative pools of {chain[1]}, so their `keep` and `drop` may differ "
                "only in the column that names the test. Move the others to the survey's `input`"
            )


def _filters(options: Keys) -> dict[tuple[str, str], Any]:
    given = {key: options[key] for key in ("keep", "drop") if isinstance(options.get(key), dict)}
    return {(key, header): given[key][header] for key in given for header in given[key]}


def _merged(base: Keys, top: Keys) -> Keys:
    merged = dict(base)
    for key, value in top.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if nested and key not in _REPLACED_WHOLE else value
    return merged

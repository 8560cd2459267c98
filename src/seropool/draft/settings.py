"""The lines of a draft config, and their YAML."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from seropool.config.load import QUESTION_TAG
from seropool.intake.problems import printable

_PREFACE = f"""\
## A draft, made from the survey's own files. Every key is described in seropool's docs/config.md.
## Put your answer in place of each {QUESTION_TAG}: nothing runs while one is left.
## Read each GUESS: a wrong one can give a wrong number. Then try `seropool check FILE`.
"""
_ORDER = ("survey", "assays", "input", "strata", "sampling", "population", "targets")

Keys = tuple[str | int, ...]
"""From the top of the config. A number stands for an item of a list."""


class Setting(NamedTuple):
    keys: Keys
    value: Any
    reason: str
    """What the guess rests on, or the question."""
    asked: bool = False


def question(keys: Keys, text: str) -> Setting:
    """Make a setting that only the user can give."""
    return Setting(keys, None, text, asked=True)


def under(keys: Keys, settings: Iterable[Setting]) -> list[Setting]:
    """Move settings into a section."""
    return [setting._replace(keys=(*keys, *setting.keys)) for setting in settings]


def name_for(header: str) -> str:
    """Make the name of a stratum or target."""
    return "_".join(re.findall(r"[^\W_]+", header.lower())) or "unnamed"


def quoted(header: str) -> str:
    """Name a header or value in a comment."""
    return f"'{printable(header)}'"


def as_yaml(settings: Iterable[Setting]) -> str:
    """Write the settings as a config, one on a line, each with its mark."""
    tree: dict[Any, Any] = {section: {} for section in _ORDER}
    for setting in settings:
        branch = tree
        for key in setting.keys[:-1]:
            branch = branch.setdefault(key, {})
        branch[setting.keys[-1]] = setting
    sections = ["\n".join(_lines({key: branch})) for key, branch in tree.items() if branch]
    return "\n\n".join([_PREFACE.rstrip(), *sections]) + "\n"


def _lines(tree: dict[Any, Any]) -> Iterator[str]:
    for key, branch in tree.items():
        if isinstance(branch, Setting):
            value = QUESTION_TAG if branch.asked else _flow(branch.value)
            mark = "QUESTION" if branch.asked else "GUESS"
            yield f"{_flow(key)}: {value}  # {mark}: {branch.reason}"
        elif isinstance(key, int):
            first, *others = _lines(branch)
            yield from [f"- {first}", *(f"  {line}" for line in others)]
        else:
            yield from [f"{_flow(key)}:", *(f"  {line}" for line in _lines(branch))]


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(k)}: {_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"\w+([ ./-]\w+)*", value) and value.lower() != "null":
        return value
    return json.dumps(value, ensure_ascii=not value.isprintable())

"""Reading a config file, with errors that name the line."""

import codecs
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from seropool.config.root import Config
from seropool.errors import ConfigError

QUESTION_TAG = "!ask"
"""Stands in a draft config for what only the user knows."""
_MAX_DEPTH = 20
_NOT_A_MAPPING = ("model_type", "model_attributes_type", "dict_type")
_OFF = ("no", "false", "off", "none")
_ON = ("yes", "true", "on")


def load_config(path: str | Path) -> Config:
    """Read and validate a YAML config file."""
    try:
        text = _text_of(Path(path))
        document = yaml.compose(text, Loader=yaml.SafeLoader)
    except OSError as error:
        raise ConfigError(
            f"Cannot read {path}: {error.strerror}. Check the path; "
            "`seropool init DIR` makes a survey folder with a config."
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise ConfigError(
            f"{path}, line {line}: there is a control character (code {error.character}). "
            "Remove it, and save the file as plain text in UTF-8."
        ) from None
    except yaml.YAMLError as error:
        raise ConfigError(
            f"{path} is not valid YAML: {error}\n"
            "Check the indentation, and put quotes around text that has : # [ or { in it."
        ) from None
    lines: dict[tuple[str, ...], int] = {}
    settings = _as_written(document, (), lines, path)
    if questions := list(_open_questions(document, text.split("\n"), path)):
        raise ConfigError(
            "\n".join([*questions, f"Put your answer in place of each {QUESTION_TAG}."])
        )
    return parse_config(settings, source=str(path), lines=lines)


def parse_config(
    settings: Mapping[str, Any] | None,
    *,
    source: str = "config",
    lines: Mapping[tuple[str, ...], int] | None = None,
) -> Config:
    """Validate settings given as nested mappings."""
    within: tuple[str, ...] = ()
    try:
        config = Config.model_validate(settings)
        for name in config.targets:
            within = ("targets", name)
            config.for_target(name)
    except ValidationError as error:
        details = [{**detail, "loc": (*within, *detail["loc"])} for detail in error.errors()]
        messages = [_describe(detail, source, lines or {}) for detail in details]
        raise ConfigError("\n".join(dict.fromkeys(messages))) from None
    return config


def all_settings(config: Config) -> dict[str, Any]:
    """Spell out every setting, defaults included, so that it parses back to the same behaviour."""
    settings = config.model_dump(mode="json")
    # A source overrides only the keys that it sets, so its defaults must stay unsaid.
    settings["input"]["sources"] = [
        source.model_dump(mode="json", exclude_unset=True) for source in config.input.sources
    ]
    targets = config.model_dump(mode="json", include={"targets"}, exclude_unset=True)
    del settings["targets"]
    return settings | targets


def _text_of(path: Path) -> str:
    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigError(
            f"{path}, line {line}: the file is not in UTF-8; it may be in a Windows code page "
            "such as cp1252 (ANSI). Save it again with the encoding UTF-8."
        ) from None


def _as_written(
    node: yaml.Node | None, at: tuple[str, ...], lines: dict[tuple[str, ...], int], path: str | Path
) -> Any:
    """Scalars stay text, so `no`, `007` and `1.10` are labels until a field asks for more."""
    if len(at) > _MAX_DEPTH:
        raise ConfigError(f"{path}: settings nest too deeply. Remove any alias of itself.")
    if isinstance(node, yaml.MappingNode):
        mapping = {}
        for key, value in node.value:
            name, line = str(key.value), key.start_mark.line + 1
            if name in mapping:
                raise ConfigError(f"{path}, line {line}: '{name}' is given twice. Merge the two.")
            lines[*at, name] = line
            mapping[name] = _as_written(value, (*at, name), lines, path)
        return mapping
    if isinstance(node, yaml.SequenceNode):
        return [_as_written(item, (*at, str(i)), lines, path) for i, item in enumerate(node.value)]
    return None if node is None or node.tag.endswith(":null") else node.value


def _open_questions(node: yaml.Node | None, text: list[str], path: str | Path) -> Iterator[str]:
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if value.tag == QUESTION_TAG:
                asked = text[key.start_mark.line].partition("# QUESTION:")[2].strip()
                where = f"{path}, line {key.start_mark.line + 1}"
                yield f"{where}: {key.value}: {asked or 'this is still a question'}"
            yield from _open_questions(value, text, path)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _open_questions(item, text, path)


def _describe(detail: Mapping[str, Any], source: str, lines: Mapping[tuple[str, ...], int]) -> str:
    at = tuple(str(part) for part in detail["loc"])
    message = detail["msg"].removeprefix("Value error, ")
    located = at
    if message.startswith("unknown key '"):
        located = (*at, message.split("'")[1])
    elif detail["type"] == "missing":
        message = "this key is required. Add it"
    elif detail["type"] in _NOT_A_MAPPING:
        message = _wanted_mapping(at, detail["input"])
    elif detail["type"] == "list_type":
        example = detail["input"] if isinstance(detail["input"], str) else "a, b"
        message = f"this takes a list. Write it in brackets, as in `[{example}]`"
    elif detail["type"] != "value_error":
        message += f", not {detail['input']!r}"
    while located and located not in lines:
        located = located[:-1]
    where = f"{source}, line {lines[located]}" if located else source
    return ": ".join(filter(None, [where, ".".join(filter(None, at)), message]))


def _wanted_mapping(at: tuple[str, ...], given: object) -> str:
    """Say how to write a section that was given as one value or as a list."""
    found = "a list" if isinstance(given, list) else repr(given)
    problem = f"this takes `key: value` settings, not {found}"
    if at == ("multilevel",) and str(given).lower() in _ON:
        return f"{problem}. To switch the model on with its defaults, write `multilevel: {{}}`"
    if at and str(given).lower() in _OFF:
        return f"{problem}. To do without it, remove the line"
    if at == ("population",) and isinstance(given, str):
        return f"{problem}. Write `population: {{file: {given}}}`"
    return f"{problem}. Put each on a line of its own{', indented below it' if at else ''}"

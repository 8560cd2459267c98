"""Reading a config file, with errors that name the line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from seropool.config.root import Config
from seropool.errors import ConfigError

_MAX_DEPTH = 20


def load_config(path: str | Path) -> Config:
    """Read and validate a YAML config file."""
    try:
        document = yaml.compose(Path(path).read_bytes(), Loader=yaml.SafeLoader)
    except OSError as error:
        raise ConfigError(
            f"Cannot read {path}: {error.strerror}. Check the path; "
            "`seropool init DIR` makes a survey folder with a config."
        ) from None
    except yaml.YAMLError as error:
        raise ConfigError(
            f"{path} is not valid YAML in UTF-8: {error}\n"
            "Check the indentation, and put quotes around text that has : # [ or { in it."
        ) from None
    lines: dict[tuple[str, ...], int] = {}
    return parse_config(_as_written(document, (), lines, path), source=str(path), lines=lines)


def parse_config(
    settings: Mapping[str, Any] | None,
    *,
    source: str = "config",
    lines: Mapping[tuple[str, ...], int] | None = None,
) -> Config:
    """Validate settings given as nested mappings."""
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        messages = [_describe(detail, source, lines or {}) for detail in error.errors()]
        raise ConfigError("\n".join(dict.fromkeys(messages))) from None


def all_settings(config: Config) -> dict[str, Any]:
    """Spell out every setting, defaults included, so that it parses back to the same behaviour."""
    settings = config.model_dump(mode="json")
    # A source overrides only the keys that it sets, so its defaults must stay unsaid.
    settings["input"]["sources"] = [
        source.model_dump(mode="json", exclude_unset=True) for source in config.input.sources
    ]
    return settings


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


def _describe(detail: Mapping[str, Any], source: str, lines: Mapping[tuple[str, ...], int]) -> str:
    at = tuple(str(part) for part in detail["loc"])
    message = detail["msg"].removeprefix("Value error, ")
    located = at
    if message.startswith("unknown key '"):
        located = (*at, message.split("'")[1])
    elif detail["type"] == "missing":
        message = "this key is required. Add it"
    elif detail["type"] != "value_error":
        message += f", not {detail['input']!r}"
    while located and located not in lines:
        located = located[:-1]
    where = f"{source}, line {lines[located]}" if located else source
    return ": ".join(filter(None, [where, ".".join(filter(None, at)), message]))

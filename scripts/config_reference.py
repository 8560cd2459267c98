"""Write docs/config.md and the config's JSON Schema from the models in seropool.config."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from seropool.config import Config

CHECKOUT = Path(__file__).resolve().parents[1]
Schema = dict[str, Any]

INTRODUCTION = """\
# Config reference

<!-- Made by `python scripts/config_reference.py` from src/seropool/config. Edit the models. -->

A survey's settings are in `config/config.yaml`. Paths in it are relative to the survey folder. An
unknown key is an error, with a suggestion. Labels need no quotes: `no`, `007` and `1.10` stay as
they are written. Each run saves the settings it used, defaults included, as `results/config.yaml`.

Editors can check a config against [its JSON Schema](../workflow/schemas/config.schema.json).
"""
_TYPES = {"string": "text", "integer": "whole number", "boolean": "`true`, `false`"}
_LIMITS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}


def generated_files() -> dict[Path, str]:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    schema |= Config.model_json_schema()
    page = "\n".join([INTRODUCTION, *Reference(schema).sections()])
    return {
        CHECKOUT / "docs" / "config.md": page,
        CHECKOUT / "workflow" / "schemas" / "config.schema.json": (
            json.dumps(schema, indent=2, ensure_ascii=False) + "\n"
        ),
    }


class Reference:
    """A table for each model, headed by the first key that holds it."""

    def __init__(self, schema: Schema) -> None:
        self.root = schema
        self.models = schema["$defs"]
        self.keys: dict[str, str] = {}
        self._find_models(schema, "")

    def sections(self) -> Iterator[str]:
        yield f"## Top level\n\n{self._table(self.root['properties'])}"
        for name, key in self.keys.items():
            model = self.models[name]
            own, inherited = model["properties"], ""
            parent = key.rpartition(".")[0]
            if shared := self._shared_with(parent, own):
                own = {field: own[field] for field in own if field not in shared}
                listed = ", ".join(f"`{field}`" for field in shared)
                inherited = f"\nAlso, as in {_link(parent)}: {listed}.\n"
            table = self._table(own, model.get("required", ())) if own else ""
            level = "###" if "." in key else "##"
            yield f"{level} `{key}`\n\n{_line(model['description'])}\n\n{table}{inherited}"

    def _shared_with(self, key: str, fields: Schema) -> list[str]:
        for name, other in self.keys.items():
            if other == key:
                theirs = self.models[name]["properties"]
                return [field for field in fields if theirs.get(field) == fields[field]]
        return []

    def _find_models(self, schema: Schema, key: str) -> None:
        if name := _model_name(schema):
            if name not in self.keys:
                self.keys[name] = key
                self._find_models(self.models[name], key)
            return
        for field, inner in schema.get("properties", {}).items():
            self._find_models(inner, f"{key}.{field}".lstrip("."))
        for inner in schema.get("anyOf", []):
            self._find_models(inner, key)
        for part, suffix in (("items", "[]"), ("additionalProperties", ".NAME")):
            if isinstance(schema.get(part), dict):
                self._find_models(schema[part], key + suffix)

    def _table(self, fields: Schema, required: Any = ()) -> str:
        rows = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for name, field in fields.items():
            default = "required" if name in required else _default(field.get("default"))
            meaning = field.get("description") or self._model_description(name, field)
            cells = [f"`{name}`", self._value(field), default, _line(meaning)]
            rows.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
        return "\n".join(rows) + "\n"

    def _model_description(self, name: str, field: Schema) -> str:
        for option in field.get("anyOf", [field]):
            if model := _model_name(option):
                return self.models[model]["description"]
        raise ValueError(f"the config field '{name}' needs a docstring")

    def _value(self, field: Schema) -> str:
        if name := _model_name(field):
            return _link(self.keys[name])
        if "anyOf" in field:
            options = [option for option in field["anyOf"] if option.get("type") != "null"]
            return " or ".join(map(self._value, options))
        if "enum" in field:
            return ", ".join(f"`{choice}`" for choice in field["enum"])
        if "prefixItems" in field:
            return f"pair of {self._value(field['prefixItems'][0])}"
        if field["type"] == "array":
            return f"list of {self._value(field['items'])}"
        if field.get("additionalProperties") is True:
            return "mapping"
        if field["type"] == "object":
            return f"mapping to {self._value(field['additionalProperties'])}"
        limits = [f"{sign} {field[limit]:g}" for limit, sign in _LIMITS.items() if limit in field]
        return f"{_TYPES.get(field['type'], field['type'])} {', '.join(limits)}".strip()


def _model_name(schema: Schema) -> str:
    return schema.get("$ref", "").rpartition("/")[2]


def _link(key: str) -> str:
    anchor = "".join(letter for letter in key.lower() if letter.isalnum() or letter == "_")
    return f"[`{key}`](#{anchor})"


def _default(value: Any) -> str:
    if value is None or isinstance(value, dict) or value == []:
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _line(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")

"""The settings of a run: the survey's config file, under whatever Snakemake was given."""

from collections.abc import Mapping
from typing import Any

import yaml

from seropool.common.folder import SurveyFolder
from seropool.config import Config, load_config, parse_config
from seropool.config.load import all_settings

Settings = dict[str, Any]


def merged_config(folder: SurveyFolder, overrides: Mapping[str, Any]) -> Config:
    """Lay `overrides`, from `--config`, `--configfile` or a module, over the config file."""
    if not overrides:
        return load_config(folder.config)
    base = as_settings(load_config(folder.config)) if folder.config.exists() else {}
    return parse_config(_overlaid(base, overrides), source="Snakemake's config")


def as_settings(config: Config) -> Settings:
    """Dump what was set and no default: an entry of `input.sources` overrides what it sets."""
    return config.model_dump(mode="json", exclude_unset=True)


def config_yaml(config: Config) -> str:
    """Every setting, defaults included, in a form that loads back to the same behaviour."""
    heading = "# The settings that made these results, with defaults filled in.\n"
    return heading + yaml.safe_dump(all_settings(config), sort_keys=False, allow_unicode=True)


def _overlaid(base: Mapping[str, Any], top: Mapping[str, Any]) -> Settings:
    merged = dict(base)
    for key, value in top.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _overlaid(base[key], value) if nested else value
    return merged

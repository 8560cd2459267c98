"""Settings. These models are the one source of defaults, JSON Schema and config reference."""

from seropool.config.load import load_config, parse_config
from seropool.config.root import Config

__all__ = ["Config", "load_config", "parse_config"]
